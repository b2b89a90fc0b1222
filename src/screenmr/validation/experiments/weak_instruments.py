"""Size given selection with one weak instrument, and with many modest ones."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from screenmr.progress import progress
from screenmr.simulation.model import StructuralModel
from screenmr.stats.diagnostics import MATERIAL_BIAS, WEAK_F, ivw_bias
from screenmr.stats.fit.kernel import fit_pairs
from screenmr.stats.inference.anderson_rubin import null_omega
from screenmr.validation import tally
from screenmr.validation.batched.shared_moments import (
    draw_external,
    draw_moments,
    external_slope,
    fit_moments,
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
            at_null = fit | dict(zip(("omega12", "omega22"), null_omega(fit, 0.0), strict=True))
            p_values = {
                "package": tally.p_package(fit),
                "u2": tally.p_u2_from_size(fit, beta_ext=slope, m=n),
                "conditional": tally.p_conditional(fit),
                "ar_u2": tally.p_u2_from_size(at_null, beta_ext=slope, m=n),
                "ar_conditional": tally.p_conditional(at_null),
            }
            design = {"lambda": confounding, "expected_f": f, "mean_f": float(fit["f_stat"].mean())}
            selected = tally.is_selected(fit)
            rows += tally.rejections(design, p_values, selected)
            rows.append(
                tally.count(design, "flags", "weak_instrument", fit["f_stat"][selected] < WEAK_F, selected)
            )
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
            fits["ivw"].append(fit_pairs(x, y, genotypes=genotypes))
            fits["score"].append(fit_pairs(x, y, genotypes=genotypes @ rng.normal(model.alpha, weight_se, k)))
        slope = external_slope(draw_external(rng, model, sizes=(N,), replications=replications)[N], model)
        for estimator, found in fits.items():
            fit = tally.concatenate(found)
            se_mr, selected = np.sqrt(fit["omega22"] / N), tally.is_selected(fit)
            inputs = {name: fit[name] for name in ("beta_xy", "beta_mr", "f_stat", "n_variants")}
            bias = ivw_bias(**inputs, se_mr=se_mr)
            design: Row = {"k": k, "estimator": estimator, "mean_f": float(fit["f_stat"].mean())}
            design |= {"bias": float(np.mean(fit["beta_mr"] / se_mr)), "predicted_bias": float(bias.mean())}
            p_values = {
                "package": tally.p_package(fit),
                "u2": tally.p_u2_from_size(fit, beta_ext=slope, m=N),
                "conditional": tally.p_conditional(fit),
            }
            rows += tally.rejections(design, p_values, selected)
            rows.append(
                tally.count(design, "flags", "ivw_bias", np.abs(bias[selected]) > MATERIAL_BIAS, selected)
            )
    return rows
