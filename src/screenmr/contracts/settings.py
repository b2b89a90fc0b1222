"""The config of a scan. Each key is declared here, or in the section that a field names."""

from typing import Annotated, Literal

from msgspec import field

from screenmr.contracts.analysis_settings import Inference, Mismatch, Screening
from screenmr.contracts.disease_settings import Diagnoses, FollowUp, Survival
from screenmr.contracts.keys import Code, Names, Section, doc
from screenmr.contracts.report_settings import Reporting
from screenmr.contracts.sample_settings import Codes, Kinship, Limits
from screenmr.contracts.trait_settings import Covariates, TraitSettings
from screenmr.contracts.variant_settings import (
    Cis,
    Clumping,
    Coloc,
    GenotypeFiles,
    GwasSource,
    InstrumentColumns,
    InstrumentSource,
    VariantRules,
)

# These have defaults too, so that a step's Config can hold only the keys on which the step depends.
REQUIRED = ("genotypes", "phenotypes", "instruments")


class Config(Section, kw_only=True):
    genotypes: Annotated[
        Names | GenotypeFiles,
        doc(
            "A PLINK 1 or PLINK 2 prefix, a BGEN file, a list of them, or a pattern with `{chrom}`. Or a "
            "mapping, for files that share no prefix:",
            group="Files and samples",
        ),
    ] = ""
    phenotypes: Annotated[Names, doc("A table with one row a person, or a list of tables.")] = ""
    instruments: Annotated[
        Names | dict[str, Names | InstrumentSource],
        doc(
            "A table with an exposure column, a pattern with `{exposure}`, or a list. Or a mapping of "
            "exposure to a file or to:"
        ),
    ] = ""
    external: Annotated[Names | None, doc("A table of slopes from other studies, or a list of tables.")] = (
        None
    )
    external_samples: Annotated[
        Names | None, doc("ID lists of other people in the phenotype table, used as an external study.")
    ] = None
    keep: Annotated[Names | None, doc("ID lists. Only people in one of them are analysed.")] = None
    remove: Annotated[
        Names | None, doc("ID lists. These people are neither analysed nor external samples.")
    ] = None
    keep_if: Annotated[
        dict[str, Codes | Limits],
        doc("By column of the phenotypes or covariates, the value or values to keep, or a mapping:"),
    ] = {}
    covariates: Annotated[
        Covariates | None,
        doc("A file, all of whose columns are covariates, or a mapping:", extra={"short_for": "file"}),
    ] = None
    cluster: Annotated[
        str | None,
        doc("`FID`, or a column of the covariate or phenotype files. Variances become robust to relatives."),
    ] = None
    kinship: Annotated[
        Kinship | None, doc("A table of related pairs, or a mapping:", extra={"short_for": "file"})
    ] = None
    exposures: Annotated[Names, doc("Names and globs. `all` is every trait that has instruments.")] = "all"
    outcomes: Annotated[
        Names,
        doc(
            "Names and globs. `all` is every disease, and every numeric or two-valued column but covariates."
        ),
    ] = "all"

    outcome_samples: Annotated[
        Literal["complete", "all"],
        doc("`all` adds the outcomes of the people who lack the exposure to a pair's `complete` cases."),
    ] = "complete"
    outcome_gwas: Annotated[
        str | dict[str, Names | GwasSource] | None,
        doc(
            "A pattern with `{outcome}`, or a mapping of outcome to its GWAS: a file, or the settings of an "
            "instrument file with `includes_cohort`, `scale`, `n` and `n_cases`.",
            extra={"like": "instruments"},
        ),
    ] = None
    strata: Annotated[
        str | None, doc("A column of up to 20 levels, in each of which the tested pairs are estimated too.")
    ] = None
    id_column: Annotated[
        Names | None,
        doc(
            "The column, or candidate columns, of sample IDs. Unique IDs in it are matched without FID.",
            group="Reading tables",
        ),
    ] = None
    encoding: Annotated[
        str,
        doc("The code page of tables that are not Unicode, such as `cp1250`. `auto` takes 1252 and warns."),
    ] = "auto"
    decimal: Annotated[
        Literal["auto", "point", "comma"],
        doc("`point` or `comma`, for files whose numbers do not show which."),
    ] = "auto"
    sheet: Annotated[
        Names | None,
        doc("The sheet, or candidate sheets, of a workbook. By default the first with the header."),
    ] = None
    missing: Annotated[
        list[Code],
        doc("Numbers and words that mean missing in every trait and covariate, beside `NA` and the like."),
    ] = field(default_factory=lambda: [-9])
    trait_table: Annotated[
        str | None, doc("A table of `trait` and any of `label`, `unit` and `category`.")
    ] = None
    dictionary: Annotated[
        Names | None, doc("UK Biobank's data dictionary and codings: labels, units, types and codes.")
    ] = None
    traits: Annotated[
        dict[str, TraitSettings],
        doc("Settings by column name or glob. Globs apply in order, then the exact name."),
    ] = {}

    diagnoses: Annotated[
        Diagnoses | None, doc("Diagnosis records, from which disease outcomes are made:", group="Diseases")
    ] = None
    follow_up: Annotated[FollowUp | None, doc("Needed by `diagnoses.timing: incident`:")] = None
    survival: Annotated[dict[str, Survival], doc("Ready-made time-to-event outcomes, by name:")] = {}

    instrument_columns: Annotated[
        InstrumentColumns,
        doc("The columns of a format that is not recognised:", group="Instruments"),
    ] = field(default_factory=InstrumentColumns)
    cis: Annotated[Cis | None, doc("Use only the variants near each exposure's own gene:")] = None
    coloc: Annotated[Coloc | None, doc("Colocalise the significant pairs of cis instruments:")] = None
    variants: VariantRules = field(default_factory=VariantRules)
    clump: Clumping = field(default_factory=Clumping)

    preset: Annotated[
        Literal["paper", "robust"],
        doc(
            "`robust`, which we recommend, changes five defaults: `test.pleiotropy: auto`, "
            "`test.spread: pooled`, `test.anderson_rubin: true`, "
            "`ivw: debiased` and `binary_model: saddlepoint`.",
            group="Statistics",
        ),
    ] = "paper"
    estimator: Annotated[
        Literal["auto", "ivw", "score"],
        doc("`ivw` or `score`. `auto` is the score where the exposure has weights."),
    ] = "auto"
    ivw: Annotated[
        Literal["classical", "debiased"], doc("`debiased` removes the pull of many modest variants on IVW.")
    ] = "classical"
    binary_model: Annotated[
        Literal["linear", "logistic", "saddlepoint"],
        doc("`logistic` and `saddlepoint` give odds ratios; the second keeps its size with few cases."),
    ] = "linear"
    adjust_for: Annotated[
        dict[str, Names], doc("For an exposure, the traits to hold fixed by multivariable MR.")
    ] = {}
    negative_controls: Annotated[
        list[str], doc("Outcomes that no exposure can cause. They are tested, and kept out of `q`.")
    ] = []
    screen: Screening = field(default_factory=Screening)
    test: Inference = field(default_factory=Inference)
    mismatch: Mismatch = field(default_factory=Mismatch)
    min_n: Annotated[int, doc("Fewest complete cases of a pair.", ge=3)] = 100
    min_cases: Annotated[int, doc("Fewest samples at each level of a binary trait.", ge=1)] = 50

    output: Annotated[str, doc("The results folder. It holds no individual-level data.", group="Output")] = (
        "results"
    )
    work: Annotated[
        str | None, doc("The folder of intermediates, which do. By default `output` with `.work` added.")
    ] = None
    history: Annotated[
        Annotated[int, doc("", ge=0)] | None, doc("How many earlier scans to keep. By default, all.")
    ] = None
    block_size: Annotated[int, doc("Most outcomes in one job.", ge=1)] = 1000
    truth: Annotated[
        str | None,
        doc(
            "For a simulated cohort, a table of `exposure`, `outcome` and `effect`, to count false findings."
        ),
    ] = None
    report: Reporting = field(default_factory=Reporting)

    @property
    def work_folder(self) -> str:
        assert self.work, "resolve_config sets it"
        return self.work

    @property
    def clustered_by(self) -> str | None:
        """What the clusters of relatives come from, in words, or None if the variances allow for none."""
        by_kinship = self.kinship is not None and self.kinship.relatives == "cluster"
        return " and ".join(filter(None, [self.cluster, "kinship" * by_kinship])) or None

    def only(self, *keys: str) -> "Config":
        """Return a config with these keys alone set, so that no other bears on a job's name.

        `section.key` takes one key of a section.
        """
        taken = {}
        for name, _, inner in (key.partition(".") for key in keys):
            own = getattr(self, name)
            taken[name] = type(own)(**{inner: getattr(own, inner)}) if inner else own
        return Config(**taken)
