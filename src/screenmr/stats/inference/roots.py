"""Where many functions, one a pair, cross zero."""

from collections.abc import Callable

import numpy as np

_TOLERANCE = 1e-12
_MOST_STEPS = 100


def crossing(
    f: Callable[..., np.ndarray], inside: np.ndarray, outside: np.ndarray, *parameters: np.ndarray
) -> np.ndarray:
    """Return where `f(x, *parameters)`, positive at `inside`, falls through zero on the way to `outside`.

    All arrays are (m,). This is Chandrupatla's method. SciPy has it too, but importing scipy.optimize takes
    longer than all the tests of a scan of 10,000 pairs.
    """
    a, b = np.asarray(inside, dtype=float), np.asarray(outside, dtype=float)
    fa, fb = f(a, *parameters), f(b, *parameters)
    root, index = b.copy(), np.arange(len(b))
    going, share = fb < 0, np.full(len(b), 0.5)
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
            going = (least < 0.5) & (np.abs(fx) > _TOLERANCE)
            xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
            quadratic = fa / (fb - fc) * (fc / (fb - fa) - (c - a) / (b - a) * fb / (fc - fa))
            share = np.where((phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi), quadratic, 0.5)
            share = np.clip(share, least, 1 - least)
    return root
