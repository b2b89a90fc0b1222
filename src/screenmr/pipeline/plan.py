"""Choose the pairs of a scan and cut them into blocks."""

from collections.abc import Iterable, Mapping
from typing import Any

from screenmr.errors import InputError
from screenmr.names import as_list, canonical, matching, nearest
from screenmr.store import digest


def choose_exposures(
    config: Mapping[str, Any], phenotypes: Mapping[str, Any], genotypes: Mapping[str, Any]
) -> tuple[dict[str, str], list[str]]:
    """Return each exposure's estimator, and warnings, from the two ingest steps' catalogues."""
    traits, instruments = phenotypes["traits"], genotypes["exposures"]
    skipped = {column["name"]: column["reason"] for column in phenotypes["skipped"]}

    def no_trait(name: str) -> str:
        if name in skipped:
            return f"its phenotype column was skipped ({skipped[name]})"
        near = nearest(name, traits)
        return "the phenotypes have no such trait" + (f" (nearest: {near[0]!r})" if near else "")

    problems, names = [], set(instruments) & set(traits)
    wanted = config["exposures"]
    for pattern in [] if wanted == "all" else map(canonical, as_list(wanted)):
        if pattern in traits:
            names.add(pattern)
        elif not matching(pattern, names):
            why = "it matches no trait with instruments" if set(pattern) & set("*?[") else no_trait(pattern)
            problems.append(f"Config key exposures names {pattern!r}, but {why}. Correct or remove it.")
    warnings = [
        f"The instruments of {name!r} are not used: {no_trait(name)}."
        for name in sorted(set(instruments) - set(traits))
    ]

    estimators = {}
    for name in sorted(names):
        entry = instruments.get(name, {"n_variants": 0, "has_weights": False, "genotypes": None})
        estimator = config["estimator"]
        if estimator == "auto":
            estimator = "score" if entry["has_weights"] else "ivw"
        if estimator == "score" and entry["n_variants"] and not entry["has_weights"]:
            problems.append(
                f"estimator is score, but the instruments of {name!r} have no weights. "
                "Add a beta column, or set estimator to auto or ivw."
            )
        if estimator == "ivw" and entry["n_variants"] and not entry["genotypes"]:
            problems.append(
                f"{name!r} has {entry['n_variants']:,} variants, too many for IVW. "
                "Give them weights and set estimator to auto or score."
            )
        estimators[name] = estimator

    if not problems and not any(set(phenotypes["outcomes"]) - {name} for name in names):
        problems += warnings
        problems.append(
            "There is no pair to estimate: no outcome other than the exposure itself. Widen outcomes."
            if names
            else "There is no pair to estimate: no exposure of the instruments is a trait of the phenotypes. "
            "Give them the same names."
        )
    if problems:
        raise InputError(*problems)
    return estimators, warnings


def trait_entry(traits: Mapping[str, Any], name: str, field: str = "values") -> dict[str, Any]:
    """Return what a job needs of a trait. A new label or category is no reason to compute anything."""
    return {"name": name, "values": traits[name][field], "binary": traits[name]["binary"]}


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
