"""Tell a text file's encoding from its first bytes."""

import codecs

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
LEGACY = "cp1252"


def marked_encoding(start: bytes) -> str | None:
    """Return the encoding that a byte-order mark declares, or that the zero bytes of UTF-16 betray."""
    for mark, encoding in MARKS:
        if start.startswith(mark):
            return encoding
    head = start[:200]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 and min(even, odd) <= len(head) // 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _as_legacy(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode(LEGACY), error.end


codecs.register_error("screenmr.legacy", _as_legacy)


def decode_mixed(data: bytes) -> str:
    """Read as UTF-8 what is valid, and each other byte as Windows-1252. Pasting leaves files with both."""
    return data.decode("utf-8", errors="screenmr.legacy")
