"""The sample and variant lists of PLINK filesets."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.io.cohort.ids import Ids, id_columns, make_ids
from screenmr.io.findings import Findings
from screenmr.io.genotypes.locate import Fileset
from screenmr.io.tables.layout import column_key
from screenmr.io.tables.table import Table

PLINK_SEPARATORS = ("\t", " ")
SEX_CHROMOSOMES = {
    "23": "X",
    "24": "Y",
    "25": "X",
    "XY": "X",
    "PAR1": "X",
    "PAR2": "X",
    "26": "MT",
    "M": "MT",
}


def read_samples(filesets: list[Fileset], *, settings: Config, findings: Findings) -> list[Ids]:
    """Return each fileset's people. Sample files with the same content are read once and share one Ids."""
    read: dict[bytes, Ids] = {}
    samples = []
    for fileset in filesets:
        content = Path(fileset.samples).read_bytes()
        if content not in read:
            read[content] = _read_fam(fileset.samples, settings, findings)
        samples.append(read[content])
    return samples


def _read_fam(path: str, settings: Config, findings: Findings) -> Ids:
    def recognise(fields: list[str]) -> bool:
        return fields[:1] in (["#IID"], ["IID"]) or fields[:2] in (["#FID", "IID"], ["FID", "IID"])

    table = Table(
        path, settings=settings, findings=findings, recognise=recognise, separators=PLINK_SEPARATORS
    )
    if table.layout.header:
        columns = id_columns(table, Config())
    elif len(table.columns) >= 5:
        columns = {"fid": "column 1", "iid": "column 2"}
    else:
        raise InputError(f"{path} is not a PLINK sample file: it needs six columns, or a header with #IID.")
    return make_ids(table.read(columns), table)


def variant_frames(fileset: Fileset, *, settings: Config, findings: Findings) -> Iterator[pl.DataFrame]:
    """Stream a .bim or .pvar as `index id chrom pos ref alt`. A .bim has `alt` before `ref`."""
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
        yield frame.select(
            "id",
            chromosome(pl.col("chrom")),
            position(table.numbers(frame, "pos", name="the position")),
            pl.col("ref", "alt").str.to_uppercase(),
            index=pl.Series(np.arange(done, done + frame.height)),
        )
        done += frame.height


def chromosome(name: pl.Expr) -> pl.Expr:
    """One spelling for chr1, 01 and 1, and for PLINK's numbers of the human X, Y and MT. Null if unplaced."""
    bare = name.str.to_uppercase().str.strip_prefix("CHR").str.strip_suffix(".0").str.strip_chars_start("0")
    return bare.replace(SEX_CHROMOSOMES | {"": None, ".": None})


def position(numbers: pl.Series) -> pl.Series:
    whole = numbers.cast(pl.Int64, strict=False)
    return whole.set((whole <= 0).fill_null(False), None)
