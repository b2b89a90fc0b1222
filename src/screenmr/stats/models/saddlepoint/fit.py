"""Fit exposures against diseases by the saddlepoint and Cox models. A pair gets numbers, or a reason."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from screenmr.progress import progress
from screenmr.stats.diagnostics.direction import record_direction
from screenmr.stats.estimates import Fitted
from screenmr.stats.instrument import Exposure
from screenmr.stats.models.disease import Disease
from screenmr.stats.models.saddlepoint.covariance import shared_covariances
from screenmr.stats.models.saddlepoint.estimate import estimate
from screenmr.stats.models.saddlepoint.instrument_sums import instrument_sums, weighted_sums
from screenmr.stats.models.saddlepoint.instrument_terms import InstrumentTerms
from screenmr.stats.models.saddlepoint.null_batch import NullBatch
from screenmr.stats.models.saddlepoint.null_fit import NullFit
from screenmr.stats.models.saddlepoint.oversampled import Recentred, in_groups
from screenmr.stats.models.saddlepoint.screen import screen
from screenmr.stats.residuals import ResidualExposure
from screenmr.stats.sample import Samples

# What is held at once: bytes of diseases and of exposures, and the exposures' variants.
DISEASE_BYTES, EXPOSURE_BYTES, VARIANTS = 800_000_000, 1_200_000_000, 2048


class NullFits(NamedTuple):
    """Each disease's null fit in each of the two samples."""

    screen: Sequence[NullFit]
    mr: Sequence[NullFit]


def fit_saddlepoint(
    samples: Samples,
    exposures: Sequence[Callable[[], Exposure]],
    diseases: Sequence[Disease],
    nulls: NullFits,
    screens: Sequence[Fitted] | None = None,
) -> list[Fitted]:
    """Return each exposure's pairs with all the diseases, each pair tested on its own complete cases.

    `exposures` are functions that load them, so that they need not all be in memory. `screens` are their
    finished screens. An exposure that is adjusted for others has fewer people, and is screened again.
    """
    distinct = list(zip(samples, nulls, strict=True))[: 1 + samples.apart]
    size = sum(sample.n for sample, _ in distinct) * (11 if any(one.timing for one in diseases) else 3)
    batches = []
    for index in np.array_split(np.arange(len(diseases)), -(-len(diseases) // max(DISEASE_BYTES // size, 1))):
        some = [diseases[i] for i in index]
        held = [NullBatch(sample, some, [fits[i] for i in index]) for sample, fits in distinct]
        found: list[Fitted] = []
        for group in _groups(_prepare(samples, load()) for load in progress(exposures, "Exposures fitted")):
            known = {
                i: screens[len(found) + i].take(index)
                for i, one in enumerate(group)
                if screens and not one.screened.adjusting
            }
            found += _fit_group(held, group, known)
        batches.append(found)
        del held
    return [Fitted.concatenate(parts) for parts in zip(*batches, strict=True)]


class _Prepared(NamedTuple):
    """What is kept of an exposure. Its arrays run over the samples' people, not over the whole cohort."""

    screened: ResidualExposure
    terms: InstrumentTerms | None = None
    weights: np.ndarray | None = None  # of its own allele score


def _prepare(samples: Samples, exposure: Exposure) -> _Prepared:
    screened = ResidualExposure(samples.screen, exposure)
    if not exposure.instrument:
        return _Prepared(screened)
    trait = ResidualExposure(samples.mr, exposure) if samples.apart else screened
    return _Prepared(screened, InstrumentTerms(exposure, trait), exposure.instrument.weights)


def _groups(exposures: Iterable[_Prepared]) -> Iterator[list[_Prepared]]:
    group: list[_Prepared] = []
    held = variants = 0
    for one in exposures:
        group.append(one)
        held += 2 * one.screened.traits.nbytes
        if terms := one.terms:
            held += 3 * terms.trait.traits.nbytes + sum(own.stored.nbytes for own in terms.variants.genotypes)
            variants += terms.k
        if held > EXPOSURE_BYTES or variants > VARIANTS:
            yield group
            group.clear()
            held = variants = 0
    if group:
        yield group


def _fit_group(held: Sequence[NullBatch], group: list[_Prepared], known: dict[int, Fitted]) -> list[Fitted]:
    """Fit diseases that are `held` for the screen's sample and, last, for the MR sample."""
    if rest := [i for i in range(len(group)) if i not in known]:
        known = known | dict(zip(rest, screen(held[0], [group[i].screened for i in rest]), strict=True))
    found = [known[i] for i in range(len(group))]
    if not (chosen := {i: one.terms for i, one in enumerate(group) if one.terms}):
        return found

    nulls, apart = held[-1], len(held) > 1
    screened, terms = [group[i].screened for i in chosen], list(chosen.values())
    counted = (
        screen(nulls, [one.trait for one in terms], slopes=False) if apart else [found[i] for i in chosen]
    )
    covariances = shared_covariances(held[0], screened, nulls, terms) if apart else [None] * len(terms)
    each = zip(terms, instrument_sums(nulls, terms, counted), counted, covariances, strict=True)
    for i, trait, (own, sums, counts, shared) in zip(chosen, screened, each, strict=True):
        fit = estimate(nulls, own, sums, counted=counts, screen=found[i], covariances=shared)
        for some in in_groups(np.isfinite(found[i].pairs.control_weight)):
            fit.put(some, _oversampled(held, some, trait, own, counts.take(some), found[i].take(some)))
        record_direction(fit, own.trait, group[i].weights)
        found[i] = fit
    return found


def _oversampled(
    held: Sequence[NullBatch],
    some: np.ndarray,
    screened: ResidualExposure,
    terms: InstrumentTerms,
    counted: Fitted,
    screen: Fitted,
) -> Fitted:
    """Estimate `some` of an exposure's pairs again, against residuals that are centred among their people."""
    nulls = Recentred(held[-1], some, terms.trait)
    counted.null_sums = at_null = nulls.sums()
    sums, first_stage = weighted_sums(nulls, terms, counted)
    if len(held) > 1:
        shared = next(shared_covariances(Recentred(held[0], some, screened), [screened], nulls, [terms]))
    else:
        relatives = nulls.sample.clusters.inflation(terms.sharing, nulls.sharing)
        shared = first_stage * (at_null.dispersion * relatives)[:, None]
    fit = estimate(nulls, terms, sums, counted=counted, screen=screen, covariances=shared)
    fit.nodes = dict(enumerate(nulls.nodes))
    return fit
