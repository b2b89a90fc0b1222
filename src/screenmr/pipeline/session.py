"""What the Snakefile asks of the library: the last job, and each job's inputs and resources."""

import atexit
import os
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, ClassVar, NoReturn

from snakemake.io import ancient, sourcecache_entry

from screenmr.bundle import bundled
from screenmr.errors import InputError, describe
from screenmr.pipeline import resources
from screenmr.pipeline.ending import end_run
from screenmr.pipeline.folders import Claim
from screenmr.pipeline.interpreter import choose_python
from screenmr.pipeline.jobs import SUFFIXES, job_of, rule_of
from screenmr.pipeline.results_folder import MANIFEST, REPORT_TABLES, TABLES
from screenmr.pipeline.scan_jobs import ScanJobs
from screenmr.pipeline.terminal import Terminal
from screenmr.pipeline.workflow_config import config_warnings, configure

InputFunction = Callable[[Any], list[str]]
_CHECKPOINTS = ("ingest_phenotypes", "plan_blocks", "plan_report")
_WHOLE_WORKFLOW = {"--rulegraph", "--filegraph"}
_SKETCH = "pending"


class Session:
    """One Snakemake process. On a cluster each job has its own, which only looks up requests."""

    current: ClassVar["Session"]

    def __init__(self, workflow: Any, config: dict[str, Any]) -> None:
        Session.current = self
        self.workflow, self.folder = workflow, Path.cwd()
        self.checkpoints: Any = None
        self.terminal = Terminal.current
        self.claim: Claim | None = None
        self.until: set[str] = set()
        self.targets: list[str] = []
        self._stale: set[str] = set()
        try:
            self.scan = ScanJobs(configure(workflow, config))
        except (InputError, OSError) as error:
            _fail(error)
        self.work = str(self.scan.store.work)
        self.environment = str(bundled("envs/screenmr.yaml"))
        self.job = cache(lambda output: job_of(self.scan.store, output))
        choose_python(workflow, Path(".snakemake"))

    def last_job(self, _: Any) -> list[str]:
        """The input of the default target: what publishes the scan, or the jobs that --until names."""
        dag = self.workflow.dag
        # Snakemake would look for those jobs before the checkpoints have made them, and find nothing to do.
        named = {rule for rule in SUFFIXES for name in dag.untilrules if name.endswith(rule)}
        if len(named) == len(dag.untilrules):
            self.until |= named
            dag.untilrules.clear()
        return self._paths(self._resolve())

    def publication(self, rule: str) -> InputFunction:
        """Return the input function of a rule that stands for a file in the results."""

        def inputs(_: Any) -> list[str]:
            forced = {one for one in self.workflow.rules if one.name.endswith(rule)}
            # Snakemake sees no need for a missing input while the output exists, however stale that is.
            self.workflow.dag.forcerules |= forced
            paths = self._paths(self._resolve())
            if rule not in self._stale and all(Path(path).exists() for path in paths):
                self.workflow.dag.forcerules -= forced
            else:
                self._stale.add(rule)
            return paths

        return inputs

    def outputs_of(self, rule: str) -> InputFunction:
        """Return an input function for the outputs of `rule` that a job reads."""

        def inputs(wildcards: Any) -> list[str]:
            if wildcards.job.endswith(_SKETCH):
                return self._sketch(rule)
            return self._paths([need for need in self.job(wildcards.job).needs if rule_of(need) == rule])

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
            return [sourcecache_entry(ancient(path), f"{self.work}/{rule}") for path in known]

        return inputs

    def user_files(self, wildcards: Any) -> list[str]:
        """Return the user's files that a job reads. Its key, not their age, says whether they changed."""
        files = [] if wildcards.job.endswith(_SKETCH) else self.job(wildcards.job).files
        return [ancient(path) for path in files if not set(path) & set("{}<>")]

    def published_files(self) -> dict[str, str]:
        """Return the files of the results that can be targets, each by the name of its rule."""
        names = [*TABLES, "changes.tsv", MANIFEST]
        names += [*REPORT_TABLES, "report/index.html"] if self.scan.config.report.enabled else []
        paths = {re.sub(r"\W", "_", f"result {name}"): str(self.scan.output / name) for name in names}
        return {} if set(str(self.scan.output)) & set("{}") else paths

    def memory(self, wildcards: Any, attempt: int) -> int:
        return 0 if wildcards.job.endswith(_SKETCH) else resources.memory_mb(self.job(wildcards.job), attempt)

    def runtime(self, wildcards: Any, attempt: int) -> int:
        if wildcards.job.endswith(_SKETCH):
            return 0
        return resources.runtime_minutes(self.job(wildcards.job), attempt)

    def _paths(self, jobs: list[str]) -> list[str]:
        return [f"{self.work}/{job}" for job in jobs]

    def _sketch(self, rule: str) -> list[str]:
        """Return one stand-in for all the jobs of a rule, for a graph that is drawn before they are known."""
        config = self.scan.config
        absent = {
            "ingest_diagnoses": not (config.diagnoses or config.survival),
            "write_report": not config.report.enabled,
        }
        return [] if absent.get(rule) else self._paths([f"{rule}/{_SKETCH}{SUFFIXES[rule]}"])

    def _resolve(self) -> list[str]:
        """Return the jobs that the run is to reach."""
        if not self.workflow.is_main_process:
            return []
        executing = self.workflow.executor_plugin is not None
        if self.claim is None:
            self._begin(dry=not executing or self.workflow.output_settings.dryrun)

        def wait(job: str) -> None:
            done = (self.scan.store.work / job).exists()
            if not executing and (_WHOLE_WORKFLOW & {*sys.argv} or not done):
                raise _NotYetKnownError
            if not done:
                getattr(self.checkpoints, rule_of(job)).get(job=job.removesuffix(SUFFIXES[rule_of(job)]))

        order = list(SUFFIXES)
        last = max(map(order.index, self.until), default=len(order))
        jobs = []
        try:
            for job in self.scan.jobs(wait):
                if order.index(rule_of(job)) <= last:
                    jobs.append(job)
                # No later checkpoint is needed.
                if self.until and rule_of(job) in _CHECKPOINTS and order.index(rule_of(job)) >= last:
                    break
        except _NotYetKnownError:
            return [f"publish_results/{_SKETCH}.json"]
        finally:
            if self.terminal:
                self.terminal.expect(job for job in jobs if not (self.scan.store.work / job).exists())
        self.targets = [job for job in jobs if rule_of(job) in self.until] if self.until else jobs[-1:]
        return self.targets

    def _begin(self, *, dry: bool) -> None:
        try:
            self.claim = Claim(self.scan, dry=dry)
        except (InputError, OSError) as error:
            _fail(error)
        self.claim.warnings += config_warnings(self.workflow)
        if self.terminal and dry:
            self.terminal.pass_through()
        elif self.terminal:
            self.terminal.begin(self.scan.store.work)
        if not dry:
            claim = self.claim
            atexit.register(lambda: end_run(claim, self.targets, folder=self.folder, whole=not self.until))


class _NotYetKnownError(Exception):
    """A checkpoint has not run, and is not going to."""


def _fail(error: InputError | OSError) -> NoReturn:
    # Snakemake would print an exception with a traceback.
    print(describe(error), file=sys.stderr, flush=True)
    os._exit(1)
