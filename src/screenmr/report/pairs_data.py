"""The pairs table as a script of packed columns, which a browser reads far faster than rows of JSON.

Rows come in the table's opening order: tested pairs first, by p, and then negative controls. So the columns
that only they have simply end early. A number that is absent or withheld is NaN.
"""

import base64
import json

import numpy as np
import polars as pl

from screenmr.contracts.columns import PAIR_COLUMNS, STATUSES
from screenmr.report.cautions import caution
from screenmr.report.finished_scan import Scan, ShownTrait
from screenmr.report.pair_row import RATIOS, screen_statistic
from screenmr.report.site import trait_token
from screenmr.stats.normal import two_sided_log_p

_TEXT = ("exposure", "outcome", "status", "flags", "model")
_OTHERS = (
    *(
        "n",
        "n_cases",
        "person_years",
        "beta_xy",
        "se_xy",
        "p_xy",
        "f_stat",
        "beta_mr",
        "se_package",
        "p_naive",
    ),
    *("test", "decided_by", "beta", "ci_low", "ci_high", "neg_log10_p", "q", "q_naive", "significant"),
)
Packed = dict[str, str | list[str]]


def pairs_script(scan: Scan, paged: pl.DataFrame) -> str:
    """Return JavaScript that defines PAIR_DATA. `paged` holds the pairs that have a page."""
    keys = ["exposure", "outcome"]
    answered = pl.col("neg_log10_p").is_not_null()
    is_tested = answered & (pl.col("status") == "tested")
    pairs = (
        scan.pairs.select(*_TEXT, *_OTHERS)
        .join(paged.select(*keys, page=pl.lit(True)), on=keys, how="left", maintain_order="left")
        .sort(is_tested, "neg_log10_p", descending=True, nulls_last=True, maintain_order=True)
    )
    first = pairs.filter(answered)
    columns = {name: _coded(pairs[name]) for name in _TEXT}
    columns |= {name: _coded(first[name]) for name in ("test", "decided_by")}
    counts = [name for name in ("n", "n_cases", "person_years") if name == "n" or pairs[name].count()]
    arrays = {
        **{name: _float(pairs[name]) for name in (*counts, "beta_xy", "f_stat", "beta_mr")},
        "log_p_xy": _log_p(screen_statistic(pairs)).astype("<f4"),
        "log_p_naive": naive_log_p(scan, pairs).astype("<f4"),
        **{name: _float(first[name]) for name in ("beta", "ci_low", "ci_high")},
        # Single precision would lose a small q, and the leading digits of a very small p.
        **{name: first[name].to_numpy().astype("<f8") for name in ("neg_log10_p", "q")},
        "significant": _flag(first["significant"]),
        "naive": _flag(first["q_naive"] <= scan.alpha),
        "page": _flag(first["page"]),
    }
    data = {
        "rows": len(pairs),
        "tested": pairs.select(is_tested.sum()).item(),
        "answered": len(first),
        "null": scan.gamma0,
        "ratios": RATIOS,
        "columns": columns | {name: _packed(values) for name, values in arrays.items()},
        "meanings": {name: column.meaning for name, column in PAIR_COLUMNS.items()} | STATUSES,
        "cautions": {
            flag: caution(flag)._asdict()
            for flags in columns["flags"]["levels"]
            for flag in flags.split(";")
            if flag
        },
    }
    for side in keys:
        traits = [scan.traits[name] for name in columns[side]["levels"]]
        data[side] = [
            [trait.label, trait.category, _unit(trait), trait_token(trait.name), trait.in_years]
            for trait in traits
        ]
    return f"const PAIR_DATA = {json.dumps(data, separators=(',', ':'))};\n"


def naive_log_p(scan: Scan, pairs: pl.DataFrame) -> np.ndarray:
    """Return -log10 of p_naive, finite where that has underflowed."""
    p, z = pairs["p_naive"].to_numpy(), (pairs["beta_mr"] - scan.gamma0) / pairs["se_package"]
    with np.errstate(divide="ignore"):
        return np.where(p < 1e-300, _log_p(z.to_numpy()), np.abs(np.log10(p)))


def _unit(trait: ShownTrait) -> str:
    return "0/1" if trait.binary else trait.unit or "unit"


def _packed(values: np.ndarray) -> Packed:
    return {"type": values.dtype.name, "data": base64.b64encode(values.tobytes()).decode()}


def _coded(column: pl.Series) -> Packed:
    column = column.cast(pl.String).fill_null("")
    levels = column.unique().sort().to_list()
    codes = column.cast(pl.Enum(levels)).to_physical().to_numpy()
    return _packed(codes.astype(np.min_scalar_type(len(levels)).newbyteorder("<"))) | {"levels": levels}


def _float(column: pl.Series) -> np.ndarray:
    return column.to_numpy().astype("<f4")


def _log_p(z: np.ndarray) -> np.ndarray:
    return two_sided_log_p(z) / -np.log(10)


def _flag(column: pl.Series) -> np.ndarray:
    return column.fill_null(False).to_numpy().astype("u1")
