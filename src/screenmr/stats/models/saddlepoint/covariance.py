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
    samples = (screen.sample, nulls.sample)
    measured = np.array([samples[0].in_cohort(one.present) for one in screened]) & samples[1].included
    people, products = np.flatnonzero(measured.any(axis=0)), np.zeros((len(terms), len(nulls.diseases)))
    for rows in (people[start : start + CHUNK] for start in range(0, len(people), CHUNK)):
        first, second = (batch.at(batch.sample.positions[rows])[0] for batch in (screen, nulls))
        products += measured[:, rows].astype(float) @ (first * second).T

    # A relative may be in the screen alone, so the clusters are that sample's.
    clusters = samples[0].clusters
    for trait, own, both, total in zip(screened, terms, measured, products, strict=True):
        x = samples[1].take(samples[0].in_cohort(trait.x))
        sharing = clusters.sharing(samples[0].take(samples[1].in_cohort(own.combined)), trait.x)
        means = own.columns[own.count :] @ x / max(np.count_nonzero(both), 1)
        yield np.outer(total * clusters.inflation(sharing, screen.sharing), means)
