"""Read where genes lie, from a table, a BED file or a GTF."""

import re
from collections import defaultdict
from pathlib import Path

import polars as pl

from screenmr.contracts.instrument_files import Genes, Region
from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.io.findings import Findings
from screenmr.io.genotypes.filesets import chromosome
from screenmr.io.instruments.column_synonyms import Header
from screenmr.io.tables.table import Table, canonical_names, unless_missing
from screenmr.io.tables.text import text_chunks
from screenmr.io.tables.workbook import is_workbook

# The first name is the exposure's, where a table has both an assay and its gene.
NAMES = {
    "name": "exposure assay assay_target protein trait gene_name gene_symbol hgnc_symbol symbol gene name",
    "chrom": "chrom chr chromosome gene_chrom gene_chr chromosome_name chromosome_scaffold_name seqnames",
    "start": "start gene_start gene_start_bp start_position chrom_start tx_start",
    "end": "end gene_end gene_end_bp end_position chrom_end tx_end stop",
}
EXPECTED = "exposure, chrom, start and end. A BED file with names, or a GTF, needs none"
_NOT_A_ROW = re.compile(r"#|track\b|browser\b|\s*$")
_BED = re.compile(r"(\S+)\s+(\d+)\s+(\d+)\s+(\S+)")
_GTF = re.compile(r"([^\t]+)\t[^\t]*\t([^\t]+)\t(\d+)\t(\d+)\t(?:[^\t]*\t){3}(.*)")
_CHUNK_BYTES = 2**23


def read_genes(settings: Config, findings: Findings) -> Genes:
    """Return each name's places, from 1 and with both ends included. Those that overlap are joined."""
    if not (settings.cis and (path := settings.cis.genes)):
        return Genes()
    rows = _annotation(path, settings, findings)
    rows = (_table(path, settings, findings) if rows is None else rows).with_columns(
        canonical_names("name"), chromosome(pl.col("chrom"))
    )
    for name in rows.filter(pl.any_horizontal(pl.all().is_null()))["name"].drop_nulls():
        findings.note(f"{path} gives no place for:", name)
    places: dict[str, list[Region]] = defaultdict(list)
    ends = {"start": pl.min_horizontal("start", "end"), "end": pl.max_horizontal("start", "end")}
    rows = rows.drop_nulls().select("name", "chrom", **ends).unique().sort(pl.all())
    for name, chrom, start, end in rows.iter_rows():
        own = places[name]
        if own and own[-1].chrom == chrom and start <= own[-1].end:
            own[-1] = Region(chrom, own[-1].start, max(end, own[-1].end))
        else:
            own.append(Region(chrom, start, end))
    if not places:
        raise InputError(f"cis.genes: {path} has no gene with a name and a place.")
    return Genes(places=places, warnings=findings.warnings, notes=findings.notes)


def _table(path: str, settings: Config, findings: Findings) -> pl.DataFrame:
    def recognise(fields: list[str]) -> bool:
        return all(map(Header(fields).first, NAMES.values()))

    table = Table(path, settings=settings, findings=findings, recognise=recognise, expected=EXPECTED)
    columns = {key: str(Header(table.columns).first(names)) for key, names in NAMES.items()}
    # An assay of several genes may list them all in each cell.
    rows = table.read(columns).with_columns(pl.col("chrom", "start", "end").str.split(";"))
    count = pl.col("start").list.len()
    rows = rows.with_columns(
        chrom=pl.when(pl.col("chrom").list.len() == 1)
        .then(pl.col("chrom").list.first().repeat_by(count))
        .otherwise("chrom")
    )
    even = ((pl.col("chrom").list.len() == count) & (pl.col("end").list.len() == count)).fill_null(False)
    rows = rows.with_columns(pl.when(even).then(key).alias(key) for key in ("chrom", "start", "end"))
    rows = rows.explode("chrom", "start", "end").with_columns(pl.col("chrom").str.strip_chars())
    start, end = (table.numbers(rows, key, name=columns[key]) for key in ("start", "end"))
    if (broken := (start != start.round()) | (end != end.round())).any():
        raise InputError(
            f"{table.place(rows.filter(broken)['line'][0])}: give the start and end in whole bases."
        )
    # Whether a BED file's start counts from 0 matters less than one base to a window.
    return rows.select("name", unless_missing("chrom"), start.cast(pl.Int64), end.cast(pl.Int64))


def _annotation(path: str, settings: Config, findings: Findings) -> pl.DataFrame | None:
    """Return the genes of a BED file or a GTF (or GFF3), or None for any other file."""
    with Path(path).open("rb") as handle:
        start = handle.read(16)
    if start.startswith(b"PAR1") or is_workbook(path, start):
        return None
    parts, shape, done = [], None, 0
    for chunk in text_chunks(path, size=_CHUNK_BYTES, encoding=settings.encoding, findings=findings):
        text = chunk.decode().removesuffix("\n").split("\n")
        if shape is None and (first := next((line for line in text if not _NOT_A_ROW.match(line)), None)):
            shape = next((one for one in (_GTF, _BED) if one.match(first)), None)
            if shape is None:
                return None
        lines = pl.DataFrame({"text": text}).with_row_index("line", done + 1)
        lines, done = (
            lines.filter(~pl.col("text").str.contains(f"^(?:{_NOT_A_ROW.pattern})")),
            done + len(text),
        )
        if shape is not None:
            parts.append(_gtf_genes(lines) if shape is _GTF else _bed_genes(lines, path))
    return pl.concat(parts) if parts else None


def _bed_genes(lines: pl.DataFrame, path: str) -> pl.DataFrame:
    fields = lines["text"].str.extract_groups(f"^{_BED.pattern}").struct.unnest()
    chrom, start, end, name = fields
    if name.has_nulls():
        line = lines.filter(name.is_null())["line"][0]
        raise InputError(f"{path}, line {line}: a BED row needs a chromosome, a start, an end and a name.")
    return pl.DataFrame(
        {"name": name, "chrom": chrom, "start": start.cast(pl.Int64) + 1, "end": end.cast(pl.Int64)}
    )


def _gtf_genes(lines: pl.DataFrame) -> pl.DataFrame:
    """A gene goes by its name and by its ID. UCSC's files have transcripts, and no rows for genes."""
    text = lines["text"].filter(lines["text"].str.contains_any(["\tgene\t", "\ttranscript\t"]))
    chrom, _, start, end, about = text.str.extract_groups(f"^{_GTF.pattern}").struct.unnest()
    names = (r'(?:^|; ?)(?:gene_name|gene|Name)[ =]"?([^";]+)', r'(?:^|; ?)gene_id[ =]"?([^";.]+)')
    places = {"chrom": chrom, "start": start.cast(pl.Int64), "end": end.cast(pl.Int64)}
    return (
        pl.concat(pl.DataFrame({"name": about.str.extract(name), **places}) for name in names)
        .drop_nulls()
        .unique()
    )
