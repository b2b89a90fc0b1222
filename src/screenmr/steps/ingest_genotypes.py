"""Find each exposure's instruments in the genotypes, and store their effect-allele counts and score."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import msgspec
import polars as pl

from screenmr.contracts.genotype_catalogue import GenotypeCatalogue
from screenmr.contracts.instrument_files import Genes, GroupReading
from screenmr.contracts.requests import IngestGenotypes
from screenmr.contracts.settings import Config
from screenmr.contracts.variant_settings import GenotypeFiles
from screenmr.files import write_json
from screenmr.io.cohort.ids import Ids
from screenmr.io.findings import Findings, start_checksums
from screenmr.io.genotypes.calls import open_genotypes
from screenmr.io.genotypes.locate import Fileset, calls_pattern, find_filesets
from screenmr.io.instruments.cis import cis_exposures, restrict_unplaced_to_cis
from screenmr.io.instruments.clumping import clump, r2_limit
from screenmr.io.instruments.extraction import extract
from screenmr.io.instruments.fates import fate_table, summarise, variant_name
from screenmr.io.instruments.gathering import InstrumentRows, gather, read_instruments
from screenmr.io.instruments.harmonise import drop_unusable, with_reasons
from screenmr.io.instruments.matching import match_instruments, wanted_variants
from screenmr.io.instruments.placement import restrict_unplaced
from screenmr.io.instruments.published_strength import published_strength
from screenmr.store import Store


def run(request: IngestGenotypes, store: Store, out: Path) -> None:
    settings, ingest = request.settings, GenotypeIngest(request.settings, store)
    found: dict[str, GroupReading] = {}
    for job in request.readings:
        found |= store.result(job, dict[str, GroupReading])
    groups = [found[key] for key in request.groups]
    genes = store.result(request.genes, Genes) if request.genes else Genes()
    filesets = find_filesets(settings.genotypes)
    unhashed = [fileset.calls for fileset in filesets if fileset.large]
    files = [("genotypes", path) for fileset in filesets for path in fileset.paths if path not in unhashed]
    chains = [file.listed.options.chain for group in groups for file in group.files]
    checksums = start_checksums(files + [("instruments", path) for path in chains if path])
    frames = (pl.read_parquet(store.array(file.rows).tobytes()) for group in groups for file in group.files)
    catalogue = ingest.catalogue(
        request.samples, gather(groups, frames, request.exposures, settings, ingest.findings)
    )
    catalogue.inputs += checksums() + [one for group in groups for one in group.inputs] + genes.inputs
    catalogue.warnings += genes.warnings
    catalogue.notes += genes.notes
    write_json(out, catalogue)


class GenotypeIngest:
    def __init__(self, settings: Config, store: Store) -> None:
        self.settings, self.store, self.findings = settings, store, Findings()

    def read(self, traits: Sequence[str]) -> InstrumentRows:
        """Read the files of instruments here, and not in jobs of their own."""
        return read_instruments(self.settings, self.findings, traits, self.store.scratch)

    def catalogue(self, samples: str | None, instruments: InstrumentRows) -> GenotypeCatalogue:
        """Ingest for the samples stored under that name. With None, only look for problems."""
        settings, findings = self.settings, self.findings
        rows, choice, sources = instruments
        with open_genotypes(settings, wanted_variants(rows), findings) as (index, genotypes):
            self._describe(genotypes.filesets, index.counts)
            findings.stop_if_problems()
            if samples is None:
                return GenotypeCatalogue(exposures={}, fates="")
            genotypes.choose(Ids.from_labels(self.store.get(samples, list)))
            rows = restrict_unplaced(match_instruments(rows, index, findings), sources, findings)
            rows = restrict_unplaced_to_cis(rows, sources, choice, findings)
            rows = drop_unusable(rows, palindromic=settings.variants.palindromic).with_columns(
                name=variant_name()
            )
            rows = with_reasons(rows, clump(rows, genotypes, settings.clump, settings.variants, findings))
            whole = rows.filter("clump")["exposure"].unique().sort()
            clumped = dict.fromkeys(whole, r2_limit(settings.clump, genotypes.n))
            exposures, rows = extract(rows, choice.names, genotypes, settings.variants, self.store)
        summarise(rows, choice, findings)
        # A column at a time, so that the fates of a million variants are never all Python objects at once.
        fates = {
            column.name: msgspec.Raw(msgspec.json.encode(column.to_list())) for column in fate_table(rows)
        }
        return GenotypeCatalogue(
            exposures=exposures,
            fates=self.store.put(fates),
            clumped=clumped,
            published=published_strength(rows),
            cis=cis_exposures(rows, sources, choice),
            inputs=genotypes.large_files(),
            warnings=findings.warnings,
            notes=findings.notes,
            decisions=findings.decisions,
        )

    def _describe(self, filesets: list[Fileset], counts: list[int]) -> None:
        kinds = Counter(f".{fileset.kind}" + " with an index" * fileset.indexed for fileset in filesets)
        listed = ", ".join(f"{count} {kind}" for kind, count in kinds.items())
        self.findings.decide("Genotypes", f"{sum(counts):,} variants in {listed}")
        given = self.settings.genotypes
        pattern = calls_pattern(given) if isinstance(given, GenotypeFiles) else given
        if isinstance(pattern, str) and "{chrom}" in pattern:
            ends = (fileset.calls[pattern.index("{chrom}") :] for fileset in filesets)
            numbers = {int(found[1]) for end in ends if (found := re.match(r"(?:chr)?(\d+)", end))}
            for gap in set(range(min(numbers, default=0), min(max(numbers, default=0), 22))) - numbers:
                self.findings.warn(f"{pattern} has no fileset for the chromosomes:", str(gap))
