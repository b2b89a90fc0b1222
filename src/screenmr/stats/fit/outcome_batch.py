"""Outcomes laid out for the kernel, with every sum that does not depend on the exposure."""

from collections.abc import Callable, Sequence

import numpy as np

from screenmr.stats.fit.covariate_basis import CovariateBasis, centre
from screenmr.stats.fit.row_sets import column_products, pack, panel_products, sizes
from screenmr.stats.fit.simd import LANES, aligned


class Outcomes:
    """A batch of B outcomes, which may be fitted against any number of exposures on the same `basis`.

    Each of `loaders` gives an outcome (n,), NaN where missing. `panels` (B / LANES, n, LANES) hold them
    centred, scaled and zero where missing. `flags` (B / LANES, n) have a bit for each lane that is present.
    """

    def __init__(
        self, loaders: Sequence[Callable[[], np.ndarray]], *, binary: Sequence[bool], basis: CovariateBasis
    ) -> None:
        self.loaders, self.basis, self.binary = loaders, basis, np.asarray(binary, dtype=bool)
        count, n = len(binary), basis.n
        self.panels = aligned(-(-count // LANES), n, LANES)
        self.flags = np.zeros(self.panels.shape[:2], dtype=np.uint8)
        self.present, self.cases = np.zeros((2, count, len(basis.everyone)), dtype=basis.everyone.dtype)
        self.scale = np.ones(count)
        centred = np.empty((LANES, n))
        for panel, first in enumerate(range(0, count, LANES)):
            members = range(first, min(first + LANES, count))
            for lane, i in enumerate(members):
                column = self.raw(i)
                present = column == column
                self.present[i] = pack(present)
                self.flags[panel] += present.view(np.uint8) * np.uint8(1 << lane)
                self.scale[i] = centre(column, present, centred[lane])
                if binary[i]:
                    self.cases[i] = pack(column == 1)
            # BLAS transposes faster than a copy does.
            scaling = np.eye(len(members), LANES) / self.scale[members, None]
            np.matmul(centred[: len(members)].T, scaling, out=self.panels[panel])

        c, most = basis.columns, 2 * sizes(self.present) > n
        self.with_basis = panel_products(basis.everyone, c, self.panels)[0][:count]
        self.gram = column_products(self.present ^ np.outer(most, basis.everyone), c, c)[0]
        self.gram[most] = basis.gram - self.gram[most]
        _, nullity, doubtful = basis.invert(self.gram, self.present)
        self.nullity = nullity * ~doubtful

    def raw(self, i: int) -> np.ndarray:
        """Return an outcome in its own units, in the basis's order."""
        return self.basis.ordered(self.loaders[i]())

    def remove_covariates(self) -> None:
        """Replace complete outcomes by their residuals, which keeps the digits of what little is left."""
        c = self.basis.columns
        self.panels -= c @ np.linalg.solve(self.basis.gram, c.T @ self.panels)
        self.with_basis = panel_products(self.basis.everyone, c, self.panels)[0][: len(self.binary)]
