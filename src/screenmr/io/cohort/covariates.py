"""Turn covariate columns into a design matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from screenmr.errors import InputError
from screenmr.io.cohort.cells import Column, Value, loosely
from screenmr.io.cohort.numeric_columns import DATE, is_measured, is_numeric, require_numbers
from screenmr.io.cohort.recoding import recode
from screenmr.io.cohort.suspect_codes import check_numbers
from screenmr.io.cohort.trait_rules import Rule
from screenmr.io.findings import Findings
from screenmr.names import canonical, examples

MAX_LEVELS = 500
# A column is collinear if the earlier ones leave less than this share of its variance.
COLLINEAR = 1e-11


@dataclass
class Covariate:
    name: str
    values: np.ndarray  # (rows,) the number, or the index of the level; NaN missing
    categorical: bool = False
    levels: Sequence[Value] = ()  # people's own values, which only `strata` may publish


class Design(NamedTuple):
    matrix: np.ndarray  # (n, p), of full rank with the intercept
    names: list[str]  # of each column's covariate. A level is people's own value, so it is never named.
    levels: dict[str, int]  # how many each categorical covariate has


def read_covariate(column: Column, rule: Rule, *, categorical: bool, findings: Findings) -> Covariate:
    """`categorical` is the config's word. A dictionary's yields to `levels` and to `type: continuous`."""
    ordered = bool(rule.levels) or rule.type == "continuous"
    rule = replace(rule, categorical=categorical or (rule.categorical and not ordered))
    rule, _ = recode(column, rule, findings, covariate=True)
    words, categorical = column.word_counts(), rule.categorical
    if not categorical and (not words or ordered or is_numeric(column, words) or is_measured(column, words)):
        require_numbers(column, words, otherwise="list the column under covariates.categorical")
        check_numbers(column, rule, findings)
        return Covariate(column.name, column.numbers)
    if not categorical and all(DATE.fullmatch(column.words[code]) for code in words):
        raise InputError(
            f"{column.origins[0].table.path}: the covariate {column.name!r} holds dates. Give it as a "
            "number, leave it out of covariates.columns, or list it under covariates.categorical."
        )
    present = ~np.isnan(column.numbers)
    numbers, inverse = np.unique(column.numbers[present], return_inverse=True)
    values = np.full(len(present), np.nan)
    values[present] = inverse
    texts = sorted({canonical(column.words[code]) for code in words})
    if len(set(map(loosely, texts))) < len(texts):
        findings.warn(
            "Levels that differ only in case, spacing or a full stop were kept apart. If they are one, "
            "write them alike in the covariates:",
            column.name,
        )
    if column.codes is not None:
        index = {text: len(numbers) + i for i, text in enumerate(texts)}
        coded = np.array([*(index.get(canonical(word), np.nan) for word in column.words), np.nan])
        values = np.where(present, values, coded[column.codes])
    return Covariate(column.name, values, categorical=True, levels=[*numbers.tolist(), *texts])


def design_matrix(covariates: Sequence[Covariate], n: int, *, who: str, findings: Findings) -> Design:
    """The covariates' values are complete, (n,)."""
    levels: dict[str, int] = {}
    columns: list[np.ndarray] = []
    names: list[str] = []
    for covariate in covariates:
        values = covariate.values
        if values.min() == values.max():
            findings.note(f"Covariates dropped as constant among {who}:", covariate.name)
        elif not covariate.categorical:
            columns.append(values)
            names.append(covariate.name)
        else:
            present = np.unique(values).astype(int)
            if len(present) > min(MAX_LEVELS, max(n // 2, 2)):
                raise InputError(
                    f"The covariate {covariate.name!r} has {len(present):,} levels among {who} ({n:,}). The "
                    f"limit is {MAX_LEVELS}, or half the samples. Leave it out of covariates.columns; for "
                    "families, use cluster."
                )
            columns += [values == level for level in present[1:]]
            names += [covariate.name] * (len(present) - 1)
            levels[covariate.name] = len(present)
    kept = _independent(columns, n)
    left = [names[i] for i in kept]
    for i in sorted(set(range(len(names))) - set(kept)):
        what = "Some levels of covariates" if names[i] in left else "Covariates"
        findings.note(f"{what} dropped as collinear with earlier ones among {who}:", names[i])
    matrix = np.empty((n, len(kept)))
    for j, i in enumerate(kept):
        matrix[:, j] = columns[i]
    return Design(matrix, left, {name: count for name, count in levels.items() if name in left})


def screen_design(covariates: Sequence[Covariate], n: int, *, who: str, findings: Findings) -> Design:
    """Return the design of the screen's own covariates, with rows of NaN for the people who lack one."""
    complete = ~np.isnan([covariate.values for covariate in covariates]).any(axis=0)
    lacking = examples([one.name for one in covariates if np.isnan(one.values).any()])
    if not complete.any():
        raise InputError(f"None of {who} has all of {lacking}. Take some out of screen.covariates.")
    if not complete.all():
        say = findings.warn if complete.mean() < 0.9 else findings.note
        say(f"{(~complete).sum():,} of {who} are left out of the screen alone, for want of {lacking}.")
    present = [replace(one, values=one.values[complete]) for one in covariates]
    design = design_matrix(present, int(complete.sum()), who=who, findings=findings)
    matrix = np.full((n, len(design.names)), np.nan)
    matrix[complete] = design.matrix
    return design._replace(matrix=matrix)


def _independent(columns: list[np.ndarray], n: int) -> list[int]:
    """Return the columns that the intercept and the earlier columns do not explain."""
    if not columns:
        return []
    means = np.array([column.mean() for column in columns])
    gram = np.zeros((len(columns), len(columns)))
    for start in range(0, n, 20_000):
        centred = np.array([column[start : start + 20_000] for column in columns], float) - means[:, None]
        gram += centred @ centred.T
    scale = np.sqrt(np.diag(gram))
    gram /= np.outer(scale, scale)
    kept = []
    for j in range(len(columns)):
        if gram[j, j] > COLLINEAR:
            kept.append(j)
            gram -= np.outer(gram[j], gram[j]) / gram[j, j]
    return kept
