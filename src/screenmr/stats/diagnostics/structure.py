"""Tests for ancestry that the covariates leave in the genotypes.

In one randomly mating population, variants on different chromosomes are independent, and a variant's
variance equals its share of heterozygotes. A mixture of populations breaks both: see Yengo et al.
(2018), Nature Human Behaviour 2:948, for the first, and Wahlund (1928), Hereditas 11:65, for the second.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr

from screenmr.contracts.instrument_checks import StructureTest
from screenmr.stats.linalg import whitener
from screenmr.stats.residuals import ResidualExposure, ResidualVariants

LEVEL = 0.001
# A biobank makes any correlation significant, such as the 0.033 that mating on a trait like height gives
# its score, and no covariate removes. 0.05 is the first hundredth that spares 95% of such simulated cohorts.
# 0.02 is an F_ST of 0.01, about the departure from Hardy-Weinberg that passes a biobank's filters.
MATERIAL: dict[StructureTest, float] = {"score": 0.05, "variants": 0.05, "homozygosity": 0.02}
# A combination of variants in LD that keeps less of their variance than this is in effect a rare variant.
_DISTINCT = 0.1
_SMALL_CLUSTER = 8
# Sex makes these depend on one another, and men have one copy of most.
_NOT_AUTOSOMES = {"X", "Y", "XY", "MT", "M", "PAR1", "PAR2", "23", "24", "25", "26"}
# The test of all correlations takes at most one variant for this many people, or its law is not chi-squared.
PEOPLE_PER_VARIANT = 10


class Evidence(NamedTuple):
    test: StructureTest
    size: float
    p: float

    @property
    def flagged(self) -> bool:
        return self.p < LEVEL and abs(self.size) > MATERIAL[self.test]


def structure_evidence(
    variants: ResidualVariants,
    chromosomes: Sequence[str | int | None],
    weights: np.ndarray | None,
    *,
    are_calls: bool,
) -> Evidence | None:
    """Return the test that suits these variants, if one does. `weights` are those of an allele score."""
    names = [
        None if one is None else str(one).upper().removeprefix("CHR").lstrip("0.") or None
        for one in chromosomes
    ]
    usable = variants.usable & np.array([name not in _NOT_AUTOSOMES for name in names])
    side = _halves([name if use else None for name, use in zip(names, usable, strict=True)])
    if np.any(side == 1):
        return _across_chromosomes(variants, side, weights)
    return _without_a_map(variants, np.flatnonzero(usable)) if are_calls else None


def _across_chromosomes(variants: ResidualVariants, side: np.ndarray, weights: np.ndarray | None) -> Evidence:
    """Test the two halves of the allele score, and if they show nothing, all their variants."""
    sets, own = (np.flatnonzero(side == 0), np.flatnonzero(side == 1)), None
    if weights is not None:
        own = _score_halves(variants.exposure, variants.sums((weights * [side == 0, side == 1]).T))
    if own is None:
        return _variant_halves(variants, *sets)
    own = _one_of_two(own)
    if own.flagged or not _variant_halves(variants, *sets, robust=False).flagged:
        return own
    other = _one_of_two(_variant_halves(variants, *sets))
    return other if other.flagged else own


def _one_of_two(found: Evidence) -> Evidence:
    return found._replace(p=min(2 * found.p, 1))


def _without_a_map(variants: ResidualVariants, index: np.ndarray) -> Evidence | None:
    """Structure both correlates variants and adds homozygotes. LD or inbreeding does only one of the two."""
    found = _homozygosity(variants, index)
    if found and found.p < LEVEL and len(index) > 1:
        return found._replace(p=max(found.p, _variant_halves(variants, index[::2], index[1::2]).p))
    return found


def _halves(chromosomes: Sequence[str | None]) -> np.ndarray:
    """Deal whole chromosomes to sides 0 and 1, keeping the two about equal. None goes to neither, -1."""
    counts = Counter(name for name in chromosomes if name is not None)
    side: dict[str | None, int] = {None: -1}
    held = [0, 0]
    for name in sorted(counts, key=lambda name: (-counts[name], name)):
        side[name] = int(held[1] < held[0])
        held[side[name]] += counts[name]
    return np.array([side[name] for name in chromosomes])


def _score_halves(people: ResidualExposure, scores: np.ndarray) -> Evidence | None:
    """Correlate the (2, n) halves of an allele score, once the covariates are out of them."""
    gram = scores @ scores.T
    if not (squares := gram[0, 0] * gram[1, 1]) > 0:
        return None
    # The sandwich alone is far too small for rare alleles that never meet in one person.
    variance = max(people.sample.clusters.sandwich(scores[:1] * scores[1:])[0, 0], squares / people.df)
    return Evidence("score", gram[0, 1] / squares**0.5, chdtrc(1, gram[0, 1] ** 2 / variance))


def _variant_halves(
    variants: ResidualVariants, first: np.ndarray, second: np.ndarray, *, robust: bool = True
) -> Evidence:
    """Test all the correlations between two sets of the variants at once, whatever their signs.

    n times the sum of squared canonical correlations is chi-squared, whatever the LD within a set. With
    one axis of ancestry, the root of its excess over chance is the correlation of the two sets' scores
    under the weights that make it largest. Unless `robust`, the result is a cheap bound on the evidence.
    """
    people, gram = variants.exposure, variants.linkage.gram
    most = max(people.df // (2 * PEOPLE_PER_VARIANT), 1)
    first, second = (half[:: -(-len(half) // most)] for half in (first, second))
    inverse = np.where(gram.diagonal() > 0, gram.diagonal(), np.inf) ** -0.5
    r = gram * inverse * inverse[:, None]
    a, b = (whitener(r[half][:, half], smallest=_DISTINCT) for half in (first, second))
    total, df = np.sum((a @ r[first][:, second] @ b.T) ** 2), len(a) * len(b)
    chance = 1 / people.df
    if robust:
        scales = np.zeros((2, len(r)))
        scales[0, first], scales[1, second] = inverse[first], inverse[second]
        chance = max(chance, _product_squares(variants, scales) / len(first) / len(second))
    size = np.sqrt(np.clip(total - df * chance, 0, 1))
    return Evidence("variants", size, chdtrc(df, total / chance))


def _product_squares(variants: ResidualVariants, scales: np.ndarray) -> float:
    """Return the sum of the sandwich variances of the correlations between two sets of variants.

    `scales` (2, m) standardises each set, and is zero outside it. With a and b a person's values in the two,
    a cluster adds |sum_i a_i b_i'|^2 = sum_ij (a_i . a_j)(b_i . b_j).
    """
    squared = scales**2
    own = np.zeros((2, variants.exposure.sample.n))
    for rows in variants.chunks():
        own[:, rows] = squared @ variants.residuals(rows) ** 2
    total = float(own[0] @ own[1])
    for members, size in variants.exposure.sample.clusters.groups(variants.chunk_size):
        if size == 1:
            continue
        values = variants.residuals(members).reshape(variants.k, size, -1)
        if size <= _SMALL_CLUSTER:
            for i, j in combinations(range(size), 2):
                total += 2 * float(np.vdot(*(squared @ (values[:, i] * values[:, j]))))
        else:
            a, b = (np.ascontiguousarray(values[scale > 0].T) * scale[scale > 0] for scale in scales)
            sums = a.transpose(0, 2, 1) @ b
            total += float(np.vdot(sums, sums)) - float(np.vdot(own[0][members], own[1][members]))
    return total


def _homozygosity(variants: ResidualVariants, index: np.ndarray) -> Evidence | None:
    """Estimate the share of the variants' variance that lies between groups, from Wahlund's excess.

    It needs no map, since LD does not cause it. Dosages do not obey the law that it tests, nor do variants
    without heterozygotes, as in inbred lines, so both are passed over.
    """
    people = variants.exposure
    terms, count = np.zeros(people.sample.n), 0
    for j in index:
        called = variants.genotypes[0].stored[j]
        known = (called >= 0) & people.present
        heterozygous = (called == 1) & known
        if not heterozygous.any() or np.any(known & ~heterozygous & (called != 0) & (called != 2)):
            continue
        squares = np.square(variants.residual(j)) * known * (people.count / people.df)
        terms += (squares - heterozygous) / squares.sum()
        count += 1
    if not count:
        return None
    total = float(terms.sum())
    variance = people.sample.clusters.sandwich((terms - total / people.count * people.present)[None])[0, 0]
    return Evidence("homozygosity", total / count, ndtr(-total / variance**0.5)) if variance > 0 else None
