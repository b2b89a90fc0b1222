"""A row of the pairs table as a page needs it, with its other tables' rows and its place in the screen."""

import msgspec
import numpy as np
import polars as pl
from msgspec import Struct
from scipy.special import ndtri

from screenmr.contracts.fitting import SADDLEPOINT_MODELS
from screenmr.report.finished_scan import Scan
from screenmr.report.pair_tables import (
    Coloc,
    Group,
    GwasVariant,
    Key,
    RegionVariant,
    Study,
    read_rows,
    records,
    slices,
)
from screenmr.report.scan_flow import why_not_significant
from screenmr.stats.inference.conditional import conditional_limits, conditional_log_p
from screenmr.stats.normal import two_sided_p

# The models whose effects are logs of a ratio, and of what.
RATIOS = {"logistic": "odds", "saddlepoint": "odds", "cox": "hazard"}
# A pair is shown only if none of these has been withheld.
ESSENTIAL = ("beta_xy", "se_xy", "beta_mr", "se_mr", "se_package", "rho")
_FROM_OTHER_TABLES = ("studies", "groups", "coloc", "gwas", "region")


class Pair(Struct, kw_only=True):
    """The fields down to `t` are columns of the pairs table."""

    exposure: str
    outcome: str
    estimator: str
    model: str
    status: str
    flags: str | None
    selected: bool | None
    significant: bool | None
    test: str | None
    answer_tests: str | None
    decided_by: str | None
    reason: str | None  # why it is not significant: a key of scan_flow.REASONS
    adjusted_for: str | None
    others_from: str | None
    n: int | None
    n_screen: int | None
    n_variants: int | None
    n_cases: int | None
    n_clusters: int | None
    n_studies: int | None
    person_years: float | None
    beta_xy: float
    se_xy: float
    beta_mr: float
    se_mr: float
    se_package: float
    rho: float
    beta: float | None
    ci_low: float | None
    ci_high: float | None
    p: float | None
    neg_log10_p: float | None
    q: float | None
    q_naive: float | None
    p_xy: float | None
    p_naive: float | None
    p_u2: float | None
    p_conditional: float | None
    p_ar_u2: float | None
    p_ar_conditional: float | None
    p_fixed: float | None
    p_random: float | None
    df_random: float | None
    i2: float | None
    p_heterogeneity: float | None
    beta_tukey: float | None
    p_tukey: float | None
    f_stat: float | None
    f_conditional: float | None
    strength: float | None
    ivw_bias: float | None
    beta_ext: float | None
    se_ext: float | None
    overlap: float | None
    z_mismatch: float | None
    p_mismatch: float | None
    relative_efficiency: float | None
    n_others: int | None
    n_cases_others: int | None
    beta_others: float | None
    se_others: float | None
    beta_all: float | None
    se_all: float | None
    p_gwas_mismatch: float | None
    pp_h4: float | None
    p_difference: float | None
    beta_discovery: float | None
    same_sign: bool | None
    replicated: bool | None
    power: float | None
    t: float  # the screen's statistic
    z: float  # the MR estimate's, with its robust error
    p_ignoring: float  # the normal p-value of z, ignoring the screen and given it
    p_given: float
    z_low: float  # the values of z that the conditional test accepts
    z_high: float
    pooled: bool  # over cohorts, by `screenmr meta`
    studies: list[Study] = msgspec.field(default_factory=list)
    groups: list[Group] = msgspec.field(default_factory=list)  # the strata, or the pooled cohorts
    coloc: Coloc | None = None
    gwas: pl.DataFrame | None = None  # with the fields of GwasVariant
    region: pl.DataFrame | None = None  # with those of RegionVariant

    @property
    def others(self) -> list[str]:
        """Whose outcomes were added to those of the complete cases: cohort, gwas, both or neither."""
        return _split(self.others_from)

    def p_of(self, form: str) -> float | None:
        """Return the p-value of one form of the pair's test, if the table has it."""
        if form == (self.decided_by or "fixed"):
            return self.p
        if form == "random":
            return self.p_random
        if form == "fixed" and self.p_fixed is not None:
            return self.p_fixed
        # The other columns are of the complete cases alone, and of a pair that passed the screen.
        if self.others_from or self.control:
            return None
        if form == "anderson_rubin":
            return self.p_ar_u2 if self.test == "decorrelated" else self.p_ar_conditional
        return self.p_u2 if form == "fixed" and self.test == "decorrelated" else self.p_conditional

    @property
    def n_outcomes(self) -> int | None:
        """The people whose outcomes are behind the answer, if that is known."""
        return self.n + self.n_others if self.n and self.n_others else None if self.others_from else self.n

    @property
    def ratio(self) -> str | None:
        return RATIOS.get(self.model)

    @property
    def by_saddlepoint(self) -> bool:
        """Whether its test is the score test. Pooled estimates are taken to be normal under every model."""
        return self.model in SADDLEPOINT_MODELS and not self.pooled

    @property
    def answered(self) -> bool:
        return None not in (self.beta, self.ci_low, self.ci_high)

    @property
    def unbounded(self) -> bool:
        return self.ci_low == -np.inf or self.ci_high == np.inf

    @property
    def control(self) -> bool:
        return self.status == "negative_control"

    @property
    def raised(self) -> list[str]:
        return _split(self.flags)

    @property
    def made_of(self) -> list[str]:
        """The tests of which the answer is the least significant."""
        return _split(self.answer_tests) or (["fixed"] if self.answered else [])

    @property
    def adjusting(self) -> list[str]:
        return _split(self.adjusted_for)

    @property
    def set_aside(self) -> bool:
        """Whether the external slope is only that of studies that were set aside."""
        fates = {study.fate for study in self.studies}
        return "external_set_aside" in self.raised and self.test != "decorrelated" and "used" not in fates


def prepare_pairs(scan: Scan, pairs: pl.DataFrame) -> dict[Key, Pair]:
    """Return these rows of the pairs table by (exposure, outcome)."""
    t, rho, threshold = screen_statistic(pairs), pairs["rho"].to_numpy(), scan.summary.screen_threshold
    # An export's rounding can put a selected pair just short of the threshold.
    t = np.where(pairs["selected"].to_numpy(), np.copysign(np.maximum(np.abs(t), threshold), t), t)
    null = np.where((pairs["status"] == "negative_control").to_numpy(), 0, scan.gamma0)
    z = (pairs["beta_mr"].to_numpy() - null) / pairs["se_mr"].to_numpy()
    # The conditional interval gets a line of its own only beside the decorrelated one, or none.
    apart = (pairs["test"] == "decorrelated").fill_null(True).to_numpy()
    low, high = conditional_limits(
        t=np.where(apart, t, np.nan), rho=rho, threshold=threshold, alpha=scan.alpha
    )
    given = np.exp(conditional_log_p(z=z, t=t, rho=rho, threshold=threshold))
    pairs = pairs.with_columns(t=t, z=z, p_ignoring=two_sided_p(z), p_given=given, z_low=low, z_high=high)
    pairs = pairs.with_columns(pooled=bool(scan.manifest.cohorts), reason=why_not_significant(scan.alpha))
    rows = pairs.select(name for name in Pair.__struct_fields__ if name not in _FROM_OTHER_TABLES).to_dicts()
    found = {(pair.exposure, pair.outcome): pair for pair in msgspec.convert(rows, list[Pair])}
    studies = records(read_rows(scan, "external.tsv", Study, pairs), Study)
    colocs = records(read_rows(scan, "coloc.tsv", Coloc, pairs), Coloc)
    gwas = slices(read_rows(scan, "outcome_gwas.tsv", GwasVariant, pairs))
    regions = slices(read_rows(scan, "regions.tsv", RegionVariant, pairs))
    groups = _groups(scan, pairs)
    for key, pair in found.items():
        pair.studies, pair.groups = studies.get(key, []), groups.get(key, [])
        pair.coloc, pair.gwas, pair.region = colocs.get(key, [None])[0], gwas.get(key), regions.get(key)
    return found


def screen_statistic(pairs: pl.DataFrame) -> np.ndarray:
    """Return the statistic that selects a pair. A saddlepoint test's is not the slope over its error."""
    wald, p = (pairs["beta_xy"] / pairs["se_xy"]).to_numpy(), pairs["p_xy"].to_numpy()
    by_saddlepoint = pairs["model"].is_in(SADDLEPOINT_MODELS).fill_null(False).to_numpy() & (p > 1e-300)
    return np.where(by_saddlepoint, np.copysign(ndtri(p / 2), wald), wald)


def _groups(scan: Scan, pairs: pl.DataFrame) -> dict[Key, list[Group]]:
    """Return every stratum or cohort of each pair that should have them, even where its row is missing."""
    if cohorts := scan.manifest.cohorts:
        rows, status = read_rows(scan, "cohorts.tsv", Group, pairs, name="cohort"), None
        names = [one.name for one in cohorts]
    elif (table := scan.table("strata.tsv")) is not None:
        rows, status = read_rows(scan, "strata.tsv", Group, pairs, name="stratum"), "withheld"
        names = strata_names(table)
    else:
        return {}
    found, groups = records(rows, Group), {}
    for key in pairs.filter(status="tested").select("exposure", "outcome").iter_rows():
        own = {one.name: one for one in found.get(key, [])}
        groups[key] = [own.get(name) or Group(name, status) for name in names]
    return groups


def strata_names(table: pl.LazyFrame) -> list[str]:
    return table.select(pl.col("stratum").unique(maintain_order=True)).collect()["stratum"].to_list()


def _split(text: str | None) -> list[str]:
    return text.split(";") if text else []
