"""What differs between two scans."""

from collections.abc import Mapping

import polars as pl

from screenmr.results.fits import PAIR

CHANGE_SCHEMA = dict.fromkeys(["change", "exposure", "outcome", "input", "previous", "current"], pl.String)


def changes(
    before: pl.DataFrame, after: pl.DataFrame, *, old_inputs: Mapping[str, str], new_inputs: Mapping[str, str]
) -> pl.DataFrame:
    """List changed inputs, then pairs that came, went, or crossed the line of significance."""
    inputs = [
        ("input_changed", None, None, name, old_inputs.get(name), new_inputs.get(name))
        for name in sorted({*old_inputs, *new_inputs})
        if old_inputs.get(name) != new_inputs.get(name)
    ]
    state = pl.when("significant").then(pl.lit("significant")).otherwise("status")
    both = before.select(*PAIR, previous=state).join(
        after.select(*PAIR, current=state), on=PAIR, how="full", coalesce=True
    )
    was, now = (pl.col(name).eq_missing("significant") for name in ("previous", "current"))
    kinds = {
        "newly_significant": now & ~was,
        "no_longer_significant": was & ~now,
        "new": pl.col("previous").is_null(),
        "gone": pl.col("current").is_null(),
    }
    parts = [both.filter(rule).with_columns(change=pl.lit(kind)).sort(PAIR) for kind, rule in kinds.items()]
    return pl.concat([pl.DataFrame(inputs, schema=CHANGE_SCHEMA, orient="row"), *parts], how="diagonal")
