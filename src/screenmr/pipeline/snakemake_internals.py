"""Every use of Snakemake that its documentation does not promise, each with the reason that it is needed.

A minor release may change any of these, so only those in TESTED are accepted. To add one, name it there and
in pyproject.toml, and run tests/workflow and `make test-cluster`. Snakemake is slow to load: import it late.
"""

import atexit
import logging
import os
import sys
import threading
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, NoReturn

from screenmr.errors import InputError

TESTED = ("9.27",)


class Engine:
    """The `workflow` object that a Snakefile is given."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow

    def require_tested(self) -> None:
        from snakemake import __version__

        if ".".join(__version__.split(".")[:2]) not in TESTED:
            raise InputError(
                f"screenmr runs on Snakemake {' or '.join(TESTED)}, and this is {__version__}. "
                f"Install one that fits: pip install 'snakemake=={TESTED[-1]}.*'"
            )

    @property
    def is_main(self) -> bool:
        """Whether this is the process that the user started, and not a cluster job's."""
        return self._workflow.is_main_process

    @property
    def is_dry_run(self) -> bool:
        return self._workflow.output_settings.dryrun

    @property
    def configfiles(self) -> list[str]:
        """The files given with --configfile."""
        return [str(path) for path in self._workflow.overwrite_configfiles or []]

    @property
    def uses_conda(self) -> bool:
        return any(one.name == "CONDA" for one in self._workflow.deployment_settings.deployment_method)

    def allow_skewed_clocks(self, work: Path) -> None:
        """Snakemake fails a job whose output is dated before an input, even one whose age it is to ignore.

        A node that lags, a clock set back or an input dated ahead would so fail every try. The check stays
        for jobs that neither read nor write the work folder.
        """
        from snakemake.dag import DAG

        check = DAG.check_output_mtime

        async def unless_ours(dag: Any, job: Any, outputs: Any) -> None:
            if not any(Path(path).is_relative_to(work) for path in (*job.output, *job.input)):
                await check(dag, job, outputs)

        DAG.check_output_mtime = unless_ours

    # What follows is known only once the jobs are being planned, that is, inside an input function.

    @property
    def executes(self) -> bool:
        """Whether jobs are to be run or dry-run, and not drawn, listed or reported on."""
        return self._workflow.executor_plugin is not None

    @property
    def touches(self) -> bool:
        return self._workflow.touch

    def take_limits(self, rules: Collection[str]) -> tuple[set[str], set[str]]:
        """Take from Snakemake those of `rules` that --until names, and those that --omit-from does.

        It would apply both before the checkpoints have made the jobs, and stop with most of them undone.
        """
        dag = self._workflow.dag

        def named(names: set[str]) -> dict[str, str]:
            # A workflow that uses ours as a module may give the rules a prefix.
            return {name: rule for name in names for rule in rules if name.endswith(rule)}

        until, omit = named(dag.untilrules), named(dag.omitrules)
        if len(until) < len(dag.untilrules):
            until = {}  # the user's own rules are among them
        dag.untilrules.difference_update(until)
        dag.omitrules.difference_update(omit)
        return set(until.values()), set(omit.values())

    def force(self, rule: str, forced: bool) -> None:
        """Snakemake sees no need for a missing input while the output exists, however stale that is."""
        rules, dag = {one for one in self._workflow.rules if one.name.endswith(rule)}, self._workflow.dag
        dag.forcerules = dag.forcerules | rules if forced else dag.forcerules - rules


def recorded_as(path: str, name: str) -> str:
    """Return an input that Snakemake's records call `name`, so that another path there reruns nothing.

    --rerun-triggers would do as much, but for the rules of a workflow that includes ours as well.
    """
    from snakemake.io import sourcecache_entry

    return sourcecache_entry(path, name)


def at_exit(end: Callable[[], object]) -> None:
    """onsuccess and onerror are not called when there is nothing to do, nor in a module of a workflow."""
    atexit.register(end)


def cancel_timers() -> None:
    """Its scheduler leaves timers running, for which Python would wait a second before it exits."""
    for thread in threading.enumerate():
        if isinstance(thread, threading.Timer):
            thread.cancel()


def start_again() -> NoReturn:
    """Replace this process by the same command: Snakemake never goes back to a job that it saw finish."""
    os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])


class Messages(logging.Filter):
    """Takes Snakemake's records off the screen and gives them to `listen`. Its log file still gets them.

    A logger plugin could do that, but could not give the screen back once it is clear that no scan is to run.
    """

    def __init__(self, listen: Callable[[logging.LogRecord], None]) -> None:
        from snakemake.logging import logger

        super().__init__()
        self.log: str | None = None  # the file's path
        self._logger, self._listen = logger, listen
        self._screen: logging.Handler | None = None
        logger.addFilter(self)

    def filter(self, record: logging.LogRecord) -> bool:
        for handler in list(self._logger.handlers):
            if isinstance(handler, logging.FileHandler):
                self.log = handler.baseFilename
            elif handler.name == "DefaultStreamHandler":
                self._screen = handler
                self._logger.removeHandler(handler)
        self._listen(record)
        return True

    def give_back(self, held: list[logging.LogRecord]) -> None:
        """Let Snakemake write to the screen again, beginning with these records."""
        if self in self._logger.filters:
            self._logger.removeFilter(self)
            if self._screen:
                self._logger.addHandler(self._screen)
                for record in held:
                    self._screen.handle(record)
