"""An outcome's GWAS as the effect of each instrument's own allele, in the outcome's units."""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from screenmr.contracts.genotype_catalogue import Instruments, Variant
from screenmr.contracts.gwas_effects import GwasEffects, GwasFacts, OutcomeGwas, Slopes
from screenmr.contracts.settings import Config
from screenmr.contracts.tables import GWAS_COLUMNS
from screenmr.io.cohort.ids import Ids
from screenmr.io.findings import Findings
from screenmr.io.genotypes.calls import open_genotypes
from screenmr.io.genotypes.variant_index import Wanted
from screenmr.io.genotypes.windows import Windows
from screenmr.io.gwas.lookup import PROXY_REACH, Effect, Lookup, with_neighbours
from screenmr.io.gwas.scale import judge_scale
from screenmr.io.gwas.wanted_rows import read_wanted
from screenmr.io.instruments.harmonise import FREQUENCY_GAP, Row
from screenmr.io.instruments.site_rows import site_rows
from screenmr.store import Store


def gwas_effects(
    gwas: OutcomeGwas, instruments: Mapping[str, Instruments], samples: str, settings: Config, store: Store
) -> GwasEffects:
    """Read the GWAS for the variants of each exposure. The analysed `samples` give the LD."""
    findings = Findings()
    variants = {
        name: store.get(one.variants, list[Variant])
        for name, one in instruments.items()
        if name != gwas.outcome
    }
    every = [one for own in variants.values() for one in own]
    unplaced = [one.variant for one in every if not (one.chrom and one.pos)]
    wanted = Wanted.within(Windows(every, PROXY_REACH), unplaced)
    # What there is to say of the genotypes was said when the instruments were found in them.
    with open_genotypes(settings, wanted, Findings()) as (index, genotypes):
        genotypes.choose(Ids.from_labels(store.get(samples, list)))
        index = replace(index, sites=with_neighbours(index.sites, every))
        rows, file = read_wanted(gwas, index, settings, findings)
        lookup = Lookup(rows, site_rows(index), every, genotypes, settings.variants)
        effects = {name: [lookup.effect(one) for one in own] for name, own in variants.items()}

    found = list(zip(every, (effect for own in effects.values() for effect in own), strict=True))
    direct = [(one, effect.row) for one, effect in found if effect.row and effect.r2 is None]
    proxies = sum(effect.r2 is not None for _, effect in found)
    _question(gwas, direct, findings, proxies=proxies, total=len(every))
    frequencies = {row.row: one.eaf for one, row in direct}
    cohort_eaf = pl.col("row").replace_strict(frequencies, default=None, return_dtype=pl.Float64)
    known = lookup.usable.select("se", "n", eaf=pl.coalesce("eaf", cohort_eaf))
    scale, factor, n = judge_scale(gwas, file, known, findings)
    effects = {name: [_scaled(one, factor) for one in own] for name, own in effects.items()}
    fates = [
        (name, gwas.outcome, one.variant, *_fate(effect))
        for name, own in variants.items()
        for one, effect in zip(own, effects[name], strict=True)
    ]
    return GwasEffects(
        facts=GwasFacts(
            scale=scale,
            usable=bool(factor),
            includes_cohort=gwas.options.includes_cohort,
            proxies=proxies * bool(factor),
        ),
        slopes={
            name: Slopes([one.beta for one in own], [one.se for one in own]) for name, own in effects.items()
        },
        n=n,
        n_cases=gwas.options.n_cases,
        fates=store.put({name: [row[i] for row in fates] for i, name in enumerate(GWAS_COLUMNS)}),
        warnings=findings.warnings,
        notes=findings.notes,
        decisions=findings.decisions,
    )


def _scaled(effect: Effect, factor: float | None) -> Effect:
    if not factor:
        return Effect("the GWAS is on another scale")
    if effect.beta is None or effect.se is None:
        return effect
    return effect._replace(beta=effect.beta * factor, se=effect.se * factor)


def _fate(effect: Effect) -> tuple[object, ...]:
    """Return the cells of outcome_gwas.tsv from `proxy` on."""
    proxy = effect.row.name if effect.row and effect.r2 else None
    fate = "dropped" if effect.beta is None else "used"
    return proxy, effect.r2, effect.beta, effect.se, fate, effect.reason


def _question(
    gwas: OutcomeGwas, direct: list[tuple[Variant, Row]], findings: Findings, *, proxies: int, total: int
) -> None:
    if len(direct) < total:
        say = findings.warn if len(direct) + proxies < 0.75 * total else findings.note
        say(
            f"The GWAS of {gwas.outcome!r} has {len(direct):,} of the instruments' {total:,} variants, and "
            f"proxies for {proxies:,}. outcome_gwas.tsv gives each one's fate."
            + " If it is on another genome build and has no rsIDs, give it a chain."
            * (not direct)
        )
    gaps = [
        abs(row.eaf - (one.eaf if row.cohort_effect == one.effect_allele else 1 - one.eaf)) > FREQUENCY_GAP
        for one, row in direct
        if row.eaf is not None and not row.palindromic
    ]
    if sum(gaps) > len(gaps) / 4:
        findings.warn(
            f"Effect-allele frequencies of a GWAS differ from the cohort's by over {FREQUENCY_GAP}. Check "
            "its ancestry, which allele is the effect allele, and that eaf is not the minor allele's, for:",
            gwas.outcome,
        )
