"""Put a trait's values in the store and get them back. A disease takes bytes for its cases alone."""

import numpy as np

from screenmr.contracts.stored import Cases, Dense, Events, Subset, Values
from screenmr.store import Store


def put_values(store: Store, values: np.ndarray, *, binary: bool) -> Values:
    """Store (n,) float64 values, NaN where missing."""
    if binary:
        return put_cases(store, np.flatnonzero(values == 1), np.isnan(values))
    present = values == values
    if 2 * np.count_nonzero(present) > len(values):
        return Dense(store.put_array(values))
    own = values.take(np.flatnonzero(present))
    return Subset(n=len(values), present=store.put_array(np.packbits(present)), values=store.put_array(own))


def put_cases(store: Store, cases: np.ndarray, missing: np.ndarray) -> Cases:
    """Store the increasing rows of the cases, and an (n,) mask of those who are neither case nor control."""
    return Cases(
        n=len(missing),
        cases=store.put_array(cases.astype(np.int32)),
        missing=store.put_array(np.packbits(missing)),
    )


def load_cases(store: Store, stored: Cases) -> tuple[np.ndarray, np.ndarray]:
    """Return what `put_cases` took."""
    return store.array(stored.cases), np.unpackbits(store.array(stored.missing), count=stored.n).view(bool)


def load_values(store: Store, stored: Values) -> np.ndarray:
    """Return (n,) float64 values, NaN where missing. Those of a time to event are its indicator."""
    if isinstance(stored, Dense):
        return store.array(stored.values)
    if isinstance(stored, Subset):
        values = np.full(stored.n, np.nan)
        values[np.flatnonzero(load_present(store, stored))] = store.array(stored.values)
        return values
    cases, missing = load_cases(store, stored)
    values = np.zeros(stored.n)
    values[cases], values[missing] = 1, np.nan
    return values


def load_present(store: Store, stored: Values) -> np.ndarray:
    """Return the (n,) mask of those who have a trait."""
    if isinstance(stored, Dense):
        return ~np.isnan(store.array(stored.values))
    if isinstance(stored, Subset):
        return np.unpackbits(store.array(stored.present), count=stored.n).view(bool)
    return ~load_cases(store, stored)[1]


def load_times(store: Store, stored: Events) -> tuple[np.ndarray, np.ndarray]:
    """Return the (n,) times of entry and of exit. They mean nothing where the outcome is missing."""
    leaves = store.array(stored.exit)
    leaves[store.array(stored.cases)] = store.array(stored.times)
    return store.array(stored.entry) if stored.entry else np.zeros(stored.n), leaves
