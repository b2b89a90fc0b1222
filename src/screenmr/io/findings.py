"""What reading the inputs turned up, gathered so that the user sees all of it at once."""

import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from pathlib import Path

from screenmr.contracts.reading import InputFile
from screenmr.errors import InputError
from screenmr.files import file_sha256
from screenmr.names import examples

MAX_PROBLEMS = 100


class Findings:
    """Notes and warnings are published: they never hold a sample ID or a person's value. Problems may."""

    def __init__(self) -> None:
        self.problems: list[str] = []
        self._texts: dict[str, dict[str, list[str]]] = {"notes": {}, "warnings": {}}
        self.decisions: dict[str, list[str]] = {}

    def note(self, text: str, name: str | None = None) -> None:
        """Record a fact. The names given with the same text are listed together after it."""
        self._add("notes", text, name)

    def warn(self, text: str, name: str | None = None) -> None:
        self._add("warnings", text, name)

    def decide(self, title: str, line: str) -> None:
        """Say how something was read. `screenmr check` prints these lines under their titles."""
        self.decisions.setdefault(title, []).append(line)

    def _add(self, kind: str, text: str, name: str | None) -> None:
        logging.getLogger(__name__).info("%s %s", text, name or "")
        self._texts[kind].setdefault(text, []).extend([name] if name else [])

    @property
    def notes(self) -> list[str]:
        return self._messages("notes")

    @property
    def warnings(self) -> list[str]:
        return self._messages("warnings")

    def _messages(self, kind: str) -> list[str]:
        return [
            f"{text} {examples(sorted(set(names)), 20, width=160)}." if names else text
            for text, names in self._texts[kind].items()
        ]

    def extend(self, other: "Findings") -> None:
        self.problems += other.problems
        for title, lines in other.decisions.items():
            self.decisions.setdefault(title, []).extend(lines)
        for kind, found in other._texts.items():
            for text, names in found.items():
                self._texts[kind].setdefault(text, []).extend(names)

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Keep an InputError for later, and go on."""
        try:
            yield
        except InputError as error:
            self.problems += error.problems

    def stop_if_problems(self) -> None:
        problems = list(dict.fromkeys(self.problems))
        if len(problems) > MAX_PROBLEMS:
            problems[MAX_PROBLEMS:] = [f"There are {len(problems) - MAX_PROBLEMS:,} more problems."]
        if problems:
            raise InputError(*problems)


def start_checksums(files: list[tuple[str, str]]) -> Callable[[], list[InputFile]]:
    """Hash each (role, path) while the caller parses. The function returned waits for the result."""
    future: Future[list[InputFile]] = Future()

    def work() -> None:
        try:
            unique = list(dict.fromkeys(files))
            sums = {path: file_sha256(path) for path in {path for _, path in unique}}
            future.set_result(
                [InputFile(role, path, sums[path], Path(path).stat().st_size) for role, path in unique]
            )
        except OSError as error:
            future.set_exception(InputError(f"Cannot read {error.filename}: {error.strerror}."))

    # A daemon, so that bad input is reported without waiting for a large .bed to be hashed.
    threading.Thread(target=work, daemon=True).start()
    return future.result
