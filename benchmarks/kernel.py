"""The batched kernel against the per-pair reference, statsmodels' Logit and its own floor, on one thread.

Run from the checkout: python -m benchmarks.kernel
"""

import time
from collections.abc import Callable

import numpy as np
import statsmodels.api as sm
from threadpoolctl import threadpool_limits

from screenmr.stats.fit.kernel import fit_pairs
from tests.reference import fit_pair

SAMPLES, VARIANTS, COVARIATES, OUTCOMES, SAMPLED = 100_000, 50, 12, 500, 5


def milliseconds(work: Callable[[], object], pairs: int) -> float:
    """Return the best of three runs, per pair."""
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return 1000 * min(times) / pairs


def main() -> None:
    rng = np.random.default_rng(1)
    g = rng.binomial(2, 0.3, (SAMPLES, VARIANTS)).astype(float)
    c, u = rng.normal(size=(SAMPLES, COVARIATES)), rng.normal(size=SAMPLES)
    weights = np.full(VARIANTS, 0.05)
    x = g @ weights + u + rng.normal(size=SAMPLES)
    y = (rng.normal(size=(OUTCOMES, SAMPLES)) + 0.3 * u).T
    complete, design = y.copy(order="F"), np.column_stack([np.ones(SAMPLES), c, x, g])
    y[rng.random(y.shape) < 0.1] = np.nan
    x[rng.random(SAMPLES) < 0.1] = np.nan

    floor = milliseconds(lambda: complete.T @ design, OUTCOMES)
    print(f"floor, Y'[1, covariates, x, G]: {floor:.2f} ms a pair")
    for name, w, target in (("IVW", None, 30), ("score", weights, 20)):
        ours = milliseconds(lambda w=w: fit_pairs(x, y, genotypes=g, weights=w, covariates=c), OUTCOMES)
        plain = milliseconds(
            lambda w=w: [fit_pair(x, y[:, j], g, weights=w, covariates=c) for j in range(SAMPLED)], SAMPLED
        )
        print(
            f"{name}: {ours:.2f} ms a pair, {ours / floor:.1f}x the floor; reference {plain:.0f} ms "
            f"({SAMPLED} pairs), {plain / ours:.0f}x slower (target {target}x)"
        )

    cases = np.where(np.isnan(y[:, :80]), np.nan, y[:, :80] > 1.3)

    def logit() -> None:
        for j in range(SAMPLED):
            rows = ~np.isnan(x) & ~np.isnan(cases[:, j])
            for predictor in (x, g @ weights):
                terms = np.column_stack([np.ones(SAMPLES), c, predictor])[rows]
                sm.Logit(cases[rows, j], terms).fit(disp=0, cov_type="HC0")

    ours = milliseconds(
        lambda: fit_pairs(x, cases, genotypes=g, weights=weights, covariates=c, logistic=True), 80
    )
    plain = milliseconds(logit, SAMPLED)
    print(
        f"logistic score: {ours:.1f} ms a pair; statsmodels' two Logit fits {plain:.0f} ms "
        f"({SAMPLED} pairs), {plain / ours:.1f}x slower (target 5x)"
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
