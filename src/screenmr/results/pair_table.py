"""Select the pairs that pass the screen, test them, and assemble the table of all pairs."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl
from msgspec.structs import replace

from screenmr.contracts.analysis_settings import Inference
from screenmr.contracts.columns import FLAGS, PAIR_COLUMNS
from screenmr.contracts.fitting import SCORE_MODELS
from screenmr.contracts.instrument_checks import InstrumentChecks
from screenmr.contracts.scan_summary import Agreement, FailedControl, SetAside
from screenmr.contracts.settings import Config
from screenmr.results.answers import FORMS, answers
from screenmr.results.cautions import pair_flags
from screenmr.results.fits import PAIR, RATIO_SCALES
from screenmr.results.pair_arrays import PairArrays
from screenmr.results.pooling import pool_studies
from screenmr.stats import diagnostics
from screenmr.stats.inference.decorrelated import decorrelate
from screenmr.stats.inference.fdr import benjamini_hochberg
from screenmr.stats.inference.mismatch import thinly_checked
from screenmr.stats.inference.saddlepoint import Shapes
from screenmr.stats.normal import critical_value, two_sided_p

TYPES = {"text": pl.String, "integer": pl.Int64, "number": pl.Float64, "boolean": pl.Boolean}
_RATIOS = {
    "log_odds": ("odds_ratio", "or_low", "or_high"),
    "log_hazard": ("hazard_ratio", "hr_low", "hr_high"),
}
# These describe the tests given selection, so a negative control has them only if it passed the screen.
_GIVEN_SELECTION = (
    "u2",
    "p_u2",
    "p_conditional",
    "relative_efficiency",
    "u2_package",
    "p_ar_u2",
    "p_ar_conditional",
)


@dataclass(kw_only=True)
class Context:
    """What the tests need to know of a scan, beside its fits."""

    negative_controls: Collection[str] = ()
    debiased: Collection[str] = ()  # the exposures that ask for it
    adjusted_for: Mapping[str, Sequence[str]] = field(default_factory=dict)
    checks: Mapping[str, InstrumentChecks] = field(default_factory=dict)
    shapes: Shapes = field(default_factory=Shapes)  # for the saddlepoint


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


def tested_pairs(pairs: pl.DataFrame, judged: pl.DataFrame, settings: Config, context: Context) -> Tested:
    """Return the tables of a scan, from `describe_pairs` and `judged_studies`.

    Of `settings`, only `screen`, `test` and `mismatch` are read.
    """

    def among(column: str, names: Collection[str]) -> np.ndarray:
        return pairs[column].is_in(list(names)).to_numpy()

    d = PairArrays.of(pairs)
    d["by_score"], d["by_cox"] = among("model", SCORE_MODELS), among("model", ["cox"])
    d["wants_debiased"] = among("exposure", context.debiased)
    d["classical_ivw"] = among("estimator", ["ivw"]) & (d["n_variants"] > 1) & np.isnan(d["strength"])
    # One between-study SD must serve traits in any units, so it is one of standardised slopes.
    d["unit"] = np.where(among("model", RATIO_SCALES), 1, d["sd_y"]) / d["sd_x"]
    d.update(_describe(d, settings.test.gamma0))

    estimated = among("status", ["ok"])
    control = estimated & among("outcome", context.negative_controls)
    level = settings.screen.alpha
    if settings.screen.correction == "bonferroni":
        level /= max(np.count_nonzero(estimated & ~control), 1)
    threshold = critical_value(level)
    selected = estimated & (np.abs(d["t"]) > threshold)

    pooled = pool_studies(d, judged, settings, threshold)
    d.update(pooled.arrays)
    d["external_in_use"] = d["external_in_use"] & (d["by_score"] | _has_u2(d))
    for name in ("beta_ext", "se_ext", "n_studies", "overlap", "p_mismatch"):
        d[name] = np.where(selected, d[name], np.nan)
    d.update(_test(d, pairs, selected, control, threshold, settings.test, context.shapes))
    for scale, names in _RATIOS.items():
        if (rows := among("model", [model for model, own in RATIO_SCALES.items() if own == scale])).any():
            with np.errstate(over="ignore"):
                for name, source in zip(names, ("beta", "ci_low", "ci_high"), strict=True):
                    d[name] = np.exp(np.where(rows, d[source], np.nan))

    # Bonferroni's rule: all the controls together raise a false alarm in at most test.alpha of scans.
    failed = np.flatnonzero(control & (d["p"] * control.sum() <= settings.test.alpha))
    failed_controls = [
        FailedControl(exposure=exposure, outcome=outcome, p=float(p))
        for (exposure, outcome), p in zip(pairs.select(PAIR)[failed].rows(), d["p"][failed], strict=True)
    ]
    raised = pair_flags(d, settings) | pooled.flags
    raised["control_failed"] = among("exposure", {one.exposure for one in failed_controls})
    for flag in ("population_structure", "correlated_variants"):
        raised[flag] = among("exposure", [name for name, one in context.checks.items() if getattr(one, flag)])
    thin = (d["decorrelated"] == 1) & thinly_checked(rho=d["rho"], pairs=d["study_pairs"])
    return Tested(
        pairs=_table(pairs, d, raised, selected, control, settings.test, context),
        external=pooled.fates,
        threshold=threshold,
        agreement=pooled.agreement,
        set_aside=pooled.set_aside,
        failed_controls=failed_controls,
        thinly_checked=int(thin.sum()),
    )


def _describe(d: PairArrays, gamma0: float) -> dict[str, np.ndarray]:
    """Return the columns that do not depend on selection."""
    se_xy, se_mr = np.sqrt(d["omega11"] / d["n"]), np.sqrt(d["omega22"] / d["n"])
    t = np.where(d["by_score"], d["t"], d["beta_xy"] / se_xy)
    bias = diagnostics.ivw_bias(
        beta_xy=d["beta_xy"],
        beta_mr=d["beta_mr"],
        se_mr=se_mr,
        f_stat=d["f_stat"],
        n_variants=d["n_variants"],
    )
    return {
        "se_xy": se_xy,
        "se_mr": se_mr,
        "t": t,
        "p_xy": two_sided_p(t),
        "p_naive": two_sided_p((d["beta_mr"] - gamma0) / d["se_package"]),
        "rho": np.clip(d["omega12"] / np.sqrt(d["omega11"]) / np.sqrt(d["omega22"]), -1, 1),
        "omega11_ratio": d["omega11"] / d["omega11_classical"],
        "ivw_bias": np.where(d["classical_ivw"], bias, np.nan),
    }


def _has_u2(d: PairArrays) -> np.ndarray:
    """Return where the external slope leaves U2 a positive variance, which a large overlap may not."""
    keys = ("beta_mr", "beta_xy", "omega11", "omega12", "omega22", "n", "beta_ext", "se_ext", "overlap")
    return np.isfinite(decorrelate(**{key: d[key] for key in keys})[1])


def _test(
    d: PairArrays,
    pairs: pl.DataFrame,
    selected: np.ndarray,
    control: np.ndarray,
    threshold: float,
    test: Inference,
    shapes: Shapes,
) -> PairArrays:
    found = PairArrays(n=d["n"])
    for rows, columns in answers(d, pairs, selected, shapes=shapes, threshold=threshold, test=test):
        found.put(rows, columns)
    # No screen stands before a control, and with a threshold of 0 the conditional test is the ordinary one.
    unscreened = replace(test, method="conditional", gamma0=0)
    for rows, columns in answers(d, pairs, control, shapes=shapes, threshold=0, test=unscreened):
        found.put(rows, {name: values for name, values in columns.items() if name not in _GIVEN_SELECTION})
    family = np.isfinite(found["p"]) & ~control
    found["q"] = benjamini_hochberg(np.where(family, found["p"], np.nan))
    found["q_naive"] = benjamini_hochberg(np.where(family, d["p_naive"], np.nan))
    return found


def _table(
    pairs: pl.DataFrame,
    d: PairArrays,
    raised: Mapping[str, np.ndarray],
    selected: np.ndarray,
    control: np.ndarray,
    test: Inference,
    context: Context,
) -> pl.DataFrame:
    answered = np.isfinite(d["p"])
    stages = {
        "negative_control": control & answered,
        "tested": answered,
        "no_external": selected & ~d["external_in_use"] & (test.method == "decorrelated"),
        "degenerate_estimate": selected | control,
    }
    status = _words(np.select(list(stages.values()), list(range(len(stages))), np.nan), list(stages))
    tests = np.where(control & answered, 2, np.where(answered, d["decorrelated"], np.nan))
    forms = [_joined(FORMS, bits) for bits in range(2 ** len(FORMS))]
    sets, which = np.unique(
        sum(raised[flag] << np.int64(i) for i, flag in enumerate(FLAGS)), return_inverse=True
    )
    adjusted = {name: ";".join(traits) for name, traits in context.adjusted_for.items() if traits}
    columns = {name: pairs[name] for name in (*PAIR, "estimator", "model")} | {
        "status": status.fill_null(pairs["status"].replace("ok", "screened_out")),
        "flags": _words(which, [_joined(list(FLAGS), bits) for bits in sets]),
        "selected": pl.Series(selected),
        "significant": pl.Series(d["q"] <= test.alpha),
        "test": _words(tests, ["conditional", "decorrelated", "unconditional"]),
        "adjusted_for": pairs["exposure"].replace_strict(adjusted, default=None, return_dtype=pl.String),
        "answer_tests": _words(d["answer_tests"], forms),
        "decided_by": _words(d["decided_by"], FORMS),
    }
    for name, column in PAIR_COLUMNS.items():
        if name not in columns:
            columns[name] = pl.Series(np.ascontiguousarray(d[name]), nan_to_null=True).cast(
                TYPES[column.kind]
            )
    return pl.DataFrame({name: columns[name] for name in PAIR_COLUMNS})


def _words(index: np.ndarray, words: Sequence[str]) -> pl.Series:
    return pl.Series(words).gather(pl.Series(np.ascontiguousarray(index), nan_to_null=True).cast(pl.UInt32))


def _joined(names: Sequence[str], bits: int) -> str:
    return ";".join(name for i, name in enumerate(names) if bits >> i & 1)
