"""What the variants of linear and logistic pairs say one by one, from the pairs' moments."""

from typing import NamedTuple

import numpy as np

from screenmr.stats.diagnostics.outliers import down_weight
from screenmr.stats.diagnostics.spread import Blocks
from screenmr.stats.estimates import PairEstimates, VariantSums
from screenmr.stats.linalg import unexplained
from screenmr.stats.models.wald.design import Design
from screenmr.stats.models.wald.estimators import Estimate
from screenmr.stats.models.wald.moments import Moments


class Robust(NamedTuple):
    """The outlier-robust allele score, whose T has T'x = 1."""

    instrument: np.ndarray  # (B, own columns)
    slopes: np.ndarray  # (B, 1)
    mean: np.ndarray  # of T (y - beta x), which a fixed number of iterations leaves just off zero


class ByVariant:
    """Takes an estimate apart, and records it and its spread in `pairs`."""

    def __init__(self, design: Design, m: Moments, estimate: Estimate, pairs: PairEstimates) -> None:
        self.design, self.m, self.estimate, self.pairs = design, m, estimate, pairs
        pairs.beta_mr, pairs.se_package = estimate.slopes[:, 0], estimate.se_package
        pairs.f_conditional, pairs.strength = estimate.f_conditional, estimate.strength
        columns = design.variant_columns
        self.squares = np.where(m.used[:, columns], m.squares[:, columns], 0)
        self.blocks = Blocks(
            design.linkage,
            weights=estimate.weights,
            lengths=np.sqrt(self.squares),
            gx=m.cross[:, : design.traits, columns].transpose(0, 2, 1),
            gy=m.with_y[:, columns],
            slopes=estimate.slopes,
        )
        self.outlier = np.zeros(self.squares.shape, dtype=bool)

    def robust(self) -> Robust | None:
        """Return Tukey's estimate, if the instrument is a single allele score with enough blocks."""
        m, blocks = self.m, self.blocks

        def noise(beta: np.ndarray) -> np.ndarray:
            return np.sqrt(m.left_over(beta[:, None]) / m.n)

        if not self.design.is_score or not (fit := down_weight(blocks, self.pairs, xx=m.xx, noise=noise)):
            return None
        kept = fit.kept[:, blocks.of_variant]
        self.outlier, weights = kept == 0, self.estimate.weights * kept / fit.tx[:, None]
        return Robust(
            instrument=np.pad(weights, ((0, 0), (self.design.variant_columns.start, 0))),
            slopes=fit.beta[:, None],
            mean=((fit.kept * blocks.ty).sum(axis=1) / fit.tx - fit.beta) / m.n,
        )

    def finish(
        self,
        tt: np.ndarray,
        *,
        noise: np.ndarray,
        debiased: bool = False,
        variances: np.ndarray | None = None,
    ) -> VariantSums:
        """Record the spread, once Omega is known, and return the sums of the exposure's own variants.

        `tt` is T'T, and `noise` the variance of y - beta x. `variances` (B, K) of the variants' slopes on y
        default to those of least squares.
        """
        m, pairs, blocks = self.m, self.pairs, self.blocks
        sums, kappa = (
            self._sums(pairs.omega22 / tt / m.left_over(self.estimate.slopes), variances),
            1 / tt / m.xx,
        )
        # The sandwich allows for relatives and unequal variances, but is too small where no carrier is a
        # case.
        noise = np.maximum(noise, pairs.omega22 / tt / m.n)
        if debiased:
            self._add_bekker_term()
            # Of T, only the variants' part carries their direct effects. Without LD this is D / x'x.
            kappa = blocks.tx.sum(axis=(1, 2)) / blocks.shares.sum(axis=1) / m.xx
        blocks.record(
            pairs, noise=noise, kappa=kappa, scores=self.design.weights if self.design.is_score else None
        )
        return sums

    def _add_bekker_term(self) -> None:
        """Allow in Omega for the noise in debiased IVW's own weights: Bekker (1994), Econometrica 62:657.

        The term is K s^2, where s is the variants' mean term in the estimating equation, which is linear
        in the effect. With LD, K is the sum of the squared correlations.
        """
        pairs, used = self.pairs, (self.squares > 0).astype(float)
        k, correlations = used.sum(axis=1), self.design.linkage.within_blocks()
        size = np.where(k > 1, self.m.n * np.einsum("bk,bk->b", used @ correlations**2, used), 0)
        s, slope = self.blocks.te.sum(axis=1) / k, (self.blocks.tx.sum(axis=(1, 2)) - 1) / k
        pairs.omega22 = pairs.omega22 + size * s * s
        pairs.omega23 = pairs.omega23 + size * s * slope
        pairs.omega33 = pairs.omega33 + size * slope * slope

    def _sums(self, sandwich: np.ndarray, variances: np.ndarray | None) -> VariantSums:
        design, m, own = self.design, self.m, self.design.variants.own
        columns, clusters = (
            slice(design.variant_columns.start, design.variant_columns.start + own),
            design.sample.clusters,
        )
        alleles, x_unit, y_unit = design.alleles[:own], design.exposure.scale, m.y_scale
        gg, gy, ones = self.squares[:, :own], m.with_y[:, columns], np.ones(len(m.n))
        if variances is None:
            variances = unexplained(m.yy[:, None], gy**2 / gg) / m.df[:, None] / gg
        first_stage = 1.0
        if clusters.given:
            instrument = clusters.sharing(design.variants.scores[0][0])
            first_stage = float(clusters.inflation(instrument, design.exposure.sharing))
        return VariantSums(
            gg=gg * alleles**2,
            gx=m.cross[:, 0, columns] * alleles * x_unit,
            gy=gy * alleles * y_unit[:, None],
            variance_y=variances * (y_unit[:, None] / alleles) ** 2,
            outlier=self.outlier[:, :own],
            linkage=design.linkage.take(np.arange(own)),
            xx=m.xx * x_unit**2,
            xy=m.xy * x_unit * y_unit,
            yy=m.yy * y_unit**2,
            df=m.df,
            inflation_x=first_stage * ones,
            inflation_y=sandwich if clusters.given else ones,
            sandwich=sandwich,
            overfit_x=self.estimate.overfit[0] * x_unit**2,
            overfit_y=self.estimate.overfit[1] * x_unit * y_unit,
        )
