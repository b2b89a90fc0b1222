"""One pair of several cohorts, pooled as the formulas read, from the rows of their pairs tables."""

import numpy as np
from scipy import stats


def pooled_pair(rows, threshold):
    b, s, m, e, rho = (
        np.array([row[key] for row in rows]) for key in ("beta_xy", "se_xy", "beta_mr", "se_mr", "rho")
    )
    u, v = s**-2 / np.sum(s**-2), e**-2 / np.sum(e**-2)
    se_xy, se_mr, covariance = np.sum(s**-2) ** -0.5, np.sum(e**-2) ** -0.5, np.sum(u * v * rho * s * e)

    def given_selection(value, variance, with_screen):
        """P(|Z| >= |z|), where Z is standard normal less the gap in which the screen would have failed."""
        z, r, t = value / variance**0.5, with_screen / variance**0.5 / se_xy, u @ b / se_xy
        low, high = sorted(z + (side * threshold - t) / r for side in (-1, 1))
        cdf, sf, size = stats.norm.cdf, stats.norm.sf, abs(z)
        below = cdf(min(-size, low)) + max(cdf(-size) - cdf(high), 0)
        above = sf(max(size, high)) + max(sf(size) - sf(low), 0)
        return (below + above) / (cdf(low) + sf(high))

    found = {
        "beta_xy": u @ b,
        "se_xy": se_xy,
        "beta_mr": v @ m,
        "se_mr": se_mr,
        "rho": covariance / se_xy / se_mr,
    }
    found["p_conditional"] = given_selection(v @ m, se_mr**2, covariance)
    with_screen = u * rho * s * e
    found["p_difference"] = given_selection(
        m[0] - m[1], e[0] ** 2 + e[1] ** 2, with_screen[0] - with_screen[1]
    )
    each = [given_selection(*one) for one in zip(m, e**2, with_screen, strict=True)]
    if rows[0]["i2"] is not None:
        i2, df, f, n = (np.array([row[key] for row in rows]) for key in ("i2", "df_random", "f_stat", "n"))
        variance = se_mr**2 + (v @ np.sqrt(e**2 * i2 / (1 - i2))) ** 2
        tail = stats.t.sf(abs(v @ m) / variance**0.5, (v @ df**-0.5) ** -2)
        wide = (v @ m / stats.norm.isf(tail)) ** 2
        found["p_random"] = given_selection(v @ m, wide, covariance + u @ (f / (f + n)) * (wide - se_mr**2))
    return found, each
