"""An instrument that was strong where it was published is questioned if it shows nothing here."""

import numpy as np
import pytest

from screenmr.contracts.genotype_catalogue import PublishedStrength
from screenmr.contracts.reading import TraitFacts
from screenmr.pipeline.first_stage import FirstStage, expected_f, first_stage_warnings
from tests.io.helpers import Cohort, write


def facts(sd):
    return TraitFacts(binary=False, n=1000, sd=sd, label="x")


@pytest.mark.usefixtures("cohort")
@pytest.mark.parametrize("columns", ["beta", "z n", "neg_log10_p n"])
def test_the_expected_f_is_near_that_of_a_cohort_with_those_effects(columns):
    cohort, n = Cohort(4000), 4000
    score = 0.5 * cohort.counts[1:4].sum(axis=0)
    x = score + np.random.default_rng(1).normal(size=n)
    r2 = np.corrcoef(score, x)[0, 1] ** 2
    # Each variant explains 0.094 of a variance of 1.28, which is a z of 28.1 in 10,000 people.
    cells = {"beta": "0.5", "z n": "28.1 10000", "neg_log10_p n": "173.1 10000"}[columns]
    write(
        "i.tsv",
        f"exposure variant effect_allele {columns}\n" + "".join(f"x rs{j} A {cells}\n" for j in (1, 2, 3)),
    )
    expected = expected_f(cohort.genotypes().published["x"], facts(x.std()), n=n, terms=1)
    assert expected == pytest.approx(n * r2 / (1 - r2), rel=0.15)  # about two standard errors of that F


@pytest.mark.parametrize(
    ("variance", "r2", "sd", "f_stat", "terms", "warned"),
    [
        (0.2, None, 1, 1.1, 1, True),
        (0.2, None, 1, 150, 1, False),
        (0.002, None, 1, 1.1, 1, False),
        (0.2, None, 20, 1.1, 1, False),  # weak, if the effects are in the trait's units
        (0.2, 0.002, 1, 1.1, 1, False),
        (None, 0.2, 1, 1.1, 2, True),
        (None, 0.2, 1, 1.1, 100, False),
        (None, None, 1, 1.1, 1, False),
    ],
)
def test_only_a_clear_shortfall_is_a_warning(variance, r2, sd, f_stat, terms, warned):
    published = {"x": PublishedStrength(score_variance=variance, r2=r2)}
    found = first_stage_warnings([FirstStage("x", f_stat, 1000, terms)], published, {"x": facts(sd)})
    assert ["x: F 1.1, not about" in text for text in found] == [True] * warned
