"""The residuals of many diseases' null fits, rebuilt from their coefficients a few people at a time."""

from collections.abc import Sequence

import numpy as np

from screenmr.stats.clusters import Rows
from screenmr.stats.estimates import Status
from screenmr.stats.models.disease import Disease
from screenmr.stats.models.regression import risks
from screenmr.stats.models.risk_sets import RiskSets, relative_risks
from screenmr.stats.models.saddlepoint.null_fit import NullFit, time_terms
from screenmr.stats.sample import Sample, columns_at

_CACHED_CELLS = 2**14


class NullBatch:
    """B of the cohort's diseases in a sample, with their null fits to its `whole`.

    Only a Cox fit is held by person.
    """

    def __init__(self, sample: Sample, diseases: Sequence[Disease], fits: Sequence[NullFit]) -> None:
        self.of_cohort, diseases = diseases, [disease.of(sample) for disease in diseases]
        self.sample, self.diseases, self.fits = sample, diseases, fits
        self.status = np.array([fit.status for fit in fits], dtype=np.int8)
        self.sharing, self.nodes = (
            np.array([fit.sharing for fit in fits]),
            np.array([fit.nodes for fit in fits]),
        )
        self.total_w, self.total_rr = np.transpose([fit.totals for fit in fits])
        self._coefficients = np.array([fit.coefficients for fit in fits])
        self.timed = np.array([disease.timing is not None for disease in diseases])
        # The typical risk. For a time to event, half the mean of the cumulative hazards, weighted by them.
        risk, roughness = np.transpose([(fit.risk, fit.roughness) for fit in fits])
        self.risk = np.where(
            self.timed, np.minimum((roughness + self.total_w / sample.whole.n) / 2, 0.5), risk
        )
        self.masks, self.mask_of = distinct_masks(np.array([disease.present for disease in diseases]))
        self._complete = self.masks.all(axis=1)[self.mask_of]
        self.is_case = np.zeros((len(diseases), sample.n), dtype=bool)
        for is_case, disease in zip(self.is_case, diseases, strict=True):
            is_case[disease.cases] = True
        # Disease i has the row `_before[i]` of the cumulative hazards.
        self._hazards = self._coefficients[self.timed] @ sample.basis
        self._before = np.append(0, self.timed.cumsum())
        # The whole sample's distinct event times, and the events at each.
        self._events = {
            i: np.unique(one.timing.times[sample.whole.included[one.cases]], return_counts=True)
            for i, one in enumerate(self.of_cohort)
            if one.timing
        }
        for (i, events), hazards in zip(self._events.items(), self._hazards, strict=True):
            relative_risks(hazards)
            fitted = fits[i].status == Status.OK
            hazards *= RiskSets(diseases[i], events).spread(fits[i].increments) if fitted else 0

    def expected(self, i: int, rows: Rows = slice(None)) -> np.ndarray:
        """Return the i-th disease's fitted risks or cumulative hazards, 0 where it is missing."""
        if self.timed[i]:
            return self._hazards[self._before[i]][rows]
        linear = self.sample.by_person[rows] @ self.fits[i].coefficients
        return risks(linear, self.diseases[i].present[rows])

    def at(self, rows: Rows) -> np.ndarray:
        """Return (3, B, rows) residuals, their variances, and the squares of the expected cases."""
        z, is_case, masks = (columns_at(one, rows) for one in (self.sample.basis, self.is_case, self.masks))
        found, step = np.empty((3, *is_case.shape)), _CACHED_CELLS // z.shape[1] + 1
        for start in range(0, len(is_case), step):
            some = slice(start, start + step)
            (residuals, weights, squares), timed = found[:, some], self.timed[some]
            first = self._before[start]
            expected = hazards = columns_at(self._hazards[first : first + np.count_nonzero(timed)], rows)
            if len(hazards) < len(timed):
                present = None if self._complete[some].all() else masks[self.mask_of[some]]
                expected = risks(self._coefficients[some] @ z, present)
                expected[timed] = hazards
                np.multiply(expected, 1 - expected, out=weights)
                weights[timed] = hazards
            else:
                weights[:] = hazards
            np.multiply(expected, expected, out=squares)
            np.subtract(is_case[some].astype(float), expected, out=residuals)
        return found

    def time_terms(self, i: int, rows: Rows = slice(None)) -> np.ndarray:
        """Return (2, terms, rows): each person's part in the information and the gradient of terms in time.

        With the covariates, these polynomials are what a disease's null model adjusts for.
        """
        if not self.timed[i]:
            return np.empty((2, 0, len(self.is_case[i, rows])))
        sets, fit = RiskSets(self.diseases[i], self._events[i]), self.fits[i]
        terms, cases = time_terms(sets), np.flatnonzero(self.is_case[i, rows])
        found = np.empty((2, len(terms), len(sets.last[rows])))
        risk = relative_risks(fit.coefficients @ columns_at(self.sample.basis, rows))
        np.multiply(risk, sets.spread(terms * fit.increments, rows), out=found[0])
        np.negative(found[0], out=found[1])
        found[1][:, cases] += terms[:, sets.last[rows][cases] - 1]
        return found


def distinct_masks(masks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the different rows of (F, n) booleans, and which of them each row is."""
    seen: dict[bytes, int] = {}
    which = np.array([seen.setdefault(np.packbits(mask).tobytes(), len(seen)) for mask in masks])
    return masks if len(seen) == len(masks) else masks[np.unique(which, return_index=True)[1]], which
