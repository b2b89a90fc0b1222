from xml.sax.saxutils import escape
from zipfile import ZipFile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.io.helpers import refusal, said, write, write_bed

SPACE = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


def workbook(path, hidden=(), merged=(), **sheets):
    """Write the least that is an .xlsx. A cell is a number, text, or None."""

    def cell(column, row, value):
        place = f'r="{chr(65 + column)}{row}"'
        if isinstance(value, str):
            return f'<c {place} t="inlineStr"><is><t>{escape(value)}</t></is></c>'
        return "" if value is None else f"<c {place}><v>{value}</v></c>"

    with ZipFile(path, "w") as book:
        listed = links = ""
        for i, (name, rows) in enumerate(sheets.items(), start=1):
            state = "hidden" if name in hidden else "visible"
            listed += f'<sheet name="{name}" sheetId="{i}" state="{state}" r:id="r{i}"/>'
            links += f'<Relationship Id="r{i}" Type="{SPACE}/worksheet" Target="worksheets/sheet{i}.xml"/>'
            body = "".join(
                f'<row r="{r}">{"".join(cell(c, r, value) for c, value in enumerate(row))}</row>'
                for r, row in enumerate(rows, start=1)
            )
            merges = "".join(f'<mergeCell ref="{cells}"/>' for cells in merged)
            book.writestr(
                f"xl/worksheets/sheet{i}.xml",
                f"<worksheet><sheetData>{body}</sheetData><mergeCells>{merges}</mergeCells></worksheet>",
            )
        root = f'<Relationship Id="r" Type="{SPACE}/officeDocument" Target="xl/workbook.xml"/>'
        book.writestr("[Content_Types].xml", "<Types/>")
        book.writestr("_rels/.rels", f"<Relationships>{root}</Relationships>")
        book.writestr("xl/workbook.xml", f'<workbook xmlns:r="{SPACE}"><sheets>{listed}</sheets></workbook>')
        book.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{links}</Relationships>")
    return path


def table(cohort, x):
    return [["IID", "x"], *zip(cohort.ids, x, strict=True)]


def test_no_digit_is_lost(cohort):
    write_bed("g", cohort.counts[:, :4], ["007", "123456789012345", "7", "NA"], cohort.variants)
    x = [3.2e-12, 0.12345678901234567, 1.234, 1e22]
    rows = [
        ["Traits"],
        [],
        [None, "IID", "x"],
        *zip([None] * 4, ["007", 123456789012345, 7, "NA"], x, strict=True),
    ]
    for decimal in ("auto", "comma"):
        catalog = cohort.phenotypes(phenotypes=workbook("p.xlsx", Data=rows), decimal=decimal)
        assert_array_equal(cohort.values(catalog, "x"), x)
    assert catalog.decisions["p.xlsx"][0].startswith("sheet 'Data' of a workbook")


def test_a_late_word_is_not_lost(cohort):
    rows = [["Title"], ["IID", "x"], *([f"s{i:04d}", i / 7] for i in range(1200))]
    rows[1149][1] = "high"
    message = refusal(cohort.phenotypes, phenotypes=workbook("p.xlsx", Data=rows))
    assert "p.xlsx, row 1150: 'x' is numeric, but has 'high'" in message


def test_the_sheet_is_found_or_chosen(cohort):
    sheets = {"Notes": [["Read me"]], "Old": table(cohort, -cohort.x), "Baseline": table(cohort, cohort.x)}
    catalog = cohort.phenotypes(phenotypes=workbook("p.xlsx", hidden=["Old"], **sheets))
    assert_array_equal(cohort.values(catalog, "x"), cohort.x)
    assert not catalog.warnings
    workbook("p.xlsx", **sheets)
    assert "Set sheet to choose among 'Old', 'Baseline'" in said(cohort.phenotypes(phenotypes="p.xlsx"))
    catalog = cohort.phenotypes(phenotypes="p.xlsx", sheet="baseline")
    assert_array_equal(cohort.values(catalog, "x"), cohort.x)
    assert not catalog.warnings
    assert "no sheet named 'Basline'" in refusal(cohort.phenotypes, phenotypes="p.xlsx", sheet="Basline")


def test_lists_and_covariates_may_be_workbooks(cohort):
    keys = {"remove": workbook("r.xlsx", S=[["s0001"], [], ["s0002"]]), "covariates": "c.xlsx"}
    workbook("c.xlsx", S=[["IID", "age"], *zip(cohort.ids, range(41), strict=True)])
    catalog = cohort.phenotypes(**keys)
    assert_array_equal(cohort.store.array(catalog.cohort.covariates)[:, 0], np.delete(range(41), [1, 2]))


def test_a_workbook_that_cannot_be_opened(cohort):
    assert "password" in refusal(
        cohort.phenotypes, phenotypes=write("p.xls", b"\xd0\xcf\x11\xe0" + bytes(600))
    )


@pytest.mark.parametrize("margin", [0, 2])
def test_a_merged_cell_stands_in_each_of_its_rows(cohort, margin):
    shared = [1.5, None, None, 2.5, None, None, *range(35)]
    rows = [["Table 1"], ["IID", "x"], *zip(cohort.ids, shared, strict=True)]
    rows = [[]] * margin + [[None] * margin + list(row) for row in rows]
    merged = ["C3:D3", "D5:D7", "D8:D9"] if margin else ["A1:B1", "B3:B5", "B6:B7"]
    catalog = cohort.phenotypes(phenotypes=workbook("p.xlsx", merged=merged, Data=rows))
    assert_array_equal(cohort.values(catalog, "x"), [1.5, 1.5, 1.5, 2.5, 2.5, np.nan, *range(35)])
    rows[-1][-1] = "high"
    assert f"row {43 + margin}:" in refusal(cohort.phenotypes, phenotypes=workbook("p.xlsx", Data=rows))


def test_a_header_of_two_rows(cohort):
    head = [["IID", "age", "Blood pressure", None, "weight"], [None, None, "sbp", "dbp", "(kg)"]]
    rows = [[person, x, x + 1, x + 2, x + 3] for person, x in zip(cohort.ids, cohort.x, strict=True)]
    path = workbook("p.xlsx", merged=["A1:A2", "B1:B2", "C1:D1"], Data=head + rows)
    catalog = cohort.phenotypes(phenotypes=path)
    assert catalog.outcomes == ["age", "sbp", "dbp", "weight (kg)"]
    assert_array_equal(cohort.values(catalog, "dbp"), cohort.x + 2)
    assert not catalog.warnings


def test_values_under_no_name_are_a_warning(cohort):
    rows = [["IID", "pressure", None], *zip(cohort.ids, cohort.x, cohort.x, strict=True)]
    assert "'column 3'" in said(cohort.phenotypes(phenotypes=workbook("p.xlsx", merged=["B1:C1"], Data=rows)))


def test_an_empty_sheet_is_passed_over(cohort):
    assert cohort.phenotypes(phenotypes=workbook("p.xlsx", Empty=[], Data=table(cohort, cohort.x))).traits


def test_assay_exports_name_their_conversion(cohort):
    head = [["NPX data"], ["Panel", "Olink Inflammation"], ["Assay", "IL6"], ["OlinkID", "OID00482"], []]
    rows = [*head, *table(cohort, cohort.x)[1:], [], ["LOD", 1.5]]
    text = "".join(";".join(map(str, row)) + "\n" for row in rows)
    for path in (workbook("npx.xlsx", S=rows), write("npx.csv", text)):
        assert "Olink's wide layout" in refusal(cohort.phenotypes, phenotypes=path, id_column="Assay")
    adat = "!Checksum\t1\n^HEADER\n^TABLE_BEGIN\n\tSeqId\t10-1\nSampleId\t\t\ns0001\t\t9.5\n"
    assert "SomaScan" in refusal(cohort.phenotypes, phenotypes=write("proteins.txt", adat))
