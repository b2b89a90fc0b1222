"""Say why two lists' IDs, which nearly match, did not."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from screenmr.io.cohort.rewritten_ids import rounded_onto

if TYPE_CHECKING:
    from screenmr.io.cohort.ids import Ids


def near_misses(people: Ids, table: Ids, rows: np.ndarray) -> dict[str, int]:
    """Count, by cause, the unmatched people whom an unmatched row would fit but for that."""
    spare = np.ones(len(table), bool)
    spare[rows[rows >= 0]] = False
    if not spare.any() or (rows >= 0).all():
        return {}
    left, right = (
        ids.frame.select("iid", "fid" if ids.has_fid else pl.lit("").alias("fid"))
        .with_columns(ids.original.get_columns())
        .with_columns(pl.col("iid").fill_null(ids.frame["iid"]), written=ids.frame["iid"])
        .filter(kept)
        for ids, kept in ((people, rows < 0), (table, spare))
    )
    with_fid = not (people.unique_iids and table.unique_iids) and people.has_fid and table.has_fid
    name = pl.concat_str("fid", "iid", separator="\t") if with_fid else pl.col("iid")
    lower = name.str.to_lowercase()
    unpadded = lower.str.replace_all(r"(^|\t)0+", "$1")
    causes = {
        "FID": pl.col("written")
        if people.has_fid and table.has_fid and not with_fid
        else pl.lit(None, pl.String),
        "how a number is written, in a way that fits several people": name,
        "upper and lower case": lower,
        "leading zeros": unpadded,
        "a final .0": unpadded.str.strip_suffix(".0"),
        "being doubled, as in 7_7": unpadded.str.split("_").list.unique(maintain_order=True).list.join("_"),
    }
    counts = {}
    for cause, key in causes.items():
        near = (
            left.with_columns(key=key)["key"]
            .is_in(right.with_columns(key=key)["key"].implode())
            .fill_null(False)
        )
        counts[cause], left = int(near.sum()), left.filter(~near)
    sides = ((table, right, left), (people, left, right))
    rounded = [rounded_onto(own["written"], ids.digits, other["iid"])[1].sum() for ids, own, other in sides]
    counts["digits that scientific notation has rounded away"] = int(sum(rounded))
    return {cause: count for cause, count in counts.items() if count}
