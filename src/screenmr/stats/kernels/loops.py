"""The one way to the inner loops: compiled if this machine can run them, and else in NumPy."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from screenmr.stats.clusters import Clusters
from screenmr.stats.kernels import plain
from screenmr.stats.kernels.layout import Buckets, LinearInfluence

Sums = tuple[np.ndarray, np.ndarray]


class Loops(NamedTuple):
    """`kernels.plain` describes each."""

    sizes: Callable[[np.ndarray], np.ndarray]
    set_products: Callable[[np.ndarray, np.ndarray, np.ndarray], Sums]
    bucket_products: Callable[[np.ndarray, Buckets, np.ndarray], Sums]
    influence_sums: Callable[[LinearInfluence, Clusters], Sums]
    column_centres: Callable[[np.ndarray, np.ndarray], Sums]
    column_masses: Callable[[np.ndarray, np.ndarray, int], np.ndarray]
    note: str | None = None  # for the user, if they are not the compiled ones


PLAIN = Loops(*(getattr(plain, name) for name in Loops._fields if name != "note"))


@cache
def loops() -> Loops:
    try:
        # This loads LLVM, which only the jobs that need a loop should pay for.
        from llvmlite import binding

        from screenmr.stats.kernels.llvm import buckets, draws, influence, products
    except (ImportError, OSError) as error:
        return _plain(f"llvmlite does not load ({type(error).__name__})")
    try:
        binding.check_jit_execution()
    except OSError:
        return _plain("this system allows no executable memory")
    return Loops(
        products.sizes,
        products.set_products,
        buckets.bucket_products,
        influence.influence_sums,
        draws.column_centres,
        draws.column_masses,
    )


def _plain(why: str) -> Loops:
    return PLAIN._replace(
        note=f"The inner loops ran in NumPy, since {why}. The results are the same, but slower."
    )
