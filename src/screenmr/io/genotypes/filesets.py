"""The sample and variant lists of PLINK filesets, and the sample lists of BGEN files."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import polars as pl

from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.io.cohort.ids import Ids, make_ids
from screenmr.io.findings import Findings
from screenmr.io.genotypes.locate import SEX_CHROMOSOMES, Fileset
from screenmr.io.tables.layout import column_key
from screenmr.io.tables.table import Table

PLINK_SEPARATORS = ("\t", " ")
UNPLACED = ("", ".", "NA", "---")  # IMPUTE2 writes the last
SEXES = {"1": 1, "m": 1, "male": 1, "2": 2, "f": 2, "female": 2}


def read_samples(filesets: list[Fileset], *, settings: Config, findings: Findings) -> list[Ids]:
    """Return each fileset's people. Sample files with the same content are read once and share one Ids."""
    read: dict[bytes | tuple[str, ...], Ids] = {}
    samples = []
    for fileset in filesets:
        if fileset.samples == fileset.calls:
            from screenmr.io.genotypes.bgen import stored_ids

            names = stored_ids(fileset.calls)
            frame = pl.DataFrame({"iid": names}, {"iid": pl.String}).with_row_index("line", 1)
            samples.append(read.setdefault(names, Ids(frame, fileset.calls)))
            continue
        content = Path(fileset.samples).read_bytes()
        if content not in read:
            table, columns = _sample_table(fileset, settings, findings)
            read[content] = make_ids(table.read(columns), table)
        samples.append(read[content])
    return samples


def read_sexes(fileset: Fileset, *, settings: Config) -> np.ndarray | None:
    """Return 1 for each male of the fileset, 2 for each female, and 0 where it does not say."""
    if fileset.samples == fileset.calls:
        return None
    table, _ = _sample_table(fileset, settings, Findings())
    if not (sex := table.find("sex") if table.layout.header else "column 5"):
        return None
    written = table.read({"sex": sex})["sex"].str.to_lowercase()
    return written.replace_strict(SEXES, default=0, return_dtype=pl.Int8).to_numpy()


def _sample_table(fileset: Fileset, settings: Config, findings: Findings) -> tuple[Table, dict[str, str]]:
    def recognise(fields: list[str]) -> bool:
        names = [field.lstrip("#") for field in fields[:2]]
        oxford = fileset.kind == "bgen" and [name.upper() for name in names[:1]] in (["ID"], ["ID_1"])
        return oxford or names[:1] == ["IID"] or names == ["FID", "IID"]

    path = fileset.samples
    table = Table(
        path, settings=settings, findings=findings, recognise=recognise, separators=PLINK_SEPARATORS
    )
    if table.layout.header:
        iid = table.find("iid", "id_2") or table.columns[0]
        return table, {"iid": iid} | ({"fid": table.columns[0]} if iid != table.columns[0] else {})
    if len(table.columns) >= 5:
        return table, {"fid": "column 1", "iid": "column 2"}
    if fileset.kind == "bgen":
        raise InputError(
            f"{path} is not an Oxford .sample file: its header must start with ID_1 ID_2, or ID."
        )
    raise InputError(f"{path} is not a PLINK sample file: it needs six columns, or a header with #IID.")


def variant_frames(fileset: Fileset, *, settings: Config, findings: Findings) -> Iterator[pl.DataFrame]:
    """Stream a .bim or .pvar as `id chrom pos ref alt index`, as written. A .bim has `alt` before `ref`."""
    keys = ("chrom", "pos", "id", "ref", "alt")
    table = Table(
        fileset.variants,
        settings=settings,
        findings=findings,
        recognise=lambda fields: set(keys) <= set(map(column_key, fields)),
        separators=PLINK_SEPARATORS,
    )
    names = table.columns
    if table.layout.header:
        columns = {key: str(table.find(key)) for key in keys}
    elif len(names) in (5, 6):  # PLINK lets the map distance be left out
        columns = {"chrom": names[0], "id": names[1], "pos": names[-3], "alt": names[-2], "ref": names[-1]}
    else:
        raise InputError(
            f"{table.path} is not a PLINK variant file: it needs six columns, or a #CHROM header."
        )
    done = 0
    for frame in table.frames(columns):
        pos = table.numbers(frame, "pos", name="the position").cast(pl.Int64, strict=False)
        yield frame.select("id", "chrom", pos, "ref", "alt", index=pl.int_range(done, done + frame.height))
        done += frame.height


def chromosome(name: pl.Expr, codes: Mapping[str, str] | None = None) -> pl.Expr:
    """One spelling for chr1, 01 and 1, and for PLINK's numbers of the human X, Y and MT. Null if unplaced."""
    return chromosome_code(name).replace({**SEX_CHROMOSOMES, **(codes or {}), **dict.fromkeys(UNPLACED)})


def chromosome_code(name: pl.Expr) -> pl.Expr:
    return name.str.to_uppercase().str.strip_prefix("CHR").str.strip_suffix(".0").str.strip_chars_start("0")


def position(numbers: pl.Series) -> pl.Series:
    whole = numbers.cast(pl.Int64, strict=False)
    return whole.set((whole <= 0).fill_null(False), None)


def upper_pair(first: pl.Expr, second: pl.Expr) -> tuple[pl.Expr, pl.Expr]:
    """Put two alleles in upper case, unless case is all that tells them apart, as in PLINK's D and d."""
    a, b = first.str.to_uppercase(), second.str.to_uppercase()
    by_case = (a == b) & (first != second)
    return pl.when(by_case).then(first).otherwise(a), pl.when(by_case).then(second).otherwise(b)
