"""Omega: the sandwich covariances of the screen and the estimate, from their influence functions.

The functions are in the order of `kernels.layout.PRODUCTS`, each on the scale of one person's contribution.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from screenmr.stats.clusters import Clusters, Rows
from screenmr.stats.estimates import PairEstimates, VariantSums
from screenmr.stats.kernels.layout import PRODUCTS, products_of
from screenmr.stats.pair_arrays import absent
from screenmr.stats.sample import Sample

# Gives the (B, rows) functions for some of a sample's people, zero outside each pair.
Influence = Callable[[Rows], list[np.ndarray]]
_CHUNK_CELLS = 2**14


class ScaledFit(NamedTuple):
    """What a model makes of B pairs. `pairs` and `influence` are in the units of the scaled traits."""

    pairs: PairEstimates
    influence: Influence
    variants: VariantSums | None = None


def chunk_size(pairs: int) -> int:
    """Return how many people's functions fit the processor's cache."""
    return max(_CHUNK_CELLS // pairs, 256)


def influence_products(influence: Influence, clusters: Clusters, pairs: int) -> np.ndarray:
    """Return the (products, B) sums of the functions' products, once each is summed within clusters."""

    def products(totals: list[np.ndarray]) -> np.ndarray:
        return np.array([np.einsum("bi,bi->b", totals[i], totals[j]) for i, j in products_of(len(totals))])

    groups = clusters.groups(chunk_size(pairs))
    return sum(
        (products([group.totals(one) for one in influence(group.rows)]) for group in groups), np.zeros(1)
    )


def record_omega(pairs: PairEstimates, products: np.ndarray) -> None:
    omega = [*(pairs.n * products), *[absent(len(pairs))] * (len(PRODUCTS) - len(products))]
    pairs.omega11, pairs.omega12, pairs.omega22, pairs.omega13, pairs.omega23, pairs.omega33 = omega[:6]
    pairs.tukey_omega12, pairs.tukey_omega22 = omega[6:]


def cross_products(
    screen: tuple[Sample, Influence], estimate: tuple[Sample, Influence], among: np.ndarray, pairs: int
) -> np.ndarray:
    """Return the (functions, B) products of one sample's screen with each of another sample's functions.

    They are summed over the clusters of the cohort, in the people of the mask `among`. So relatives count
    even where one is only screened, and the other only in the estimate.
    """
    people, labels = np.flatnonzero(among), screen[0].labels

    def at(sample: Sample, influence: Influence, rows: np.ndarray) -> np.ndarray:
        inside = sample.included[rows]
        return np.array(influence(np.maximum(sample.positions[rows], 0))) * inside

    total = np.zeros(1)
    for group in Clusters(len(people), None if labels is None else labels[people]).groups(chunk_size(pairs)):
        left, right = (group.totals(at(*side, people[group.rows])) for side in (screen, estimate))
        total = total + np.einsum("bi,fbi->fb", left[0], right)
    return total
