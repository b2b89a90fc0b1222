import csv
import math
import shutil
from collections import Counter
from xml.etree import ElementTree

import polars as pl
import pytest
from selenium.webdriver.support.ui import Select

from screenmr.report import formats
from screenmr.report.cautions import SHORT_FLAGS
from screenmr.report.site import page_name
from tests.browser.chromium import complaints, resize
from tests.browser.conftest import screenmr
from tests.browser.reading import (
    choose,
    column,
    downloaded,
    drawn,
    find,
    open_report,
    pointing_at,
    texts,
    until,
)
from tests.report.scans import HOSTILE, Built, cis_config

pytestmark = pytest.mark.browser
PAIR_PLOTS = {"forest-plot", "ellipse-plot", "scatter-plot", "loo-plot", "sensitivity-plot"}


@pytest.fixture
def pairs(project):
    return pl.read_parquet(project / "results" / "pairs.parquet")


def open_pair(browser, project, exposure, outcome):
    browser.get((project / "results" / "report" / "pairs" / page_name(exposure, outcome)).as_uri())


def test_the_scan_page_draws_every_tested_pair(browser, pairs):
    names = ("findings", "map", "volcano", "phenome", "disease", "comparison", "qq")
    assert drawn(browser) == {f"{name}-plot" for name in names}
    assert len(texts(browser, "#comparison-plot .point")) == pairs["p"].count()
    assert "<a href=x>Heart</a>" in texts(browser, "#phenome-plot .xtick")
    menu = Select(find(browser, "#phenome-exposure"))
    for index in range(2):
        menu.select_by_index(index)
        exposure = texts(browser, "#phenome-plot .gtitle")[0]
        assert menu.first_selected_option.text.startswith(exposure)
        assert len(texts(browser, "#phenome-plot .point")) == len(pairs.filter(exposure=exposure))


def test_the_table_opens_on_the_strongest_pairs(browser, pairs):
    best = pairs.filter(status="tested").sort("neg_log10_p", descending=True).head(15).to_dicts()
    assert column(browser, "Valid p") == [formats.p_value(row["p"], row["neg_log10_p"]) for row in best]
    for row, shown in zip(best, column(browser, "Effect (95% CI)"), strict=True):
        odds = row["model"] == "logistic"
        value, limits = formats.estimate(row["beta"], row["ci_low"], row["ci_high"], odds=odds)
        assert shown == f"{'OR ' * odds}{value} ({limits})"


def test_search_and_filters(browser, pairs):
    find(browser, "#search").send_keys("BLOOD press")
    assert texts(browser, "#pairs tbody a") == ["Blood pressure"] * 2
    Select(find(browser, "#filter-exposure")).select_by_visible_text(HOSTILE[0])
    assert column(browser, "Exposure") == [HOSTILE[0]]
    Select(find(browser, "#filter-result")).select_by_visible_text("Not tested")
    assert texts(browser, "#pairs tbody td") == ["No pair matches."]


def test_sorting_puts_missing_values_last_both_ways(browser, pairs):
    Select(find(browser, "#filter-exposure")).select_by_visible_text("bmi")
    heading = browser.find_element("xpath", "//table[@id='pairs']//th[.='Ordinary p']")
    for descending in (False, True):
        heading.click()
        expected = pairs.filter(exposure="bmi").sort("p_naive", descending=descending, nulls_last=True)
        shown = [formats.p_value(p) for p in expected["p_naive"]]
        until(browser, lambda shown=shown: column(browser, "Ordinary p") == shown)
    assert shown[-1] == formats.MISSING


@pytest.mark.parametrize("name", HOSTILE[:3])
def test_a_link_leads_to_the_pairs_page_and_names_stay_text(browser, name):
    Select(find(browser, "#filter-exposure")).select_by_visible_text("bmi")
    assert set(HOSTILE) < set(texts(browser, "#pairs tbody a"))
    assert not texts(browser, "img, .plot a")
    browser.find_element("xpath", f"//table[@id='pairs']//a[.='{name}']").click()
    until(browser, lambda: drawn(browser) == PAIR_PLOTS)
    assert texts(browser, "h1") == [f"bmi → {name}"]
    assert texts(browser, "#variant-table td")[0] == "<i>v0"
    assert "<i>v0" in texts(browser, "#loo-plot .ytick")
    assert not texts(browser, "img, i, .plot a")


def test_a_point_leads_to_its_page(browser):
    pointing_at(browser, "#comparison-plot .trace:last-child .point").pause(0.3).click().perform()
    until(browser, lambda: drawn(browser) == PAIR_PLOTS)
    assert texts(browser, "h1") == ["bmi → Blood pressure"]


def test_the_download_holds_every_row_and_no_formula(browser, downloads, pairs):
    find(browser, "#download").click()
    with downloaded(browser, downloads, "pairs.csv").open(encoding="utf-8-sig", newline="") as handle:
        rows = {(row["exposure"], row["outcome"]): row for row in csv.DictReader(handle)}
    assert len(rows) == len(pairs) and ("bmi", "=1+1") not in rows
    assert [rows["bmi", name]["beta_unit"] for name in ("sbp", "disease")] == [
        "<b>mmHg per unit",
        "log odds per unit",
    ]
    for pair in pairs.to_dicts():
        row = rows[pair["exposure"], "'=1+1" if pair["outcome"] == "=1+1" else pair["outcome"]]
        assert not row["outcome_label"].startswith("=")
        for name in ("n", "beta", "ci_low", "q", "beta_mr", "p", "p_naive"):
            if pair[name] is None:
                assert row[name] == ""
            else:
                tolerance = 5e-3 if name.startswith("p") else 1e-6
                assert float(row[name]) == pytest.approx(pair[name], rel=tolerance, abs=0)


def test_the_download_holds_the_effects_as_the_screen_shows_them(window, downloads, diseased):
    open_report(window, diseased, query="?rows=50")
    find(window, "#download").click()
    with downloaded(window, downloads, "pairs.csv").open(encoding="utf-8-sig", newline="") as handle:
        rows = list(csv.DictReader(handle))
    assert [row["exposure_label"] for row in rows] == column(window, "Exposure")
    assert all(map(str.startswith, column(window, "Result"), [row["result"] for row in rows]))
    rows = {row["outcome"]: row for row in rows if row["exposure"] == "ldl"}
    for outcome, unit, names in [
        ("icd10_I21", "hazard ratio", ("hazard_ratio", "hr_low", "hr_high")),
        ("gout", "odds ratio", ("odds_ratio", "or_low", "or_high")),
        ("sbp", "unit", ("beta", "ci_low", "ci_high")),
    ]:
        row, pair = rows[outcome], diseased.row("ldl", outcome)
        shown = [float(row[name]) for name in ("effect", "effect_low", "effect_high")]
        assert shown == pytest.approx([pair[name] for name in names], rel=1e-5)
        assert row["effect_unit"] == f"{unit} per mmol/L"


def test_the_table_the_counts_and_the_pages_have_the_cautions_of_the_file(window, diseased, tmp_path):
    """Three pairs lose their flags, though their variants disagree, are in LD, or bound no effect."""
    cleared = [("ldl", "gout"), ("hdl", "sbp"), ("crp", "sbp")]
    assert all(diseased.row(*pair)["flags"] for pair in cleared)
    is_cleared = pl.any_horizontal((pl.col("exposure") == x) & (pl.col("outcome") == y) for x, y in cleared)
    flags = pl.when(is_cleared).then(pl.lit("")).otherwise("flags")
    scan = diseased.altered(tmp_path, pairs=diseased.pairs.with_columns(flags=flags))

    def words(pair):
        return [SHORT_FLAGS[flag] for flag in scan.row(*pair)["flags"].split(";") if flag]

    open_report(window, scan, query="?rows=50")
    listed = window.execute_script(
        "return [...document.querySelectorAll('#pairs tbody tr')].map((row) => ["
        "[0, 1].map((i) => row.cells[i].lastChild.title),"
        "[...row.querySelectorAll('.flag')].map((flag) => flag.textContent)])"
    )
    assert len(listed) == len(scan.pairs) and all(shown == words(pair) for pair, shown in listed)
    counts = zip(texts(window, "#cautions .flag"), texts(window, "#cautions td:nth-child(4)"), strict=True)
    assert {text: int(count) for text, count in counts} == Counter(text for _, own in listed for text in own)
    choose(window, "#filter-result", "Without a caution")
    assert len(column(window, "Result")) == (scan.pairs["flags"] == "").sum()
    assert not texts(window, "#pairs .flag") and words(("ldl", "sbp"))
    for pair in [*cleared, ("ldl", "sbp")]:
        open_report(window, scan, *pair)
        assert [text.lower() for text in texts(window, "#cautions strong")] == [
            f"{text.lower()}." for text in words(pair)
        ]
        assert ("caution" in find(window, "#answer").text) == bool(words(pair))


def test_the_methods_of_a_cis_scan_say_what_was_done(window, tmp_path):
    open_report(window, Built(tmp_path, cis_config))
    text = find(window, "#methods-text").text
    assert "(1:1-2000 for bmi" in text and "had 160 to 1,500 samples" in text
    assert "Egger" not in text and "weighted median" not in text and "weighted mode" not in text


def test_a_plot_is_saved_as_svg(window, project, downloads):
    open_pair(window, project, "bmi", "disease")
    find(window, "#forest-plot + .save").click()
    root = ElementTree.parse(downloaded(window, downloads, "bmi-on-disease-estimates.svg")).getroot()
    assert root.tag.endswith("svg") and "Odds ratio per unit" in "".join(root.itertext())


def test_one_file_works_away_from_the_report(window, project, pairs, tmp_path):
    exposure, outcome = pairs.filter(status="screened_out").select("exposure", "outcome").row(0)
    screenmr(project, "report", exposure, outcome)
    window.get(shutil.move(project / page_name(exposure, outcome), tmp_path / "pair.html").as_uri())
    assert drawn(window) == PAIR_PLOTS
    assert "was not tested" in find(window, "#answer").text


def test_nothing_overflows_a_phone(browser, project):
    resize(browser, 360, 740)
    fits = "return document.documentElement.scrollWidth <= document.documentElement.clientWidth"
    assert until(browser, lambda: browser.execute_script(fits))
    open_pair(browser, project, "bmi", "sbp")
    assert browser.execute_script(fits)


@pytest.mark.parametrize("width", [1280, 360])
def test_diseases_are_grouped_by_category_on_a_log_axis(window, diseased, width):
    resize(window, width, 800)
    window.get((diseased.out / "report" / "index.html").as_uri())
    words, pair = " ".join(texts(window, "#disease-plot .annotation-text")), diseased.row("ldl", "icd10_I21")
    assert words.index("Circulatory") < words.index("I21") < words.index("Joints") < words.index("gout")
    assert (
        f"HR {pair['hazard_ratio']:.2f} (" in words
        and f"{pair['n_cases']} in {pair['person_years']:,.0f} py" in words
    )
    plot = "const plot = byId('disease-plot'), axis = plot.layout.xaxis;"
    at, labels, significant = window.execute_script(
        f"{plot} return [axis.tickvals, axis.ticktext, plot.data.at(-1).x]"
    )
    assert at == pytest.approx([math.log(float(label)) for label in labels]) and len(at) > 1
    assert significant == pytest.approx([pair["beta"]])
    assert window.execute_script("return document.documentElement.scrollWidth") <= width
    Select(find(window, "#disease-category")).select_by_visible_text("Joints")
    assert len(texts(window, "#disease-plot .point")) == 1
    assert texts(window, "#disease-plot .xtitle") == ["Odds ratio per mmol/L"]


def test_outliers_unbounded_intervals_and_controls_are_drawn(window, diseased):
    site = diseased.out / "report"
    window.get((site / "pairs" / page_name("ldl", "gout")).as_uri())
    assert drawn(window) == PAIR_PLOTS and texts(window, "#scatter-plot .textpoint") == ["rs0"]
    window.get((site / "pairs" / page_name("crp", "icd10_I21")).as_uri())
    arrows = window.execute_script("return byId('forest-plot').data.at(-1).marker.symbol")
    assert arrows == ["triangle-left", "triangle-right"]
    window.get((site / "index.html").as_uri())
    Select(find(window, "#filter-result")).select_by_visible_text("Negative controls")
    assert column(window, "q") == [formats.MISSING] * 4 and "∞" in column(window, "Effect (95% CI)")[-1]


def test_withheld_numbers_break_no_script(window, diseased, tmp_path):
    kept = (pl.col("exposure") != "ldl") | (pl.col("outcome") != "sbp")
    pairs = diseased.pairs.with_columns(pl.when(kept).then(pl.selectors.numeric()))
    pairs = pairs.with_columns(pl.when(pl.col("outcome") != "gout").then(pl.col("n", "n_cases")))
    site = diseased.altered(tmp_path, pairs=pairs).out / "report"
    window.get((site / "index.html").as_uri())
    assert "withheld of withheld" in texts(window, "#disease-plot .annotation-text")
    find(window, "#search").send_keys("sbp")
    assert column(window, "Result")[-1].startswith("withheld") and column(window, "n")[-1] == "withheld"
    assert "NaN" not in find(window, "main").text
    window.get((site / "pairs" / page_name("ldl", "gout")).as_uri())
    assert drawn(window) == PAIR_PLOTS


def test_no_sample_is_named(project):
    files = [path for path in (project / "results").rglob("*") if path.is_file()]
    assert len(files) > 20 and not [path for path in files if b"person0" in path.read_bytes()]


def test_an_error_in_a_page_would_be_noticed(browser):
    browser.execute_script("console.error('on purpose')")
    assert "on purpose" in "".join(complaints(browser))
