"""The part of a scan that --until and --omit-from leave to be run."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from screenmr.pipeline.jobs import SUFFIXES, job_of, rule_of
from screenmr.store import Store

_ORDER = list(SUFFIXES)
_CHECKPOINTS = ("ingest_phenotypes", "read_genes", "plan_blocks", "plan_coloc", "plan_report")


@dataclass
class Limits:
    until: set[str] = field(default_factory=set)  # rules
    omit: set[str] = field(default_factory=set)

    def jobs(self, store: Store, planned: Iterable[str]) -> Iterator[str]:
        """Yield the jobs within the limits. Asking `planned` for the job after a checkpoint runs that one."""
        last = max(map(_ORDER.index, self.until), default=len(_ORDER))
        omitted: set[str] = set()
        for job in planned:
            rule = rule_of(job)
            if rule in self.omit or (omitted and not omitted.isdisjoint(job_of(store, job).needs)):
                omitted.add(job)
            elif _ORDER.index(rule) <= last:
                yield job
            # read_instruments is a checkpoint of several jobs, and the first does not end them.
            if rule == "read_instruments" and job in omitted:
                return
            if rule in _CHECKPOINTS and (job in omitted or _ORDER.index(rule) >= last):
                return

    def targets(self, jobs: list[str]) -> list[str]:
        """Return those of the jobs within the limits that Snakemake is to reach."""
        if self.until:
            return [job for job in jobs if rule_of(job) in self.until]
        return jobs[-1:] if publishes(jobs) else jobs


def publishes(jobs: list[str]) -> bool:
    return bool(jobs) and rule_of(jobs[-1]) == "publish_results"
