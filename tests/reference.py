"""The method one pair at a time, written as the formulas read. The batched kernel is held to it."""

import numpy as np


def fit_pair(x, y, genotypes, *, weights=None, covariates=None, clusters=None, gamma0=0.0):
    rows = ~np.isnan(x) & ~np.isnan(y)
    n = int(rows.sum())
    g = genotypes[rows]
    varying = g.min(axis=0) < g.max(axis=0)
    g = g[:, varying] if weights is None else (g @ weights)[:, None]
    w = np.ones((n, 1)) if covariates is None else np.column_stack([np.ones(n), covariates[rows]])
    data = np.column_stack([x[rows], y[rows], g])
    coefficients, _, rank, _ = np.linalg.lstsq(w, data, rcond=1e-10)
    residuals = data - w @ coefficients
    x, y, g = residuals[:, 0], residuals[:, 1], residuals[:, 2:]

    sxx, sgg, df = x @ x / n, (g**2).mean(axis=0), n - rank - 1
    beta_xy = x @ y / n / sxx
    bx, by = x @ g / n / sgg, y @ g / n / sgg
    variance_x = ((x[:, None] - g * bx) ** 2).sum(axis=0) / df / (n * sgg)
    variance_y = ((y[:, None] - g * by) ** 2).sum(axis=0) / df / (n * sgg)
    precision = np.sum(bx**2 / variance_y)
    beta_mr = np.sum(bx * by / variance_y) / precision

    instrument = g @ (bx / variance_y / sgg / precision)
    phi = np.column_stack(
        [x * (y - beta_xy * x) / sxx, instrument * (y - beta_mr * x), instrument * (y - gamma0 * x)]
    )
    phi -= phi.mean(axis=0)
    if clusters is not None:
        labels = np.unique(clusters[rows], return_inverse=True)[1]
        phi = np.column_stack([np.bincount(labels, column) for column in phi.T])
    omega = phi.T @ phi / n
    return {
        "n": n,
        "n_variants": int(varying.sum()),
        "beta_xy": beta_xy,
        "omega11_classical": np.sum((y - beta_xy * x) ** 2) / df / sxx,
        "f_stat": np.mean(bx**2 / variance_x),
        "beta_mr": beta_mr,
        "se_package": precision**-0.5,
        "omega11": omega[0, 0],
        "omega12": omega[0, 1],
        "omega22": omega[1, 1],
        "null_omega12": omega[0, 2],
        "null_omega22": omega[2, 2],
    }
