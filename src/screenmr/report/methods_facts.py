"""What a scan really did, for the methods text. The config says only what was asked for."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import NamedTuple

import polars as pl

from screenmr.contracts.fitting import SADDLEPOINT_MODELS
from screenmr.contracts.sensitivity_results import PairAnalysis
from screenmr.contracts.variant_settings import InstrumentSource
from screenmr.report.design_facts import DesignFacts, design_facts
from screenmr.report.finished_scan import TRANSFORMS, Scan
from screenmr.report.sensitivity_tables import MethodRow
from screenmr.stats.diagnostics.limits import WEAK_F

# The name under which external.tsv lists the slopes from the cohort's other members.
_OWN_STUDY = "external_samples"
# Only these are copied from the pairs table, which can have millions of rows.
_COLUMNS = (
    *("exposure", "outcome", "status", "flags", "estimator", "model", "test", "answer_tests"),
    *("n", "n_cases", "n_variants", "n_studies", "overlap", "beta_mr", "f_stat", "strength"),
    *("p_ar_conditional", "p_tukey", "n_others", "others_from"),
)


@dataclass
class SensitivityCounts:
    """How many pairs have sensitivity analyses, and how many of them have a result of each method."""

    pairs: int = 0
    correlated: int = 0  # pairs whose IVW estimate is of correlated variants
    pruned: int = 0  # pairs whose median is of one variant from each correlated group
    results: Counter[str] = field(default_factory=Counter)

    def add(self, analysis: PairAnalysis, rows: Iterable[MethodRow]) -> None:
        done = {row.method: row.n_blocks < row.n_variants for row in rows if not row.note}
        left_out = sum(beta is not None for beta in analysis.effects.loo_beta) > 1
        self.pairs += 1
        self.correlated += done.get("ivw_fixed", False)
        self.pruned += done.get("weighted_median", False)
        self.results.update([*done, *["leave_one_out"] * left_out])


class Spread(NamedTuple):
    """Of a count over the estimated pairs. `partial` if an export has withheld some pairs' counts."""

    fewest: int
    median: int
    most: int
    partial: bool


@dataclass(kw_only=True)
class InstrumentFacts:
    """Of the exposures that have an estimate."""

    files: list[str]
    regions: dict[str, str]  # cis windows, by exposure
    lifted: list[str]  # exposures whose positions were moved to the cohort's build
    clumped: dict[str, float] | None  # the r2 used, by exposure; None if the scan did not record it
    palindromic: bool  # whether any variant was
    checked: dict[str, int]  # exposures by check: ld, structure and balance


@dataclass(kw_only=True)
class MethodsFacts:
    samples: Spread | None
    cases: Spread | None
    others: Spread | None  # people whose outcomes were added
    variants: Spread | None
    design: DesignFacts
    covariates: list[str]
    transforms: dict[str, int]
    instruments: InstrumentFacts
    adjusted_for: dict[str, list[str]]
    outcomes: dict[str, int]  # by model
    supplied_times: list[str]  # outcomes that came as times to event
    binary: bool
    linear_binary: bool  # whether any effect is a risk difference
    studies: list[str]  # those behind a decorrelated test
    own_study: bool  # whether external_samples is one too
    controls: list[str]  # the negative controls that were tested
    sensitivity: SensitivityCounts
    median_f: float | None
    single: int  # exposures by estimator, like the next three
    score: int
    classical_ivw: int
    debiased_ivw: int
    pooled: int  # pairs, like the rest
    overlap: int
    random: int
    anderson_rubin: int
    anderson_rubin_beside: int  # computed, but no part of the answer
    marked: int  # a strong marker's, for which the conditional test is one more form
    reweighted: int
    tukey: int
    weak: int
    biased: int
    powered: int  # with a detectable effect


def methods_facts(scan: Scan, sensitivity: SensitivityCounts) -> MethodsFacts:
    estimated = scan.pairs.select(_COLUMNS).drop_nulls("beta_mr")
    exposures = estimated["exposure"].unique().sort().to_list()
    models = estimated.select("model", "outcome").unique()
    adjusted_for = {name: others for name, others in scan.manifest.adjusted_for.items() if name in exposures}
    analysed = [scan.traits[name] for name in set(exposures).union(models["outcome"], *adjusted_for.values())]
    transforms = Counter(trait.facts.transform for trait in analysed)
    binary = [trait.name for trait in analysed if trait.binary]
    studies = _studies(scan, estimated.filter(test="decorrelated"))
    controls = estimated.filter(status="negative_control")["outcome"]
    return MethodsFacts(
        samples=_spread(estimated["n"]),
        cases=_spread(estimated["n_cases"].filter(estimated["outcome"].is_in(binary))),
        others=_spread(estimated["n_others"].filter(estimated["others_from"].is_not_null())),
        design=design_facts(scan),
        variants=_spread(estimated["n_variants"]),
        # Format 1 could list a categorical covariate once for each of its levels, as name=level.
        covariates=list(dict.fromkeys(name.partition("=")[0] or name for name in scan.manifest.covariates)),
        transforms={words: transforms[name] for name, words in TRANSFORMS.items() if transforms[name]},
        instruments=_instruments(scan, exposures),
        adjusted_for=adjusted_for,
        outcomes=Counter(models["model"]),
        supplied_times=[name for name in scan.config.survival if name in binary],
        binary=bool(binary),
        linear_binary=bool(models.filter(model="linear")["outcome"].is_in(binary).any()),
        studies=[name for name in studies if name != _OWN_STUDY],
        own_study=_OWN_STUDY in studies,
        controls=controls.unique().sort().to_list(),
        sensitivity=sensitivity,
        **_counts(estimated),
    )


def _counts(estimated: pl.DataFrame) -> dict:
    """Return the fields of MethodsFacts from `median_f` on."""

    def exposures(*conditions: pl.Expr) -> pl.Expr:
        return pl.col("exposure").filter(*conditions).n_unique()

    def names(column: str, word: str) -> pl.Expr:
        return pl.col(column).fill_null("").str.contains(word, literal=True)

    several = pl.col("n_variants").max().over("exposure") > 1
    ivw, debiased = pl.col("estimator") == "ivw", pl.col("strength").is_not_null()
    tested, decorrelated = pl.col("status") == "tested", pl.col("test") == "decorrelated"
    in_answer = names("answer_tests", "anderson_rubin")
    beside = pl.col("p_ar_conditional").is_not_null() & pl.col("others_from").is_null()
    return estimated.select(
        median_f=pl.col("f_stat").median(),
        single=exposures(~several),
        score=exposures(several, ~ivw),
        classical_ivw=exposures(pl.col("n_variants") > 1, ivw, ~debiased),
        debiased_ivw=exposures(several, ivw, debiased),
        pooled=(decorrelated & (pl.col("n_studies") > 1)).sum(),
        overlap=(decorrelated & (pl.col("overlap") > 0)).sum(),
        random=(tested & names("answer_tests", "random")).sum(),
        anderson_rubin=(tested & in_answer).sum(),
        anderson_rubin_beside=(tested & ~in_answer & beside).sum(),
        marked=(tested & names("answer_tests", "conditional")).sum(),
        reweighted=(pl.col("model").is_in(SADDLEPOINT_MODELS) & names("flags", "cases_oversampled")).sum(),
        tukey=(tested & pl.col("p_tukey").is_not_null()).sum(),
        weak=(tested & names("flags", "weak_instrument")).sum(),
        biased=(tested & names("flags", "ivw_bias")).sum(),
        powered=(pl.col("f_stat") >= WEAK_F).sum(),
    ).row(0, named=True)


def _spread(counts: pl.Series) -> Spread | None:
    known = counts.drop_nulls().sort()
    if known.is_empty():
        return None
    return Spread(known[0], known[(len(known) - 1) // 2], known[-1], counts.has_nulls())


def _instruments(scan: Scan, exposures: list[str]) -> InstrumentFacts:
    manifest, given = scan.manifest, scan.config.instruments
    named = given if isinstance(given, dict) else {}
    sources = {name: one for name in exposures if isinstance(one := named.get(name), InstrumentSource)}
    chains = {source.chain for source in sources.values()}
    # An export has only a number for each file, which tells a reader nothing.
    inputs = (one for one in manifest.inputs if not re.fullmatch(rf"{re.escape(one.role)} \d+", one.path))
    paths = (one.path for one in inputs if one.role.startswith("instrument"))
    clumped, table = manifest.clumped, scan.table("instruments.tsv")
    palindromic = pl.col("exposure").is_in(exposures) & pl.col("reason").str.contains("palindromic")
    checks = [manifest.instruments[name] for name in exposures if name in manifest.instruments]
    return InstrumentFacts(
        files=list(dict.fromkeys(PurePath(path).name for path in paths if path and path not in chains)),
        regions={name: source.region for name, source in sources.items() if source.region},
        lifted=[name for name, source in sources.items() if source.chain],
        clumped=None if clumped is None else {name: clumped[name] for name in exposures if name in clumped},
        palindromic=table is not None and table.select(palindromic.any()).collect().item(),
        checked={
            "ld": sum(one.correlated_variants or (one.n_blocks or 0) > 1 for one in checks),
            "structure": sum(one.structure_r is not None for one in checks),
            "balance": sum(bool(one.balance) for one in checks),
        },
    )


def _studies(scan: Scan, pairs: pl.DataFrame) -> list[str]:
    """Return the names of the external studies that these pairs used."""
    external, keys = scan.table("external.tsv"), ["exposure", "outcome"]
    if external is None or "study" not in external.collect_schema():
        return []
    used = external.filter(fate="used").join(pairs.lazy().select(keys), on=keys, how="semi")
    names = used.select(pl.col("study").unique().sort()).collect()["study"]
    return [name for name in names if name not in (None, "", "NA")]
