"""What a scan did beyond its own complete cases, for the methods text. Each part is None if it did none."""

from dataclasses import dataclass

import polars as pl

from screenmr.report.finished_scan import Scan
from screenmr.report.outcome_gwas import gwas_files, other_ratio, proxies_used
from screenmr.report.pair_row import strata_names
from screenmr.results.colocalised import ENOUGH_VARIANTS
from screenmr.results.fits import PAIR
from screenmr.stats.diagnostics.colocalisation import PRIORS, SHARED


@dataclass(kw_only=True)
class GwasUse:
    pairs: int
    outcomes: list[str]
    files: list[str]
    including: list[str]  # the outcomes whose GWAS includes the cohort
    mixed: list[str]  # those whose odds ratios were combined with hazard ratios
    proxies: int  # variants
    proxy_r2: float | None  # the lowest
    compared: int  # pairs whose GWAS was tested against the cohort


@dataclass(kw_only=True)
class ColocUse:
    pairs: int
    from_gwas: int
    conditioned: int
    sparse: int
    priors: tuple[float, float, float] = PRIORS
    enough_variants: int = ENOUGH_VARIANTS
    shared: float = SHARED


@dataclass(kw_only=True)
class StrataUse:
    names: list[str]
    pairs: int  # with an estimate in some stratum


@dataclass(kw_only=True)
class DesignFacts:
    gwas: GwasUse | None
    coloc: ColocUse | None
    strata: StrataUse | None
    with_rest: int  # pairs, like the others
    decorrelated_with_others: int
    compared: int  # between strata or cohorts
    with_discovery: int
    with_power: int


def design_facts(scan: Scan) -> DesignFacts:
    pairs, source = scan.pairs.lazy(), pl.col("others_from")
    counts = pairs.select(
        with_rest=source.str.contains("cohort").sum(),
        decorrelated_with_others=(source.is_not_null() & (pl.col("test") == "decorrelated")).sum(),
        compared=pl.col("p_difference").count(),
        with_discovery=pl.col("same_sign").count(),
        with_power=pl.col("power").count(),
    )
    by_gwas = pairs.filter(source.str.contains("gwas")).select(*PAIR, "model", "p_gwas_mismatch")
    return DesignFacts(
        gwas=_gwas(scan, by_gwas.collect()),
        coloc=_coloc(scan),
        strata=_strata(scan),
        **counts.collect().row(0, named=True),
    )


def _gwas(scan: Scan, pairs: pl.DataFrame) -> GwasUse | None:
    known = scan.manifest.outcome_gwas
    models = {
        name: model for name, model in sorted(pairs["outcome", "model"].unique().rows()) if name in known
    }
    if not models:
        return None
    proxies, proxy_r2 = proxies_used(scan, pairs.select(PAIR))
    return GwasUse(
        pairs=pairs.height,
        outcomes=list(models),
        files=list(dict.fromkeys(file for name in models for file in gwas_files(scan, name))),
        including=[name for name in models if known[name].includes_cohort],
        mixed=[name for name, model in models.items() if other_ratio(known[name], model)],
        proxies=proxies,
        proxy_r2=proxy_r2,
        compared=pairs["p_gwas_mismatch"].count(),
    )


def _coloc(scan: Scan) -> ColocUse | None:
    if (table := scan.table("coloc.tsv")) is None:
        return None
    counts = table.select(
        pairs=pl.len(),
        from_gwas=(pl.col("source") == "gwas").sum(),
        conditioned=(pl.col("conditioned_on") != "NA").sum(),
        sparse=(pl.col("n_variants").cast(pl.Float64, strict=False) < ENOUGH_VARIANTS).sum(),
    )
    found = ColocUse(**counts.collect().row(0, named=True))
    return found if found.pairs else None


def _strata(scan: Scan) -> StrataUse | None:
    if (table := scan.table("strata.tsv")) is None:
        return None
    estimated = table.filter(status="tested").select(PAIR).unique().collect().height
    return StrataUse(names=strata_names(table), pairs=estimated) if estimated else None
