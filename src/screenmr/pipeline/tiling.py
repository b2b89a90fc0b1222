"""Cut the pairs into tiles of exposures by outcomes, one a job. The tiles do not depend on the cores."""

from collections.abc import Collection, Iterable

from screenmr.contracts.fitting import SADDLEPOINT_MODELS, Outcome
from screenmr.store import digest

# Up to this many exposures get a job each, so that a change to one refits no other.
_FEW_EXPOSURES = 8
# The most exposures in a job, and the most exposures times samples. A pair costs far less under
# SADDLEPOINT_MODELS.
_LIMITS, _SADDLEPOINT_LIMITS = (256, 2**24), (512, 2**26)
SCREENED_TOGETHER = 64  # at least, where the estimates do not build on the screen
NULLS_TOGETHER = 256
CHECKED_TOGETHER = 512
COLOCALISED_TOGETHER = 32


def blocks(names: Iterable[str], size: int) -> list[list[str]]:
    """Group names into blocks of at most `size`, such that a new name disturbs only the block it joins.

    A block that is too large splits on the next bit of its names' hashes.
    """
    pending = [(0, [(int(digest(name), 16), name) for name in sorted(names)])]
    done = []
    while pending:
        bit, members = pending.pop()
        if len(members) > size:
            pending += [(bit + 1, [m for m in members if m[0] >> bit & 1 == side]) for side in (0, 1)]
        elif members:
            done.append([name for _, name in members])
    return sorted(done)


def outcome_blocks(outcomes: Collection[Outcome], size: int) -> list[list[Outcome]]:
    """Return `blocks` of outcomes, in each of which all share a null fit or none does."""
    found = []
    for shared in (False, True):
        own = {one.name: one for one in outcomes if (one.model in SADDLEPOINT_MODELS) == shared}
        found += [[own[name] for name in block] for block in blocks(own, size)]
    return found


def exposures_together(exposures: int, samples: int, *, by_saddlepoint: bool = False) -> int:
    """Return the most exposures in a tile. They share a job's start and the loading of its outcomes.

    It is a power of two, so that it seldom changes as exposures are added.
    """
    if exposures <= _FEW_EXPOSURES:
        return 1
    most, cells = _SADDLEPOINT_LIMITS if by_saddlepoint else _LIMITS
    return 1 << max(min(exposures - 1, cells // samples, most), 1).bit_length() - 1
