"""On which scale a GWAS gives its effects, and whether that can serve an outcome of the scan.

A variant's standard error tells how much information the study has: 1 / (2 p q se^2). For each person that
is one over a quantity's variance, at most 1/4 for a log odds, and at least 4 for a linear model of a disease.
"""

from typing import NamedTuple

import polars as pl

from screenmr.contracts.gwas_effects import OutcomeGwas, Scale
from screenmr.io.findings import Findings
from screenmr.io.instruments.instrument_file import InstrumentFile

_LINEAR_TOOLS = ("bolt-lmm", "neale")
# No study of a log odds has more information than this, which would take 500,000 cases.
_MOST_INFORMATION = 5e5
# A log odds implies an SD of 2 or more, or 1.4 if n is half the effective size. A linear model's is up to 1.
_LEAST_LOGISTIC_SD = 1.2
# The SDs that a study of a standardised trait implies, and by which factor one trait's may differ.
_ONE_SD, _SD_FACTOR = (0.8, 1.15), 2
RATIO_SCALES = ("log_odds", "log_hazard")


class Judged(NamedTuple):
    scale: Scale
    factor: float | None  # takes its effects to the outcome's units; None if nothing can
    n: float | None


def judge_scale(gwas: OutcomeGwas, file: InstrumentFile, rows: pl.DataFrame, findings: Findings) -> Judged:
    """`rows` has the `se`, `eaf` and `n` of some of its variants."""
    per_allele = 2 * pl.col("eaf") * (1 - pl.col("eaf")) * pl.col("se") ** 2
    variance, n = rows.select(per_allele.median(), pl.col("n").median()).row(0)
    n, key = gwas.options.n or (n if n and n > 1 else None), file.listed.key("scale")
    sd = (variance * n) ** 0.5 if variance and n else None
    scale, why = _scale(gwas, file, variance, sd), None
    if gwas.model != "linear":
        if scale not in RATIO_SCALES:
            why = f"it is a linear model of a disease, and the scan's {gwas.model} model gives a ratio"
        elif (scale == "log_hazard") != (gwas.model == "cox"):
            findings.note(
                "Odds ratios and hazard ratios are pooled, which are alike where a disease is rare, for:",
                gwas.outcome,
            )
    elif scale in RATIO_SCALES:
        why = (
            "it gives ratios, and the scan's linear model a difference"
            + ": set binary_model to saddlepoint" * gwas.binary
        )
    elif gwas.options.scale == "auto" and sd and gwas.sd and _in_other_units(sd, gwas.sd):
        why = f"its errors imply an SD of {sd:.2g}, and the outcome's is {gwas.sd:.2g}"
    if why:
        findings.warn(
            f"The GWAS of {gwas.outcome!r} is not used, since {why}. Give another, or if its scale was "
            f"mistaken, set {key} to raw, standardised, log_odds or log_hazard."
        )
    elif gwas.options.scale == "auto" and not gwas.binary and rows.height and _may_be_in_sds(sd, gwas.sd):
        findings.warn(
            "A GWAS was taken to be in the outcome's own units, which its errors and sample size could not "
            "confirm. Set outcome_gwas.NAME.scale to raw if it is, or to standardised if it is in SDs, for:",
            gwas.outcome,
        )
    findings.decide("GWAS of outcomes", f"{gwas.outcome}: effects on the scale {scale}")
    return Judged(scale, None if why else gwas.sd if scale == "standardised" else 1, n)


def _scale(gwas: OutcomeGwas, file: InstrumentFile, variance: float | None, sd: float | None) -> Scale:
    if gwas.options.scale != "auto":
        return gwas.options.scale
    if "hazard_ratio" in file.columns or "odds_ratio" in file.columns:
        return "log_odds" if "odds_ratio" in file.columns else "log_hazard"
    # A log odds has less information than it has cases.
    most = 2 * gwas.options.n_cases if gwas.options.n_cases else _MOST_INFORMATION
    informative = sd < _LEAST_LOGISTIC_SD if sd else bool(variance and 1 / variance > most)
    return "raw" if not gwas.binary or informative or file.format.key in _LINEAR_TOOLS else "log_odds"


def _may_be_in_sds(theirs: float | None, ours: float | None) -> bool:
    return not theirs or (_ONE_SD[0] < theirs < _ONE_SD[1] and abs((ours or 1) - 1) > 0.05)


def _in_other_units(theirs: float, ours: float) -> bool:
    in_sds = _ONE_SD[0] < theirs < _ONE_SD[1] and not _ONE_SD[0] < ours < 1 / _ONE_SD[0] ** 1.5
    return in_sds or not 1 / _SD_FACTOR < theirs / ours < _SD_FACTOR
