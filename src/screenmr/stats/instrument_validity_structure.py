"""Tests for ancestry that the covariates leave in the genotypes.

In one randomly mating population, variants on different chromosomes are independent, and a variant's
variance equals its share of heterozygotes. A mixture of populations breaks both.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr

from screenmr.contracts.instrument_checks import StructureTest
from screenmr.stats.instrument_validity_data import Measured, Variants, multiply, whitener

LEVEL = 0.001
# A biobank makes any correlation significant, such as the 0.033 that mating on a trait like height gives
# its score, and no covariate removes. 0.05 is the first hundredth that spares 95% of such simulated cohorts.
# 0.02 is an F_ST of 0.01, about the departure from Hardy-Weinberg that passes a biobank's filters.
MATERIAL: dict[StructureTest, float] = {"score": 0.05, "variants": 0.05, "homozygosity": 0.02}
# A combination of variants in LD that keeps less of their variance than this is in effect a rare variant.
_DISTINCT = 0.1
_SMALL_CLUSTER = 8
# The test of all correlations takes at most one variant for this many people, or its law is not chi-squared.
PEOPLE_PER_VARIANT = 10


class Evidence(NamedTuple):
    test: StructureTest
    size: float
    p: float

    @property
    def flagged(self) -> bool:
        return self.p < LEVEL and abs(self.size) > MATERIAL[self.test]


def halves(chromosomes: Sequence[str | None]) -> np.ndarray:
    """Deal whole chromosomes to sides 0 and 1, keeping the two about equal. None goes to neither, -1."""
    counts = Counter(name for name in chromosomes if name is not None)
    side: dict[str | None, int] = {None: -1}
    held = [0, 0]
    for name in sorted(counts, key=lambda name: (-counts[name], name)):
        side[name] = int(held[1] < held[0])
        held[side[name]] += counts[name]
    return np.array([side[name] for name in chromosomes])


def score_halves(people: Measured, scores: np.ndarray) -> Evidence | None:
    """Correlate the (2, n) halves of a score, once the covariates are out of them."""
    gram = multiply(scores, scores.T).astype(float)
    if not (squares := gram[0, 0] * gram[1, 1]) > 0:
        return None
    # The sandwich alone is far too small for rare alleles that never meet in one person.
    variance = max(people.cohort.sandwich(scores[:1] * scores[1:])[0, 0], squares / people.df)
    return Evidence("score", gram[0, 1] / squares**0.5, chdtrc(1, gram[0, 1] ** 2 / variance))


def variant_halves(
    variants: Variants, first: np.ndarray, second: np.ndarray, *, robust: bool = True
) -> Evidence:
    """Test all the correlations between two sets of the variants at once, whatever their signs.

    n times the sum of squared canonical correlations is chi-squared, whatever the LD within a set. With
    one axis of ancestry, the root of its excess over chance is the correlation of the two sets' scores
    under the weights that make it largest. Unless `robust`, the result is a cheap bound on the evidence.
    """
    people, gram = variants.people, variants.gram
    most = max(people.df // (2 * PEOPLE_PER_VARIANT), 1)
    first, second = (half[:: -(-len(half) // most)] for half in (first, second))
    inverse = np.where(gram.diagonal() > 0, gram.diagonal(), np.inf) ** -0.5
    r = gram * inverse * inverse[:, None]
    a, b = (whitener(r[half][:, half], smallest=_DISTINCT) for half in (first, second))
    total, df = np.sum((a @ r[first][:, second] @ b.T) ** 2), len(a) * len(b)
    chance = 1 / people.df
    if robust:
        scales = np.zeros((2, len(r)), dtype=np.float32)
        scales[0, first], scales[1, second] = inverse[first], inverse[second]
        chance = max(
            chance, _product_squares(people, variants.residuals(), scales) / len(first) / len(second)
        )
    size = np.sqrt(np.clip(total - df * chance, 0, 1))
    return Evidence("variants", size, chdtrc(df, total / chance))


def _product_squares(people: Measured, variants: np.ndarray, scales: np.ndarray) -> float:
    """Return the sum of the sandwich variances of the correlations between two sets of variants.

    `scales` (2, m) standardises each set, and is zero outside it. With a and b a person's values in the two,
    a cluster adds |sum_i a_i b_i'|^2 = sum_ij (a_i . a_j)(b_i . b_j).
    """
    squared = scales**2
    own = np.hstack([multiply(squared, np.square(variants[:, chunk])) for chunk in people.cohort.chunks])
    total = float(own[0] @ own[1])
    for members in people.cohort.relatives:
        values = variants.take(members.T, axis=1)  # (m, size, clusters)
        if members.shape[1] <= _SMALL_CLUSTER:
            for i, j in combinations(range(members.shape[1]), 2):
                total += 2 * float(np.vdot(*(squared @ (values[:, i] * values[:, j]))))
        else:
            a, b = (np.ascontiguousarray(values[scale > 0].T) * scale[scale > 0] for scale in scales)
            sums = a.transpose(0, 2, 1) @ b
            total += float(np.vdot(sums, sums)) - float(np.vdot(own[0][members], own[1][members]))
    return total


def homozygosity(variants: Variants, index: np.ndarray) -> Evidence | None:
    """Estimate the share of the variants' variance that lies between groups, from Wahlund's excess.

    It needs no map, since LD does not cause it. Dosages do not obey the law that it tests, nor do variants
    without heterozygotes, as in inbred lines, so both are passed over.
    """
    people = variants.people
    terms, count = np.zeros(people.cohort.n, dtype=np.float32), 0
    for j in index:
        called = variants.calls[j]
        known = (called >= 0) & ~people.absent
        heterozygous = (called == 1) & known
        if not heterozygous.any() or np.any(known & ~heterozygous & (called != 0) & (called != 2)):
            continue
        squares = np.square(variants.residuals()[j]) * known * np.float32(people.n / people.df)
        terms += (squares - heterozygous) / squares.sum()
        count += 1
    if not count:
        return None
    total = float(terms.sum())
    variance = people.cohort.sandwich((terms - np.float32(total / people.n) * people.present)[None])[0, 0]
    return Evidence("homozygosity", total / count, ndtr(-total / variance**0.5)) if variance > 0 else None
