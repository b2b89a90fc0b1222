"""Compare a scan with the one that it replaces."""

import json
from itertools import pairwise

import msgspec

from screenmr.contracts.manifest import Manifest
from screenmr.contracts.settings import Config

# These keys do not bear on the numbers.
_OPERATIONAL = {"output", "work", "history", "block_size", "report", "truth"}
_SAMPLE_FILES = (".fam", ".psam", ".sample")


def causes(manifest: Manifest) -> dict[str, str]:
    """Return everything that could make one scan differ from another."""
    # Through the type once more, so that a default and the same value written out are spelled alike.
    settings = msgspec.to_builtins(msgspec.convert(msgspec.to_builtins(manifest.config), Config))
    return {
        **{f"file {one.path}": one.sha256 for one in manifest.inputs},
        **{f"calls read from {one.path}": one.calls for one in manifest.inputs if one.calls},
        **{
            f"config {key}": json.dumps(value, sort_keys=key != "traits", ensure_ascii=False)
            for key, value in settings.items()
            if key not in _OPERATIONAL
        },
        "software": manifest.analysis_code,
    }


def succession_warnings(last: Manifest, new: Manifest) -> list[str]:
    found = []
    before, now = (_removed(one, listed=last.n_removed is not None) for one in (last, new))
    if now < before:
        found.append(
            f"The remove list is shorter than in the last scan ({now:,} people, not {before:,}), so some who "
            "were left out may be analysed again. If that is not meant, restore the list and run again."
        )
    if _is_another_cohort(last, new):
        found.append(
            "This scan replaces one of other genotypes and phenotypes. If that was another cohort's, give "
            "each config its own output."
        )
    return found


def _removed(manifest: Manifest, *, listed: bool) -> int:
    """Return the people listed in `remove` or, for a manifest without that count, those taken out."""
    if listed:
        return manifest.n_removed or 0
    return sum(a.n - b.n for a, b in pairwise(manifest.sample_flow) if b.step == "not in remove")


def _is_another_cohort(last: Manifest, new: Manifest) -> bool:
    def shared(role: str, field: str, endings: tuple[str, ...] = ("",)) -> bool:
        ours, theirs = (
            {getattr(one, field) for one in scan.inputs if one.role == role and one.path.endswith(endings)}
            for scan in (last, new)
        )
        return bool(ours & theirs - {""})  # an indexed BGEN has no checksum

    if shared("genotypes", "sha256", _SAMPLE_FILES) or shared(
        "genotypes", "sha256", (".bed", ".pgen", ".bgen")
    ):
        return False
    return not shared("phenotypes", "sha256")
