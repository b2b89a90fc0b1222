"""Fit exposures against outcomes by the linear and logistic models. A pair gets numbers, or a reason."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache

import numpy as np

from screenmr.contracts.batches import batch_size
from screenmr.progress import progress
from screenmr.stats.diagnostics.direction import record_direction
from screenmr.stats.estimates import Fitted, PairEstimates, Status, VariantSums, earlier, first_reason
from screenmr.stats.instrument import Exposure
from screenmr.stats.kernels.layout import pack, unpack
from screenmr.stats.kernels.loops import loops
from screenmr.stats.models.counts import counted_pairs
from screenmr.stats.models.wald.covariance import Influence, cross_products
from screenmr.stats.models.wald.design import Design
from screenmr.stats.models.wald.estimators import first_stage_f
from screenmr.stats.models.wald.linear import COPY, fit_linear
from screenmr.stats.models.wald.logistic import fit_logistic
from screenmr.stats.models.wald.moments import Moments, pair_moments
from screenmr.stats.models.wald.outcomes import Outcome, Outcomes
from screenmr.stats.residuals import EXPLAINED, VariantProducts
from screenmr.stats.sample import Samples

# Outcomes times people in a fit that holds several values of its own for each.
_PERSONAL_CELLS = 2**23


def fit_wald(
    samples: Samples, exposures: Sequence[Callable[[], Exposure]], outcomes: Sequence[Outcome]
) -> list[Fitted]:
    """Return each exposure's pairs with all the outcomes, each pair fitted on its own complete cases.

    One batch of outcomes and one exposure are held at a time, so `exposures` are functions that load them.
    """
    distinct = samples[: 1 + samples.apart]
    size = batch_size(sum(one.n for one in distinct), max(one.rank for one in distinct) - 1)
    batches = np.array_split(np.arange(len(outcomes)), -(-len(outcomes) // size))
    known: dict[int, VariantProducts] = {}

    def fits() -> Iterator[Fitted]:
        for index in batches:
            held = [Outcomes(sample, [outcomes[i] for i in index]) for sample in distinct]
            for e, load in enumerate(exposures):
                batch = Batch(load(), held, known.get(e))
                yield batch.fit()
                if batch.known and len(batches) > 1:
                    known[e] = batch.known
                del batch
            del held

    done = list(
        progress(fits(), "Exposures fitted to a batch of outcomes", total=len(batches) * len(exposures))
    )
    return [Fitted.concatenate(done[e :: len(exposures)]) for e in range(len(exposures))]


class _Side:
    """One exposure against a batch of outcomes, in one sample."""

    def __init__(self, design: Design, outcomes: Outcomes) -> None:
        self.design, self.outcomes = design, outcomes
        rows, exposed, sizes = outcomes.present & design.rows, design.exposure.exposed, loops().sizes
        n, n_cases = sizes(rows), np.full(len(rows), np.nan)
        n_cases[outcomes.binary] = sizes(rows[outcomes.binary] & outcomes.cases[outcomes.binary])
        levels = [n_cases, *([] if exposed is None else [sizes(rows & pack(exposed))])]
        rarest = np.fmin.reduce([np.minimum(count, n - count) for count in levels])
        census = outcomes.census.among(design.exposure.present)
        self.counts = counted_pairs(design.sample, n=n, n_cases=n_cases, rarest=rarest, census=census)

    def fit(self, index: np.ndarray, logistic: bool) -> tuple[Fitted, Influence, np.ndarray, np.ndarray]:
        """Return the pairs at `index`, their scaled influence and its unit, and where sums cancelled."""
        design, counts = self.design, self.counts.take(index)
        # A degenerate pair divides by zero in its own row of each array; its status says why.
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            m = pair_moments(design, self.outcomes, index, counts.n, logistic=logistic)
            pairs, influence, variants = (fit_logistic if logistic else fit_linear)(
                design, self.outcomes, m, counts
            )
            if design.k:
                pairs.f_stat, pairs.n_variants = first_stage_f(design, m), m.n_variants
            screened, unit = _judge(design, m, pairs), m.y_scale / design.exposure.scale
            if variants:
                variants.gg[pairs.status != Status.OK] = 0
            return Fitted(pairs.in_units(unit, screened=screened), variants), influence, unit, m.imprecise


class Batch:
    """One exposure against outcomes that are `held` for the MR sample, last, and for the screen's."""

    def __init__(self, exposure: Exposure, held: Sequence[Outcomes], known: VariantProducts | None) -> None:
        self.exposure, self.listed, mr = exposure, held[-1].listed, held[-1]
        self.logistic = np.array([one.logistic for one in self.listed])
        instrument = exposure.instrument
        # Debiasing among relatives forms each pair's own instrument, person by person.
        self.personal = bool(instrument and instrument.debiased and mr.sample.clusters.given)
        # Only the linear model's compiled pass reads variants from buckets.
        dense = self.personal or bool(self.logistic.any())
        self.mr = _Side(Design(mr.sample, exposure, dense=dense, known=known), mr)
        self.known = self.mr.design.variants.products if instrument else None
        screened = Exposure(exposure.values, adjust_for=exposure.adjust_for)
        self.screen = _Side(Design(held[0].sample, screened), held[0]) if len(held) > 1 else None

    def fit(self) -> Fitted:
        design, counts = self.mr.design, self.mr.counts
        pairs = counts.with_screen(self.screen.counts) if self.screen else counts.take(np.arange(len(counts)))
        own = design.linkage.take(np.arange(design.variants.own)) if design.k else None
        found = Fitted(pairs, own and VariantSums.unused(len(pairs), own))
        waiting = pairs.status == Status.OK
        for logistic in (False, True):
            wanted = np.flatnonzero(waiting & (self.logistic == logistic))
            size = max(_PERSONAL_CELLS // design.sample.n, 32 if logistic else 3)
            size = size if logistic else size // 3 if self.personal else len(pairs)
            for index in (wanted[start : start + size] for start in range(0, len(wanted), size)):
                some, imprecise = self._fit_some(index, logistic)
                found.put(index, some)
                for i in index[imprecise]:
                    found.put(np.array([i]), self._fit_alone(i))
        if design.k and (linear_binary := self.mr.outcomes.binary & ~self.logistic).any():
            pairs.skewness = np.where(linear_binary, design.skewness, np.nan)
        if design.k:
            record_direction(found, design.exposure, self.exposure.instruments()[0].weights)
        return found

    def _fit_some(self, index: np.ndarray, logistic: bool) -> tuple[Fitted, np.ndarray]:
        found, influence, unit, imprecise = self.mr.fit(index, logistic)
        if not self.screen:
            return found, imprecise
        screen, screen_influence, screen_unit, screen_imprecise = self.screen.fit(index, logistic)
        pairs = found.pairs = found.pairs.with_screen(screen.pairs)
        if self.mr.design.k:
            designs = (self.screen.design, self.mr.design)
            among = np.any([one.sample.in_cohort(one.exposure.present) for one in designs], axis=0)
            sides = (designs[0].sample, screen_influence), (designs[1].sample, influence)
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                omega = pairs.n * screen_unit * cross_products(*sides, among, len(index))
                omega[:, pairs.status != Status.OK] = np.nan
                pairs.omega12, pairs.omega13 = omega[1] * unit, omega[2]
                if len(omega) > 3:
                    pairs.tukey_omega12 = omega[3] * unit
        return found, imprecise | screen_imprecise

    def _fit_alone(self, i: int) -> Fitted:
        """Fit a pair again on its own people, centred and scaled afresh, since its sums cancelled."""
        outcome = self.listed[i]._replace(load=cache(self.listed[i].load))
        held = []
        for side in filter(None, (self.screen, self.mr)):
            sample = side.design.sample
            own = unpack(side.outcomes.present[i] & side.design.rows, sample.n)
            held.append(Outcomes(sample.restricted(own), [outcome]))
            held[-1].remove_covariates()
        alone = Batch(self.exposure, held, None)
        if self.mr.design.k:
            alone.mr.design.linkage = self.mr.design.linkage
        return alone._fit_some(np.array([0]), outcome.logistic)[0]


def _judge(design: Design, m: Moments, pairs: PairEstimates) -> np.ndarray:
    """Settle each pair's status, which has the model's own failures. Return where the screen stands."""
    screen = first_reason(
        (m.df < 1, Status.TOO_FEW_SAMPLES),
        (~(np.minimum(m.xx, m.yy) > EXPLAINED * m.n), Status.CONSTANT_TRAIT),
        (m.yy - m.xy**2 / m.xx < COPY * m.yy, Status.COLLINEAR_TRAITS),
        ((pairs.status != Status.OK) & np.isnan(pairs.beta_xy), pairs.status),
        (~(pairs.omega11 > 1e-20 * pairs.omega11_classical), Status.DEGENERATE_ESTIMATE),
    )
    if design.k:
        identified = (pairs.f_stat > 1e-20) & (pairs.omega22 > 0) & np.isfinite(pairs.omega22)
        pairs.status = first_reason(
            earlier(screen),
            earlier(pairs.status),
            (m.used[:, design.instrument_columns].sum(axis=1) < design.traits, Status.NO_INSTRUMENTS),
            (~identified, Status.DEGENERATE_ESTIMATE),
        )
    else:
        pairs.status = screen
    return screen == Status.OK
