"""What became of each instrument: the table instruments.tsv, and what is said of each exposure."""

from collections import Counter, defaultdict

import polars as pl

from screenmr.contracts.instrument_files import ExposureChoice
from screenmr.io.findings import Findings
from screenmr.io.instruments.cis import DISTANT, NO_GENE, TRANS
from screenmr.io.instruments.gathering import OTHER_ASSAY
from screenmr.io.instruments.harmonise import FREQUENCY_GAP, LESS_SIGNIFICANT
from screenmr.io.instruments.placement import OUTSIDE
from screenmr.io.instruments.repeats import MOST_APART, tell_once

POOR_INFO = 0.3
BY_DESIGN = ("p above clump.p", "no p-value", OUTSIDE, DISTANT, TRANS, NO_GENE, OTHER_ASSAY)
NONE_LISTED = "none is listed that has p at most clump.p, and lies in the region or cis window if one is set"


def variant_name() -> pl.Expr:
    """The cohort's ID for a variant, where it has one of its own."""
    cohort_id = pl.col("cohort_id")
    place = pl.format("{}:{}", "cohort_chrom", "cohort_pos")
    name = pl.coalesce(pl.when(cohort_id != ".").then(cohort_id), "variant", place)
    # The live rows of an exposure are of different variants.
    shared = (
        pl.col("reason").is_null()
        & pl.struct("exposure", name.alias("name"), pl.col("reason").is_null()).is_duplicated()
    )
    return pl.when(shared).then(pl.format("{}:{}:{}", name, "cohort_other", "cohort_effect")).otherwise(name)


def fate_table(rows: pl.DataFrame) -> pl.DataFrame:
    strand = (
        pl.when("by_frequency")
        .then(pl.lit("; palindromic, strand flipped by frequency"))
        .when("palindromic")
        .then(pl.lit("; palindromic, same strand"))
        .when("flipped")
        .then(pl.lit("; strand flipped"))
        .otherwise(pl.lit(""))
    )
    how = pl.lit("matched by ") + pl.col("matched_by").replace("id", "ID") + strand
    return rows.select(
        "exposure",
        pl.coalesce("variant", pl.format("{}:{}", "chrom", "pos")),
        pl.coalesce("chrom", "cohort_chrom"),
        pl.coalesce("pos", "cohort_pos"),
        *("effect_allele", "other_allele", "beta", "se", "eaf"),
        pl.when(pl.col("neg_log10_p").is_finite()).then(pl.col("neg_log10_p") + 0.0),
        cohort_variant="cohort_id",
        cohort_eaf="cohort_eaf",
        fate=pl.when(pl.col("reason").is_null()).then(pl.lit("used")).otherwise(pl.lit("dropped")),
        reason=pl.coalesce("reason", how),
    ).sort("exposure", maintain_order=True)


def _tell_losses(rows: pl.DataFrame, choice: ExposureChoice, findings: Findings) -> None:
    reason = pl.col("reason")
    lost: dict[str, Counter[str]] = defaultdict(Counter)
    unplanned = rows.filter(~reason.is_in(BY_DESIGN) & ~reason.str.starts_with("clumped with"))
    for name, why, count in unplanned.group_by("exposure", "reason", maintain_order=True).len().iter_rows():
        lost[name][why] = count
    counts = Counter(dict(rows.filter(reason.is_null())["exposure"].value_counts().iter_rows()))
    no_gene = {*choice.no_gene, *rows.filter(reason == NO_GENE)["exposure"]}
    for name in no_gene:
        findings.warn(
            f"cis.genes has no gene for {len(no_gene):,} of the exposures, so none of their variants is cis. "
            "Add their genes, or for a trait that has none set instruments.NAME.cis to false:",
            name,
        )
    without, serious, slight = {}, list[tuple[str, str]](), list[tuple[str, str]]()
    for name in choice.names:
        why = "; ".join(f"{count:,} {text}" for text, count in lost[name].most_common())
        if not counts[name]:
            without[name] = why or ("it has no gene" if name in no_gene else NONE_LISTED)
        elif why:
            worrying = lost[name].total() > counts[name] / 4 or "weight" in why or "indel" in why
            (serious if worrying else slight).append(
                (name, f"{name!r} uses {counts[name]:,} variants. Dropped: {why}.")
            )
    for name, why in without.items():
        if len(without) <= MOST_APART:
            findings.warn(f"{name!r} has no usable instrument ({why}).")
        else:
            findings.warn(
                f"{len(without):,} of the {len(choice.names):,} exposures have no usable instrument, and are "
                "screened but not tested. instruments.tsv gives each variant's fate:",
                name,
            )
    tell_once(findings.warn, serious)
    tell_once(findings.note, slight)


def summarise(rows: pl.DataFrame, choice: ExposureChoice, findings: Findings) -> None:
    columns = ("exposure", "reason", "eaf", "cohort_eaf", "info", "mirrored")
    used = rows.select(columns).filter(pl.col("reason").is_null())
    _tell_losses(rows.select("exposure", "reason"), choice, findings)
    for path in rows.filter(pl.col("reason") == LESS_SIGNIFICANT)["file"].unique():
        findings.warn(
            "Some variants have several rows with different effects, and the most significant was used. If a "
            "column tells analyses apart, choose one with instruments.NAME.rows, for:",
            path,
        )
    gaps = (pl.col("eaf") - pl.col("cohort_eaf")).abs()
    doubts = {
        f"Many effect-allele frequencies differ from the cohort's by over {FREQUENCY_GAP}. Check the "
        "ancestry, which allele is the effect allele, and that eaf is not the minor allele's, for:": (
            (gaps > FREQUENCY_GAP).sum() > pl.max_horizontal(gaps.count() / 4, 1)
        ),
        f"Some variants are poorly imputed, with a quality below {POOR_INFO}. To leave them out, set "
        "variants.min_info, for:": (pl.col("info") < POOR_INFO).any(),
        "An indel's reference allele is the cohort's other one, and it was used since its ID matches. Give "
        "its frequency as eaf, to rule out that one is an insertion and the other a deletion, for:": (
            (pl.col("mirrored") & pl.col("eaf").is_null()).any()
        ),
    }
    for text, applies in doubts.items():
        for name in used.group_by("exposure").agg(applies=applies).filter("applies")["exposure"]:
            findings.warn(text, name)
