"""Check a chunk of delimited text, and mend it until every record has the header's number of fields.

polars pads a short row and may cut a long one without a word, so the fields are counted here first.
"""

from dataclasses import dataclass, replace

import numpy as np

from screenmr.errors import InputError
from screenmr.io.findings import Findings
from screenmr.io.tables.layout import Layout, single_spaced
from screenmr.io.tables.quotes import requote

NEWLINE, QUOTE = ord("\n"), ord('"')
PIECE_BYTES = 2**19


@dataclass
class Records:
    data: bytes
    ends: np.ndarray  # (r,) offset just past each record
    fields: np.ndarray  # (r,) how many each has
    lines: np.ndarray  # (r,) line on which each starts, from 0 within the chunk
    n_lines: int
    rest: bytes = b""


def clean_records(
    chunk: bytes, layout: Layout, *, path: str, first_line: int, more: bool, findings: Findings
) -> Records:
    """Return the chunk's rows, without blank lines, comments and repeats of the header.

    If `more` text may follow, a last record whose quoted cell is still open is left untaken, in `rest`.
    """
    separator, width = layout.separator.encode(), len(layout.columns)
    unfinished = not chunk.endswith(b"\n")
    written = chunk = chunk + b"\n" * unfinished
    records = _split(chunk, separator)
    if separator == b" " and (records is None or b"\t" in chunk or (records.fields != width).any()):
        chunk = single_spaced(chunk)
        records = _split(chunk, separator)
    if records is None or len(records.ends) < records.n_lines:
        records = _requoted(
            chunk,
            layout,
            path=path,
            first_line=first_line,
            cut=unfinished,
            more=more and not unfinished,
            findings=findings,
        )
        records.rest = written.split(b"\n", records.n_lines)[-1]
    records.lines += first_line
    data, lengths = records.data, np.diff(records.ends, prepend=0)
    starts = records.ends - lengths
    suspect = (records.fields != width) | (lengths == records.fields)
    raw = np.frombuffer(data, np.uint8)
    suspect |= raw[starts] == ord("#")
    header = (layout.header or "").encode() + b"\n"
    if layout.header:
        header = single_spaced(header) if separator == b" " else header
        suspect |= (lengths == len(header)) & (raw[starts] == header[0])
    if len(lengths) < records.n_lines:
        findings.note("Some quoted cells span lines in:", path)
    if not suspect.any():
        return records

    pieces, done, kept = [], 0, np.ones(len(starts), bool)
    trimmed = _was_trimmed(records, separator, width)
    # Where rows may end in an empty cell, a separator too many may be a decimal comma that moved the cells.
    ends_empty = (
        bool(layout.columns[-1])
        and ((records.fields == width) & ~suspect & (raw[records.ends - 2] == separator[0])).any()
    )
    for i in np.flatnonzero(suspect):
        row, extra = data[starts[i] : records.ends[i] - 1], int(records.fields[i]) - width
        pieces.append(data[done : starts[i]])
        done = records.ends[i]
        comment = row.startswith((b"#", b"```") if extra else b"# ")
        if comment or not row.strip(separator + b' \t"') or row + b"\n" == header:
            kept[i] = False
            continue
        if extra > 0 and not ends_empty and row.rstrip(b" ").endswith(separator * extra):
            row = row.rstrip(b" ")[:-extra]
        elif extra < 0 and not any(layout.columns[extra:]):
            row += separator * -extra
        elif extra < 0 and trimmed and layout.header and not (unfinished and i == len(starts) - 1):
            findings.warn(
                "Some rows have fewer fields than the header. Their last cells were read as empty in:", path
            )
            row += separator * -extra
        elif extra:
            raise InputError(_ragged(path, int(records.lines[i]), width, extra, layout))
        pieces.append(row + b"\n")
        lengths[i] = len(row) + 1
    data = b"".join([*pieces, data[done:]])
    return replace(
        records,
        data=data,
        ends=np.cumsum(lengths[kept]),
        fields=records.fields[kept],
        lines=records.lines[kept],
    )


def _was_trimmed(records: Records, separator: bytes, width: int) -> bool:
    """Whether short rows can be put down to an editor that strips empty cells from the ends of lines."""
    short = np.count_nonzero((records.fields > 1) & (records.fields < width))
    if separator == b" " or not short:
        return False
    if any(separator + sign in records.data for sign in (b"\n", b"NA\n", b"NA" + separator)):
        return False
    return short >= 3 or separator * 2 in records.data


def _ragged(path: str, line: int, width: int, extra: int, layout: Layout) -> str:
    cause = "Is the file cut short, or a cell left out? Write NA for a missing value."
    if extra > 0:
        cause = f"Put quotes around a cell that contains {layout.separator!r}, and name every column."
    others = "the header has" if layout.header else "other lines have"
    return f"{path}, line {line}: {width + extra} fields, where {others} {width}. {cause}"


def _split(chunk: bytes, separator: bytes) -> Records | None:
    """Count each record's fields. Return None if a quote stands anywhere but around a whole field."""
    raw = np.frombuffer(chunk, np.uint8)
    if b'"' not in chunk:
        return _split_unquoted(chunk, separator)
    newlines = np.flatnonzero(raw == NEWLINE)
    is_quote = raw == QUOTE
    quotes = np.flatnonzero(is_quote)
    if len(quotes) % 2:
        return None
    outside = np.concatenate([raw[quotes[0::2] - 1], raw[quotes[1::2] + 1]])  # raw[-1] is a line feed
    if not np.isin(outside, (separator[0], NEWLINE, QUOTE)).all():
        return None
    quoted = np.logical_xor.accumulate(is_quote)
    last = np.flatnonzero(~quoted[newlines])
    ends = newlines[last] + 1
    fields = np.diff(_count_before((raw == separator[0]) & ~quoted, ends), prepend=0) + 1
    return Records(chunk, ends, fields, np.concatenate([[0], last[:-1] + 1]), len(newlines))


def _split_unquoted(chunk: bytes, separator: bytes) -> Records:
    """Works through pieces small enough for their masks to stay in the processor's cache."""
    raw, ends, counts, before = np.frombuffer(chunk, np.uint8), [], [], 0
    for start in range(0, len(raw), PIECE_BYTES):
        piece = raw[start : start + PIECE_BYTES]
        own = np.flatnonzero(piece == NEWLINE) + 1
        running = _count_before(piece == separator[0], np.append(own, len(piece))) + before
        ends.append(own + start)
        counts.append(running[:-1])
        before = running[-1]
    fields = np.diff(np.concatenate(counts), prepend=0) + 1
    return Records(chunk, np.concatenate(ends), fields, np.arange(len(fields)), len(fields))


def _count_before(mask: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Return mask[:offset].sum() for each offset. Taking 64 flags a word is much faster than reduceat."""
    packed = np.packbits(mask, bitorder="little")
    words = np.concatenate([packed, np.zeros(8 - len(packed) % 8, np.uint8)]).view("<u8")
    word, bit = np.divmod(offsets, 64)
    return np.cumsum(_bits_set(words))[word] - _bits_set(words[word] >> bit.astype(np.uint64))


def _bits_set(words: np.ndarray) -> np.ndarray:
    """Count each word's ones by adding neighbours: pairs, then nibbles, then bytes. NumPy 1 has no ufunc."""
    words = words - ((words >> 1) & 0x5555555555555555)
    words = (words & 0x3333333333333333) + ((words >> 2) & 0x3333333333333333)
    words = (words + (words >> 4)) & 0x0F0F0F0F0F0F0F0F
    return ((words * 0x0101010101010101) >> 56).astype(np.int64)


def _requoted(
    chunk: bytes, layout: Layout, *, path: str, first_line: int, cut: bool, more: bool, findings: Findings
) -> Records:
    """Rewrite with regular quotes a chunk that has some inside a cell (5'10"), or cells of several lines."""
    width, separator = len(layout.columns), layout.separator
    text, lines, stray, n_lines = requote(
        chunk.decode(), separator, width, path=path, first_line=first_line, cut=cut, more=more
    )
    if not lines:
        none = np.empty(0, int)
        return Records(b"", none, none, none, n_lines)
    if stray:
        findings.warn(
            f"In {path}, a quote opens a cell and does not close it. It was read as a character, and no rows "
            "were joined. See:",
            f"line {first_line + stray[0]}",
        )
    records = _split(text.encode(), separator.encode())
    assert records is not None
    records.lines, records.n_lines = np.array(lines), n_lines
    return records
