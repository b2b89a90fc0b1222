from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

from screenmr.simulation.model import EXCESS_KURTOSIS, StructuralModel
from screenmr.stats import theory
from screenmr.stats.fit.kernel import fit_pairs
from screenmr.stats.inference.decorrelated import decorrelate

C = stats.norm.isf(0.025)


@pytest.mark.parametrize("alpha", [[1.5], [0.4, -1.1]])
@pytest.mark.parametrize("gamma", [0.0, -0.7])
def test_closed_forms_are_exact_on_a_whole_population(alpha, gamma):
    # Every combination of these levels occurs once, so the columns are exactly independent.
    levels = [*[[0, 0, 0, 1, 2], [0, 1, 1, 2]][: len(alpha)], [-1, -1, -1, 3], [0, 0, 0, 0, 2], [-1, 0, 4]]
    people = np.array(list(product(*levels)), dtype=float)
    g, (u, e1, e2) = people[:, :-3], people[:, -3:].T
    x = g @ alpha + u + e1
    fit = fit_pairs(x, gamma * x + 1.3 * u + e2, genotypes=g)
    limit = theory.structural_limit(
        alpha=alpha,
        var_g=g.var(axis=0),
        gamma=gamma,
        confounding=1.3,
        var_u=u.var(),
        var_e1=e1.var(),
        var_e2=e2.var(),
        kurtosis_g=stats.kurtosis(g),
        kurtosis_u=stats.kurtosis(u),
        kurtosis_e1=stats.kurtosis(e1),
    )
    for name in ("beta_xy", "omega11", "omega12", "omega22"):
        assert getattr(limit, name) == pytest.approx(fit[name][0], rel=1e-10), name
    degrees = len(x) - 2
    assert limit.omega11_classical == pytest.approx(fit["omega11_classical"][0] * degrees / len(x))
    assert limit.omega22_package == pytest.approx(fit["se_package"][0] ** 2 * degrees)


def test_theorem_2_with_given_weights():
    variances = {"var_u": 1, "var_e1": 1, "var_e2": 3}
    limit = theory.structural_limit(
        alpha=[1, 2], var_g=[1, 4], weights=[2, 1], gamma=1, confounding=1, **variances
    )
    assert limit.omega22 == pytest.approx(4 * (4 + 1) / 6**2)


@pytest.mark.parametrize(
    ("k", "sigma2", "size"),
    [(1, 0.5, 0.338), (1, 1, 0.233), (1, 2, 0.157), (10, 0.5, 0.719), (10, 1, 0.619), (10, 2, 0.5)],
)
def test_reference_sizes(k, sigma2, size):
    rho = StructuralModel(k=k, var_u=sigma2, var_e1=sigma2, var_e2=sigma2).limit().rho
    assert rho**2 == pytest.approx(k / (k + 2 * sigma2))
    assert theory.selected_size(mu=0, rho=rho, threshold=C) == pytest.approx(size, abs=5e-4)


@pytest.mark.parametrize(
    ("mu", "rho", "threshold"), [(0, 0.9, C), (1.3, -0.6, C), (-2, 0.99, 3), (0, 0.3, 7)]
)
def test_selected_size_is_the_tail_of_the_selected_density(mu, rho, threshold):
    def mass(low, high):
        return quad(lambda z: theory.selected_density(z, mu=mu, rho=rho, threshold=threshold), low, high)[0]

    tails = mass(-15, -C) + mass(C, 15)
    assert tails + mass(-C, C) == pytest.approx(1)
    assert theory.selected_size(mu=mu, rho=rho, threshold=threshold) == pytest.approx(tails)


@pytest.mark.parametrize(("mu", "rho", "threshold"), [(0.5, 0, C), (0, 0, 45), (500, 0.9, C), (0, 0.9, 0)])
def test_screening_is_harmless_without_correlation_or_without_chance(mu, rho, threshold):
    assert theory.selected_size(mu=mu, rho=rho, threshold=threshold) == pytest.approx(0.05)


def test_a_perfect_correlation_is_refused():
    with pytest.raises(ValueError, match="rho"):
        theory.selected_size(mu=0, rho=1, threshold=C)


@pytest.mark.parametrize(("frequency", "sign"), [(0.01, 1), (theory.NEUTRAL_FREQUENCY, 0), (0.5, -1)])
def test_allele_frequency_formula(frequency, sign):
    design = {
        "frequency": frequency,
        "alpha": 3,
        "confounding": 2,
        "var_u": 1.5,
        "var_e1": 0.1,
        "var_e2": 0.3,
    }
    limit, excess = StructuralModel(**design).limit(), theory.omega11_discrepancy(**design)
    assert excess == pytest.approx(limit.omega11 / limit.omega11_classical - 1, abs=1e-12)
    assert np.sign(np.round(excess, 12)) == sign


def test_benchmarks_are_u2_with_the_true_omega():
    limit, n, m = StructuralModel(k=3, confounding=0.8).limit(), 1000, 4000
    estimates = {"beta_mr": np.array([0.1, -0.3]), "beta_xy": np.array([0.2, 0.1])}
    known = estimates | {name: getattr(limit, name) for name in ("omega11", "omega12", "omega22")}
    beta, se = decorrelate(**known, n=n, beta_ext=0.15, se_ext=np.sqrt(limit.omega11 / m))
    assert theory.u1(**estimates, beta_ext=0.15, limit=limit, n=n, m=m, gamma0=1) == pytest.approx(
        (beta - 1) / se
    )
    assert theory.relative_efficiency(rho=limit.rho, n=n, m=m) == pytest.approx(limit.omega22 / n / se**2)
    beta, se = decorrelate(**known, n=n, beta_ext=limit.beta_xy, se_ext=0.0)
    assert theory.u0(**estimates, limit=limit, n=n) == pytest.approx(beta / se)


@pytest.mark.parametrize("errors", EXCESS_KURTOSIS)
@pytest.mark.parametrize("frequency", [None, 0.5, 0.1])
def test_the_model_draws_the_laws_it_names(errors, frequency):
    model = StructuralModel(k=2, frequency=frequency, errors=errors)
    genotypes, sources = model.draw_sources(np.random.default_rng(1), 20_000)
    laws = {
        "gaussian": stats.norm(),
        "skewed": stats.expon(loc=-1),
        "heavy": stats.t(9, scale=(7 / 9) ** 0.5),
    }
    assert stats.kstest(sources[1:].ravel(), laws[errors].cdf).pvalue > 1e-4
    assert laws[errors].stats("mvk") == pytest.approx((0, 1, EXCESS_KURTOSIS[errors]))
    values, counts = np.unique(genotypes, return_counts=True)
    assert values.tolist() == ([0, 1, 2] if frequency else [-1, 1])
    shares = stats.binom.pmf(values, 2, frequency) if frequency else np.array([0.5, 0.5])
    assert stats.chisquare(counts, shares * genotypes.size).pvalue > 1e-4


@pytest.mark.parametrize("wrong", [{"errors": "cauchy"}, {"frequency": 0}, {"k": 0}, {"var_u": -1}])
def test_an_impossible_model_is_refused(wrong):
    with pytest.raises(ValueError, match="must"):
        StructuralModel(**wrong)
