"""A study with small groups planted in it is exported through the real command."""

import json
import re

import numpy as np
import polars as pl
import pytest

from screenmr.simulation.plink import write_plink
from tests.workflow.study import SCREENMR, Study, execute, snapshot

pytestmark = pytest.mark.xdist_group("export")
LIMIT = 20


def export(study, *arguments, succeeds=True):
    return execute([*SCREENMR, "export", *arguments], study.folder, succeeds=succeeds)


def table(folder, name):
    return pl.read_csv(folder / f"{name}.tsv", separator="\t", null_values="NA", infer_schema_length=None)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export") / "secret_place"
    study = Study(folder, min_cases=5, remove=str(folder / "withdrawn.txt"), screen={"alpha": 1})
    study.config |= {"external": str(folder / "external.tsv"), "genotypes": str(folder / "cohort")}
    (folder / "withdrawn.txt").write_text("\n".join(study.ids[-7:]))
    row, rng = pl.int_range(pl.len()), np.random.default_rng(2)
    study.traits = study.traits.with_columns(
        pl.col("caused").alias("=1+1"),
        pl.col("ldl").fill_null(0),
        rare=(row < 13).cast(int),
        common=(row >= 11).cast(int),
        nearly_complete=pl.when(row >= 9).then(pl.Series(rng.normal(size=800))),
    )
    study.g[:, 5] = np.arange(800) < 15
    write_plink(folder / "cohort", study.g, samples=study.ids)
    study.external = study.external.with_columns(beta=5.0)
    study.run(report=True)
    export(study, "plain")
    export(study, "--min-count", str(LIMIT), "strict")
    return study


@pytest.mark.parametrize("name", ["plain", "strict"])
def test_an_export_names_no_path_and_is_safe_in_a_spreadsheet(study, name):
    folder = study.folder / name
    files = snapshot(folder)
    assert any(b"secret_place" in content for content in snapshot(study.results).values())
    assert [
        path for path, content in files.items() if re.search(b"secret_place|withdrawn.txt|person0", content)
    ] == []
    assert (folder / "report" / "index.html").exists() and not (folder / "changes.tsv").exists()
    for path in folder.glob("*.tsv"):
        assert not re.search(r"(?m)(^|\t)\"?=", path.read_text()), path
    assert "'=1+1" in table(folder, "pairs")["outcome"]
    assert "=1+1" in pl.read_parquet(folder / "pairs.parquet")["outcome"]


def test_without_a_limit_the_numbers_are_those_of_the_results(study):
    assert pl.read_parquet(study.folder / "plain" / "pairs.parquet").equals(study.pairs())
    for name in ("associations", "sensitivity"):
        numbers = [
            table(folder, name).select(pl.col(pl.Float64))
            for folder in (study.folder / "plain", study.results)
        ]
        assert numbers[0].equals(numbers[1])


def test_no_small_count_is_shown_or_follows_by_subtraction(study):
    folder = study.folder / "strict"
    manifest, pairs = json.loads((folder / "manifest.json").read_text()), table(folder, "pairs")
    flow, traits = [step["n"] for step in manifest["sample_flow"]], manifest["traits"]
    assert flow[-1] == 793
    counts = [*-np.diff(flow), *(793 - trait["n"] for trait in traits.values() if trait["n"])]
    for pair in pl.read_parquet(folder / "pairs.parquet").drop_nulls("n").iter_rows(named=True):
        sizes = [793, traits[pair["exposure"]]["n"], traits[pair["outcome"]]["n"]]
        counts += [size - pair["n"] for size in sizes if size]
        counts += [pair["n_cases"], pair["n"] - pair["n_cases"]] if pair["n_cases"] else []
    assert len(counts) > 20 and not [count for count in counts if 0 < count <= LIMIT]

    for name in ("rare", "common"):
        assert set(pairs.filter(outcome=name)["status"]) == {"withheld"}
        assert pairs.filter(outcome=name).select(pl.col(pl.Float64).count()).sum_horizontal().item() == 0
        assert traits[name]["n_cases"] is traits[name]["sd"] is None
        for other in ("associations", "sensitivity", "harmonised"):
            assert name not in table(folder, other)["outcome"]
    nearly = pairs.filter(exposure="ldl", outcome="nearly_complete").row(0, named=True)
    assert nearly["n"] is nearly["omega11"] is None and nearly["p"] > 0
    assert table(folder, "instruments").filter(variant="v6")["cohort_eaf"].item() is None
    assert set(table(folder, "harmonised")["exposure"]) == {"bmi"}
    assert {"rare", "nearly_complete"} <= set(table(folder, "withheld")["outcome"])


def test_nothing_is_overwritten(study):
    before = snapshot(study.folder / "plain")
    assert "new or empty" in export(study, "plain", succeeds=False).stderr
    assert snapshot(study.folder / "plain") == before
