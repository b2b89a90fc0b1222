"""Which config keys and which files each reading step depends on. Runs while planning: keep it light."""

from typing import NamedTuple

from msgspec.structs import replace

from screenmr.contracts.gwas_effects import OutcomeGwas
from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.io.diagnoses.column_settings import rules_for_follow_up
from screenmr.io.genotypes.locate import find_filesets
from screenmr.io.gwas.listing import gwas_files
from screenmr.io.instruments.listing import entries, possible_files
from screenmr.io.paths import unreadable
from screenmr.names import as_list

Named = list[tuple[str, str]]  # (config key, path)

TEXT_KEYS = ("encoding", "decimal", "sheet")
TABLE_KEYS = ("phenotypes", "covariates", "outcomes", "id_column", "missing", "dictionary", *TEXT_KEYS)
DISEASE_KEYS = ("diagnoses", "follow_up", "survival")
SAMPLE_KEYS = ("keep", "remove", "keep_if", "external_samples", "cluster", "kinship")
PHENOTYPE_KEYS = ("genotypes", *SAMPLE_KEYS, "traits", "trait_table", "screen.covariates", "strata")
LISTING_KEYS = ("instruments", "exposures", "instrument_columns", "cis")
READING_KEYS = ("instrument_columns", "clump")
GENOTYPE_KEYS = ("genotypes", "variants", "clump", "cis")
CALL_KEYS = ("genotypes", "variants", *TEXT_KEYS)  # of the later steps that read more of the genotypes


class Source(NamedTuple):
    settings: Config
    files: list[str]


def phenotype_sources(config: Config) -> Source:
    config = _widened(config)
    keys = [*PHENOTYPE_KEYS, *TABLE_KEYS, *DISEASE_KEYS]
    named = _people_files(config)
    if config.outcomes != "all":
        # Only some columns are read, and the exposures' must be among them.
        keys.append("exposures")
        if config.exposures == "all":
            keys += LISTING_KEYS
            named += _naming_exposures(config)
    _check(config, named)
    return Source(config.only(*keys), _paths(phenotype_files(config) + named))


def phenotype_files(settings: Config) -> Named:
    samples = [("genotypes", fileset.samples) for fileset in find_filesets(settings.genotypes)]
    return samples + _people_files(settings)


def instrument_sources(config: Config) -> Source:
    """The settings are those of all the jobs up to `ingest_genotypes`, each of which takes its own keys."""
    config = _widened(config)
    named = [("instruments", path) for path in possible_files(entries(config))] + gene_files(config)
    _check(config, named + _chain_files(config))
    return Source(config.only(*LISTING_KEYS, *GENOTYPE_KEYS, *TEXT_KEYS), _paths(named))


def _naming_exposures(config: Config) -> Named:
    """Return the files whose content says which traits are exposures."""
    tables = possible_files(entry for entry in entries(config) if entry.is_table)
    return [("instruments", path) for path in tables] + gene_files(config)


def gene_files(config: Config) -> Named:
    return [("cis.genes", config.cis.genes)] if config.cis and config.cis.genes else []


def genotype_sources(config: Config) -> Source:
    files = [("genotypes", path) for fileset in find_filesets(config.genotypes) for path in fileset.paths]
    return Source(config.only(*GENOTYPE_KEYS, *TEXT_KEYS), _paths(files + _chain_files(_widened(config))))


def _chain_files(config: Config) -> Named:
    return [("instruments", entry.options.chain) for entry in entries(config) if entry.options.chain]


def diagnosis_sources(config: Config) -> Source:
    named = diagnosis_files(config)
    _check(None, named)
    config, keys = _widened(config), [*DISEASE_KEYS, *TABLE_KEYS, "min_cases", "traits"]
    if config.outcomes != "all":
        # A disease may be an exposure without being an outcome.
        keys.append("exposures")
        if config.exposures == "all" and config.diagnoses and config.diagnoses.timing == "ever":
            keys += LISTING_KEYS
            named += _naming_exposures(config)
    return Source(replace(config, traits=rules_for_follow_up(config)).only(*keys), _paths(named))


def diagnosis_files(settings: Config) -> Named:
    named = _tables(settings)
    if settings.diagnoses:
        named += [("diagnoses", path) for path in as_list(settings.diagnoses.files)]
        named += [("phecodes", path) for path in as_list(settings.diagnoses.phecodes)]
    return named


def external_sources(config: Config) -> Source:
    named = _named(config, "external")
    _check(None, named)
    return Source(config.only("external", *TEXT_KEYS), _paths(named))


def gwas_sources(config: Config) -> Source:
    named = [("outcome_gwas", path) for path in gwas_files(config)]
    _check(None, named)
    return Source(config.only("outcome_gwas"), _paths(named))


def call_files(settings: Config, gwas: OutcomeGwas | None) -> list[str]:
    """Return the files of a job that reads more of the genotypes, and perhaps a GWAS."""
    paths = [path for fileset in find_filesets(settings.genotypes) for path in fileset.paths]
    return paths + (gwas.paths + as_list(gwas.options.chain) if gwas else [])


def listed_sources(config: Config) -> Source:
    named = [("screen.pairs", path) for path in as_list(config.screen.pairs)]
    _check(None, named)
    return Source(config.only("screen.pairs", *TEXT_KEYS), _paths(named))


def _widened(config: Config) -> Config:
    """Return the config with the adjusting traits as exposures too, and the controls as outcomes."""
    if config.adjust_for and config.exposures != "all":
        adjusters = [name for names in config.adjust_for.values() for name in as_list(names)]
        config = replace(config, exposures=as_list(config.exposures) + adjusters)
    if config.negative_controls and config.outcomes != "all":
        config = replace(config, outcomes=as_list(config.outcomes) + config.negative_controls)
    return config


def _named(config: Config, *keys: str) -> Named:
    return [(key, path) for key in keys for path in as_list(getattr(config, key))]


def _tables(config: Config) -> Named:
    covariates = as_list(config.covariates.file) if config.covariates else []
    return _named(config, "phenotypes", "dictionary") + [("covariates", path) for path in covariates]


def _people_files(config: Config) -> Named:
    pairs = [("kinship", path) for path in as_list(config.kinship.file)] if config.kinship else []
    return _tables(config) + _named(config, "keep", "remove", "external_samples", "trait_table") + pairs


def _check(with_genotypes: Config | None, named: Named) -> None:
    problems = [problem for key, path in named if (problem := unreadable(key, path))]
    try:
        if with_genotypes:
            find_filesets(with_genotypes.genotypes)
    except InputError as error:
        problems = error.problems + problems
    if problems:
        raise InputError(*dict.fromkeys(problems))


def _paths(named: Named) -> list[str]:
    return list(dict.fromkeys(path for _, path in named))
