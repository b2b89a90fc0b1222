"""Each way of saving a table gives the clean file's values, or a message that names the cause."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from screenmr.io.cohort import parsed, spill
from screenmr.io.tables import records, table
from screenmr.io.tables.numbers import parse_numbers
from tests.io.helpers import refusal, said, write
from tests.io.zstd import zstd


def quote_all(text, separator):
    return "".join(
        separator.join(f'"{cell}"' for cell in line.split("\t")) + "\n" for line in text.splitlines()
    )


def zipped(text, name="p.tsv"):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(name, text)
    return buffer.getvalue()


def numbered(text, header):
    first, *rest = text.splitlines()
    return "\n".join([header + first, *(f"{i + 1}\t{line}" for i, line in enumerate(rest))])


FORMS = {
    "csv": lambda t: t.replace("\t", ","),
    "comma and space": lambda t: t.replace("\t", ", "),
    "spaces": lambda t: t.replace("\t", " "),
    "aligned": lambda t: "  " + t.replace("\t", "   ").replace("\n", " \n "),
    "spaces and empty cells": lambda t: t.replace("\t", " ").replace("NA", ""),
    "tabs and spaces": lambda t: t.replace("\t", " ", 5),
    "decimal commas": lambda t: t.replace("\t", ";").replace(".", ","),
    "decimal commas with tabs": lambda t: t.replace(".", ","),
    "quoted decimal commas": lambda t: quote_all(t.replace(".", ","), ","),
    "quoted": lambda t: quote_all(t, ","),
    "quoted with spaces": lambda t: quote_all(t, " "),
    "quoted after a space": lambda t: quote_all(t, ", "),
    "bom": lambda t: "\ufeff" + t,
    "utf-16": lambda t: t.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda t: t.encode("utf-16-be"),
    "utf-32": lambda t: t.encode("utf-32"),
    "crlf": lambda t: t.replace("\n", "\r\n"),
    "cr": lambda t: t.replace("\n", "\r"),
    "no last line feed": lambda t: t.rstrip(),
    "blank rows": lambda t: "\n" + t.replace("\n", "\n\n\t\t\n \n"),
    "title": lambda t: "Traits by IID\nExported 2024-01-02\t\t\n\n" + t,
    "sep line": lambda t: "sep=;\n" + t.replace("\t", ";"),
    "comments": lambda t: "# note\n" + t + "# the end\n",
    "repeated header": lambda t: t.replace("s0020", "IID\tx\ty\ns0020"),
    "stray quote in the title": lambda t: '"Traits\n' + t,
    "Participant ID": lambda t: t.replace("IID", "Participant ID"),
    "Oxford": lambda t: re.sub(r"(?m)^(s\d+)", r"\1 \1 0", t).replace(
        "IID\tx\ty", "ID_1 ID_2 missing x y\n0 0 0 P C"
    ),
    "trailing separators": lambda t: t.replace("\n", "\t\n"),
    "trailing separators on rows": lambda t: t.replace("\n", "\t\n").replace("y\t\n", "y\n"),
    "padded cells": lambda t: t.replace("\t", " \t\u00a0"),
    "index column": lambda t: numbered(t, "\t"),
    "R row names": lambda t: numbered(t, ""),
    "unicode minus": lambda t: t.replace("-", "\u2212"),
    "shuffled": lambda t: "\n".join([t.splitlines()[0], *t.splitlines()[:0:-1]]),
    "gzip": lambda t: gzip.compress(t[:99].encode()) + gzip.compress(t[99:].encode()),
    "zstd": lambda t: zstd.compress(t.encode()),
    "bzip2": lambda t: bz2.compress(t.encode()),
    "xz": lambda t: lzma.compress(t.encode()),
    "zip": zipped,
    **{
        f"missing as {w!r}": lambda t, w=w: t.replace("NA", w)
        for w in ("", ".", "-nan", "#N/A", "NULL", "-", "-9.0")
    },
    **{
        name: lambda t, name=name: t.replace("IID", name)
        for name in ("#IID", "eid", "f.eid", "userId", "person_id")
    },
    "participant.eid": lambda t: t.replace("IID", "participant.eid"),
    "#FID": lambda t: re.sub(r"(?m)^s", "0\ts", t.replace("IID", "#FID\tIID")),
}


@pytest.fixture(params=["whole", "in pieces"])
def pieces(request, monkeypatch):
    """Run again with chunks of a few lines, blocks of a few rows, and a spill to disk."""
    if request.param == "in pieces":
        monkeypatch.setattr(table, "CHUNK_BYTES", (260, 260))
        monkeypatch.setattr(table, "BLOCK_CELLS", 30)
        monkeypatch.setattr(spill, "MEMORY_BYTES", 0)


@pytest.mark.parametrize("form", FORMS)
def test_saved_forms_give_the_true_values(cohort, pieces, form):
    catalog = cohort.phenotypes(phenotypes=write("saved", FORMS[form](Path("p.tsv").read_text())))
    assert catalog.outcomes == ["x", "y"]
    assert catalog.traits["x"].values.values == cohort.store.put_array(cohort.x)
    assert catalog.traits["y"].values.values == cohort.store.put_array(cohort.y)


def test_parquet_keeps_types(cohort, monkeypatch):
    monkeypatch.setattr(parsed, "BLOCK_CELLS", 90)
    n = len(cohort.ids)
    frame = pl.DataFrame(
        {"eid": cohort.ids, "x": cohort.x, "y": cohort.y, "ill": cohort.x > 10, "list": [[1]] * n}
    )
    frame.with_columns(day=pl.date(2020, 1, 1), text=pl.col("x").cast(str)).reverse().write_parquet(
        "p[1].parquet"
    )
    catalog = cohort.phenotypes(phenotypes="p[1].parquet")
    assert catalog.outcomes == ["x", "y", "ill", "text"]
    for name, values in {"y": cohort.y, "ill": cohort.x > 10, "text": cohort.x}.items():
        assert_array_equal(cohort.values(catalog, name), values)
    write("cut.parquet", Path("p[1].parquet").read_bytes()[:-20])
    assert "cut short" in refusal(cohort.phenotypes, phenotypes="cut.parquet")


def test_quotes_inside_cells(cohort, pieces):
    cohort.write_table("p.tsv", note=["5'10\"", '"a\tb"', "plain", '"say ""x"""'], x=cohort.x)
    assert_array_equal(cohort.values(cohort.phenotypes(), "x"), cohort.x)
    cohort.write_table("p.tsv", note=['"two\nlines"', "b", "c"], x=[*cohort.x[:-1], "oops"])
    assert "line 56: 'x'" in refusal(cohort.phenotypes)


@pytest.mark.parametrize("separator", ["\t", ",", " "])
@pytest.mark.parametrize("place", [0, 1, 3])
@pytest.mark.parametrize("closes", [None, 11, 30])
def test_a_stray_quote_swallows_no_row(cohort, separator, place, closes):
    rows = [["IID", "x", "y"], *([i, str(x), "1.5"] for i, x in zip(cohort.ids, cohort.x, strict=True))]
    notes = ["note", *(f"n{i}" for i in range(41))]
    notes[10] = '"scar'
    if closes:
        notes[closes] = '69"'
    text = "".join(
        separator.join([*row[:place], note, *row[place:]]) + "\n"
        for row, note in zip(rows, notes, strict=True)
    )
    catalog = cohort.phenotypes(phenotypes=write("q", text))
    assert_array_equal(cohort.values(catalog, "x"), cohort.x)
    assert "line 11" in said(catalog)


def test_a_stray_quote_in_the_header_takes_no_row_for_a_name(cohort):
    cohort.write_table("p.tsv", **{'"note': ["a", "b", '69"', "c"]}, x=cohort.x)
    catalog = cohort.phenotypes()
    assert_array_equal(cohort.values(catalog, "x"), cohort.x)
    assert [column.name for column in catalog.skipped] == ['"note']


def test_a_header_cell_may_have_two_lines(cohort):
    catalog = cohort.phenotypes(
        phenotypes=write("h", Path("p.tsv").read_text().replace("\tx", '\t"x\n(kg)"'))
    )
    assert_array_equal(cohort.values(catalog, "x (kg)"), cohort.x)


@pytest.mark.parametrize("x", [[1.5, 2.5, 3.5], ["NA", "NA", 3.5], ["u", "v"]])
def test_a_row_is_never_the_header(cohort, x):
    cohort.write_table("p.tsv", x=x, ace=["II", "ID", "DD"])
    text = Path("p.tsv").read_text()
    assert cohort.phenotypes(phenotypes=write("a", text.replace("IID", "id"))).cohort.n == 41
    assert "needs a header" in refusal(cohort.phenotypes, phenotypes=write("a", text.replace("IID", "who")))


def test_a_decimal_comma_never_moves_cells_into_an_empty_last_column(cohort):
    rows = "".join(f"{i},{x},1.5,\n" for i, x in zip(cohort.ids, cohort.x, strict=True))
    text = "IID,x,y,z\n" + rows.replace(str(cohort.x[4]), "9,5")
    assert "line 6: 5 fields" in refusal(cohort.phenotypes, phenotypes=write("a", text))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda t: gzip.compress(t.encode())[:-30], "cut short"),
        (lambda t: zstd.compress(t.encode())[:-9], "cut short"),
        (lambda t: t[: t.rindex("\t")], "line 42: 2 fields, where the header has 3"),
        (lambda t: t.replace("s0030\t", "s0030\t1\t"), "line 32: 4 fields"),
        (lambda t: re.sub(r"s0030\t[^\t]*", "s0030", t).replace("\t", " "), "line 32: 2 fields"),
        (lambda t: t.replace("s0030", '"a\tb\ts0030'), "line 32: a quote is never closed"),
        (lambda t: t.replace("s0030", "s0003"), "line 32: ID 's0003' is already on line 5"),
        (lambda t: t.replace("s0030", ""), "line 32: the row has no ID"),
        (lambda t: t.replace("IID", "who"), "id_column"),
        (lambda t: t.replace("\ty", "\tx"), "two columns named 'x'"),
        (lambda t: t.splitlines()[0], "no rows"),
        (lambda t: "", "empty"),
        (lambda t: t + "\0\0\0", "zero bytes"),
        (lambda t: zipped(t, "[Content_Types].xml"), "workbook"),
    ],
)
def test_damage_is_named(cohort, pieces, damage, message):
    assert message in refusal(cohort.phenotypes, phenotypes=write("bad", damage(Path("p.tsv").read_text())))


def test_rows_that_lost_their_empty_last_cells(cohort):
    cohort.write_table("p.tsv", x=cohort.x, y=[1.5, 2.5, ""])
    catalog = cohort.phenotypes(phenotypes=write("cut", Path("p.tsv").read_text().replace("\t\n", "\n")))
    assert catalog.traits == cohort.phenotypes().traits
    assert "fewer fields" in said(catalog)
    cohort.write_table("p.tsv", x=cohort.x, y=[1.5] * 9 + [""] + [2.5] * 31)
    assert "line 11" in refusal(
        cohort.phenotypes, phenotypes=write("cut", Path("p.tsv").read_text().replace("\t\n", "\n"))
    )


@pytest.mark.parametrize("size", [1, 63, 64, 65, 128, 1000])
def test_separators_are_counted_across_word_boundaries(size):
    for share in (0.3, 1):
        mask = np.random.default_rng(size).random(size) < share
        assert_array_equal(records._count_before(mask, np.arange(1, size + 1)), np.cumsum(mask))


def test_an_endless_line_is_refused(cohort):
    assert "32 MB" in refusal(cohort.phenotypes, phenotypes=write("bad", gzip.compress(b"a" * 2**26, 1)))


def test_legacy_code_pages(cohort):
    text = Path("p.tsv").read_text()
    catalog = cohort.phenotypes(phenotypes=write("a", text.replace("\ty", "\tGröße").encode("cp1252")))
    assert catalog.outcomes == ["x", "Größe"]
    assert "set encoding" in said(catalog)
    mixed = write("a", text.replace("\ty", "\tGröße").replace("\tx", "\t@").encode().replace(b"@", b"\xb5g"))
    assert cohort.phenotypes(phenotypes=mixed).outcomes == ["\u00b5g", "Größe"]
    path = write("b", text.replace("\ty", "\t体重表").encode("shift_jis"))
    assert cohort.phenotypes(phenotypes=path, encoding="shift_jis").outcomes == ["x", "体重表"]


def test_awkward_names(cohort):
    names = ["a b/c", 'say "x"', "BMI", "bmi", "^x$", "*", "=1+1", "line", "0", "cafe\u0301", "w [kg]"]
    cohort.write_table("p.tsv", **{name: cohort.x + i for i, name in enumerate(names)})
    catalog = cohort.phenotypes(traits={"w [kg]": {"unit": "kg"}, "caf\u00e9": {"label": "Coffee"}})
    for i, name in enumerate(names):
        assert_array_equal(cohort.values(catalog, name.replace("e\u0301", "\u00e9")), cohort.x + i)
    assert catalog.traits["w [kg]"].facts.unit == "kg"


@pytest.mark.parametrize(
    ("cell", "point", "comma", "declared_comma", "unknown"),
    [
        ("1.234", 1.234, None, 1234, 1.234),
        ("1,234", 1234, 1.234, 1.234, None),
        ("1,5", None, 1.5, 1.5, 1.5),
        ("0.125", 0.125, 0.125, 0.125, 0.125),
        ("1.234,5", None, 1234.5, 1234.5, 1234.5),
        ("1,234.5", 1234.5, 1234.5, 1234.5, 1234.5),
        ("12\u202f345", 12345, 12345, 12345, 12345),
        ("1,5E-03", None, 0.0015, 0.0015, 0.0015),
        ("12%", None, None, None, None),
    ],
)
def test_a_number_that_reads_two_ways_stays_a_word(cell, point, comma, declared_comma, unknown):
    for mark, value in {
        "point": point,
        "comma": comma,
        "declared_comma": declared_comma,
        "unknown": unknown,
    }.items():
        numbers, words = parse_numbers(pl.Series([cell]), mark)
        assert (numbers[0], words[0]) == (value, cell if value is None else None)


def test_the_decimal_setting_resolves_an_ambiguous_file(cohort):
    cohort.write_table("p.tsv", x=["1,234", "2,500", "3,100"])
    assert "set decimal" in refusal(cohort.phenotypes)
    for decimal, first in {"point": 1234, "comma": 1.234}.items():
        assert cohort.values(cohort.phenotypes(decimal=decimal), "x")[0] == first


def test_the_type_comes_from_all_rows(cohort, pieces):
    ids = [*(f"other{i}" for i in range(300)), *cohort.ids]
    late = {
        "fraction": [0, 1] * 170 + [0.5],
        "filled": [""] * 300 + ["yes", "no"] * 21,
        "dot": [2] * 340 + ["."],
    }
    cohort.write_table("p.tsv", ids, **late)
    catalog = cohort.phenotypes()
    assert [trait.facts.binary for trait in catalog.traits.values()] == [False, True, False]
    assert cohort.values(catalog, "fraction")[-1] == 0.5
    assert np.isnan(cohort.values(catalog, "dot")[-1])


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *((f"4.2E{dash}11", 4.2e-11) for dash in "\u2010\u2011\u2012\u2013\u2014\u2212"),
        *(
            (f"4.2{times}10\u221211", 4.2e-11)
            for times in ("\u00d7", " x ", "*", "\u00b7", "\u2009\u00d7\u2009")
        ),
        *((f"4.2\u00d710{power}", 4.2e-11) for power in ("^-11", "^(-11)", "**-11", "\u207b\u00b9\u00b9")),
        ("4\u00b72\u00d710-\u00b9\u00b9", 4.2e-11),
        ("4,2 \u00d7 10^-11", 4.2e-11),
        ("4.2 E -11", 4.2e-11),
        ("3\u00d710\u2079", 3e9),
        ("10\u207b\u2078", 1e-8),
        ("\u2212 0.25", -0.25),
        ("\u200e\u22120.25", -0.25),
        ("1\u00b7234", 1.234),
        # A range, a lost superscript, a footnote, a size.
        *(
            (cell, None)
            for cell in ("10-8", "10\u201320", "2\u00d7108", "0.5\u00b2", "10\u00b2", "5x10", "- -1")
        ),
    ],
)
def test_typeset_numbers(cell, value):
    for mark in ("unknown", "declared_comma"):
        numbers, words = parse_numbers(pl.Series([cell]), mark)
        assert (numbers[0], words[0]) == (value, cell if value is None else None)


def test_a_typeset_minus_in_the_config(cohort):
    cohort.write_table("p.tsv", x=[-99, -10, 1.5, 2.5])
    catalog = cohort.phenotypes(missing=["\u221299"], traits={"x": {"recode": {"\u221210": 0.5}}})
    assert_array_equal(cohort.values(catalog, "x")[:3], [np.nan, 0.5, 1.5])
