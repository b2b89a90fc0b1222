"""Question instruments that were strong where they were published, and show nothing in the cohort."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from screenmr.contracts.genotype_catalogue import PublishedStrength
from screenmr.contracts.reading import TraitFacts
from screenmr.names import examples

# An instrument whose F should be 50 falls below a fifteenth of that about once in ten million cohorts. So the
# margin is for the winner's curse, and for another ancestry or assay.
STRONG_F, SHORTFALL, WEAK_F = 50, 15, 10
MOST_EXPLAINED = 0.5  # effects that would explain more are in other units than the trait


class FirstStage(NamedTuple):
    """An exposure's pair with the most people."""

    exposure: str
    f_stat: float
    n: float
    terms: float  # 1 for an allele score; for IVW, the variants over which F is a mean


def expected_f(published: PublishedStrength, trait: TraitFacts, *, n: float, terms: float) -> float | None:
    """Return the least first-stage F that the published effects imply for `n` people.

    The effects may be in the trait's units or in SDs; of a binary trait, they are taken for log odds ratios.
    """
    shares = [] if published.r2 is None else [published.r2]
    if published.score_variance is not None:
        cases = trait.n_cases / trait.n if trait.binary and trait.n_cases and trait.n else None
        per_unit = cases * (1 - cases) if cases else 1 / max(trait.sd or 1, 1) ** 2
        shares.append(published.score_variance * per_unit)
    if not shares:
        return None
    share = min(*shares, MOST_EXPLAINED)
    return 1 + n * share / (1 - share) / terms


def first_stage_warnings(
    stages: Iterable[FirstStage], published: Mapping[str, PublishedStrength], traits: Mapping[str, TraitFacts]
) -> list[str]:
    failed = []
    for name, f_stat, n, terms in sorted(stages):
        expected = expected_f(published[name], traits[name], n=n, terms=terms) if name in published else None
        if expected and expected >= STRONG_F and f_stat < min(WEAK_F, expected / SHORTFALL):
            failed.append(f"{name}: F {f_stat:.2g}, not about {float(f'{expected:.2g}'):,.0f}")
    if not failed:
        return []
    return [
        "The published effects make these instruments strong, but they hardly predict their exposure here: "
        f"{examples(failed, 10, width=120)}. Check that the effect allele is the right column, that the "
        "sample file lists people in the genotypes' order, that the phenotypes have the genotypes' IDs, and "
        "that the instruments are this trait's, in its units or in SDs."
    ]
