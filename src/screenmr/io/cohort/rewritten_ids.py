"""Undo what software does to IDs: R's 1e+06, pandas' 123.0, PLINK's 123_123, a spreadsheet's 1,234,567."""

from decimal import Decimal

import polars as pl

# The sign or the point tells a number from a name such as 1E3.
SCIENTIFIC = r"^[1-9](?:[.,]\d{1,30}[eE]\+?|[eE]\+)\d{1,2}$"
GROUPED = "^[1-9]\\d{0,2}(?:,\\d{3}|(?:[.,' \u00a0\u202f]\\d{3}){2,})$"
FLOAT_DIGITS = 15


def restored(ids: pl.Series) -> pl.Series:
    """Return a file's IDs as they were before they were rewritten, and null where digits were lost.

    A form counts as a rewriting only if no ID of the file contradicts it: beside 7_2, 7_7 is a name.
    """
    if not ids.str.contains("[_.,+' \u00a0\u202f\uff10-\uff19]").any():
        return ids
    ids = _undoubled(ids.str.normalize("NFKC"))  # a Japanese keyboard's digits are twice as wide
    if not ids.str.contains(r"^-?\d+[.,]\d*[1-9]\d*$").any():
        ids = ids.str.replace(r"^(-?\d+)(?:\.0+|,0|,00)$", "$1")
    ids = ids.str.replace_all(r"\D", "").zip_with(ids.str.contains(GROUPED), ids)
    scientific = ids.filter(ids.str.contains(SCIENTIFIC)).unique().to_list()
    if not scientific:
        return ids
    precision = most_digits(ids)
    whole = {text: _whole(text) for text in scientific}
    # R writes this form only where it is exact and shorter. A file with longer ones has been rounded.
    by_r = all(len(text) < len(number) for text, number in whole.items())
    return ids.replace(
        {text: number if by_r or len(number) <= precision else None for text, number in whole.items()}
    )


def rounded_onto(ids: pl.Series, precision: int, others: pl.Series) -> tuple[list[str], pl.Series]:
    """Return the IDs in scientific notation that may have been rounded from one of `others`, and those."""
    scientific = ids.filter(ids.str.contains(SCIENTIFIC)).unique().to_list()
    doubtful = {_whole(text): text for text in scientific if len(_whole(text)) > precision}
    sources: dict[str, str] = {}
    for other in others.filter(others.str.contains(r"^[1-9]\d{6,}$")) if doubtful else ():
        # C's %g keeps six digits. A spreadsheet keeps as few as three, of twelve or more.
        digits = max(precision, 6 if len(other) < 12 else 3)
        number = _whole(f"{Decimal(other):.{digits - 1}e}")
        if number != other and number in doubtful:
            sources[other] = doubtful[number]
    return sorted(set(sources.values())), others.is_in(list(sources))


def _undoubled(ids: pl.Series) -> pl.Series:
    """PLINK joins FID and IID when it writes a VCF or a BGEN, and the FID is often the IID or 0."""
    joined = ids.str.contains("_", literal=True)
    if not joined.any():
        return ids
    first = ids.to_frame("id").select(pl.col("id").str.head(pl.col("id").str.len_chars() // 2)).to_series()
    doubled = ids == first + "_" + first
    if (doubled | ~joined).all():
        return first.zip_with(doubled, ids)
    return ids.str.strip_prefix("0_") if (ids.str.starts_with("0_") | ~joined).all() else ids


def _whole(text: str) -> str:
    number = Decimal(text.replace(",", "."))
    return f"{number.to_integral_value():f}" if number == number.to_integral_value() else text


def most_digits(ids: pl.Series) -> int:
    """Return the most digits that a file gives of any number, in full or before an exponent."""
    numbers = ids.filter(ids.str.contains(rf"^[1-9]\d*$|{SCIENTIFIC}"))
    digits = numbers.str.replace_all("[.,]|[eE].*", "").str.len_chars()
    return min(int(digits.to_numpy().max(initial=0)), FLOAT_DIGITS)
