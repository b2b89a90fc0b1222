"""What the methods text needs beyond the config, which may say only `auto`."""

from collections import Counter
from dataclasses import dataclass
from pathlib import PurePath

import polars as pl

from screenmr.report.finished_scan import TRANSFORMS, Scan


@dataclass(kw_only=True)
class MethodsFacts:
    estimators: dict[str, int]  # exposures by estimator
    outcomes: dict[str, int]  # outcomes by model
    binary: bool
    linear_binary: bool  # whether any effect is a risk difference
    diseases: int  # outcomes defined from records, or as a time to event
    covariates: list[str]
    transforms: dict[str, int]
    sources: list[str]  # the instruments' files
    variants: tuple[int | None, int | None]  # fewest and most of an exposure
    median_f: float | None
    debiased: int  # exposures
    studies: list[str]
    pooled: bool
    overlap: int  # pairs, like the next two
    random: int
    anderson_rubin: int
    has_anderson_rubin: bool
    has_tukey: bool


def methods_facts(scan: Scan) -> MethodsFacts:
    estimated = scan.pairs.lazy().drop_nulls("beta_mr")
    exposures = estimated.group_by("estimator").agg(pl.col("exposure").n_unique()).collect()
    models = estimated.select("model", "outcome").unique().collect()
    answered = pl.col("answer_tests").filter(pl.col("status") == "tested")
    found = estimated.select(
        fewest=pl.col("n_variants").min(),
        most=pl.col("n_variants").max(),
        median_f=pl.col("f_stat").median(),
        debiased=pl.col("exposure").filter(pl.col("strength").is_not_null()).n_unique(),
        pooled=(pl.col("n_studies") > 1).any(),
        overlap=((pl.col("overlap") > 0) & (pl.col("test") == "decorrelated")).sum(),
        random=answered.str.contains("random").sum(),
        anderson_rubin=answered.str.contains("anderson_rubin").sum(),
        has_anderson_rubin=pl.col("p_ar_conditional").is_not_null().any(),
        has_tukey=pl.col("p_tukey").is_not_null().any(),
    ).collect()
    counted = found.row(0, named=True)
    transforms = Counter(trait.facts.transform for trait in scan.traits.values())
    linear = models.filter(model="linear")["outcome"]
    sources = (
        PurePath(file.path).name for file in scan.manifest.inputs if file.role.startswith("instrument")
    )
    return MethodsFacts(
        estimators=dict(exposures.rows()),
        outcomes=Counter(models["model"]),
        binary=any(trait.binary for trait in scan.traits.values()),
        linear_binary=any(scan.traits[name].binary for name in linear),
        diseases=sum(trait.facts.definition is not None for trait in scan.traits.values()),
        # Format 1 could list a categorical covariate once for each of its levels, as name=level.
        covariates=list(dict.fromkeys(name.partition("=")[0] or name for name in scan.manifest.covariates)),
        transforms={words: transforms[name] for name, words in TRANSFORMS.items() if transforms[name]},
        sources=[name for name in dict.fromkeys(sources) if name],
        variants=(counted.pop("fewest"), counted.pop("most")),
        studies=_studies(scan),
        **counted,
    )


def _studies(scan: Scan) -> list[str]:
    external = scan.table("external.tsv")
    if external is None or "study" not in external.collect_schema():
        return []
    used = external.filter(fate="used").select(pl.col("study").unique().sort()).collect()["study"]
    return [name for name in used if name not in (None, "", "NA")]
