"""Pool the cohorts' rows, and take the pooled pairs through the screen and the tests of any scan."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import polars as pl

from screenmr.contracts.columns import FLAGS
from screenmr.contracts.fitting import SADDLEPOINT_MODELS, ListedPair
from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.results.bare_fit import bare_frame
from screenmr.results.cohorts.cohort import Cohort, some_pairs
from screenmr.results.cohorts.independence import check_independence
from screenmr.results.cohorts.mismatches import find_mismatches
from screenmr.results.cohorts.shared_gwas import others_that_count
from screenmr.results.fits import PAIR, as_series, flag_words
from screenmr.results.pair_table import Tested, tested_pairs
from screenmr.results.strata import Stratum, stratified
from screenmr.results.studies import as_studies, judged_studies
from screenmr.results.summary import alerts
from screenmr.results.testing import Context
from screenmr.stats.diagnostics.limits import MATERIAL_BIAS
from screenmr.stats.estimates import PairEstimates
from screenmr.stats.pooled_cohorts import CohortRows, PooledCohorts

# cohorts.tsv. The slope is the cohort's own. `rho` and the answer are those given the pooled screen.
COHORT_COLUMNS = (
    *(*PAIR, "cohort", "n", "n_cases", "beta_xy", "se_xy", "beta_mr", "se_mr", "rho"),
    *("beta", "ci_low", "ci_high", "p"),
)
# A cohort's bias is the pooled estimate's too, however small its weight.
_OF_ANY_COHORT = (
    *("heterogeneity", "population_structure", "correlated_variants", "control_failed", "not_debiased"),
    *("reverse_direction", "cases_oversampled", "distorted_effect", "covariate_predicted"),
    *("complete_cases_only", "gwas_unused", "gwas_mismatch", "distinct_variants"),
)
# A poor approximation matters if the cohorts that have it hold this much of the weight.
_OF_MUCH_WEIGHT = ("weak_instrument", "few_cases", "few_clusters", "dominant_cluster", "skewed_traits")
_MUCH_WEIGHT = 0.25


@dataclass(kw_only=True)
class PooledScan:
    tested: Tested
    fits: pl.DataFrame  # as `describe_pairs` gives them, but with every SD at 1
    cohorts: pl.DataFrame
    left_out: pl.DataFrame
    pairs_of: dict[str, int]  # how many each cohort gave an estimate to
    alerts: list[str]
    warnings: list[str]


def pool_cohorts(
    cohorts: Sequence[Cohort],
    settings: Config,
    *,
    independent_list: bool = False,
    separate_gwas: bool = False,
) -> PooledScan:
    """Return the tables of two or more cohorts. `settings` are those of `pooled_settings`."""
    doubts = check_independence(cohorts, independent_list=independent_list)
    keys = pl.concat(one.pairs.select(PAIR) for one in cohorts).unique().sort(PAIR)
    mismatches = find_mismatches(cohorts, keys)
    keys = keys.join(mismatches.left_out, on=PAIR, how="anti", maintain_order="left")
    aligned = _Aligned(cohorts, keys, separate_gwas)
    if not (aligned.rows.estimated.sum(axis=0) > 1).any():
        raise InputError(
            "No pair has an estimate in two of the cohorts that can be pooled.",
            *mismatches.reasons[:10],
            *mismatches.doubts,
        )
    pooling = PooledCohorts(aligned.rows)
    pairs = pooling.estimates()
    fits = aligned.fits(pairs)
    context = Context(negative_controls=settings.negative_controls, listed=_listed(cohorts, settings))
    tested = tested_pairs(fits, judged_studies(fits, as_studies(pl.DataFrame())), settings, context)
    pulled = np.abs(pooling.weighting_bias(pairs)) > MATERIAL_BIAS
    tested.pairs = aligned.completed(tested, pooling, pairs, pulled, settings)
    tested.pairs, table = _by_cohort(cohorts, tested, settings, separate_gwas)
    pulled &= (tested.pairs["status"] == "tested").to_numpy()
    return PooledScan(
        tested=tested,
        fits=fits,
        cohorts=table,
        left_out=mismatches.left_out,
        pairs_of={one.name: int(own.sum()) for one, own in zip(cohorts, aligned.rows.estimated, strict=True)},
        alerts=doubts + mismatches.reasons + alerts(tested, settings.negative_controls) + _far_apart(tested),
        warnings=mismatches.doubts + aligned.warnings(settings) + _pulled(keys.filter(pulled)),
    )


class _Aligned:
    """Each cohort's table with a row, perhaps of nulls, for each pair of `keys`."""

    def __init__(self, cohorts: Sequence[Cohort], keys: pl.DataFrame, separate_gwas: bool) -> None:
        self.cohorts, self.keys = cohorts, keys
        numbers = [one.name for one in fields(CohortRows) if one.name in cohorts[0].pairs.columns]
        words = ("estimator", "model", "status", "flags", "adjusted_for", "others_from")
        self.tables = [
            keys.join(one.pairs.select(*PAIR, *words, *numbers), on=PAIR, how="left", maintain_order="left")
            for one in cohorts
        ]
        counting, self.gwas_warnings = others_that_count(cohorts, self.tables, separate_gwas)
        self.rows = CohortRows(
            **{
                name: np.array([one[name].cast(pl.Float64).to_numpy() for one in self.tables])
                for name in numbers
            },
            by_ivw=self._where(pl.col("estimator") == "ivw"),
            by_saddlepoint=self._where(pl.col("model").is_in(SADDLEPOINT_MODELS)),
            others_count=counting,
        )
        rows = self.rows
        # The cohort whose words describe a pair: of those that got furthest with it, the largest.
        stage = self._where(pl.col("status").is_not_null()) + 1.0 * rows.screened + rows.estimated
        self.leading = np.argmax(stage * 1e12 + np.nan_to_num(rows.n), axis=0)
        # An earlier release's pairs, whose variants' spread was not recorded.
        recorded = [[one.pairs["df_random"].count() > 0] for one in cohorts]
        self.no_spread = rows.estimated & (rows.n_variants > 1) & ~np.array(recorded)
        self.no_spread &= ~self._flagged("correlated_variants")

    def fits(self, pairs: PairEstimates) -> pl.DataFrame:
        rows = self.rows
        several = rows.estimated & (rows.n_variants > 1)
        estimator = (
            pl.when(pl.Series((several & rows.by_ivw).any(axis=0)))
            .then(pl.lit("ivw"))
            .when(pl.Series(several.any(axis=0)))
            .then(pl.lit("score"))
            .otherwise(self._leading("estimator"))
        )
        return bare_frame(pairs).with_columns(
            *self.keys, estimator=estimator, model=self._leading("model"), pooled_cohorts=True
        )

    def completed(
        self,
        tested: Tested,
        pooling: PooledCohorts,
        pairs: PairEstimates,
        pulled: np.ndarray,
        settings: Config,
    ) -> pl.DataFrame:
        """Return the pairs table with what only the cohorts' own rows can say."""
        table, rows, bias = tested.pairs, self.rows, pooling.ivw_bias()
        raised = {flag: table["flags"].str.contains(flag, literal=True).to_numpy() for flag in FLAGS}
        for flag in _OF_ANY_COHORT:
            raised[flag] = raised[flag] | (self._flagged(flag) & rows.screened).any(axis=0)
        weights = np.where(rows.estimated, pooling.v, pooling.u)
        for flag in _OF_MUCH_WEIGHT:
            raised[flag] = raised[flag] | ((self._flagged(flag) * weights).sum(axis=0) >= _MUCH_WEIGHT)
        raised["weak_instrument"] |= pulled
        raised["ivw_bias"] = np.abs(bias) > MATERIAL_BIAS
        if settings.test.pleiotropy != "none":
            answered = table["p"].is_not_null().to_numpy()
            raised["no_random_effects"] = raised["no_random_effects"] | answered & self.no_spread.any(axis=0)
        sources = [
            pl.when(pl.Series(used.any(axis=0))).then(pl.lit(source))
            for source in ("cohort", "gwas")
            for used in [self._where(pl.col("others_from").str.contains(source)) & rows.has_others]
        ]
        return table.with_columns(
            status=pl.when(pl.Series(rows.estimated.any(axis=0)))
            .then("status")
            .otherwise(self._leading("status")),
            flags=flag_words(raised),
            adjusted_for=self._leading("adjusted_for"),
            others_from=pl.concat_str(sources, separator=";", ignore_nulls=True).replace("", None),
            ivw_bias=as_series(bias),
            i2=as_series(1 - pairs.sampling_variance / pairs.v_var),
        )

    def warnings(self, settings: Config) -> list[str]:
        return self.gwas_warnings + [
            f"{one.name!r} does not record how far its variants disagree. Its pairs take the other cohorts' "
            "spread, if any has one, and are flagged no_random_effects. Scan it again with this release."
            for one, own in zip(self.cohorts, self.no_spread, strict=True)
            if own.any() and settings.test.pleiotropy != "none"
        ]

    def _where(self, condition: pl.Expr) -> np.ndarray:
        return np.array(
            [one.select(condition.fill_null(False)).to_series().to_numpy() for one in self.tables]
        )

    def _flagged(self, flag: str) -> np.ndarray:
        return self._where(pl.col("flags").str.contains(flag, literal=True))

    def _leading(self, column: str) -> pl.Series:
        size = self.keys.height
        return pl.concat([one[column] for one in self.tables]).gather(self.leading * size + np.arange(size))


def _listed(cohorts: Sequence[Cohort], settings: Config) -> list[ListedPair] | None:
    """Return the cohorts' listed pairs, if they take the screen's place, with any effect that all give."""
    if not settings.screen.pairs:
        return None
    effects = pl.col("beta_discovery").drop_nulls()
    rows = pl.concat(one.pairs.select(*PAIR, "beta_discovery") for one in cohorts)
    agreed = rows.group_by(PAIR).agg(pl.when(effects.n_unique() == 1).then(effects.first()))
    return [ListedPair(exposure, outcome, beta, None, None) for exposure, outcome, beta in agreed.rows()]


def _by_cohort(
    cohorts: Sequence[Cohort], tested: Tested, settings: Config, separate_gwas: bool
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the pairs with `p_difference`, and cohorts.tsv. Given the screen, a cohort is a stratum."""
    aligned = _Aligned(cohorts, tested.pairs.filter(status="tested").select(PAIR), separate_gwas)
    strata = {
        one.name: Stratum(aligned.fits(PooledCohorts(aligned.rows, only=k).estimates()), Context())
        for k, one in enumerate(cohorts)
    }
    pairs, table = stratified(tested.pairs, strata, settings, tested.threshold)
    slopes = pl.concat(
        one.estimated.select(*PAIR, "beta_xy", "se_xy", stratum=pl.lit(one.name)) for one in cohorts
    )
    table = table.join(slopes, on=[*PAIR, "stratum"], maintain_order="left")
    return pairs, table.rename({"stratum": "cohort"}).select(COHORT_COLUMNS)


def _far_apart(tested: Tested) -> list[str]:
    """Among thousands of pairs some differ by chance, so an alert takes more."""
    p = tested.pairs.select(*PAIR, "p_difference").drop_nulls()
    far = p.filter(pl.col("p_difference") < 0.001 / max(p.height, 1)).sort("p_difference")
    remedy = "Check the traits' units and coding. The pooled interval does not allow for such differences."
    return [f"The cohorts' estimates are far apart for {some_pairs(far)}. {remedy}"] if far.height else []


def _pulled(pairs: pl.DataFrame) -> list[str]:
    if pairs.is_empty():
        return []
    return [
        f"The instrument is too weak within the cohorts for {some_pairs(pairs)}: pooling pulls the estimate "
        "towards the observational slope. They are flagged weak_instrument. Pool fewer, larger cohorts."
    ]
