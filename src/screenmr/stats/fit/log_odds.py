"""The screen and the MR estimate on the log-odds scale, with their joint influence functions."""

import numpy as np

from screenmr.stats.fit.design import Design, Outcomes
from screenmr.stats.fit.influence import add_products, omega
from screenmr.stats.fit.logistic import LogisticFit, fit_logistic, odds
from screenmr.stats.fit.moments import Moments


def fit_disease(design: Design, outcomes: Outcomes, m: Moments) -> dict[str, np.ndarray]:
    """Return what `fit_linear` does, and a status. A variant whose own fit fails is left out of `m`.

    Each instrument's logistic coefficient is divided by its linear one on the exposure; several are
    combined by inverse variance.
    """
    r = design.rank
    cases = np.array([column == 1 for column in outcomes.raw]) & m.rows
    fits = [fit_logistic(design.z[:, [*range(r), r + j]], cases, m.rows) for j in range(design.k + 1)]
    screen, variants = fits[0], fits[1:]
    status = screen.status.copy()
    fit = {
        "status": status,
        "beta_xy": np.where(status == "ok", screen.coefficients[:, -1], np.nan),
        "omega11_classical": m.n * screen.covariance[:, -1, -1],
    }
    weight = shift = None
    if variants:
        statuses = np.column_stack([one.status for one in variants])
        failed = m.used & (statuses != "ok")
        m.used &= ~failed
        m.n_variants = np.where(m.used.any(axis=1), m.n_variants - failed.sum(axis=1), 0)
        lost = (status == "ok") & failed.any(axis=1) & ~m.used.any(axis=1)
        status[lost] = statuses[np.arange(len(lost)), failed.argmax(axis=1)][lost]

        by = np.column_stack([one.coefficients[:, -1] for one in variants])
        variance = np.column_stack([one.covariance[:, -1, -1] for one in variants])
        bx = np.where(m.used, m.gx / m.gg, 0)
        weight = np.where(m.used, bx / variance, 0)
        precision = np.einsum("bk,bk->b", weight, bx)
        weight /= precision[:, None]
        fit["beta_mr"] = np.einsum("bk,bk->b", weight, by)
        fit["se_package"] = 1 / np.sqrt(precision)
        shift = -fit["beta_mr"]
    return fit | omega(_products(design, cases, m, fits, weight), m.n, shift)


def _products(
    design: Design, cases: np.ndarray, m: Moments, fits: list[LogisticFit], weight: np.ndarray | None
) -> np.ndarray:
    """Sum the products of the influence functions of the screen, the numerator and the denominator."""
    r, size = design.rank, 1 if weight is None else 3
    total = np.zeros((size, size, len(cases)))
    for chunk, cluster_starts in design.chunks(max(2**14 // len(cases), 256)):
        z, y = design.z[chunk].T, cases[:, chunk]
        phi = np.zeros((size, *y.shape))
        phi[0] = _influence(fits[0], z[: r + 1], y)
        if weight is not None:
            x = z[r] - m.x_fit @ z[:r]
            for j in range(design.k):
                gg = np.where(m.used[:, j], m.gg[:, j], 1)[:, None]
                g = z[r + 1 + j] - m.g_fit[:, :, j] @ z[:r]
                phi[1] += weight[:, [j]] * _influence(fits[j + 1], z[[*range(r), r + 1 + j]], y)
                phi[2] += weight[:, [j]] / gg * g * (x - m.gx[:, [j]] / gg * g)
        phi *= m.rows[:, chunk]
        add_products(total, list(phi), cluster_starts)
    return total * m.n.astype(float) ** 2


def _influence(fit: LogisticFit, z: np.ndarray, y: np.ndarray) -> np.ndarray:
    fitted = odds(fit.coefficients @ z)
    return (fit.covariance[:, -1] @ z) * (y - fitted / (1 + fitted))
