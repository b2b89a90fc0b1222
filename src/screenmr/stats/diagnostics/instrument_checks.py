"""What an exposure's variants show by themselves: LD, population structure and balance on the covariates."""

from collections.abc import Iterable, Sequence

import numpy as np
from msgspec.structs import replace

from screenmr.contracts.instrument_checks import InstrumentChecks
from screenmr.stats.diagnostics.balance import Background, covariate_balance
from screenmr.stats.diagnostics.structure import PEOPLE_PER_VARIANT, structure_evidence
from screenmr.stats.instrument import Exposure
from screenmr.stats.ld import Linkage
from screenmr.stats.residuals import ResidualExposure, ResidualVariants


def check_exposure(
    people: Background, exposure: Exposure, chromosomes: Sequence[str | int | None] | None
) -> InstrumentChecks:
    """Check an exposure's own variants, which lie on these `chromosomes`, among those who have it."""
    instrument, residual = exposure.instrument, ResidualExposure(people, exposure)
    if residual.df < PEOPLE_PER_VARIANT or not instrument:
        return InstrumentChecks()
    variants = ResidualVariants(exposure, residual)
    weights = variants.first_stages if instrument.weights is None else instrument.weights
    weights = weights / (np.abs(weights).max() or 1)
    checks = InstrumentChecks(balance=covariate_balance(people, variants, weights))
    if not instrument.partial_scores and variants.usable.any():
        linkage = Linkage.of(variants.linkage.take(np.flatnonzero(variants.usable)).gram, residual.count)
        checks.n_blocks, checks.correlated_variants = linkage.n_blocks, linkage.correlated
    # Weights fitted to these people would correlate the halves of a score by themselves.
    given = None if instrument.weights is None else weights
    labels = [None] * variants.k if chromosomes is None else chromosomes
    if found := structure_evidence(variants, labels, given, are_calls=not instrument.partial_scores):
        checks.population_structure, checks.structure_test = bool(found.flagged), found.test
        checks.structure_r, checks.structure_p = float(found.size), float(found.p)
    return checks


def with_adjusting(own: InstrumentChecks, others: Iterable[InstrumentChecks]) -> InstrumentChecks:
    """A multivariable instrument holds the adjusting traits' scores, and so any structure that is in them."""
    worst = next((checks for checks in (own, *others) if checks.population_structure), own)
    names = ("population_structure", "structure_test", "structure_r", "structure_p")
    return replace(own, **{name: getattr(worst, name) for name in names})
