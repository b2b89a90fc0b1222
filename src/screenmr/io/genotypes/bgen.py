"""Read chosen variants' dosages from a BGEN, through the bgen library. Nothing is written beside the file."""

import json
import os
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from screenmr.errors import InputError
from screenmr.io.cohort.ids import Ids
from screenmr.io.genotypes.locate import Fileset
from screenmr.io.genotypes.windows import Windows
from screenmr.progress import progress

if TYPE_CHECKING:
    from bgen.reader import BgenReader, BgenVar

# ID, chromosome, position, first allele, second (with a comma if there are more), offset in the file
Site = tuple[str, str, int, str, str | None, int]
# A .pgen holds dosages in these steps. Rounding to them makes a result the same from either format.
DOSAGE_STEPS = np.float32(2**14)
BATCH_SITES = 100_000
_SELECT = """
    SELECT rsid, chromosome, position, allele1, allele2 || substr(',', 1, number_of_alleles > 2),
        file_start_position
    FROM Variant
"""
IN_WINDOW = f"{_SELECT} WHERE chromosome = ? AND position BETWEEN ? AND ?"
# bgenix indexes only the place, so all the IDs are sought in one pass.
FIND = f"""{_SELECT}
    WHERE position IN (SELECT value FROM json_each(?)) OR lower(rsid) IN (SELECT value FROM json_each(?))
        OR instr(rsid, ';') OR rsid LIKE '_%rs%' OR rsid GLOB '[rR][sS]*[^0-9]*'
"""
# An rsID inside a longer name: IMPUTE2's rs1:1000:G:A, an array's GSA-rs1, or 1:1000_G/A_rs1.
RSID = r"rs[0-9]+"


def _is_named(name: str, ids: set[str]) -> bool:
    name = name.lower()
    return name in ids or not ids.isdisjoint([*name.split(";"), *re.findall(RSID, name)])


def _name(variant: "BgenVar") -> str:
    """A BGEN has two fields for a variant's ID, and some writers put the rsID in the other one."""
    other = not variant.rsid.startswith("rs") and variant.varid.startswith("rs")
    return f"{variant.rsid};{variant.varid}".lstrip(".;") if other else variant.rsid


@contextmanager
def _errors(path: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, IndexError, RuntimeError, OverflowError) as error:
        raise InputError(
            f"{path} is not a BGEN, or is damaged or cut short ({error}). Copy it again."
        ) from None


def _open(path: str) -> "BgenReader":
    from bgen import BgenReader

    with Path(path).open("rb") as handle:
        if handle.read(20)[16:] not in (b"bgen", bytes(4)):
            raise InputError(f"{path} is not a BGEN: its first bytes are wrong. Is it compressed, or empty?")
    with _errors(path):
        return BgenReader(os.path.abspath(path), delay_parsing=True)  # noqa: PTH100 - "-" would be stdin


def stored_ids(path: str) -> tuple[str, ...]:
    """Return the sample IDs inside a BGEN that has no .sample."""
    with _open(path) as reader, _errors(path):
        names = tuple(reader.samples) if reader.header.has_sample_ids else ()
    if not names or len(set(names)) < len(names) or names[0].startswith("(anonymous"):
        raise InputError(
            f"{path} holds no usable sample IDs, and there is no {Path(path).with_suffix('.sample').name} "
            "beside "
            "it. Name the sample file: genotypes: {bgen: FILE.bgen, sample: FILE.sample}"
        )
    return names


def _misplaced(inside: pl.Series, people: Ids) -> int:
    """Count the people whom a BGEN's own IDs put in another row than the sample file does.

    A biobank's IDs inside the file may be row numbers or another project's, which overlap ours only by
    chance and say nothing of the order. Withdrawn people have lost their IDs in the sample file.
    """
    iid = people.frame["iid"]
    spellings = [iid, iid + "_" + iid, "0_" + iid]
    if people.has_fid:
        fid = people.frame["fid"]
        spellings += [fid, fid + "_" + iid, fid + " " + iid]
    present = (~iid.str.starts_with("-")).sum()
    numbered = (inside.cast(pl.Int64, strict=False).diff().fill_null(0)[1:] == 1).all()
    counts = [
        (int(listed.is_in(inside.implode()).sum()), int((listed == inside).sum())) for listed in spellings
    ]
    # The spelling that the file uses has the most of its IDs, each once.
    distinct = [inside.is_in(listed.implode()).sum() for listed in spellings]
    shared, agreeing = counts[distinct.index(max(distinct))]
    same_ids = max(distinct) >= present if numbered else max(distinct) > present / 2 or agreeing > shared / 2
    return shared - agreeing if same_ids and max(distinct) > 1 else 0


class Bgen:
    def __init__(self, fileset: Fileset) -> None:
        self.fileset, self.path, self.indexed = fileset, fileset.calls, fileset.indexed
        self.reader = _open(self.path)
        self.n_variants = self.reader.header.nvariants
        self.size = Path(self.path).stat().st_size
        self.listed: dict[int, int] = {}  # offset: position, by the index
        self.first: list[BgenVar] = []
        self.opening: tuple[object, ...] = ()  # the arguments that make a variant, the second its offset
        with _errors(self.path), warnings.catch_warnings(action="ignore"):
            if self.n_variants:
                self.first = [next(self.reader)]
                self.opening = self.first[0].__reduce__()[1]

    @property
    def first_id(self) -> str | None:
        return self.first[0].rsid if self.first else None

    def find(
        self, ids: Iterable[str], positions: Iterable[int], windows: Windows
    ) -> Iterator[Sequence[Site]]:
        """Yield, in batches, the variants with one of these lower-case IDs or positions, or in a window."""
        sites = (self._from_index if self.indexed else self._from_file)(set(ids), set(positions), windows)
        while batch := list(islice(sites, BATCH_SITES)):
            yield batch

    def _from_file(self, ids: set[str], positions: set[int], windows: Windows) -> Iterator[Site]:
        end = 0
        with _errors(self.path):
            for variant in progress(
                islice(chain(self.first, self.reader), self.n_variants),
                f"Variants of {self.path}",
                total=self.n_variants,
            ):
                end = variant.next_variant_offset
                near = variant.pos in positions or windows.holds(variant.chrom, variant.pos)
                if near or _is_named(_name(variant), ids):
                    ref, *alts = variant.alleles
                    yield (
                        _name(variant),
                        variant.chrom,
                        variant.pos,
                        ref,
                        ",".join(alts[:1]) + "," * (len(alts) > 1),
                        variant.fileoffset,
                    )
        if end > self.size:
            raise InputError(f"{self.path} is cut short, in its last variant. Copy it again.")

    def _from_index(self, ids: set[str], positions: set[int], windows: Windows) -> Iterator[Site]:
        import sqlite3

        # Immutable, so that SQLite takes no lock and makes no journal in the user's folder.
        address = Path(self.fileset.variants).absolute().as_uri() + "?immutable=1"
        try:
            with closing(sqlite3.connect(address, uri=True)) as index:
                index.execute("PRAGMA temp_store = MEMORY")
                extent = "SELECT count(*), max(file_start_position + size_in_bytes) FROM Variant"
                count, end = index.execute(extent).fetchone()
                if count != self.n_variants or (count and end != self.size):
                    raise self._stale(
                        f"it lists {count:,} variants in {end or 0:,} bytes, and the BGEN has "
                        f"{self.n_variants:,} in {self.size:,}"
                    )
                named = (
                    index.execute(FIND, (json.dumps(list(positions)), json.dumps(list(ids))))
                    if ids or positions
                    else ()
                )
                sites = [site for site in named if site[2] in positions or _is_named(site[0], ids)]
                for (chrom,) in (
                    index.execute("SELECT DISTINCT chromosome FROM Variant").fetchall() if windows else ()
                ):
                    for ends in windows.on(chrom):
                        sites += index.execute(IN_WINDOW, (chrom, *ends))
                for site in dict.fromkeys(sites):
                    self.listed[site[5]] = site[2]
                    yield site
        except sqlite3.Error as error:
            raise self._stale(str(error)) from None

    def _stale(self, why: str) -> InputError:
        return InputError(
            f"{self.fileset.variants} is not the index of {self.path}, or one of them is cut short: {why}. "
            "Copy them again, or make the index anew with bgenix -index, or do without it."
        )

    def check_samples(self, people: Ids) -> None:
        header, samples = self.reader.header, self.fileset.samples
        if header.nsamples != len(people):
            raise InputError(
                f"{self.path} has {header.nsamples:,} samples, but {samples} lists {len(people):,}. Give the "
                "sample file that came with it, and leave people out with keep or remove."
            )
        if not header.has_sample_ids or samples == self.path:
            return
        if misplaced := _misplaced(pl.Series(self.reader.samples, dtype=pl.String), people):
            raise InputError(
                f"{samples} lists {misplaced:,} people of {self.path} in another order than the file itself "
                "does, so they would get others' genotypes. Give the sample file that came with it. To use "
                "the IDs inside it instead, list those who have withdrawn under remove, and set genotypes: "
                f"{{bgen: {self.path}, sample: {self.path}}}"
            )

    def read(self, offset: int, allele: int) -> np.ndarray:
        """Return an allele's dosages, (samples,) float32 with NaN. A haploid call counts 0 or 2."""
        with _errors(self.path):
            variant = self._at(offset)
            dosages, ploidy = variant.alt_dosage, variant.ploidy
        if (ploidy != 2).any():
            with np.errstate(divide="ignore", invalid="ignore"):
                dosages = dosages * (np.float32(2) / ploidy)
        dosages = np.rint(dosages * DOSAGE_STEPS) / DOSAGE_STEPS
        return dosages if allele else 2 - dosages

    def _at(self, offset: int) -> "BgenVar":
        """The reader's own look-ups would load and sort the whole index, or else parse the whole file."""
        from bgen.reader import BgenVar

        stream, _, *layout = self.opening
        try:
            variant = BgenVar(stream, offset, *layout)  # type: ignore[arg-type]
            if variant.pos == self.listed.get(offset, variant.pos):
                return variant
        except (ValueError, IndexError, RuntimeError):
            if not self.indexed:
                raise
        raise self._stale(f"the variant at position {self.listed[offset]} is not where the index says")

    def close(self) -> None:
        self.reader.close()
