"""How much relatives add to the variance of a score statistic.

The variance of sum v R gains the sum over relatives of v_i v_j R_i R_j. With few cases that sum is mostly
noise, so v_i v_j is replaced by its mean among the relatives in clusters of a like size.
"""

import numpy as np

# A variance this far below that of unrelated people is the noise of a few large clusters.
_LEAST_INFLATION = 0.5


class Families:
    """The clusters of a cohort. `members` holds a (size, clusters) array of rows for each size above 1."""

    def __init__(self, labels: np.ndarray) -> None:
        _, self.labels, sizes = np.unique(labels, return_inverse=True, return_counts=True)
        order, starts = np.argsort(self.labels, kind="stable"), np.cumsum(sizes) - sizes
        distinct = np.unique(sizes[sizes > 1])
        self.members = [order[starts[sizes == size] + np.arange(size)[:, None]] for size in distinct]
        # Sizes 2, 3 to 4, 5 to 8 and so on are alike.
        classes, self._class = np.unique(np.ceil(np.log2(distinct)), return_inverse=True)
        pairs = [rows.size * (len(rows) - 1) for rows in self.members]
        self._partners = np.bincount(self._class, pairs, len(classes)) / len(labels)

    def sharing(self, values: np.ndarray) -> np.ndarray:
        """Return for each class of sizes the sum of v_i v_j over its ordered pairs, over the sum of v^2."""
        products = []
        for rows in self.members:
            part = values[rows]
            totals = part.sum(axis=0)
            products.append(totals @ totals - np.vdot(part, part))
        return np.bincount(self._class, products, len(self._partners)) / (values @ values or 1)

    def inflation(self, own: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return the factor on the variance of sum v R, from the `sharing` of v and of one or many R."""
        return np.maximum(1 + others @ (own / self._partners), _LEAST_INFLATION)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Return the sum of (n,) values over each person's cluster."""
        return np.bincount(self.labels, values)[self.labels]

    def gather(self, masks: np.ndarray) -> list[np.ndarray]:
        """Lay (B, n) masks out for `count`."""
        return [masks.take(rows, axis=1) for rows in self.members]

    def count(
        self, gathered: list[np.ndarray], present: np.ndarray
    ) -> tuple[np.ndarray | int, np.ndarray | int]:
        """Return how many more people than clusters each mask shares with `present`, and the most in one."""
        surplus: np.ndarray | int = 0
        largest: np.ndarray | int = 1
        for rows, masks in zip(self.members, gathered, strict=True):
            both = (masks & present[rows]).view(np.uint8)
            sizes = both.sum(axis=1, dtype=np.uint8 if len(rows) < 256 else np.uint32)
            largest = np.maximum(largest, sizes.max(axis=1).astype(int))
            surplus = surplus + (sizes - (sizes > 0)).sum(axis=1, dtype=np.uint32).astype(int)
        return surplus, largest
