"""Stream any text file as whole lines of UTF-8, whatever its compression, encoding and line ends."""

import codecs
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import Any

from screenmr.errors import InputError
from screenmr.io.findings import Findings
from screenmr.io.tables.encoding import decode_mixed, marked_encoding

MAX_LINE_BYTES = 32 * 2**20
BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
# The first bytes of each compressed format, and the library that opens it. xopen, which also chooses among
# these, goes by a file's name before its content, and takes 0.07 s to import in every job.
COMPRESSIONS = {
    "gzip": (rb"\x1f\x8b", "isal.igzip"),
    "Zstandard": (
        rb"\x28\xb5\x2f\xfd",
        "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd",
    ),
    "bzip2": (rb"BZh.1AY&SY", "bz2"),
    "xz": (rb"\xfd7zXZ", "lzma"),
    "zip": (rb"PK\x03\x04", "zipfile"),
}
FOREIGN = {
    b"\xd0\xcf\x11\xe0": "a compressed Excel workbook",
    b"PK\x03\x04": "an archive or a workbook that was compressed again",
    b"<stata_dta>": "a Stata file",
    b"$FL2": "an SPSS file",
    b"ARROW1": "an Arrow file",
    b"RDX2\n": "an R data file",
    b"RDX3\n": "an R data file",
    b"X\n\0\0\0": "an R data file",
    b"%PDF": "a PDF",
}


def text_chunks(path: str, *, size: int, encoding: str, findings: Findings) -> Iterator[bytes]:
    """Yield about `size` bytes at a time. Each chunk but perhaps the last ends with a line feed."""
    return whole_lines(_transcoded(path, size), path, encoding, findings)


def whole_lines(pieces: Iterable[bytes], path: str, encoding: str, findings: Findings) -> Iterator[bytes]:
    rest = b""
    for data in pieces:
        # A carriage return at the very end may be the first half of CRLF.
        cut = data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, len(data) - 1) + 1
        if not cut:
            rest += data
            if len(rest) > MAX_LINE_BYTES:
                raise InputError(f"{path} has a line of over 32 MB, the limit. Is it a table?")
            continue
        yield _clean(b"".join((rest, memoryview(data)[:cut])), path, encoding, findings)
        rest = data[cut:]
    if rest:
        yield _clean(rest, path, encoding, findings)


def _clean(chunk: bytes, path: str, encoding: str, findings: Findings) -> bytes:
    if b"\0" in chunk:
        raise InputError(f"{path} is not a text table, or is damaged: it has zero bytes. Export it again.")
    if b"\r" in chunk:
        chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if chunk.endswith(b"\x1a"):  # the end-of-file mark of DOS
        chunk = chunk[:-1]
    if chunk.isascii():
        return chunk
    chunk = chunk.replace(codecs.BOM_UTF8, b"")
    try:
        chunk.decode()
    except UnicodeError:
        if encoding == "auto":
            findings.warn(
                "Not UTF-8, so read as Windows-1252. If accents or other scripts look wrong, set encoding:",
                path,
            )
        return _recoded(chunk, encoding, path)
    return chunk


def _recoded(chunk: bytes, encoding: str, path: str) -> bytes:
    try:
        return (decode_mixed(chunk) if encoding == "auto" else chunk.decode(encoding)).encode()
    except UnicodeError:
        raise InputError(
            f"{path} is neither UTF-8 nor {'Windows-1252' if encoding == 'auto' else encoding}. Set encoding "
            "(such as shift_jis, gbk or cp1250), or save it as UTF-8."
        ) from None


def _transcoded(path: str, size: int) -> Iterator[bytes]:
    """Turn UTF-16 and UTF-32 into UTF-8, in which a line feed is one byte."""
    decoder = None
    for index, data in enumerate(_inflated(path, size)):
        if index == 0:
            for mark, kind in FOREIGN.items():
                if data.startswith(mark):
                    raise InputError(f"{path} is {kind}. Save it as CSV, TSV or Parquet.")
            encoding = marked_encoding(data)
            if encoding and encoding != "utf-8":
                decoder = codecs.getincrementaldecoder(encoding)()
        try:
            yield decoder.decode(data, final=len(data) < size).encode() if decoder else data
        except UnicodeError:
            raise InputError(f"{path} is not valid {encoding}, or is cut short. Save it as UTF-8.") from None


def _inflated(path: str, size: int) -> Iterator[bytes]:
    try:
        with ExitStack() as stack:
            handle = _open(path, stack)
            while data := handle.read(size):
                yield data
    except (InputError, MemoryError):
        raise
    except Exception as error:  # every decompressor has exceptions of its own
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
        raise InputError(f"{path} is damaged or cut short ({error}). Copy or download it again.") from None


def compression(start: bytes) -> str | None:
    return next((name for name, (mark, _) in COMPRESSIONS.items() if re.match(mark, start)), None)


def _open(path: str, stack: ExitStack) -> Any:
    """Open by content, not by name: browsers inflate a .gz and leave its name."""
    raw = stack.enter_context(Path(path).open("rb"))  # noqa: SIM115
    start = raw.read(16)
    if start.startswith(BGZF_END[:4]) and start[12:14] == b"BC":
        # Cut between two blocks, a bgzip file is still valid gzip.
        raw.seek(max(Path(path).stat().st_size - len(BGZF_END), 0))
        if raw.read() != BGZF_END:
            raise EOFError("no bgzip end mark")
    raw.seek(0)
    kind = compression(start)
    if kind is None:
        return raw
    library = import_module(COMPRESSIONS[kind][1])
    if kind != "zip":
        return stack.enter_context(library.open(raw))
    archive = stack.enter_context(library.ZipFile(raw))
    names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
    if len(names) != 1:
        raise InputError(f"{path} holds {len(names)} files. Unzip it and name the table.")
    return stack.enter_context(archive.open(names[0]))
