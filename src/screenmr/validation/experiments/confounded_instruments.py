"""Confounding that no test removes: the flag `population_structure`, balance, and negative controls."""

from collections import defaultdict
from itertools import product

import numpy as np
import polars as pl

from screenmr.contracts.analysis_settings import Inference
from screenmr.contracts.instrument_checks import InstrumentChecks
from screenmr.contracts.settings import Config
from screenmr.progress import progress
from screenmr.results.bare_fit import answer_fit
from screenmr.results.testing import Context
from screenmr.simulation.polygenic import GENOTYPE_SD, Polygenic
from screenmr.simulation.populations import assorted, two_groups
from screenmr.stats.diagnostics.structure import LEVEL
from screenmr.stats.estimates import PairEstimates
from screenmr.stats.from_arrays import fit_traits
from screenmr.stats.instrument_validity import Background, check_instruments
from screenmr.validation import tally
from screenmr.validation.simulated_scan import EFFECT, answer, numbers, selected_in
from screenmr.validation.tally import Row

K, EXPLAINED = 20, 0.25
WEIGHTS, CHROMOSOMES = np.ones(K), range(1, K + 1)
# The second signs cancel in the score, and nearly so in each half of the chromosomes.
SIGNS = {"aligned": np.ones(K), "cancelling": np.where(np.arange(K) % 4 < 2, 1, -1)}
NULLS, CAUSED = 20, 5


def _traits(
    rng: np.random.Generator, genotypes: np.ndarray, shift: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """The exposure, and confounded outcomes of which the last CAUSED have an effect. `shift` adds to all."""
    n = len(genotypes)
    rest = np.sqrt(1 - EXPLAINED) * rng.standard_normal(n)
    x = genotypes.sum(axis=1) * np.sqrt(EXPLAINED / K) / GENOTYPE_SD + rest + shift
    y = rng.standard_normal((NULLS + CAUSED, n)) + 8 / np.sqrt(n) * rest / (1 - EXPLAINED) + shift
    y[NULLS:] += EFFECT / np.sqrt(n * EXPLAINED) * x
    return x, y.T


def _size_and_power(design: Row, fits: list[PairEstimates]) -> list[Row]:
    table = answer(PairEstimates.concatenate(fits), Inference())
    p, selected = numbers(table, "p"), selected_in(table)
    causal = np.arange(len(p)) % (NULLS + CAUSED) >= NULLS
    return [
        row
        for effect, here in ((0.0, ~causal), (EFFECT, causal))
        for row in tally.rejections(design | {"effect": effect}, {"conditional": p[here]}, selected[here])
    ]


def _flags(design: Row, test: str, events: list[bool]) -> Row:
    return tally.count(design, "flags", test, np.array(events), np.ones(len(events), dtype=bool))


def _structure_row(design: Row, test: str, found: list[InstrumentChecks]) -> Row:
    row = _flags(design, test, [one.population_structure for one in found])
    return row | {"structure_r": float(np.mean([one.structure_r or 0 for one in found]))}


def structure(rng: np.random.Generator, replications: int, *, n: int = 3_000) -> list[Row]:
    """Two groups that differ in allele frequencies, and by 0.3 SD in every trait."""
    rows = []
    designs = [("aligned", 0.0), *product(SIGNS, (0.05, 0.075, 0.1, 0.15, 0.2))]
    for signs, difference in progress(designs, "designs"):
        found, fits = defaultdict(list), defaultdict(list)
        for _ in range(replications):
            genotypes, group = two_groups(rng, n, difference * SIGNS[signs])
            x, y = _traits(rng, genotypes, 0.3 * group)
            for adjusted, covariates in ((False, None), (True, group)):
                cohort = Background(n, covariates=covariates)
                for test, chromosomes in (("with_map", CHROMOSOMES), ("without_map", None)):
                    found[adjusted, test].append(
                        check_instruments(cohort, x, genotypes, weights=WEIGHTS, chromosomes=chromosomes)
                    )
                fits[adjusted].append(fit_traits(x, y, genotypes=genotypes @ WEIGHTS, covariates=covariates))
        for adjusted, own in fits.items():
            design = {"signs": signs, "difference": difference, "adjusted": adjusted}
            rows += _size_and_power(design, own)
            rows += [
                _structure_row(design, test, found[adjusted, test]) for test in ("with_map", "without_map")
            ]
    return rows


def false_structure(rng: np.random.Generator, replications: int, *, n: int = 2_000) -> list[Row]:
    """One population. The covariate of the balance test is a family's, such as its region."""
    sibships, linked = Polygenic(n=n, k=K, siblings=4), Polygenic(n=n, k=K, block=4, ld=0.75)
    found = defaultdict(list)
    for _ in progress(range(replications), "cohorts"):
        related, region = sibships.draw(rng), rng.standard_normal(n)[np.arange(n) // 4]
        in_ld, rare = linked.draw(rng).genotypes, (rng.random((n, K)) < 0.004).astype(np.int8)
        for name, genotypes, chromosomes, clusters in (
            ("LD", in_ld, [1 + j // linked.block for j in range(K)], None),
            ("LD, no map", in_ld, None, None),
            ("rare variants", rare, CHROMOSOMES, None),
            ("sibships", related.genotypes, CHROMOSOMES, related.families),
            ("sibships, no map", related.genotypes, None, related.families),
            ("sibships, no cluster", related.genotypes, CHROMOSOMES, None),
        ):
            cohort = Background(n, covariates=region, clusters=clusters)
            found[name].append(
                check_instruments(cohort, region, genotypes, weights=WEIGHTS, chromosomes=chromosomes)
            )
    rows = []
    for name, checks in found.items():
        rows.append(_structure_row({"design": name}, "population_structure", checks))
        rows.append(_flags({"design": name}, "balance", [(one.balance[0].p or 0) < 0.05 for one in checks]))
    return rows


def biobank_structure(rng: np.random.Generator, replications: int, *, n: int = 100_000) -> list[Row]:
    """Either side of the threshold on size: mating on the exposure, and groups with traits 0.05 apart."""
    rows = []
    for source, amount in progress([("mates", 0.25), ("groups", 0.03), ("groups", 0.07)], "designs"):
        found, fits = [], []
        for _ in range(replications):
            if source == "mates":
                genotypes, clusters = assorted(rng, n, K, spouses=amount, explained=EXPLAINED)
                x, y = _traits(rng, genotypes, 0)
            else:
                (genotypes, group), clusters = two_groups(rng, n, amount * WEIGHTS), None
                x, y = _traits(rng, genotypes, 0.05 * group)
            cohort = Background(n, clusters=clusters)
            found.append(check_instruments(cohort, x, genotypes, weights=WEIGHTS, chromosomes=CHROMOSOMES))
            fits.append(fit_traits(x, y, genotypes=genotypes @ WEIGHTS, clusters=clusters))
        design = {"source": source, "amount": amount}
        rows += _size_and_power(design, fits)
        rows.append(_structure_row(design, "population_structure", found))
        rows.append(
            _flags(
                design,
                "significant",
                [one.structure_p is not None and one.structure_p < LEVEL for one in found],
            )
        )
    return rows


def negative_controls(rng: np.random.Generator, replications: int) -> list[Row]:
    """Scans of two controls and ten true effects. The score reaches the controls by `bias` standard errors.

    `if_screened` is a scan that is not told of them, and warns of one only by finding it significant.
    """
    model, controls, rows = Polygenic(n=2_000, k=1, explained=0.05), ["0", "1"], []
    causal = np.arange(12) >= len(controls)
    for bias in progress((0.0, 2.0, 4.0), "biases"):
        tables, warned = defaultdict(list), defaultdict(list)
        for _ in range(replications):
            people = model.draw(rng)
            y, _slopes = model.outcomes(
                rng,
                people,
                effect=causal * EFFECT * model.se_estimate,
                confounding=np.zeros(len(causal)),
                direct=~causal[:, None] * bias * model.se_screen,
            )
            fit = fit_traits(people.exposure, y, genotypes=people.genotypes)
            told = answer_fit(fit, settings=Config(), context=Context(negative_controls=controls))
            plain = answer(fit, Inference())
            warned["always"].append(bool(told.failed_controls))
            warned["if_screened"].append(bool(plain["significant"][: len(controls)].any()))
            for test, table in (("always", told.pairs), ("if_screened", plain)):
                tables[test].append(table[len(controls) :])
        for test, found in tables.items():
            pairs = pl.concat(found)
            rows.append(_flags({"bias": bias}, test, warned[test]))
            discovered, selected = (pairs[name].to_numpy() for name in ("significant", "selected"))
            rows.append(tally.count({"bias": bias}, "discovers", test, discovered[selected], selected))
    return rows
