"""A pair's answer: the least significant of the forms of its test, and the hull of their intervals."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np
import polars as pl

from screenmr.contracts.analysis_settings import Inference
from screenmr.results.fits import PAIR
from screenmr.results.pair_arrays import PairArrays
from screenmr.results.score_tests import score_tests
from screenmr.results.wald_tests import wald_tests
from screenmr.stats.inference.random_effects import ENOUGH_DF
from screenmr.stats.inference.saddlepoint import Shapes
from screenmr.stats.normal import two_sided_log_p

FORMS = ("fixed", "random", "anderson_rubin")
# Pairs tested together, so that the many passes over their arrays stay in the processor's cache.
_BATCH = 8192


def answers(
    d: PairArrays, pairs: pl.DataFrame, rows: np.ndarray, *, shapes: Shapes, threshold: float, test: Inference
) -> Iterator[tuple[np.ndarray, dict[str, np.ndarray]]]:
    """Yield the places and the test columns of the pairs in the mask `rows`, batch by batch.

    `decided_by` is an index into FORMS, and `answer_tests` has a bit for each of them.
    """
    for score in (False, True):
        places = np.flatnonzero(rows & (d["by_score"] == score))
        for start in range(0, len(places), _BATCH):
            batch = places[start : start + _BATCH]
            own = d.take(batch)
            if score:
                exposures, outcomes = (pairs[side].gather(batch).to_numpy() for side in PAIR)
                yield (
                    batch,
                    _answer(own, partial(score_tests, own, exposures, outcomes, shapes), threshold, test),
                )
            else:
                wanted = test.anderson_rubin & ~own["classical_ivw"]
                yield batch, _answer(own, partial(wald_tests, own, anderson_rubin=wanted), threshold, test)


def _answer(
    d: PairArrays, tests: Callable[..., Mapping[str, np.ndarray]], threshold: float, test: Inference
) -> dict[str, np.ndarray]:
    by_u2 = d["external_in_use"] & (test.method != "conditional")
    by_conditional = ~by_u2 & (test.method != "decorrelated")
    # The degrees of freedom follow from the weights and genotypes alone, so this is no second selection.
    random = d["df_random"] >= {"none": np.inf, "auto": ENOUGH_DF, "random": 0}[test.pleiotropy]
    choices = {"by_u2": by_u2, "by_conditional": by_conditional, "random": random}
    found = PairArrays(tests(threshold=threshold, gamma0=test.gamma0, alpha=test.alpha, **choices), n=d["n"])

    def own(decorrelated: np.ndarray, conditional: np.ndarray) -> np.ndarray:
        return np.select([by_u2, by_conditional], [decorrelated, conditional], np.nan)

    log_u2 = two_sided_log_p(found["u2"])
    # A score test divides by no first stage, so it is its own Anderson-Rubin form.
    ar_u2, ar_conditional = (
        np.select([d["classical_ivw"], d["by_score"]], [np.nan, fixed], found[key])
        for key, fixed in (("log_p_ar_u2", log_u2), ("log_p_ar_conditional", found["log_p_conditional"]))
    )
    log_ps = np.array(
        [
            own(log_u2, found["log_p_conditional"]),
            np.where(random, found["log_p_random"], np.nan),
            np.where(test.anderson_rubin, own(ar_u2, ar_conditional), np.nan),
        ]
    )
    log_p, answered = np.fmax.reduce(log_ps), by_u2 | by_conditional
    return {
        "u2": found["u2"],
        "p_u2": np.exp(log_u2),
        "p_conditional": np.exp(found["log_p_conditional"]),
        "relative_efficiency": found["relative_efficiency"],
        "u2_package": found["u2_package"],
        "p_ar_u2": np.exp(ar_u2),
        "p_ar_conditional": np.exp(ar_conditional),
        "decorrelated": by_u2,
        "beta": found["beta"],
        "ci_low": np.fmin.reduce([found["ci_low"], found["random_low"], found["ar_low"]]),
        "ci_high": np.fmax.reduce([found["ci_high"], found["random_high"], found["ar_high"]]),
        "p": np.exp(log_p),
        "neg_log10_p": np.abs(log_p) / np.log(10),
        "p_random": np.exp(found["log_p_random"]),
        "p_tukey": np.exp(found["log_p_tukey"]),
        "answer_tests": np.where(answered, 2 ** np.arange(len(FORMS)) @ ~np.isnan(log_ps), np.nan),
        "decided_by": np.where(answered, (log_ps == log_p).argmax(axis=0), np.nan),
    }
