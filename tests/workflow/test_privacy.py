"""Marked values are planted in every kind of input column, and sought in every published file."""

import base64
import gzip
import re
from contextlib import suppress

import numpy as np
import polars as pl
import pytest

from screenmr.simulation.plink import write_plink
from tests.export.scans import export
from tests.workflow.study import Study

N = 400
# Every ID and every planted word has the first. The others are numbers of one person each.
MARKS = ("qzx", "987.654321", "8765432", "Y87", "1987-06-05")


def rare(usual, value):
    """Return a column in which one person has `value`."""
    cells = [usual[i % len(usual)] for i in range(N)]
    cells[7] = value
    return pl.Series(cells, dtype=pl.String)


def planted(folder):
    study = Study(folder, n=N, min_cases=2, min_n=3, cluster="family")
    ids = pl.Series("IID", [f"qzx{i:04}" for i in range(N)])
    write_plink(folder / "cohort", study.g, samples=ids.to_list())
    study.traits = study.traits.select(
        ids,
        "bmi",
        "ldl",
        "caused",
        "disease",
        remark=rare(["ok"], "qzx remark"),
        negated=rare(["no qzx"], "qzx"),
        mixed=rare(["12%", "14%"], "qzx%"),
        answers=rare(["Yes", "No"], "qzx answer"),
        free_text="note on " + ids,
        proband=pl.Series(["qzx0001", "qzx0002"] * (N // 2)),
        alone=rare([None], "987.654321"),
        two_numbers=rare(["0"], "8765432"),
        coded=rare(["1", "2", "3", "4"], "8765432"),
        **{
            "p1070_i0": rare(["1", "2", "3", "Do not know"], "Unable to qzx"),
            "p53_i0": rare(["2008-01-02"], "1987-06-05"),
        },
        years=pl.Series(np.linspace(1, 9, N)),
        died=rare(["0", "0", "1"], "1"),
    )
    study.covariates = pl.DataFrame(
        {
            "IID": ids,
            "age": study.covariates["age"],
            "household": [f"qzx{i // 40 * 40:04}" for i in range(N)],
            "twin": [f"Qzx{i // 80}" for i in range(N)],
            "site": rare(["qzx site", "QZX site"], "qzx site."),
            "batch": rare(["1", "2"], "8765432"),
            "constant": "qzx",
            "family": [f"qzxf{i // 2}" for i in range(N)],
        }
    )
    quoted = ['"qzx scar' if i == 10 else 'qzx 69"' if i == 300 else "fine" for i in range(N)]
    files = {
        "notes.tsv": "IID\tnote\tz\n" + "".join(f"{ids[i]}\t{quoted[i]}\t{i % 7}\n" for i in range(N)),
        "long.csv": "IID,trait,value\n"
        + "".join(f"{i},w,{len(i) * k}\n" for k, i in enumerate(ids))
        + "qzx0003,qzx test,1\n",
        "counts.csv": "IID,phecode,count\nqzx0003,qzx,2\n" + "".join(f"{i},250.2,2\n" for i in ids[:90]),
        "records.csv": "IID,code,date\nqzx0004,qzx words,2015-01-01\n"
        "qzx0005,Y87.1,1987-06-05\nqzxnobody,E11,2015-01-01\n"
        + "".join(f"{i},E11.9,2015-01-01\n" for i in ids[::4]),
        "keep.txt": "\n".join(["qzxabsent", "QZX0399", *ids[:339]]),
        "remove.txt": "qzx0000_qzx0000\nqzxgone\n",
        "others.txt": "\n".join(ids[340:]),
        "names.csv": "name,category\nqzx person,qzx group\n",
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    study.config |= {
        "phenotypes": ["traits.tsv", "notes.tsv", "long.csv", "counts.csv"],
        "covariates": {"file": "covariates.tsv", "categorical": ["batch"]},
        "keep": "keep.txt",
        "remove": "remove.txt",
        "external_samples": "others.txt",
        "trait_table": "names.csv",
        "traits": {"two_numbers": {"type": "binary"}},
        "diagnoses": {"files": "records.csv", "min_count": 1},
        "survival": {"mortality": {"time": "years", "event": "died"}},
    }
    return study


def readable(path):
    """Return a file's text, with whatever it holds in packed form."""
    if path.suffix == ".parquet":
        return pl.read_parquet(path, glob=False).write_csv()
    data = path.read_bytes()
    text = (gzip.decompress(data) if path.suffix == ".gz" else data).decode(errors="replace")
    for packed in re.findall(r"H4sI[A-Za-z0-9+/]+=*", text):
        with suppress(OSError, EOFError, ValueError):
            text += gzip.decompress(base64.b64decode(packed)).decode(errors="replace")
    return text


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    study = planted(tmp_path_factory.mktemp("privacy"))
    study.run(report=True)
    return study


def test_the_planted_columns_were_read(scan):
    manifest = scan.manifest()
    assert {
        "remark",
        "proband",
        "alone",
        "two_numbers",
        "p1070_i0",
        "w",
        "phecode_250.2",
        "icd10_E11",
    } <= set(manifest["traits"])
    assert {"free_text", "mixed", "answers", "note"} <= {column["name"] for column in manifest["skipped"]}
    assert (scan.results / "report" / "index.html").is_file()


@pytest.mark.parametrize("exported", [False, True])
def test_no_marked_value_is_published(scan, exported):
    leaks, folder = [], export(scan, min_count=5) if exported else scan.results
    for path in (path for path in folder.rglob("*") if path.is_file()):
        text = f"{path.name} {readable(path)}"
        for mark in MARKS:
            # A number may be met by chance among the digits of another, and three letters in packed data.
            for found in re.finditer(rf"(?<![a-z0-9.+/]){re.escape(mark)}", text, re.IGNORECASE):
                leaks.append((path.name, text[max(found.start() - 60, 0) : found.end() + 20]))
    assert not leaks
