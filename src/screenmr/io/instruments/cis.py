"""Keep the variants that lie near the exposure's own gene."""

from collections.abc import Sequence

import polars as pl

from screenmr.contracts.instrument_files import ExposureChoice, Listed, Region
from screenmr.contracts.settings import Config
from screenmr.io.findings import Findings
from screenmr.io.instruments.placement import in_windows

TRANS = "trans, by the file's own column"
UNMARKED = "marked as neither cis nor trans"
DISTANT = "outside the cis window"
NO_GENE = "no gene of the exposure's name in cis.genes"


def restrict_to_cis(
    rows: pl.DataFrame,
    sources: Sequence[Listed],
    choice: ExposureChoice,
    settings: Config,
    findings: Findings,
) -> pl.DataFrame:
    """Judge the rows by their files' own marks and positions, before those are lifted to another build."""
    if settings.cis is None:
        return rows
    applies, marked = _applies(sources), pl.col("marked_cis")
    if settings.cis.genes:
        rows = rows.with_columns(inside=_inside(rows, choice.windows, findings))
        has_gene = pl.col("exposure").is_in(list(choice.windows))
        reason: pl.Expr = (
            pl.when(~marked)
            .then(pl.lit(TRANS))
            .when(~has_gene & marked.is_null())
            .then(pl.lit(NO_GENE))
            .when(has_gene & pl.col("placed") & ~pl.col("inside"))
            .then(pl.lit(DISTANT))
        )
        judged = (
            rows.filter(applies, marked, has_gene, "placed").group_by("file").agg(pl.col("inside").mean())
        )
        for path in judged.filter(pl.col("inside") < 0.5)["file"]:
            findings.warn(
                "Most variants that are marked as cis lie outside the windows. Check that cis.genes is on "
                "the genome build of the positions, and cis.kb, for:",
                path,
            )
    else:
        reason = pl.when(~marked).then(pl.lit(TRANS)).when(marked.is_null()).then(pl.lit(UNMARKED))
    return rows.with_columns(reason=pl.coalesce("reason", pl.when(applies).then(reason))).drop(
        "inside", strict=False
    )


def _inside(rows: pl.DataFrame, windows: dict[str, list[Region]], findings: Findings) -> pl.Series:
    """Where the IDs hold positions on a second build, as UKB-PPP's do, take that of the genes.

    It is the build on which more exposures have a variant in their windows, or else far more variants.
    """
    by_id = in_windows(rows.with_columns(pos=pl.coalesce("id_pos", "pos")), windows)
    found = rows.select("file", "exposure", "reason", stated=in_windows(rows, windows), by_id=by_id)
    stated, in_id = (pl.col("exposure").filter(key) for key in ("stated", "by_id"))
    better = (in_id.n_unique() > stated.n_unique()) | (
        (in_id.n_unique() == stated.n_unique()) & (in_id.len() > 2 * stated.len())
    )
    paths = (
        found.filter(pl.col("reason").is_null()).group_by("file").agg(better=better).filter("better")["file"]
    )
    for path in paths:
        findings.note("cis.genes fits the positions inside the IDs, and was compared with those, in:", path)
    return by_id.zip_with(found["file"].is_in(paths.implode()), found["stated"])


def restrict_unplaced_to_cis(
    rows: pl.DataFrame, sources: Sequence[Listed], choice: ExposureChoice, findings: Findings
) -> pl.DataFrame:
    """Judge the matched rows whose files gave no position by where the cohort has them."""
    has_gene = pl.col("exposure").is_in(list(choice.windows))
    unplaced = pl.col("reason").is_null() & _applies(sources) & has_gene & ~pl.col("placed")
    paths = rows.filter(unplaced)["file"].unique()
    for path in paths:
        findings.note("Rows without a position were compared with cis.genes on the cohort's build, in:", path)
    if paths.is_empty():
        return rows
    inside = in_windows(rows.select("exposure", chrom="cohort_chrom", pos="cohort_pos"), choice.windows)
    return rows.with_columns(reason=pl.when(unplaced & ~inside).then(pl.lit(DISTANT)).otherwise("reason"))


def cis_exposures(
    rows: pl.DataFrame, sources: Sequence[Listed], choice: ExposureChoice
) -> dict[str, list[Region]]:
    """Return the windows of each exposure whose used variants are all cis, by window, mark or region."""
    regions = {number: one.region for number, one in enumerate(sources) if one.region}
    is_cis = _applies(sources) | pl.col("marked_cis").fill_null(False) | pl.col("source").is_in(list(regions))
    used = rows.filter(pl.col("reason").is_null()).group_by("exposure")
    found = used.agg(pl.col("source").unique().sort(), cis=is_cis.all()).filter("cis").sort("exposure")
    return {
        name: list(dict.fromkeys(regions[one] for one in own if one in regions))
        or choice.windows.get(name, [])
        for name, own, _ in found.iter_rows()
    }


def _applies(sources: Sequence[Listed]) -> pl.Expr:
    return pl.col("source").is_in([number for number, one in enumerate(sources) if one.cis])
