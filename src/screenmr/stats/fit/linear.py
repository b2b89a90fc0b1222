"""Algorithm 1 of Jia and Chen on residuals, and its extensions, for a batch of outcomes at once."""

import numpy as np

from screenmr.stats.fit.design import Design
from screenmr.stats.fit.estimators import Estimate, by_inverse_variance, by_scores, debiased
from screenmr.stats.fit.fit_fields import COPY, Fit, join_fits
from screenmr.stats.fit.influence import add_omega
from screenmr.stats.fit.influence_pass import Term, influence_sums
from screenmr.stats.fit.moments import Moments
from screenmr.stats.fit.outcome_batch import Outcomes
from screenmr.stats.fit.own_cluster import OwnCluster
from screenmr.stats.fit.variant_spread import Robust, Spread, variant_effects


def fit_linear(design: Design, outcomes: Outcomes, m: Moments) -> Fit:
    """Return the screen and, if the design has instruments, the MR estimate, in scaled units."""
    slope = m.xy / m.xx
    fit = {"beta_xy": slope, "omega11_classical": m.n * (m.yy - slope * m.xy) / m.df / m.xx}
    if not design.k:
        return fit | _sums(design, outcomes, m)

    if design.debiased and design.clusters is not None:
        estimate, sums = _among_relatives(design, outcomes, m)
        spread = Spread(design, m, estimate)
    else:
        if design.scores:
            estimate = by_scores(design, m)
        else:
            estimate = debiased(m) if design.debiased else by_inverse_variance(m)
        spread = Spread(design, m, estimate)
        robust = spread.robust()
        sums = _sums(design, outcomes, m, estimate, robust) | (robust.numbers if robust else {})

    ee, tt = m.left_over(estimate.slopes), sums["tt"]
    fit |= sums | estimate.numbers | variant_effects(design, m)
    fit["beta_mr"] = estimate.slopes[:, 0]
    fit["status"] = np.where(ee < COPY * m.yy, "collinear_traits", "ok")
    fit["skew_product"] = np.abs(sums["ttt"] * sums["yyy"]) * np.sqrt(m.n) / (tt * m.yy) ** 1.5
    kappa = 1 / tt / m.xx
    if design.debiased:
        fit |= spread.many_instruments(sums)
        # Of T, only the variants' part carries their direct effects. Without LD this is D / x'x.
        kappa = spread.tx.sum(axis=(1, 2)) / spread.shares.sum(axis=1) / m.xx
    # The sandwich allows for relatives and unequal variances, but is too small where no carrier is a case.
    return fit | spread.random_effects(np.maximum(ee, sums["omega22"] / tt) / m.n, kappa)


def _sums(
    design: Design,
    outcomes: Outcomes,
    m: Moments,
    estimate: Estimate | None = None,
    robust: Robust | None = None,
) -> Fit:
    zero = np.zeros(len(m.n))
    terms = [Term(None, True, np.outer(-m.xy / m.xx, np.eye(design.traits)[0]), zero)]
    instruments = []
    if estimate:
        instruments.append(estimate.instrument)
        terms += [Term(0, True, -estimate.slopes, zero), Term(0, False, estimate.moved, 1 / m.n)]
    if robust:
        instruments.append(robust.instrument)
        terms.append(Term(1, True, -robust.slopes, robust.mean))
    sums = influence_sums(design, outcomes, m, instruments, terms)
    # The pass leaves the screen's function, x e, undivided by x'x.
    powers = {"omega11": 2, "omega12": 1, "omega13": 1, "tukey_omega12": 1}
    return {key: values / m.xx ** powers.get(key, 0) for key, values in sums.items()}


def _among_relatives(design: Design, outcomes: Outcomes, m: Moments) -> tuple[Estimate, Fit]:
    """The instrument is no sum of the design's columns here, so each pair forms its own."""
    left_out, found = OwnCluster(design, outcomes, m), []
    overlap = np.empty((2, len(m.n)))
    for i, n in enumerate(m.n):
        pair = left_out.pair(i)
        x, y, t = pair.x, pair.y, pair.fitted - pair.own
        overlap[:, i] = pair.own @ x, pair.own @ y
        t /= t @ x
        phi = [x * (y - m.xy[i] / m.xx[i] * x) / m.xx[i], t * (y - t @ y * x), t * x - pair.rows / n]
        t = (t - t.sum() / n) * pair.rows
        sums = {"tt": np.array([t @ t]), "ttt": np.array([t * t @ t]), "yyy": np.array([y * y @ y])}
        add_omega(sums, [one[None] for one in phi], n, design.cluster_starts)
        found.append(sums)
    return debiased(m, (overlap[0], overlap[1])), join_fits(found)
