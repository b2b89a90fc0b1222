"""The sensitivity step's numbers as rows of sensitivity.tsv and harmonised.tsv."""

from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy.special import chdtrc, stdtr, stdtrit

from screenmr.contracts.columns import Column
from screenmr.report.finished_scan import Scan
from screenmr.report.sensitivity_columns import (
    EFFECT_METHODS,
    HARMONISED_COLUMNS,
    METHODS,
    SENSITIVITY_COLUMNS,
)
from screenmr.results.pair_table import TYPES
from screenmr.results.write import write_tsv
from screenmr.stats.normal import critical_value, two_sided_p

Row = dict[str, Any]


def sensitivity_rows(pair: Row, analysis: Row, *, alpha: float, gamma0: float) -> list[Row]:
    """Return one row for each method, with its interval and p-value taken from one distribution."""
    shared = dict.fromkeys(SENSITIVITY_COLUMNS) | {key: pair[key] for key in ("exposure", "outcome", "model")}
    shared["n_variants"] = len(analysis["effects"]["used"])
    rows = []
    for method in METHODS:
        row = shared | analysis["methods"][method] | {"method": method}
        rows.append(row)
        if row["note"]:
            continue
        df = row["df"]
        if method == "heterogeneity":
            row |= {"distribution": "chi2", "p": float(chdtrc(df, row["statistic"]))}
            continue
        if row["estimate"] is not None:
            margin = row["se"] * (-float(stdtrit(df, alpha / 2)) if df else critical_value(alpha))
            row["ci_low"], row["ci_high"] = row["estimate"] - margin, row["estimate"] + margin
            row["statistic"] = (row["estimate"] - (gamma0 if method in EFFECT_METHODS else 0)) / row["se"]
        row["distribution"] = "t" if df else "normal"
        row["p"] = float(2 * stdtr(df, -abs(row["statistic"])) if df else two_sided_p(row["statistic"]))
    return rows


def sensitivity_frame(rows: list[Row]) -> pl.DataFrame:
    return pl.DataFrame(rows, schema=_schema(SENSITIVITY_COLUMNS))


def harmonised_frame(scan: Scan, variants: list[Row], analysed: list[tuple[Row, Row]]) -> pl.DataFrame:
    """Return the per-variant effects of one exposure's (pair, analysis) couples in TwoSampleMR's columns."""
    schema = _schema(HARMONISED_COLUMNS)
    counts = [len(analysis["effects"]["used"]) for _, analysis in analysed]
    owner = np.repeat(np.arange(len(analysed)), counts)
    if not len(owner):
        return pl.DataFrame(schema=schema)

    def effects(key: str) -> np.ndarray:
        return np.array(
            [value for _, analysis in analysed for value in analysis["effects"][key]], dtype=float
        )

    used = effects("used").astype(int)

    def of_variant(key: str) -> pl.Series:
        return pl.Series([variant[key] for variant in variants], strict=False).gather(used)

    def of_pair(values: list[Any]) -> pl.Series:
        return pl.Series(values).gather(owner)

    pairs = [pair for pair, _ in analysed]
    frequencies = pl.Series(_rounded(np.array([variant["eaf"] for variant in variants], dtype=float), 4))
    columns: Row = {"SNP": of_variant("variant"), "chr": of_variant("chrom"), "pos": of_variant("pos")}
    for side, symbol in (("exposure", "x"), ("outcome", "y")):
        beta, se = effects(f"beta_{symbol}"), effects(f"se_{symbol}")
        units = [
            "log odds" if side == "outcome" and pair["model"] == "logistic" else scan.traits[pair[side]].unit
            for pair in pairs
        ]
        columns[side] = columns[f"id.{side}"] = of_pair([pair[side] for pair in pairs])
        columns |= {f"{key}.{side}": of_variant(key) for key in ("effect_allele", "other_allele")}
        columns[f"eaf.{side}"] = frequencies.fill_nan(None).gather(used)
        columns |= {f"beta.{side}": _rounded(beta, 10), f"se.{side}": _rounded(se, 10)}
        columns[f"pval.{side}"] = _rounded(two_sided_p(beta / se), 4)
        columns |= {
            f"samplesize.{side}": of_pair([pair["n"] for pair in pairs]),
            f"units.{side}": of_pair(units),
        }
    frame = pl.DataFrame(columns, nan_to_null=True).with_columns(mr_keep=pl.lit(True))
    return frame.select(pl.col(name).cast(kind) for name, kind in schema.items())


def write_exports(folder: Path, sensitivity: list[pl.DataFrame], harmonised: list[pl.DataFrame]) -> None:
    """Write both tables sorted by pair, so that they do not depend on how the pairs were split in blocks."""
    tables = (
        ("sensitivity", SENSITIVITY_COLUMNS, sensitivity),
        ("harmonised", HARMONISED_COLUMNS, harmonised),
    )
    for name, columns, parts in tables:
        frame = pl.concat([pl.DataFrame(schema=_schema(columns)), *parts])
        # R reads TRUE as a logical value.
        frame = frame.with_columns(pl.col(pl.Boolean).cast(pl.String).str.to_uppercase())
        frame = frame.sort("exposure", "outcome", maintain_order=True)
        write_tsv(frame, folder / f"{name}.tsv")


def _rounded(values: np.ndarray, digits: int) -> np.ndarray:
    """Round, because harmonised.tsv is the largest file of a large report."""
    return np.array((f"%.{digits}g " * len(values) % tuple(values.tolist())).split(), dtype=float)


def _schema(columns: dict[str, Column]) -> dict[str, Any]:
    return {name: TYPES[column.kind] for name, column in columns.items()}
