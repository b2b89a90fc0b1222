"""Peaks of weighted Gaussian kernel densities, one for each row of (rows, K) values `u` in bandwidths."""

import numpy as np

_CHUNK_CELLS = 2**16

_BINS, _STEP = 64, 0.5
_GRID = (np.arange(_BINS) - _BINS // 2) * _STEP
# Sharing a value between two bins adds step^2 / 6 to the kernel's variance. The end bins hold what is beyond.
_SMOOTHER = np.exp(-np.minimum((_GRID[:, None] - _GRID) ** 2 / (2 - _STEP**2 / 3), 100))
# A grid cannot measure a spread of the peaks below this many bandwidths.
_RESOLUTION = 0.1


def highest(u: np.ndarray, weights: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the (rows, 1) points of greatest density among (rows, m) `points`."""
    density = np.empty_like(points)
    size = max(_CHUNK_CELLS // (u.shape[1] * points.shape[1]), 1)
    for start in range(0, len(u), size):
        part = slice(start, start + size)
        density[part] = (_kernel(u[part], points[part]) @ weights[part, :, None])[..., 0]
    return np.take_along_axis(points, density.argmax(axis=1)[:, None], axis=1)


def climb(u: np.ndarray, weights: np.ndarray, points: np.ndarray, steps: int) -> np.ndarray:
    """Move (rows, m) points uphill by mean shift."""
    moments = np.stack([u * weights, weights], axis=2)
    for _ in range(steps):
        sums = _kernel(u, points) @ moments
        previous, points = points, sums[..., 0] / sums[..., 1]
        if np.abs(points - previous).max() < 1e-8:
            break
    return points


def summit(u: np.ndarray, weight: np.ndarray) -> float:
    """Return the highest peak of one sorted row (K,), by Newton's method from each likely hill."""
    points = np.interp(np.arange(2 * len(u) - 1) / 2, np.arange(len(u)), u)
    density = _kernel(u[None], points[None])[0] @ weight
    around = np.concatenate([[0], density, [0]])
    # Every peak is within a bandwidth of some value, where the density is above e^-1/2 of the peak's.
    points = points[(density >= np.maximum(around[:-2], around[2:])) & (density > 0.6 * density.max())]
    for _ in range(100):
        distance = u - points[:, None]
        kernel = _kernel(u[None], points[None])[0] * weight
        density, pull = kernel.sum(axis=1), kernel * distance
        curvature = np.maximum(density - (pull * distance).sum(axis=1), 0.02 * density)
        step = np.clip(pull.sum(axis=1) / curvature, -0.25, 0.25)
        points = points + step
        if np.abs(step).max() < 1e-6:
            break
    return float(points[density.argmax()])


def binned(u: np.ndarray, weights: np.ndarray) -> np.ndarray | None:
    """Return each row's (rows, 1) highest peak, or None if the peaks are too far from 0 or too close."""
    rows = np.arange(len(u))
    place = u * (1 / _STEP)
    place += _BINS // 2
    np.clip(place, 0, _BINS - 1.001, out=place)
    floor = np.floor(place)
    place -= floor
    place *= weights
    floor += rows[:, None] * _BINS
    below = floor.astype(np.intp)
    mass, upper = (np.bincount(below.ravel(), w.ravel(), len(u) * _BINS) for w in (weights, place))
    mass -= upper
    mass[1:] += upper[:-1]
    density = mass.reshape(len(u), _BINS) @ _SMOOTHER
    top = density.argmax(axis=1)
    at_edge = (top < 3) | (top >= _BINS - 3)
    top = np.clip(top, 1, _BINS - 2)
    left, middle, right = (np.log(density[rows, top + side]) for side in (-1, 0, 1))
    shift = np.where(at_edge, 0, (right - left) / np.maximum(4 * middle - 2 * (left + right), 1e-12))
    peaks = _GRID[top] + _STEP * shift
    quartiles = np.sort(peaks)[[len(u) // 4, 3 * len(u) // 4]]
    return None if at_edge.mean() > 0.02 or quartiles[1] - quartiles[0] < _RESOLUTION else peaks[:, None]


def _kernel(u: np.ndarray, points: np.ndarray) -> np.ndarray:
    squares = points[:, :, None] - u[:, None, :]
    squares *= squares
    # The cap keeps exp away from underflow, which is slow.
    np.minimum(squares, 200, out=squares)
    squares *= -0.5
    return np.exp(squares, out=squares)
