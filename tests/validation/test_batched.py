"""The simulation's two batched forms give what the scan's `fit_pairs` gives on the same people."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from screenmr.simulation.model import StructuralModel
from screenmr.stats.fit.kernel import ESTIMATE_FIELDS, SCREEN_FIELDS, fit_pairs
from screenmr.stats.pair_arrays import is_absent
from screenmr.validation.batched.grouped import fit_groups
from screenmr.validation.batched.moments import (
    draw_external,
    draw_moments,
    external_slope,
    fit_moments,
    gaussian_moments,
)
from screenmr.validation.experiments.rare_disease import DESIGNS, draw_groups

MODELS = [
    StructuralModel(),
    StructuralModel(k=10, confounding=0.3, var_u=0.5, var_e1=2),
    StructuralModel(frequency=0.05, alpha=3, gamma=-0.4, confounding=2, var_e2=0.1, errors="skewed"),
    StructuralModel(k=4, frequency=0.3, alpha=-0.2, gamma=1.5, confounding=-1, var_u=4, errors="heavy"),
]


def given(fit):
    return {
        name: values for name, values in fit.arrays().items() if name != "status" and not is_absent(values)
    }


@pytest.mark.parametrize("model", MODELS)
def test_moments_give_the_production_fit(model):
    batched = given(fit_moments(draw_moments(np.random.default_rng(1), model, n=700, replications=5), model))
    assert {*SCREEN_FIELDS, *ESTIMATE_FIELDS} <= set(batched)
    rng = np.random.default_rng(1)
    for i in range(5):
        genotypes, x, y = model.draw(rng, 700)
        fit = fit_pairs(x, y, genotypes=genotypes)
        for name, values in batched.items():
            assert_allclose(values[i], fit[name][0], rtol=1e-9, err_msg=name)


@pytest.mark.parametrize("model", MODELS)
def test_external_slopes_are_the_production_screen(model):
    studies = draw_external(np.random.default_rng(2), model, sizes=(200, 500), replications=1)
    _, x, y = model.draw(np.random.default_rng(2), 500)
    for m, covariance in studies.items():
        assert_allclose(external_slope(covariance, model), fit_pairs(x[:m], y[:m])["beta_xy"], rtol=1e-9)


@pytest.mark.parametrize("logistic", [False, True])
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("prevalence", [0.15, 0.004])
def test_groups_give_the_production_fit(design, logistic, prevalence):
    groups = draw_groups(
        np.random.default_rng(3), design, n=3_000, prevalence=prevalence, log_odds=0.6, replications=12
    )
    batched = given(fit_groups(groups, logistic=logistic))
    for i in range(12):
        g, x, y = groups.individuals(i)
        fit = fit_pairs(x, y, genotypes=g, logistic=logistic, min_cases=1)
        assert fit["status"][0] == ("ok" if np.isfinite(batched["beta_mr"][i]) else "separation")
        for name, values in batched.items():
            assert_allclose(values[i], fit[name][0], rtol=1e-6, atol=1e-9, err_msg=name)


def test_gaussian_moments_give_the_closed_forms():
    model, n = StructuralModel(alpha=0.5, gamma=0.3, confounding=2), 100_000
    fit = fit_moments(gaussian_moments(np.random.default_rng(1), n=n, replications=4_000), model)
    # The closed forms are for a Rademacher variant, whose kurtosis enters omega11 alone.
    for name in ("omega12", "omega22"):
        assert getattr(fit, name).mean() == pytest.approx(getattr(model.limit(), name), rel=0.01)
    observed = n * np.cov(fit.beta_xy, fit.beta_mr).diagonal()
    assert observed == pytest.approx([fit.omega11.mean(), fit.omega22.mean()], rel=0.08)
