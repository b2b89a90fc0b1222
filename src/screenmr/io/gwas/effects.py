"""An outcome's GWAS as the effect of each instrument's own allele, from the variant itself or from a proxy."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from screenmr.contracts.genotype_catalogue import Instruments, Variant
from screenmr.contracts.gwas_effects import GwasEffects, GwasFacts, OutcomeGwas, Slopes
from screenmr.contracts.settings import Config
from screenmr.contracts.tables import GWAS_COLUMNS
from screenmr.contracts.variant_settings import VariantRules
from screenmr.io.cohort.ids import Ids
from screenmr.io.findings import Findings
from screenmr.io.genotypes.calls import Calls, Genotypes, open_genotypes
from screenmr.io.genotypes.variant_index import Wanted
from screenmr.io.genotypes.windows import Windows
from screenmr.io.gwas.scale import judge_scale
from screenmr.io.gwas.wanted_rows import read_wanted
from screenmr.io.instruments.harmonise import (
    FREQUENCY_GAP,
    Row,
    is_on_other_strand,
    quality_problem,
    with_calls,
)
from screenmr.io.instruments.site_rows import site_rows
from screenmr.store import Store

# A proxy is the best of the nearest variants on either side, within so many bases, if it has this r2.
NEIGHBOURS, PROXY_REACH, PROXY_R2 = 100, 100_000, 0.8
_SITE = ("cohort_chrom", "cohort_pos")


class _Effect(NamedTuple):
    """Of one of the instrument's variants. Without a `beta`, `reason` says why there is none."""

    reason: str
    beta: float | None = None
    se: float | None = None
    row: Row | None = None
    r2: float | None = None  # of a proxy


def gwas_effects(
    gwas: OutcomeGwas, instruments: Mapping[str, Instruments], samples: str, settings: Config, store: Store
) -> GwasEffects:
    """Read the GWAS for the variants of each exposure. The analysed `samples` give the LD."""
    findings, rules = Findings(), settings.variants
    variants = {name: store.get(one.variants, list[Variant]) for name, one in instruments.items()}
    every = [one for own in variants.values() for one in own]
    wanted = Wanted.within(
        Windows(every, PROXY_REACH), [one.variant for one in every if not (one.chrom and one.pos)]
    )
    # What there is to say of the genotypes was said when the instruments were found in them.
    with open_genotypes(settings, wanted, Findings()) as (index, genotypes):
        genotypes.choose(Ids.from_labels(store.get(samples, list)))
        index = replace(index, sites=_nearest(index.sites, every))
        rows, file = read_wanted(gwas, index, settings, findings)
        at_site, sites, effects = _by_site(rows, every), site_rows(index), {}
        for name, own in variants.items():
            effects[name] = [_own_effect(one, at_site, rules) for one in own]
            for j in (j for j, effect in enumerate(effects[name]) if effect.beta is None):
                effects[name][j] = _proxy_effect(own[j], sites, rows, genotypes, rules) or effects[name][j]

    found = [(name, *both) for name in variants for both in zip(variants[name], effects[name], strict=True)]
    direct = [(one, effect.row) for _, one, effect in found if effect.row and effect.r2 is None]
    _question(gwas, len(found), direct, sum(effect.beta is None for *_, effect in found), findings)
    frequencies = {row.row: one.eaf for one, row in direct}
    cohort_eaf = pl.col("row").replace_strict(frequencies, default=None, return_dtype=pl.Float64)
    known = rows.filter(pl.col("reason").is_null()).select("se", "n", eaf=pl.coalesce("eaf", cohort_eaf))
    scale, factor, n = judge_scale(gwas, file, known, findings)

    def scaled(value: float | None) -> float | None:
        return None if value is None or factor is None else value * factor

    fates = [
        (
            *(
                name,
                gwas.outcome,
                one.variant,
                effect.row.name if effect.row and effect.r2 else None,
                effect.r2,
            ),
            *(scaled(effect.beta), scaled(effect.se), "dropped" if scaled(effect.beta) is None else "used"),
            effect.reason if factor else "the GWAS is on another scale",
        )
        for name, one, effect in found
    ]
    proxies = sum(effect.r2 is not None for *_, effect in found)
    return GwasEffects(
        facts=GwasFacts(
            scale=scale, usable=bool(factor), includes_cohort=gwas.options.includes_cohort, proxies=proxies
        ),
        slopes={
            name: Slopes([scaled(one.beta) for one in own], [scaled(one.se) for one in own])
            for name, own in effects.items()
        },
        n=n,
        n_cases=gwas.options.n_cases,
        fates=store.put({name: [row[i] for row in fates] for i, name in enumerate(GWAS_COLUMNS)}),
        warnings=findings.warnings,
        notes=findings.notes,
        decisions=findings.decisions,
    )


def oriented(rows: pl.DataFrame, genotypes: Genotypes, rules: VariantRules) -> Iterator[tuple[Row, Calls]]:
    """Yield the matched rows whose variants pass the rules, each with the counts of its effect allele."""
    for row, calls in with_calls(rows, genotypes, "Variants read"):
        if not quality_problem(row, calls, rules):
            yield row, calls.other_allele() if is_on_other_strand(row, calls, rules) else calls


def _nearest(sites: pl.DataFrame, variants: list[Variant]) -> pl.DataFrame:
    """Keep the sites of the variants, their NEIGHBOURS on either side, and those that were found by name."""
    sites, places = sites.sort("chrom", "pos"), _places(variants)
    own = sites.select(pl.struct("chrom", "pos").is_in(places).fill_null(False)).to_series().to_numpy()
    before = np.concatenate([[0], own.cumsum()])
    ends = (np.clip(np.arange(len(own)) + step, 0, len(own)) for step in (NEIGHBOURS + 1, -NEIGHBOURS))
    near = np.subtract(*(before[end] for end in ends)) > 0
    return sites.filter(pl.Series(near) | pl.col("chrom").is_null() | pl.col("pos").is_null())


def _places(variants: list[Variant]) -> pl.Series:
    places = pl.DataFrame(
        [(one.chrom, one.pos) for one in variants], {"chrom": pl.String, "pos": pl.Int64}, orient="row"
    )
    return places.to_struct().implode()


def _by_site(rows: pl.DataFrame, variants: list[Variant]) -> dict[object, list[tuple[Row, str | None]]]:
    """Return the rows at the variants' places, or of their names if they have none, with why each is dropped."""
    place, found = pl.struct(chrom=_SITE[0], pos=_SITE[1]), defaultdict[object, list](list)
    unplaced = pl.any_horizontal(pl.col(_SITE).is_null()) & pl.col("index").is_not_null()
    for *cells, reason in (
        rows.filter(place.is_in(_places(variants)) | unplaced).select(*Row._fields, "reason").iter_rows()
    ):
        row = Row(*cells)
        found[(row.cohort_chrom, row.cohort_pos) if row.cohort_chrom and row.cohort_pos else row.name].append(
            (row, reason)
        )
    return found


def _own_effect(
    variant: Variant, at_site: Mapping[object, list[tuple[Row, str | None]]], rules: VariantRules
) -> _Effect:
    why = "not in the GWAS"
    for row, reason in at_site.get(
        (variant.chrom, variant.pos) if variant.chrom and variant.pos else variant.variant, []
    ):
        if {row.cohort_effect, row.cohort_other} != {variant.effect_allele, variant.other_allele}:
            continue
        same = row.cohort_effect == variant.effect_allele
        # The variant has passed the rules already. Only its frequency is needed, to tell the strand.
        calls = Calls(np.empty(0), np.empty(0), 2 * (variant.eaf if same else 1 - variant.eaf), False, 1)
        if problem := reason or quality_problem(row, calls, rules):
            why = problem
        else:
            assert row.beta is not None
            flipped = is_on_other_strand(row, calls, rules)
            how = "the variant itself" + "; palindromic, strand flipped by frequency" * flipped
            return _Effect(how, row.beta if same != flipped else -row.beta, row.se, row)
    return _Effect(why)


def _proxy_effect(
    variant: Variant, sites: pl.DataFrame, rows: pl.DataFrame, genotypes: Genotypes, rules: VariantRules
) -> _Effect | None:
    """A proxy's slope is the variant's times the variant's slope on the proxy, which is here undone."""
    if not (variant.chrom and variant.pos):
        return None
    distance, same_chrom = (pl.col("cohort_pos") - variant.pos).abs(), pl.col("cohort_chrom") == variant.chrom
    near = rows.filter(pl.col("reason").is_null(), same_chrom, distance <= PROXY_REACH)
    alleles = pl.col("cohort_effect", "cohort_other").is_in([variant.effect_allele, variant.other_allele])
    site = sites.filter(same_chrom, distance == 0, pl.all_horizontal(alleles)).head(near.height)
    if site.is_empty():
        return None
    ((own, counts),) = with_calls(site.head(1), genotypes, "Variants read")
    g, best = (
        (counts.imputed() - counts.mean) * (1 if own.cohort_effect == variant.effect_allele else -1),
        None,
    )
    for row, calls in oriented(near.sort(distance, "row").head(2 * NEIGHBOURS), genotypes, rules):
        assert row.beta is not None and row.se is not None
        other = calls.imputed() - calls.mean
        slope = float(g @ other / (other @ other))
        r2 = slope * float(g @ other / (g @ g))
        if r2 >= PROXY_R2 and (best is None or r2 > (best.r2 or 0) + 1e-9):
            best = _Effect("a proxy, from the cohort's LD", row.beta / slope, row.se / abs(slope), row, r2)
    return best


def _question(
    gwas: OutcomeGwas, total: int, direct: list[tuple[Variant, Row]], lacking: int, findings: Findings
) -> None:
    if len(direct) < total:
        say = findings.warn if lacking > total / 4 else findings.note
        say(
            f"The GWAS of {gwas.outcome!r} has {len(direct):,} of the instruments' {total:,} variants, and proxies "
            f"for {total - len(direct) - lacking:,}. outcome_gwas.tsv gives each one's fate."
            + " If it is on another genome build and has no rsIDs, give it a chain."
            * (not direct)
        )
    gaps = [
        abs(row.eaf - (one.eaf if row.cohort_effect == one.effect_allele else 1 - one.eaf)) > FREQUENCY_GAP
        for one, row in direct
        if row.eaf is not None and not row.palindromic
    ]
    if sum(gaps) > max(len(gaps) / 4, 1):
        findings.warn(
            f"Many effect-allele frequencies of a GWAS differ from the cohort's by over {FREQUENCY_GAP}. Check its "
            "ancestry, and which allele is the effect allele, for:",
            gwas.outcome,
        )
