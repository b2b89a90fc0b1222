"""Match a protein's or a gene's name to another file's spelling of it. Runs while planning: keep it light."""

import re
from collections import defaultdict
from collections.abc import Iterable
from functools import cache


@cache
def loose(name: str) -> str:
    """Return one spelling for HLA-DRA, hla_dra and HLA.DRA. E11.1 is not E111, nor is CD4- CD4."""
    parted = re.sub(r"(?<=\w)[-_. \u2010-\u2013]+(?=\w)", "_", name.casefold())
    return re.sub(r"(?<!\d)_|_(?!\d)", "", parted)


def by_loose_name(names: Iterable[str]) -> dict[str, list[str]]:
    found = defaultdict(list)
    for name in dict.fromkeys(names):
        found[loose(name)].append(name)
    return dict(found)


def match_names(names: Iterable[str], targets: Iterable[str]) -> dict[str, str]:
    """Return each name's target: itself, or else another spelling that fits no other name or target."""
    theirs, found = by_loose_name(targets), dict[str, str]()
    for key, own in by_loose_name(names).items():
        fitting = theirs.get(key, [])
        found |= {name: name for name in own if name in fitting}
        if len(own) == len(fitting) == 1:
            found[own[0]] = fitting[0]
    return found
