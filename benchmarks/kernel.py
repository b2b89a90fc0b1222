"""The batched kernel against one matrix product, the per-pair reference and statsmodels, on one thread.

Run from the checkout: python -m benchmarks.kernel
"""

import statistics
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import statsmodels.api as sm
from threadpoolctl import threadpool_limits

from screenmr.stats.from_arrays import fit_pairs
from screenmr.stats.instrument import Exposure, Genotypes, Instrument
from screenmr.stats.models.wald.fit import Batch
from screenmr.stats.models.wald.outcomes import Outcome, Outcomes
from screenmr.stats.sample import Sample
from screenmr.tiles.allocator import keep_freed_memory
from tests.reference import fit_pair

SAMPLES, VARIANTS, COVARIATES, OUTCOMES, SAMPLED, ROUNDS = 100_000, 50, 12, 200, 2, 3
FLOOR = "one product, Y'[1, covariates, x, G]"


def milliseconds(tasks: dict[str, tuple[Callable[[], object], int]]) -> dict[str, float]:
    """Return the median CPU time for each pair. Tasks take turns, so that a drifting machine is fair."""
    times: dict[str, list[float]] = {name: [] for name in tasks}
    for _ in range(ROUNDS):
        for name, (work, pairs) in tasks.items():
            start = time.process_time()
            work()
            times[name].append(1000 * (time.process_time() - start) / pairs)
    return {name: statistics.median(own) for name, own in times.items()}


def main() -> None:
    rng = np.random.default_rng(1)
    calls = rng.binomial(2, rng.uniform(0.1, 0.5, (VARIANTS, 1)), (VARIANTS, SAMPLES)).astype(np.int8)
    g, c, u = calls.T.astype(float), rng.normal(size=(SAMPLES, COVARIATES)), rng.normal(size=SAMPLES)
    weights = np.full(VARIANTS, 0.05)
    x = g @ weights + u + rng.normal(size=SAMPLES)
    y = (rng.normal(size=(OUTCOMES, SAMPLES)) + 0.3 * u).T
    complete, columns = y.T.copy(), np.column_stack([np.ones(SAMPLES), c, x, g])
    y[rng.random(y.shape) < 0.1] = np.nan
    x[rng.random(SAMPLES) < 0.1] = np.nan

    def prepared(count: int, clusters: np.ndarray | None = None) -> Outcomes:
        sample = Sample(SAMPLES, covariates=c, clusters=clusters)
        return Outcomes(sample, [Outcome(column.view) for column in y.T[:count]])

    def exposure(
        outcomes: Outcomes, stored: np.ndarray | None = None, **options: object
    ) -> tuple[Callable[[], object], int]:
        """What one more exposure adds to a tile: its design, and its pairs."""
        own = Exposure(x, None if stored is None else Instrument(Genotypes.of(stored), **options))
        return lambda: Batch(own, [outcomes], None).fit(), len(outcomes.listed)

    families, unrelated = rng.integers(0, 3 * SAMPLES // 2, SAMPLES), prepared(OUTCOMES)
    found = milliseconds(
        {
            FLOOR: (lambda: complete @ columns, OUTCOMES),
            "preparing an outcome, once in a tile": (lambda: prepared(OUTCOMES), OUTCOMES),
            "screen": exposure(unrelated),
            "IVW, classical": exposure(unrelated, calls),
            "IVW, debiased": exposure(unrelated, calls, debiased=True),
            "score, with Tukey's": exposure(unrelated, calls, weights=weights),
            "score, dosages": exposure(unrelated, np.float32(0.75) * calls, weights=weights),
            "score, relatives": exposure(prepared(OUTCOMES, families), calls, weights=weights),
            "IVW, debiased, relatives": exposure(prepared(16, families), calls, debiased=True),
            "reference, IVW": (lambda: [fit_pair(x, one, g, covariates=c) for one in y.T[:SAMPLED]], SAMPLED),
        }
    )
    for name, cost in found.items():
        print(f"{name}: {cost:.2f} ms a pair, {cost / found[FLOOR]:.1f}x the product")

    cases = np.where(np.isnan(y[:, :80]), np.nan, y[:, :80] > 1.3)

    def logit() -> None:
        for j in range(SAMPLED):
            rows = ~np.isnan(x) & ~np.isnan(cases[:, j])
            for predictor in (x, g @ weights):
                terms = np.column_stack([np.ones(SAMPLES), c, predictor])[rows]
                sm.Logit(cases[rows, j], terms).fit(disp=0, cov_type="HC0")

    batched = partial(fit_pairs, x, cases, genotypes=g, weights=weights, covariates=c, logistic=True)
    ours, plain = milliseconds({"ours": (batched, 80), "statsmodels": (logit, SAMPLED)}).values()
    print(
        f"logistic score: {ours:.1f} ms a pair; statsmodels' two Logit fits {plain:.0f} ms "
        f"({SAMPLED} pairs), {plain / ours:.1f}x slower"
    )


if __name__ == "__main__":
    keep_freed_memory()
    with threadpool_limits(1):
        main()
