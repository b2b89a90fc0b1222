"""What a scan found, in counts, and the cautions that concern it as a whole."""

from collections import Counter

import polars as pl
from msgspec.structs import replace
from polars.selectors import by_name

from screenmr.contracts.columns import FLAGS
from screenmr.contracts.scan_summary import ColocCounts, Summary, Truth
from screenmr.names import examples, quoted
from screenmr.results.fits import PAIR
from screenmr.results.pair_table import Tested
from screenmr.stats.diagnostics.colocalisation import SHARED
from screenmr.stats.estimates import Status
from screenmr.stats.normal import critical_value

_NAMED = 3


def summarise(scan: Tested, *, alpha: float, truth: pl.DataFrame | None = None) -> Summary:
    pairs = scan.pairs
    naive, valid = (pl.col("q_naive") <= alpha).fill_null(False), pl.col("significant")
    counts = pairs.select(
        pairs=pl.len(),
        estimated=pl.col("beta_mr").count(),
        selected=pl.col("selected").sum(),
        tested=pl.col("q").count(),
        significant=valid.sum(),
        naive_significant=naive.sum(),
        naive_not_surviving=(naive & ~valid).sum(),
        lost_to_spread=(pl.col("lost_to") == "spread").sum(),
        lost_to_weakness=(pl.col("lost_to") == "weak_instrument").sum(),
        decorrelated=(pl.col("test") == "decorrelated").sum(),
        conditional=(pl.col("test") == "conditional").sum(),
        carved=(pl.col("test") == "carved").sum(),
        replicated=pl.when(pl.col("replicated").count() > 0).then(pl.col("replicated").sum()),
        controls=(pl.col("status") == "negative_control").sum(),
    ).row(0, named=True)
    flags: Counter[str] = Counter()
    for text, count in pairs["flags"].filter(pairs["selected"]).value_counts().rows():
        flags.update(dict.fromkeys(text.split(";"), count))
    known = None
    if truth is not None:
        null = pl.col("null")
        tested = pairs.filter(pl.col("status") == "tested").join(truth, on=PAIR)
        known = Truth(
            **tested.select(
                nulls_tested=null.sum(),
                naive_false=(null & naive).sum(),
                valid_false=(null & valid).sum(),
                causal_tested=(~null).sum(),
                valid_true=(~null & valid).sum(),
            ).row(0, named=True)
        )
    return Summary(
        **counts,
        statuses=dict(sorted(pairs["status"].value_counts().rows())),
        flags={flag: flags[flag] for flag in FLAGS if flags[flag]},
        truth=known,
        screen_threshold=scan.threshold,
        mismatch=scan.agreement,
        set_aside=scan.set_aside,
        failed_controls=scan.failed_controls,
        thinly_checked=scan.thinly_checked,
    )


def with_coloc_counts(summary: Summary, pairs: pl.DataFrame) -> Summary:
    """Count the findings that colocalisation supports, and those that it denies."""
    counts = ColocCounts(
        pairs=pairs["pp_h4"].count(),
        shared=int((pairs["pp_h4"] >= SHARED).sum()),
        distinct=_flagged(pairs, "distinct_variants").height,
    )
    return replace(
        summary,
        coloc=counts,
        flags=summary.flags | ({"distinct_variants": counts.distinct} if counts.distinct else {}),
    )


def unused_outcomes(fits: pl.DataFrame) -> dict[str, float]:
    """Return for each exposure the share of the people with outcomes that its pairs leave out."""
    alone = fits.filter(
        pl.col("status") == Status.OK, pl.coalesce(by_name("beta_all", require_all=False), None).is_null()
    )
    return dict(alone.group_by("exposure").agg(1 - pl.col("n").sum() / pl.col("n_outcome").sum()).rows())


def alerts(scan: Tested, controls: list[str]) -> list[str]:
    """Return the signs that the external table or the instruments cannot be trusted."""
    circular = (
        "The estimates in screen.pairs are this cohort's own, so the pairs were chosen in these people and "
        "their p-values are not valid. Give another cohort's pairs, or remove screen.pairs."
    )
    return (
        [circular] * scan.listed_here
        + _set_aside(scan)
        + _external(scan)
        + _confounding(scan, controls)
        + _gwas(scan)
    )


def collider_alert(exposures: list[str], column: str | None) -> list[str]:
    text = (
        f"The instrument of {examples(exposures)} predicts {column!r}. If the exposure affects that, it is a "
        "collider, and the estimates within its strata are biased. Stratify by what precedes the exposure."
    )
    return [text] * bool(exposures)


def _gwas(scan: Tested) -> list[str]:
    """Among thousands of pairs some are flagged by chance, so an alert takes more."""
    p = scan.pairs.select(*PAIR, "p_gwas_mismatch").drop_nulls()
    far = p.filter(pl.col("p_gwas_mismatch") < 0.001 / max(p.height, 1)).sort("p_gwas_mismatch")
    remedy = "Check the GWAS's effect allele, its units, and that it is of the same outcome."
    return [f"The outcome's GWAS is far from the cohort for {_some(far)}. {remedy}"] if far.height else []


def _set_aside(scan: Tested) -> list[str]:
    studies = sorted(scan.set_aside, key=lambda one: -one.pairs)
    found = [
        f"The external study {quoted(one.study)} was set aside: {one.reason}." for one in studies[:_NAMED]
    ]
    if more := studies[_NAMED:]:
        found.append(f"{len(more):,} more were set aside: external.tsv says which and why.")
    if found:
        found[-1] += (
            " Those pairs use their other studies, or else the conditional test. Check the units, covariates "
            "and population, and give all of a study's slopes."
        )
    return found


def _external(scan: Tested) -> list[str]:
    agreement, found = scan.agreement, []
    if agreement is None:
        return []
    remedy = "Check the study's units, covariates and population, and until then rely on p_conditional."
    pairs = scan.pairs.select(*PAIR, "z_mismatch", "flags")
    if scan.set_aside:
        pairs = pairs.join(scan.external.filter(fate="used"), on=PAIR, how="semi", maintain_order="left")
    # A few wrong rows hardly move the mean of a large scan.
    far = pairs.filter(pl.col("z_mismatch").abs() > critical_value(0.001 / agreement.pairs))
    if agreement.overdispersed and pairs.height:
        used = agreement.between_study_sd_used
        found.append(
            f"The external slopes differ from ours beyond chance: {agreement.dispersion:.3g} times the "
            f"variance that chance gives, over {agreement.pairs:,} pairs. "
            f"The decorrelated test may not be valid. {remedy} "
            + (
                f"A between-study SD of {used:.3g} was added, which cannot mend wrong units."
                if used
                else "If the cohorts simply differ, set mismatch.between_study_sd to estimate."
            )
        )
    elif far.height:
        found.append(f"The external slope is far from ours for {_some(far)}. {remedy}")
    if (odd := _flagged(scan.pairs, "external_units")).height:
        found.append(f"The external standard error does not fit the study's size for {_some(odd)}. {remedy}")
    return found


def _confounding(scan: Tested, controls: list[str]) -> list[str]:
    found = []
    if names := _flagged(scan.pairs, "population_structure")["exposure"].unique().sort().to_list():
        found.append(
            f"The variants of {examples(names)} show population structure that the covariates leave in. "
            "It can make any of their pairs significant, and no test removes it. Add principal components or "
            "the group to covariates."
        )
    if scan.predicted:
        some = "; ".join(
            f"{name!r} predicts {examples(own)}" for name, own in [*scan.predicted.items()][:_NAMED]
        )
        more = f"; and {len(scan.predicted) - _NAMED:,} more" * (len(scan.predicted) > _NAMED)
        found.append(
            f"The instrument of {some}{more}. If an exposure affects a covariate, adjusting for it removes "
            "that path and can bias every pair, null ones too. Take it out of covariates, unless it stands "
            "for ancestry or comes before the exposure."
        )
    tried = scan.pairs.select(*PAIR, "status").filter(pl.col("outcome").is_in(controls))
    untested = tried.filter(pl.col("status") != "negative_control")
    if failed := sorted(scan.failed_controls, key=lambda one: one.p):
        named = ", ".join(f"{one.exposure} -> {one.outcome} (p = {one.p:.2g})" for one in failed[:_NAMED])
        more = f" and {len(failed) - _NAMED:,} more" * (len(failed) > _NAMED)
        found.append(
            f"A negative control failed, allowing for the {tried.height - untested.height:,} tested: "
            f"{named}{more}. The exposure's instruments are confounded or pleiotropic: doubt its results."
        )
    if untested.height:
        found.append(f"The negative control could not be tested for {_some(untested)}: its status says why.")
    return found


def _flagged(pairs: pl.DataFrame, flag: str) -> pl.DataFrame:
    return pairs.select(*PAIR, "flags").filter(pl.col("flags").str.contains(flag, literal=True))


def _some(pairs: pl.DataFrame) -> str:
    exposure, outcome = pairs.select(PAIR).row(0)
    others = f" and {pairs.height - 1:,} more" if pairs.height > 1 else ""
    return f"{exposure} -> {outcome}{others}"
