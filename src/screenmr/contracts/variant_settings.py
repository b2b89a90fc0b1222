"""The config's keys about genotypes and instruments."""

from typing import Annotated, Literal

from msgspec import field

from screenmr.contracts.keys import Names, Overrides, Section, doc


class GenotypeFiles(Overrides, kw_only=True):
    bed: Annotated[str | None, doc("With `bim` and `fam`. Each may contain `{chrom}`.")] = None
    bim: str | None = None
    fam: str | None = None
    pgen: Annotated[str | None, doc("With `pvar` and `psam`, likewise.")] = None
    pvar: str | None = None
    psam: str | None = None
    bgen: Annotated[str | None, doc("With `sample`, unless the BGEN holds the IDs. Likewise.")] = None
    sample: str | None = None


class InstrumentColumns(Overrides, kw_only=True):
    exposure: Annotated[str | None, doc("Not needed if `instruments` maps exposures to files.")] = None
    variant: Annotated[str | None, doc("The variant's ID. Needed unless there are `chrom` and `pos`.")] = None
    chrom: Annotated[str | None, doc("Chromosome.")] = None
    pos: Annotated[str | None, doc("Base position.")] = None
    effect_allele: Annotated[str | None, doc("The allele that the effect and the frequency refer to.")] = None
    other_allele: Annotated[str | None, doc("The other allele.")] = None
    beta: Annotated[str | None, doc("The effect, which is the score's weight.")] = None
    odds_ratio: Annotated[str | None, doc("In place of `beta`; its log is taken.")] = None
    se: Annotated[str | None, doc("The standard error of `beta`, or of the log odds ratio.")] = None
    eaf: Annotated[str | None, doc("The effect allele's frequency.")] = None
    p: Annotated[str | None, doc("The p-value.")] = None
    neg_log10_p: Annotated[str | None, doc("In place of `p`.")] = None


class ResultsFile(Overrides, kw_only=True):
    file: Annotated[Names, doc("A file, a pattern of files, or a list.")]
    format: Annotated[
        str | None, doc("A key of the table in docs/instruments.md, where the header does not tell.")
    ] = None
    columns: Annotated[
        InstrumentColumns,
        doc("The keys of `instrument_columns`, for this file alone.", extra={"like": "instrument_columns"}),
    ] = field(default_factory=InstrumentColumns)
    trait: Annotated[
        str | None, doc("Which trait, gene, study or group of people to read, of a file that holds several.")
    ] = None
    rows: Annotated[
        dict[str, Names], doc("Read only the rows with one of these values, by column: `{sex: [both]}`.")
    ] = {}
    chain: Annotated[str | None, doc("A chain file that lifts the positions to the cohort's build.")] = None


class GwasSource(ResultsFile, kw_only=True):
    includes_cohort: bool = False
    scale: Literal["auto", "raw", "standardised", "log_odds", "log_hazard"] = "auto"
    n: Annotated[int, doc("", ge=1)] | None = None
    n_cases: Annotated[int, doc("", ge=1)] | None = None


class InstrumentSource(ResultsFile, kw_only=True):
    region: Annotated[str | None, doc("Use only variants in `CHROM:START-END`, on the file's build.")] = None
    cis: Annotated[bool, doc("`false` exempts the file from `cis`, as for a trait that has no gene.")] = True


class Cis(Section, kw_only=True):
    genes: Annotated[
        str | None,
        doc(
            "A table of `exposure`, `chrom`, `start` and `end`, a BED file or a GTF, on the instruments' "
            "build. Without it, their own cis/trans column decides."
        ),
    ] = None
    kb: Annotated[float, doc("How far from either end of the gene, in kilobases.", ge=0, le=1e6)] = 500


class Coloc(Section, kw_only=True):
    kb: Annotated[
        float, doc("How far around each of the instrument's variants, in kilobases.", gt=0, le=5000)
    ] = 250


class VariantRules(Section, kw_only=True):
    min_call_rate: Annotated[
        float, doc("Least share of the analysed samples with a genotype.", ge=0, le=1)
    ] = 0.9
    min_maf: Annotated[float, doc("Least minor allele frequency among them.", ge=0, le=0.5)] = 0.001
    min_info: Annotated[
        float,
        doc("Least imputation quality of a dosage: MaCH's r², among the analysed samples.", ge=0, le=1),
    ] = 0
    palindromic: Annotated[
        Literal["frequency", "same_strand", "drop"],
        doc(
            "A/T and C/G variants: resolve by `frequency`, trust that both sides use the `same_strand`, "
            "or `drop`."
        ),
    ] = "frequency"


class Clumping(Section, kw_only=True):
    apply: Annotated[
        Literal["auto", "always", "never"],
        doc("`auto` thresholds and clumps whole GWAS results only. Or `always`, or `never`."),
    ] = "auto"
    p: Annotated[float, doc("Largest p-value of an instrument.", gt=0, le=1)] = 5e-8
    r2: Annotated[
        float, doc("A variant is dropped if its r² with a more significant one is at least this.", gt=0, le=1)
    ] = 0.001
    kb: Annotated[float, doc("Distance within which r² is looked at, in kilobases.", ge=0)] = 10000
