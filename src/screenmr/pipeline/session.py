"""What the Snakefile asks of the library: the last job, and each job's inputs and resources."""

import os
import re
import sys
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any, ClassVar, NoReturn

from snakemake.io import ancient

from screenmr.bundle import bundled
from screenmr.errors import InputError, describe
from screenmr.pipeline import resources
from screenmr.pipeline.ending import Run, end_run
from screenmr.pipeline.folders import Claim
from screenmr.pipeline.interpreter import choose_python
from screenmr.pipeline.jobs import SUFFIXES, job_of, rule_of
from screenmr.pipeline.limits import Limits
from screenmr.pipeline.results_folder import FINDINGS, MANIFEST, REPORT_TABLES, scan_tables
from screenmr.pipeline.scan_jobs import ScanJobs
from screenmr.pipeline.snakemake_internals import Engine, at_exit, recorded_as
from screenmr.pipeline.terminal import Terminal
from screenmr.pipeline.workflow_config import config_warnings, configure

InputFunction = Callable[[Any], list[str]]
_SKETCH = "pending"


class Session:
    """One Snakemake process. On a cluster each job has its own, which only looks up requests."""

    current: ClassVar["Session"]

    def __init__(self, workflow: Any, config: dict[str, Any]) -> None:
        Session.current = self
        self.engine = Engine(workflow)
        self.checkpoints: Any = None
        self.terminal = Terminal.current
        self.claim: Claim | None = None
        self._stale: set[str] = set()
        try:
            self.engine.require_tested()
            self.scan = ScanJobs(configure(self.engine.configfiles, config))
        except (InputError, OSError) as error:
            _fail(error)
        self.work = str(self.scan.store.work)
        self.environment = str(bundled("envs/screenmr.yaml"))
        self.job = cache(lambda output: job_of(self.scan.store, output))
        self.engine.allow_skewed_clocks(self.scan.store.work)
        choose_python(workflow, Path(".snakemake"))

    def last_job(self, _: Any) -> list[str]:
        """The input of the default target: what publishes the scan, or what --until and --omit-from leave."""
        return self._paths(self._resolve(self._limits))

    def publication(self, rule: str) -> InputFunction:
        """Return the input function of a rule that stands for a file in the results."""

        def inputs(_: Any) -> list[str]:
            self.engine.force(rule, True)  # it stays so while a checkpoint interrupts us
            paths = self._paths(self._resolve(Limits()))
            if not all(Path(path).exists() for path in paths):
                self._stale.add(rule)
            self.engine.force(rule, rule in self._stale)
            return paths

        return inputs

    def outputs_of(self, *rules: str) -> InputFunction:
        """Return an input function for the outputs of these rules that a job reads."""

        def inputs(wildcards: Any) -> list[str]:
            if wildcards.job.endswith(_SKETCH):
                return [path for rule in rules for path in self._sketch(rule)]
            return self._paths([need for need in self.job(wildcards.job).needs if rule_of(need) in rules])

        return inputs

    def data_of(self, rule: str) -> InputFunction:
        """Return an input function for the catalogue of the arrays that a job reads.

        The job is keyed by those arrays alone. So that a change elsewhere in the catalogue does not rerun it,
        Snakemake is told to ignore the catalogue's age, and to record it under a name that never changes.
        """

        def inputs(wildcards: Any) -> list[str]:
            if wildcards.job.endswith(_SKETCH):
                return self._sketch(rule)
            known = self._paths([job for job in self.scan.catalogues if rule_of(job) == rule])
            if not known and self.scan.catalogues:
                known = self._paths(self.scan.catalogues[:1])
            return [recorded_as(ancient(path), f"{self.work}/{rule}") for path in known]

        return inputs

    def user_files(self, wildcards: Any) -> list[str]:
        """Return the user's files that a job reads. Its key, not their age, says whether they changed."""
        files = [] if wildcards.job.endswith(_SKETCH) else self.job(wildcards.job).files
        return [ancient(path) for path in files if not set(path) & set("{}<>")]

    def published_files(self) -> dict[str, str]:
        """Return the files of the results that can be targets, each by the name of its rule."""
        names = [*scan_tables(self.scan.config), *FINDINGS, "changes.tsv", MANIFEST]
        names += [*REPORT_TABLES, "report/index.html"] if self.scan.config.report.enabled else []
        paths = {re.sub(r"\W", "_", f"result {name}"): str(self.scan.output / name) for name in names}
        return {} if set(str(self.scan.output)) & set("{}") else paths

    def memory(self, wildcards: Any, attempt: int) -> int:
        return 0 if wildcards.job.endswith(_SKETCH) else resources.memory_mb(self.job(wildcards.job), attempt)

    def runtime(self, wildcards: Any, attempt: int) -> int:
        if wildcards.job.endswith(_SKETCH):
            return 0
        return resources.runtime_minutes(self.job(wildcards.job), attempt)

    def longest_first(self, wildcards: Any) -> float:
        """A priority. A long job that starts last would leave the other cores idle."""
        return 0 if wildcards.job.endswith(_SKETCH) else resources.expected_seconds(self.job(wildcards.job))

    def _paths(self, jobs: list[str]) -> list[str]:
        return [f"{self.work}/{job}" for job in jobs]

    def _sketch(self, rule: str) -> list[str]:
        """Return one stand-in for all the jobs of a rule, for a graph that is drawn before they are known."""
        config = self.scan.config
        absent = {
            "ingest_diagnoses": not (config.diagnoses or config.survival),
            "read_genes": not (config.cis and config.cis.genes),
            "fit_others": config.outcome_samples != "all",
            "read_outcome_gwas": not config.outcome_gwas,
            "pool_outcomes": config.outcome_samples != "all" and not config.outcome_gwas,
            "join_coloc": not config.coloc,
            "write_report": not config.report.enabled,
        }
        return [] if absent.get(rule) else self._paths([f"{rule}/{_SKETCH}{SUFFIXES[rule]}"])

    @cached_property
    def _limits(self) -> Limits:
        return Limits(*self.engine.take_limits(SUFFIXES)) if self.engine.executes else Limits()

    def _resolve(self, limits: Limits) -> list[str]:
        """Return the jobs that the run is to reach."""
        if not self.engine.is_main:
            return []
        if self.claim is None:
            self._begin()

        def wait(job: str) -> None:
            if not (self.scan.store.work / job).exists():
                if not self.engine.executes:
                    raise _NotYetKnownError
                getattr(self.checkpoints, rule_of(job)).get(job=job.removesuffix(SUFFIXES[rule_of(job)]))

        jobs: list[str] = []  # those known so far, should a checkpoint interrupt
        try:
            for job in limits.jobs(self.scan.store, self.scan.jobs(wait)):
                jobs.append(job)
        except _NotYetKnownError:
            return [f"publish_results/{_SKETCH}.json"]
        finally:
            if self.terminal:
                self.terminal.expect(job for job in jobs if not (self.scan.store.work / job).exists())
        targets = limits.targets(jobs)
        if Run.current:
            Run.current.targets = targets
        return targets

    def _begin(self) -> None:
        dry = self.engine.is_dry_run or not self.engine.executes
        try:
            if self.engine.touches:
                raise InputError(
                    "--touch does not apply to a scan, which goes by the content of its inputs and never by "
                    "their times. Run without it: only what changed is computed."
                )
            self.claim = Claim(self.scan, dry=dry)
        except (InputError, OSError) as error:
            _fail(error)
        self.claim.warnings += config_warnings(self.engine.configfiles)
        if self.terminal and dry:
            self.terminal.pass_through()
        elif self.terminal:
            self.terminal.begin(self.scan.store.work)
        if not dry:
            Run(self.claim)
            at_exit(end_run)  # for plain `snakemake`; `screenmr run` will have ended it by then


class _NotYetKnownError(Exception):
    """A checkpoint has not run, and is not going to."""


def _fail(error: InputError | OSError) -> NoReturn:
    # Snakemake would print an exception with a traceback.
    print(describe(error), file=sys.stderr, flush=True)
    os._exit(1)
