"""The method one pair at a time, written as the formulas read. The batched kernel is held to it."""

from types import SimpleNamespace

import numpy as np
from scipy import stats
from scipy.sparse.csgraph import connected_components
from scipy.special import expit, log_ndtr, logsumexp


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


def score_pair(x, y, genotypes, weights, *, adjust_for=(), logistic=False, gamma0=0.0, **shared):
    """A score for each exposure: univariable or multivariable, with random effects and Tukey's estimate."""
    exposures = [(x, genotypes, weights), *adjust_for]
    p = residual_pair([one[0] for one in exposures], y, np.hstack([one[1] for one in exposures]), **shared)
    count, y = len(exposures), p.y
    w = np.concatenate([np.outer(one[2], np.eye(count)[i]) for i, one in enumerate(exposures)])
    z = p.g @ w
    row = np.linalg.inv(z.T @ p.traits)[0]
    t, weights = z @ row, w @ row
    on_scores = z @ np.linalg.lstsq(z, p.traits, rcond=None)[0]
    if logistic:
        # The working outcome: the scores' log odds, and the residual over the mean logistic weight.
        coefficients, covariance, residual, influence = logit(p, z)
        contrast = z.T @ t
        y = z @ coefficients + residual * (contrast @ covariance @ contrast) / (t @ t)
    betas = np.linalg.solve(z.T @ p.traits, z.T @ y)
    e = y - p.traits @ betas
    # Under the null, the other effects are those of two-stage least squares.
    v = p.x - p.traits[:, 1:] @ np.linalg.lstsq(on_scores[:, 1:], p.x, rcond=None)[0]
    phi, phi_v, screen = t * e, t * v, screen_influence(p, logistic)
    if logistic:
        phi = influence @ contrast + t * ((on_scores - p.traits) @ betas)
        phi_v = t * (v - z @ np.linalg.lstsq(z, v, rcond=None)[0])
    found = {"n": p.n, "beta_mr": betas[0]} | omegas(p, screen, phi, phi + (betas[0] - gamma0) * phi_v)
    noise = max(e @ e, found["omega22"] / (t @ t)) / p.n
    found |= random_effects(p, weights, p.g.T @ e, noise, scores=w) | {"kappa": 1 / (t @ t) / (p.x @ p.x)}
    if not logistic:
        found["skew_product"] = abs(stats.skew(t) * stats.skew(y)) / np.sqrt(p.n)
    if adjust_for:
        return found | {"f_conditional": (1 / (t @ t)) / ((v @ v - 1 / (t @ t)) / (p.n - count))}
    return found | tukey(p, w[:, 0], y, screen)


def ivw_pair(x, y, genotypes, *, logistic=False, **shared):
    """Classical IVW's random effects."""
    p = residual_pair([x], y, genotypes, **shared)
    bx = p.g.T @ p.x / p.d
    if logistic:
        fits = [logit(p, g[:, None]) for g in p.g.T]
        by, variance, influence = (np.array([fit[i].squeeze() for fit in fits]) for i in (0, 1, 3))
    else:
        by = p.g.T @ p.y / p.d
        variance = ((p.y[:, None] - p.g * by) ** 2).sum(axis=0) / (p.n - p.rank - 1) / p.d
    weights = bx / variance / p.d / np.sum(bx**2 / variance)
    beta, t = weights * p.d @ by, p.g @ weights
    phi, tt, noise = t * (p.y - beta * p.x), t @ t, np.mean((p.y - beta * p.x) ** 2)
    if logistic:
        phi = weights * p.d @ influence - beta * (p.g * (p.x[:, None] - p.g * bx)) @ weights
        tt, noise = weights @ p.within @ weights, np.mean(variance * p.d)
    omega22 = omega(p, phi, phi)
    found = random_effects(p, weights, (by - beta * bx) * p.d, max(noise, omega22 / p.n / tt))
    return found | {"beta_mr": beta, "omega22": omega22, "kappa": 1 / tt / (p.x @ p.x)}


def debiased_pair(x, y, genotypes, *, gamma0=0.0, **shared):
    p = residual_pair([x], y, genotypes, **shared)
    x, y, g, k = p.x, p.y, p.g, p.g.shape[1]
    gx = g.T @ x
    if p.labels is None:
        t = g @ (gx / p.d) - k / p.n * x
    else:
        t = np.array(
            [g[i] @ (g[p.labels != own].T @ x[p.labels != own] / p.d) for i, own in enumerate(p.labels)]
        )
    d = t @ x
    beta, t = t @ y / d, t / d
    e, null = y - beta * x, y - gamma0 * x
    found = omegas(p, screen_influence(p, False), t * e, t * null)
    weights, noise = gx / p.d / d, max(e @ e, found["omega22"] / (p.n * t.var())) / p.n
    for key, error in (("omega22", e), ("null_omega22", null)):
        s = (gx / p.d @ (g.T @ error) - d * t @ error) / k
        found[key] += p.n * np.sum(p.within**2 / np.outer(p.d, p.d)) * s**2 / d**2
    return (
        found
        | random_effects(p, weights, g.T @ e, noise)
        | {
            "beta_mr": beta,
            "strength": d / (np.sqrt(k) * (x @ x) / p.n),
            "kappa": d / (x @ x) * np.sum(weights**2 * p.d) / (weights @ p.within @ weights),
            "skew_product": abs(stats.skew(t) * stats.skew(y)) / np.sqrt(p.n),
        }
    )


def residual_pair(traits, y, genotypes, *, covariates=None, clusters=None, blocks=None):
    """Residuals on the pair's cases. Blocks, and correlations within them, are of the exposures' rows."""
    traits = np.column_stack(traits)
    w = np.column_stack([np.ones(len(y))] + ([] if covariates is None else [covariates]))

    def residuals(values, rows):
        return values[rows] - w[rows] @ np.linalg.lstsq(w[rows], values[rows], rcond=1e-10)[0]

    exposed, k = ~np.isnan(traits).any(axis=1), genotypes.shape[1]
    correlations = np.corrcoef(residuals(genotypes, exposed).T).reshape(k, k)
    if blocks is None:
        chance = stats.norm.isf(0.01 / max(k * (k - 1), 1)) / np.sqrt(exposed.sum())
        blocks = connected_components(np.abs(correlations) > max(0.05, chance))[1]
    rows = exposed & ~np.isnan(y)
    p = SimpleNamespace(n=int(rows.sum()), w=w[rows], cases=y[rows], rank=np.linalg.matrix_rank(w[rows]))
    p.traits, p.y, p.g = (residuals(values, rows) for values in (traits, y, genotypes))
    p.x, p.d = p.traits[:, 0], (p.g**2).sum(axis=0)
    p.labels = None if clusters is None else np.unique(clusters[rows], return_inverse=True)[1]
    p.members = np.unique(blocks)[:, None] == blocks
    p.within = (blocks[:, None] == blocks) * correlations * np.sqrt(np.outer(p.d, p.d))
    return p


def logit(p, tested):
    """Return the tested terms' coefficients and covariance, the residuals, and each sample's influence."""
    terms, last = np.column_stack([p.w, tested]), slice(p.w.shape[1], None)
    coefficients = np.zeros(terms.shape[1])
    for _ in range(20):
        fitted = expit(terms @ coefficients)
        covariance = np.linalg.inv(terms.T * fitted * (1 - fitted) @ terms)
        coefficients += covariance @ terms.T @ (p.cases - fitted)
    residual = p.cases - fitted
    return (
        coefficients[last],
        covariance[last, last],
        residual,
        terms @ covariance[:, last] * residual[:, None],
    )


def screen_influence(p, logistic):
    if logistic:
        return logit(p, p.x)[3][:, 0]
    return p.x * (p.y - p.x @ p.y / (p.x @ p.x) * p.x) / (p.x @ p.x)


def omega(p, left, right):
    left, right = left - left.mean(), right - right.mean()
    if p.labels is not None:
        left, right = np.bincount(p.labels, left), np.bincount(p.labels, right)
    return p.n * left @ right


def omegas(p, screen, estimate, null):
    return {
        "omega11": omega(p, screen, screen),
        "omega12": omega(p, screen, estimate),
        "omega22": omega(p, estimate, estimate),
        "null_omega12": omega(p, screen, null),
        "null_omega22": omega(p, null, null),
    }


def random_effects(p, weights, ge, noise, *, scores=None):
    """From the variants' weights in T, with T'x = 1, and their products with the residual e."""
    parts = p.members * weights
    squares = np.diag(parts @ p.within @ parts.T)
    m = p.members @ (weights * ge - np.mean(weights * ge))
    shares = squares / squares.sum()
    scores = weights[:, None] if scores is None else scores
    basis = np.linalg.qr(parts @ p.within @ scores / np.sqrt(squares)[:, None])[0]
    h = (basis**2).sum(axis=1)
    # A block that fixes its own residual has no term, and the others are scaled up for its share.
    free = h < 1 - 1e-9
    inflation = np.divide(1 / shares[free].sum(), 1 - h, out=np.zeros_like(h), where=free)
    q = shares * inflation
    a, b = parts @ p.g.T @ p.traits / np.sqrt(squares)[:, None], parts @ ge / np.sqrt(squares)
    cochran, df = np.linalg.lstsq(a, b, rcond=None)[1][0] / noise, len(a) - a.shape[1]
    return {
        "v_var": np.sum(m**2 * inflation),
        "df_random": 1 / (np.sum(q**2 * (1 - 2 * h)) + np.sum((basis.T * q @ basis) ** 2)),
        "i2": max(0, 1 - df / cochran),
        "p_heterogeneity": stats.chi2.sf(cochran, df),
    }


def tukey(p, weights, y, screen):
    parts = p.members * weights
    w = np.sqrt(np.diag(parts @ p.within @ parts.T))
    a, b = parts @ p.g.T @ p.x / w, parts @ p.g.T @ y / w
    order = np.argsort(b / a)
    beta = (b / a)[order][np.cumsum(w[order]) >= w.sum() / 2][0]
    scale = max(
        np.sqrt(np.mean((y - beta * p.x) ** 2)), 1.4826 * np.median(np.sort(np.abs(b - beta * a))[1:])
    )
    for _ in range(8):
        u = (1 - np.minimum(1, ((b - beta * a) / (4.685 * scale)) ** 2)) ** 2
        beta = np.sum(w * u * b) / np.sum(w * u * a)
    r = b - beta * a
    o = np.minimum(1, (r / (4.685 * scale)) ** 2)
    u = (1 - o) ** 2
    total = np.sum(w * u * a)
    m = w * u * r / (total * max(np.sum(w * a * (1 - o) * (1 - 5 * o)) / total, 0.2))
    shares = w**2 * u / np.sum(w**2 * u)
    q = shares / (1 - shares)
    phi = p.g @ (u @ parts) * (y - beta * p.x) / total
    return {
        "beta_tukey": beta,
        "tukey_omega12": omega(p, screen, phi),
        "tukey_omega22": omega(p, phi, phi),
        "tukey_v_var": np.sum(m**2 / (1 - shares)),
        "tukey_df": 1 / (np.sum(q**2 * (1 - 2 * shares)) + np.sum(q * shares) ** 2),
        "tukey_kappa": total**2 / (p.x @ p.x * np.sum(w**2 * u)),
    }


def carved_tail(z, w, r, t, rho, threshold, *, upper):
    """Return log P(Z > z), or of Z < z, given that |t + rho (W - w)| exceeds the threshold."""
    low, high = sorted(w + (edge - t) / rho for edge in (-threshold, threshold))
    steps = np.r_[0, np.geomspace(1e-8, 70 + 2 * max(abs(low), abs(high)), 60_000)]
    middles, widths = (steps[1:] + steps[:-1]) / 2, np.tile(np.diff(steps), 2)
    u = np.r_[low - middles, high + middles]
    beyond = log_ndtr((r * u - z) / np.sqrt(1 - r**2) * (1 if upper else -1))
    return logsumexp(beyond - u**2 / 2, b=widths) - logsumexp(-(u**2) / 2, b=widths)


def others_ratio(x, y, score, covariates):
    """The slope of y on the score where x is missing, over the first stage where it is not, and its error."""

    def slope(values, rows):
        terms = np.column_stack([np.ones(len(y)), covariates])[rows]
        g, v = (
            one[rows] - terms @ np.linalg.lstsq(terms, one[rows], rcond=None)[0] for one in (score, values)
        )
        return g @ v / (g @ g), np.sqrt(np.mean((v - g * (g @ v) / (g @ g)) ** 2) / (g @ g))

    (stage, _), (reduced, se) = slope(x, ~np.isnan(x + y)), slope(y, np.isnan(x) & ~np.isnan(y))
    return reduced / stage, se / abs(stage)
