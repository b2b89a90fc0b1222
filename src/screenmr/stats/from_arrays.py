"""The fitters' dictionaries as typed estimates."""

from dataclasses import fields
from typing import Any

import numpy as np

from screenmr.stats.estimates import STATUS_WORDS, PairEstimates
from screenmr.stats.fit.kernel import Fit, fit_pairs
from screenmr.stats.inference.saddlepoint import Shapes
from screenmr.stats.score.score_kernel import fit_score_pairs


def as_estimates(fit: Fit) -> PairEstimates:
    known = {one.name for one in fields(PairEstimates)}
    renamed = {"null_t" if key == "t" else key.replace("score_", "null_"): fit[key] for key in fit}
    renamed["status"] = np.array([STATUS_WORDS.index(word) for word in fit["status"]], dtype=np.int8)
    return PairEstimates(**{key: values for key, values in renamed.items() if key in known})


def fit_traits(*arrays: Any, **options: Any) -> PairEstimates:
    return as_estimates(fit_pairs(*arrays, **options))


def fit_diseases(*arrays: Any, **options: Any) -> tuple[PairEstimates, Shapes]:
    fit, shapes = fit_score_pairs(*arrays, **options)
    return as_estimates(fit), shapes
