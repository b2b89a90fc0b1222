"""Algorithm 1 of Jia and Chen on residuals, for a batch of outcomes at once."""

import numpy as np

from screenmr.stats.fit.design import Design, Outcomes
from screenmr.stats.fit.influence import add_products, omega
from screenmr.stats.fit.moments import Moments

# Outcomes and rows taken together, so that the few working arrays stay in the processor's cache.
_WIDTH, _ROWS = 64, 1024


def first_stage_f(m: Moments) -> np.ndarray:
    """Return the mean classical t^2 of the exposure on each used instrument."""
    explained = m.gx**2 / m.gg
    left = np.maximum(m.xx[:, None] - explained, np.finfo(float).eps * m.xx[:, None])
    return np.where(m.used, explained / left, 0).sum(axis=1) * (m.n - m.rank - 1) / m.used.sum(axis=1)


def fit_linear(design: Design, outcomes: Outcomes, m: Moments) -> dict[str, np.ndarray]:
    """Return the screen and, if the design has instruments, the MR estimate: (B,) arrays in scaled units."""
    slope = m.xy / m.xx
    fit = {"beta_xy": slope}
    fit["omega11_classical"] = m.n * (m.yy - slope * m.xy) / (m.n - m.rank - 1) / m.xx

    # Each residual is a combination of the design's columns; these are its coefficients.
    x = np.column_stack([-m.x_fit, np.ones_like(slope)])
    fitted = np.column_stack([m.y_fit, np.zeros_like(slope)]) + slope[:, None] * x
    instrument = shift = None
    if design.k:
        # One over the classical variance of each variant-outcome slope, times bx / gg.
        noise = np.maximum(m.yy[:, None] - m.gy**2 / m.gg, np.finfo(float).eps * m.yy[:, None])
        q = np.where(m.used, m.gx / m.gg / noise, 0) * (m.n - m.rank - 1)[:, None]
        precision = np.einsum("bk,bk->b", q, m.gx)
        q /= precision[:, None]
        fit["beta_mr"] = np.einsum("bk,bk->b", q, m.gy)
        fit["se_package"] = 1 / np.sqrt(precision)
        q *= m.n[:, None]
        instrument = np.column_stack([-np.einsum("brk,bk->br", m.g_fit, q), np.zeros_like(slope), q])
        shift = slope - fit["beta_mr"]

    size = 1 if instrument is None else 3
    total = np.zeros((size, size, len(slope)))
    for start in range(0, len(slope), _WIDTH):
        some = slice(start, start + _WIDTH)
        total[:, :, some] = _products(
            design,
            outcomes.values[some],
            m.rows[some],
            m.n[some],
            np.concatenate([x[some], fitted[some]]),
            None if instrument is None or shift is None else (instrument[some], shift[some, None]),
        )
    total[0] *= m.n / m.xx
    total[0, 0] *= m.n / m.xx
    return fit | omega(total, m.n, shift)


def _products(
    design: Design,
    y: np.ndarray,
    rows: np.ndarray,
    n: np.ndarray,
    coefficients: np.ndarray,
    estimate: tuple[np.ndarray, np.ndarray] | None,
) -> np.ndarray:
    """Sum the products of x e, T e + shift and T x - 1, which all have mean zero.

    e is the screen's residual, T the combined instrument, and shift is beta_xy - beta_mr.
    """
    width, size = len(y), 1 if estimate is None else 3
    total = np.zeros((size, size, width))
    for chunk, cluster_starts in design.chunks(_ROWS * _WIDTH // width):
        z = design.z[chunk].T
        present = rows[:, chunk].astype(float)
        both = coefficients @ z[: design.rank + 1]
        x, e = both[:width], both[width:]
        np.subtract(y[:, chunk], e, out=e)
        e *= present
        if estimate is None:
            x *= e
            add_products(total, [x], cluster_starts)
            continue
        instrument, shift = estimate
        t = instrument @ z
        u = t * e
        e *= x
        x *= present
        t *= x
        if cluster_starts is not None:
            u += shift * present
            t -= present
        add_products(total, [e, u, t], cluster_starts)
    if estimate is not None and design.cluster_starts is None:
        # Sample by sample, centring T e and T x only takes n times the product of their means from the sums.
        means = np.array([-estimate[1][:, 0], np.ones(width)])
        total[1:, 1:] -= n * means * means[:, None]
    return total
