"""The page of the whole scan."""

from typing import Any

import numpy as np
import polars as pl
import yaml
from msgspec import to_builtins
from scipy.special import betaincinv

from screenmr.report.finished_scan import Scan
from screenmr.report.site import INDEX_ASSETS, page_name, templates
from screenmr.stats.normal import two_sided_log_p

Row = dict[str, Any]
# Longer lists are cut, with their length and the file that holds the rest.
LISTED = 200
_QQ_POINTS = 400
_CHANGES = {
    "input_changed": "Inputs that changed",
    "newly_significant": "Newly significant",
    "no_longer_significant": "No longer significant",
    "new": "New pairs",
    "gone": "Pairs that are gone",
}


def render_scan(scan: Scan, paged: pl.DataFrame) -> str:
    """Return index.html. `paged` holds the pairs that have a page."""
    pairs = scan.pairs
    flagged = pl.col("significant") & (pl.col("flags").fill_null("") != "")
    return (
        templates()
        .get_template("scan.html")
        .render(
            scan=scan,
            assets=INDEX_ASSETS,
            root="",
            n_exposures=pairs["exposure"].n_unique(),
            n_outcomes=pairs["outcome"].n_unique(),
            n_pages=len(paged),
            n_flagged=pairs.select(flagged.sum()).item(),
            fates=_fates(scan),
            changes=_changes(scan, paged),
            settings=yaml.safe_dump(to_builtins(scan.config), sort_keys=False, allow_unicode=True),
            data={"qq": _qq(scan), "alpha": scan.alpha},
            LISTED=LISTED,
        )
    )


def _qq(scan: Scan) -> dict[str, list[float]]:
    """Return -log10 quantiles of both tests: every one of the smallest p-values, and a sample of the rest."""
    tested = scan.pairs.select("status", "beta_mr", "se_package", "neg_log10_p").filter(
        pl.col("status") == "tested"
    )
    m = len(tested)
    rank = np.arange(1, m + 1)
    if m > _QQ_POINTS:
        rank = np.union1d(rank[: _QQ_POINTS // 2], np.geomspace(1, m, _QQ_POINTS).round().astype(int))
    naive = two_sided_log_p(((tested["beta_mr"] - scan.gamma0) / tested["se_package"]).to_numpy()) / -np.log(
        10
    )
    curves = {
        "expected": -np.log10(rank / (m + 1)),
        "low": -np.log10(betaincinv(rank, m + 1 - rank, 0.975)),
        "high": -np.log10(betaincinv(rank, m + 1 - rank, 0.025)),
        "ordinary": np.sort(naive)[::-1][rank - 1],
        "valid": np.sort(tested["neg_log10_p"].to_numpy())[::-1][rank - 1],
    }
    return {name: values.round(4).tolist() for name, values in curves.items()}


def _fates(scan: Scan) -> Row | None:
    instruments = scan.table("instruments.tsv")
    if instruments is None:
        return None
    used = pl.col("fate") == "used"
    frame = instruments.select("exposure", "variant", "fate", "reason").collect()
    dropped = frame.filter(~used)
    reasons = dropped.group_by("reason").len().sort(["len", "reason"], descending=[True, False])
    return {
        "exposures": frame.group_by("exposure")
        .agg(used=used.sum(), dropped=(~used).sum())
        .sort("exposure")
        .to_dicts(),
        "reasons": reasons.head(LISTED).rows(),
        "dropped": dropped.head(LISTED).to_dicts(),
        "n_dropped": len(dropped),
    }


def _changes(scan: Scan, paged: pl.DataFrame) -> list[Row]:
    table = scan.table("changes.tsv")
    if table is None or scan.manifest.previous is None:
        return []
    frame, pages, groups = table.collect(), set(paged.select("exposure", "outcome").rows()), []
    for kind, title in _CHANGES.items():
        some = frame.filter(pl.col("change") == kind)
        rows = some.head(LISTED).to_dicts()
        for row in rows:
            key = (row["exposure"], row["outcome"])
            row["page"] = page_name(*key) if key in pages else None
        if rows:
            groups.append({"kind": kind, "title": title, "count": len(some), "rows": rows})
    return groups
