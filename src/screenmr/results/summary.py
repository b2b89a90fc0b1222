"""What a scan found, in counts, and the cautions that concern it as a whole."""

import polars as pl

from screenmr.contracts.columns import FLAGS
from screenmr.contracts.scan_summary import Agreement, Summary, Truth
from screenmr.results.fits import PAIR
from screenmr.stats.normal import critical_value


def summarise(
    pairs: pl.DataFrame,
    *,
    alpha: float,
    threshold: float,
    agreement: Agreement | None,
    truth: pl.DataFrame | None = None,
) -> Summary:
    naive, valid = (pl.col("q_naive") <= alpha).fill_null(False), pl.col("significant")
    counts = pairs.select(
        pairs=pl.len(),
        estimated=pl.col("beta_mr").count(),
        selected=pl.col("selected").sum(),
        tested=pl.col("p").count(),
        significant=valid.sum(),
        naive_significant=naive.sum(),
        naive_not_surviving=(naive & ~valid).sum(),
        decorrelated=(pl.col("test") == "decorrelated").sum(),
        conditional=(pl.col("test") == "conditional").sum(),
    ).row(0, named=True)
    counts["statuses"] = dict(sorted(pairs["status"].value_counts().rows()))
    flags = pairs.filter("selected")["flags"].str.split(";")
    counts["flags"] = {flag: count for flag in FLAGS if (count := flags.list.contains(flag).sum())}
    counts["truth"] = None
    if truth is not None:
        null = pl.col("null")
        counts["truth"] = (
            pairs.filter(pl.col("status") == "tested")
            .join(truth, on=PAIR)
            .select(
                nulls_tested=null.sum(),
                naive_false=(null & naive).sum(),
                valid_false=(null & valid).sum(),
                causal_tested=(~null).sum(),
                valid_true=(~null & valid).sum(),
            )
            .row(0, named=True)
        )
    counts["truth"] = counts["truth"] and Truth(**counts["truth"])
    return Summary(**counts, screen_threshold=threshold, mismatch=agreement)


def alerts(pairs: pl.DataFrame, agreement: Agreement | None) -> list[str]:
    """Return the signs that the external table cannot be trusted."""
    if agreement is None:
        return []
    found = []
    remedy = "Check the study's units, covariates and population, and until then rely on p_conditional."
    # A few wrong rows hardly move the mean of a large scan.
    far = pairs.filter(pl.col("z_mismatch").abs() > critical_value(0.001 / agreement.pairs))
    if agreement.overdispersed:
        used = agreement.between_study_sd_used
        found.append(
            f"The external slopes differ from ours beyond chance: mean z^2 is {agreement.dispersion:.3g} "
            f"over {agreement.pairs:,} pairs, where 1 is expected. "
            f"The decorrelated test may not be valid. {remedy} "
            + (
                f"A between-study SD of {used:.3g} was added, which cannot mend wrong units."
                if used
                else "If the cohorts simply differ, set mismatch.between_study_sd to estimate."
            )
        )
    elif far.height:
        found.append(f"The external slope is far from ours for {_some(far)}. {remedy}")
    odd = pairs.filter(pl.col("flags").str.contains("external_units"))
    if odd.height:
        found.append(f"The external standard error does not fit the study's size for {_some(odd)}. {remedy}")
    return found


def _some(pairs: pl.DataFrame) -> str:
    exposure, outcome = pairs.select(PAIR).row(0)
    others = f" and {pairs.height - 1:,} more" if pairs.height > 1 else ""
    return f"{exposure} -> {outcome}{others}"
