"""The jobs of one scan, from its config to its published results."""

from collections.abc import Callable, Generator, Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from msgspec.structs import replace

from screenmr.contracts import requests
from screenmr.contracts.coloc_results import ColocPlan
from screenmr.contracts.fitting import Plan
from screenmr.contracts.manifest import Manifest
from screenmr.contracts.phenotype_catalogue import PhenotypeCatalogue
from screenmr.contracts.settings import Config
from screenmr.io import sources
from screenmr.pipeline import choice, results_folder
from screenmr.pipeline.fingerprint import Signature, file_signatures, step_key
from screenmr.pipeline.instrument_jobs import InstrumentJobs
from screenmr.pipeline.jobs import FITTING, SUFFIXES, Size, add_job
from screenmr.store import Store, content_key

T = TypeVar("T")
# Returns once a checkpoint's output exists; until then Snakemake interrupts the caller and runs it.
Await = Callable[[str], object]
_PLAN_KEYS = (*choice.KEYS, "min_n", "min_cases", "block_size", "outcome_samples", "strata")
_TEST_KEYS = (
    "preset",
    "screen",
    "test",
    "mismatch",
    "truth",
    "outcome_samples",
    "outcome_gwas",
    "min_n",
    "strata",
)
_ANALYSIS = [
    rule for rule in list(SUFFIXES)[: list(SUFFIXES).index("record_scan")] if not rule.startswith("plan_")
]


class _Input(NamedTuple):
    settings: Config
    files: dict[str, Signature]


class ScanJobs:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.store = Store(config.work_folder)
        self.output = Path(config.output)
        self.catalogues: list[str] = []  # the outputs of the reading steps, once they are known
        self._results: dict[str, Any] = {}

    @cached_property
    def inputs(self) -> dict[str, _Input]:
        """The settings and the state of the files that each reading step depends on, fixed at first use."""
        config = self.config
        found = {
            "ingest_phenotypes": sources.phenotype_sources(config),
            "read_instruments": sources.instrument_sources(config),
            "ingest_genotypes": sources.genotype_sources(config),
            "read_outcome_gwas": sources.gwas_sources(config),
            "plan_blocks": sources.listed_sources(config),
            "join_external": sources.external_sources(config),
            "test_pairs": sources.Source(config.only(*_TEST_KEYS), [config.truth] if config.truth else []),
        }
        if config.diagnoses or config.survival:
            found["ingest_diagnoses"] = sources.diagnosis_sources(config)
        return {rule: _Input(settings, file_signatures(files)) for rule, (settings, files) in found.items()}

    @cached_property
    def files(self) -> dict[str, Signature]:
        return {path: signature for one in self.inputs.values() for path, signature in one.files.items()}

    @cached_property
    def published(self) -> Manifest | None:
        """The manifest that was in place when this run began."""
        return results_folder.read_manifest(self.output)

    @cached_property
    def _instruments(self) -> InstrumentJobs:
        (settings, instruments), (_, genotypes) = (
            self.inputs["read_instruments"],
            self.inputs["ingest_genotypes"],
        )
        return InstrumentJobs(self.store, settings, instruments=instruments, genotypes=genotypes)

    def _file_names(self, rule: str) -> str:
        """Under a pattern, a new file may make another trait an exposure, which this rule must then read."""
        named = self.inputs[rule].settings.instruments
        return content_key(list(self.inputs["read_instruments"].files)) if named else ""

    def jobs(self, wait: Await) -> Iterator[str]:
        """Yield each job's output in turn. Each checkpoint on the way fixes the jobs that follow it."""
        store, config = self.store, self.config
        settings, files = self.inputs["ingest_phenotypes"]
        reading = requests.IngestPhenotypes(
            settings=settings, file_names=self._file_names("ingest_phenotypes")
        )
        phenotypes = add_job(store, reading, files=files)
        yield phenotypes
        people = self._result(wait, phenotypes, PhenotypeCatalogue)
        # The next jobs are keyed by the samples, and not by the traits, so a changed trait reruns none.
        size, samples = Size(samples=people.cohort.n), people.cohort.samples
        for genotypes in self._instruments.jobs(
            list(people.traits), samples, size, partial(self._result, wait)
        ):
            yield genotypes
        diagnoses = self._read_diagnoses(people, size)
        self.catalogues = [job for job in (phenotypes, genotypes, diagnoses) if job]
        yield from self.catalogues[2:]
        keys, files = [*_PLAN_KEYS], self.inputs["plan_blocks"].files
        if config.screen.pairs:
            keys += ["screen.pairs", *sources.TEXT_KEYS]
        if config.outcome_gwas:
            keys, files = [*keys, "outcome_gwas", *sources.CALL_KEYS], files | self._call_files
        planning = requests.PlanBlocks(
            settings=config.only(*keys), phenotypes=phenotypes, genotypes=genotypes, diagnoses=diagnoses
        )
        planned = add_job(store, planning, needs=self.catalogues, files=files, plans=FITTING)
        yield planned
        plan = self._result(wait, planned, Plan)
        yield from plan.jobs

        tiles = [tile.path for tile in (*plan.screens, *plan.external_screens, *plan.estimates)]
        size = Size(pairs=plan.pairs, fates=plan.fate_bytes)
        settings, files = self.inputs["join_external"]
        joining = requests.JoinExternal(settings=settings, plan=planned)
        joined = add_job(store, joining, needs=[planned, *tiles], files=files, size=size)
        settings, files = self.inputs["test_pairs"]
        testing = requests.TestPairs(settings=settings, joined=joined, plan=planned)
        needs = [joined, *plan.checks, *plan.strata_checks, *(job for _, job in plan.gwas.values())]
        needs += [tile.path for own in plan.strata.values() for tile in own]
        tables = add_job(
            store, testing, needs=needs, files=files, size=replace(size, strata=len(plan.strata))
        )
        yield from (joined, tables)
        if config.coloc:
            tables, size = yield from self._colocalise(wait, tables, planned, size)
        scan, report = self._record(tables, planned, size), None
        yield scan

        if config.report.enabled:
            paging = requests.PlanReport(report=config.report, tables=tables, plan=planned)
            paged = add_job(store, paging, needs=[tables], size=size, plans=["assess_sensitivity"])
            yield paged
            pages = self._result(wait, paged, requests.ReportPlan)
            writing = requests.WriteReport(scan=scan, sensitivity=pages.jobs)
            held = [
                one.instruments.n_variants for one in plan.exposures.values() if one.instruments.genotypes
            ]
            size = replace(size, pages=pages.pages, variants=max(held, default=0))
            report = add_job(store, writing, needs=[scan, paged, *pages.jobs], size=size)
            yield from (*pages.jobs, report)
        else:
            # Leaving out the report is no reason to take down one that shows this very scan.
            for job, receipt in results_folder.receipts(store):
                if receipt.scan == scan:
                    yield job
                    return
        publishing = requests.PublishResults(
            output=config.output, scan=scan, report=report, history=config.history
        )
        yield add_job(store, publishing, needs=[scan, report], files=self.files)

    def _result(self, wait: Await, job: str, kind: type[T]) -> T:
        wait(job)
        if job not in self._results:
            self._results[job] = self.store.result(job, kind)
        return self._results[job]

    def _read_diagnoses(self, people: PhenotypeCatalogue, size: Size) -> str | None:
        if "ingest_diagnoses" not in self.inputs:
            return None
        settings, files = self.inputs["ingest_diagnoses"]
        samples, others = people.cohort.samples, people.external.samples if people.external else None
        diseases = requests.IngestDiagnoses(
            settings=settings,
            samples=samples,
            external_samples=others,
            file_names=self._file_names("ingest_diagnoses"),
        )
        return add_job(self.store, diseases, files=files, size=size)

    @property
    def _call_files(self) -> dict[str, Signature]:
        """The states of the genotypes and of the outcomes' GWAS, for the checkpoints whose jobs read them."""
        return self.inputs["ingest_genotypes"].files | self.inputs["read_outcome_gwas"].files

    def _colocalise(
        self, wait: Await, tables: str, plan: str, size: Size
    ) -> Generator[str, None, tuple[str, Size]]:
        """Yield the jobs, and return the last, which holds the finished tables, with their size."""
        planning = requests.PlanColoc(
            settings=self.config.only("coloc", *sources.CALL_KEYS), tables=tables, plan=plan
        )
        planned = add_job(
            self.store, planning, needs=[tables], files=self._call_files, size=size, plans=["colocalise"]
        )
        yield planned
        jobs = self._result(wait, planned, ColocPlan).jobs
        joining = requests.JoinColoc(tables=tables, planned=planned)
        size = replace(size, regions=len(jobs))
        joined = add_job(self.store, joining, needs=[tables, planned, *jobs], size=size)
        yield from (*jobs, joined)
        return joined, size

    def _record(self, tables: str, plan: str, size: Size) -> str:
        settings = replace(self.config, report=replace(self.config.report, enabled=True))
        code = step_key(*_ANALYSIS)[:12]
        # changes.tsv depends on the scan that this one replaces. Once published, it keeps that baseline,
        # or every run would find its own predecessor changed.
        content, last, follows = content_key([tables, plan, settings, code])[:16], self.published, None
        if last:
            same = last.cache and last.cache.content == content
            follows = last.cache.follows if last.cache and same else f"{last.scan} {last.finished}"
        request = requests.RecordScan(
            settings=settings, tables=tables, plan=plan, analysis_code=code, content=content, follows=follows
        )
        return add_job(self.store, request, needs=[tables], size=size)
