"""How far the variants of a pair disagree, and the variance that this gives its estimate.

The instrument T is cut into independent parts, one for each block of variants in LD. Their terms in the
estimating equation give a sandwich variance with Bell and McCaffrey's (2002, Survey Methodology 28:169)
degrees of freedom, which allows for direct effects of mean zero.
"""

import numpy as np

from screenmr.stats.diagnostics.heterogeneity import cochran_q
from screenmr.stats.estimates import PairEstimates
from screenmr.stats.ld import Linkage, block_sums
from screenmr.stats.linalg import orthonormal_columns

# A block with a leverage this close to 1 fixes its own residual at zero.
_SATURATED = 1e-9


class Blocks:
    """The instruments of B pairs in J parts. A part that a pair does not use has zeros throughout.

    `weights` (B, K) are the variants' in T, for which T'x = 1, and `lengths` (B, K) the roots of their sums
    of squares. `gx` (B, K, L) and `gy` (B, K) are their products with the L exposures and the outcome, on
    which the exposures have the effects `slopes` (B, L).
    """

    def __init__(
        self,
        linkage: Linkage,
        *,
        weights: np.ndarray,
        lengths: np.ndarray,
        gx: np.ndarray,
        gy: np.ndarray,
        slopes: np.ndarray,
    ) -> None:
        self.of_variant, self._weights, self._lengths = linkage.blocks, weights, lengths
        # Two variants of a block have the pair's own variances, and their correlation in all the exposed.
        scaled = weights * lengths
        self._linked = scaled @ linkage.within_blocks()
        shares = self._sum(scaled * self._linked)
        # Copies of a variant with opposite weights leave only rounding.
        self.used = shares > 1e-12 * self._sum(scaled**2)
        self.shares = np.where(self.used, shares, 0)  # (B, J) each part's sum of squares
        self.per_length = np.where(self.used, 1 / np.sqrt(self.shares), 0)
        self.tx, self.ty = self._sum(weights[:, :, None] * gx), self._sum(weights * gy)
        self.te = self.ty - np.einsum("bjl,bl->bj", self.tx, slopes)

    def record(
        self, pairs: PairEstimates, *, noise: np.ndarray, kappa: np.ndarray, scores: np.ndarray | None
    ) -> None:
        """Record the heterogeneity and the random-effects variance of the pairs that have enough blocks.

        `noise` is the variance of g'e / |g| that sampling alone gives. Under multivariable MR, `scores` (K,
        L) are the variants' weights in each exposure's allele score.
        """
        exposures, basis = self.tx.shape[2], None
        # The debiased estimate leaves the variants' terms a common mean. Those of the others sum to zero.
        counts = self._sum((self._weights != 0).astype(float))
        terms = self.te - counts * (self.te.sum(axis=1) / counts.sum(axis=1))[:, None]
        if exposures > 1:
            along = self._sum((self._linked * self._lengths)[:, :, None] * scores)
            basis = orthonormal_columns(along * self.per_length[:, :, None])
        enough = np.where(self.used.sum(axis=1) > exposures, 1, np.nan)
        v_var, df = between_variance(terms * self.used, self.shares, basis)
        pairs.v_var, pairs.df_random, pairs.kappa = v_var * enough, df * enough, kappa * enough
        residuals = self.te * self.per_length / np.sqrt(noise)[:, None]
        pairs.cochran_q, pairs.cochran_df = cochran_q(
            residuals, self.tx * self.per_length[:, :, None], self.used
        )

    def _sum(self, values: np.ndarray) -> np.ndarray:
        return block_sums(values, self.of_variant)


def between_variance(
    contributions: np.ndarray, shares: np.ndarray, basis: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the random-effects variance of an estimate and its degrees of freedom; NaN with one block.

    `contributions` are the blocks' terms of the estimating equation, in the estimate's units, and `shares`
    are proportional to their parts of the instrument's variance. With L exposures, `basis` (B, J, L) has
    each block's row of an orthonormal basis of the L scores.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        p = shares / shares.sum(axis=1, keepdims=True)
        basis = np.sqrt(p)[:, :, None] if basis is None else basis
        leverage = np.einsum("bjl,bjl->bj", basis, basis)
        free = leverage < 1 - _SATURATED
        # The others stand in for a saturated block, such as the only variant of an adjusting trait.
        inflation = np.where(free, 1 / (1 - leverage), 0) / (p * free).sum(axis=1, keepdims=True)
        q = p * inflation
        between = (basis.transpose(0, 2, 1) * q[:, None]) @ basis
        df = 1 / ((q**2 * (1 - 2 * leverage)).sum(axis=1) + (between**2).sum(axis=(1, 2)))
        return (contributions**2 * inflation).sum(axis=1), df
