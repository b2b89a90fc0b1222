"""Run the tests of some of a scan's pairs, in batches that each have one null law."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import polars as pl

from screenmr.contracts.analysis_settings import Inference
from screenmr.contracts.fitting import ListedPair
from screenmr.contracts.instrument_checks import InstrumentChecks
from screenmr.results.described import Described
from screenmr.results.fits import PAIR
from screenmr.results.pooling import Studies
from screenmr.results.spread_priors import Scatter, spread_priors
from screenmr.stats.estimates import PairEstimates
from screenmr.stats.inference.assembly import Answers, GivenSelection, estimate_at, run_tests
from screenmr.stats.inference.null_laws import NormalLaw, SaddlepointLaw
from screenmr.stats.inference.pooled_spread import PooledSpread
from screenmr.stats.inference.saddlepoint import Shapes

# Pairs tested together, so that the many passes over their arrays stay in the processor's cache.
_BATCH = 8192
_THREADS = 2  # more would mostly wait for the interpreter


@dataclass(kw_only=True)
class Context:
    """What the tests need to know of a scan, beside its fits."""

    negative_controls: Collection[str] = ()
    debiased: Collection[str] = ()  # the exposures that ask for it
    adjusted_for: Mapping[str, Sequence[str]] = field(default_factory=dict)
    checks: Mapping[str, InstrumentChecks] = field(default_factory=dict)
    shapes: Shapes = field(default_factory=Shapes)  # for the saddlepoint
    scatter: Mapping[str, list[Scatter]] = field(default_factory=dict)  # by exposure, for the pooled spread
    gwas: Collection[str] = ()  # the outcomes that have one
    listed: Sequence[ListedPair] | None = None  # the pairs of `screen.pairs`, which take the screen's place


@dataclass
class Testing:
    """All that is known of some pairs before they are tested."""

    __test__ = False  # for pytest

    fits: pl.DataFrame
    pairs: PairEstimates
    described: Described
    studies: Studies
    context: Context

    def run(self, wanted: np.ndarray, threshold: float, test: Inference) -> tuple[GivenSelection, Answers]:
        """Test the pairs of a mask, whose screens passed `threshold`. At 0 the tests are the usual ones."""
        scatter = self.context.scatter if test.spread == "pooled" else {}
        priors, prior_of = spread_priors(self.fits, self.pairs, wanted & bool(scatter), scatter)

        def run(rows: np.ndarray) -> tuple[GivenSelection, Answers]:
            pairs, studies = self.pairs.take(rows), self.studies.take(rows)
            return run_tests(
                pairs,
                self._law(rows, pairs, threshold),
                studies,
                test,
                external_in_use=studies.in_use,
                classical_ivw=self.described.classical_ivw[rows],
                pooled=PooledSpread(pairs, priors, prior_of[rows]) if priors else None,
            )

        given = GivenSelection(p_conditional=np.full(len(wanted), np.nan))
        answers, batches = Answers(p=np.full(len(wanted), np.nan)), list(self._batches(wanted))
        with ThreadPoolExecutor(min(pl.thread_pool_size(), _THREADS)) as pool:
            for rows, (both, own) in zip(
                batches, (pool.map if batches[1:] else map)(run, batches), strict=True
            ):
                given.put(rows, both)
                answers.put(rows, own)
        return given, answers

    def estimates_at(self, wanted: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """Return (3, m) normal estimates under these effects, their variances, and covariances with t."""
        found = np.full((3, len(wanted)), np.nan)
        for rows in self._batches(wanted):
            pairs = self.pairs.take(rows)
            estimate = estimate_at(pairs, self._law(rows, pairs, 0), effects[rows])
            found[:, rows] = estimate.value, estimate.variance, estimate.covariance / estimate.se_xy
        return found

    def _batches(self, wanted: np.ndarray) -> Iterator[np.ndarray]:
        kinds = 2 * self.described.by_saddlepoint + np.isfinite(self.pairs.beta_all)
        for own in (np.flatnonzero(wanted & (kinds == kind)) for kind in range(4)):
            yield from (own[start : start + _BATCH] for start in range(0, len(own), _BATCH))

    def _law(self, rows: np.ndarray, pairs: PairEstimates, threshold: float) -> NormalLaw:
        if not self.described.by_saddlepoint[rows[0]]:
            return NormalLaw(pairs, threshold)
        exposures, outcomes = (self.fits[side].gather(rows).to_list() for side in PAIR)
        return SaddlepointLaw(pairs, threshold, partial(self.context.shapes.cumulants, exposures, outcomes))
