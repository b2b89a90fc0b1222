"""What a pair's variants say one by one: their effects, their disagreement, and the outliers among them.

Variants in LD are taken block by block. Two in a block have the pair's own variances, and the correlation
that they have in all the exposure's rows.
"""

from typing import NamedTuple

import numpy as np

from screenmr.stats.diagnostics.heterogeneity import cochran_q
from screenmr.stats.fit.biweight import MIN_BLOCKS, biweight
from screenmr.stats.fit.design import Design
from screenmr.stats.fit.dispersion import between_variance
from screenmr.stats.fit.estimators import Estimate, unexplained
from screenmr.stats.fit.moments import Moments
from screenmr.stats.ld import block_sums
from screenmr.stats.linalg import orthonormal_columns


class Robust(NamedTuple):
    """The outlier-robust score, whose T has T'x = 1."""

    instrument: np.ndarray  # (B, own columns)
    slopes: np.ndarray  # (B, 1)
    mean: np.ndarray  # of T (y - beta x), which a fixed number of iterations leaves just off zero
    numbers: dict[str, np.ndarray]


class Spread:
    """An estimate's instrument in parts, one for each of J blocks of variants."""

    def __init__(self, design: Design, m: Moments, estimate: Estimate) -> None:
        self.design, self.m, self.estimate = design, m, estimate
        columns, weights = design.variant_columns, estimate.weights
        self.blocks, correlations = design.linkage
        self.lengths = np.sqrt(np.where(m.used[:, columns], m.squares[:, columns], 0))
        scaled = weights * self.lengths
        self.linked = scaled @ correlations
        shares = block_sums(scaled * self.linked, self.blocks)
        # Copies of a variant with opposite weights leave only rounding.
        self.used = shares > 1e-12 * block_sums(scaled**2, self.blocks)
        self.shares = np.where(self.used, shares, 0)
        gx = m.cross[:, : design.traits, columns].transpose(0, 2, 1)
        self.tx = block_sums(weights[:, :, None] * gx, self.blocks)
        self.ty = block_sums(weights * m.with_y[:, columns], self.blocks)
        self.te = self.ty - np.einsum("bjl,bl->bj", self.tx, estimate.slopes)
        self.per_length = np.where(self.used, 1 / np.sqrt(self.shares), 0)

    def random_effects(self, noise: np.ndarray, kappa: np.ndarray) -> dict[str, np.ndarray]:
        """`noise` is the variance of g'e / |g| that sampling alone gives."""
        design, basis = self.design, None
        # The debiased estimate leaves the variants' terms a common mean. Those of the others sum to zero.
        counts = block_sums((self.estimate.weights != 0).astype(float), self.blocks)
        terms = self.te - counts * (self.te.sum(axis=1) / counts.sum(axis=1))[:, None]
        if design.traits > 1:
            along = block_sums((self.linked * self.lengths)[:, :, None] * design.weights, self.blocks)
            basis = orthonormal_columns(along * self.per_length[:, :, None])
        v_var, df = between_variance(terms * self.used, self.shares, basis)
        residuals = self.te * self.per_length / np.sqrt(noise)[:, None]
        q, q_df = cochran_q(residuals, self.tx * self.per_length[:, :, None], self.used)
        numbers = {"v_var": v_var, "df_random": df, "kappa": kappa, "cochran_q": q, "cochran_df": q_df}
        enough = self.used.sum(axis=1) > design.traits
        return {key: np.where(enough, values, np.nan) for key, values in numbers.items()}

    def robust(self) -> Robust | None:
        """Return Tukey's estimate, if the instrument is a single score with enough blocks."""
        design, m = self.design, self.m
        if len(design.scores) != 1 or self.used.shape[1] < MIN_BLOCKS:
            return None
        fit = biweight(
            self.tx[:, :, 0] * self.per_length,
            self.ty * self.per_length,
            np.sqrt(self.shares),
            lambda beta: np.sqrt(m.left_over(beta[:, None]) / m.n),
        )
        kept = fit.kept[:, self.blocks]
        weights = self.estimate.weights * kept / fit.tx[:, None]
        return Robust(
            instrument=np.pad(weights, ((0, 0), (design.variant_columns.start, 0))),
            slopes=fit.beta[:, None],
            mean=((fit.kept * self.ty).sum(axis=1) / fit.tx - fit.beta) / m.n,
            numbers={
                "beta_tukey": fit.beta,
                "tukey_v_var": fit.v_var,
                "tukey_df": fit.df,
                "tukey_kappa": fit.tx**2 / fit.tt / m.xx,
                "outlier": kept == 0,
            },
        )

    def many_instruments(self, omega: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Return the debiased estimate's Omega with Bekker's term, for the noise in its own weights.

        The term is K s^2, where s is the variants' mean term in the estimating equation, which is linear
        in the effect. With LD, K is the sum of the squared correlations.
        """
        used = self.m.used[:, 1:].astype(float)
        k = used.sum(axis=1)
        size = np.where(k > 1, self.m.n * np.einsum("bk,bk->b", used @ self.design.linkage[1] ** 2, used), 0)
        s, slope = self.te.sum(axis=1) / k, (self.tx.sum(axis=(1, 2)) - 1) / k
        terms = {"omega22": s * s, "omega23": s * slope, "omega33": slope * slope}
        return {key: omega[key] + size * term for key, term in terms.items()}


def variant_effects(design: Design, m: Moments) -> dict[str, np.ndarray]:
    """Return (B, K) slopes of both traits on each of the exposure's variants, with classical errors."""
    own = slice(design.variant_columns.start, design.variant_columns.start + design.n_variants)
    gg, effects = np.where(m.used[:, own], m.squares[:, own], np.nan), {"used": m.used[:, own]}
    for trait, cross, squares in (("x", m.cross[:, 0, own], m.xx), ("y", m.with_y[:, own], m.yy)):
        effects[f"beta_{trait}"] = cross / gg
        effects[f"se_{trait}"] = np.sqrt(unexplained(squares[:, None], cross**2 / gg) / m.df[:, None] / gg)
    return effects
