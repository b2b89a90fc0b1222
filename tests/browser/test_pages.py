import csv
import math
import shutil
from xml.etree import ElementTree

import polars as pl
import pytest
from selenium.webdriver import ActionChains
from selenium.webdriver.support.ui import Select, WebDriverWait

from screenmr.report import formats
from screenmr.report.site import page_name
from tests.browser.chromium import complaints, resize
from tests.browser.conftest import screenmr
from tests.report.scans import HOSTILE, Built, disease_config

pytestmark = pytest.mark.browser
PAIR_PLOTS = {"forest-plot", "ellipse-plot", "scatter-plot", "loo-plot", "sensitivity-plot"}


@pytest.fixture
def pairs(project):
    return pl.read_parquet(project / "results" / "pairs.parquet")


def find(browser, selector):
    return browser.find_element("css selector", selector)


def until(browser, condition):
    return WebDriverWait(browser, 10, poll_frequency=0.05).until(lambda _: condition())


def texts(browser, selector):
    return browser.execute_script(
        "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)", selector
    )


def column(browser, title):
    position = texts(browser, "#pairs thead th").index(title) + 1
    return texts(browser, f"#pairs tbody td:nth-child({position})")


def drawn(browser):
    script = (
        "return [...document.querySelectorAll('.plot')].filter(e => e.querySelector('.point')).map(e => e.id)"
    )
    return set(browser.execute_script(script))


def downloaded(browser, folder, pattern):
    return until(browser, lambda: next((path for path in folder.glob(pattern) if path.stat().st_size), None))


def open_pair(browser, project, exposure, outcome):
    browser.get((project / "results" / "report" / "pairs" / page_name(exposure, outcome)).as_uri())


def test_the_scan_page_draws_every_tested_pair(browser, pairs):
    assert drawn(browser) == {"phenome-plot", "disease-plot", "comparison-plot", "qq-plot"}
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
    point = find(browser, "#comparison-plot .trace:last-child .point")
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", point)
    ActionChains(browser).move_to_element(point).pause(0.3).click().perform()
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


def test_a_plot_is_saved_as_svg(browser, project, downloads):
    open_pair(browser, project, "bmi", "disease")
    find(browser, "#forest-plot + .save").click()
    root = ElementTree.parse(downloaded(browser, downloads, "bmi-on-disease-estimates.svg")).getroot()
    assert root.tag.endswith("svg") and "Odds ratio per unit" in "".join(root.itertext())


def test_one_file_works_away_from_the_report(browser, project, pairs, tmp_path):
    exposure, outcome = pairs.filter(status="screened_out").select("exposure", "outcome").row(0)
    screenmr(project, "report", exposure, outcome)
    browser.get(shutil.move(project / page_name(exposure, outcome), tmp_path / "pair.html").as_uri())
    assert drawn(browser) == PAIR_PLOTS
    assert "was not tested" in find(browser, "#answer").text


def test_nothing_overflows_a_phone(browser, project):
    resize(browser, 360, 740)
    fits = "return document.documentElement.scrollWidth <= document.documentElement.clientWidth"
    assert until(browser, lambda: browser.execute_script(fits))
    open_pair(browser, project, "bmi", "sbp")
    assert browser.execute_script(fits)


@pytest.fixture(scope="module")
def diseased(tmp_path_factory):
    return Built(tmp_path_factory.mktemp("diseased"), disease_config)


@pytest.mark.parametrize("width", [1280, 360])
def test_diseases_are_grouped_by_category_on_a_log_axis(browser, diseased, width):
    resize(browser, width, 800)
    browser.get((diseased.out / "report" / "index.html").as_uri())
    words, pair = " ".join(texts(browser, "#disease-plot .annotation-text")), diseased.row("ldl", "icd10_I21")
    assert words.index("Circulatory") < words.index("I21") < words.index("Joints") < words.index("gout")
    assert (
        f"HR {pair['hazard_ratio']:.2f} (" in words
        and f"{pair['n_cases']} in {pair['person_years']:,.0f} py" in words
    )
    plot = "const plot = byId('disease-plot'), axis = plot.layout.xaxis;"
    at, labels, significant = browser.execute_script(
        f"{plot} return [axis.tickvals, axis.ticktext, plot.data.at(-1).x]"
    )
    assert at == pytest.approx([math.log(float(label)) for label in labels]) and len(at) > 1
    assert significant == pytest.approx([pair["beta"]])
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    Select(find(browser, "#disease-category")).select_by_visible_text("Joints")
    assert len(texts(browser, "#disease-plot .point")) == 1
    assert texts(browser, "#disease-plot .xtitle") == ["Odds ratio per mmol/L"]


def test_outliers_unbounded_intervals_and_controls_are_drawn(browser, diseased):
    site = diseased.out / "report"
    browser.get((site / "pairs" / page_name("ldl", "gout")).as_uri())
    assert drawn(browser) == PAIR_PLOTS and texts(browser, "#scatter-plot .textpoint") == ["rs0"]
    browser.get((site / "pairs" / page_name("crp", "icd10_I21")).as_uri())
    arrows = browser.execute_script("return byId('forest-plot').data.at(-1).marker.symbol")
    assert arrows == ["triangle-left", "triangle-right"]
    browser.get((site / "index.html").as_uri())
    Select(find(browser, "#filter-result")).select_by_visible_text("Negative controls")
    assert column(browser, "q") == [formats.MISSING] * 4 and "∞" in column(browser, "Effect (95% CI)")[-1]


def test_withheld_numbers_break_no_script(browser, diseased, tmp_path):
    kept = (pl.col("exposure") != "ldl") | (pl.col("outcome") != "sbp")
    pairs = diseased.pairs.with_columns(pl.when(kept).then(pl.selectors.numeric()))
    pairs = pairs.with_columns(pl.when(pl.col("outcome") != "gout").then(pl.col("n", "n_cases")))
    site = diseased.altered(tmp_path, pairs=pairs).out / "report"
    browser.get((site / "index.html").as_uri())
    assert "withheld of withheld" in texts(browser, "#disease-plot .annotation-text")
    find(browser, "#search").send_keys("sbp")
    assert column(browser, "Result")[-1].startswith("withheld") and column(browser, "n")[-1] == "withheld"
    assert "NaN" not in find(browser, "main").text
    browser.get((site / "pairs" / page_name("ldl", "gout")).as_uri())
    assert drawn(browser) == PAIR_PLOTS


def test_no_sample_is_named(project):
    files = [path for path in (project / "results").rglob("*") if path.is_file()]
    assert len(files) > 20 and not [path for path in files if b"person0" in path.read_bytes()]


def test_an_error_in_a_page_would_be_noticed(browser):
    browser.execute_script("console.error('on purpose')")
    assert "on purpose" in "".join(complaints(browser))
