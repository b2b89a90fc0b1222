"""`screenmr check`: read every input as a run would, and say what is wrong or what would be tested."""

import sys
import tempfile
from collections import Counter
from pathlib import Path
from textwrap import indent
from typing import Any

from screenmr.io.external_table import read_external
from screenmr.io.findings import Findings
from screenmr.io.sources import external_sources, genotype_sources, phenotype_sources
from screenmr.names import examples
from screenmr.pipeline.plan import choose_exposures
from screenmr.steps.ingest_genotypes import GenotypeIngest
from screenmr.steps.ingest_phenotypes import PhenotypeIngest
from screenmr.store import Store

Catalog = dict[str, Any]
LISTED_EXPOSURES = 50


class _Unsaved(Store):
    """Keeps no array: a check needs to know only that there is one."""

    def put_array(self, array: Any) -> str:
        return "unsaved"


def run_check(config: dict[str, Any]) -> int:
    """Print the findings and return the exit code. Nothing is left on disk."""
    findings = Findings()
    # Beside the work folder, which the user chose as fit for individual-level data of this size.
    parent = next(folder for folder in Path(config["work"]).absolute().parents if folder.is_dir())
    try:
        scratch = tempfile.TemporaryDirectory(prefix=".screenmr-check-", dir=parent)
    except OSError as error:
        findings.problems.append(f"work: cannot write in {parent}: {error.strerror}. Choose another folder.")
        scratch = tempfile.TemporaryDirectory()
    with scratch as folder:
        store = _Unsaved(folder).create()
        phenotypes, samples = _phenotypes(config, store, findings)
        genotypes = _genotypes(config, store, samples, findings)
    estimators: dict[str, str] = {}
    if phenotypes and genotypes:
        with findings.attempt():
            estimators, warnings = choose_exposures(config, phenotypes, genotypes)
            for warning in warnings:
                findings.warn(warning)
    with_external = _external(config, list(estimators), phenotypes.get("outcomes", []), findings)
    if config["truth"] and not Path(config["truth"]).is_file():
        findings.problems.append(f"truth: {config['truth']} does not exist.")
    if phenotypes:
        _print_traits(phenotypes)
    if estimators:
        _print_scan(config, phenotypes, genotypes, estimators, with_external)
    for kind, messages in findings.messages().items():
        _print_list(kind.capitalize(), messages)
    problems = list(dict.fromkeys(findings.problems))
    sys.stdout.flush()
    _print_list("Problems", problems, file=sys.stderr)
    print(f"{len(problems)} to mend before a run." if problems else "The inputs are ready to run.")
    return 1 if problems else 0


def _phenotypes(config: Catalog, store: Store, findings: Findings) -> tuple[Catalog, str | None]:
    """Return the catalogue, and the analysed samples if they are known even though it is not."""
    catalog: Catalog = {}
    with findings.attempt():
        ingest = PhenotypeIngest(phenotype_sources(config)[0], store)
        with findings.attempt():
            catalog = ingest.catalog()
        ingest.findings.problems.clear()
        findings.extend(ingest.findings)
        for title, group in zip(("Samples", "External samples"), ingest.groups, strict=False):
            _print_list(title, [f"{step['n']:>9,}  {step['step']}" for step in group.flow], bullet="")
        if ingest.groups and len(ingest.groups[0].flow) > 1 and len(ingest.groups[0]):
            return catalog, store.put_json(ingest.groups[0].ids.labels())
    return catalog, None


def _genotypes(config: Catalog, store: Store, samples: str | None, findings: Findings) -> Catalog:
    with findings.attempt():
        ingest = GenotypeIngest(genotype_sources(config)[0], store)
        try:
            return ingest.catalog(samples)
        finally:
            ingest.findings.problems.clear()
            findings.extend(ingest.findings)
    return {}


def _external(config: Catalog, exposures: list[str], outcomes: list[str], findings: Findings) -> int:
    """Return how many pairs have a row."""
    with findings.attempt():
        table = read_external(external_sources(config)[0], exposures=exposures, outcomes=outcomes)
        for warning in table.warnings if exposures else []:
            findings.warn(warning)
        return table.rows.filter(table.rows["problem"].is_null()).select("exposure", "outcome").n_unique()
    return 0


def _print_traits(phenotypes: Catalog) -> None:
    traits = phenotypes["traits"]
    binary = [f"{name} = {trait['case_level']}" for name, trait in traits.items() if trait["binary"]]
    lines = [f"{len(traits) - len(binary):,} continuous, {len(binary):,} binary"]
    if binary:
        lines.append(f"case levels: {examples(binary, 20)}")
    lines.append(f"covariates: {examples(phenotypes['covariate_names'], 20) or 'none'}")
    for reason in Counter(column["reason"] for column in phenotypes["skipped"]):
        names = [column["name"] for column in phenotypes["skipped"] if column["reason"] == reason]
        lines.append(f"skipped ({reason}): {examples(names, 20)}")
    _print_list("Traits", lines, bullet="")


def _print_scan(
    config: Catalog, phenotypes: Catalog, genotypes: Catalog, estimators: dict[str, str], with_external: int
) -> None:
    traits, outcomes = phenotypes["traits"], phenotypes["outcomes"]
    lines = []
    for name, estimator in list(estimators.items())[:LISTED_EXPOSURES]:
        variants = genotypes["exposures"].get(name, {}).get("n_variants", 0)
        lines.append(
            f"{name}: {variants:,} variant{'s' * (variants != 1)}, {estimator}, n = {traits[name]['n']:,}"
        )
    if len(estimators) > LISTED_EXPOSURES:
        lines.append(f"and {len(estimators) - LISTED_EXPOSURES:,} more")
    _print_list("Exposures", lines, bullet="")
    pairs = sum(len(outcomes) - (name in outcomes) for name in estimators)
    lines = [f"{pairs:,} pairs: {len(estimators):,} exposures and {len(outcomes):,} outcomes"]
    if config["external"]:
        lines.append(f"{with_external:,} pairs have a row in the external summaries")
    if config["external_samples"]:
        lines.append(f"{phenotypes['external']['n']:,} external samples give an external slope for each pair")
    if small := [name for name, trait in traits.items() if trait["n"] < config["min_n"]]:
        lines.append(f"below min_n ({config['min_n']}), so not estimated: {examples(small, 10)}")
    method = config["test"]["method"]
    if method == "auto":
        has_external = config["external"] or config["external_samples"]
        method = "decorrelated with an external slope, else conditional" if has_external else "conditional"
    screen = config["screen"]
    lines.append(f"screen at {screen['alpha']:g} (correction: {screen['correction']}); test: {method}")
    _print_list("A run would scan", lines, bullet="")


def _print_list(title: str, lines: list[str], *, bullet: str = "- ", file: Any = None) -> None:
    if lines:
        print(title, *(indent(bullet + line, "  ") for line in lines), sep="\n", end="\n\n", file=file)
