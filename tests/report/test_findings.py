"""findings.tsv and findings.xlsx say what pairs.tsv does, as a reader wants it."""

import json
import shutil
import time
import zipfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from python_calamine import CalamineWorkbook

from screenmr.io.findings import Findings
from screenmr.io.listed_pairs import read_listed_pairs
from screenmr.report import findings
from screenmr.report.cautions import caution
from screenmr.report.findings import write_findings
from tests.report.scans import HOSTILE

NAMES = {"exposure": pl.String, "outcome": pl.String, "outcome_label": pl.String}


def read(folder):
    table = pl.read_csv(folder / "findings.tsv", separator="\t", infer_schema=False)
    typed = pl.read_csv(folder / "findings.tsv", separator="\t", null_values="NA", schema_overrides=NAMES)
    return typed.with_columns(table.select(list(NAMES)))


def sheets(folder):
    book = CalamineWorkbook.from_path(folder / "findings.xlsx")
    return {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}


def rewritten(scan, folder, pairs=None, edit=dict):
    manifest = json.loads((scan.results / "manifest.json").read_text())
    edit(manifest)
    (folder / "manifest.json").write_text(json.dumps(manifest))
    (scan.pairs if pairs is None else pairs).write_parquet(folder / "pairs.parquet")
    write_findings(folder)
    return folder


def test_the_tested_pairs_come_with_the_significant_first_and_logicals_that_r_reads(built):
    table, tested = read(built.results), built.pairs.filter(status="tested")
    assert sorted(table.select("exposure", "outcome").rows()) == sorted(tested["exposure", "outcome"].rows())
    assert 0 < table["significant"].sum() == tested["significant"].sum() < len(table)
    assert table["significant"].is_sorted(descending=True) and table["p"].is_sorted()
    text = pl.read_csv(built.results / "findings.tsv", separator="\t", infer_schema=False)
    assert set(text["significant"]) == {"TRUE", "FALSE"}
    assert not {"pp_h4", "p_difference", "n_others", "replicated", "n_screen"} & set(table.columns)
    assert {"findings.tsv", "findings.xlsx"} < set(
        json.loads((built.results / "manifest.json").read_text())["tables"]
    )


@pytest.mark.parametrize(
    ("outcome", "measure", "unit", "shown"),
    [
        ("sbp", "difference", "units per mmol/L", float),
        ("gout", "odds ratio", "per mmol/L", np.exp),
        ("icd10_I21", "hazard ratio", "per mmol/L", np.exp),
    ],
)
def test_effects_are_given_as_they_are_reported(diseased, outcome, measure, unit, shown):
    pair, table = diseased.row("ldl", outcome), read(diseased.results)
    row = table.filter(exposure="ldl", outcome=outcome).row(0, named=True)
    assert (row["exposure_label"], row["measure"], row["unit"]) == ("LDL", measure, unit)
    half = 1.959963985 * pair["se_xy"]
    expected = {
        "causal": pair["beta"],
        "causal_low": pair["ci_low"],
        "causal_high": pair["ci_high"],
        "observational": pair["beta_xy"],
        "observational_low": pair["beta_xy"] - half,
        "observational_high": pair["beta_xy"] + half,
    }
    assert {name: row[name] for name in expected} == pytest.approx({k: shown(v) for k, v in expected.items()})
    assert all(row[name] == pair[name] for name in ("p", "q", "n", "n_cases", "beta"))
    assert row["cautions"] == "; ".join(caution(flag).short for flag in pair["flags"].split(";") if flag)
    assert "hair" not in table["outcome"]  # the negative control


def test_a_risk_difference_and_the_level_that_is_a_case_are_named(built, tmp_path):
    def edit(manifest):
        manifest["traits"]["disease"]["case_level"] = "ill"

    table = read(rewritten(built, tmp_path, edit=edit)).filter(exposure="bmi")
    described = {row[0]: row[1:] for row in table["outcome", "outcome_label", "measure", "unit"].rows()}
    assert described["disease"] == ("disease = ill", "risk difference", "per kg/m²")
    assert described["sbp"] == ("Blood pressure", "difference", "mmHg per kg/m²")


def test_each_pair_that_is_not_significant_says_why(built, tmp_path):
    cases = [
        (0.2, 0.001, "screen", "conditional", "the screen"),
        (0.2, 0.001, "screen", "unconditional", "robust standard error"),
        (0.2, 0.001, "spread", "conditional", "spread"),
        (0.04, 0.04, None, "conditional", "false discovery rate"),
        (0.2, 0.2, None, "conditional", "even by the ordinary test"),
    ]
    given = pl.DataFrame(cases, ["p", "p_naive", "lost_to", "test", "words"], orient="row")
    given = given.with_columns(p_conditional="p", p_u2="p")
    pairs = built.pairs.filter(status="tested").head(len(cases)).with_columns(given)
    table = read(rewritten(built, tmp_path, pairs.with_columns(significant=False, neg_log10_p=1.0)))
    assert all(words in why for words, why in zip(given["words"], table["why_not_significant"], strict=True))


def test_a_replication_reads_the_same_pairs_from_either_file_as_from_the_pairs_table(diseased):
    from_pairs, from_text, from_book = (
        sorted(read_listed_pairs(str(diseased.results / name), diseased.config, Findings()), key=repr)
        for name in ("pairs.tsv", "findings.tsv", "findings.xlsx")
    )
    assert from_text == from_pairs and {one.model for one in from_text} >= {"cox", "linear"}
    assert [one.beta for one in from_book] == pytest.approx([one.beta for one in from_pairs])


def test_the_workbook_holds_the_table_with_text_as_text_and_explains_each_column(built, tmp_path):
    def edit(manifest):
        manifest["traits"]["sbp"]["label"] = "<r><t>x & y</r>"
        manifest["traits"]["bmi"]["label"] = '{=HYPERLINK("x")}'

    unbounded = pl.when(outcome="sbp").then(-np.inf).otherwise("ci_low")
    rewritten(built, tmp_path, built.pairs.with_columns(ci_low=unbounded), edit)
    table, book = read(tmp_path), sheets(tmp_path)
    header, *rows = book["Findings"]
    assert header == table.columns and set(HOSTILE) < set(table["outcome"]) and -np.inf in table["causal_low"]
    for row, expected in zip(rows, table.rows(), strict=True):
        assert row == pytest.approx([{None: "", -np.inf: "-Inf"}.get(value, value) for value in expected])
    assert [name for name, meaning in book["About"] if meaning][-len(header) :] == header
    flag = built.pairs.filter(pl.col("flags") != "", status="tested")["flags"][0].split(";")[0]
    assert ": ".join(caution(flag)) in [text for _, text in book["About"]]
    with zipfile.ZipFile(tmp_path / "findings.xlsx") as parts:
        assert b"<f>" not in parts.read("xl/worksheets/sheet1.xml")


def test_the_workbook_is_the_same_at_another_time_and_place(built, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "XYZ-11")
        time.tzset()
        rewritten(built, tmp_path, edit=lambda manifest: manifest.update(finished="2031-01-01T00:00:00Z"))
    time.tzset()
    assert (tmp_path / "findings.xlsx").read_bytes() == (built.results / "findings.xlsx").read_bytes()
    with zipfile.ZipFile(tmp_path / "findings.xlsx") as parts:
        assert time.strftime("%Y-").encode() not in parts.read("docProps/core.xml")


def test_the_workbook_keeps_every_significant_pair_and_says_how_many_others_it_lacks(
    built, tmp_path, monkeypatch
):
    monkeypatch.setattr(findings, "MOST_NOT_SIGNIFICANT", 1)
    table, book = read(rewritten(built, tmp_path)), sheets(tmp_path)
    kept = table["significant"].sum() + 1
    assert len(book[f"Findings (first {kept})"]) - 1 == kept < len(table)
    assert f"The other {len(table) - kept} are in findings.tsv." in book["About"][1][1]


def test_the_columns_of_further_analyses_come_with_their_results(diseased, tmp_path):
    more = {"pp_h4": 0.9, "p_difference": 0.3, "beta_discovery": 0.2, "replicated": True, "n_others": 500}
    pairs = diseased.pairs.with_columns(**more, others_from=pl.lit("gwas"), beta_others=0.5, se_others=0.1)
    row = read(rewritten(diseased, tmp_path, pairs)).filter(exposure="ldl", outcome="gout").row(0, named=True)
    assert {name: row[name] for name in more} == more
    assert (row["others"], row["others_high"]) == pytest.approx(np.exp([0.5, 0.6959964]))


def test_a_scan_with_no_tested_pair_has_a_header_alone(built, tmp_path):
    rewritten(built, tmp_path, built.pairs.filter(status="screened_out"))
    assert read(tmp_path).is_empty() and sheets(tmp_path)["Findings"] == [read(built.results).columns]


def test_the_results_of_an_earlier_release_give_findings(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "workflow" / "format_1", tmp_path / "results")
    write_findings(folder)
    tested = pl.read_parquet(folder / "pairs.parquet").filter(status="tested").sort("p")
    assert len(tested) and read(folder)["beta"].to_list() == tested["beta"].to_list()
