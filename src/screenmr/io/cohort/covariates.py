"""Turn covariate columns into a design matrix, and cluster labels into codes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from screenmr.errors import InputError
from screenmr.io.cohort.parsed import Column
from screenmr.io.cohort.traits import (
    DATE,
    blank_missing,
    check_numbers,
    is_numeric,
    require_numbers,
    words_present,
)
from screenmr.io.findings import Findings
from screenmr.names import canonical

MAX_LEVELS = 500
# A column is collinear if the earlier ones leave less than this share of its variance.
COLLINEAR = 1e-11


@dataclass
class Covariate:
    name: str
    values: np.ndarray  # (rows,) the number, or the index of the level; NaN missing
    levels: list[str] | None = None


def read_covariate(
    column: Column, rules: Mapping[str, Any], *, categorical: bool, findings: Findings
) -> Covariate:
    blank_missing(column, rules, findings)
    words = words_present(column)
    if not categorical and (not words or is_numeric(column, words)):
        require_numbers(column, words, otherwise="list the column under covariates.categorical")
        check_numbers(column, findings)
        return Covariate(column.name, column.numbers)
    if not categorical and all(DATE.fullmatch(column.words[code]) for code in words):
        raise InputError(
            f"{column.origins[0][0].path}: the covariate {column.name!r} holds dates. Give it as a number, "
            "leave it out of covariates.columns, or list it under covariates.categorical."
        )
    present = ~np.isnan(column.numbers)
    numbers, inverse = np.unique(column.numbers[present], return_inverse=True)
    values = np.full(len(present), np.nan)
    values[present] = inverse
    texts = sorted({canonical(column.words[code]) for code in words})
    if len({text.casefold() for text in texts}) < len(texts):
        findings.warn("Levels that differ only in case were kept apart, in the covariates:", column.name)
    if column.codes is not None:
        index = {text: len(numbers) + i for i, text in enumerate(texts)}
        coded = np.array([*(index.get(canonical(word), np.nan) for word in column.words), np.nan])
        values = np.where(present, values, coded[column.codes])
    return Covariate(column.name, values, [f"{number:.15g}" for number in numbers] + texts)


def design_matrix(
    covariates: Sequence[Covariate], n: int, *, who: str, findings: Findings
) -> tuple[np.ndarray, list[str]]:
    """Return (n, p) columns of full rank with the intercept, and their names. Values are complete, (n,)."""
    columns: list[np.ndarray] = []
    names: list[str] = []
    for covariate in covariates:
        values = covariate.values
        if values.min() == values.max():
            findings.note(f"Covariates dropped as constant among {who}:", covariate.name)
        elif covariate.levels is None:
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
            names += [f"{covariate.name}={covariate.levels[level]}" for level in present[1:]]
    kept = _independent(columns, n)
    for i in sorted(set(range(len(names))) - set(kept)):
        findings.note(f"Covariates dropped as collinear with earlier ones among {who}:", names[i])
    matrix = np.empty((n, len(kept)))
    for j, i in enumerate(kept):
        matrix[:, j] = columns[i]
    return matrix, [names[i] for i in kept]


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


def cluster_codes(labels: pl.Series, *, name: str, who: str, findings: Findings) -> np.ndarray:
    """Return (n,) codes from 0. A person whose label is null is a cluster alone."""
    unlabelled = labels.is_null().to_numpy()
    if unlabelled.any():
        findings.warn(
            f"{unlabelled.sum():,} of {who} have no cluster label in {name!r}. Each is taken to be related "
            "to nobody."
        )
    codes = labels.rank("dense").cast(pl.Int64).fill_null(0).to_numpy(writable=True) - 1
    codes[unlabelled] = codes.max() + 1 + np.arange(unlabelled.sum())
    return codes
