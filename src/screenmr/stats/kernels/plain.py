"""The inner loops in NumPy. They define and test the compiled ones, and stand in where those cannot run."""

from collections.abc import Iterator

import numpy as np

from screenmr.stats.clusters import Clusters, Rows
from screenmr.stats.kernels.layout import LANES, Buckets, LinearInfluence, products_of, unpack

_CHUNK_ROWS = 2048


def sizes(sets: np.ndarray) -> np.ndarray:
    """Return the number of people in each of (S, words) sets."""
    return np.array([np.count_nonzero(unpack(one, 64 * len(one))) for one in sets], dtype=np.int64)


def set_products(sets: np.ndarray, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return left'right (S, p, q) and the squares of right (S, q), over each of (S, words) sets of people.

    `left` is a run of columns of an `aligned` matrix. `right` is another, or panels.
    """
    width = _columns(right, slice(0)).shape[1]
    products, squares = np.zeros((len(sets), left.shape[1], width)), np.zeros((len(sets), width))
    for i, rows in _members(sets, len(left)):
        values = _columns(right, rows)
        products[i] += left[rows].T @ values
        squares[i] += np.einsum("ij,ij->j", values, values)
    return products, squares


def bucket_products(sets: np.ndarray, buckets: Buckets, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the (S, K, q) sums of each variant, and of its square, times `right`, likewise."""
    sums = np.zeros((2, len(sets), buckets.k, _columns(right, slice(0)).shape[1]))
    for i, rows in _members(sets, len(buckets.codes)):
        g = buckets.at(rows).T
        sums[:, i] += np.array([g, g * g]) @ _columns(right, rows)
    return sums[0], sums[1]


def influence_at(recipe: LinearInfluence, rows: Rows) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Return the (B, rows) influence functions and the residuals, all zero outside each pair."""
    panel, lane = np.divmod(recipe.lanes, LANES)
    inside = (recipe.flags[:, rows][panel] >> lane[:, None].astype(np.uint8) & 1) * recipe.present[rows]
    z = recipe.z[rows]
    if recipe.buckets and recipe.coefficients[-1].shape[1] > z.shape[1]:
        z = np.hstack([z, recipe.buckets.at(rows)])
    residuals = [weights @ z[:, : weights.shape[1]].T for weights in recipe.coefficients]
    residuals[0] += recipe.panels[:, rows][panel, :, lane]
    residuals = [values * inside for values in residuals]
    functions = []
    for term in recipe.terms:
        error = sum(
            slope[:, None] * trait for slope, trait in zip(term.slopes.T, residuals[1:], strict=False)
        )
        error = error + residuals[0] if term.with_y else error
        functions.append(residuals[term.factor] * error - term.mean[:, None] * inside)
    return functions, residuals


def influence_sums(recipe: LinearInfluence, clusters: Clusters) -> tuple[np.ndarray, np.ndarray]:
    """Return the (products, B) sums of the functions' PRODUCTS, once each is summed within clusters.

    With an instrument T, also return the (3, B) sums over people of T^2, T^3 and y^3.
    """
    pairs, count = products_of(len(recipe.terms)), len(recipe.lanes)
    products, powers = np.zeros((len(pairs), count)), np.zeros((3 * bool(recipe.instruments), count))
    for group in clusters.groups(max(2**15 // count, 128)):
        functions, residuals = influence_at(recipe, group.rows)
        totals = [group.totals(one) for one in functions]
        products += [np.einsum("bi,bi->b", totals[i], totals[j]) for i, j in pairs]
        if recipe.instruments:
            y, t = residuals[0], residuals[1 + recipe.traits]
            powers += [np.einsum("bi,bi->b", *factors) for factors in ((t, t), (t * t, t), (y * y, y))]
    return products, powers


def _members(sets: np.ndarray, n: int) -> Iterator[tuple[int, np.ndarray]]:
    for i, one in enumerate(sets):
        rows = np.flatnonzero(unpack(one, n))
        yield from ((i, rows[start : start + _CHUNK_ROWS]) for start in range(0, len(rows), _CHUNK_ROWS))


def _columns(matrix: np.ndarray, rows: Rows) -> np.ndarray:
    """Return (rows, q) values of a matrix or of panels."""
    return np.hstack(list(matrix[:, rows])) if matrix.ndim == 3 else matrix[rows]


def column_centres(values: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's median under (K,) `shares` that sum to 1, and its plain median absolute deviation.

    `values` are (K, a multiple of LANES). A value's place is the sum of the shares below it, and half its
    own.
    """
    order = values.argsort(axis=0)
    ordered, own = np.take_along_axis(values, order, axis=0), shares[order]
    places = own.cumsum(axis=0) - own / 2
    medians = [np.interp(0.5, *column) for column in zip(places.T, ordered.T, strict=True)]
    return np.array(medians), np.median(np.abs(ordered - np.median(ordered, axis=0)), axis=0)


def column_masses(places: np.ndarray, weights: np.ndarray, bins: int) -> np.ndarray:
    """Return (columns, bins): each of the (K,) weights is shared between the two bins around its place.

    `places` are (K, a multiple of LANES). The end bins take what lies beyond them.
    """
    lower, upper = np.divmod(np.clip(np.nan_to_num(places), 0, bins - 1.001), 1)
    cells = (lower.astype(np.intp) + bins * np.arange(places.shape[1])).ravel()
    parts = (
        np.bincount(cells + side, (share * weights[:, None]).ravel(), bins * places.shape[1])
        for side, share in enumerate((1 - upper, upper))
    )
    return np.add(*parts).reshape(-1, bins)
