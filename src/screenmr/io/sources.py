"""Which config keys and which files each ingest step depends on. Runs while planning: keep it light."""

import glob
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from screenmr.errors import InputError
from screenmr.names import as_list, select, suggestion

Settings = dict[str, Any]

TEXT_KEYS = ("encoding", "decimal")
PHENOTYPE_KEYS = (
    *("genotypes", "phenotypes", "covariates", "keep", "remove", "external_samples", "cluster"),
    *("outcomes", "id_column", "missing", "traits", "trait_table", *TEXT_KEYS),
)
GENOTYPE_KEYS = (
    "genotypes",
    "instruments",
    "exposures",
    "instrument_columns",
    "variants",
    "clump",
    *TEXT_KEYS,
)
# For each kind of genotype file, the endings that its variant and sample files may have.
COMPANIONS = {
    ".bed": ((".bim",), (".fam",)),
    ".pgen": ((".pvar", ".pvar.zst", ".bim"), (".psam", ".fam")),
}
CONVERSIONS = {
    ".bgen": "--bgen {file} ref-first --sample {sample}",
    ".vcf.gz": "--vcf {file} dosage=DS",
    ".vcf.bgz": "--vcf {file} dosage=DS",
    ".vcf": "--vcf {file} dosage=DS",
    ".bcf": "--bcf {file} dosage=DS",
    ".ped": "--pedmap {prefix}",
}
ENDINGS = (".bed", ".bim", ".fam", ".pgen", ".pvar", ".pvar.zst", ".psam", *CONVERSIONS)
CHROMOSOME = r"(?:chr)?(\d+|X|Y|XY|MT|M|PAR1|PAR2)"


class Fileset(NamedTuple):
    calls: str  # .bed or .pgen
    variants: str  # .bim or .pvar
    samples: str  # .fam or .psam
    pgen: bool


def phenotype_sources(config: Settings) -> tuple[Settings, list[str]]:
    settings = {key: config[key] for key in PHENOTYPE_KEYS}
    named = [
        (key, path)
        for key in ("phenotypes", "keep", "remove", "external_samples", "trait_table")
        for path in as_list(config[key])
    ]
    named += [("covariates.file", path) for path in as_list((config["covariates"] or {}).get("file"))]
    if config["outcomes"] != "all":
        # Only some columns are read, and the exposures' must be among them.
        settings["exposures"] = config["exposures"]
        if config["exposures"] == "all":
            settings |= {key: config[key] for key in ("instruments", "instrument_columns")}
            if not isinstance(config["instruments"], dict):
                named += [("instruments", path) for path in as_list(config["instruments"])]
    filesets = _checked(config, named)
    return settings, _unique([fileset.samples for fileset in filesets] + [path for _, path in named])


def genotype_sources(config: Settings) -> tuple[Settings, list[str]]:
    named = [("instruments", path) for _, path in instrument_files(config)]
    files = [path for fileset in _checked(config, named) for path in fileset[:3]]
    return {key: config[key] for key in GENOTYPE_KEYS}, _unique(files + [path for _, path in named])


def external_sources(config: Settings) -> tuple[Settings, list[str]]:
    paths = as_list(config["external"])
    if problems := [problem for path in paths if (problem := _unreadable("external", path))]:
        raise InputError(*problems)
    return {key: config[key] for key in ("external", *TEXT_KEYS)}, _unique(paths)


def instrument_files(settings: Mapping[str, Any]) -> list[tuple[str | None, str]]:
    """Return (exposure, path) for each file to read. The exposure is None where the file names its own."""
    instruments = settings["instruments"]
    if not isinstance(instruments, dict):
        return [(None, path) for path in as_list(instruments)]
    chosen, _ = select(settings.get("exposures", "all"), list(instruments))
    return [(name, path) for name in chosen for path in as_list(instruments[name])]


def find_filesets(genotypes: str | list[str] | dict[str, str]) -> list[Fileset]:
    """Expand prefixes and `{chrom}` patterns into the PLINK filesets that they name."""
    found: list[Fileset] = []
    problems: list[str] = []
    if isinstance(genotypes, dict):
        keys = ("pgen", "pvar", "psam") if "pgen" in genotypes else ("bed", "bim", "fam")
        for chrom in _chromosomes(genotypes[keys[0]], ("",)) or ["{chrom}"]:
            calls, variants, samples = (genotypes[key].replace("{chrom}", chrom) for key in keys)
            found.append(Fileset(calls, variants, samples, "pgen" in genotypes))
    else:
        for pattern in as_list(genotypes):
            for chrom in _chromosomes(pattern, ("", *ENDINGS)) or ["{chrom}"]:
                try:
                    found.append(_fileset(pattern.replace("{chrom}", chrom)))
                except InputError as error:
                    problems += error.problems
    problems += [p for fileset in found for path in fileset[:3] if (p := _unreadable("genotypes", path))]
    if len({os.path.realpath(fileset.calls) for fileset in found}) < len(found):
        problems.append("genotypes: a fileset is listed twice. List each once.")
    if problems:
        raise InputError(*_unique(problems))
    return found


def _chromosomes(pattern: str, endings: tuple[str, ...]) -> list[str]:
    """Return what `{chrom}` stands for in the files that exist, in chromosome order."""
    if "{chrom}" not in pattern:
        return []
    first, *rest = parts = os.path.normpath(pattern).split("{chrom}")
    shape = re.escape(first) + f"(?P<chrom>{CHROMOSOME})" + "(?P=chrom)".join(map(re.escape, rest))
    shape += f"(?:{'|'.join(map(re.escape, endings))})"
    paths = glob.glob("*".join(map(glob.escape, parts)) + "*")  # noqa: PTH207 - the pattern may be absolute
    found = {match["chrom"]: match[2] for path in paths if (match := re.fullmatch(shape, path))}
    return sorted(found, key=lambda chrom: (not found[chrom].isdigit(), found[chrom].zfill(4), chrom))


def _fileset(name: str) -> Fileset:
    ending = next((ending for ending in ENDINGS if name.endswith(ending)), "")
    if any(Path(name + kind).exists() for kind in COMPANIONS):
        ending = ""
    prefix = name.removesuffix(ending)
    kinds = (
        [".pgen"] if ending.startswith((".pg", ".pv", ".ps")) else [] if ending in CONVERSIONS else COMPANIONS
    )
    for kind in kinds:
        if Path(prefix + kind).exists():
            variants, samples = (
                next((prefix + end for end in ends if Path(prefix + end).exists()), prefix + ends[0])
                for ends in COMPANIONS[kind]
            )
            return Fileset(prefix + kind, variants, samples, kind == ".pgen")
    for other, flags in CONVERSIONS.items():
        if other == ending or (not ending and Path(prefix + other).exists()):
            raise InputError(_conversion(prefix, other, flags))
    raise InputError(
        f"genotypes: found neither {prefix}.bed nor {prefix}.pgen. "
        f"Give the PLINK prefix.{_whereabouts(prefix + '.bed')}"
    )


def _conversion(prefix: str, ending: str, flags: str) -> str:
    from shlex import quote

    flags = flags.format(file=quote(prefix + ending), sample=quote(prefix + ".sample"), prefix=quote(prefix))
    return (
        f"genotypes: {prefix}{ending} is not a PLINK fileset. Convert it once, then set genotypes to "
        f"{prefix}:\n  plink2 {flags} --make-pgen --out {quote(prefix)}"
    )


def _checked(config: Settings, named: list[tuple[str, str]]) -> list[Fileset]:
    problems = [problem for key, path in named if (problem := _unreadable(key, path))]
    try:
        filesets = find_filesets(config["genotypes"])
    except InputError as error:
        problems = error.problems + problems
    if problems:
        raise InputError(*_unique(problems))
    return filesets


def _unreadable(key: str, path: str) -> str | None:
    try:
        if Path(path).is_dir():
            return f"{key}: {path} is a folder. Name the file, or list several."
        if not Path(path).is_file():
            return f"{key}: {path} does not exist.{_whereabouts(path)}"
    except OSError as error:
        return f"{key}: cannot read {path}: {error.strerror}."
    return None if os.access(path, os.R_OK) else f"{key}: no permission to read {path}."


def _whereabouts(path: str) -> str:
    folder = Path(path).parent
    try:
        hint = suggestion(Path(path).name, (entry.name for entry in folder.iterdir()))
    except OSError:
        hint = ""
    return hint or ("" if folder.is_absolute() else f" Relative paths start from {Path.cwd()}.")


def _unique(values: list[str]) -> list[str]:
    return list(dict.fromkeys(values))
