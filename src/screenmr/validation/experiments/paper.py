"""The paper's experiments. Each function simulates one part and returns the rows of its table."""

from dataclasses import replace
from functools import partial
from itertools import product
from typing import get_args

import numpy as np

from screenmr.contracts.analysis_settings import Inference
from screenmr.simulation.model import Errors, StructuralModel
from screenmr.stats import theory
from screenmr.stats.estimates import PairEstimates
from screenmr.stats.normal import two_sided_p
from screenmr.stats.power import conditional_power
from screenmr.validation import tally
from screenmr.validation.batched.moments import (
    draw_external,
    draw_moments,
    external_slope,
    fit_moments,
)
from screenmr.validation.simulated_scan import (
    answer,
    covers,
    numbers,
    p_values,
    selected_in,
    study_table,
    with_study,
)
from screenmr.validation.tally import LEVEL, THRESHOLD, Row

N = 10_000
OMEGA22_MODELS = {
    1: StructuralModel(frequency=0.5, confounding=1),
    10: StructuralModel(k=10, frequency=0.5, alpha=0.7, confounding=1.5, var_u=4, var_e1=10),
}


def geometry(rng: np.random.Generator, replications: int) -> list[Row]:
    """The Gaussian limit itself, as its centre mu moves."""
    (noise, rest), ones = rng.standard_normal((2, replications)), np.ones(replications)
    rows = []
    for rho, mu in product((0.0, 0.5, 0.9), np.linspace(0, 5, 21)):
        fit = PairEstimates(
            n=ones,
            status=np.zeros(replications, dtype=np.int8),
            beta_xy=mu + noise,
            beta_mr=rho * noise + np.sqrt(1 - rho**2) * rest,
            se_package=ones,
            omega11=ones,
            omega12=rho * ones,
            omega22=ones,
        )
        table = answer(fit, Inference())
        rows += tally.rejections(
            {"rho": rho, "mu": mu},
            p_values(table, "package", "conditional"),
            selected_in(table),
            theory={"package": theory.selected_size(mu=mu, rho=rho, threshold=THRESHOLD)},
        )
    return rows


def screening(rng: np.random.Generator, replications: int, *, k: int, n: int = N) -> list[Row]:
    """Section 2.3: size with and without the screen, from no confounding to certain selection."""
    base = StructuralModel(k=k)
    models = [replace(base, var_u=sigma2, var_e1=sigma2, var_e2=sigma2) for sigma2 in (0.5, 1.0, 2.0)]
    return _sizes(rng, replications, models, n=n, centres=np.linspace(0, 5, 21))


def error_laws(rng: np.random.Generator, replications: int, *, errors: Errors) -> list[Row]:
    """The same sizes with binomial instruments and errors that are not normal."""
    model = StructuralModel(k=3, frequency=0.2, errors=errors)
    return _sizes(rng, replications, [model], n=N, centres=np.array([0, 1, 2, 4, 30]))


def _sizes(
    rng: np.random.Generator, replications: int, models: list[StructuralModel], *, n: int, centres: np.ndarray
) -> list[Row]:
    moments = draw_moments(rng, models[0], n=n, replications=replications)
    external = draw_external(rng, models[0], sizes=(n,), replications=replications)[n]
    rows = []
    for base in models:
        # lambda for which the screen's statistic has mean about 1
        step = base.var_e2 / base.var_u / np.sqrt(n * base.limit().omega11)
        for centre in centres:
            model = replace(base, confounding=round(centre * step, 4))
            fit, limit = fit_moments(moments, model), model.limit()
            slope = external_slope(external, model)
            table, unscreened = (with_study(fit, study_table(slope, n=n), screen=one) for one in (LEVEL, 1))
            selected, oracles = selected_in(table), _u0(fit, model, n) | _u1(fit, model, slope, n, n)
            design = {
                "k": model.k,
                "errors": model.errors,
                "sigma2": model.var_u,
                "lambda": model.confounding,
            }
            size = theory.selected_size(mu=limit.mu(n), rho=limit.rho, threshold=THRESHOLD)
            rows += tally.rejections(
                design, p_values(unscreened, "package", "u2") | oracles, selected, screened=False
            )
            rows += tally.rejections(design, p_values(table) | oracles, selected, theory={"package": size})
    return rows


def _u0(fit: PairEstimates, model: StructuralModel, n: int) -> dict[str, np.ndarray]:
    """The paper's oracle, which knows Omega and the true slope. No scan can use it, nor U1."""
    return {"u0": two_sided_p(theory.u0(beta_mr=fit.beta_mr, beta_xy=fit.beta_xy, limit=model.limit(), n=n))}


def _u1(
    fit: PairEstimates, model: StructuralModel, slope: np.ndarray, n: int, m: int
) -> dict[str, np.ndarray]:
    u1 = theory.u1(beta_mr=fit.beta_mr, beta_xy=fit.beta_xy, beta_ext=slope, limit=model.limit(), n=n, m=m)
    return {"u1": two_sided_p(u1)}


def _power_formula(model: StructuralModel, n: int, m: float) -> float:
    limit = model.limit()
    gain = theory.relative_efficiency(rho=limit.rho, n=n, m=m)
    return float(
        theory.selection_probability(mu=model.gamma * np.sqrt(n * gain / limit.omega22), threshold=THRESHOLD)
    )


def _effects(model: StructuralModel, n: int) -> np.ndarray:
    """Up to four standard errors of the MR estimate, either way."""
    return (np.linspace(-4, 4, 17) * np.sqrt(model.limit().omega22 / n)).round(5)


def power(rng: np.random.Generator, replications: int, *, k: int, n: int = N) -> list[Row]:
    """Power and coverage given selection. The paper gives no design: this is 2.3's, mildly confounded."""
    base = StructuralModel(k=k, confounding=3 / np.sqrt(n))
    moments = draw_moments(rng, base, n=n, replications=replications)
    externals = draw_external(rng, base, sizes=(n // 2, n, 5 * n), replications=replications)
    rows = []
    for gamma in _effects(base, n):
        model = replace(base, gamma=gamma)
        fit, limit = fit_moments(moments, model), model.limit()
        table, at_truth = answer(fit, Inference()), answer(fit, Inference(gamma0=gamma))
        selected = selected_in(table)
        shift, critical = gamma * np.sqrt(n / limit.omega22), np.sqrt(limit.omega22_package / limit.omega22)
        gaussian = {"mu": limit.mu(n), "rho": limit.rho, "threshold": THRESHOLD, "shift": shift}
        expected = {
            "package": theory.selected_rejection(**gaussian, critical=THRESHOLD * critical),
            "u0": _power_formula(model, n, np.inf),
            "conditional": conditional_power(**gaussian),
        }
        design: Row = {"k": k, "gamma": gamma, "m": None}
        tests = p_values(table, "package", "conditional") | _u0(fit, model, n)
        rows += tally.rejections(design, tests, selected, theory=expected)
        covered = {"package": numbers(at_truth, "p_naive") >= LEVEL, "conditional": covers(table, gamma)}
        rows += [
            tally.count(design, "covers", test, one[selected], selected) for test, one in covered.items()
        ]
        for m, external in externals.items():
            design, slope = design | {"m": m}, external_slope(external, model)
            table = with_study(fit, study_table(slope, n=m))
            expected = dict.fromkeys(("u1", "u2"), _power_formula(model, n, m))
            tests = _u1(fit, model, slope, n, m) | p_values(table, "u2")
            rows += tally.rejections(design, tests, selected, theory=expected)
            rows.append(tally.count(design, "covers", "u2", covers(table, gamma)[selected], selected))
    return rows


def omega11(rng: np.random.Generator, replications: int, *, frequencies: tuple[float, ...]) -> list[Row]:
    """Robust against classical omega11. The paper gives no error variances: these are 1 and 0.1."""
    m, rows = 5_000, []
    for frequency in frequencies:
        base = StructuralModel(frequency=frequency, confounding=2)
        moments = draw_moments(rng, base, n=N, replications=replications)
        external = draw_external(rng, base, sizes=(m,), replications=replications)[m]
        for alpha, noise in ((2.0, 1.0), (3.0, 1.0), (2.0, 0.1), (3.0, 0.1)):
            model = replace(base, alpha=alpha, var_e1=noise, var_e2=noise)
            fit, limit, slope = fit_moments(moments, model), model.limit(), external_slope(external, model)
            classical = replace(limit, omega11=limit.omega11_classical)
            oracle = partial(theory.u0, beta_mr=fit.beta_mr, beta_xy=fit.beta_xy, n=N)
            study = study_table(slope, n=m)
            table, misled = (
                with_study(fit, study),
                with_study(replace(fit, omega11=fit.omega11_classical), study),
            )
            tests = p_values(table, "u2", "conditional") | {
                "u0": two_sided_p(oracle(limit=limit)),
                "u0_classical": two_sided_p(oracle(limit=classical)),
                "u2_classical": numbers(misled, "p_u2"),
            }
            excess = fit.omega11 / fit.omega11_classical - 1
            formula = theory.omega11_discrepancy(
                frequency=frequency, alpha=alpha, confounding=2, var_u=1, var_e1=noise, var_e2=noise
            )
            design = {"error_variance": noise, "alpha": alpha, "frequency": frequency}
            design |= {"discrepancy_formula": float(formula)} | _mean("discrepancy", excess)
            expected = {
                "u0_classical": _classical_size(limit, 0),
                "u2_classical": _classical_size(limit, N / m),
            }
            rows += tally.rejections(design, tests, selected_in(table), theory=expected)
    return rows


def _classical_size(limit: theory.Limit, n_over_m: float) -> float:
    """The limiting size with classical omega11, when selection is certain."""
    r = limit.omega12 / limit.omega11_classical
    assumed = limit.omega22 + (n_over_m - 1) * r * limit.omega12
    true = limit.omega22 - 2 * r * limit.omega12 + r**2 * limit.omega11 * (1 + n_over_m)
    return float(theory.selection_probability(mu=0, threshold=THRESHOLD * np.sqrt(assumed / true)))


def omega22(rng: np.random.Generator, replications: int, *, k: int) -> list[Row]:
    """U2's power with the full and with the package-style omega22."""
    base, n = OMEGA22_MODELS[k], 5_000
    moments = draw_moments(rng, base, n=n, replications=replications)
    externals = draw_external(rng, base, sizes=(2_500, 5_000, 25_000), replications=replications)
    rows = []
    for gamma in _effects(base, n):
        model = replace(base, gamma=gamma)
        fit, limit = fit_moments(moments, model), model.limit()
        ratios = {"ratio_formula": limit.omega22_package / limit.omega22}
        ratios |= _mean("ratio", n * fit.se_package**2 / fit.omega22)
        for m, external in externals.items():
            table = with_study(fit, study_table(external_slope(external, model), n=m))
            tests = p_values(table, "u2", "conditional") | {
                "u2_package": two_sided_p(numbers(table, "u2_package"))
            }
            rows += tally.rejections({"k": k, "gamma": gamma, "m": m} | ratios, tests, selected_in(table))
    return rows


def convergence(rng: np.random.Generator, replications: int) -> list[Row]:
    """Estimated Omega, and the classical and package-style targets, against their closed forms."""
    base = StructuralModel(gamma=0.5, confounding=2, var_e1=0.5)
    designs = {
        "1 Rademacher": base,
        "1 rare": replace(base, frequency=0.05, alpha=3),
        "5 common": replace(base, k=5, frequency=0.3),
    }
    rows = []
    for errors, (instruments, design) in product(get_args(Errors), designs.items()):
        model = replace(design, errors=errors)
        for n in (1_000, 10_000, 100_000):
            fit = fit_moments(draw_moments(rng, model, n=n, replications=replications), model)
            estimates = {
                "omega11": fit.omega11,
                "omega12": fit.omega12,
                "omega22": fit.omega22,
                "omega11_classical": fit.omega11_classical,
                "omega22_package": n * fit.se_package**2,
            }
            for quantity, values in estimates.items():
                formula = getattr(model.limit(), quantity)
                row = {"errors": errors, "instruments": instruments, "quantity": quantity, "n": n}
                row |= {"replications": replications, "formula": formula} | _mean("estimate", values)
                rows.append(row | {"rms_error": float(np.sqrt(np.mean((values - formula) ** 2)))})
    return rows


def _mean(name: str, values: np.ndarray) -> dict[str, float]:
    return {name: float(values.mean()), f"{name}_mc_se": float(values.std(ddof=1) / np.sqrt(len(values)))}
