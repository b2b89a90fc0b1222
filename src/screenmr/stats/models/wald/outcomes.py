"""A batch of outcomes laid out for the inner loops, with every sum that does not depend on the exposure."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from screenmr.stats.clusters import Census
from screenmr.stats.kernels.layout import LANES, aligned, pack, unpack
from screenmr.stats.kernels.loops import loops
from screenmr.stats.linalg import pseudo_inverse
from screenmr.stats.sample import Sample, centre

# A sum of squares this far below the sums it came from has lost five digits to cancellation.
CANCELLED = 1e-5


class Outcome(NamedTuple):
    load: Callable[[], np.ndarray]  # gives the cohort's values, NaN where missing
    binary: bool = False
    logistic: bool = False


class Outcomes:
    """B outcomes in a sample, which may be fitted against any number of exposures.

    `panels` (B / LANES, n, LANES) hold them centred, in units of `scale`, and zero where missing. `flags`
    (B / LANES, n) have a bit for each lane that is present. `present` and `cases` are (B, words) sets.
    """

    def __init__(self, sample: Sample, outcomes: Sequence[Outcome]) -> None:
        self.sample, self.listed = sample, outcomes
        self.binary = np.array([one.binary for one in outcomes])
        count, n = len(outcomes), sample.n
        self.everyone = pack(np.ones(n, dtype=bool))
        self.panels = aligned(-(-count // LANES), n, LANES)
        self.flags = np.zeros(self.panels.shape[:2], dtype=np.uint8)
        self.present, self.cases = np.zeros((2, count, len(self.everyone)), dtype=self.everyone.dtype)
        self.scale, centred = np.ones(count), np.empty((LANES, n))
        for panel, first in enumerate(range(0, count, LANES)):
            members = range(first, min(first + LANES, count))
            for lane, i in enumerate(members):
                column = sample.take(outcomes[i].load())
                present = column == column
                self.present[i] = pack(present)
                self.flags[panel] += present.view(np.uint8) * np.uint8(1 << lane)
                if squares := centre(column, present, centred[lane]):
                    self.scale[i] = np.sqrt(squares / np.count_nonzero(present))
                if outcomes[i].binary:
                    self.cases[i] = pack(column == 1)
            # BLAS transposes faster than a copy does.
            scaling = np.eye(len(members), LANES) / self.scale[members, None]
            np.matmul(centred[: len(members)].T, scaling, out=self.panels[panel])

        c, most = sample.by_person, 2 * loops().sizes(self.present) > n
        self.with_basis = self.products(self.everyone, c)[0]
        self.gram = loops().set_products(self.present ^ np.outer(most, self.everyone), c, c)[0]
        self.gram[most] = n * np.eye(sample.rank) - self.gram[most]
        _, nullity, doubtful = invert_basis(sample, self.gram, self.present)
        self.nullity = nullity * ~doubtful
        self.census = Census(sample.clusters, unpack(self.present, n * bool(sample.clusters.members)))

    def products(self, people: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the outcomes' (B, p) products with (n, p) columns, and their (B,) squares, over one set."""
        products, squares = loops().set_products(people[None], columns, self.panels)
        return products[0].T[: len(self.listed)], squares[0, : len(self.listed)]

    def remove_covariates(self) -> None:
        """Replace complete outcomes by their residuals, which keeps the digits of what little is left."""
        c = self.sample.by_person
        self.panels -= c @ (c.T @ self.panels / self.sample.n)
        self.with_basis = self.products(self.everyone, c)[0]


def invert_basis(
    sample: Sample, grams: np.ndarray, sets: np.ndarray, known: np.ndarray | int = 0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Invert the (B, r, r) products of the covariate basis over B sets of people.

    Returns the pseudo-inverses, the number of null directions, and whether one of those is only small.
    That takes a pass over the people, unless as many are `known` to be null in a larger set.
    """
    # Gershgorin's discs bound the eigenvalues. In a large sample they rule out a null direction.
    diagonal, reach = np.einsum("bii->bi", grams), np.abs(grams).sum(axis=2)
    if (2 * diagonal - reach > 2 * CANCELLED * reach.max(axis=1, initial=0, keepdims=True)).all():
        return np.linalg.inv(grams), np.zeros(len(grams), dtype=int), np.zeros(len(grams), dtype=bool)
    values, vectors = np.linalg.eigh(grams)
    kept = values > CANCELLED * values[:, -1:]
    nullity, doubtful = (~kept).sum(axis=1), np.zeros(len(grams), dtype=bool)
    for i in np.flatnonzero(nullity > known):
        along = (sample.by_person @ vectors[i][:, ~kept[i]])[unpack(sets[i], sample.n)]
        doubtful[i] = np.vdot(along, along) > 1e-24 * values[i, -1]
    return pseudo_inverse(values, vectors, kept), nullity, doubtful
