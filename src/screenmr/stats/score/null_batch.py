"""The residuals of many diseases' null fits, rebuilt from their coefficients a few people at a time."""

from collections.abc import Sequence

import numpy as np

from screenmr.stats.score.null_models import NullFit, expected_cases, risks, time_terms
from screenmr.stats.score.risk_sets import RiskSets
from screenmr.stats.score.score_inputs import Background, Disease, Rows, columns_at, distinct_masks

_CACHED_CELLS = 2**14


class NullBatch:
    """B diseases with their null fits. Only a time to event keeps a number for each person."""

    def __init__(self, background: Background, diseases: Sequence[Disease], fits: Sequence[NullFit]) -> None:
        self.background, self.diseases, self.fits = background, diseases, fits
        self._stacks: dict[str, np.ndarray] = {}
        self.timed = np.array([disease.timing is not None for disease in diseases])
        self.masks, self.mask_of = distinct_masks(np.array([disease.present for disease in diseases]))
        self._complete = self.masks.all(axis=1)[self.mask_of]
        self.is_case = np.zeros((len(diseases), background.n), dtype=bool)
        self._hazards = {}
        for i, (disease, fit) in enumerate(zip(diseases, fits, strict=True)):
            self.is_case[i, disease.cases] = True
            if disease.timing:
                linear = fit.coefficients @ background.basis
                self._hazards[i] = expected_cases(disease, linear) if fit.status == "ok" else 0 * linear

    def stacked(self, field: str) -> np.ndarray:
        """Return one field of every null fit."""
        if field not in self._stacks:
            self._stacks[field] = np.array([getattr(fit, field) for fit in self.fits])
        return self._stacks[field]

    def expected(self, i: int, rows: Rows = slice(None)) -> np.ndarray:
        """Return the i-th disease's fitted risks or cumulative hazards, 0 where it is missing."""
        if self.timed[i]:
            return self._hazards[i][rows]
        linear = self.background.by_person[rows] @ self.fits[i].coefficients
        return risks(linear, self.diseases[i].present[rows])

    def at(self, rows: Rows) -> np.ndarray:
        """Return (3, B, rows) residuals, their variances, and the squares of the expected cases."""
        z, is_case, masks = (
            columns_at(one, rows) for one in (self.background.basis, self.is_case, self.masks)
        )
        found, step = np.empty((3, *is_case.shape)), _CACHED_CELLS // z.shape[1] + 1
        for start in range(0, len(is_case), step):
            some = slice(start, start + step)
            (residuals, weights, squares), timed = found[:, some], np.flatnonzero(self.timed[some])
            expected = self.stacked("coefficients")[some] @ z
            if len(timed) < len(expected):
                risks(expected, None if self._complete[some].all() else masks[self.mask_of[some]])
            for i in timed:
                expected[i] = self._hazards[start + i][rows]
            np.multiply(expected, expected, out=squares)
            np.subtract(expected, squares, out=weights)
            weights[timed] = expected[timed]
            np.subtract(is_case[some].astype(float), expected, out=residuals)
        return found

    def time_terms(self, i: int, rows: Rows = slice(None)) -> np.ndarray:
        """Return (2, terms, rows): each person's part in the information and the score of terms in time.

        With the covariates, these polynomials are what a disease's null model adjusts for.
        """
        if not self.timed[i]:
            return np.empty((2, 0, len(self.is_case[i, rows])))
        sets = RiskSets(self.diseases[i])
        risk, increments = sets.hazards(self.fits[i].coefficients @ self.background.basis)
        terms = time_terms(sets)
        lived = risk[rows] * sets.spread(terms * increments, rows)
        return np.array([lived, terms.take(sets.last[rows] - 1, axis=1) * self.is_case[i, rows] - lived])
