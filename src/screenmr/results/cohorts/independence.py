"""Whether the cohorts' estimates are independent of one another, and of the choice of their rows."""

from collections.abc import Sequence
from itertools import combinations, permutations

import polars as pl

from screenmr.contracts.manifest import Manifest
from screenmr.errors import InputError
from screenmr.results.cohorts.cohort import Cohort
from screenmr.results.fits import PAIR
from screenmr.results.replication import ROUNDING, are_copies

# Independent estimates differ by a median of 0.67 standard errors. With 70% of the people shared, by 0.37.
_TOO_ALIKE, _ENOUGH_PAIRS = 0.37, 50
_GENOTYPES = (".bed", ".pgen", ".bgen")


def check_independence(cohorts: Sequence[Cohort], *, independent_list: bool) -> list[str]:
    """Refuse cohorts that share people, or whose pairs another of them chose. Return the lesser doubts."""
    doubts = [text for a, b in combinations(cohorts, 2) for text in _shared_people(a, b)]
    return doubts + _chosen_pairs(cohorts, independent_list) + _filtered(cohorts)


def scans_behind(manifest: Manifest) -> list[str]:
    return [manifest.scan, *(scan for one in manifest.cohorts for scan in (one.scan, *one.parts))]


def _shared_people(a: Cohort, b: Cohort) -> list[str]:
    both, remedy = f"{a.name!r} and {b.name!r}", "Pool only cohorts that share nobody."
    if a.manifest and b.manifest:
        if shared := set(scans_behind(a.manifest)) & set(scans_behind(b.manifest)):
            verb = "are" if a.manifest.scan == b.manifest.scan else "both hold"
            raise InputError(f"{both} {verb} the same scan, {min(shared)}. Give each cohort once.")
        if (people := _in_both(a.manifest, b.manifest)) > 0:
            raise InputError(
                f"{both} are scans of the same genotypes, and share at least {people:,} people. {remedy}"
            )
    numbers = ("beta_xy", "se_xy", "beta_mr", "se_mr")
    rows = a.estimated.select(*PAIR, *numbers).join(b.estimated.select(*PAIR, *numbers), on=PAIR)
    if rows.is_empty():
        return []

    def gap(name: str) -> pl.Series:
        return (rows[name] - rows[f"{name}_right"]).abs()

    def alike(beta: str, se: str) -> pl.Series:
        return (gap(beta) < ROUNDING * rows[se]) & (gap(se) < 0.01 * rows[se])

    # The slopes show the same people whatever the instruments. A few may agree by chance.
    same = alike("beta_xy", "se_xy") & (alike("beta_mr", "se_mr") | (rows.height > 3))
    if same.sum() > 0.5 * len(same):
        raise InputError(f"{both} have the same estimates, so they are of the same people. {remedy}")
    z = gap("beta_mr") / (rows["se_mr"] ** 2 + rows["se_mr_right"] ** 2).sqrt()
    if len(z) >= _ENOUGH_PAIRS and (z < _TOO_ALIKE).sum() > 0.5 * len(z):
        return [
            f"The estimates of {both} agree more closely than those of separate cohorts would. If they share "
            f"people, the pooled p-values are too small. {remedy}"
        ]
    return []


def _in_both(a: Manifest, b: Manifest) -> int:
    """Return the fewest people that two scans must share, if they read one genotype file."""
    ours, theirs = (
        {one.sha256 for one in scan.inputs if one.role == "genotypes" and one.path.endswith(_GENOTYPES)}
        for scan in (a, b)
    )
    if not ours & theirs - {""}:
        return 0
    return a.sample_flow[-1].n + b.sample_flow[-1].n - max(a.sample_flow[0].n, b.sample_flow[0].n)


def _chosen_pairs(cohorts: Sequence[Cohort], independent_list: bool) -> list[str]:
    """A list of one cohort's findings selects on its MR estimates, for which no test here allows."""
    why = (
        "Pairs that were chosen for a cohort's own findings cannot be pooled with it: the p-values would be "
        "too small. Scan every pair in each cohort, without screen.pairs, or report the replication as it is."
    )
    for chosen, other in permutations(cohorts, 2):
        if not chosen.listed:
            continue
        rows = chosen.pairs.select(*PAIR, "beta_discovery").join(
            other.estimated.select(*PAIR, "beta", "se_mr"), on=PAIR
        )
        if are_copies(rows["beta_discovery"], rows["beta"], rows["se_mr"]):
            raise InputError(f"{chosen.name!r} tested the findings of {other.name!r}. {why}")
        if not other.listed and not independent_list:
            raise InputError(
                f"{chosen.name!r} tested a list of pairs, which may have come from {other.name!r}. {why} If "
                "the list owes nothing to these cohorts, say so with --independent-list."
            )
    if all(one.listed for one in cohorts) and not independent_list:
        return ["Every cohort tested a list of pairs. The pooled tests hold only if none of them chose it."]
    return []


def _filtered(cohorts: Sequence[Cohort]) -> list[str]:
    return [
        f"Every pair of {one.name!r} passed its screen. If others were filtered out, the pooled tests are "
        "not valid: give the whole table."
        for one in cohorts
        if one.manifest is None
        and not one.listed
        and one.estimated.height >= 5
        and (one.estimated["selected"] | (one.estimated["status"] == "negative_control")).all()
        and not (one.estimated["p_xy"] > 0.5).any()
    ]
