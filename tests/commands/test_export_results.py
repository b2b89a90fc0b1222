"""A study with small groups planted in it is exported through the real command."""

import re
import shutil

import numpy as np
import polars as pl
import pytest
from python_calamine import CalamineWorkbook

from screenmr.contracts.columns import PAIR_COLUMNS
from screenmr.errors import InputError
from screenmr.simulation.plink import write_plink
from tests.export.scans import export, manifest, publish, table
from tests.workflow.study import ROOT, SCREENMR, Study, execute, snapshot
from tests.workflow.test_privacy import readable

pytestmark = pytest.mark.xdist_group("export")
LIMIT = 20


def command(study, *arguments, succeeds=True):
    return execute([*SCREENMR, "export", *arguments], study.folder, succeeds=succeeds)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export") / ("secret_place" + "_long" * 10)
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
    publish(study, report=True)
    study.said = command(study, "plain").stdout
    command(study, "--min-count", str(LIMIT), "strict")
    return study


@pytest.mark.parametrize("name", ["plain", "strict"])
def test_an_export_names_no_path_and_is_safe_in_a_spreadsheet(study, name):
    folder = study.folder / name
    files = snapshot(folder)
    marks = b"secret_place|withdrawn.txt|person0|" + re.escape(bytes(study.folder.parent)[:40])
    assert any(b"secret_place" in content for content in snapshot(study.results).values())
    assert [path for path, content in files.items() if re.search(marks, content)] == []
    assert (folder / "report" / "index.html").exists() and not (folder / "changes.tsv").exists()
    about = manifest(folder)
    assert {one["role"] for one in about["inputs"] if one["sha256"] or one["bytes"]} == {
        "instruments",
        "external",
    }
    assert not {*about["warnings"], *about["notes"]} & {
        *study.manifest()["warnings"],
        *study.manifest()["notes"],
    }
    assert not [text for text in about["warnings"] if "no rule" in text]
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
    for text in (study.said, (study.folder / "plain" / "README.txt").read_text()):
        assert "Nothing was withheld or rounded" in text
    assert manifest(study.folder / "plain")["traits"]["rare"]["n_cases"] == 13


def test_the_findings_are_made_again_from_what_has_left(study):
    plain, strict = (study.folder / name for name in ("plain", "strict"))
    tested = table(strict, "pairs").filter(status="tested").sort("exposure", "outcome")
    found = table(strict, "findings").sort("exposure", "outcome")
    assert found.select("outcome", "n", "p", beta="causal").equals(tested["outcome", "n", "p", "beta"])
    assert "rare" in table(plain, "findings")["outcome"] and "rare" not in found["outcome"]
    book = CalamineWorkbook.from_path(strict / "findings.xlsx")
    header, *rows = book.get_sheet_by_index(0).to_python()
    assert {row[header.index("n")] for row in rows} == set(tested["n"])
    assert "=1+1" in [row[1] for row in rows] and "findings.xlsx" in manifest(strict)["tables"]
    about = [text for _, text in book.get_sheet_by_name("About").to_python()]
    assert set(manifest(strict)["alerts"]) < set(about) and "multiples of 25" in "".join(about)


def test_small_counts_are_withheld_and_the_others_rounded(study):
    folder = study.folder / "strict"
    about, pairs = manifest(folder), table(folder, "pairs")
    traits, exact = about["traits"], study.pairs()["n"]
    assert {step["n"] for step in study.manifest()["sample_flow"]} == {800, 793}
    assert {step["n"] for step in about["sample_flow"]} == {800} and about["n_removed"] is None
    assert about["counts_rounded_to"] == 25 and "multiples of 25" in readable(
        folder / "report" / "index.html"
    )
    counts = [one[key] for one in traits.values() for key in ("n", "n_cases")]
    counts += [*pairs["n"], *pairs["n_cases"], *table(folder, "associations")["n"]]
    counts += table(folder, "harmonised")["samplesize.outcome"].to_list()
    assert {count % 25 for count in counts if count is not None} == {0}
    assert (pairs["n"] - exact).abs().max() <= 12
    assert (pairs["n"].is_null() == (pairs["status"] == "withheld")).all()

    assert set(pairs.filter(status="withheld")["outcome"]) == {"rare", "common"}
    for name in ("rare", "common"):
        assert pairs.filter(outcome=name).select(pl.col(pl.Float64).count()).sum_horizontal().item() == 0
        assert traits[name]["n_cases"] is traits[name]["sd"] is None
        for other in ("associations", "sensitivity", "harmonised"):
            assert name not in table(folder, other)["outcome"]
    assert traits["disease"]["sd"] is None and traits["disease"]["n_cases"]
    assert table(folder, "instruments").filter(variant="v6")["cohort_eaf"].item() is None
    assert set(table(folder, "harmonised")["exposure"]) == {"bmi"}
    assert table(folder, "sensitivity").columns == table(study.results, "sensitivity").columns
    listed = table(folder, "withheld")
    assert {"rare", "common"} <= set(listed["outcome"])
    assert {"cohort_eaf of v6", "n_removed", "results by variant"} <= set(listed["withheld"])


def test_statistics_keep_what_a_reader_and_a_meta_analysis_need(study):
    folder = study.folder / "strict"
    pairs = pl.read_parquet(folder / "pairs.parquet")
    assert pairs.schema == study.pairs().schema
    shown = pairs["status"] != "withheld"
    pairs, exact = pairs.filter(shown), study.pairs().filter(shown)
    for beta, se in (("beta_xy", "se_xy"), ("beta_mr", "se_mr"), ("beta", "se_mr"), ("ci_low", "se_mr")):
        assert ((pairs[beta] - exact[beta]) / exact[se]).abs().max() <= 0.05
    for name in ("se_xy", "se_mr", "p", "q", "p_random", "df_random", "i2"):
        np.testing.assert_allclose(pairs[name], exact[name], rtol=0.005)
    assert pairs["f_stat"].to_list() == [float(f"{f:.2g}") for f in exact["f_stat"]]
    checks = [one["instruments"]["bmi"] for one in (study.manifest(), manifest(folder))]
    assert checks[0]["structure_p"] and checks[1]["structure_p"] is None
    np.testing.assert_allclose(pairs["rho"], exact["rho"], atol=5e-5)
    for name in ("model", "status", "flags", "significant"):
        assert pairs[name].equals(exact[name])
    assert manifest(folder)["scan"] == study.manifest()["scan"]
    for name in ("omega11", "omega12", "omega22", "omega11_ratio", "overlap"):
        assert exact[name].count() and not pairs[name].count()
    for path in [*folder.glob("*.tsv"), folder / "manifest.json"]:
        assert not re.search(r"\.0*[1-9]\d{6}", path.read_text()), path


def test_the_report_holds_no_exact_count(study):
    def sizes(folder):
        pages = (readable(path) for path in (folder / "report").rglob("*.html"))
        return {int(n) for page in pages for n in re.findall(r"(?<![\d.,])(\d+) samples", page)}

    assert 793 in sizes(study.folder / "plain")
    assert {n % 25 for n in sizes(study.folder / "strict")} == {0}


def test_nothing_is_overwritten(study):
    before = snapshot(study.folder / "plain")
    with pytest.raises(InputError, match="new or empty"):
        export(study, "plain")
    assert snapshot(study.folder / "plain") == before


def test_without_the_work_folder_the_tables_leave_and_the_report_is_said_not_to(tmp_path):
    study = publish(Study(tmp_path, n=300), report=True)
    shutil.rmtree(tmp_path / "results.work")
    folder = export(study, min_count=LIMIT)
    assert "Warning: The report is left out" in study.printed
    assert table(folder, "pairs").height == 12 and not (folder / "report").exists()


def test_results_of_the_first_release_export(tmp_path):
    study = Study(tmp_path, n=300)
    shutil.copytree(ROOT / "tests" / "workflow" / "format_1", study.results)
    old = study.results / "manifest.json"
    # It named covariates' levels, and gave a binary trait's cases only by its SD: here 7 of 286.
    text = old.read_text().replace("0.4838199125355614", str((7 * 279 / 286 / 285) ** 0.5))
    old.write_text(re.sub(r'"covariates": \[\s*"age"', '"covariates": ["site=qzx", "site=other"', text))
    folder = export(study, min_count=LIMIT)
    pairs = table(folder, "pairs")
    assert pairs.columns == list(PAIR_COLUMNS) and "Warning" not in study.printed
    assert pairs.filter(status="withheld")["outcome"].to_list() == ["disease"] * 2
    assert pairs["beta_mr"].count() == 10
    assert manifest(folder)["traits"]["disease"]["n"] is None and manifest(folder)["covariates"] == ["site"]
