"""Find the statistics that rest on a small group which no column counts, and that would give its size.

A slope of one binary trait on another gives their two-by-two table, and a variant's effect on a disease gives
how many cases carry it. These groups are estimated as a reader would: from the margins and the slope.
"""

from collections.abc import Iterator

import numpy as np
import polars as pl

from screenmr.contracts.manifest import Manifest
from screenmr.contracts.reading import TraitFacts
from screenmr.contracts.sensitivity_results import (
    ExposureAnalyses,
    MethodResult,
    PairAnalysis,
    VariantEffects,
)
from screenmr.export.precision import Precision
from screenmr.results.fits import PAIR

FEW_CARRIERS = "A variant has too few carriers for its effects to be exported."


def smallest_cell(
    total: np.ndarray, exposed: np.ndarray, cases: np.ndarray, slope: np.ndarray, log_odds: np.ndarray
) -> np.ndarray:
    """Return the least count in a two-by-two table, from its shares of exposed and of cases and its slope.

    The slope is a risk difference or, where `log_odds`, a log odds ratio. A missing one is taken as 0.
    """
    slope = np.nan_to_num(slope)
    # The odds ratio makes the share of exposed cases the root of a quadratic (Plackett 1965).
    odds = np.exp(np.where(log_odds, slope, 0).clip(-30, 30))
    b = 1 + (odds - 1) * (exposed + cases)
    root = np.sqrt(np.maximum(b**2 - 4 * odds * (odds - 1) * exposed * cases, 0))
    both = np.where(
        log_odds, 2 * odds * exposed * cases / (b + root), exposed * (cases + slope * (1 - exposed))
    )
    return total * np.min([both, exposed - both, cases - both, 1 - exposed - cases + both], axis=0)


def cases_of(facts: TraitFacts) -> int | None:
    """Return a binary trait's cases. screenmr 0.1.0 did not count them, but the SD gives the rarer level."""
    if not facts.binary or facts.n_cases is not None or not facts.n:
        return facts.n_cases
    variance = (facts.sd or 0) ** 2 * (facts.n - 1) / facts.n
    return round(facts.n * (1 - max(1 - 4 * variance, 0) ** 0.5) / 2)


class SmallGroups:
    """Judges each pair of a scan. `gone` marks those of which nothing may leave."""

    def __init__(
        self, manifest: Manifest, pairs: pl.DataFrame, instruments: pl.DataFrame, precision: Precision
    ) -> None:
        self.limit, traits = precision.limit, manifest.traits
        sizes = np.array([(one.n, cases_of(one)) for one in traits.values()], float)
        few = precision.few(np.column_stack([sizes, sizes[:, 0] - sizes[:, 1]])).any(axis=1)
        self.rare_traits = {name for name, small in zip(traits, few, strict=True) if small}
        shares = {name: k / one.n for name, one in traits.items() if one.n and (k := cases_of(one))}
        frequency = pl.col("cohort_eaf").cast(pl.Float64)
        minor = 2 * pl.min_horizontal(frequency, 1 - frequency).sum()
        alleles = dict(instruments.filter(fate="used").group_by("exposure").agg(minor).rows())
        self.rare_instruments = {
            name for name, share in alleles.items() if share * precision.samples < self.limit + 0.5
        }

        def of_exposure(values: dict[str, float]) -> pl.Expr:
            return pl.col("exposure").replace_strict(values, default=None, return_dtype=pl.Float64)

        self._pairs = pairs.select(
            *PAIR,
            n=pl.min_horizontal("n", "n_screen"),
            cases=pl.col("n_cases") / pl.col("n"),
            log_odds=pl.col("model") != "linear",
        )
        n, cases, self._log_odds = (self._pairs[name].to_numpy() for name in ("n", "cases", "log_odds"))
        self._exposed, self._carried, self._slopes = (
            pairs.select(x=of_exposure(shares), g=of_exposure(alleles), slope="beta_xy").to_numpy().T
        )
        screened, estimated = (pairs[name].is_not_null().to_numpy() for name in ("beta_xy", "beta_mr"))
        # A binary exposure's cases are counted in the whole cohort alone, and may be far fewer in a pair.
        unknown = ~np.isnan(self._exposed) & (pairs["status"] == "too_few_cases").to_numpy()
        self.gone = (
            pairs.select(pl.any_horizontal(pl.col(PAIR).is_in(self.rare_traits))).to_series().to_numpy()
            | (screened & (unknown | self.small_cell(slice(None), n, n * cases)))
            | (estimated & self.few_carriers(slice(None), n, n * cases))
        )

    def small_cell(self, pairs: np.ndarray | slice, n: np.ndarray, cases: np.ndarray) -> np.ndarray:
        """Whether few of these pairs' `n` people are at a binary exposure's level, or in a cell of two."""
        exposed = self._exposed[pairs]
        with np.errstate(divide="ignore", invalid="ignore"):
            cell = smallest_cell(n, exposed, cases / n, self._slopes[pairs], self._log_odds[pairs])
        return np.fmin(n * np.minimum(exposed, 1 - exposed), cell) < self.limit + 0.5

    def few_carriers(self, pairs: np.ndarray | slice, n: np.ndarray, cases: np.ndarray) -> np.ndarray:
        """Whether few of them, or of their cases or controls, carry any variant of the instrument."""
        return self._carried[pairs] * np.fmin(np.minimum(cases, n - cases), n) < self.limit + 0.5

    def without_rare_variants(self, block: ExposureAnalyses) -> Iterator[PairAnalysis]:
        """Yield the pairs, with no results by variant where few people, cases or controls carry one."""
        frequencies = np.array([one.eaf or 0 for one in block.variants])
        own = self._pairs.filter(exposure=block.exposure).drop("exposure")
        facts = {outcome: rest for outcome, *rest in own.rows()}
        for pair in block.pairs:
            (n, cases, log_odds), share = facts[pair.outcome], frequencies[pair.effects.used]
            alleles = 2 * n * np.minimum(share, 1 - share)
            if cases is not None:
                # By the margins alone too, since the error of the effect tells of those.
                slopes = np.array([pair.effects.beta_y, [0] * len(share)], float)
                alleles = smallest_cell(2 * n, share, cases, slopes, log_odds)
            if (alleles < self.limit + 0.5).any():
                methods = dict.fromkeys(pair.methods, MethodResult(note=FEW_CARRIERS))
                yield PairAnalysis(
                    outcome=pair.outcome, methods=methods, effects=VariantEffects(), unavailable=FEW_CARRIERS
                )
            else:
                yield pair
