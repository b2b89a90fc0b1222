"""Screen exposures against diseases by the score test. Every sum over people is a matrix product."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from screenmr.stats.fit.design import EXPLAINED
from screenmr.stats.score.adjusted_trait import AdjustedTrait, skewness
from screenmr.stats.score.null_batch import NullBatch
from screenmr.stats.score.observational_slope import ScreenSums, observational_slopes
from screenmr.stats.score.score_inputs import chunks, columns_at, distinct_masks

CHUNK = 1024
# The influence of two clusters sums to zero, as in the other models.
_MIN_CLUSTERS = 3


class Screen(NamedTuple):
    """One exposure's screens: `fit` has the published (B,) arrays, and the estimate builds on the rest."""

    fit: dict[str, np.ndarray]
    sums: ScreenSums
    dispersion: np.ndarray  # sum R^2 / sum w
    relatives: np.ndarray  # the factor on the variance of sum x R

    def packed(self) -> np.ndarray:
        """Return all but `fit` as one (B, 8) array."""
        return np.column_stack([*self.sums, self.dispersion, self.relatives])

    @staticmethod
    def unpack(fit: dict[str, np.ndarray], packed: np.ndarray) -> "Screen":
        return Screen(fit, ScreenSums(*packed.T[:-2]), *packed.T[-2:])

    def take(self, index: np.ndarray) -> "Screen":
        return Screen.unpack({key: values[index] for key, values in self.fit.items()}, self.packed()[index])


class _Counts(NamedTuple):
    """(E, B) sums over each pair's people that need only to know who has the exposure."""

    n: np.ndarray
    cases: np.ndarray
    weights: np.ndarray
    residuals: np.ndarray
    squares: np.ndarray  # of the residuals
    years: np.ndarray


def screen(nulls: NullBatch, traits: Sequence[AdjustedTrait]) -> list[Screen]:
    background, families = nulls.background, nulls.background.families
    counts, (xr, wx, wx2, wx3, x2r) = _sums(nulls, traits)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = wx / counts.weights
        sums = ScreenSums(
            weights=counts.weights,
            residuals=counts.residuals,
            score=xr - mean * counts.residuals,
            information=wx2 - mean * wx,
            curved=x2r - 2 * mean * xr + mean**2 * counts.residuals,
            third=wx3 - 3 * mean * wx2 + 2 * mean**2 * wx,
        )
        dispersion = counts.squares / counts.weights
    rarer = np.where(nulls.timed, counts.cases, np.minimum(counts.cases, counts.n - counts.cases))
    null_status, sharing = nulls.stacked("status"), nulls.stacked("sharing")
    fits, scarce = [], np.zeros(xr.shape, dtype=bool)
    for e, (trait, (clusters, largest)) in enumerate(zip(traits, _clusters(nulls, traits), strict=True)):
        n, fewest = counts.n[e], rarer[e]
        if trait.exposed is not None:
            exposed = np.array([np.count_nonzero(mask & trait.exposed) for mask in nulls.masks])[
                nulls.mask_of
            ]
            fewest = np.minimum(fewest, np.minimum(exposed, n - exposed))
            ill = np.array([np.count_nonzero(trait.exposed[one.cases]) for one in nulls.diseases])
            cells = [ill, counts.cases[e] - ill, exposed - ill, n - exposed - counts.cases[e] + ill]
            scarce[e] = np.min(cells, axis=0) == 0
        reasons: list[tuple[np.ndarray, np.ndarray | str]] = [
            (n < max(background.min_n, 3, trait.rank + 2), "too_few_samples"),
            (fewest < background.min_cases, "too_few_cases"),
            (n - clusters < _MIN_CLUSTERS, "too_few_clusters"),
            (null_status != "ok", null_status),
            ((rarer[e] == 0) | ~(sums.information[e] > EXPLAINED * counts.weights[e]), "constant_trait"),
        ]
        fits.append(
            {
                "status": first_reason(reasons),
                "n": n.astype(np.int64),
                "n_cases": counts.cases[e],
                "n_clusters": n - clusters,
                "cluster_share": np.minimum(largest, n) / np.maximum(n, 1),
                "person_years": np.where(nulls.timed, counts.years[e], np.nan),
                "exposure_skewness": np.full(len(n), skewness(trait.x, trait.count)),
            }
        )

    wanted = np.array([fit["status"] == "ok" for fit in fits])
    slopes = observational_slopes(nulls, traits, sums, wanted=wanted, exact=scarce)
    screens = []
    for e, (trait, fit, slope) in enumerate(zip(traits, fits, slopes, strict=True)):
        fit["status"] = np.where(wanted[e], slope.status, fit["status"])
        own = ScreenSums(*(one[e] for one in sums))
        relatives = families.inflation(trait.sharing, sharing) if families else np.ones(len(sharing))
        with np.errstate(divide="ignore", invalid="ignore"):
            numbers = {
                "t": own.score / np.sqrt(dispersion[e] * own.information * relatives),
                "beta_xy": slope.beta / trait.scale,
                "omega11": fit["n"] * slope.variance * relatives / trait.scale**2,
            }
        fit |= {key: np.where(fit["status"] == "ok", values, np.nan) for key, values in numbers.items()}
        screens.append(Screen(fit, own, dispersion[e], relatives))
    return screens


def first_reason(reasons: Sequence[tuple[np.ndarray, np.ndarray | str]]) -> np.ndarray:
    """Return each pair's status: the first whose mask holds."""
    return np.select([holds for holds, _ in reasons], [status for _, status in reasons], "ok").astype("U24")


def _sums(nulls: NullBatch, traits: Sequence[AdjustedTrait]) -> tuple[_Counts, np.ndarray]:
    """Return the counts, and (5, E, B) sums of x R, w x, w x^2, w x^3 and x^2 R."""
    masks, mask_of = distinct_masks(np.array([trait.present for trait in traits]))
    products = np.zeros((5, len(traits), len(nulls.diseases)))
    weights, squares, years = np.zeros((3, len(masks), len(nulls.diseases)))
    n = np.zeros((len(masks), len(nulls.masks)))
    timings = [(i, one.timing) for i, one in enumerate(nulls.diseases) if one.timing]
    for rows in chunks(masks.any(axis=0), CHUNK):
        r, w, expected_squares = nulls.at(rows)
        x = np.array([trait.x[rows] for trait in traits])
        products[0] += x @ r.T
        products[1] += x @ w.T
        power = x * x
        products[2] += power @ w.T
        products[4] += power @ r.T
        power *= x
        products[3] += power @ w.T
        has_x, has_y = columns_at(masks, rows), columns_at(nulls.masks, rows)
        n += has_x.astype(np.float32) @ has_y.astype(np.float32).T  # exact below 2^24
        has_x = has_x.astype(float)
        weights += has_x @ w.T
        squares += has_x @ expected_squares.T
        if timings:
            durations = np.array([timing.duration(rows) for _, timing in timings])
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


def _clusters(nulls: NullBatch, traits: Sequence[AdjustedTrait]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield for each trait how many fewer clusters than people its pairs have, and the largest's size."""
    families = nulls.background.families
    gathered = families.gather(nulls.masks) if families else []
    for trait in traits:
        found = families.count(gathered, trait.present) if families else (np.nan, np.nan)
        surplus, largest = (np.broadcast_to(one, len(nulls.masks))[nulls.mask_of] for one in found)
        yield surplus, largest
