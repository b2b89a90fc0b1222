"""Clusters of relatives, and how they enter a variance.

The sandwich sums each term within its cluster first: Liang and Zeger (1986), Biometrika 73:13.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

# Some of a sample's people: a run of them, or their positions.
Rows = slice | np.ndarray
# A variance this far below that of unrelated people is the noise of a few large clusters.
_LEAST_INFLATION = 0.5


class Group(NamedTuple):
    """Whole clusters of one `size`. `rows` has the first member of each, then the second, and so on."""

    rows: Rows
    size: int

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Sum (..., rows) values within each cluster."""
        return values if self.size == 1 else values.reshape(*values.shape[:-1], self.size, -1).sum(axis=-2)

    def shared(self, values: np.ndarray) -> np.ndarray:
        """Return for each of (..., rows) values the total of its cluster."""
        return values if self.size == 1 else np.tile(self.totals(values), self.size)


class Clusters:
    """The clusters of n people, who are all unrelated unless there are (n,) `labels`.

    `members` holds a (size, clusters) array of rows for each size above 1. If the people are the `rows` of a
    `whole`, their `sharing` is by the sizes that their clusters have there, so it can be set against its.
    """

    def __init__(
        self, n: int, labels: np.ndarray | None = None, whole: "tuple[Clusters, np.ndarray] | None" = None
    ) -> None:
        self.n, self.given = n, labels is not None
        self.members: list[np.ndarray] = []
        if labels is not None:
            order, sizes = np.argsort(labels, kind="stable"), np.unique(labels, return_counts=True)[1]
            starts = np.cumsum(sizes) - sizes
            distinct = np.unique(sizes[sizes > 1])
            self.members = [order[starts[sizes == size] + np.arange(size)[:, None]] for size in distinct]
            self._alone = np.sort(order[starts[sizes == 1]])
        self._class: np.ndarray  # (n,) of the size of each person's cluster
        self._partners: np.ndarray  # for each class, its ordered pairs of relatives over the number of people
        if whole:
            self._class, self._partners = whole[0]._class[whole[1]], whole[0]._partners
            return
        # Sizes 2, 3 to 4, 5 to 8 and so on are alike.
        octaves = np.ceil(np.log2([len(rows) for rows in self.members]))
        classes, class_of = np.unique(octaves, return_inverse=True)
        pairs = [rows.size * (len(rows) - 1) for rows in self.members]
        self._class, self._partners = (
            np.zeros(n, np.int8),
            np.bincount(class_of, pairs, len(classes)) / max(n, 1),
        )
        for rows, own in zip(self.members, class_of, strict=True):
            self._class[rows] = own

    def groups(self, limit: int) -> Iterator[Group]:
        """Yield everyone, in groups of about `limit` people that split no cluster."""
        if not self.members:
            yield from (Group(slice(start, start + limit), 1) for start in range(0, self.n, limit))
            return
        for rows in (self._alone[None], *self.members):
            step = max(limit // len(rows), 1)
            for start in range(0, rows.shape[1], step):
                yield Group(rows[:, start : start + step].ravel(), len(rows))

    @cached_property
    def side_by_side(self) -> tuple[np.ndarray, np.ndarray]:
        """The (n,) rows in an order that keeps each cluster together, and a label for each of them."""
        layouts = [self._alone[None], *self.members]
        return (
            np.concatenate([rows.T.ravel() for rows in layouts]),
            np.concatenate([rows[0].repeat(len(rows)) for rows in layouts]),
        )

    def sandwich(self, terms: np.ndarray) -> np.ndarray:
        """Return the (m, m) products of (m, n) terms, once these are summed within clusters."""
        total = terms @ terms.T
        for rows in self.members:
            own = terms.take(rows, axis=1)  # (m, size, clusters)
            sums, own = own.sum(axis=1), own.reshape(len(terms), -1)
            total += sums @ sums.T - own @ own.T
        return total

    def sharing(self, values: np.ndarray, others: np.ndarray | None = None) -> np.ndarray:
        """Return for each class of sizes the sum of v_i u_j over its ordered pairs, over the sum of v_i u_i.

        v are (n,) `values`, and u the same unless `others` are given.
        """
        others, products = values if others is None else others, np.zeros(len(self._partners))
        for rows in self.members:
            own, theirs = values[rows], others[rows]
            pairs = own.sum(axis=0) * theirs.sum(axis=0) - np.einsum("sc,sc->c", own, theirs)
            products += np.bincount(self._class[rows[0]], pairs, len(products))
        return products / (values @ others or 1) if self.members else products

    def inflation(self, own: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return the factor on the variance of sum v R, from the `sharing` of v and of one or many R.

        That variance gains the sum over relatives of v_i v_j R_i R_j. With few cases the sum is mostly noise,
        so v_i v_j is replaced by its mean among the relatives in clusters of a like size.
        """
        return np.maximum(1 + others @ (own / self._partners), _LEAST_INFLATION)


class Census:
    """Counts the clusters of pairs whose outcomes are known for the people in (B, n) `masks`."""

    def __init__(self, clusters: Clusters, masks: np.ndarray) -> None:
        self._clusters, self._count = clusters, len(masks)
        self._gathered = [masks.take(rows, axis=1) for rows in clusters.members]

    def among(self, present: np.ndarray) -> np.ndarray:
        """Return (2, B): how many more people than clusters are also `present`, and the most in one."""
        found = np.outer([0, 1] if self._clusters.given else [np.nan, np.nan], np.ones(self._count))
        for rows, masks in zip(self._clusters.members, self._gathered, strict=True):
            both = (masks & present[rows]).view(np.uint8)
            sizes = both.sum(axis=1, dtype=np.uint8 if len(rows) < 256 else np.uint32)
            found[0] += (sizes - (sizes > 0)).sum(axis=1, dtype=np.uint32)
            found[1] = np.maximum(found[1], sizes.max(axis=1))
        return found
