"""`format_1` holds what screenmr 0.1.0 published for Study(n=300), after one earlier scan."""

import shutil
from pathlib import Path

import polars as pl

from tests.workflow.study import Study, assert_close, snapshot

RELEASED = Path(__file__).with_name("format_1")
ASSETS = """common.js datatables.css datatables.js pair-data.js pair.js pairs.js plotly.js report.css
scan-plots.js scan-table.js"""


def test_released_results_are_taken_over_with_their_history_and_keep_their_numbers(tmp_path):
    study = Study(tmp_path / "study", n=300)
    shutil.copytree(RELEASED, study.results)
    last, history = study.manifest(), snapshot(study.results / "history")
    (study.results / "report" / "pairs").mkdir(parents=True)
    for name in ("index.html", "pairs/gone.html"):
        (study.results / "report" / name).write_text(f"<footer>Made by screenmr from scan {last['scan']}.")
    (study.results / "report" / "pairs" / "mine.html").write_text("mine")
    (study.results / "report" / "assets").mkdir()
    for name in ASSETS.split():
        (study.results / "report" / "assets" / name).write_text("released")
    assert "Warning" not in study.run(report=True).stdout

    before = pl.read_parquet(RELEASED / "pairs.parquet")
    assert_close(study.pairs().select(before.columns).drop("flags"), before.drop("flags"))
    assert history.items() < snapshot(study.results / "history").items()
    (kept,) = (study.results / "history").glob(f"*-{last['scan']}")
    assert (kept / "pairs.tsv").read_bytes() == (RELEASED / "pairs.tsv").read_bytes()
    assert pl.read_csv(study.results / "changes.tsv", separator="\t")["input"].to_list() == ["software"]
    assert not (study.results / "report" / "pairs" / "gone.html").exists()
    assert (study.results / "report" / "pairs" / "mine.html").exists()
