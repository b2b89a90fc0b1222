"""Colocalisation against one regression a variant, and a sum over every pair of causal variants."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import norm

from screenmr import scan_tables
from screenmr.stats.diagnostics.colocalisation import posteriors
from screenmr.validation.experiments.linked_variants import linked_genotypes

N, VARIANTS, LEAD = 2500, 70, 30
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def plain_posteriors(first, second):
    """Each trait is (slopes, variances, prior SD)."""
    one, other = (
        norm.logpdf(b, scale=np.sqrt(v + sd**2)) - norm.logpdf(b, scale=np.sqrt(v))
        for b, v, sd in (first, second)
    )
    pairs, same = one[:, None] + other, np.eye(len(one), dtype=bool)
    terms = ([0.0], one, other, pairs[~same], pairs[same])
    logs = np.array([np.logaddexp.reduce(term) for term in terms]) + np.log([1, 1e-4, 1e-4, 1e-8, 1e-5])
    return np.exp(logs - np.logaddexp.reduce(logs))


def quantity(y, g, covariates):
    known, found = ~np.isnan(y), []
    for variant in g.T:
        design = np.c_[variant, np.ones(N), covariates][known]
        slopes, (squares,), *_ = np.linalg.lstsq(design, y[known], rcond=None)
        found.append(
            (slopes[0], squares / np.subtract(*design.shape) * np.linalg.inv(design.T @ design)[0, 0])
        )
    return *np.array(found).T, 0.15 * np.nanstd(y, ddof=1)


def disease(y, g, covariates):
    """One Newton step from the fit on age alone, which is the first of the covariates."""
    base, slopes, found = np.c_[np.ones(N), covariates[:, 0]], np.zeros(2), []
    for _ in range(10):
        risk = expit(base @ slopes)
        slopes += np.linalg.solve(base.T * (risk * (1 - risk)) @ base, base.T @ (y - risk))
    for variant in g.T:
        design = np.c_[variant, np.ones(N), covariates]
        inverse = np.linalg.inv(design.T * (risk * (1 - risk)) @ design)
        found.append(((inverse @ design.T @ (y - risk))[0], inverse[0, 0]))
    return *np.array(found).T, 0.2


def plain_stepwise(x, y, g, age, model):
    """Return the first posteriors, and each later H4 with the variants conditioned on."""
    r2 = np.corrcoef((g - np.outer(age - age.mean(), np.polyfit(age, g, 1)[0])).T) ** 2
    kept, leads, found = np.arange(VARIANTS), [], []
    while True:
        traits = [
            fit(values, g[:, kept], np.c_[age, g[:, leads]]) for fit, values in ((quantity, x), (model, y))
        ]
        found.append((plain_posteriors(*traits), leads))
        z = np.abs(traits[1][0]) / np.sqrt(traits[1][1])
        lead = kept[z.argmax()]
        if found[-1][0][4] >= 0.5 or len(leads) == 3 or z.max() < 4 or r2[lead, LEAD] > 0.8:
            return found[0][0], [(one[4], given) for one, given in found[1:]]
        kept, leads = kept[r2[lead, kept] <= 0.9], [*leads, lead]


@pytest.fixture(scope="module")
def scanned():
    rng = np.random.default_rng(2)
    g, age = linked_genotypes(rng, N, VARIANTS).astype(float), rng.normal(size=N)
    g[:, ::3] = 2 - g[:, ::3]
    g = g - g.mean(axis=0)
    shared, linked, far = -0.3 * g[:, LEAD], 0.6 * g[:, 44], 0.7 * g[:, 2] + 0.5 * g[:, 68]
    causes = {"shared": shared, "linked": linked, "beside": shared + linked, "crowded": shared + linked - far}
    # The exposure is measured in two fifths of the people, and a quantity in nine tenths.
    traits = {"x": np.where(rng.random(N) < 0.4, 3 * (g[:, LEAD] + age + rng.normal(size=N)), np.nan)}
    for name, push in causes.items():
        traits[name] = np.where(rng.random(N) < 0.9, 20 * (push + age + rng.normal(size=N)), np.nan)
        traits[f"{name}_disease"] = 1.0 * (2.2 * push + 0.5 * age + rng.logistic(size=N) > 0.7)
    calls = g - g.min(axis=0)
    tables = scan_tables(
        traits,
        genotypes={"x": calls[:, [LEAD]]},
        covariates=age,
        coloc={"x": calls},
        binary_model="saddlepoint",
        screen={"alpha": 1},
        test={"alpha": 0.999},
    )
    return (
        traits,
        g,
        age,
        {name: table.partition_by("outcome", as_dict=True) for name, table in tables.items()},
    )


@pytest.mark.parametrize("kind", ["", "_disease"])
@pytest.mark.parametrize(("name", "steps"), [("shared", 0), ("linked", 1), ("beside", 1), ("crowded", 2)])
def test_against_the_plain_form(scanned, name, steps, kind):
    traits, g, age, tables = scanned
    outcome, model = name + kind, disease if kind else quantity
    pair, row = (tables[table][outcome,].row(0, named=True) for table in ("pairs", "coloc"))
    first, later = plain_stepwise(traits["x"], traits[outcome], g, age, model)
    assert len(later) >= steps
    assert_allclose([row[f"pp_h{i}"] for i in range(5)], first, rtol=1e-4)
    best, leads = max(later, default=(None, []))
    assert row["pp_h4_conditional"] == (best and pytest.approx(best, rel=1e-4))
    assert row["conditioned_on"] == (";".join(map(str, leads)) or None)
    assert pair["pp_h4"] == pytest.approx(max(first[4], best or 0), rel=1e-4)
    assert ("distinct_variants" in pair["flags"]) == (first[3] >= 0.5 > pair["pp_h4"]) == (name == "linked")
    slopes, variances, _ = model(traits[outcome], g, age[:, None])
    assert_allclose(tables["regions"][outcome,]["z_outcome"], np.abs(slopes) / np.sqrt(variances), atol=0.006)


def test_one_variant_cannot_be_two_and_none_gives_no_answer():
    assert posteriors(np.array([40.0, np.nan]), np.array([30.0, 1]))[3] == 0
    assert np.isnan(posteriors(np.array([np.nan]), np.array([1.0]))).all()
