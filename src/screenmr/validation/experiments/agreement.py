"""Compare the batched forms with the models, so that a reproduction vouches for the installed ones."""

from copy import deepcopy

import numpy as np

from screenmr.simulation.model import Sample, StructuralModel
from screenmr.stats.estimates import PairEstimates
from screenmr.stats.from_arrays import fit_traits
from screenmr.stats.pair_arrays import is_absent
from screenmr.validation.batched.grouped import fit_groups
from screenmr.validation.batched.moments import draw_moments, fit_moments
from screenmr.validation.experiments.rare_disease import draw_groups
from screenmr.validation.tally import Row

N = 10_000


def agreement(rng: np.random.Generator, replications: int) -> list[Row]:
    """Each field's largest difference between the two, on the same samples, relative to its typical size."""
    rows = []
    for form, k in (("moments, Wald", 1), ("moments, IVW", 10)):
        model = StructuralModel(k=k, frequency=0.1, alpha=2, gamma=0.3, confounding=2, errors="skewed")
        batched = fit_moments(draw_moments(deepcopy(rng), model, n=N, replications=replications), model)
        rows += _compare(form, batched, [model.draw(rng, N) for _ in range(replications)], logistic=False)
    groups = draw_groups(rng, "score", n=N, prevalence=0.02, log_odds=0.5, replications=replications)
    samples = [groups.individuals(i) for i in range(replications)]
    for form, logistic in (("groups, linear", False), ("groups, logistic", True)):
        rows += _compare(form, fit_groups(groups, logistic=logistic), samples, logistic=logistic)
    return rows


def _compare(form: str, batched: PairEstimates, samples: list[Sample], *, logistic: bool) -> list[Row]:
    fit = PairEstimates.concatenate([fit_traits(x, y, genotypes=g, logistic=logistic) for g, x, y in samples])
    return [
        {
            "form": form,
            "quantity": name,
            "replications": len(samples),
            "difference": float(np.max(np.abs(values - getattr(fit, name))) / np.mean(np.abs(values))),
        }
        for name, values in batched.arrays().items()
        if name != "status" and not is_absent(values)
    ]
