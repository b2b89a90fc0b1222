"""The highest peak of a weighted Gaussian kernel density of K values `u`, which are in bandwidths."""

import numpy as np

from screenmr.stats.kernels.loops import loops

_CHUNK_CELLS = 2**16
_FEW, _STARTS, _SHIFTS = 10, 24, 8

_BINS, _STEP = 64, 0.5
_GRID = (np.arange(_BINS) - _BINS // 2) * _STEP
# Sharing a value between two bins adds step^2 / 6 to the kernel's variance. The end bins hold what is beyond.
_SMOOTHER = np.exp(-np.minimum((_GRID[:, None] - _GRID) ** 2 / (2 - _STEP**2 / 3), 100))
# A grid cannot measure a spread of the peaks below this many bandwidths.
_RESOLUTION = 0.1


def summit(u: np.ndarray, weight: np.ndarray) -> float:
    """Return the peak of (K,) values, by Newton's method from each likely hill."""
    points = np.interp(np.arange(2 * len(u) - 1) / 2, np.arange(len(u)), np.sort(u))
    density = _kernel(u, points) @ weight
    around = np.concatenate([[0], density, [0]])
    # Every peak is within a bandwidth of some value, where the density is above e^-1/2 of the peak's.
    points = points[(density >= np.maximum(around[:-2], around[2:])) & (density > 0.6 * density.max())]
    for _ in range(100):
        distance, kernel = u - points[:, None], _kernel(u, points)
        density, pull = kernel @ weight, kernel * distance
        curvature = np.maximum(density - (pull * distance) @ weight, 0.02 * density)
        step = pull @ weight / curvature
        points = points + step.clip(-0.25, 0.25)
        if np.abs(step).max() < 1e-6:
            break
    return float(points[density.argmax()])


def of_draws(u: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return the peak of each column of (K, D) values around 0, closely enough to give the peaks' spread."""
    if len(u) > _FEW and (found := binned(u, weight)) is not None:
        return found
    size = max(_CHUNK_CELLS // (len(u) * min(len(u), _STARTS)), 1)
    return np.concatenate([_climbed(u.T[start : start + size], weight) for start in range(0, len(u.T), size)])


def binned(u: np.ndarray, weight: np.ndarray) -> np.ndarray | None:
    """Return each column's peak on a grid, or None if the peaks are too far from 0 or too close together."""
    density = loops().column_masses(u * (1 / _STEP) + _BINS // 2, weight, _BINS) @ _SMOOTHER
    top = density.argmax(axis=1)
    at_edge = (top < 3) | (top >= _BINS - 3)
    top = top.clip(1, _BINS - 2)
    left, middle, right = np.log(density[np.arange(len(top)), top + np.array([[-1], [0], [1]])])
    shift = np.where(at_edge, 0, (right - left) / np.maximum(4 * middle - 2 * (left + right), 1e-12))
    found = _GRID[top] + _STEP * shift
    quartiles = np.sort(found)[[len(top) // 4, 3 * len(top) // 4]]
    return None if at_edge.mean() > 0.02 or quartiles[1] - quartiles[0] < _RESOLUTION else found


def _climbed(u: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return the peaks of (D, K) rows: from the best of a few weighted quantiles, uphill by mean shift."""
    starts = u
    if len(weight) > _STARTS:
        order, levels = u.argsort(axis=1), (np.arange(_STARTS) + 0.5) / _STARTS * weight.sum()
        passed = (weight[order].cumsum(axis=1)[:, None] < levels[:, None]).sum(axis=2)
        starts = np.take_along_axis(u, np.take_along_axis(order, passed, axis=1), axis=1)
    points = np.take_along_axis(starts, (_kernel(u, starts) @ weight).argmax(axis=1)[:, None], axis=1)
    for _ in range(_SHIFTS):
        kernel = _kernel(u, points)[:, 0]
        points = ((kernel * u) @ weight / (kernel @ weight))[:, None]
    return points[:, 0]


def _kernel(u: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the (..., m, K) kernel between (..., K) values and (..., m) points."""
    squares = points[..., None] - u[..., None, :]
    squares *= squares
    # The cap keeps exp away from underflow, which is slow.
    np.minimum(squares, 200, out=squares)
    squares *= -0.5
    return np.exp(squares, out=squares)
