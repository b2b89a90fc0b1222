"""Each variant's slope on each outcome, among the people who lack the variant's exposure.

An outcome is fitted on the covariates once, in everyone. Its residuals R are then summed against the variants
of all the exposures at once, as matrix products. A disease's slope is one Newton step from that null fit.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby, pairwise

import numpy as np

from screenmr.progress import progress
from screenmr.stats.clusters import Rows
from screenmr.stats.estimates import ReducedForms, Status
from screenmr.stats.instrument import Exposure, Genotypes
from screenmr.stats.ld import Linkage
from screenmr.stats.linalg import whitener
from screenmr.stats.models.saddlepoint.null_batch import NullBatch, distinct_masks
from screenmr.stats.residuals import EXPLAINED, ResidualExposure
from screenmr.stats.sample import Sample, chunks, columns_at

# What is held at once: bytes of outcomes and of genotypes, and variants.
OUTCOME_BYTES, GENOTYPE_BYTES, _VARIANTS = 1_200_000_000, 1_300_000_000, 2048
_CHUNK = 1024


class LinearNulls:
    """B outcomes less their least-squares fits on the covariates. It stands where a NullBatch would."""

    def __init__(self, sample: Sample, outcomes: Sequence[Callable[[], np.ndarray]]) -> None:
        self.sample, self._residuals = sample, np.empty((len(outcomes), sample.n))
        present, self.is_case = np.zeros((2, *self._residuals.shape), dtype=bool)
        self.binary, sharing = np.zeros(len(outcomes), dtype=bool), []
        for i, load in enumerate(outcomes):
            trait = ResidualExposure(sample, Exposure(load()))
            self._residuals[i], present[i] = trait.x * trait.scale, trait.present
            sharing.append(trait.sharing)
            if trait.exposed is not None:
                self.binary[i], self.is_case[i] = True, trait.exposed
        self.sharing, (self.masks, self.mask_of) = np.array(sharing), distinct_masks(present)
        self.total_w = 1.0 * present.sum(axis=1)
        self.total_rr = np.einsum("bi,bi->b", self._residuals, self._residuals)

    def at(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """Return (B, rows) residuals, and weights that are 1 for whoever has the outcome."""
        return columns_at(self._residuals, rows), columns_at(self.masks, rows)[self.mask_of].astype(float)


def reduced_forms(
    sample: Sample,
    exposures: Sequence[Callable[[], Exposure]],
    batches: Sequence[Callable[[], NullBatch | LinearNulls]],
) -> list[ReducedForms]:
    """Return each exposure's slopes on the outcomes of all the `batches`. Both are loaded when wanted."""
    found: list[ReducedForms] = []
    for group in _groups(sample, (load() for load in exposures)):
        parts = [list(_fit(group, load())) for load in progress(batches, "Batches of outcomes")]
        found += map(ReducedForms.concatenate, zip(*parts, strict=True))
    return found


class _Variants:
    """The K variants of E exposures, each freed of the covariates among the people `lacking` its exposure."""

    def __init__(self, sample: Sample, held: list[tuple[np.ndarray, Exposure]]) -> None:
        self.sample, self.lacking = sample, np.array([lacking for lacking, _ in held])
        self.instruments = instruments = [exposure.instruments()[0] for _, exposure in held]
        self.parts = [slice(*ends) for ends in pairwise(np.cumsum([0, *(one.size for one in instruments)]))]
        self._owner = np.repeat(np.arange(len(held)), [one.size for one in instruments])
        # Neighbours that are stored alike are read as one array.
        alike = groupby((one.genotypes for one in instruments), key=lambda one: one.stored.dtype)
        self._genotypes = [_stacked(sample, list(run)) for _, run in alike]
        with_basis, own = (
            np.zeros((len(self._owner), sample.rank)),
            [np.zeros((one.size,) * 2) for one in instruments],
        )
        for rows in self.chunks():
            g = self._centred(rows)
            g *= columns_at(self.lacking, rows)[self._owner]
            with_basis += g @ columns_at(sample.basis, rows).T
            for total, part in zip(own, self.parts, strict=True):
                total += g[part] @ g[part].T
        self._alike: dict[int, list[tuple[np.ndarray, float]]] = {}
        self._slopes, self.linkages = np.empty(with_basis.shape), []
        for lacking, whole, part in zip(self.lacking, own, self.parts, strict=True):
            count = int(np.count_nonzero(lacking))
            root = whitener(sample.basis_products(lacking), smallest=1e-10 * count + 1e-6)
            self._slopes[part] = with_basis[part] @ root.T @ root
            gram = whole - self._slopes[part] @ with_basis[part].T
            usable = gram.diagonal() > 100 * EXPLAINED * whole.diagonal()
            self.linkages.append(Linkage.of(gram * np.outer(usable, usable), count))

    def chunks(self) -> Iterator[Rows]:
        return chunks(self.lacking.any(axis=0), _CHUNK)

    def residuals(self, rows: Rows) -> np.ndarray:
        g = self._centred(rows)
        g -= self._slopes @ columns_at(self.sample.basis, rows)
        g *= columns_at(self.lacking, rows)[self._owner]
        return g

    def _centred(self, rows: Rows) -> np.ndarray:
        parts = [columns_at(one.stored, rows) for one in self._genotypes]
        g, end = np.empty((len(self._owner), parts[0].shape[1])), 0
        for genotypes, stored in zip(self._genotypes, parts, strict=True):
            own, end = g[end : end + len(stored)], end + len(stored)
            own[:] = stored
            own -= genotypes.means[:, None]
            if not genotypes.complete:
                np.putmask(own, genotypes.missing(stored), 0)
        return g

    def relatives(self, e: int, sharing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the factor on the variance of the others' sum T'R, and its correlation with the measured's.

        `sharing` is that of B outcomes. The two sums add up to the whole sample's, which gives their
        covariance.
        """
        sample, instrument = self.sample, self.instruments[e]
        if not sample.clusters.members:
            return np.ones(len(sharing)), np.zeros(len(sharing))
        if e not in self._alike:
            weights = np.ones(instrument.size) if instrument.weights is None else instrument.weights
            t = sample.take(
                sum((w * instrument.genotypes.dosages(j) for j, w in enumerate(weights)), np.zeros(1))
            )
            t -= sample.basis @ t / sample.n @ sample.basis
            parts = (t, t * self.lacking[e], t * ~self.lacking[e])
            self._alike[e] = [(sample.clusters.sharing(part), part @ part) for part in parts]
        factors = [sample.clusters.inflation(own, sharing) for own, _ in self._alike[e]]
        whole, others, measured = (
            factor * squares for factor, (_, squares) in zip(factors, self._alike[e], strict=True)
        )
        return factors[1], (whole - others - measured) / 2 / np.sqrt(others * measured)


def _stacked(sample: Sample, genotypes: list[Genotypes]) -> Genotypes:
    return Genotypes(
        np.concatenate([sample.take(one.stored) for one in genotypes]),
        np.concatenate([one.means for one in genotypes]),
        all(one.complete for one in genotypes),
    )


def _groups(sample: Sample, exposures: Iterable[Exposure]) -> Iterator[_Variants]:
    held: list[tuple[np.ndarray, Exposure]] = []
    size = variants = 0
    for exposure in exposures:
        (instrument,) = exposure.instruments()
        held.append((np.isnan(sample.take(exposure.values)), Exposure(np.empty(0), instrument)))
        size, variants = (
            size + 2 * (sample.n + instrument.genotypes.stored.nbytes),
            variants + instrument.size,
        )
        if size > GENOTYPE_BYTES or variants > _VARIANTS:
            yield _Variants(sample, held)
            held, size, variants = [], 0, 0
    if held:
        yield _Variants(sample, held)


def _totals(nulls: NullBatch | LinearNulls, masks: np.ndarray) -> np.ndarray:
    """Return (4, B, M) within each of (M, n) masks: the people, the cases, and the sums of w and of R^2."""
    # Where few people are measured, it is cheaper to take theirs from everyone's.
    inverted = np.count_nonzero(~masks.all(axis=0)) < np.count_nonzero(masks.any(axis=0))
    masks = ~masks if inverted else masks
    totals = np.zeros((4, len(nulls.mask_of), len(masks)))
    for rows in chunks(masks.any(axis=0), _CHUNK):
        (residuals, weights, *_), own = nulls.at(rows), columns_at(masks, rows).astype(float)
        present, is_case = columns_at(nulls.masks, rows)[nulls.mask_of], columns_at(nulls.is_case, rows)
        for total, term in zip(totals, (present, is_case, weights, residuals * residuals), strict=True):
            total += term.astype(float, copy=False) @ own.T
    if not inverted:
        return totals
    people, cases = (np.array([np.count_nonzero(row) for row in one]) for one in (nulls.masks, nulls.is_case))
    return np.array([people[nulls.mask_of], cases, nulls.total_w, nulls.total_rr])[:, :, None] - totals


def _fit(variants: _Variants, nulls: NullBatch | LinearNulls) -> Iterator[ReducedForms]:
    linear, count = isinstance(nulls, LinearNulls), len(nulls.mask_of)
    gr, wgg, rrgg = np.zeros((3, count, variants.parts[-1].stop))
    for rows in variants.chunks():
        (residuals, weights, *_), g = nulls.at(rows), variants.residuals(rows)
        gr += residuals @ g.T
        g *= g
        wgg += weights @ g.T
        if linear:
            rrgg += (residuals * residuals) @ g.T
    masks, mask_of = distinct_masks(variants.lacking)
    totals = _totals(nulls, masks)
    for e, (part, linkage) in enumerate(zip(variants.parts, variants.linkages, strict=True)):
        n, cases, w, rr = totals[:, :, mask_of[e]]
        with np.errstate(divide="ignore", invalid="ignore"):
            information = np.where((wgg[:, part] > 0) & (linkage.gram.diagonal() > 0), wgg[:, part], np.nan)
            dispersion = (rr / w)[:, None]
            if isinstance(nulls, LinearNulls):
                # The sandwich allows for unequal variances, but is too small where no carrier is a case.
                noise = np.maximum(rrgg[:, part] / information, dispersion)
                noise *= np.maximum(1 - gr[:, part] ** 2 / information / rr[:, None], 1e-12)
                variances, cases = noise / information, np.where(nulls.binary, cases, np.nan)
                rarest = np.minimum(cases, n - cases)
            else:
                information = information * dispersion
                variances, rarest = (
                    1 / information,
                    np.where(nulls.timed, cases, np.minimum(cases, n - cases)),
                )
                rarest = np.where(nulls.status == Status.OK, rarest, 0)
            inflation, shared = variants.relatives(e, nulls.sharing)
            enough = (n >= nulls.sample.min_n) & ~(rarest < nulls.sample.min_cases)
            yield ReducedForms(
                slopes=np.where(enough[:, None], gr[:, part] / information, np.nan),
                variances=variances,
                squares=information,
                linkage=linkage,
                n=n,
                n_cases=cases,
                share=rr / nulls.total_rr,
                inflation=inflation,
                shared=shared,
            )
