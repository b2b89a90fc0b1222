"""Find the files that `genotypes` names. Runs while planning: keep it light."""

import glob
import os
import re
from pathlib import Path
from shlex import quote
from typing import Literal, NamedTuple

from screenmr.contracts.keys import Names
from screenmr.contracts.variant_settings import GenotypeFiles
from screenmr.errors import InputError
from screenmr.io.paths import unreadable, whereabouts
from screenmr.names import as_list

Kind = Literal["bed", "pgen", "bgen"]

# For each kind of genotype file, the endings that its variant and sample files may have. A BGEN can do
# without either, and is then its own.
COMPANIONS: dict[Kind, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "bed": ((".bim", ".bim.zst", ".bim.gz"), (".fam",)),
    "pgen": ((".pvar", ".pvar.zst", ".bim", ".bim.zst", ".pvar.gz"), (".psam", ".fam")),
    "bgen": ((".bgen.bgi", ".bgen"), (".sample", ".bgen.sample", ".bgen")),
}
KIND_OF_ENDING: dict[str, tuple[Kind, ...]] = {
    **dict.fromkeys((".pgen", ".pvar", ".pvar.zst", ".psam"), ("pgen",)),
    **dict.fromkeys((".bgen", ".bgen.bgi"), ("bgen",)),
    **dict.fromkeys((".bed", ".bim", ".bim.zst", ".fam"), ("bed", "pgen")),
}
CONVERSIONS = {
    ".vcf.gz": "--vcf {file} dosage=DS",
    ".vcf.bgz": "--vcf {file} dosage=DS",
    ".vcf": "--vcf {file} dosage=DS",
    ".bcf": "--bcf {file} dosage=DS",
    ".ped": "--pedmap {prefix}",
}
MAX_HASHED_BYTES = 4 * 2**20
ENDINGS = (*KIND_OF_ENDING, *CONVERSIONS)
CHROMOSOME = r"(?:chr)?(\d+|X|Y|XY|MT|M|PAR1|PAR2)"
SEX_CHROMOSOMES = {**dict.fromkeys(("23", "25", "XY", "PAR1", "PAR2"), "X"), "24": "Y", "26": "MT", "M": "MT"}


class Fileset(NamedTuple):
    calls: str  # .bed, .pgen or .bgen
    variants: str  # .bim, .pvar, .bgi, or the .bgen
    samples: str  # .fam, .psam, .sample, or the .bgen
    kind: Kind

    @property
    def paths(self) -> list[str]:
        """Every file that is read."""
        return list(dict.fromkeys(self[:3]))

    @property
    def indexed(self) -> bool:
        return self.kind == "bgen" and self.variants != self.calls

    @property
    def large(self) -> bool:
        """Whether the calls are too many to hash. A biobank's are terabytes, of which a scan reads little."""
        return Path(self.calls).stat().st_size > MAX_HASHED_BYTES


def find_filesets(genotypes: Names | GenotypeFiles) -> list[Fileset]:
    """Expand prefixes and `{chrom}` patterns into the filesets that they name."""
    found: list[Fileset] = []
    problems: list[str] = []
    if isinstance(genotypes, GenotypeFiles):
        for chrom in _chromosomes(calls_pattern(genotypes), ("",)) or ["{chrom}"]:
            found.append(_named(genotypes, chrom))
    else:
        for pattern in as_list(genotypes):
            for chrom in _chromosomes(pattern, ("", *ENDINGS)) or ["{chrom}"]:
                try:
                    found.append(_fileset(pattern.replace("{chrom}", chrom)))
                except InputError as error:
                    problems += error.problems
    problems += [p for fileset in found for path in fileset.paths if (p := unreadable("genotypes", path))]
    if len({os.path.realpath(fileset.calls) for fileset in found}) < len(found):
        problems.append("genotypes: a fileset is listed twice. List each once.")
    if problems:
        raise InputError(*dict.fromkeys(problems))
    return found


def calls_pattern(files: GenotypeFiles) -> str:
    return files.bgen or files.pgen or files.bed or ""


def _named(files: GenotypeFiles, chrom: str) -> Fileset:
    calls, variants, samples = (
        (pattern or "").replace("{chrom}", chrom)
        for pattern in (
            calls_pattern(files),
            files.pvar or files.bim,
            files.sample or files.psam or files.fam,
        )
    )
    if files.bgen:
        beside = _with_companions(calls.removesuffix(".bgen"), "bgen") if calls.endswith(".bgen") else None
        index = calls + ".bgi" if Path(calls + ".bgi").exists() else calls
        return Fileset(calls, index, samples or (beside.samples if beside else calls), "bgen")
    return Fileset(calls, variants, samples, "pgen" if files.pgen else "bed")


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


def _with_companions(prefix: str, kind: Kind) -> Fileset:
    variants, samples = (
        next((prefix + end for end in ends if Path(prefix + end).exists()), prefix + ends[0])
        for ends in COMPANIONS[kind]
    )
    return Fileset(f"{prefix}.{kind}", variants, samples, kind)


def _fileset(name: str) -> Fileset:
    ending = next((ending for ending in ENDINGS if name.endswith(ending)), "")
    if any(Path(f"{name}.{kind}").exists() for kind in COMPANIONS):
        ending = ""
    prefix = name.removesuffix(ending)
    for kind in KIND_OF_ENDING.get(ending, ()) if ending else COMPANIONS:
        if Path(f"{prefix}.{kind}").exists():
            return _with_companions(prefix, kind)
    for other, flags in CONVERSIONS.items():
        if other == ending or (not ending and Path(prefix + other).exists()):
            raise InputError(_conversion(prefix, other, flags))
    if ending.startswith(".bgen"):
        raise InputError(unreadable("genotypes", prefix + ".bgen") or "")
    raise InputError(
        f"genotypes: found neither {prefix}.bed nor {prefix}.pgen. "
        f"Give the PLINK prefix, or a .bgen.{whereabouts(prefix + '.bed')}"
    )


def _conversion(prefix: str, ending: str, flags: str) -> str:
    flags = flags.format(file=quote(prefix + ending), prefix=quote(prefix))
    return (
        f"genotypes: {prefix}{ending} is not a PLINK fileset or a BGEN. Convert it once, then set genotypes "
        f"to {prefix}:\n  plink2 {flags} --make-pgen --out {quote(prefix)}"
    )
