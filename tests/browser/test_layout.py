"""No text covers other text or is cut off, on a screen of any width or on paper of any size."""

from pathlib import Path

import polars as pl
import pytest

from screenmr.contracts.columns import FLAGS
from tests.browser.chromium import resize
from tests.browser.reading import open_report, until

pytestmark = pytest.mark.browser
GEOMETRY = Path(__file__).with_name("geometry.js").read_text(encoding="utf-8")
WIDTHS = [320, 480, 640, 740, 780, 840, 900, 1280]
# In inches: Letter, A4, and A4 in landscape.
PAPERS = [(8.5, 11), (8.27, 11.69), (11.69, 8.27)]
PAGES = pytest.mark.parametrize("pair", [(), ("ldl", "icd10_I21")], ids=["scan", "pair"])
PLOTS_FIT = (
    "return [...document.querySelectorAll('.plot')].every((one) => one.layout.width === one.clientWidth)"
)


@pytest.fixture(scope="module")
def wordy(diseased, tmp_path_factory):
    """A biobank's counts, long names and units, a category for each trait, and a pair with every flag.

    Half of the pairs are findings, with all the columns that further analyses add.
    """

    def edit(manifest):
        for name, facts in manifest["traits"].items():
            facts["label"] = f"{name} with other and unspecified complications, not elsewhere classified"
            facts["category"] = f"{name} and certain disorders of the immune mechanism"
            facts["unit"] = None if facts["binary"] else "millilitres per minute per 1.73 m²"

    flags = pl.when(exposure="ldl", outcome="icd10_I21").then(pl.lit(";".join(FLAGS))).otherwise("flags")
    pairs = diseased.pairs.with_columns(pl.col("n", "n_cases", "person_years") * 125, flags=flags)
    pairs = pairs.with_columns(
        significant=(pl.col("p") < pl.col("p").median()) & (pl.col("status") == "tested"),
        others_from=pl.lit("cohort;gwas"),
        n_others=450_000,
        n_cases_others=25_000,
        pp_h4=0.3,
        p_difference=1e-12,
        same_sign=False,
        power=0.5,
    )
    return diseased.altered(tmp_path_factory.mktemp("wordy"), manifest=edit, pairs=pairs)


def open_everything(browser, built, pair):
    open_report(browser, built, *pair)
    browser.execute_script("for (const one of document.querySelectorAll('details')) one.open = true")


@PAGES
def test_on_screen(window, wordy, pair):
    open_everything(window, wordy, pair)
    for width in WIDTHS:
        resize(window, width, 900)
        until(window, lambda: window.execute_script(PLOTS_FIT))
        assert window.execute_script(f"{GEOMETRY}; return layoutFaults()") == [], f"at {width} px"


@PAGES
def test_on_paper(window, wordy, pair):
    open_everything(window, wordy, pair)
    # Chromium calls this listener while the page is laid out for the paper.
    window.execute_script(
        f"""{GEOMETRY};
        matchMedia("print").addEventListener("change", ({{ matches }}) => {{
          if (matches) window.printed = [document.querySelector("main").offsetWidth, layoutFaults()];
        }})"""
    )
    for width, height in PAPERS:
        window.execute_cdp_cmd("Page.printToPDF", {"paperWidth": width, "paperHeight": height})
        across, faults = window.execute_script("return printed")
        assert faults == [], f"on paper {width} in wide"
        assert across == pytest.approx(96 * (width - 0.8), abs=4), "the page was shrunk to fit"
        until(window, lambda: window.execute_script(PLOTS_FIT))


def test_overprinting_would_be_noticed(browser):
    browser.execute_script("document.querySelector('.subtitle').style.marginTop = '-28px'")
    assert "overprints" in "".join(browser.execute_script(f"{GEOMETRY}; return layoutFaults()"))
