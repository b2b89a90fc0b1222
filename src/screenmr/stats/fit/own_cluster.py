"""The debiased instrument among relatives: no sample's weights are fitted to its own cluster."""

from dataclasses import dataclass

import numpy as np

from screenmr.stats.fit.design import Design
from screenmr.stats.fit.estimators import first_stage
from screenmr.stats.fit.moments import Moments
from screenmr.stats.fit.outcome_batch import Outcomes
from screenmr.stats.fit.row_sets import unpack
from screenmr.stats.fit.simd import LANES

_CHUNK_CELLS = 2**15


@dataclass
class LeftOut:
    """One pair's (n,) residuals, zero outside it. The instrument is `fitted` - `own`."""

    rows: np.ndarray
    x: np.ndarray
    y: np.ndarray
    fitted: np.ndarray
    own: np.ndarray


class OwnCluster:
    def __init__(self, design: Design, outcomes: Outcomes, m: Moments) -> None:
        # Only this estimator pays for the import. It sums small clusters far faster than np.add.reduceat.
        from scipy.sparse import csr_array

        self.design, self.outcomes, self.m, self.slopes = design, outcomes, m, first_stage(m)
        self.chunks = []
        for chunk, starts in design.chunks(max(_CHUNK_CELLS // design.k, 256)):
            assert starts is not None
            size = chunk.stop - chunk.start
            edges = np.append(starts, size)
            members = csr_array((np.ones(size), np.arange(size), edges), shape=(len(starts), size))
            self.chunks.append((chunk, members, np.repeat(np.arange(len(starts)), np.diff(edges))))

    def pair(self, i: int) -> LeftOut:
        """own_a = sum_j g_aj (the sum of g_bj x_b over a's cluster) / g_j'g_j; zero with one variant."""
        m, z, r = self.m, self.design.z, self.design.rank
        rows, (panel, lane) = unpack(m.rows[i], len(z)), divmod(m.index[i], LANES)
        x, y = np.stack([m.fit[i, :, 0], m.y_fit[i]]) @ self.design.basis.columns.T
        x, y = (z[:, r] - x) * rows, (self.outcomes.panels[panel, :, lane] - y) * rows
        used = m.used[i, 1:]
        precision = np.where(used & (used.sum() > 1), 1 / m.squares[i, 1:], 0)
        fitted, own = np.empty((2, len(z)))
        for chunk, members, cluster in self.chunks:
            g = z[chunk, :r] @ m.fit[i, :, 1:]
            np.subtract(z[chunk, r + 1 :], g, out=g)
            members.data = x[chunk]
            totals = members @ g
            totals *= precision
            fitted[chunk] = g @ self.slopes[i]
            own[chunk] = np.einsum("ik,ik->i", g, totals.take(cluster, axis=0))
        return LeftOut(rows, x, y, fitted * rows, own * rows)
