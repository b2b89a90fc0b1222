"""Fits drawn from the normal limit, for tests of what follows the kernels."""

import numpy as np
import polars as pl

from screenmr.contracts.analysis_settings import Inference, Mismatch, Screening
from screenmr.contracts.settings import Config
from screenmr.results.bare_fit import answer_fit
from screenmr.stats.estimates import PairEstimates

N = 10_000


def null_fit(rng, pairs, *, rho=0.3, slope=0.0, variants=1, i2=0.0):
    """Return a fit whose two sampling errors are 1, and each pair's true slope, which other cohorts share.

    Each of the equally weighted `variants` has a direct effect, which moves the slope too.
    """
    direct = rng.normal(size=(pairs, variants)) * np.sqrt(variants * i2 / (1 - i2))
    noise = rng.normal(size=(pairs, variants)) * np.sqrt(variants)
    ratios, truth = direct + noise, slope + rho * direct.mean(axis=1)
    same = {"n": N, "n_variants": variants, "omega11": N, "omega12": rho * N, "omega22": N, "f_stat": 1000}
    same |= {"se_package": 1, "omega13": 0, "omega23": 0, "omega33": N / 1000}
    fit = {key: np.full(pairs, float(value)) for key, value in same.items()}
    fit["beta_mr"] = ratios.mean(axis=1)
    fit["beta_xy"] = truth + rho * noise.mean(axis=1) + np.sqrt(1 - rho**2) * rng.normal(size=pairs)
    if variants > 1:
        fit["v_var"] = ratios.var(axis=1, ddof=1) / variants
        fit["df_random"], fit["kappa"] = np.full(pairs, variants - 1.0), np.full(pairs, rho)
        fit["cochran_q"], fit["cochran_df"] = fit["v_var"] * (variants - 1), fit["df_random"]
    return fit, truth


def study(name, beta, *, outcomes=None, se=1.0):
    names = [str(i) for i in (range(len(beta)) if outcomes is None else outcomes)]
    return pl.DataFrame({"exposure": "x", "outcome": names, "study": name, "beta": beta, "se": se})


def answer(fit, *studies, screen=None, sd=0, test=None, **arguments):
    settings = Config(
        screen=Screening(**screen or {}), test=Inference(**test or {}), mismatch=Mismatch(between_study_sd=sd)
    )
    return answer_fit(
        PairEstimates(**{"status": np.zeros(len(fit["n"]))} | fit),
        settings=settings,
        external=pl.concat(studies) if studies else None,
        **arguments,
    )


def flagged(pairs, flag):
    return pairs["flags"].str.split(";").list.contains(flag).to_numpy()


def size(p, level=0.05):
    return (p.drop_nulls() < level).mean()
