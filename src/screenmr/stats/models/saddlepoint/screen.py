"""Screen exposures against diseases by the score test. Every sum over people is a matrix product."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from screenmr.stats.clusters import Census
from screenmr.stats.diagnostics.limits import oversampled
from screenmr.stats.estimates import Fitted, NullSums, Status, earlier, first_reason
from screenmr.stats.models.counts import counted_pairs
from screenmr.stats.models.saddlepoint.null_batch import NullBatch, distinct_masks
from screenmr.stats.models.saddlepoint.oversampled import Recentred, in_groups
from screenmr.stats.models.saddlepoint.slope import observational_slopes, regress_in_full
from screenmr.stats.residuals import EXPLAINED, ResidualExposure
from screenmr.stats.sample import chunks, columns_at

CHUNK = 1024


class _Counts(NamedTuple):
    """(E, B) sums over each pair's people that need only to know who has the exposure."""

    n: np.ndarray
    cases: np.ndarray
    weights: np.ndarray
    residuals: np.ndarray
    squares: np.ndarray  # of the residuals
    years: np.ndarray


def screen(nulls: NullBatch, traits: Sequence[ResidualExposure], *, slopes: bool = True) -> list[Fitted]:
    """Return each exposure's pairs, with their sums at the null fit.

    Without `slopes` the pairs have only their counts: all that an estimate needs of a sample not screened.
    """
    sample, (counts, (xr, wx, wx2, wx3, x2r)) = nulls.sample, _sums(nulls, traits, skewed=slopes)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = wx / counts.weights
    sums = NullSums(
        w=counts.weights,
        r=counts.residuals,
        rr=counts.squares,
        xr=xr - mean * counts.residuals,
        wxx=wx2 - mean * wx,
        xxr=x2r - 2 * mean * xr + mean**2 * counts.residuals,
        wxxx=wx3 - 3 * mean * wx2 + 2 * mean**2 * wx,
        relatives=np.array([sample.clusters.inflation(trait.sharing, nulls.sharing) for trait in traits]),
    )
    uneven = oversampled(total=sums.r, squares=sums.rr, n=counts.n)
    rarer = np.where(nulls.timed & ~uneven, counts.cases, np.minimum(counts.cases, counts.n - counts.cases))
    census, found, empty_cell = Census(sample.clusters, nulls.masks), [], np.zeros(xr.shape, dtype=bool)
    for e, trait in enumerate(traits):
        n, cases, rarest = counts.n[e], counts.cases[e], rarer[e]
        if trait.exposed is not None:
            exposed = np.array([np.count_nonzero(mask & trait.exposed) for mask in nulls.masks])[
                nulls.mask_of
            ]
            rarest = np.minimum(rarest, np.minimum(exposed, n - exposed))
            ill = np.array([np.count_nonzero(trait.exposed[one.cases]) for one in nulls.diseases])
            empty_cell[e] = np.min([ill, cases - ill, exposed - ill, n - exposed - cases + ill], axis=0) == 0
        clusters = census.among(trait.present)[:, nulls.mask_of]
        pairs = counted_pairs(
            sample, n=n, n_cases=cases, rarest=rarest, census=clusters, needed=trait.rank + 2
        )
        constant = (rarer[e] == 0) | ~(sums.wxx[e] > EXPLAINED * sums.w[e])
        pairs.status = first_reason(
            earlier(pairs.status), earlier(nulls.status), (constant, Status.CONSTANT_TRAIT)
        )
        pairs.person_years = np.where(nulls.timed, counts.years[e], np.nan)
        pairs.exposure_skewness = np.full(len(n), trait.skewness(trait.x))
        found.append(Fitted(pairs, null_sums=sums.take(e)))
    if not slopes:
        return found

    wanted = np.array([fit.pairs.status == Status.OK for fit in found])
    uneven &= wanted
    each = observational_slopes(nulls, traits, sums, wanted=wanted & ~uneven, exact=empty_cell)
    for e, (trait, fit, slope) in enumerate(zip(traits, found, each, strict=True)):
        pairs, own = fit.pairs, sums.take(e)
        weight = np.full(len(pairs), np.nan)
        for chosen in in_groups(uneven[e]):
            recentred = Recentred(nulls, chosen, trait)
            own.put(chosen, recentred.sums())
            weight[chosen] = recentred.control_weight
            regress_in_full(nulls, trait, chosen, slope, weight)
        pairs.status = first_reason(earlier(pairs.status), earlier(slope.status))
        with np.errstate(divide="ignore", invalid="ignore"):
            pairs.beta_xy, pairs.omega11 = slope.beta, pairs.n * slope.variance * own.relatives
            pairs.null_t = own.xr / np.sqrt(own.variance)
            pairs.null_se_xy = own.relatives / np.sqrt(own.variance)
            pairs.marker_strength = np.abs(slope.beta) * (1 + np.abs(pairs.exposure_skewness))
            if uneven[e].any():
                pairs.control_weight = weight
            fit.pairs = pairs.in_units(np.reciprocal(trait.scale), screened=pairs.status == Status.OK)
        fit.null_sums = own
    return found


def _sums(
    nulls: NullBatch, traits: Sequence[ResidualExposure], *, skewed: bool
) -> tuple[_Counts, np.ndarray]:
    """Return the counts, and (5, E, B) sums of x R, w x, w x^2, w x^3 and x^2 R.

    The last two serve only the slopes, and are NaN unless `skewed`.
    """
    masks, mask_of = distinct_masks(np.array([trait.present for trait in traits]))
    products = np.zeros((5, len(traits), len(nulls.diseases)))
    products[3:] = 0 if skewed else np.nan
    weights, squares, years = np.zeros((3, len(masks), len(nulls.diseases)))
    n = np.zeros((len(masks), len(nulls.masks)))
    timings = [one.timing for one in nulls.diseases if one.timing]
    clocks = {(one.entry, one.exit): one for one in timings}  # which most diseases share
    place = {key: j for j, key in enumerate(clocks)}
    clock_of = [place[one.entry, one.exit] for one in timings]
    for rows in chunks(masks.any(axis=0), CHUNK):
        r, w, expected_squares = nulls.at(rows)
        x = np.array([trait.x[rows] for trait in traits])
        products[0] += x @ r.T
        products[1] += x @ w.T
        power = x * x
        products[2] += power @ w.T
        if skewed:
            products[4] += power @ r.T
            products[3] += (power * x) @ w.T
        has_x, has_y = columns_at(masks, rows), columns_at(nulls.masks, rows)
        n += has_x.astype(np.float32) @ has_y.astype(np.float32).T  # exact below 2^24
        has_x = has_x.astype(float)
        weights += has_x @ w.T
        squares += has_x @ expected_squares.T
        if timings:
            durations = np.array([timing.duration(rows) for timing in clocks.values()])[clock_of]
            years[:, nulls.timed] += has_x @ (durations * has_y[nulls.mask_of[nulls.timed]]).T

    # With mu the expected cases, R = y - mu and R^2 = y (1 - 2 mu) + mu^2. The terms in y are short sums.
    expected, cases = weights + squares * ~nulls.timed, np.zeros(weights.shape)
    by_person = np.ascontiguousarray(masks.T)
    for i, disease in enumerate(nulls.diseases):
        terms = np.zeros((3, len(disease.cases)))
        terms[0], terms[1] = 1, nulls.expected(i, disease.cases)
        if disease.timing:
            terms[2] = disease.timing.times - disease.timing.exit.times[disease.cases]
        found = np.zeros((3, len(masks)))
        for start in range(0, len(disease.cases), step := 2**16 // len(masks) + 1):
            some = slice(start, start + step)
            found += terms[:, some] @ by_person.take(disease.cases[some], axis=0).astype(float)
        cases[:, i] = found[0]
        squares[:, i] += found[0] - 2 * found[1]
        years[:, i] += found[2]
    totals = (n[:, nulls.mask_of], cases, weights, cases - expected, squares, years)
    return _Counts(*(one[mask_of] for one in totals)), products
