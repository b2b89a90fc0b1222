"""Random tables give back every cell, wherever the edges of their blocks fall."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from screenmr.io.cohort.ids import open_people
from screenmr.io.cohort.parsed import ParsedTable
from screenmr.io.cohort.spill import Spill
from screenmr.io.findings import Findings
from screenmr.io.tables import table
from tests.io.helpers import write

WORDS = [
    "no",
    "Diabetic",
    "White British",
    "No heart disease",
    "Any other white background",
    "Größe über 2 m",
]
# As written, and as meant.
NOTES = {"5'10\"": "5'10\"", '"one\ntwo"': "one\ntwo", '"a\n\nb ""c"""': 'a\n\nb "c"', "plain": "plain"}


def random_column(rng, n):
    """Return its cells as written, and as meant: a number, a word or None."""
    kind = rng.choice(["numbers", "words", "mixed"])
    cells = {"NA": None, "": None}
    if kind != "words":
        cells |= {f"{value:.6g}": float(f"{value:.6g}") for value in rng.normal(size=20) * 1e3}
    if kind != "numbers":
        cells |= {word: word for word in rng.choice(WORDS, 3)}
    shares = rng.dirichlet(np.full(len(cells), 0.2))
    written = rng.choice(list(cells), n, p=shares).tolist()
    written[-1 - rng.integers(20)] = list(cells)[-1]  # perhaps a level that nobody has had before
    return written, [cells[cell] for cell in written]


@pytest.mark.parametrize("seed", range(20))
def test_every_cell_is_read(cohort, monkeypatch, tmp_path, seed):
    rng, n = np.random.default_rng(seed), 400
    monkeypatch.setattr(table, "CHUNK_BYTES", (int(rng.choice([1500, 4000, 2**20])),) * 2)
    monkeypatch.setattr(table, "BLOCK_CELLS", int(rng.choice([900, 10**6])))
    columns = {"IID": ([f"p{i}" for i in range(n)],) * 2} | {f"c{j}": random_column(rng, n) for j in range(4)}
    notes = rng.choice(list(NOTES), n, p=[0.02, 0.2, 0.1, 0.68]).tolist()
    columns["note"] = notes, [NOTES[note] for note in notes]
    names, separator = rng.permutation(list(columns)).tolist(), rng.choice(["\t", ",", "|"])
    rows = [names, *zip(*(columns[name][0] for name in names), strict=True)]
    path, findings = write("t", "".join(separator.join(row) + "\n" for row in rows)), Findings()

    opened = open_people(path, settings=cohort.config(), findings=findings)
    ids = columns.pop("IID")[0]
    parsed = ParsedTable(
        opened, traits=list(columns), texts=[], settings=cohort.config(), spill=Spill(tmp_path)
    )
    assert parsed.ids.labels() == ids
    assert_array_equal(np.diff(parsed.lines), [1 + note.count("\n") for note in notes[:-1]])
    assert not findings.warnings
    for name, (_, meant) in columns.items():
        column = parsed.column(name)
        codes = np.full(n, -1) if column.codes is None else column.codes
        assert [
            column.words[code] if code >= 0 else None if np.isnan(number) else number
            for number, code in zip(column.numbers, codes, strict=True)
        ] == meant


def test_a_long_word_that_first_appears_late(cohort):
    ids = [*(f"other{i}" for i in range(300)), *cohort.ids]
    cohort.write_table("p.tsv", ids, ill=["No heart disease"] * 310 + ["Heart disease"] * 31)
    assert_array_equal(cohort.values(cohort.phenotypes(), "ill"), [0] * 10 + [1] * 31)


def test_a_cell_of_two_lines_may_lie_across_any_edge(cohort, monkeypatch):
    cohort.write_table("p.tsv", x=cohort.x, note=["5'10\"", "a", '"one\ntwo"', *"b" * 38])
    for size in range(50, 70):
        monkeypatch.setattr(table, "CHUNK_BYTES", (size, size))
        findings = Findings()
        frame = open_people("p.tsv", settings=cohort.config(), findings=findings).read({"note": "note"})
        assert frame["note"].to_list() == ["5'10\"", "a", "one\ntwo", *"b" * 38]
        assert not findings.warnings
