"""What an exposure's variants show by themselves: LD, population structure and balance on the covariates."""

from collections.abc import Iterable, Sequence

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from screenmr.contracts.instrument_checks import InstrumentChecks
from screenmr.stats.instrument_validity_data import Background, Measured, Variants
from screenmr.stats.instrument_validity_structure import (
    LEVEL,
    PEOPLE_PER_VARIANT,
    Evidence,
    halves,
    homozygosity,
    score_halves,
    variant_halves,
)
from screenmr.stats.ld import ld_blocks

__all__ = ["Background", "check_instruments", "with_adjusting"]

# Sex makes these depend on one another, and men have one copy of most.
_NOT_AUTOSOMES = {"X", "Y", "XY", "MT", "M", "PAR1", "PAR2", "23", "24", "25", "26"}


def check_instruments(
    cohort: Background,
    exposure: ArrayLike,
    genotypes: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    chromosomes: Sequence[str | int | None] | None = None,
    partial_scores: bool = False,
) -> InstrumentChecks:
    """Check (n, K) `genotypes` among those who have the (n,) `exposure`.

    A missing call is NaN, or negative in an array of integers. Without `weights` (K,) the score is IVW's,
    weighted by the exposure's slopes. With `partial_scores` a column is one chromosome's part of a score.
    """
    x, calls = np.asarray(exposure, dtype=float), np.asarray(genotypes)
    calls = np.atleast_2d((calls if calls.dtype.kind in "if" else calls.astype(float)).T)
    if chromosomes is not None and len(chromosomes) != len(calls):
        raise ValueError(f"chromosomes has {len(chromosomes)} labels for {len(calls)} variants")
    people = Measured(cohort, x)
    if people.df < PEOPLE_PER_VARIANT or not len(calls):
        return InstrumentChecks()
    variants = Variants(people, calls)
    gram, varies = variants.gram, variants.varies

    given = np.ones(len(calls)) if partial_scores else None if weights is None else np.ravel(weights)
    w = variants.first_stage(x) if given is None else given.astype(float)
    w = w / (np.abs(w).max() or 1)
    checks = InstrumentChecks(balance=people.balance(variants.score(w), w @ variants.products))
    if not partial_scores and varies.any():
        checks.n_blocks = int(ld_blocks(gram[varies][:, varies], people.n).max()) + 1
        checks.correlated_variants = checks.n_blocks < int(varies.sum())

    names = [_chromosome(name) for name in ([None] * len(calls) if chromosomes is None else chromosomes)]
    usable = varies & np.array([name not in _NOT_AUTOSOMES for name in names])
    side = halves([name if use else None for name, use in zip(names, usable, strict=True)])
    found: Evidence | None
    if np.any(side == 1):
        found = _across_chromosomes(variants, side, None if given is None else w)
    else:
        found = None if partial_scores else _without_a_map(variants, np.flatnonzero(usable))
    if found:
        checks.population_structure, checks.structure_test = bool(found.flagged), found.test
        checks.structure_r, checks.structure_p = float(found.size), float(found.p)
    return checks


def with_adjusting(own: InstrumentChecks, others: Iterable[InstrumentChecks]) -> InstrumentChecks:
    """A multivariable instrument holds the adjusting traits' scores, and so any structure that is in them."""
    worst = next((checks for checks in (own, *others) if checks.population_structure), own)
    names = ("population_structure", "structure_test", "structure_r", "structure_p")
    return replace(own, **{name: getattr(worst, name) for name in names})


def _chromosome(label: str | int | None) -> str | None:
    return None if label is None else str(label).upper().removeprefix("CHR").lstrip("0.") or None


def _across_chromosomes(variants: Variants, side: np.ndarray, weights: np.ndarray | None) -> Evidence:
    """Weights fitted to these people would correlate the halves by themselves, so only given ones serve."""
    sets, own = (np.flatnonzero(side == 0), np.flatnonzero(side == 1)), None
    if weights is not None:
        own = score_halves(variants.people, variants.residual_scores(weights * [side == 0, side == 1]))
    if own is None:
        return variant_halves(variants, *sets)
    own = _one_of_two(own)
    if own.flagged or not variant_halves(variants, *sets, robust=False).flagged:
        return own
    other = _one_of_two(variant_halves(variants, *sets))
    return other if other.flagged else own


def _one_of_two(found: Evidence) -> Evidence:
    return found._replace(p=min(2 * found.p, 1))


def _without_a_map(variants: Variants, index: np.ndarray) -> Evidence | None:
    """Structure both correlates variants and adds homozygotes. LD or inbreeding does only one of the two."""
    found = homozygosity(variants, index)
    if found and found.p < LEVEL and len(index) > 1:
        return found._replace(p=max(found.p, variant_halves(variants, index[::2], index[1::2]).p))
    return found
