"""Colocalise some exposures' significant pairs: from the cohort's genotypes, or with one outcome's GWAS."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from screenmr.contracts.coloc_results import ColocPair
from screenmr.contracts.genotype_catalogue import Variant
from screenmr.contracts.requests import Colocalise
from screenmr.contracts.variant_settings import VariantRules
from screenmr.files import write_json
from screenmr.io.cohort.ids import Ids
from screenmr.io.findings import Findings
from screenmr.io.genotypes.calls import Calls, Genotypes, open_genotypes
from screenmr.io.genotypes.variant_index import Wanted
from screenmr.io.genotypes.windows import Windows
from screenmr.io.gwas.lookup import oriented
from screenmr.io.gwas.wanted_rows import read_wanted
from screenmr.io.instruments.harmonise import as_variant
from screenmr.io.instruments.site_rows import site_rows
from screenmr.store import Store
from screenmr.tiles.allocator import keep_freed_memory
from screenmr.tiles.fit import read_nulls
from screenmr.tiles.inputs import load_sample
from screenmr.tiles.regions import RegionCalls, colocalise_exposure

# A region's calls are held up to so many bytes. A larger one is read again for each pass.
HELD_BYTES = 1_000_000_000


def run(request: Colocalise, store: Store, out: Path) -> None:
    keep_freed_memory()
    settings, gwas, found = request.settings, request.gwas, list[ColocPair]()
    assert settings.coloc
    reach, sample = round(1000 * settings.coloc.kb), load_sample(store, request.adjustment)
    variants = [store.get(exposure.instruments.variants, list[Variant]) for exposure, _ in request.pairs]
    windows = Windows((one for own in variants for one in own), reach)
    nulls = read_nulls(store, request.nulls)
    # What there is to say of these files was said when they were first read.
    with open_genotypes(settings, Wanted.within(windows), Findings()) as (index, genotypes):
        genotypes.choose(Ids.from_labels(store.get(request.samples, list)))
        if gwas:
            rows = read_wanted(gwas, index, settings, Findings())[0].filter(pl.col("reason").is_null())
            standardised = gwas.options.scale == "standardised"
            rows = rows.with_columns(pl.col("beta", "se") * (gwas.sd if standardised else 1))
        else:
            rows = site_rows(index)
        rows = rows.sort("cohort_chrom", "cohort_pos", "fileset", "index", "allele")
        places = rows.select(chrom="cohort_chrom", pos="cohort_pos")
        for (exposure, outcomes), own in zip(request.pairs, variants, strict=True):
            region = _region(rows.filter(Windows(own, reach).contain(places)), genotypes, settings.variants)
            found += colocalise_exposure(
                store, sample, exposure, outcomes, region, nulls=nulls, from_gwas=bool(gwas)
            )
    write_json(out, found)


def _region(rows: pl.DataFrame, genotypes: Genotypes, rules: VariantRules) -> RegionCalls:
    variants, usable, held, size = [], [], list[Calls](), 0
    for row, calls in oriented(rows, genotypes, rules):
        usable.append(row.row)
        variants.append(as_variant(row, calls))
        if (size := size + calls.values.nbytes + calls.missing.nbytes) <= HELD_BYTES:
            held.append(calls)

    def dosages() -> Iterator[np.ndarray]:
        yield from (calls.imputed() - calls.mean for calls in held)
        again = rows.filter(pl.col("row").is_in(usable[len(held) :]))
        yield from (calls.imputed() - calls.mean for _, calls in oriented(again, genotypes, rules))

    return RegionCalls(variants, dosages)
