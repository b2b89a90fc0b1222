"""Pairs whose exposure was measured in cases and in others at different rates, as in a case-cohort study.

The null fit is of everyone, so its residuals R are not centred among such a pair's people. They are replaced
by what least squares on the covariates leaves of them there. The first stage weights the others up to their
share of the cohort (Bowden and Vansteelandt 2011, Statistics in Medicine 30:678).
"""

from collections.abc import Iterator

import numpy as np

from screenmr.stats.clusters import Rows
from screenmr.stats.estimates import NullSums
from screenmr.stats.inference.saddlepoint import residual_nodes
from screenmr.stats.models.saddlepoint.null_batch import NullBatch
from screenmr.stats.residuals import ResidualExposure
from screenmr.stats.sample import columns_at

_TOGETHER = 16


class Recentred(NullBatch):
    """The `chosen` diseases of a batch, among the people who have one exposure.

    `control_weight` (B,) is how many of the cohort's non-cases each measured one stands for, against 1 for a
    case.
    """

    def __init__(self, nulls: NullBatch, chosen: np.ndarray, trait: ResidualExposure) -> None:
        self.sample, self.trait, clusters = nulls.sample, trait, nulls.sample.clusters
        self.diseases, self.fits = [nulls.diseases[i] for i in chosen], [nulls.fits[i] for i in chosen]
        self.is_case, self.risk = nulls.is_case[chosen], nulls.risk[chosen]
        self.masks, self.mask_of = nulls.masks[nulls.mask_of[chosen]] & trait.present, np.arange(len(chosen))
        self._residuals = np.zeros(self.masks.shape)
        for j, i in enumerate(chosen):
            rows = np.flatnonzero(self.masks[j])
            z, own = self.sample.by_person[rows], self.is_case[j, rows] - nulls.expected(i, rows)
            self._residuals[j, rows] = own - z @ np.linalg.lstsq(z.T @ z, z.T @ own, rcond=1e-10)[0]
        self.nodes = np.array([residual_nodes(one) for one in self._residuals])
        self.total_rr = np.einsum("bi,bi->b", self._residuals, self._residuals)
        whole = self.sample.whole
        everyone = [nulls.of_cohort[i].of(whole) for i in chosen]
        all_cases, all_people = np.transpose([(len(one.cases), one.present.sum()) for one in everyone])
        cases, people = (self.masks & self.is_case).sum(axis=1), self.masks.sum(axis=1)
        self.control_weight = (cases / all_cases) / ((people - cases) / (all_people - all_cases))
        # A measured person has fewer measured relatives than the cohort's, to whom `inflation` refers.
        in_cohort = whole.clusters.sharing(1.0 * np.any([one.present for one in everyone], axis=0))
        partners = np.array([clusters.sharing(1.0 * mask) for mask in self.masks])
        sharing = np.array([clusters.sharing(one) for one in self._residuals])
        self.sharing = sharing * in_cohort / np.where(partners > 0, partners, np.inf)

    def at(self, rows: Rows) -> np.ndarray:
        masks = columns_at(self.masks, rows)
        return np.array([columns_at(self._residuals, rows), masks, 0 * masks])

    def weights(self, rows: Rows = slice(None)) -> np.ndarray:
        """Return (B, rows) the people's weights in the first stage."""
        by_kind = np.where(columns_at(self.is_case, rows), 1, self.control_weight[:, None])
        return by_kind * columns_at(self.masks, rows)

    def sums(self) -> NullSums:
        """Return the exposure's sums against these residuals, whose weights are all 1."""
        n, x = self.masks.sum(axis=1), self.trait.x
        x = (x - (self.masks @ x / n)[:, None]) * self.masks
        return NullSums(
            w=1.0 * n,
            r=np.zeros(len(n)),
            rr=self.total_rr,
            xr=(x * self._residuals).sum(axis=1),
            wxx=(x * x).sum(axis=1),
            xxr=(x * x * self._residuals).sum(axis=1),
            wxxx=(x * x * x).sum(axis=1),
            relatives=self.sample.clusters.inflation(self.trait.sharing, self.sharing),
        )


def in_groups(oversampled: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the positions in a (B,) mask, as many at once as are worth holding person by person."""
    chosen = np.flatnonzero(oversampled)
    yield from (chosen[start : start + _TOGETHER] for start in range(0, len(chosen), _TOGETHER))
