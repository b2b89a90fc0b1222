"""Small random cohorts for the kernel's tests."""

from types import SimpleNamespace

import numpy as np


def cohort(seed, *, n=600, k=4, outcomes=5, covariates=3, missing=0.15):
    rng = np.random.default_rng(seed)
    g = rng.binomial(2, rng.uniform(0.15, 0.5, k), (n, k)).astype(float)
    c = np.column_stack([rng.integers(0, 2, n), rng.normal(size=(n, covariates - 1))])
    u, weights = rng.normal(size=n), rng.uniform(0.3, 0.6, k)
    x = g @ weights + u + c.sum(axis=1) * 0.3 + rng.normal(size=n)
    noise = rng.normal(size=(n, outcomes)) * (1 + 0.3 * np.abs(u[:, None]))
    y = np.outer(x, rng.normal(0, 0.3, outcomes)) + np.outer(u + c[:, 0], rng.normal(size=outcomes)) + noise
    cases = (y + rng.logistic(size=y.shape) * 3 > np.quantile(y, 0.8, axis=0)).astype(float)
    absent = rng.random(y.shape) < missing
    y[absent] = cases[absent] = np.nan
    x[rng.random(n) < min(missing, 0.15)] = np.nan
    families = rng.integers(0, n // 4, n)
    return SimpleNamespace(x=x, y=y, cases=cases, g=g, c=c, weights=weights, families=families, rng=rng)


def pleiotropic(seed, *, linked=False, n=1500, outcomes=3, **options):
    """Nine variants with direct effects, one of them an outlier, and a second exposure that shares two."""
    d = cohort(seed, n=n, k=9, outcomes=outcomes, **options)
    if linked:
        for j in (1, 2, 6):
            d.g[:, j] = np.where(d.rng.random(n) < 0.7, d.g[:, j - 1], d.g[:, j])
    direct = d.rng.normal(0, 0.1, (9, outcomes))
    direct[4] = 1.5
    d.y += d.g @ direct
    variants = np.column_stack([d.g[:, 7:], d.rng.binomial(2, 0.3, (n, 4))])
    weights = d.rng.uniform(0.3, 0.6, 6) * d.rng.choice([-1, 1], 6)
    other = variants @ weights + 0.2 * np.nan_to_num(d.x) + d.rng.normal(size=n)
    other[d.rng.random(n) < 0.05] = np.nan
    d.other = (other, variants, weights)
    return d
