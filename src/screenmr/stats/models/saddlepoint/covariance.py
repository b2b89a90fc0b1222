"""The covariance of the two score tests, where the screen has a sample and a null fit of its own."""

from collections.abc import Iterator, Sequence

import numpy as np

from screenmr.stats.models.saddlepoint.instrument_terms import InstrumentTerms
from screenmr.stats.models.saddlepoint.null_batch import NullBatch
from screenmr.stats.models.saddlepoint.screen import CHUNK
from screenmr.stats.residuals import ResidualExposure


def shared_covariances(
    screen: NullBatch,
    screened: Sequence[ResidualExposure],
    nulls: NullBatch,
    terms: Sequence[InstrumentTerms],
) -> Iterator[np.ndarray]:
    """Yield for each exposure the (B, L) covariances of the screen's x'R with each allele score's z'R.

    With no effect the scores are independent of both residuals. So over the people of both samples, each is
    the mean of z x times the sum of the products of the two R.
    """
    first, second = screen.sample, nulls.sample
    # The places of the people of both samples, in each.
    in_first, in_second = (one.positions[first.included & second.included] for one in (first, second))
    measured = np.array([one.present[in_first] for one in screened])
    people, products = np.flatnonzero(measured.any(axis=0)), np.zeros((len(terms), len(nulls.diseases)))
    for rows in (people[start : start + CHUNK] for start in range(0, len(people), CHUNK)):
        residuals = screen.at(in_first[rows])[0] * nulls.at(in_second[rows])[0]
        products += measured[:, rows].astype(float) @ residuals.T

    # A relative may be in the screen alone, so the clusters are that sample's.
    for trait, own, both, total in zip(screened, terms, measured, products, strict=True):
        x, combined = np.zeros(second.n), np.zeros(first.n)
        x[in_second], combined[in_first] = trait.x[in_first], own.combined[in_second]
        inflation = first.clusters.inflation(first.clusters.sharing(combined, trait.x), screen.sharing)
        yield np.outer(total * inflation, own.columns[own.count :] @ x / max(np.count_nonzero(both), 1))
