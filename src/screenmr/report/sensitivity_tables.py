"""The sensitivity step's numbers as rows of sensitivity.tsv and harmonised.tsv."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np
import polars as pl
from msgspec import Struct
from msgspec.structs import asdict, astuple
from scipy.special import chdtrc, stdtr, stdtrit

from screenmr.contracts.sensitivity_results import (
    ExposureAnalyses,
    MethodResult,
    NamedVariant,
    PairAnalysis,
    VariantEffects,
)
from screenmr.report.finished_scan import Scan
from screenmr.report.pair_row import Pair
from screenmr.report.sensitivity_columns import (
    EFFECT_METHODS,
    HARMONISED_COLUMNS,
    METHODS,
    SENSITIVITY_COLUMNS,
    VALID_AFTER_SCREENING,
)
from screenmr.results.fits import schema_of
from screenmr.stats.normal import critical_value, two_sided_p

_NOT_VALID = "Not valid after screening."
_NOT_ADJUSTED = "Univariable: the other exposures are not held fixed."


class MethodRow(Struct, kw_only=True):
    """A row of sensitivity.tsv."""

    exposure: str
    outcome: str
    method: str
    model: str
    n_variants: int
    estimate: float | None
    se: float | None
    ci_low: float | None = None
    ci_high: float | None = None
    statistic: float | None
    distribution: str | None = None
    df: int | None
    p: float | None = None
    i2_gx: float | None
    r2_exposure: float | None
    r2_outcome: float | None
    note: str | None
    n_blocks: int
    valid_after_screening: bool | None = None
    caveat: str | None


def sensitivity_rows(pair: Pair, analysis: PairAnalysis, *, alpha: float, gamma0: float) -> list[MethodRow]:
    """Return one row for each method, with its interval and p-value taken from one distribution."""
    rows, effects = [], analysis.effects
    n_blocks = len(set(effects.block))
    for method in METHODS:
        row = MethodRow(
            exposure=pair.exposure,
            outcome=pair.outcome,
            method=method,
            model=pair.model,
            n_variants=len(effects.used),
            n_blocks=n_blocks,
            **asdict(_complete(analysis.methods.get(method) or MethodResult(note=analysis.unavailable))),
        )
        rows.append(row)
        if row.note:
            continue
        # No screen chose a negative control or a listed pair. A control's null is always no effect.
        unscreened = pair.control or pair.test == "unconditional"
        row.valid_after_screening = method in VALID_AFTER_SCREENING or unscreened
        caveats = (
            not row.valid_after_screening and _NOT_VALID,
            row.caveat,
            pair.adjusted_for and method != "heterogeneity" and _NOT_ADJUSTED,
        )
        row.caveat = " ".join(text for text in caveats if text) or None
        if row.estimate is not None and row.se is not None:
            margin = row.se * _quantile(row.df, alpha)
            null = gamma0 if method in EFFECT_METHODS and not pair.control else 0
            row.ci_low, row.ci_high = row.estimate - margin, row.estimate + margin
            row.statistic = (row.estimate - null) / row.se
        assert row.statistic is not None
        if method == "heterogeneity":
            row.distribution, row.p = "chi2", float(chdtrc(row.df or 0, row.statistic))
        elif row.df:
            row.distribution, row.p = "t", float(2 * stdtr(row.df, -abs(row.statistic)))
        else:
            row.distribution, row.p = "normal", float(two_sided_p(row.statistic))
    return rows


def _sensitivity_frame(rows: list[MethodRow]) -> pl.DataFrame:
    columns = zip(MethodRow.__struct_fields__, zip(*map(astuple, rows), strict=True), strict=True)
    return pl.DataFrame(dict(columns), schema=schema_of(SENSITIVITY_COLUMNS))


def effects_frame(analyses: list[PairAnalysis]) -> pl.DataFrame:
    """Return the pairs' VariantEffects end to end, with each row's `outcome`."""
    counts = [len(analysis.effects.used) for analysis in analyses]
    outcomes = pl.Series("outcome", [analysis.outcome for analysis in analyses])
    columns = [
        pl.Series(
            name,
            list(chain.from_iterable(getattr(analysis.effects, name) for analysis in analyses)),
            pl.Int64 if name in ("used", "block") else pl.Float64,
        )
        for name in VariantEffects.__struct_fields__
    ]
    return pl.DataFrame([outcomes.gather(np.repeat(np.arange(len(counts)), counts)), *columns])


def _harmonised_frame(
    scan: Scan, variants: list[NamedVariant], pairs: list[Pair], effects: pl.DataFrame
) -> pl.DataFrame:
    """Return the `effects_frame` of one exposure's pairs in TwoSampleMR's columns."""
    schema = schema_of(HARMONISED_COLUMNS)
    if effects.is_empty():
        return pl.DataFrame(schema=schema)
    owner = effects["outcome"].cast(pl.Enum([pair.outcome for pair in pairs])).to_physical()

    def of_variant(key: str) -> pl.Series:
        return pl.Series([getattr(variant, key) for variant in variants], strict=False).gather(
            effects["used"]
        )

    def of_pair(values: Sequence[str | int | None]) -> pl.Series:
        return pl.Series(values).gather(owner)

    columns = {"SNP": of_variant("variant"), "chr": of_variant("chrom"), "pos": of_variant("pos")}
    for side, symbol in (("exposure", "x"), ("outcome", "y")):
        beta, se = effects[f"beta_{symbol}"], effects[f"se_{symbol}"]
        traits = [scan.traits[getattr(pair, side)] for pair in pairs]
        units = [
            f"log {pair.ratio}" if side == "outcome" and pair.ratio else trait.unit
            for pair, trait in zip(pairs, traits, strict=True)
        ]
        columns[side] = columns[f"id.{side}"] = of_pair([trait.name for trait in traits])
        columns |= {f"{key}.{side}": of_variant(key) for key in ("effect_allele", "other_allele")}
        columns |= {
            f"eaf.{side}": _rounded(of_variant("eaf").cast(pl.Float64), 4),
            f"beta.{side}": _rounded(beta, 10),
            f"se.{side}": _rounded(se, 10),
            f"pval.{side}": _rounded(pl.Series(two_sided_p((beta / se).to_numpy()), nan_to_null=True), 4),
            f"samplesize.{side}": of_pair(
                [pair.n if side == "exposure" else pair.n_outcomes for pair in pairs]
            ),
            f"units.{side}": of_pair(units),
        }
    frame = pl.DataFrame(columns).with_columns(mr_keep=pl.lit(True), ld_block=effects["block"])
    return frame.select(pl.col(name).cast(kind) for name, kind in schema.items())


class SensitivityTables:
    """Gathers the pairs block by block, and writes them in an order that does not depend on the blocks."""

    def __init__(self, scan: Scan) -> None:
        self.scan = scan
        self.variants: dict[str, list[NamedVariant]] = {}
        self.blocks: dict[str, list[tuple[list[Pair], pl.DataFrame, pl.DataFrame]]] = defaultdict(list)

    def add(
        self, block: ExposureAnalyses, pairs: list[Pair], rows: list[MethodRow], effects: pl.DataFrame
    ) -> None:
        self.variants[block.exposure] = block.variants
        self.blocks[block.exposure].append((pairs, _sensitivity_frame(rows), effects))

    def write(self, folder: Path) -> None:
        """Widen one exposure at a time: a row of harmonised.tsv takes ten times the memory of its numbers."""
        with (
            (folder / "sensitivity.tsv").open("wb") as methods,
            (folder / "harmonised.tsv").open("wb") as wide,
        ):
            _append(methods, pl.DataFrame(schema=schema_of(SENSITIVITY_COLUMNS)))
            _append(wide, pl.DataFrame(schema=schema_of(HARMONISED_COLUMNS)))
            for exposure, blocks in sorted(self.blocks.items()):
                pairs, rows, effects = zip(*blocks, strict=True)
                _append(methods, pl.concat(rows).sort("outcome", maintain_order=True))
                ordered = pl.concat(effects).sort("outcome", maintain_order=True)
                _append(
                    wide, _harmonised_frame(self.scan, self.variants[exposure], [*chain(*pairs)], ordered)
                )


def _append(handle: BinaryIO, frame: pl.DataFrame) -> None:
    # R reads TRUE as a logical value.
    frame = frame.with_columns(pl.col(pl.Boolean).replace_strict({True: "TRUE", False: "FALSE"}))
    handle.write(frame.write_csv(separator="\t", null_value="NA", include_header=not handle.tell()).encode())


def _rounded(values: pl.Series, digits: int) -> pl.Series:
    """Round to significant digits, because per-variant numbers are most of a large report's size."""
    result = values.round_sig_figs(digits)
    # Powers of ten beyond 1e22 are inexact, and would leave a tail of digits.
    far = ((values.abs() < 1e-12) | (values.abs() > 1e20)).arg_true()
    return result.scatter(far, [float(f"{v:.{digits}g}") for v in values.gather(far)]) if len(far) else result


def _complete(result: MethodResult) -> MethodResult:
    numbers = result.statistic is not None or None not in (result.estimate, result.se)
    return result if result.note or numbers else MethodResult(note="Withheld.")


@cache
def _quantile(df: int | None, alpha: float) -> float:
    return -float(stdtrit(df, alpha / 2)) if df else critical_value(alpha)
