"""Patterns of files, with `*`, `{exposure}` and `{chrom}`. Runs while planning: keep it light."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from screenmr.errors import InputError
from screenmr.io.genotypes.locate import CHROMOSOME, SEX_CHROMOSOMES
from screenmr.io.instruments.spellings import by_loose_name, loose
from screenmr.names import canonical, examples

EXPOSURE = "{exposure}"
_FIELDS = re.compile(r"(\*+|\{exposure\}|\{chrom\})")
_IN_NAME = re.compile(r"(?i)(?<![a-z])chr(?:om)?[_.]?(\d{1,2}|XY|X|Y|MT)(?![a-z0-9])")


class Match(NamedTuple):
    path: str
    trait: str
    spelled: str  # as the path has it


def is_pattern(path: str) -> bool:
    return bool(_FIELDS.search(path)) and not os.path.exists(path)  # noqa: PTH110 - a long name is no error


def candidates(pattern: str) -> list[str]:
    """Return the files that the pattern could mean, whatever the traits."""
    parts = _FIELDS.split(os.path.normpath(pattern))
    wild = "".join("*" if i % 2 else glob.escape(part) for i, part in enumerate(parts))
    shape = _shape(os.path.normpath(pattern))
    paths = glob.glob(re.sub(r"\*+", "*", wild))  # noqa: PTH207 - the pattern may be absolute
    return sorted(path for path in paths if shape.fullmatch(path) and not Path(path).is_dir())


def _shape(pattern: str) -> re.Pattern[str]:
    fields = {EXPOSURE: "[^/]+", "{chrom}": f"(?<![0-9]){CHROMOSOME}(?![0-9])"}
    parts = enumerate(_FIELDS.split(pattern))
    return re.compile("".join(fields.get(part, "[^/]*") if i % 2 else re.escape(part) for i, part in parts))


def match_traits(pattern: str, paths: Iterable[str], traits: Iterable[str]) -> list[Match]:
    """Return the paths in which `{exposure}` can stand for a trait."""
    before, _, after = os.path.normpath(pattern).partition(EXPOSURE)
    head, tail, index = _shape(before), _shape(after), by_loose_name(traits)
    opening, closing = _FIELDS.split(before)[-1], _FIELDS.split(after)[0]
    # Beside a `*`, the name must be whole words: IL6 is not in IL6R.
    starts = re.compile(rf"(?<={re.escape(opening)})" + r"(?<![^\W_])" * before.endswith("*"))
    ends = re.compile(rf"(?={re.escape(closing)})" + r"(?![^\W_])" * after.startswith("*"))
    matches, problems = [], []
    for path in paths:
        spans = {}
        for start in (found.start() for found in starts.finditer(path)):
            for end in (
                (found.start() for found in ends.finditer(path, start + 1))
                if head.fullmatch(path, 0, start)
                else ()
            ):
                name = canonical(path[start:end])
                fitting = index.get(loose(name), [])
                if "/" not in name and (name in fitting or len(fitting) == 1) and tail.fullmatch(path, end):
                    spans[start, end] = Match(path, name if name in fitting else fitting[0], name)
        # HLA_DRA is not also DRA.
        whole = [one for (a, b), one in spans.items() if sum(c <= a and b <= d for c, d in spans) == 1]
        if len(names := sorted({one.trait for one in whole})) > 1:
            problems.append(
                f"instruments: in {path}, {EXPOSURE} could be {examples(names)}. Write more of the file's "
                f"name around it in {pattern}."
            )
        matches += whole[:1]
    if problems:
        raise InputError(*problems[:5])
    return matches


def chromosome_of(path: str, pattern: str = "") -> tuple[str | None, str]:
    """Return the chromosome in a file's name, and the name without it."""
    shape = _shape(os.path.normpath(pattern)) if "{chrom}" in pattern else _IN_NAME
    found = list(shape.finditer(path))
    spans = [one.span(group) for one in found for group in range(1, shape.groups + 1)]
    names = {plain_chromosome(path[start:end]) for start, end in spans}
    for start, end in reversed(spans):
        path = f"{path[:start]}*{path[end:]}"
    return names.pop() if len(names) == 1 else None, path


def plain_chromosome(name: str) -> str:
    bare = name.upper().removeprefix("CHR").lstrip("0")
    return SEX_CHROMOSOMES.get(bare, bare)
