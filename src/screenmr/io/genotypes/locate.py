"""Find the genotype files that a config names. Runs while planning: keep it light."""

import glob
import os
import re
from pathlib import Path
from typing import NamedTuple

from msgspec import to_builtins

from screenmr.contracts.variant_settings import GenotypeFiles
from screenmr.errors import InputError
from screenmr.io.paths import unreadable, whereabouts
from screenmr.names import as_list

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

    @property
    def paths(self) -> list[str]:
        """Every file that is read."""
        return [self.calls, self.variants, self.samples]


def find_filesets(genotypes: str | list[str] | GenotypeFiles) -> list[Fileset]:
    """Expand prefixes and `{chrom}` patterns into the PLINK filesets that they name."""
    found: list[Fileset] = []
    problems: list[str] = []
    if isinstance(genotypes, GenotypeFiles):
        files = to_builtins(genotypes)
        keys = ("pgen", "pvar", "psam") if "pgen" in files else ("bed", "bim", "fam")
        for chrom in _chromosomes(files[keys[0]], ("",)) or ["{chrom}"]:
            calls, variants, samples = (files[key].replace("{chrom}", chrom) for key in keys)
            found.append(Fileset(calls, variants, samples, "pgen" in files))
    else:
        for pattern in as_list(genotypes):
            for chrom in _chromosomes(pattern, ("", *ENDINGS)) or ["{chrom}"]:
                try:
                    found.append(_fileset(pattern.replace("{chrom}", chrom)))
                except InputError as error:
                    problems += error.problems
    problems += [p for fileset in found for path in fileset[:3] if (p := unreadable("genotypes", path))]
    if len({os.path.realpath(fileset.calls) for fileset in found}) < len(found):
        problems.append("genotypes: a fileset is listed twice. List each once.")
    if problems:
        raise InputError(*dict.fromkeys(problems))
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
        f"Give the PLINK prefix.{whereabouts(prefix + '.bed')}"
    )


def _conversion(prefix: str, ending: str, flags: str) -> str:
    from shlex import quote

    flags = flags.format(file=quote(prefix + ending), sample=quote(prefix + ".sample"), prefix=quote(prefix))
    return (
        f"genotypes: {prefix}{ending} is not a PLINK fileset. Convert it once, then set genotypes to "
        f"{prefix}:\n  plink2 {flags} --make-pgen --out {quote(prefix)}"
    )
