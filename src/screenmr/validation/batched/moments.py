"""The linear model for thousands of replications at once, from moments that a whole grid of models shares.

X and Y are linear in four sources, so each influence function is linear in the products of a source with
a source or a variant. The means and covariance of those products give the exact estimates and Omega for
any alpha, gamma, lambda and variances. tests/validation/test_batched.py holds this equal to the model.
"""

from dataclasses import dataclass

import numpy as np

from screenmr.progress import progress
from screenmr.simulation.model import StructuralModel
from screenmr.stats.estimates import PairEstimates

SOURCES = 4
LEFT, RIGHT = np.triu_indices(SOURCES)
SOURCE_PRODUCTS = len(LEFT)


@dataclass(frozen=True)
class Moments:
    """Centred moments of R samples of size n. P products: source pairs, then variant by source if K > 1."""

    n: int
    sources: np.ndarray  # (R, 4, 4)
    variant_source: np.ndarray  # (R, K, 4)
    variant_variance: np.ndarray  # (R, K)
    products: np.ndarray  # (R, P, P)


def draw_moments(rng: np.random.Generator, model: StructuralModel, *, n: int, replications: int) -> Moments:
    """The moments of the samples that successive calls of `model.draw(rng, n)` would give."""
    k = model.k
    # A single variant is the first source, and needs no products of its own.
    products = np.empty((SOURCE_PRODUCTS + (SOURCES * k if k > 1 else 0), n))
    means = np.empty((replications, len(products)))
    covariance = np.empty((replications, len(products), len(products)))
    variance = np.empty((replications, k))
    for i in progress(range(replications), "samples"):
        genotypes, sources = model.draw_sources(rng, n)
        sources -= sources.mean(axis=1, keepdims=True)
        for row, left, right in zip(products, LEFT, RIGHT, strict=False):
            np.multiply(sources[left], sources[right], out=row)
        if k > 1:
            centred = genotypes.astype(float)
            centred -= centred.mean(axis=1, keepdims=True)
            np.multiply(centred[:, None], sources, out=products[SOURCE_PRODUCTS:].reshape(k, SOURCES, n))
            variance[i] = np.einsum("kn,kn->k", centred, centred) / n
        means[i] = products.mean(axis=1)
        covariance[i] = products @ products.T / n - np.outer(means[i], means[i])
    second = np.empty((replications, SOURCES, SOURCES))
    second[:, LEFT, RIGHT] = second[:, RIGHT, LEFT] = means[:, :SOURCE_PRODUCTS]
    if k == 1:
        return Moments(n, second, second[:, :1], second[:, :1, 0], covariance)
    return Moments(n, second, means[:, SOURCE_PRODUCTS:].reshape(-1, k, SOURCES), variance, covariance)


def gaussian_moments(rng: np.random.Generator, *, n: int, replications: int) -> Moments:
    """Moments of four standard normal sources, at a cost that does not grow with n.

    The second moments are exact (Bartlett's decomposition). The fourth are those that they imply (Isserlis).
    """
    root = np.tril(rng.standard_normal((replications, SOURCES, SOURCES)), -1)
    diagonal = np.arange(SOURCES)
    root[:, diagonal, diagonal] = np.sqrt(rng.chisquare(n - 1 - diagonal, (replications, SOURCES)))
    second = root @ root.transpose(0, 2, 1) / n
    left, right = second[:, LEFT], second[:, RIGHT]
    products = left[..., LEFT] * right[..., RIGHT] + left[..., RIGHT] * right[..., LEFT]
    return Moments(n, second, second[:, :1], second[:, :1, 0], products)


def fit_moments(moments: Moments, model: StructuralModel) -> PairEstimates:
    """What the linear model gives for the Wald ratio or IVW, with a pair for each replication."""
    x, y = model.loadings()
    n, var_g = moments.n, moments.variant_variance
    sxx, sxy, syy = x @ moments.sources @ x, x @ moments.sources @ y, y @ moments.sources @ y
    beta_xy = sxy / sxx
    beta_gx, beta_gy = moments.variant_source @ x / var_g, moments.variant_source @ y / var_g
    weights = (n - 2) / (syy[:, None] / var_g - beta_gy**2)
    information = np.sum(weights * beta_gx**2, axis=1)
    beta_mr = np.sum(weights * beta_gx * beta_gy, axis=1) / information
    q = weights * beta_gx / var_g / information[:, None]

    size = moments.products.shape[1]
    phi = np.stack(
        [
            _source_product(x / sxx[:, None], y - beta_xy[:, None] * x, size),
            _instrument_product(q, y - beta_mr[:, None] * x, size),
            _instrument_product(q, np.broadcast_to(x, (len(q), SOURCES)), size),
        ],
        axis=1,
    )
    omega = phi @ moments.products @ phi.transpose(0, 2, 1)
    return PairEstimates(
        n=np.full(len(q), n),
        status=np.zeros(len(q), dtype=np.int8),
        n_variants=np.full(len(q), model.k),
        beta_xy=beta_xy,
        beta_mr=beta_mr,
        se_package=information**-0.5,
        f_stat=np.mean((n - 2) * beta_gx**2 / (sxx[:, None] / var_g - beta_gx**2), axis=1),
        omega11_classical=(syy / sxx - beta_xy**2) * n / (n - 2),
        **{f"omega{i + 1}{j + 1}": omega[:, i, j] for i in range(3) for j in range(i, 3)},
    )


def _source_product(a: np.ndarray, b: np.ndarray, size: int) -> np.ndarray:
    """(a . sources)(b . sources), for (R, 4) loadings, as (R, P) coefficients of the products."""
    coefficients = np.zeros((len(a), size))
    coefficients[:, :SOURCE_PRODUCTS] = a[:, LEFT] * b[:, RIGHT] + (LEFT != RIGHT) * a[:, RIGHT] * b[:, LEFT]
    return coefficients


def _instrument_product(q: np.ndarray, b: np.ndarray, size: int) -> np.ndarray:
    """(q . variants)(b . sources), for (R, K) and (R, 4) loadings, likewise."""
    if q.shape[1] == 1:
        return _source_product(q * np.eye(SOURCES)[0], b, size)
    return np.pad((q[:, :, None] * b[:, None]).reshape(len(q), -1), ((0, 0), (SOURCE_PRODUCTS, 0)))


def draw_external(
    rng: np.random.Generator, model: StructuralModel, *, sizes: tuple[int, ...], replications: int
) -> dict[int, np.ndarray]:
    """For each external size, the sources' (R, 4, 4) covariance. A smaller study is part of the largest."""
    covariances = {m: np.empty((replications, SOURCES, SOURCES)) for m in sizes}
    for i in progress(range(replications), "external samples"):
        _, sources = model.draw_sources(rng, max(sizes))
        for m, covariance in covariances.items():
            part = sources[:, :m]
            mean = part.mean(axis=1)
            covariance[i] = part @ part.T / m - np.outer(mean, mean)
    return covariances


def external_slope(covariance: np.ndarray, model: StructuralModel) -> np.ndarray:
    """The (R,) slopes of Y on X in the samples of `draw_external`."""
    x, y = model.loadings()
    return (x @ covariance @ y) / (x @ covariance @ x)
