"""Whether each pair has enough people, cases and clusters to be fitted."""

import numpy as np

from screenmr.stats.estimates import PairEstimates, Status, first_reason
from screenmr.stats.sample import Sample

# The influence functions of two clusters sum to zero, which makes Omega singular.
_MIN_CLUSTERS = 3


def counted_pairs(
    sample: Sample,
    *,
    n: np.ndarray,
    n_cases: np.ndarray,
    rarest: np.ndarray,
    census: np.ndarray,
    needed: int = 3,
) -> PairEstimates:
    """Return pairs of `n` people that have their counts and, if those are too small, their status.

    `rarest` is the count at the rarest level of a pair's binary traits, NaN if it has none. `census` comes
    from `Census.among`. `needed` is the fewest people with which the model can be fitted at all.
    """
    n_clusters = n - census[0]
    status = first_reason(
        (n < max(sample.min_n, 3, needed), Status.TOO_FEW_SAMPLES),
        (rarest < sample.min_cases, Status.TOO_FEW_CASES),
        (n_clusters < _MIN_CLUSTERS, Status.TOO_FEW_CLUSTERS),
    )
    return PairEstimates(
        n=n.astype(np.int64),
        status=status,
        n_cases=n_cases,
        n_clusters=n_clusters,
        cluster_share=np.minimum(census[1], n) / np.maximum(n, 1),
        n_variants=np.zeros(len(n), dtype=np.int64),
    )
