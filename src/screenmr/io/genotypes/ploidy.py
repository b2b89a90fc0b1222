"""How a file holds males' calls on X and Y: as one copy counted 0 or 2, or 0 or 1, or as two copies."""

import numpy as np

# X is pseudo-autosomal in these ranges on GRCh37 or on GRCh38. The build is not known, so the calls decide.
PSEUDO_AUTOSOMAL = ((1, 2_781_479), (154_931_044, 156_030_895))
PSEUDO_AUTOSOMAL_CODES = ("25", "XY", "PAR1", "PAR2")
ONE_COPY = 1.02  # the largest dosage of a single copy, allowing for rounded probabilities
MIN_HOMOZYGOTES = 7  # if so many are expected, none is found once in a thousand times
MIN_HETEROZYGOTES = 3  # fewer may be errors of calling


def may_be_pseudo_autosomal(pos: int | None) -> bool:
    return pos is not None and any(start <= pos <= end for start, end in PSEUDO_AUTOSOMAL)


def called(values: np.ndarray) -> np.ndarray:
    return values[values >= 0].astype(float)


def absent_count(males: np.ndarray, females: np.ndarray, *, maybe_diploid: bool) -> int | None:
    """Tell whether males' single copy is stored as 0 or 1, from each sex's called counts of one allele.

    Return what such a file holds for a male without the allele that it stores: 0, or 2 if the counts are of
    the other allele. Return None if males are counted 0 or 2, or are diploid.
    """
    for absent in (0, 2) if len(males) else ():
        copies, theirs = np.abs(males - absent), np.abs(females - absent)
        if copies.max() > ONE_COPY or not copies.any():
            continue
        # Outside the pseudo-autosomal ends no male is heterozygous. Inside them some must be homozygous.
        expected = len(copies) * (copies.mean() / 2) ** 2
        if (copies > 0.9).sum() >= MIN_HETEROZYGOTES and (not maybe_diploid or expected >= MIN_HOMOZYGOTES):
            return absent
        if len(theirs) > 1:
            error = theirs.std() * np.sqrt(1 / len(copies) + 1 / len(theirs))
            if copies.mean() < min(0.7 * theirs.mean(), theirs.mean() - 4 * error):
                return absent
    return None


def look_diploid(counts: np.ndarray, females: np.ndarray | None = None) -> bool:
    """Whether called counts vary as two copies do. One copy counted 0 or 2 has twice that variance."""
    if not len(counts):
        return False
    if females is not None and len(females) > 1:
        return bool(counts.var() < 1.4 * females.var())
    return bool(counts.var() < 1.2 * counts.mean() * (1 - counts.mean() / 2))
