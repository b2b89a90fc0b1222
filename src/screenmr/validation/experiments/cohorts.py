"""Relatives, and external studies that overlap, share the biobank or differ.

No exposure has an effect. A replication is an outcome; as in a scan, many share one simulated exposure.
"""

from collections import defaultdict
from dataclasses import replace
from typing import Literal

import numpy as np
import polars as pl

from screenmr.contracts.analysis_settings import Inference, Mismatch
from screenmr.contracts.settings import Config
from screenmr.progress import progress
from screenmr.results.bare_fit import answer_fit
from screenmr.results.pair_table import Tested
from screenmr.stats.estimates import PairEstimates
from screenmr.stats.from_arrays import fit_traits
from screenmr.validation import tally
from screenmr.validation.simulated_scan import (
    flagged,
    numbers,
    p_values,
    screens_of,
    selected_in,
    with_study,
)
from screenmr.validation.tally import Row

OUTCOMES = 100
FREQUENCY = 0.3
SIBLINGS = 4

# The mismatch experiment stands for n = m = 400,000. Only difference x sqrt(n) matters in the limit.
MISMATCH_N, MISMATCH_SCALE = 4_000, 10
MISMATCH_OUTCOMES, MISMATCH_CONFOUNDED = 500, 100
SPARSE_SHARE = 0.05


def _exposure(genotype: np.ndarray, rest: np.ndarray, explained: float) -> np.ndarray:
    standardised = (genotype - 2 * FREQUENCY) / np.sqrt(2 * FREQUENCY * (1 - FREQUENCY))
    return np.sqrt(explained) * standardised + np.sqrt(1 - explained) * rest


def _unrelated(
    rng: np.random.Generator, n: int, explained: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The genotype, the non-genetic part of the exposure, and the exposure."""
    genotype, rest = rng.binomial(2, FREQUENCY, n), rng.standard_normal(n)
    return genotype, rest, _exposure(genotype, rest, explained)


def _noise(rng: np.random.Generator, n: int, outcomes: int = OUTCOMES) -> np.ndarray:
    """(n, outcomes), with each outcome contiguous as the kernel wants it."""
    return rng.standard_normal((outcomes, n)).T


def _sibships(rng: np.random.Generator, families: int, correlation: float) -> tuple[np.ndarray, ...]:
    """Genotype, exposure and outcomes of siblings, whose non-genetic parts have this `correlation`."""
    family = np.repeat(np.arange(families), SIBLINGS)
    parents = rng.random((2, families, 2)) < FREQUENCY
    genotype = np.sum([parent[family, rng.integers(0, 2, len(family))] for parent in parents], axis=0)
    shared, own = _noise(rng, families, OUTCOMES + 1)[family], _noise(rng, len(family), OUTCOMES + 1)
    parts = np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own
    return genotype, _exposure(genotype, parts[:, 0], 0.3), parts[:, 1:], family


def relatives(
    rng: np.random.Generator,
    replications: int,
    *,
    designs: tuple[tuple[int, float], ...] = (
        (500, 0.0),
        (500, 0.25),
        (500, 0.5),
        (200, 0.5),
        (100, 0.5),
        (50, 0.5),
        (25, 0.5),
    ),
) -> list[Row]:
    """Sibships of four, with and without `cluster`. The external study has as many unrelated people."""
    rows = []
    for families, correlation in progress(designs, "designs"):
        fits: dict[bool, list[PairEstimates]] = {False: [], True: []}
        studies = []
        for _ in range(replications // OUTCOMES):
            genotype, x, y, family = _sibships(rng, families, correlation)
            for clustered, found in fits.items():
                found.append(fit_traits(x, y, genotypes=genotype, clusters=family if clustered else None))
            studies.append(fit_traits(_unrelated(rng, len(x), 0.3)[2], _noise(rng, len(x))))
        for clustered, found in fits.items():
            table = with_study(
                PairEstimates.concatenate(found), screens_of(PairEstimates.concatenate(studies))
            )
            design = {"families": families, "correlation": correlation, "cluster": clustered}
            rows += tally.rejections(design, p_values(table), selected_in(table))
    return rows


def overlap(rng: np.random.Generator, replications: int, *, n: int = 2_000) -> list[Row]:
    """An external study of n people, a share of whom are in the main sample, with and without `n_overlap`."""
    fits, studies = [], defaultdict(list)
    for _ in progress(range(replications // OUTCOMES), "exposures"):
        (genotype, _, x), y = _unrelated(rng, 2 * n, 0.3), _noise(rng, 2 * n)
        fits.append(fit_traits(x[:n], y[:n], genotypes=genotype[:n]))
        for share in (0.0, 0.2, 0.4, 0.6, 0.8):
            people = slice(n - round(share * n), 2 * n - round(share * n))
            studies[share].append(fit_traits(x[people], y[people]))
    fit, rows = PairEstimates.concatenate(fits), []
    for share, found in studies.items():
        study = screens_of(PairEstimates.concatenate(found))
        table = with_study(fit, study.with_columns(n_overlap=round(share * n)))
        tests = p_values(table) | {"u2_ignored": numbers(with_study(fit, study), "p_u2")}
        rows += tally.rejections({"overlap": share}, tests, selected_in(table))
    return rows


def same_biobank(rng: np.random.Generator, replications: int, *, n: int = 1_500) -> list[Row]:
    """External slopes from the people never genotyped, against what a user might take instead.

    Age acts on both traits, and the main analysis adjusts for it.
    """
    studies = {
        "other people, m = n/2": (slice(n, n + n // 2), True),
        "other people, m = 2n": (slice(n, 3 * n), True),
        "whole biobank": (slice(0, 3 * n), True),
        "other people, age left out": (slice(n, 3 * n), False),
    }
    fits, slopes = [], defaultdict(list)
    for _ in progress(range(replications // OUTCOMES), "exposures"):
        genotype, _, x = _unrelated(rng, 3 * n, 0.3)
        age = rng.standard_normal(3 * n)
        x, y = x + 0.25 * age, _noise(rng, 3 * n) + 0.25 * age[:, None]
        fits.append(fit_traits(x[:n], y[:n], genotypes=genotype[:n], covariates=age[:n]))
        for name, (people, adjusted) in studies.items():
            slopes[name].append(
                fit_traits(x[people], y[people], covariates=age[people] if adjusted else None)
            )
    fit, rows = PairEstimates.concatenate(fits), []
    for name, found in slopes.items():
        table = with_study(fit, screens_of(PairEstimates.concatenate(found)))
        rows += tally.rejections({"external": name}, p_values(table, "u2"), selected_in(table))
    without = p_values(table, "package", "conditional")
    return rows + tally.rejections({"external": "none"}, without, selected_in(table))


def mismatch(rng: np.random.Generator, replications: int) -> list[Row]:
    """Scans whose external slopes differ from ours by a root mean square of `difference`.

    The traits are standardised and the instrument explains 4%. A fifth of the pairs are confounded.
    """
    scans = replications // MISMATCH_OUTCOMES
    confounding = 0.1 * (np.arange(MISMATCH_OUTCOMES) < MISMATCH_CONFOUNDED)

    def cohort(estimate: bool) -> PairEstimates:
        genotype, rest, x = _unrelated(rng, MISMATCH_N, 0.04)
        y = _noise(rng, MISMATCH_N, MISMATCH_OUTCOMES) + np.outer(confounding, rest).T
        return fit_traits(x, y, genotypes=genotype if estimate else None)

    fit, study = (
        PairEstimates.concatenate([cohort(estimate) for _ in range(scans)]) for estimate in (True, False)
    )
    size = len(fit)
    signs = rng.choice([-1, 1], size)
    patterns = {
        "normal": rng.standard_normal(size),
        "constant": np.ones(size),
        "sparse": signs * (rng.random(size) < SPARSE_SHARE) / np.sqrt(SPARSE_SHARE),
    }
    rows = []
    for pattern, shape in patterns.items():
        for difference in (0.0, 0.0025, 0.005, 0.01, 0.02):
            sd = difference * MISMATCH_SCALE
            # Adding d X to the external outcome adds d to its slope, and leaves the error as it was.
            shifted = replace(study, beta_xy=study.beta_xy + sd * shape)
            rows += _mismatch_rows({"pattern": pattern, "difference": difference}, fit, shifted, sd, scans)
    return rows


def _mismatch_rows(design: Row, fit: PairEstimates, study: PairEstimates, sd: float, scans: int) -> list[Row]:
    def scan(pairs: slice, sd: float | Literal["estimate"]) -> Tested:
        settings = Config(test=Inference(method="decorrelated"), mismatch=Mismatch(between_study_sd=sd))
        return answer_fit(fit.take(pairs), settings=settings, external=screens_of(study.take(pairs)))

    ignored, given = scan(slice(None), 0).pairs, scan(slice(None), sd).pairs
    each = [scan(slice(i * MISMATCH_OUTCOMES, (i + 1) * MISMATCH_OUTCOMES), "estimate") for i in range(scans)]
    agreements = [one.agreement for one in each if one.agreement]
    selected, raised = selected_in(ignored), flagged(ignored, "external_mismatch")
    design = design | {"estimated_sd": np.mean([one.between_study_sd for one in agreements]) / MISMATCH_SCALE}
    tests = {
        "u2_ignored": numbers(ignored, "p_u2"),
        "u2_given_sd": numbers(given, "p_u2"),
        "u2_estimated_sd": numbers(pl.concat(one.pairs for one in each), "p_u2"),
        "conditional": numbers(ignored, "p_conditional"),
    }
    warned = np.array([one.overdispersed for one in agreements])
    return [
        *tally.rejections(design, tests, selected),
        *tally.rejections(design, tests, selected, level=0.001),
        *tally.rejections(design, {"u2_unflagged": tests["u2_ignored"]}, selected & ~raised),
        tally.count(design, "flags", "external_mismatch", raised[selected], selected),
        tally.count(design, "flags", "overdispersed_scan", warned, selected),
    ]
