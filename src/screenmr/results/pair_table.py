"""Select the pairs that pass the screen, test them, and assemble the table of all pairs."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np
import polars as pl
from msgspec.structs import replace

from screenmr.contracts.analysis_settings import Inference, Screening
from screenmr.contracts.columns import FLAGS, PAIR_COLUMNS
from screenmr.contracts.instrument_checks import InstrumentChecks
from screenmr.contracts.scan_summary import Agreement, FailedControl, SetAside
from screenmr.contracts.settings import Config
from screenmr.results.cautions import pair_flags, predicted_covariates
from screenmr.results.described import Described, describe
from screenmr.results.fits import PAIR, RATIO_SCALES, among, as_series, estimates_of
from screenmr.results.pooling import Studies, pool_studies
from screenmr.results.spread_priors import Scatter, spread_priors
from screenmr.stats.estimates import STATUS_WORDS, PairEstimates, Status
from screenmr.stats.inference.assembly import FORMS, Answers, GivenSelection, run_tests
from screenmr.stats.inference.fdr import benjamini_hochberg
from screenmr.stats.inference.mismatch import thinly_checked
from screenmr.stats.inference.null_laws import NormalLaw, SaddlepointLaw
from screenmr.stats.inference.pooled_spread import PooledSpread
from screenmr.stats.inference.saddlepoint import Shapes
from screenmr.stats.normal import critical_value

TYPES = {"text": pl.String, "integer": pl.Int64, "number": pl.Float64, "boolean": pl.Boolean}
_RATIOS = {
    "log_odds": ("odds_ratio", "or_low", "or_high"),
    "log_hazard": ("hazard_ratio", "hr_low", "hr_high"),
}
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


@dataclass(kw_only=True)
class Tested:
    __test__ = False  # for pytest

    pairs: pl.DataFrame
    external: pl.DataFrame  # each external row with its fate
    threshold: float
    agreement: Agreement | None
    set_aside: list[SetAside]
    failed_controls: list[FailedControl]
    thinly_checked: int
    predicted: dict[str, list[str]]  # by exposure, the covariates that its instrument predicts


def tested_pairs(fits: pl.DataFrame, judged: pl.DataFrame, settings: Config, context: Context) -> Tested:
    """Return the tables of a scan, from `describe_pairs` and `judged_studies`.

    Of `settings`, only `screen`, `test` and `mismatch` are read.
    """
    pairs, test = estimates_of(fits), settings.test
    described = describe(fits, pairs, debiased=context.debiased, gamma0=test.gamma0)
    estimated = pairs.status == Status.OK
    control = estimated & among(fits["outcome"], context.negative_controls)
    threshold = critical_value(_screen_level(described.p_xy[estimated & ~control], settings.screen))
    selected = estimated & (np.abs(described.t) > threshold)

    pooled = pool_studies(pairs, described, judged, settings, threshold)
    studies = _for_tests(pooled.studies, pairs, described, selected)
    scan = _Scan(fits, pairs, described, studies, context)
    given, answers = scan.test(selected, control, threshold, test)

    # Bonferroni's rule: all the controls together raise a false alarm in at most test.alpha of scans.
    failed = np.flatnonzero(control & (answers.p * control.sum() <= test.alpha))
    failed_controls = [
        FailedControl(exposure=exposure, outcome=outcome, p=float(p))
        for (exposure, outcome), p in zip(fits.select(PAIR)[failed].rows(), answers.p[failed], strict=True)
    ]
    checks, predicted = context.checks.items(), predicted_covariates(fits, pairs, context.checks)
    of_exposures = {
        "control_failed": {one.exposure for one in failed_controls},
        "covariate_predicted": set(predicted),
        "population_structure": {name for name, one in checks if one.population_structure},
        "correlated_variants": {name for name, one in checks if one.correlated_variants},
    }
    raised = pair_flags(pairs, described, studies, given, answers, settings) | pooled.flags
    raised |= {flag: among(fits["exposure"], names) for flag, names in of_exposures.items()}
    thin = (answers.decorrelated == 1) & thinly_checked(rho=described.rho, pairs=studies.study_pairs)
    return Tested(
        pairs=scan.table(given, answers, raised, selected, control, test),
        external=pooled.fates,
        threshold=threshold,
        agreement=pooled.agreement,
        set_aside=pooled.set_aside,
        failed_controls=failed_controls,
        thinly_checked=int(thin.sum()),
        predicted=predicted,
    )


def _screen_level(p: np.ndarray, screen: Screening) -> float:
    """Return the level that a pair's p-value must reach, given those of all that are screened.

    A pair that passes Benjamini and Hochberg's rule would pass, the others being as they are, exactly when it
    is below this level. So the tests can take the level as fixed.
    """
    if screen.correction == "none":
        return screen.alpha
    passing = np.count_nonzero(benjamini_hochberg(p) <= screen.alpha) if screen.correction == "fdr" else 1
    return screen.alpha * max(passing, 1) / max(len(p), 1)


def _for_tests(studies: Studies, pairs: PairEstimates, described: Described, selected: np.ndarray) -> Studies:
    """Keep the slopes of the selected pairs, and use those that leave U2 a variance: an overlap may not.

    U2 is not known to hold where cases are oversampled.
    """
    variance = NormalLaw(pairs, 0).estimate.decorrelated(studies).variance
    studies.in_use &= described.by_saddlepoint | np.isfinite(variance)
    studies.in_use &= np.isnan(pairs.control_weight)
    studies.p_mismatch = np.where(selected, studies.p_mismatch, np.nan)
    for values in (studies.beta_ext, studies.se_ext, studies.n_studies, studies.overlap):
        values[~selected] = np.nan
    return studies


@dataclass
class _Scan:
    """All that is known of the pairs before they are tested."""

    fits: pl.DataFrame
    pairs: PairEstimates
    described: Described
    studies: Studies
    context: Context

    def test(
        self, selected: np.ndarray, control: np.ndarray, threshold: float, test: Inference
    ) -> tuple[GivenSelection, Answers]:
        given = GivenSelection(p_conditional=np.full(len(selected), np.nan))
        answers = Answers(p=np.full(len(selected), np.nan))
        for rows, both, own in self._batches(selected, threshold, test):
            given.put(rows, both)
            answers.put(rows, own)
        # No screen stands before a control, and with a threshold of 0 the conditional test is the usual one.
        for rows, _, own in self._batches(
            control, 0, replace(test, method="conditional", gamma0=0, spread="separate")
        ):
            answers.put(rows, own)
        return given, answers

    def _batches(
        self, wanted: np.ndarray, threshold: float, test: Inference
    ) -> Iterator[tuple[np.ndarray, GivenSelection, Answers]]:
        scatter = self.context.scatter if test.spread == "pooled" else {}
        priors, prior_of = spread_priors(self.fits, self.pairs, wanted & bool(scatter), scatter)

        def run(rows: np.ndarray) -> tuple[np.ndarray, GivenSelection, Answers]:
            pairs, studies = self.pairs.take(rows), self.studies.take(rows)
            found = run_tests(
                pairs,
                self._law(rows, pairs, threshold),
                studies,
                test,
                external_in_use=studies.in_use,
                classical_ivw=self.described.classical_ivw[rows],
                pooled=PooledSpread(pairs, priors, prior_of[rows]) if priors else None,
            )
            return rows, *found

        kinds = (np.flatnonzero(wanted & (self.described.by_saddlepoint == kind)) for kind in (False, True))
        batches = [own[start : start + _BATCH] for own in kinds for start in range(0, len(own), _BATCH)]
        with ThreadPoolExecutor(min(pl.thread_pool_size(), _THREADS)) as pool:
            yield from pool.map(run, batches) if batches[1:] else map(run, batches)

    def _law(self, rows: np.ndarray, pairs: PairEstimates, threshold: float) -> NormalLaw:
        """Return the null law of some `rows`, which are all by the saddlepoint or none is."""
        if not self.described.by_saddlepoint[rows[0]]:
            return NormalLaw(pairs, threshold)
        exposures, outcomes = (self.fits[side].gather(rows).to_list() for side in PAIR)
        return SaddlepointLaw(
            pairs, threshold, self.context.shapes.cumulants(exposures, outcomes, pairs.null_share)
        )

    def table(
        self,
        given: GivenSelection,
        answers: Answers,
        raised: Mapping[str, np.ndarray],
        selected: np.ndarray,
        control: np.ndarray,
        test: Inference,
    ) -> pl.DataFrame:
        """Return the pairs table. Each of PAIR_COLUMNS is made here, or is the field of that name."""
        fits, answered = self.fits, np.isfinite(answers.p)
        stages = {
            "negative_control": control & answered,
            "tested": answered,
            "no_external": selected & ~self.studies.in_use & (test.method == "decorrelated"),
            "degenerate_estimate": selected | control,
            "screened_out": self.pairs.status == Status.OK,
        }
        words = [*STATUS_WORDS, *stages]
        stage = np.select(list(stages.values()), range(len(STATUS_WORDS), len(words)), self.pairs.status)
        tests = np.where(control & answered, 2, np.where(answered, answers.decorrelated, np.nan))
        q = benjamini_hochberg(np.where(control, np.nan, answers.p))
        q_naive = benjamini_hochberg(np.where(np.isfinite(q), self.described.p_naive, np.nan))
        adjusted = {name: ";".join(traits) for name, traits in self.context.adjusted_for.items() if traits}
        columns = {name: fits[name] for name in (*PAIR, "estimator", "model")} | {
            "status": _words(stage, words),
            "flags": _flags(raised),
            "test": _words(tests, ["conditional", "decorrelated", "unconditional"]),
            "adjusted_for": fits["exposure"].replace_strict(adjusted, default=None, return_dtype=pl.String),
            "answer_tests": _words(answers.forms, [_joined(FORMS, bits) for bits in range(2 ** len(FORMS))]),
            "decided_by": _words(answers.deciding_form, FORMS),
            "lost_to": _lost_to(answers, (q_naive <= test.alpha) & (q > test.alpha), control, test.alpha),
        }
        numbers = {
            "selected": selected,
            "q": q,
            "significant": q <= test.alpha,
            "q_naive": q_naive,
        }
        for scale, names in _RATIOS.items():
            rows = among(fits["model"], [model for model, own in RATIO_SCALES.items() if own == scale])
            with np.errstate(over="ignore"):
                for name, logs in zip(names, (answers.beta, answers.ci_low, answers.ci_high), strict=True):
                    numbers[name] = np.exp(np.where(rows, logs, np.nan))
        for found in (self.pairs, self.described, self.studies, given, answers):
            numbers |= found.arrays()
        return pl.DataFrame(
            {
                name: columns[name] if name in columns else as_series(numbers[name]).cast(TYPES[column.kind])
                for name, column in PAIR_COLUMNS.items()
            }
        )


def _lost_to(answers: Answers, lost: np.ndarray, control: np.ndarray, alpha: float) -> pl.Series:
    """Say what took each `lost` pair: the screen, unless it is significant with fixed effects."""
    further = benjamini_hochberg(np.where(control, np.nan, answers.p_fixed)) <= alpha
    by = [answers.deciding_form == FORMS.index(form) for form in ("conditional", "anderson_rubin")]
    cause = np.select([~lost, ~further | by[0], by[1]], [np.nan, 0, 1], 2)
    return _words(cause, ["screen", "weak_instrument", "spread"])


def _flags(raised: Mapping[str, np.ndarray]) -> pl.Series:
    if raised.keys() != FLAGS.keys():
        raise KeyError(f"flags that are not both declared and computed: {raised.keys() ^ FLAGS.keys()}")
    bits = sum(raised[flag] << np.int64(i) for i, flag in enumerate(FLAGS))
    sets, which = np.unique(bits, return_inverse=True)
    return _words(which, [_joined(list(FLAGS), one) for one in sets])


def _words(index: np.ndarray, words: Sequence[str]) -> pl.Series:
    return pl.Series(words).gather(as_series(index).cast(pl.UInt32))


def _joined(names: Sequence[str], bits: int) -> str:
    return ";".join(name for i, name in enumerate(names) if bits >> i & 1)
