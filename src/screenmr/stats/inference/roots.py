"""Where many functions, one a pair, cross zero."""

from collections.abc import Callable

import numpy as np

_TOLERANCE = 1e-12
_MOST_STEPS = 100
# A search that has gone this many doublings from its start has no root to find.
_DOUBLINGS = 24


def crossing(
    f: Callable[..., np.ndarray], inside: np.ndarray, outside: np.ndarray, *parameters: np.ndarray
) -> np.ndarray:
    """Return where `f(x, *parameters)`, positive at `inside`, falls through zero on the way to `outside`.

    All arrays are (m,). This is Chandrupatla's method. SciPy has it too, but importing scipy.optimize takes
    longer than all the tests of a scan of 10,000 pairs.
    """
    a, b = np.asarray(inside, dtype=float), np.asarray(outside, dtype=float)
    return _narrowed(f, (a, f(a, *parameters)), (b, f(b, *parameters)), parameters, np.full(len(b), 0.5))


def falling_root(
    f: Callable[..., np.ndarray], guess: np.ndarray, scale: np.ndarray, *parameters: np.ndarray
) -> np.ndarray:
    """Return the roots of functions that fall by about 1 over `scale`; infinite if they never reach zero."""
    near, at_near = guess.copy(), f(guess, *parameters)
    side = np.where(at_near < 0, -1.0, 1.0)
    far, at_far, step = near.copy(), at_near.copy(), scale * (1.1 * at_near + 1e-3 * side)
    for _ in range(_DOUBLINGS):
        if not len(short := np.flatnonzero(side * at_far >= 0)):
            break
        near[short], at_near[short] = far[short], at_far[short]
        far[short] += step[short]
        step[short] *= 2
        at_far[short] = f(far[short], *(values[short] for values in parameters))

    def turned(x: np.ndarray, side: np.ndarray, *own: np.ndarray) -> np.ndarray:
        return side * f(x, *own)

    with np.errstate(divide="ignore", invalid="ignore"):
        secant = at_near / (at_near - at_far)
    ends = (near, side * at_near), (far, side * at_far)
    root = _narrowed(turned, *ends, (side, *parameters), secant, near_enough=1e-9)
    return np.where(side * at_far >= 0, side * np.inf, np.where(np.isnan(at_far), np.nan, root))


def _narrowed(
    f: Callable[..., np.ndarray],
    inside: tuple[np.ndarray, np.ndarray],
    outside: tuple[np.ndarray, np.ndarray],
    parameters: tuple[np.ndarray, ...],
    share: np.ndarray,
    near_enough: float = _TOLERANCE,
) -> np.ndarray:
    """Each end is a point with f's value there. The first step goes this `share` of the way between them."""
    (a, fa), (b, fb) = inside, outside
    root, index, going = b.copy(), np.arange(len(b)), fb < 0
    for _ in range(_MOST_STEPS):
        if not going.all():
            keep = np.flatnonzero(going)
            a, b, fa, fb, share, index = (values[keep] for values in (a, b, fa, fb, share, index))
            parameters = tuple(values[keep] for values in parameters)
        if not len(index):
            break
        x = a + share * (b - a)
        fx = f(x, *parameters)
        same = (fx > 0) == (fa > 0)
        # The newest point is a, the root lies between it and b, and c is the point that was dropped.
        c, fc = np.where(same, a, b), np.where(same, fa, fb)
        a, fa, b, fb = x, fx, np.where(same, b, a), np.where(same, fb, fa)
        root[index] = x
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            least = _TOLERANCE * np.abs(x / (b - a))
            going = (least < 0.5) & (np.abs(fx) > near_enough)
            xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
            quadratic = fa / (fb - fc) * (fc / (fb - fa) - (c - a) / (b - a) * fb / (fc - fa))
            share = np.where((phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi), quadratic, 0.5)
            share = np.clip(share, least, 1 - least)
    return root
