"""What `screenmr run` shows in place of Snakemake's messages, which go to its log alone."""

import contextlib
import logging
import sys
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from screenmr.pipeline.jobs import FITTING, rule_of
from screenmr.pipeline.snakemake_internals import Messages
from screenmr.store import key_of

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

STAGES = {
    "Reading": (
        "ingest_phenotypes",
        "read_genes",
        "read_instruments",
        "ingest_genotypes",
        "ingest_diagnoses",
    ),
    "Fitting": FITTING,
    "Testing": ("join_external", "test_pairs", "colocalise", "join_coloc", "record_scan"),
    "Reporting": ("assess_sensitivity", "write_report"),
    "Publishing": ("publish_results",),
}
_STAGE_OF = {rule: stage for stage, rules in STAGES.items() for rule in rules}
# Seconds between redraws on a terminal, and between lines without one.
_REDRAW, LINE_EVERY = 0.25, 60.0
_MOST_WARNINGS, _MOST_ERROR_LINES = 3, 15


@dataclass
class _Stage:
    name: str
    jobs: set[str] = field(default_factory=set)  # keys, like the next two
    running: set[str] = field(default_factory=set)
    done: set[str] = field(default_factory=set)
    began: float | None = None
    last: float | None = None  # when a job last ended
    ended: float | None = None
    task: "TaskID | None" = None

    def completed(self, progress: Path) -> float:
        """Return the jobs done, with a part of each one that is running."""
        total = float(len(self.done))
        for key in list(self.running):
            with contextlib.suppress(OSError, ValueError):
                total += 0.9 * float((progress / key).read_text())
        return total

    def status(self, completed: float) -> str:
        if self.began is None:
            return "waiting"
        spent, jobs = (self.ended or time.monotonic()) - self.began, len(self.jobs)
        if self.ended:
            return f"{jobs:,} job{'s' * (jobs != 1)} in {_duration(spent)}"
        left = f", about {_duration(spent * (jobs / completed - 1))} left" if completed and spent > 1 else ""
        return f"{len(self.done):,} of {jobs:,} jobs{left}"


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


class Terminal:
    """Sees each of Snakemake's records, and holds them back until it is known whether a scan is to run."""

    current: ClassVar["Terminal | None"] = None

    def __init__(self) -> None:
        Terminal.current = self
        self.messages, self.stream = Messages(self._hear), sys.stderr
        self.held: list[logging.LogRecord] = []
        self.errors: list[str] = []
        self._warnings: set[str] = set()
        self._stages = {name: _Stage(name) for name in STAGES}
        self._jobs: dict[int, tuple[_Stage, str]] = {}
        self._bars: Progress | None = None
        self._work: Path | None = None
        self._stopped, self._lock = threading.Event(), threading.RLock()

    def pass_through(self) -> None:
        """Give the screen back to Snakemake, because the user asked for its output or it failed by itself."""
        if self._work is None:
            self.messages.give_back(self.held)

    def begin(self, work: Path) -> None:
        self._work = work.absolute()
        threading.Thread(target=self._tick, daemon=True).start()

    def expect(self, jobs: Iterable[str]) -> None:
        """Count these jobs, which have no output yet."""
        with self._lock:
            for job in jobs:
                if name := _STAGE_OF.get(rule_of(job)):
                    self._stages[name].jobs.add(key_of(job))

    def end(self) -> None:
        self._stopped.set()
        with self._lock:
            self._finish_stages(before=None)
            if self._bars:
                self._draw()
                self._bars.stop()

    def _hear(self, record: logging.LogRecord) -> None:
        with self._lock:
            if self._work is None:
                self.held.append(record)
            else:
                self._follow(record)

    def _follow(self, record: logging.LogRecord) -> None:
        event, facts = str(getattr(record, "event", "")), record.__dict__
        if event == "job_info" and (name := _STAGE_OF.get(rule_of(job := facts["wildcards"].get("job", "")))):
            stage = self._stages[name]
            self._finish_stages(before=stage)
            self._jobs[facts["jobid"]] = stage, key_of(job)
            stage.began, stage.ended = stage.began or time.monotonic(), None
            stage.jobs.add(key_of(job))
            stage.running.add(key_of(job))
        elif event == "job_finished" and facts["job_id"] in self._jobs:
            stage, key = self._jobs[facts["job_id"]]
            stage.running.discard(key)
            stage.done.add(key)
            stage.last = time.monotonic()
        elif event == "job_error":
            logs = "".join(f" Its log is {path}." for path in facts.get("log") or [])
            self.errors.append(f"A job of {facts.get('rule_name')} failed.{logs}")
        elif record.levelno >= logging.ERROR:
            self.errors += record.getMessage().splitlines()[:_MOST_ERROR_LINES]
        elif record.levelno >= logging.WARNING and len(self._warnings) < _MOST_WARNINGS:
            text = " ".join(record.getMessage().split())
            if text and text not in self._warnings:
                self._warnings.add(text)
                self._say(f"Snakemake: {text}")

    def _finish_stages(self, *, before: _Stage | None) -> None:
        """A stage may gain jobs after a checkpoint, so it is over only once a later one has begun."""
        for stage in self._stages.values():
            if stage is before:
                break
            if stage.began and not stage.ended and stage.done == stage.jobs:
                stage.ended = stage.last
                if not self.stream.isatty():
                    self._say(f"{stage.name}: {stage.status(len(stage.done))}")

    def _say(self, line: str) -> None:
        if self._bars:
            self._bars.console.print(line, markup=False, highlight=False)
        else:
            print(line, file=self.stream, flush=True)

    def _tick(self) -> None:
        while not self._stopped.wait(_REDRAW if self.stream.isatty() else LINE_EVERY):
            with self._lock:
                if not self._stopped.is_set():
                    self._draw()

    def _draw(self) -> None:
        assert self._work
        for stage in self._stages.values():
            completed = stage.completed(self._work / "progress")
            if not self.stream.isatty():
                if stage.began and not stage.ended:
                    self._say(f"{time.strftime('%H:%M')} {stage.name}: {stage.status(completed)}")
            elif stage.jobs:
                bars = self._bars = self._bars or _progress_bars()
                if stage.task is None:
                    stage.task = bars.add_task(stage.name, status="")
                bars.update(
                    stage.task, completed=completed, total=len(stage.jobs), status=stage.status(completed)
                )
        if self._bars:
            self._bars.refresh()


def _progress_bars() -> "Progress":
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    columns = TextColumn("{task.description:<10}"), BarColumn(30), TextColumn("{task.fields[status]}")
    bars = Progress(*columns, console=Console(stderr=True), auto_refresh=False, redirect_stdout=False)
    bars.start()
    return bars
