"""What became of a scan's pairs, from the screen to the findings, and why a tested pair is not one."""

from typing import NamedTuple

import polars as pl

from screenmr.report import formats
from screenmr.report.finished_scan import Scan
from screenmr.stats.diagnostics.colocalisation import SHARED

# Each completes "Not significant".
REASONS = {
    "no_evidence": "even by the ordinary test",
    "screen": "after allowing for the screen",
    "robust_error": "with a robust standard error",
    "spread": "after allowing for the variants' spread",
    "weak_instrument": "after allowing for a weak instrument",
    "fdr": "after the false discovery rate correction",
}
# In an export, a tested pair may have lost its p-value.
HAS_RESULT = (pl.col("status") == "tested") & pl.col("neg_log10_p").is_not_null()
IS_FINDING = HAS_RESULT & pl.col("significant").fill_null(False)


class Count(NamedTuple):
    text: str
    pairs: int


class Stage(NamedTuple):
    text: str
    pairs: int
    leaving: list[Count]  # those that do not reach the next stage


def why_not_significant(alpha: float) -> pl.Expr:
    """Return a key of REASONS for each tested pair that is not significant.

    `lost_to` decides where it is set. Otherwise it is the first step, from the ordinary test to q, after
    which the p-value stays above alpha.
    """
    # An earlier screenmr wrote no p_fixed.
    fixed = pl.coalesce("p_fixed", pl.when(test="decorrelated").then("p_u2").otherwise("p_conditional"))
    form = pl.col("decided_by")
    reason = (
        pl.when(pl.col("lost_to").is_not_null())
        .then("lost_to")
        .when(pl.col("p") <= alpha)
        .then(pl.lit("fdr"))
        .when(fixed <= alpha, form == "random")
        .then(pl.lit("spread"))
        .when(fixed <= alpha, form == "anderson_rubin")
        .then(pl.lit("weak_instrument"))
        .when(pl.col("p_naive") <= alpha)
        .then(pl.lit("screen"))
        .when(pl.col("p_naive") > alpha)
        .then(pl.lit("no_evidence"))
    )
    # With no screen, the error is all that parts the fixed-effect test from the ordinary one.
    unscreened = (reason == "screen") & (pl.col("test") == "unconditional")
    return pl.when(HAS_RESULT & ~IS_FINDING).then(
        pl.when(unscreened).then(pl.lit("robust_error")).otherwise(reason)
    )


def flow(scan: Scan) -> list[Stage]:
    """Return the stages of the flow diagram. Each has the pairs of the last, less those that left it."""
    status, listed = pl.col("status"), not scan.screened
    reached = status.is_in(["tested", "screened_out", "negative_control", "no_external", "withheld"])
    untested = ~reached & pl.col("beta_mr").is_not_null()
    exit_ = (
        pl.when(IS_FINDING)
        .then(pl.lit("significant"))
        .when(HAS_RESULT)
        .then(why_not_significant(scan.alpha).fill_null("unexplained"))
        .when(status == "tested")
        .then(pl.lit("result_withheld"))
        .when(reached)
        .then(status)
        .when(untested)
        .then(pl.lit("untestable"))
        .otherwise(pl.lit("no_estimate"))
    )
    ordinary = (pl.col("q_naive") <= scan.alpha).sum()
    grouped = scan.pairs.lazy().group_by(exit_.alias("exit")).agg(pl.len(), ordinary).collect()
    counts = {key: count for key, count, _ in grouped.rows()}
    lost = {
        key: f" ({count:,} significant by the ordinary test)" for key, _, count in grouped.rows() if count
    }
    exits = {
        "Listed for replication" if listed else "Exposure\N{EN DASH}outcome pairs": {
            "no_estimate": "could not be estimated",
            "withheld": "withheld, as they rest on few people",
        },
        "Estimated" if listed else "Screened for an association": {
            "screened_out": "did not pass the screen",
            "negative_control": "negative controls, tested apart",
            "no_external": "had no external study",
            "untestable": "could not be tested",
        },
        "Tested by Mendelian randomization": {
            **{key: f"not significant {words}" for key, words in REASONS.items()},
            "unexplained": "not significant",
            "result_withheld": "with the result withheld",
        },
    }
    stages, left = [], len(scan.pairs)
    for text, ways in exits.items():
        leaving = [
            Count(words + lost.get(key, ""), counts[key]) for key, words in ways.items() if key in counts
        ]
        stages.append(Stage(text, left, leaving))
        left -= sum(one.pairs for one in leaving)
    return stages + _findings(scan)


def _findings(scan: Scan) -> list[Stage]:
    """Return the significant pairs, and those of them that replicate and then colocalise."""
    findings = scan.pairs.lazy().filter(IS_FINDING).select("same_sign", "pp_h4", "flags").collect()
    text = f"Significant at a false discovery rate of {formats.percent(scan.alpha)}"
    stages, checks = [], []
    if scan.summary.replicated is not None:
        sign = pl.col("same_sign")
        ways = {"in the other direction": ~sign, "with no discovery estimate": sign.is_null()}
        checks.append(("Replicated", sign, ways))
    if scan.summary.coloc:
        shared, distinct = colocalisation()
        ways = {
            "with distinct causal variants": distinct,
            "with inconclusive colocalisation": ~shared & ~distinct,
            "not assessed for colocalisation": shared.is_null(),
        }
        checks.append(("Colocalised", shared, ways))
    for following, kept, ways in checks:
        leaving = [Count(words, len(findings.filter(rows))) for words, rows in ways.items()]
        stages.append(Stage(text, len(findings), [one for one in leaving if one.pairs]))
        text, findings = following, findings.filter(kept)
    return [*stages, Stage(text, len(findings), [])]


def colocalisation() -> tuple[pl.Expr, pl.Expr]:
    """Return whether a pair's traits share a causal variant, null if unknown, and whether they differ."""
    return pl.col("pp_h4") >= SHARED, pl.col("flags").str.contains("distinct_variants").fill_null(False)
