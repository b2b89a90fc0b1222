"""The balance of an instrument on the covariates: a sound one is unrelated to each, as randomisation is."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, fdtrc

from screenmr.contracts.instrument_checks import Balance
from screenmr.stats.linalg import whitener
from screenmr.stats.residuals import ResidualVariants
from screenmr.stats.sample import Sample


class Background(Sample):
    """n people, whose `covariates` (n, p) are complete. The columns of a categorical one share its name."""

    def __init__(
        self,
        n: int,
        *,
        covariates: ArrayLike | None = None,
        covariate_names: Sequence[str] | None = None,
        clusters: ArrayLike | None = None,
    ) -> None:
        matrix = np.empty((n, 0)) if covariates is None else np.asarray(covariates, float).reshape(n, -1)
        labels = None if clusters is None else np.unique(np.asarray(clusters), return_inverse=True)[1]
        super().__init__(n, covariates=matrix, clusters=labels)
        names = covariate_names or [f"covariate_{j + 1}" for j in range(matrix.shape[1])]
        self.columns_of = {name: np.flatnonzero(np.array(names) == name) for name in names}
        # The standardised covariates are loadings @ basis[1:]. Less its first value, a constant is exactly
        # zero.
        own = self.take(matrix.T)
        loadings = (own - own[:, :1]) @ self.basis[1:].T
        lengths = np.linalg.norm(loadings, axis=1, keepdims=True)
        self.loadings = loadings / np.where(lengths > 0, lengths, 1)


def covariate_balance(people: Background, variants: ResidualVariants, weights: np.ndarray) -> list[Balance]:
    """Relate the sum of the variants, with these (K,) weights, to each covariate by itself."""
    gram, n, loadings = variants.exposure.gram, variants.exposure.count, people.loadings
    products, whole = weights @ variants.products.with_basis, weights @ variants.products.own @ weights
    squares, means = whole - products[0] ** 2 / n, gram[1:, 0] / n
    if not squares > 1e-10 * (variants.products.own.diagonal() @ weights**2):
        return []
    cross = loadings @ (products[1:] - means * products[0])
    spread = loadings @ (gram[1:, 1:] - np.outer(means, gram[0, 1:])) @ loadings.T
    variance = None
    if people.clusters.given and len(cross):
        score = variants.sums(weights[:, None], adjusted=False) - products[0] / n * variants.exposure.present
        variance = (
            loadings @ people.clusters.sandwich((people.basis[1:] - means[:, None]) * score) @ loadings.T
        )
    found = []
    for name, index in people.columns_of.items():
        block = (index[:, None], index)
        rotation = whitener(spread[block], smallest=1e-5 * n)
        df, whitened = len(rotation), rotation @ cross[index]
        if not 0 < df < n - 1:
            continue
        r2 = min(float(whitened @ whitened / squares), 1)
        if variance is None:
            p = fdtrc(df, n - df - 1, r2 / df / max(1 - r2, 1e-300) * (n - df - 1))
        else:
            z = whitener(rotation @ variance[block] @ rotation.T, smallest=0) @ whitened
            p = chdtrc(df, z @ z)
        r = np.copysign(r2**0.5, cross[index[0]] if len(index) == 1 else 1)
        found.append(Balance(covariate=name, r=float(r), df=df, p=float(p)))
    return found
