"""The pairs table as a script of packed columns, which a browser reads far faster than rows of JSON.

Rows come in the table's opening order: tested pairs first, by p. So the columns that only tested pairs have
simply end early.
"""

import base64
import json
from typing import Any

import numpy as np
import polars as pl

from screenmr.contracts.columns import FLAGS, PAIR_COLUMNS, STATUSES
from screenmr.report.finished_scan import Scan, Trait
from screenmr.report.site import trait_token
from screenmr.stats.normal import two_sided_log_p

_TEXT = ("exposure", "outcome", "status", "flags", "model")
_TESTED_ONLY = ("beta", "ci_low", "ci_high", "neg_log10_p")


def pairs_script(scan: Scan, paged: pl.DataFrame) -> str:
    """Return JavaScript that defines PAIR_DATA. `paged` holds the pairs that have a page."""
    keys = ["exposure", "outcome"]
    numbers = ("n", "beta_xy", "se_xy", "f_stat", "beta_mr", "se_package", "q", "q_naive", *_TESTED_ONLY)
    pairs = (
        scan.pairs.select(*_TEXT, *numbers, "test", "significant")
        .join(paged.select(*keys, page=pl.lit(True)), on=keys, how="left", maintain_order="left")
        .sort(
            pl.col("status") == "tested", "neg_log10_p", descending=True, nulls_last=True, maintain_order=True
        )
    )
    tested = pairs.filter(pl.col("status") == "tested")
    columns = {name: _coded(pairs[name]) for name in _TEXT} | {"test": _coded(tested["test"])}
    arrays = {
        "n": pairs["n"].to_numpy().astype("<u4"),
        **{name: _float(pairs[name]) for name in ("beta_xy", "f_stat", "beta_mr")},
        "log_p_xy": _log_p(pairs["beta_xy"] / pairs["se_xy"]),
        "log_p_naive": _log_p((pairs["beta_mr"] - scan.gamma0) / pairs["se_package"]),
        **{name: _float(tested[name]) for name in ("beta", "ci_low", "ci_high")},
        # Single precision would lose a small q, and the leading digits of a very small p.
        **{name: tested[name].to_numpy().astype("<f8") for name in ("neg_log10_p", "q")},
        "significant": _flag(tested["significant"]),
        "naive": _flag(tested["q_naive"] <= scan.alpha),
        "page": _flag(tested["page"]),
    }
    data: dict[str, Any] = {
        "rows": len(pairs),
        "tested": len(tested),
        "columns": columns | {name: _packed(values) for name, values in arrays.items()},
        "meanings": {name: column.meaning for name, column in PAIR_COLUMNS.items()} | FLAGS | STATUSES,
    }
    for side in keys:
        traits = [scan.traits[name] for name in columns[side]["levels"]]
        data[side] = [
            [trait.label, trait.category, _unit(trait), trait_token(trait.name)] for trait in traits
        ]
    return f"const PAIR_DATA = {json.dumps(data, separators=(',', ':'))};\n"


def _unit(trait: Trait) -> str:
    return "0/1" if trait.binary else trait.unit or "unit"


def _packed(values: np.ndarray) -> dict[str, Any]:
    return {"type": values.dtype.name, "data": base64.b64encode(values.tobytes()).decode()}


def _coded(column: pl.Series) -> dict[str, Any]:
    column = column.cast(pl.String).fill_null("")
    levels = column.unique().sort().to_list()
    codes = column.cast(pl.Enum(levels)).to_physical().to_numpy()
    return _packed(codes.astype(np.min_scalar_type(len(levels)).newbyteorder("<"))) | {"levels": levels}


def _float(column: pl.Series) -> np.ndarray:
    return column.to_numpy().astype("<f4")


def _log_p(z: pl.Series) -> np.ndarray:
    return (two_sided_log_p(z.to_numpy()) / -np.log(10)).astype("<f4")


def _flag(column: pl.Series) -> np.ndarray:
    return column.fill_null(False).to_numpy().astype("u1")
