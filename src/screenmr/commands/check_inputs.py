"""`screenmr check`: read every input as a run would, and say what is wrong or what would be tested."""

import contextlib
import os
import signal
import sys
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from statistics import median
from textwrap import indent
from typing import TextIO, TypeVar

import msgspec

from screenmr.contracts.diagnosis_catalogue import DiagnosisCatalogue
from screenmr.contracts.genotype_catalogue import GenotypeCatalogue
from screenmr.contracts.phenotype_catalogue import PhenotypeCatalogue
from screenmr.contracts.reading import Trait
from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.files import remove
from screenmr.io import sources
from screenmr.io.external_table import read_external
from screenmr.io.findings import Findings
from screenmr.io.gwas.effects import gwas_effects
from screenmr.io.gwas.listing import listed_gwas
from screenmr.io.listed_pairs import read_listed_pairs
from screenmr.names import examples
from screenmr.pipeline import lock
from screenmr.pipeline.choice import Choice, all_traits, choose_pairs, gwas_instruments, only_listed
from screenmr.pipeline.combinations import analyses, answer_lines, fallbacks, unused_outcomes_warning
from screenmr.pipeline.folders import open_work, sweep_checks, try_output
from screenmr.pipeline.work_folder import MARKER
from screenmr.steps.ingest_genotypes import GenotypeIngest
from screenmr.steps.ingest_phenotypes import PhenotypeIngest
from screenmr.store import Store

T = TypeVar("T")
LISTED_EXPOSURES = 50


class _Unsaved(Store):
    """Writes no object: a check needs to know only that there is an array, and holds the IDs in memory."""

    def __init__(self, work: Path) -> None:
        super().__init__(work)
        self.values: list[bytes] = []

    def put_array(self, array: object) -> str:
        return "unsaved"

    def put(self, value: object) -> str:
        content = msgspec.json.encode(value)
        self.values.append(content)
        return str(self.values.index(content))

    def get(self, name: str, kind: type[T]) -> T:
        return msgspec.json.decode(self.values[int(name)], type=kind)


def run_check(config: Config, *, warnings: Sequence[str] = ()) -> int:
    """Print the findings and return the exit code. Nothing is left on disk."""
    findings = Findings()
    for warning in warnings:
        findings.warn(warning)
    with findings.attempt():
        try_output(Path(config.output))
    with _scratch(Path(config.work_folder), findings) as folder:
        store = _Unsaved(folder)
        phenotypes, samples = _phenotypes(config, store, findings)
        genotypes = _genotypes(
            config, store, samples, list(phenotypes.traits) if phenotypes else [], findings
        )
        diagnoses = _diagnoses(config, store, phenotypes, findings)
        choice = Choice()
        if phenotypes and genotypes and samples and (diagnoses or not (config.diagnoses or config.survival)):
            with findings.attempt():
                choice = _choice(config, phenotypes, genotypes, diagnoses, findings)
                _outcome_gwas(
                    config, choice, all_traits(config, phenotypes, diagnoses), samples, store, findings
                )
    with_external = _external(config, choice, findings)
    if config.truth and not Path(config.truth).is_file():
        findings.problems.append(f"truth: {config.truth} does not exist.")
    for title, lines in findings.decisions.items():
        _print_list(title, list(dict.fromkeys(lines)), bullet="")
    if phenotypes:
        _print_traits(phenotypes, diagnoses)
    if phenotypes and choice.estimators:
        _print_scan(config, phenotypes, diagnoses, choice, with_external)
    _print_list("Notes", findings.notes)
    _print_list("Warnings", findings.warnings)
    problems = list(dict.fromkeys(findings.problems))
    sys.stdout.flush()
    _print_list("Problems", problems, file=sys.stderr)
    print(f"{len(problems)} to mend before a run." if problems else "The inputs are ready to run.")
    return 1 if problems else 0


@contextlib.contextmanager
def _scratch(work: Path, findings: Findings) -> Iterator[Path]:
    """Yield a folder in `work`, which the user chose as fit for individual-level data of this size.

    If the check is killed outright, the next check or run clears it.
    """
    created = [folder for folder in (work, *work.parents) if not folder.exists()]
    try:
        for warning in open_work(work):
            findings.warn(warning)
    except OSError as error:
        raise InputError(f"work: cannot write in {work}: {error.strerror}. Choose another folder.") from error
    sweep_checks(work)
    folder = work / "checks" / os.urandom(8).hex()
    handlers = {
        one: signal.signal(one, signal.default_int_handler) for one in (signal.SIGTERM, signal.SIGHUP)
    }
    try:
        with lock.acquire(folder / "check", what=folder):
            yield folder
    finally:
        remove(folder)
        for one, handler in handlers.items():
            signal.signal(one, handler)
        with contextlib.suppress(OSError):
            folder.parent.rmdir()
        if [entry.name for entry in work.iterdir()] == [MARKER]:
            (work / MARKER).unlink()
            with contextlib.suppress(OSError):
                for made in created:
                    made.rmdir()


@contextlib.contextmanager
def _gathered(found: Findings, findings: Findings) -> Iterator[None]:
    """Keep what an ingest found, also if it fails. Its problems come with the error."""
    with findings.attempt():
        yield
    found.problems.clear()
    findings.extend(found)


def _phenotypes(
    config: Config, store: Store, findings: Findings
) -> tuple[PhenotypeCatalogue | None, str | None]:
    """Return the catalogue, and the analysed samples if they are known even though it is not."""
    catalogue = None
    with findings.attempt():
        ingest = PhenotypeIngest(sources.phenotype_sources(config).settings, store)
        with _gathered(ingest.findings, findings):
            catalogue = ingest.catalogue()
        for title, group in zip(("Samples", "External samples"), ingest.groups, strict=False):
            _print_list(title, [f"{step.n:>9,}  {step.step}" for step in group.flow], bullet="")
        if ingest.groups and len(ingest.groups[0].flow) > 1 and len(ingest.groups[0]):
            return catalogue, store.put(ingest.groups[0].ids.labels())
    return catalogue, None


def _genotypes(
    config: Config, store: Store, samples: str | None, traits: list[str], findings: Findings
) -> GenotypeCatalogue | None:
    catalogue = None
    with findings.attempt():
        ingest = GenotypeIngest(sources.instrument_sources(config).settings, store)
        with _gathered(ingest.findings, findings):
            catalogue = ingest.catalogue(samples, ingest.read(traits))
    return catalogue


def _diagnoses(
    config: Config, store: Store, people: PhenotypeCatalogue | None, findings: Findings
) -> DiagnosisCatalogue | None:
    catalogue = None
    if config.diagnoses or config.survival:
        from screenmr.steps.ingest_diagnoses import DiagnosisIngest

        with findings.attempt():
            ingest = DiagnosisIngest(sources.diagnosis_sources(config).settings, store)
            if people:
                with _gathered(ingest.findings, findings):
                    others = people.external.samples if people.external else None
                    catalogue = ingest.catalogue(people.cohort.samples, others)
    return catalogue


def _choice(
    config: Config,
    phenotypes: PhenotypeCatalogue,
    genotypes: GenotypeCatalogue,
    diagnoses: DiagnosisCatalogue | None,
    findings: Findings,
) -> Choice:
    choice, traits = (
        choose_pairs(config, phenotypes, genotypes, diagnoses),
        all_traits(config, phenotypes, diagnoses),
    )
    for path in sources.listed_sources(config).files:
        choice = only_listed(choice, read_listed_pairs(path, config, findings))
    # At least so many have an outcome and not the exposure.
    with_outcomes = median(traits[one.name].facts.n or 1 for one in choice.outcomes)
    unused = {name: 1 - (traits[name].facts.n or 0) / with_outcomes for name in choice.exposures}
    lacking = fallbacks(analyses(choice.exposures), models=choice.models.values(), config=config)
    for warning in choice.warnings + lacking + unused_outcomes_warning(unused, config):
        findings.warn(warning)
    return choice


def _outcome_gwas(
    config: Config,
    choice: Choice,
    traits: Mapping[str, Trait],
    samples: str,
    store: Store,
    findings: Findings,
) -> None:
    studies, warnings = listed_gwas(config, choice.models, traits, sources.gwas_sources(config).files)
    for gwas in studies:
        with findings.attempt():
            read = gwas_effects(
                gwas, gwas_instruments(choice.exposures), samples, config.only(*sources.CALL_KEYS), store
            )
            warnings += read.warnings
            for note in read.notes:
                findings.note(note)
            for title, lines in read.decisions.items():
                findings.decisions.setdefault(title, []).extend(lines)
    for warning in warnings:
        findings.warn(warning)


def _external(config: Config, choice: Choice, findings: Findings) -> int:
    """Return how many pairs have a row."""
    with findings.attempt():
        settings, outcomes = sources.external_sources(config).settings, [one.name for one in choice.outcomes]
        table = read_external(settings, exposures=list(choice.estimators), outcomes=outcomes)
        for warning in table.warnings if choice.estimators else []:
            findings.warn(warning)
        findings.decisions |= table.decisions
        return table.rows.filter(table.rows["problem"].is_null()).select("exposure", "outcome").n_unique()
    return 0


def _print_traits(phenotypes: PhenotypeCatalogue, diagnoses: DiagnosisCatalogue | None) -> None:
    traits = {name: trait.facts for name, trait in phenotypes.traits.items()}
    binary = [f"{name} = {trait.case_level}" for name, trait in traits.items() if trait.binary]
    lines = [f"{len(traits) - len(binary):,} continuous, {len(binary):,} binary"]
    if diagnoses:
        lines[0] += f", {len(diagnoses.traits):,} from records and follow-up"
    if binary:
        lines.append(f"case levels: {examples(binary, 20)}")
    lines.append(f"covariates: {examples(dict.fromkeys(phenotypes.cohort.covariate_names), 20) or 'none'}")
    if further := dict.fromkeys(phenotypes.cohort.screen_names):
        lines.append(f"for the screen alone: {examples(further, 20)}")
    _print_list("Traits", lines, bullet="")


def _print_scan(
    config: Config,
    phenotypes: PhenotypeCatalogue,
    diagnoses: DiagnosisCatalogue | None,
    choice: Choice,
    with_external: int,
) -> None:
    traits, estimators, lines = all_traits(config, phenotypes, diagnoses), choice.estimators, []
    for name, estimator in list(estimators.items())[:LISTED_EXPOSURES]:
        exposure = choice.exposures.get(name)
        variants = exposure.instruments.n_variants if exposure else 0
        how = f"debiased {estimator}" if exposure and exposure.debiased else estimator
        lines.append(
            f"{name}: {variants:,} variant{'s' * (variants != 1)}, {how}, n = {traits[name].facts.n:,}"
        )
    if len(estimators) > LISTED_EXPOSURES:
        lines.append(f"and {len(estimators) - LISTED_EXPOSURES:,} more")
    _print_list("Exposures", lines, bullet="")
    lines = [f"{choice.pairs:,} pairs: {len(estimators):,} exposures and {len(choice.outcomes):,} outcomes"]
    models = Counter(outcome.model for outcome in choice.outcomes)
    lines.append("models: " + ", ".join(f"{model} ({count:,})" for model, count in models.items()))
    if config.external:
        lines.append(f"{with_external:,} pairs have a row in the external summaries")
    if phenotypes.external:
        lines.append(f"{phenotypes.external.n:,} external samples give an external slope for each pair")
    if small := [name for name, trait in traits.items() if (trait.facts.n or 0) < config.min_n]:
        lines.append(f"below min_n ({config.min_n}), so not estimated: {examples(small, 10)}")
    lines += answer_lines(config)
    _print_list("A run would scan", lines, bullet="")


def _print_list(title: str, lines: list[str], *, bullet: str = "- ", file: TextIO | None = None) -> None:
    if lines:
        print(title, *(indent(bullet + line, "  ") for line in lines), sep="\n", end="\n\n", file=file)
