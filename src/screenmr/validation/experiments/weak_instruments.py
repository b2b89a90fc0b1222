"""Size given selection with one weak instrument, and with many modest ones."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from screenmr.contracts.analysis_settings import Inference
from screenmr.progress import progress
from screenmr.simulation.model import StructuralModel
from screenmr.stats.estimates import PairEstimates
from screenmr.stats.from_arrays import fit_traits
from screenmr.validation import tally
from screenmr.validation.batched.moments import (
    draw_external,
    draw_moments,
    external_slope,
    fit_moments,
)
from screenmr.validation.simulated_scan import (
    answer,
    flagged,
    numbers,
    p_values,
    selected_in,
    study_table,
    with_study,
)
from screenmr.validation.tally import Row

N = 5_000
MODEST_F = 11


def weak(rng: np.random.Generator, replications: int, *, n: int = 2_000) -> list[Row]:
    """The tests and their Anderson-Rubin forms. The errors' correlation runs from 0 to 0.85."""
    base = StructuralModel(frequency=0.5, var_e1=0.25)
    moments = draw_moments(rng, base, n=n, replications=replications)
    external = draw_external(rng, base, sizes=(n,), replications=replications)[n]
    rows = []
    for confounding in (0.0, 0.05, 1.0, 3.0):
        for f in (2, 5, 10, 30, 100):
            model = replace(base, confounding=confounding).with_strength(f=f, n=n)
            fit, slope = fit_moments(moments, model), external_slope(external, model)
            table = with_study(fit, study_table(slope, n=n))
            design = {"lambda": confounding, "expected_f": f, "mean_f": float(fit.f_stat.mean())}
            selected, tests = selected_in(table), p_values(table) | p_values(table, "ar_u2", "ar_conditional")
            rows += tally.rejections(design, tests, selected)
            raised = flagged(table, "weak_instrument")[selected]
            rows.append(tally.count(design, "flags", "weak_instrument", raised, selected))
    return rows


def many(rng: np.random.Generator, replications: int, *, counts: tuple[int, ...]) -> list[Row]:
    """IVW against the score, with variants of F about 11. The weights come from a study of 4n."""
    rows = []
    for k in counts:
        model = StructuralModel(k=k, frequency=0.5, confounding=1)
        explained = (MODEST_F - 1) * (model.var_u + model.var_e1) / (N - (MODEST_F - 1) * (k - 1))
        model = replace(model, alpha=np.sqrt(explained / model.var_g))
        weight_se = model.alpha / np.sqrt(4 * (MODEST_F - 1))
        fits = defaultdict(list)
        for _ in progress(range(replications), f"{k} variants"):
            genotypes, x, y = model.draw(rng, N)
            fits["ivw"].append(fit_traits(x, y, genotypes=genotypes))
            fits["score"].append(
                fit_traits(x, y, genotypes=genotypes @ rng.normal(model.alpha, weight_se, k))
            )
        slope = external_slope(draw_external(rng, model, sizes=(N,), replications=replications)[N], model)
        for estimator, found in fits.items():
            fit = PairEstimates.concatenate(found)
            table = answer(
                fit, Inference(method="decorrelated"), study_table(slope, n=N), estimator=estimator
            )
            selected, predicted = selected_in(table), np.nan_to_num(numbers(table, "ivw_bias"))
            design: Row = {"k": k, "estimator": estimator, "mean_f": float(fit.f_stat.mean())}
            design |= {"bias": np.mean(fit.beta_mr / fit.se_mr), "predicted_bias": predicted.mean()}
            rows += tally.rejections(design, p_values(table), selected)
            rows.append(
                tally.count(design, "flags", "ivw_bias", flagged(table, "ivw_bias")[selected], selected)
            )
    return rows
