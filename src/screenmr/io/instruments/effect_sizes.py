"""Each row's weight and significance, from whichever columns give them exactly."""

import math
import re

import numpy as np
import polars as pl

from screenmr.errors import InputError
from screenmr.io.findings import Findings
from screenmr.io.instruments.column_roles import LOGGED, P_VALUES, RATIO, WEIGHTS
from screenmr.io.instruments.column_synonyms import RAISING_ALLELE
from screenmr.io.instruments.compound_cells import limits
from screenmr.io.instruments.instrument_file import InstrumentFile
from screenmr.io.tables.numbers import parse_numbers

SETTLE = "To settle it, name the column as beta or as odds_ratio in instruments.NAME.columns, for:"
# Names that say what the column holds. Others, such as Effect and estimate, may be given to a ratio.
SAYS_BETA = re.compile(r"(?i)beta|^b$|log|ln|slope")


def numbers(frame: pl.DataFrame, file: InstrumentFile, key: str, *, finite: bool = True) -> pl.Series:
    if key not in frame.columns:
        return pl.Series(key, dtype=pl.Float64).extend_constant(None, frame.height)
    return file.table.numbers(frame, key, name=file.columns.get(key, key), finite=finite)


def loose_numbers(frame: pl.DataFrame, file: InstrumentFile, key: str) -> pl.Series:
    """Read a column that only serves as a check: a word in it is no error."""
    return (
        parse_numbers(frame[key], file.table.mark)[0] if key in frame.columns else numbers(frame, file, key)
    )


def require(frame: pl.DataFrame, file: InstrumentFile, key: str, valid: pl.Series, wanted: str) -> None:
    if not valid.all():
        row = frame.filter(~valid).row(0, named=True)
        raise InputError(
            f"{file.table.place(row['line'])}: {file.columns.get(key, key)} is {row[key].strip()}, but must "
            f"be {wanted}."
        )


def given_significance(frame: pl.DataFrame, file: InstrumentFile) -> pl.Series:
    """Return -log10 p where the file states it. It is infinite only where p is written as 0."""
    given = numbers(frame, file, "neg_log10_p", finite=False)
    require(frame, file, "neg_log10_p", given >= 0, "-log10 p, which is never negative")
    if "log10_p" in frame.columns:
        given = given.fill_null(numbers(frame, file, "log10_p", finite=False).abs())
    if "p" not in frame.columns:
        return given
    if frame["p"].str.contains("<", literal=True).any():
        frame = frame.with_columns(pl.col("p").str.strip_chars_start("< "))
    p = numbers(frame, file, "p")
    require(frame, file, "p", p.is_between(0, 1), f"a p-value. For -log10 p, set {file.key('neg_log10_p')}")
    logged = -p.log10()
    tiny = (p < 1e-300).arg_true()
    if len(tiny):  # 1e-400 is 0 as a float, but its text still ranks it
        text = frame["p"].gather(tiny).str.strip_chars().str.replace(",", ".")
        parts = text.str.extract_groups(r"^([\d.]+)[eE](-\d+)$").struct.unnest()
        mantissa, exponent = (part.cast(pl.Float64, strict=False) for part in parts)
        logged = logged.scatter(tiny, (-mantissa.log10() - exponent).fill_null(math.inf))
    return given.fill_null(logged)


def can_derive_p(file: InstrumentFile) -> bool:
    has = set(file.columns)
    return bool(has & {"z", "chi_squared", "sample"} or ("se" in has and has & set(WEIGHTS)))


def z_sizes(frame: pl.DataFrame, file: InstrumentFile) -> pl.Series:
    """Return |z|, null where no column gives it."""
    z = numbers(frame, file, "z", finite=False).fill_null(
        numbers(frame, file, "chi_squared", finite=False).sqrt()
    )
    if z.has_nulls() and "se" in frame.columns:
        z = z.fill_null(_effects(frame, file) / numbers(frame, file, "se", finite=False))
    return z.abs().set((~z.is_finite()).fill_null(False), None)


def with_derived(strength: pl.Series, frame: pl.DataFrame, file: InstrumentFile) -> pl.Series:
    """Fill the gaps of -log10 p with the two-sided normal test of z."""
    if not strength.has_nulls() or not can_derive_p(file):
        return strength
    gaps = strength.is_null()
    z = z_sizes(frame.filter(gaps), file)
    if not z.count():
        return strength
    from scipy.special import log_ndtr

    derived = np.abs((log_ndtr(-z.to_numpy()) + math.log(2)) / math.log(10))
    return strength.scatter(gaps.arg_true(), pl.Series(derived, nan_to_null=True))


def _effects(frame: pl.DataFrame, file: InstrumentFile) -> pl.Series:
    """Return beta, or else the log of a ratio. A ratio of 0 or infinity is a failed fit, and gives none."""
    beta = numbers(frame, file, "beta")
    for key in ("odds_ratio", "hazard_ratio"):
        if key in frame.columns and beta.has_nulls():
            ratio = numbers(frame, file, key, finite=False)
            valid = (ratio >= 0) | beta.is_not_null()
            require(frame, file, key, valid, f"positive. If it is a log, set {file.key('beta')}")
            logged = ratio.log()
            beta = beta.fill_null(logged.set((~logged.is_finite()).fill_null(False), None))
    return beta


def weights(frame: pl.DataFrame, file: InstrumentFile, findings: Findings) -> pl.Series:
    beta = _effects(frame, file)
    if "beta" in file.columns:
        shown = _shown_as_ratios(frame, file, findings)
        if shown.any():
            beta = beta.log().zip_with(shown, beta)
        elif file.listed.options.columns.beta is None:
            beta = _logged_once(beta, frame, file, findings)
        _question_signs(beta, frame, file, findings)
    if beta.has_nulls() and "z" in frame.columns:
        se = numbers(frame, file, "se")
        beta = beta.fill_null(numbers(frame, file, "z") * se.replace(0, None))
    if frame.height and not beta.count():
        _warn_of_no_weights(file, findings)
    return beta


def _shown_as_ratios(frame: pl.DataFrame, file: InstrumentFile, findings: Findings) -> pl.Series:
    """Return the rows whose beta is to be logged. A table may have both kinds, so each exposure is judged."""
    effect, name = numbers(frame, file, "beta"), file.columns["beta"]
    shown = np.zeros(frame.height, bool)
    groups = frame.select("exposure", effect).with_row_index().drop_nulls("beta").group_by("exposure")
    positive = groups.agg("index", positive=(pl.col("beta") > 0).all()).filter("positive")["index"]
    if positive.is_empty() or not {"lower", "limits", "se"} & set(frame.columns):
        return pl.Series(shown)
    from screenmr.io.instruments import effect_scale

    ends = limits(frame["limits"], file.table.mark) if "limits" in frame.columns else []
    if {"lower", "upper"} <= set(frame.columns) or not ends:
        ends = [loose_numbers(frame, file, key) for key in ("lower", "upper")]
    value, se, lower, upper = (one.to_numpy() for one in (effect, numbers(frame, file, "se"), *ends))
    with np.errstate(invalid="ignore", divide="ignore"):
        widths = np.array([upper - lower, np.log(upper / lower)]) / (2 * effect_scale.Z_95)
    z = loose_numbers(frame, file, "z").abs().to_numpy()
    z = np.where(np.isnan(z), effect_scale.z_of(frame["neg_log10_p"].to_numpy()), z)
    interval = effect_scale.by_interval(value, lower, upper)
    se, se_of_log = np.where(np.isnan(se), widths, se)
    test = effect_scale.by_test(value, se, se_of_log, z)
    named, loosely = file.listed.options.columns.beta is not None, not SAYS_BETA.search(name)
    # One row can fit by chance, so the weaker evidence counts only where no row of the file is against it.
    by_test = not named and not (test.shows_difference | interval.shows_difference).any()
    for rows in map(pl.Series.to_numpy, positive):
        sure, doubt = interval.is_ratio(rows), None
        why = "its intervals are symmetric in logs" if sure else "its logs give the p-values, and it does not"
        if sure and named:
            doubt = f"{name} looks like a ratio, since {why}. If it is one, name it as odds_ratio, for:"
        elif sure or (by_test and loosely and test.is_ratio(rows)):
            if frame["clump"].any() and not set(P_VALUES) & set(file.columns):
                raise InputError(
                    f"{file.path}: {name} is a ratio, since {why}. Name it as {file.key('odds_ratio')}."
                )
            shown[rows], taken = True, f"{name} is a ratio, since {why}, and its log was taken"
            if sure and loosely and "beta" not in file.mapped:
                findings.note(f"{taken}, in:", file.path)
            else:
                doubt = f"{taken}. {SETTLE}"
        elif by_test and test.is_ratio(rows):
            doubt = f"{name} looks like a ratio, since {why}, but was kept as it is. {SETTLE}"
        elif (
            not named
            and loosely
            and value[rows].min() < 1 < value[rows].max()
            and (value > 3 * se * z)[rows].all()
        ):
            doubt = f"{name} is too large for its p-values, like a ratio, but was kept as it is. {SETTLE}"
        if doubt:
            findings.warn(doubt, file.path)
    return pl.Series(shown)


def _question_signs(beta: pl.Series, frame: pl.DataFrame, file: InstrumentFile, findings: Findings) -> None:
    """Some tables give an effect's size alone, and its sign elsewhere."""
    negative = {"z": loose_numbers(frame, file, "z") < 0}
    if "sign" in frame.columns:
        negative["sign"] = frame["sign"].str.contains(r"(?i)^([-\u2212][-\u2212?]*$|-1$|neg|decr|down|lower)")
    for key, rows in negative.items():
        if not (beta < 0).any() and (rows & (beta > 0)).any():
            findings.warn(
                f"{file.columns['beta']} is never negative, though {file.columns[key]} is. If it is only the "
                "effect's size, give it its sign, in:",
                file.path,
            )
    if file.columns.get("effect_allele") in file.header.all(RAISING_ALLELE) and (beta < 0).any():
        rival = file.header.first("alt a1 allele1")
        if rival and rival != file.columns.get("other_allele") and "effect_allele" not in file.mapped:
            findings.warn(
                f"{file.columns['effect_allele']} was taken as the effect allele, but some effects are "
                f"negative, and may be those of {rival}. Set instruments.NAME.columns.effect_allele for:",
                file.path,
            )


def _warn_of_no_weights(file: InstrumentFile, findings: Findings) -> None:
    has = set(file.columns)
    if "z" in has:
        why = f"{file.columns['z']} gives no weight without a standard error"
    elif empty := [file.columns[key] for key in (*WEIGHTS, "size", "sample") if key in has]:
        why = f"{' and '.join(empty)} gives no weight in any row"
    elif len(file.table.columns) > len(set(file.columns.values())):
        why = "No column is known as the effect"
    else:
        return
    findings.warn(
        f"{why}, so the variants are unweighted, and estimator: auto is IVW. If a column has the effects, "
        "name it as beta in instruments.NAME.columns or instrument_columns, for:",
        file.path,
    )


def _logged_once(beta: pl.Series, frame: pl.DataFrame, file: InstrumentFile, findings: Findings) -> pl.Series:
    """Some scores hold ratios, and some that declare ratios hold their logs already."""
    title = (re.search(r"#\s*weight_type\s*=(.*)", line) for line in file.table.title)
    kinds = pl.Series([next((found[1] for found in title if found), "")] * frame.height, dtype=pl.String)
    if "weight_type" in frame.columns:
        kinds = frame["weight_type"].fill_null(kinds)
    declared = kinds.str.contains(RATIO) & ~kinds.str.contains(LOGGED) & frame["beta"].is_not_null()
    if "stated_ratio" in frame.columns:
        stated = frame["stated_ratio"].cast(pl.Float64, strict=False)
        as_log, as_ratio = (((value - stated).abs() <= 0.011 * stated).sum() for value in (beta.exp(), beta))
        if 2 * as_log > max(stated.count(), 2 * as_ratio):
            if declared.any():
                findings.note(
                    "The weights are declared as ratios, but are the logs of those given, in:", file.path
                )
            return beta
        if 2 * as_ratio > stated.count() and (beta > 0).all():
            findings.note(
                "The weights equal the ratios beside them, and their logs were taken, in:", file.path
            )
            return beta.log()
    if declared.any():
        ratios = beta.filter(declared)
        # The logs of real ratios are far below 1.
        if (ratios > 0).all() and (ratios > 0.6).sum() > len(ratios) / 2:
            findings.warn(
                f"The weights are declared as ratios, and their logs were taken. {SETTLE}", file.path
            )
            return beta.log().zip_with(declared, beta)
        findings.warn(
            f"The weights are declared as ratios, but look like their logs and were kept. {SETTLE}", file.path
        )
    elif beta.count() >= 10 and beta.is_between(0.7, 1.5).all():
        findings.warn(
            "Every weight is near 1. If they are odds ratios, set instrument_columns.odds_ratio, or the same "
            "in instruments.NAME.columns, for:",
            file.path,
        )
    elif file.columns["beta"].lower() == "weight" and beta.count() and (beta >= 100).all():
        findings.warn(
            f"Every Weight is 100 or more, like a sample size, and was used as the effect. {SETTLE}",
            file.path,
        )
    return beta
