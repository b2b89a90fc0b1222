"""The sensitivity analyses of linear and logistic pairs, from the people's own values."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from screenmr.stats.sensitivity import linear_pairs
from screenmr.stats.sensitivity.leave_one_out import LeftOut
from screenmr.stats.sensitivity.linear_pairs import Fitted
from screenmr.stats.sensitivity.linkage import find_linkage
from screenmr.stats.sensitivity.logistic_pair import fit_logistic_pair
from screenmr.stats.sensitivity.pair_findings import Direction, Sensitivity
from screenmr.stats.sensitivity.pair_sample import PairSample, is_far_from_singular, pair_samples
from screenmr.stats.sensitivity.summary_mr import Effects
from screenmr.stats.sensitivity.variant_matrix import VariantMatrix, by_cluster

# Outcomes times samples, or times variants squared, in one batch, which holds about six such arrays.
_BATCH_CELLS = 5 * 2**20


class VariantAnalysis:
    """An exposure (n,) and its `genotypes` (n, K), prepared once for any number of outcomes.

    With `weights` (K,) the pair's estimator is the score, else IVW. `quick` gives five digits in place of
    eleven, in half the time, where that is safe. The rest is as in `fit_pairs`.
    """

    def __init__(
        self,
        exposure: np.ndarray,
        *,
        genotypes: np.ndarray,
        weights: np.ndarray | None = None,
        covariates: np.ndarray | None = None,
        clusters: np.ndarray | None = None,
        debiased: bool = False,
        quick: bool = False,
    ) -> None:
        self.weights, self.debiased = weights, debiased
        self._design = cache(
            lambda precision: VariantMatrix(
                exposure, genotypes=genotypes, covariates=covariates, clusters=clusters, precision=precision
            )
        )
        self.quick = quick and genotypes.size > linear_pairs.FEW_CELLS
        self.batch_size = min(max(_BATCH_CELLS // max(len(exposure), genotypes.shape[1] ** 2), 1), 64)

    def analyse(self, outcome: np.ndarray, *, logistic: bool = False) -> Sensitivity:
        """Analyse an outcome (n,) whose pair has an estimate. NaN marks a missing value."""
        return self.analyse_batch([outcome], logistic=logistic)[0]

    def analyse_batch(self, outcomes: Sequence[np.ndarray], *, logistic: bool = False) -> list[Sensitivity]:
        """Analyse up to `batch_size` outcomes, which share the passes over the genotypes."""
        found: dict[int, Sensitivity] = {}
        if self.quick and not logistic:
            design = self._design(np.float32)
            self.quick = is_far_from_singular(design.gram, len(design.z))
            with np.errstate(all="ignore"):
                found = self._analyse(design, dict(enumerate(outcomes)), logistic=False) if self.quick else {}
        if rest := {i: outcome for i, outcome in enumerate(outcomes) if i not in found}:
            found |= self._analyse(self._design(np.float64), rest, logistic=logistic)
        return [found[i] for i in range(len(outcomes))]

    def _analyse(
        self, design: VariantMatrix, outcomes: dict[int, np.ndarray], *, logistic: bool
    ) -> dict[int, Sensitivity]:
        """Analyse those of the outcomes for which the design's precision is enough."""
        samples = pair_samples(design, [outcome[design.order] for outcome in outcomes.values()])
        keys = [key for key, pair in zip(outcomes, samples, strict=True) if pair.precise]
        if not (pairs := [pair for pair in samples if pair.precise]):
            return {}
        weights = None if self.weights is None else self.weights * design.scales
        with np.errstate(divide="ignore", invalid="ignore"):
            if logistic:
                fits = [fit_logistic_pair(pair, weights) for pair in pairs]
            else:
                fits = linear_pairs.fit_linear(pairs, weights, debiased=self.debiased)
            directions = _directions(pairs, weights)
            return dict(zip(keys, map(_in_units, pairs, fits, directions), strict=True))


def _in_units(pair: PairSample, found: Fitted, direction: Direction) -> Sensitivity:
    kept, left = np.flatnonzero(found.kept), found.left_out
    used, unit = np.flatnonzero(pair.used)[kept], pair.design.scale
    beta_x, se_x, beta_y, se_y = (values[kept] / pair.design.scales[used] for values in found.effects)
    whole = (left.whole[0] / unit, left.whole[1] / unit)
    return Sensitivity(
        n=pair.n,
        n_units=int(pair.n_units),
        used=used,
        effects=Effects(beta_x * unit, se_x * unit, beta_y, se_y),
        linkage=find_linkage(pair.gg[np.ix_(kept, kept)], n=pair.n).for_effects(beta_x / se_x, n=pair.n),
        left_out=LeftOut(left.estimator, left.beta[kept] / unit, left.se[kept] / unit, whole),
        heterogeneity=found.heterogeneity,
        direction=direction,
        correlation=float(pair.xy / np.sqrt(pair.xx * pair.yy)),
    )


def _directions(pairs: Sequence[PairSample], weights: np.ndarray | None) -> list[Direction]:
    """Compare the two multiple correlations, as Steiger's test does, through their influence functions."""
    design, projections, coefficients = pairs[0].design, [], []
    for pair in pairs:
        own = None if weights is None else weights[pair.used]
        root = pair.root if own is None else own[:, None] / np.sqrt(own @ pair.gg @ own)
        projections.append(np.stack([pair.gx, pair.gy]) @ root)
        # Both traits' fitted values are multiples of a score, so it is formed once.
        coefficients += [pair.on_design(one) for one in (projections[-1] @ root.T if own is None else root.T)]
    stacked = np.array(coefficients, dtype=design.z.dtype)
    instruments = (stacked @ design.z.T).reshape(len(pairs), -1, len(design.z))

    found = []
    for pair, projection, fitted in zip(pairs, projections, instruments, strict=True):
        squares = np.array([pair.xx, pair.yy])
        r2 = (projection**2).sum(axis=1) / squares
        r, difference = np.sqrt(r2), np.zeros_like(pair.x)
        fitted = fitted if weights is None else projection.astype(fitted.dtype) * fitted
        scales = [1, -1] / (2 * np.where(r > 0, r, 1) * squares)
        for trait, fit, share, scale in zip(
            (pair.x, pair.y), fitted, r2.tolist(), scales.tolist(), strict=True
        ):
            difference += scale * ((1 - share) * np.square(trait) - np.square(trait - fit))
        difference = by_cluster(difference * pair.rows, design.chunks(len(design.z))[0][1])
        found.append(
            Direction(r2.item(0), r2.item(1), float((r[0] - r[1]) / np.sqrt(difference @ difference)))
        )
    return found
