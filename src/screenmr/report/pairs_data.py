"""The pairs table as scripts of packed columns, which a browser reads far faster than rows of JSON.

Rows come in the table's opening order: the findings, the other tested pairs by p, and then negative controls.
So the columns that only they have simply end early. A number that is absent or withheld is NaN.
The page opens with the first rows. The others lie in further scripts, which it loads when they are wanted.
"""

import base64
import json
import zlib
from pathlib import Path

import numpy as np
import polars as pl

from screenmr.contracts.columns import PAIR_COLUMNS, STATUSES
from screenmr.report.cautions import caution
from screenmr.report.finished_scan import Scan, ShownTrait
from screenmr.report.pair_row import RATIOS, screen_statistic
from screenmr.report.scan_flow import HAS_RESULT, IS_FINDING, REASONS, colocalisation, why_not_significant
from screenmr.report.site import PAIR_DATA, trait_token
from screenmr.report.volcano_data import volcano, with_scales
from screenmr.stats.normal import critical_value, two_sided_log_p

OPENING_ROWS, PART_ROWS = 20_000, 250_000
_KEYS = ["exposure", "outcome"]
_TEXT = (*_KEYS, "status", "flags", "model")
ORDINARY = ("beta_mr", "se_package", "beta_all", "se_all", "p_naive")
# A scan that has none of one of these gets no such column.
_COUNTS = ("n_cases", "person_years")
_FURTHER = ("n_others", "n_cases_others", "pp_h4", "same_sign", "power")
_OTHERS = (
    *("n", "selected", "beta_xy", "se_xy", "p_xy", "f_stat", "test", "decided_by", "others_from"),
    *("beta", "ci_low", "ci_high", "neg_log10_p", "q", "q_naive", "p_difference"),
)


def write_pairs_data(scan: Scan, paged: pl.DataFrame, assets: Path) -> None:
    """Write the script that defines PAIR_DATA, and its further parts. `paged` has the pairs with a page."""
    pairs = _ordered(scan, paged)
    tested, findings = pairs["tested"].sum(), int(pairs["finding"].sum())
    columns, levels = _columns(scan, pairs, pairs.head(pairs["neg_log10_p"].count()), pairs.head(findings))
    opening = min(max(OPENING_ROWS, findings), len(pairs))
    parts = {f"pair-data-{i}.js": start for i, start in enumerate(range(opening, len(pairs), PART_ROWS), 1)}
    for file, start in parts.items():
        part = {
            name: _deflated(_shortened(name, values[start : start + PART_ROWS]))
            for name, values in columns.items()
            if len(values) > start
        }
        (assets / file).write_text(f"PAIR_DATA.part = {_json(part)};\n", encoding="utf-8")

    coded = pairs.with_columns(**{name: columns[name] for name in (*_KEYS, "log_p_xy")})
    data: dict[str, object] = {
        "rows": len(pairs),
        "findings": findings,
        "tested": tested,
        "answered": len(columns["beta"]),
        "loaded": opening,
        "parts": parts,
        "null": scan.gamma0,
        "ratios": RATIOS,
        "columns": {
            name: {
                "type": values.dtype.name,
                "data": _base64(values[:opening].tobytes()),
                "length": len(values),
            }
            | ({"levels": levels[name]} if name in levels else {})
            for name, values in columns.items()
        },
        "meanings": {name: column.meaning for name, column in PAIR_COLUMNS.items()} | STATUSES,
        "reasons": REASONS,
        "cautions": {
            flag: caution(flag)._asdict() for flags in levels["flags"] for flag in flags.split(";") if flag
        },
        "volcano": volcano(coded),
    }
    for side in _KEYS:
        data[side] = [
            [trait.event, trait.category, _unit(trait), trait_token(trait.name), trait.in_years]
            for trait in (scan.traits[name] for name in levels[side])
        ]
    (assets / PAIR_DATA).write_text(f"const PAIR_DATA = {_json(data)};\n", encoding="utf-8")


def naive_log_p(scan: Scan, pairs: pl.DataFrame) -> np.ndarray:
    """Return -log10 of p_naive, finite where that has underflowed."""
    z = pl.coalesce(
        (pl.col("beta_all") - scan.gamma0) / pl.col("se_all"),
        (pl.col("beta_mr") - scan.gamma0) / pl.col("se_package"),
    )
    p = pairs["p_naive"].to_numpy()
    with np.errstate(divide="ignore"):
        return np.where(p < 1e-300, _log_p(pairs.select(z).to_series().to_numpy()), np.abs(np.log10(p)))


def _ordered(scan: Scan, paged: pl.DataFrame) -> pl.DataFrame:
    pairs = scan.pairs.select(
        *(*_TEXT, *ORDINARY, *_COUNTS, *_FURTHER, *_OTHERS),
        tested=HAS_RESULT,
        finding=IS_FINDING,
        reason=why_not_significant(scan.alpha),
    )
    return (
        with_scales(scan, pairs)
        .join(paged.select(*_KEYS, page=pl.lit(True)), on=_KEYS, how="left", maintain_order="left")
        .sort("finding", "tested", "neg_log10_p", descending=True, nulls_last=True, maintain_order=True)
    )


def _columns(
    scan: Scan, pairs: pl.DataFrame, answered: pl.DataFrame, findings: pl.DataFrame
) -> tuple[dict[str, np.ndarray], dict[str, list[str]]]:
    """Return the arrays, and the levels of those that are codes for text."""
    texts = [*pairs.select(_TEXT), *answered.select("test", "decided_by", "reason", "others_from")]
    columns, levels = {}, {}
    for text in (*texts, findings["scale"]):
        columns[text.name], levels[text.name] = _coded(text)
    margin = critical_value(scan.alpha) * findings["se_xy"]
    columns |= {
        **{name: _float(pairs[name]) for name in ("n", "beta_xy", "f_stat", "beta_mr")},
        **{name: _float(pairs[name]) for name in _COUNTS if pairs[name].count()},
        "log_p_xy": _log_p(screen_statistic(pairs)).astype("<f4"),
        "log_p_naive": naive_log_p(scan, pairs).astype("<f4"),
        **{name: _float(answered[name]) for name in ("beta", "ci_low", "ci_high")},
        **{name: _float(answered[name]) for name in (*_FURTHER, "beta_all") if answered[name].count()},
        # Single precision would lose a small q, and the leading digits of a very small p.
        **{name: answered[name].to_numpy().astype("<f8") for name in ("neg_log10_p", "q")},
        "significant": _flag(answered["finding"]),
        "naive": _flag(answered["q_naive"] <= scan.alpha),
        "page": _flag(answered["page"]),
        "margin_xy": _float(margin),
        "per_sd": _float(findings["per_sd"]),
        "colocalised": _flag(findings.select(colocalisation()[0]).to_series()),
    }
    if answered["p_difference"].count():
        columns["p_difference"] = answered["p_difference"].to_numpy().astype("<f8")
    return columns, levels


def _unit(trait: ShownTrait) -> str:
    return "0/1" if trait.binary else trait.unit or "unit"


def _json(value: object) -> str:
    return json.dumps(value, separators=(",", ":"))


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _shortened(name: str, values: np.ndarray) -> np.ndarray:
    """Zero the bits beyond those that are shown or downloaded: they are noise, which does not compress."""
    if name in ("log_p_xy", "log_p_naive", "neg_log10_p"):
        return np.round(values * 2**14) / 2**14  # p moves by under 1 in 10,000, and is given to 3 digits
    if name == "q":
        mantissa, exponent = np.frexp(values)
        return np.ldexp(np.round(mantissa * 2**28) / 2**28, exponent)
    return values


def _deflated(values: np.ndarray) -> str:
    """Compress all the first bytes, then all the second, and so on: the high bytes of numbers repeat."""
    planes = np.frombuffer(values.tobytes(), "u1").reshape(len(values), -1).T
    return _base64(zlib.compress(planes.tobytes(), 1))


def _coded(column: pl.Series) -> tuple[np.ndarray, list[str]]:
    column = column.cast(pl.String).fill_null("")
    levels = column.unique().sort().to_list()
    codes = column.cast(pl.Enum(levels)).to_physical().to_numpy()
    return codes.astype(np.min_scalar_type(len(levels)).newbyteorder("<")), levels


def _float(column: pl.Series) -> np.ndarray:
    return column.cast(pl.Float64).to_numpy().astype("<f4")


def _log_p(z: np.ndarray) -> np.ndarray:
    return two_sided_log_p(z) / -np.log(10)


def _flag(column: pl.Series) -> np.ndarray:
    return column.fill_null(False).to_numpy().astype("u1")
