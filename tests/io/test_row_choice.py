"""`rows` keeps the rows that it names, counts the others, and refuses a slip."""

from pathlib import Path

import polars as pl
import pytest

from screenmr.config import resolve_config
from screenmr.errors import InputError
from screenmr.io.findings import Findings
from screenmr.io.row_choice import RowChoice
from screenmr.io.tables import table as table_module
from screenmr.io.tables.table import Table

ROWS = "id,kind,level\n1,ICD10,1.0\n2,OPCS4,1\n3, icd10 ,2\n4,,1\n5,ICD9,1\n"


def chosen(folder: Path, rows, *texts):
    """Return the IDs that are kept of each table, and the notes."""
    settings = resolve_config({"genotypes": "g", "phenotypes": "p", "instruments": "i"})
    findings, tables = Findings(), []
    for i, text in enumerate(texts or [ROWS]):
        (path := folder / f"{i}.csv").write_text(text)
        tables.append(Table(str(path), settings=settings, findings=findings, recognise=lambda f: "id" in f))
    choice, kept = RowChoice(rows, tables, key="diagnoses.rows"), []
    for table in tables:
        blocks = table.frames({"id": "id", **choice.columns(table)}, trim=False)
        whole = pl.concat(choice.keep(table, block) for block in blocks)
        assert whole.columns == ["id", "line"]
        kept.append("".join(whole["id"]))
    choice.finish(findings)
    return kept, findings.notes


@pytest.mark.parametrize(
    ("rows", "ids"),
    [
        ({"kind": "ICD10"}, "13"),
        ({"kind": ["ICD10", "ICD9"], "level": ["1"]}, "15"),
        ({"kind": ["NA", "OPCS4"]}, "24"),
    ],
)
def test_rows_with_a_listed_value_in_every_column_are_kept(tmp_path, monkeypatch, rows, ids):
    monkeypatch.setattr(table_module, "BLOCK_CELLS", 6)
    kept, notes = chosen(tmp_path, rows)
    assert kept == [ids]
    assert notes == [f"diagnoses.rows leaves out 3 of the 5 rows of {tmp_path / '0.csv'}."]


def test_no_setting_keeps_all_and_says_nothing(tmp_path):
    assert chosen(tmp_path, {}) == (["12345"], [])


def test_a_table_without_the_column_is_read_whole(tmp_path):
    assert chosen(tmp_path, {"level": "2"}, ROWS, "id,kind\n6,a\n7,b\n")[0] == ["3", "67"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"knd": "ICD10"}, "'knd' is not a column of .*0.csv. Did you mean 'kind'"),
        ({"kind": ["ICD10", "OPCS"]}, "diagnoses.rows.kind: no row has 'OPCS'. Did you mean 'OPCS4'"),
        ({"kind": "OPCS4", "level": "2"}, "no row of .* has the values of all of 'kind', 'level' at once"),
    ],
)
def test_a_slip_is_refused(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        chosen(tmp_path, rows)
