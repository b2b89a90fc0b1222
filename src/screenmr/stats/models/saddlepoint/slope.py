"""The coefficient of each exposure in each disease's full regression, without running most of them.

A regression costs a hundred times what the screen does. Newton's first step from the null fit costs nothing,
and has two faults, which are mended in turn:

1. Under a disease's own weights the exposure may still depend on the covariates. A few of the people
   show where that matters, and there it is projected out.
2. The likelihood is not quadratic. Were the exposure independent of the covariates, its departure would
   follow from the exposure's law alone, so a model of two coefficients is solved on that law.

Each pair also gets a bound on what is left. Where that is too large, the full regression is run.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from screenmr.stats.estimates import NullSums, Status
from screenmr.stats.instrument import Exposure
from screenmr.stats.models.disease import Disease
from screenmr.stats.models.regression import regress
from screenmr.stats.models.risk_sets import RiskSets
from screenmr.stats.models.saddlepoint.null_batch import NullBatch, distinct_masks
from screenmr.stats.models.saddlepoint.null_fit import LONGEST_START, expected_cases
from screenmr.stats.residuals import ResidualExposure
from screenmr.stats.sample import chunks, columns_at

# The error allowed, in standard errors. It grows with the number of people, as a regression's cost does.
_PEOPLE, TOLERANCES = (15_000, 50_000), (0.03, 0.1)
# The most by which a shortcut's slope may move anybody's log odds. Beyond it a few people decide the fit.
_FURTHEST = 3
_SAMPLE, _STEPS, _TOGETHER, _BINS = 4096, 3, 16, 32
# Diseases times people that are projected at once, and the people of each of their products.
_PROJECTED_CELLS, _CHUNK = 2**20, 1024
# The squared length, in standard errors, of a full regression's last step.
_NEAR = 1e-3


class Slopes(NamedTuple):
    """(B,) arrays, for an exposure of variance 1 and unrelated people."""

    beta: np.ndarray
    variance: np.ndarray
    status: np.ndarray


def observational_slopes(
    nulls: NullBatch,
    traits: Sequence[ResidualExposure],
    sums: NullSums,
    *,
    wanted: np.ndarray,
    exact: np.ndarray,
) -> Iterator[Slopes]:
    """Yield each trait's slopes on the diseases `wanted` (E, B). Those marked `exact` take no shortcut."""
    tolerance = np.interp([trait.count for trait in traits], _PEOPLE, TOLERANCES)
    with np.errstate(all="ignore"):
        adjusted, dependence = _project(nulls, traits, sums, wanted, tolerance)
    shape = np.transpose([(fit.risk, fit.risk_variance, fit.roughness, fit.thinness) for fit in nulls.fits])
    for e, trait in enumerate(traits):
        own = adjusted.take(e)
        with np.errstate(all="ignore"):
            beta, variance, error = _solve_on_law(trait, own, dependence[e], *shape)
        slopes = Slopes(beta, variance, np.zeros(len(beta), dtype=np.int8))
        regress_in_full(
            nulls, trait, np.flatnonzero(wanted[e] & (exact[e] | ~(error < tolerance[e]))), slopes
        )
        yield slopes


def regress_in_full(
    nulls: NullBatch,
    trait: ResidualExposure,
    chosen: np.ndarray,
    slopes: Slopes,
    control_weight: np.ndarray | None = None,
) -> None:
    """Replace the `chosen` slopes by those of the full regressions.

    Cox's model needs the (B,) `control_weight` of oversampled pairs. The logistic intercept absorbs it.
    """
    for timed in (False, True):
        alike = chosen[nulls.timed[chosen] == timed]
        for some in (alike[start : start + _TOGETHER] for start in range(0, len(alike), _TOGETHER)):
            diseases = [nulls.diseases[i].among(trait.present) for i in some]
            if timed and control_weight is not None:
                diseases = [
                    replace(one, control_weight=k)
                    for one, k in zip(diseases, control_weight[some], strict=True)
                ]
            _regress(nulls, trait, some, diseases, slopes)


def _project(
    nulls: NullBatch,
    traits: Sequence[ResidualExposure],
    sums: NullSums,
    wanted: np.ndarray,
    tolerance: np.ndarray,
) -> tuple[NullSums, np.ndarray]:
    """Return the sums less the covariates' part, and the (E, B) share of x that was found to be theirs."""
    gradient, information, dependence = sums.xr.copy(), sums.wxx.copy(), np.zeros(wanted.shape)
    all_held = sums.w / nulls.total_w
    share = _sampled_dependence(nulls, traits) * information / all_held
    error = share * np.maximum(np.abs(gradient) / np.sqrt(information), 4)
    error += np.sqrt(share * np.maximum(1 - all_held, 0))
    doubtful = wanted & ~(error < tolerance[:, None])
    for some in _alike(doubtful, int(np.clip(_PROJECTED_CELLS // nulls.sample.n, 1, 2 * _TOGETHER))):
        anyone = np.flatnonzero(doubtful[:, some].any(axis=1))
        for i, found in zip(some, _along_covariates(nulls, some, [traits[e] for e in anyone]), strict=True):
            chosen, held = np.flatnonzero(doubtful[:, i]), all_held[:, i]
            along, pull = found[:, doubtful[anyone, i]]
            explained = (along**2).sum(axis=1) / held[chosen]
            dependence[chosen, i] = explained / information[chosen, i]
            information[chosen, i] -= explained
            gradient[chosen, i] -= (along * pull).sum(axis=1) / held[chosen]
    return replace(sums, xr=gradient, wxx=information), dependence


def _alike(doubtful: np.ndarray, size: int) -> Iterator[np.ndarray]:
    """Yield the diseases with any of the (E, B) pairs: `size` at once if they have many, or else singly.

    Exposures that were measured in a small part of the cohort have nearly all their pairs here.
    """
    counts = doubtful.sum(axis=0)
    many = 3 * counts > np.count_nonzero(doubtful.any(axis=1))
    yield from np.flatnonzero(~many & (counts > 0))[:, None]
    together = np.flatnonzero(many)
    yield from (together[start : start + size] for start in range(0, len(together), size))


def _along_covariates(
    nulls: NullBatch, some: np.ndarray, traits: Sequence[ResidualExposure]
) -> Iterator[np.ndarray]:
    """Yield for each disease (2, E, q): the sums of w x, and of R, along each of its whitened directions."""
    sample, (masks, mask_of) = nulls.sample, distinct_masks(np.array([trait.present for trait in traits]))
    expected, in_time = np.array([nulls.expected(i) for i in some]), [nulls.time_terms(i) for i in some]
    weights = expected * (1 - expected * ~nulls.timed[some, None])
    lived, edges = np.vstack([one[0] for one in in_time]), np.cumsum([0, *(one.shape[1] for one in in_time)])

    along, along_time = np.zeros((len(traits), len(some) * sample.rank)), np.zeros((len(traits), len(lived)))
    for rows in chunks(masks.any(axis=0), max(2**16 // len(traits) // len(some), _CHUNK)):
        x = np.array([trait.x[rows] for trait in traits])
        weighted = columns_at(weights, rows)[:, None] * columns_at(sample.basis, rows)
        along += x @ weighted.reshape(-1, x.shape[1]).T
        along_time += x @ columns_at(lived, rows).T

    # The sums of R depend only on who has the exposure, and are taken by way of the smaller side.
    residuals = np.vstack([nulls.is_case[some] - expected, *(one[1] for one in in_time)]).T.copy()
    everyone, pulls = sample.basis @ residuals, []
    for mask in masks:
        most = 2 * np.count_nonzero(mask) > sample.n
        rows = np.flatnonzero(mask != most)
        own = sample.by_person.take(rows, axis=0).T @ residuals.take(rows, axis=0)
        pulls.append(everyone - own if most else own)
    pull = np.array(pulls)[mask_of]  # (E, r, diseases and terms). The basis starts with the intercept
    for j, i in enumerate(some):
        terms = slice(edges[j], edges[j + 1])
        by_basis = along[:, j * sample.rank : (j + 1) * sample.rank], pull[:, :, j]
        by_time = along_time[:, terms], pull[:, 0, len(some) :][:, terms]
        yield np.concatenate([by_basis, by_time], axis=2) @ nulls.fits[i].whitening.T


def _sampled_dependence(nulls: NullBatch, traits: Sequence[ResidualExposure]) -> np.ndarray:
    """Return (E, B) squared lengths of the sums of w x along the covariates, over the sum of w x^2.

    They come from a few of the people. Chance adds to them, so they err towards the dearer route.
    """
    sample, n = nulls.sample, nulls.sample.whole.n
    # Steps of the golden ratio spread evenly, and fall in with no period that the rows may have.
    spread = (np.arange(_SAMPLE) * (np.sqrt(5) - 1) / 2 % 1 * n).astype(np.intp)
    # They are drawn from the whole sample, so that an exposure's do not depend on the others of its tile.
    drawn = np.flatnonzero(sample.whole.included)[np.unique(spread) if n > _SAMPLE else slice(None)]
    some_people = sample.positions[drawn[sample.included[drawn]]]
    if not len(some_people):
        return np.full((len(traits), len(nulls.fits)), np.nan)
    x, z = np.array([trait.x[some_people] for trait in traits]), columns_at(nulls.sample.basis, some_people)
    weights = nulls.at(some_people)[1]
    squares = np.zeros((len(traits), len(nulls.fits)))
    fitted = [i for i, fit in enumerate(nulls.fits) if len(fit.whitening)]
    for some in (fitted[start : start + _TOGETHER] for start in range(0, len(fitted), _TOGETHER)):
        edges = np.cumsum([0, *(len(nulls.fits[i].whitening) for i in some)])
        whitened = np.empty((edges[-1], len(some_people)))
        for i, start, end in zip(some, edges, edges[1:], strict=False):
            weighted = np.vstack([z * weights[i], nulls.time_terms(i, some_people)[0]])
            np.matmul(nulls.fits[i].whitening, weighted, out=whitened[start:end])
        squares[:, some] = np.add.reduceat((x @ whitened.T) ** 2, edges[:-1], axis=1)
    return squares / ((x * x) @ weights.T) ** 2


def _solve_on_law(
    trait: ResidualExposure,
    sums: NullSums,
    dependence: np.ndarray,
    risk: np.ndarray,
    risk_variance: np.ndarray,
    roughness: np.ndarray,
    thinness: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the slopes, their variances, and bounds on their errors in standard errors.

    The cohort is replaced by `people` of one `risk` and the same total weight, whose exposure has the trait's
    law with the pair's weighted variance and skewness. A vanishing risk gives Cox's model.
    """
    p, v, blur = _law(trait)
    moments = np.array([p, p * v, p * v * v]).T
    sd, people = np.sqrt(sums.wxx / sums.w), sums.w / (risk * (1 - risk))
    observed, target = risk + sums.r / people, sums.xr / (sd * people)
    weight, lean = observed * (1 - observed), 1 - 2 * observed
    skew = weight * lean * (sums.wxxx / (sums.w * sd**3) - p @ v**3)

    centre, most = np.log(observed / (1 - observed)), _FURTHEST / np.abs(v).max()
    beta = target / weight
    shift = -lean * beta**2 / 2
    for _ in range(_STEPS):
        beta = np.clip(beta, -most, most)
        linear = shift[:, None] + beta[:, None] * v
        odds = np.exp(linear + centre[:, None])
        spared = 1 / (1 + odds)
        fitted = odds * spared
        (f0, f1, f2), (w0, w1, w2) = (fitted @ moments).T, ((fitted * spared) @ moments).T
        information = w2 - w1**2 / w0 + skew * beta
        step = (target - f1 - skew * beta**2 / 2 - w1 / w0 * (observed - f0)) / information
        last_shift = (observed - f0 - w1 * step) / w0
        beta, shift = beta + step, shift + last_shift

    # The weighted sums are exact up to x^3. The rest varies by chance with who has which weight.
    rest = v * ((fitted - observed[:, None]) / weight[:, None] - linear * (1 + lean[:, None] / 2 * linear))
    along = trait.sample.basis @ (trait.x * trait.x - trait.present)
    uneven = along @ trait.inverse @ along / max(trait.count, 1)  # how x^2 depends on the covariates
    relative = (
        (beta**2 + (sums.r / sums.w) ** 2) * risk_variance * max(p @ v**4 - 2, 1)
        + beta**2 * uneven
        + 2 * np.abs(beta) * np.sqrt(dependence * uneven)
        + dependence * np.minimum(10 * dependence, 1)
        + thinness
    )
    root = np.sqrt(people * information)
    error = np.sqrt(rest**2 @ p * roughness) + np.maximum(np.abs(beta) * root, 4) * relative
    # A wide bin's two points miss its third moment.
    missed = (fitted * spared) @ (p * blur**3 * [np.ones(len(v)), np.abs(v)]).T * beta[:, None] ** 2 / 4
    error += (missed[:, 0] + np.abs(beta) * missed[:, 1]) / information * root
    error += (np.abs(step) + np.abs(last_shift * beta)) * root
    excess = (lean * (sums.xxr / (people * sd**2) - f2 + risk) - skew * beta) / information
    return beta / sd, _sandwich(excess, sums.w) / (root * sd) ** 2, error


def _law(trait: ResidualExposure) -> np.ndarray:
    """Return (3, points): shares and values that stand for x, and the SD of the bin behind each.

    Bins are narrow in the bulk however long the tails are, and each gives two points with its variance.
    """
    x = trait.x[trait.present] if trait.scale else np.array([-1.0, 1.0])
    low, middle, high = np.quantile(x[:: len(x) // 512 + 1], (0.1, 0.5, 0.9))
    distance = x - middle
    place = _BINS / 2 * distance / (max(high - low, 1e-3) + np.abs(distance)) + _BINS / 2 + 0.5
    index = place.astype(np.intp)
    counts, first, second = (np.bincount(index, weights) for weights in (None, x, x * x))
    counts, first, second = (one[counts > 0] for one in (counts, first, second))
    means = first / counts
    sds = np.sqrt(np.maximum(second / counts - means**2, 0))
    return np.hstack([[counts / len(x) / 2, means + side * sds, sds] for side in (-1, 1)])


def _sandwich(excess: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the factor on a slope's model variance, given by how much the robust one exceeds it.

    Where risk is not log-linear in the exposure, as with a raw skewed one, the model's variance can be far
    too small. With few cases the robust one is mostly noise. So it counts only beyond chance: from two of
    its errors, and in full from three.
    """
    return 1 + excess * np.clip(excess * np.sqrt(weights / 2) - 2, 0, 1)


def _regress(
    nulls: NullBatch, trait: ResidualExposure, chosen: np.ndarray, diseases: Sequence[Disease], slopes: Slopes
) -> None:
    predictors = np.vstack([nulls.sample.basis, trait.x])
    start = np.array([np.append(nulls.fits[i].coefficients, 0) for i in chosen])
    most = LONGEST_START / np.abs(trait.x).max()
    start[:, -1] = np.clip(np.nan_to_num(slopes.beta[chosen]), -most, most)
    start[:, 0] -= (0.5 - np.array([nulls.fits[i].risk for i in chosen])) * start[:, -1] ** 2
    found = regress(predictors, diseases, start, tolerance=_NEAR)
    slopes.beta[chosen] = found.coefficients[:, -1]
    for j in np.flatnonzero(found.converged & found.finite):
        linear, influence = np.array([found.coefficients[j], found.covariance[j, 0]]) @ predictors
        disease, variance = diseases[j], found.covariance[j, 0, -1]
        if disease.timing:
            parts = RiskSets(disease).gradient_parts(linear, influence)
        else:
            parts = influence * (nulls.is_case[chosen[j]] * disease.present - expected_cases(disease, linear))
        cases = len(disease.cases)
        weight = cases if disease.timing else cases * (1 - cases / np.count_nonzero(disease.present))
        guarded = variance * _sandwich(parts @ parts / variance - 1, np.array(weight))
        # Only the robust variance has the noise of sampling the controls.
        slopes.variance[chosen[j]] = guarded if disease.control_weight == 1 else parts @ parts
    for j in np.flatnonzero(~(found.converged & found.finite)):
        rows, i = diseases[j].present, chosen[j]
        values = (nulls.sample.in_cohort(np.where(rows, one, np.nan)) for one in (trait.x, nulls.is_case[i]))
        x, y = (ResidualExposure(nulls.sample, Exposure(one)) for one in values)
        if not (x.scale and y.scale):
            slopes.status[i] = Status.CONSTANT_TRAIT
        elif (x.x @ y.x / x.count) ** 2 > 1 - 1e-10:
            slopes.status[i] = Status.COLLINEAR_TRAITS
        else:
            slopes.status[i] = Status.SEPARATION if found.converged[j] else Status.NOT_CONVERGED
