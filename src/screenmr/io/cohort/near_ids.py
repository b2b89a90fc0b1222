"""Say why two lists' IDs, which nearly match, did not."""

from typing import NamedTuple

import polars as pl

from screenmr.io.cohort.rewritten_ids import rounded_onto
from screenmr.io.tables.numbers import DASHES


class Unmatched(NamedTuple):
    """The IDs of one file that found no partner, and what holds of the whole file."""

    frame: pl.DataFrame  # `iid` and `fid` as they were before software rewrote them, and the IID as `written`
    has_fid: bool
    unique_iids: bool
    digits: int  # that it keeps of a number in scientific notation


def count_near(people: Unmatched, table: Unmatched) -> dict[str, int]:
    """Count, by cause, the people whom a row of the table would fit but for that."""
    left, right = people.frame, table.frame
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
        "the kind of hyphen": lower.str.replace_all(f"[{DASHES}]", "-"),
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
