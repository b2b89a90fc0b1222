"""Each row's weight and significance, from whichever columns give them exactly."""

import math
import re

import numpy as np
import polars as pl

from screenmr.errors import InputError
from screenmr.io.findings import Findings
from screenmr.io.instruments.column_roles import WEIGHTS
from screenmr.io.instruments.instrument_file import InstrumentFile

RATIO = r"(?i)(^|[^a-z])(or|hr|rr)s?($|[^a-z])|odds|ratio|relative.?risk"
LOGGED = r"(?i)log|(^|[^a-z])ln|beta"


def numbers(frame: pl.DataFrame, file: InstrumentFile, key: str, *, finite: bool = True) -> pl.Series:
    if key not in frame.columns:
        return pl.Series(key, dtype=pl.Float64).extend_constant(None, frame.height)
    return file.table.numbers(frame, key, name=file.columns.get(key, key), finite=finite)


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
    if "beta" in file.columns and file.listed.options.columns.beta is None:
        beta = _logged_once(beta, frame, file, findings)
    if beta.has_nulls() and "z" in frame.columns:
        se = numbers(frame, file, "se")
        beta = beta.fill_null(numbers(frame, file, "z") * se.replace(0, None))
    if frame.height and not beta.count():
        _warn_of_no_weights(file, findings)
    return beta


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
    settle = "To settle it, name the column as beta or as odds_ratio in instruments.NAME.columns, for:"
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
                f"The weights are declared as ratios, and their logs were taken. {settle}", file.path
            )
            return beta.log().zip_with(declared, beta)
        findings.warn(
            f"The weights are declared as ratios, but look like their logs and were kept. {settle}", file.path
        )
    elif beta.count() >= 10 and beta.is_between(0.7, 1.5).all():
        findings.warn(
            "Every weight is near 1. If they are odds ratios, set instrument_columns.odds_ratio, or the same "
            "in instruments.NAME.columns, for:",
            file.path,
        )
    elif file.columns["beta"].lower() == "weight" and beta.count() and (beta >= 100).all():
        findings.warn(
            f"Every Weight is 100 or more, like a sample size, and was used as the effect. {settle}",
            file.path,
        )
    return beta
