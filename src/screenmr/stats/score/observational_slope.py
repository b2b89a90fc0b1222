"""The coefficient of each exposure in each disease's full regression, without running most of them.

A regression costs a hundred times what the screen does. Newton's first step from the null fit costs nothing,
and has two faults, which are mended in turn:

1. Under a disease's own weights the exposure may still depend on the covariates. A sample of the people
   shows where that matters, and there it is projected out.
2. The likelihood is not quadratic. Were the exposure independent of the covariates, its departure would
   follow from the exposure's law alone, so a model of two coefficients is solved on that law.

Each pair also gets a bound on what is left. Where that is too large, the full regression is run.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from screenmr.stats.score.adjusted_trait import AdjustedTrait
from screenmr.stats.score.null_batch import NullBatch
from screenmr.stats.score.null_models import LONGEST_START, expected_cases
from screenmr.stats.score.regressions import regress
from screenmr.stats.score.risk_sets import RiskSets
from screenmr.stats.score.score_inputs import chunks, columns_at

# The error allowed, in standard errors. It grows with the number of people, as a regression's cost does.
_PEOPLE, TOLERANCES = (15_000, 50_000), (0.03, 0.1)
# The most by which a shortcut's slope may move anybody's log odds. Beyond it a few people decide the fit.
_FURTHEST = 3
_SAMPLE, _STEPS, _TOGETHER = 4096, 3, 16


class ScreenSums(NamedTuple):
    """Sums over each pair's people, with x centred under the weights w."""

    weights: np.ndarray
    residuals: np.ndarray
    score: np.ndarray  # x R
    information: np.ndarray  # w x^2
    curved: np.ndarray  # x^2 R
    third: np.ndarray  # w x^3


class Slopes(NamedTuple):
    """(B,) arrays, for an exposure of variance 1 and unrelated people."""

    beta: np.ndarray
    variance: np.ndarray
    status: np.ndarray


def observational_slopes(
    nulls: NullBatch,
    traits: Sequence[AdjustedTrait],
    sums: ScreenSums,
    *,
    wanted: np.ndarray,
    exact: np.ndarray,
) -> Iterator[Slopes]:
    """Yield each trait's slopes on the diseases `wanted` (E, B). Those marked `exact` take no shortcut."""
    tolerance = np.interp([trait.count for trait in traits], _PEOPLE, TOLERANCES)
    with np.errstate(all="ignore"):
        adjusted, dependence = _project(nulls, traits, sums, wanted, tolerance)
    shape = {name: nulls.stacked(name) for name in ("risk", "risk_variance", "roughness", "thinness")}
    for e, trait in enumerate(traits):
        own = ScreenSums(*(one[e] for one in adjusted))
        with np.errstate(all="ignore"):
            beta, variance, error = _solve_on_law(trait, own, dependence[e], **shape)
        slopes = Slopes(beta, variance, np.full(len(beta), "ok", dtype="U24"))
        doubtful = wanted[e] & (exact[e] | ~(error < tolerance[e]))
        for timed in (False, True):
            chosen = np.flatnonzero(doubtful & (nulls.timed == timed))
            for start in range(0, len(chosen), _TOGETHER):
                _regress(nulls, trait, chosen[start : start + _TOGETHER], slopes)
        yield slopes


def _project(
    nulls: NullBatch,
    traits: Sequence[AdjustedTrait],
    sums: ScreenSums,
    wanted: np.ndarray,
    tolerance: np.ndarray,
) -> tuple[ScreenSums, np.ndarray]:
    """Return the sums less the covariates' part, and the (E, B) share of x that was found to be theirs."""
    score, information, dependence = sums.score.copy(), sums.information.copy(), np.zeros(wanted.shape)
    all_held = sums.weights / nulls.stacked("totals")[:, 0]
    share = _sampled_dependence(nulls, traits) * information / all_held
    error = share * np.maximum(np.abs(score) / np.sqrt(information), 4)
    error += np.sqrt(share * np.maximum(1 - all_held, 0))
    doubtful = wanted & ~(error < tolerance[:, None])
    for i in np.flatnonzero(doubtful.any(axis=0)):
        chosen, held = np.flatnonzero(doubtful[:, i]), all_held[:, i]
        along, pull = _along_covariates(nulls, i, [traits[e] for e in chosen])
        explained = (along**2).sum(axis=1) / held[chosen]
        dependence[chosen, i] = explained / information[chosen, i]
        information[chosen, i] -= explained
        score[chosen, i] -= (along * pull).sum(axis=1) / held[chosen]
    return sums._replace(score=score, information=information), dependence


def _along_covariates(nulls: NullBatch, i: int, traits: Sequence[AdjustedTrait]) -> np.ndarray:
    """Return (2, E, q): the sums of w x, and of R, along each of a disease's whitened directions."""
    basis, expected, in_time = nulls.background.basis, nulls.expected(i), nulls.time_terms(i)
    weights = expected if nulls.timed[i] else expected * (1 - expected)
    residuals, whitening = nulls.is_case[i] - expected, nulls.fits[i].whitening
    found = np.zeros((2, len(traits), whitening.shape[1]))
    anyone = np.any([trait.present for trait in traits], axis=0)
    for rows in chunks(anyone, max(2**16 // len(traits), 2048)):
        x = np.array([trait.x[rows] for trait in traits])
        present = np.array([trait.present[rows] for trait in traits]).astype(float)
        for side, (left, factor) in enumerate(((x, weights), (present, residuals))):
            found[side, :, len(basis) :] += left @ columns_at(in_time[side], rows).T
            left *= factor[rows]
            found[side, :, : len(basis)] += left @ columns_at(basis, rows).T
    return found @ whitening.T


def _sampled_dependence(nulls: NullBatch, traits: Sequence[AdjustedTrait]) -> np.ndarray:
    """Return (E, B) squared lengths of the sums of w x along the covariates, over the sum of w x^2.

    They come from a sample. Chance adds to them, so they err towards the dearer route.
    """
    n = nulls.background.n
    # Steps of the golden ratio spread evenly, and fall in with no period that the rows may have.
    spread = (np.arange(_SAMPLE) * (np.sqrt(5) - 1) / 2 % 1 * n).astype(np.intp)
    sample = np.unique(spread) if n > _SAMPLE else np.arange(n)
    x, z = np.array([trait.x[sample] for trait in traits]), columns_at(nulls.background.basis, sample)
    weights = nulls.at(sample)[1]
    squares = np.zeros((len(traits), len(nulls.fits)))
    fitted = [i for i, fit in enumerate(nulls.fits) if len(fit.whitening)]
    for some in (fitted[start : start + _TOGETHER] for start in range(0, len(fitted), _TOGETHER)):
        edges = np.cumsum([0, *(len(nulls.fits[i].whitening) for i in some)])
        whitened = np.empty((edges[-1], len(sample)))
        for i, start, end in zip(some, edges, edges[1:], strict=False):
            weighted = np.vstack([z * weights[i], nulls.time_terms(i, sample)[0]])
            np.matmul(nulls.fits[i].whitening, weighted, out=whitened[start:end])
        squares[:, some] = np.add.reduceat((x @ whitened.T) ** 2, edges[:-1], axis=1)
    return squares / ((x * x) @ weights.T) ** 2


def _solve_on_law(
    trait: AdjustedTrait,
    sums: ScreenSums,
    dependence: np.ndarray,
    *,
    risk: np.ndarray,
    risk_variance: np.ndarray,
    roughness: np.ndarray,
    thinness: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the slopes, their variances, and bounds on their errors in standard errors.

    The cohort is replaced by `people` of one `risk` and the same total weight, whose exposure has the trait's
    law with the pair's weighted variance and skewness. A vanishing risk gives Cox's model.
    """
    p, v, blur = trait.law()
    moments = np.array([p, p * v, p * v * v]).T
    sd, people = np.sqrt(sums.information / sums.weights), sums.weights / (risk * (1 - risk))
    observed, target = risk + sums.residuals / people, sums.score / (sd * people)
    weight, lean = observed * (1 - observed), 1 - 2 * observed
    skew = weight * lean * (sums.third / (sums.weights * sd**3) - p @ v**3)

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
    along = trait.background.basis @ (trait.x * trait.x - trait.present)
    uneven = along @ trait.inverse @ along / max(trait.count, 1)  # how x^2 depends on the covariates
    relative = (
        (beta**2 + (sums.residuals / sums.weights) ** 2) * risk_variance * max(p @ v**4 - 2, 1)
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
    excess = (lean * (sums.curved / (people * sd**2) - f2 + risk) - skew * beta) / information
    return beta / sd, _sandwich(excess, sums.weights) / (root * sd) ** 2, error


def _sandwich(excess: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the factor on a slope's model variance, given by how much the robust one exceeds it.

    Where risk is not log-linear in the exposure, as with a raw skewed one, the model's variance can be far
    too small. With few cases the robust one is mostly noise. So it counts only beyond chance: from two of
    its errors, and in full from three.
    """
    return 1 + excess * np.clip(excess * np.sqrt(weights / 2) - 2, 0, 1)


def _regress(nulls: NullBatch, trait: AdjustedTrait, chosen: np.ndarray, slopes: Slopes) -> None:
    """Replace the `chosen` slopes by those of the full regressions."""
    predictors = np.vstack([nulls.background.basis, trait.x])
    diseases = [nulls.diseases[i].among(trait.present) for i in chosen]
    start = np.array([np.append(nulls.fits[i].coefficients, 0) for i in chosen])
    most = LONGEST_START / np.abs(trait.x).max()
    start[:, -1] = np.clip(np.nan_to_num(slopes.beta[chosen]), -most, most)
    start[:, 0] -= (0.5 - np.array([nulls.fits[i].risk for i in chosen])) * start[:, -1] ** 2
    found = regress(predictors, diseases, start, last_only=True)
    slopes.beta[chosen] = found.coefficients[:, -1]
    for j in np.flatnonzero(found.converged & found.finite):
        linear, influence = np.array([found.coefficients[j], found.covariance[j]]) @ predictors
        disease, variance = diseases[j], found.covariance[j, -1]
        if disease.timing:
            parts = RiskSets(disease).score_residuals(linear, influence)
        else:
            parts = influence * (nulls.is_case[chosen[j]] * disease.present - expected_cases(disease, linear))
        cases = len(disease.cases)
        weight = cases if disease.timing else cases * (1 - cases / np.count_nonzero(disease.present))
        slopes.variance[chosen[j]] = variance * _sandwich(parts @ parts / variance - 1, np.array(weight))
    for j in np.flatnonzero(~(found.converged & found.finite)):
        rows, i = diseases[j].present, chosen[j]
        x, y = (
            AdjustedTrait(nulls.background, np.where(rows, one, np.nan))
            for one in (trait.x, nulls.is_case[i])
        )
        if not (x.scale and y.scale):
            slopes.status[i] = "constant_trait"
        elif (x.x @ y.x / x.count) ** 2 > 1 - 1e-10:
            slopes.status[i] = "collinear_traits"
        else:
            slopes.status[i] = "separation" if found.converged[j] else "not_converged"
