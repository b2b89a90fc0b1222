"""The jobs that read the files of instruments side by side, and the one that finds them in the genotypes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from msgspec.structs import replace

from screenmr.contracts import requests
from screenmr.contracts.instrument_files import FileGroup, Genes, GroupReading
from screenmr.contracts.settings import Config
from screenmr.contracts.variant_settings import Cis
from screenmr.io.instruments.listing import Listing
from screenmr.io.sources import GENOTYPE_KEYS, READING_KEYS, TEXT_KEYS
from screenmr.pipeline.fingerprint import Signature, step_key
from screenmr.pipeline.jobs import Size, add_job
from screenmr.pipeline.tiling import blocks
from screenmr.store import Store, content_key

# A job reads about these bytes, unless that would make too many jobs. Of small files it reads JOB_FILES, or
# a share of them all, since starting a job costs as much as reading thirty.
JOB_BYTES, MOST_JOBS = 2**27, 128
JOB_FILES, SHARES = 64, 8


class InstrumentJobs:
    def __init__(
        self,
        store: Store,
        settings: Config,
        *,
        instruments: Mapping[str, Signature],
        genotypes: Mapping[str, Signature],
    ) -> None:
        """The mappings are the states of the files that `instrument_sources` and `genotype_sources` name."""
        self.store, self.settings, self.instruments, self.genotypes = store, settings, instruments, genotypes
        self._readings: tuple[Listing, dict[str, FileGroup], dict[str, list[str]]] | None = None

    def jobs(
        self, traits: Sequence[str], samples: str, size: Size, result: Callable[[str, Any], Any]
    ) -> Iterator[str]:
        """Yield each job's output, that of `ingest_genotypes` last. `result` waits for one, and decodes it.

        Only the exposures' names enter that job's key, so a changed or an added outcome does not rerun it.
        """
        settings, genes, genes_job = self.settings, Genes(), None
        if settings.cis and (path := settings.cis.genes):
            request = requests.ReadGenes(settings=replace(settings.only(*TEXT_KEYS), cis=Cis(genes=path)))
            genes_job = add_job(self.store, request, files={path: self.instruments[path]})
            yield genes_job
            genes = result(genes_job, Genes)
        self._readings = self._readings or self._plan(Listing(settings, traits, genes, self.instruments))
        listing, groups, readings = self._readings
        yield from readings
        in_tables = []
        for job, keys in readings.items():
            if any(not one.exposure for key in keys for one in groups[key].files):
                for group in result(job, dict[str, GroupReading]).values():
                    in_tables += [
                        name for file in group.files if not file.listed.exposure for name in file.studies
                    ]
        sources: dict[str, list[str]] = {}
        for one in (one for group in groups.values() for one in group.files):
            sources.setdefault(one.source, []).append(one.path)
        finding = requests.IngestGenotypes(
            settings=settings.only(*GENOTYPE_KEYS, *TEXT_KEYS),
            samples=samples,
            genes=genes_job,
            readings=list(readings),
            groups=list(groups),
            exposures=listing.exposures(in_tables),
            files_like={paths[0]: len(paths) for paths in sources.values()},
        )
        yield add_job(self.store, finding, needs=[genes_job, *readings], files=self.genotypes, size=size)

    def _plan(self, listing: Listing) -> tuple[Listing, dict[str, FileGroup], dict[str, list[str]]]:
        """Return the groups of files by their keys, and each job's keys.

        A key holds all on which a group's reading depends, so a job takes over what an earlier one read.
        """
        settings, code = self.settings.only(*READING_KEYS, *TEXT_KEYS), step_key("read_instruments")

        def states(*groups: FileGroup) -> dict[str, Signature]:
            return {one.path: self.instruments[one.path] for group in groups for one in group.files}

        groups = {content_key([group, states(group), settings, code]): group for group in listing.groups}
        # Without the files' states, so that a changed file stays in its job.
        names = {content_key(group): key for key, group in groups.items()}
        mean = sum(one.size for one in states(*groups.values()).values()) / max(len(groups), 1)
        small = max(JOB_FILES, len(groups) / SHARES)
        together = max(min(JOB_BYTES / max(mean, 1), small), len(groups) / MOST_JOBS, 1)
        readings = {}
        for block in blocks(names, 1 << int(together).bit_length() - 1):
            own = {names[name]: groups[names[name]] for name in block}
            request = requests.ReadInstruments(settings=settings, groups=own)
            readings[add_job(self.store, request, files=states(*own.values()))] = list(own)
        return listing, groups, readings
