"""The list of findings, the four figures for a paper, and a scan too large to open whole."""

import csv
import math
import re
from xml.etree import ElementTree

import polars as pl
import pytest

from benchmarks.report import enlarge
from screenmr.report import formats, pairs_data
from screenmr.report.cautions import caution
from screenmr.report.whole_report import write_report
from tests.browser.chromium import complaints, resize
from tests.browser.reading import choose, column, downloaded, find, open_report, texts, until
from tests.report.scans import Built

pytestmark = pytest.mark.browser
SAVED = {
    "findings": ("observational-and-causal-estimates.svg", "Causal (Mendelian randomization)"),
    "map": ("exposures-by-outcomes.svg", "Raises the outcome"),
    "volcano": ("volcano-Diseases-as-ratios.svg", "Screen's threshold"),
    "flow": ("flow-of-pairs.svg", "Significant at a false discovery rate of 5%"),
}


def listed(window, position=1):
    return texts(window, f"#findings-table td:nth-child({position})")


def traces(window, plot):
    script = "return byId(arguments[0]).data.map(({ name, x, y, z }) => ({ name, x, y, z }))"
    return window.execute_script(script, f"{plot}-plot")


def test_the_page_opens_on_the_findings_and_saves_their_figures(window, diseased, downloads):
    open_report(window, diseased)
    disease, trait = diseased.row("ldl", "icd10_I21"), diseased.row("ldl", "sbp")
    assert diseased.pairs["significant"].sum() == 2 and listed(window) == ["LDL → I21", "LDL → sbp"]
    value, limits = formats.estimate(disease["beta"], disease["ci_low"], disease["ci_high"], odds=True)
    assert listed(window, 2)[0] == f"HR {value} ({limits})hazard ratio per mmol/L"
    margin = 1.959964 * trait["se_xy"]
    value, limits = formats.estimate(trait["beta_xy"], trait["beta_xy"] - margin, trait["beta_xy"] + margin)
    assert listed(window, 3)[1] == f"{value} ({limits})"
    cautions = [caution(flag) for pair in (disease, trait) for flag in pair["flags"].split(";")]
    assert texts(window, "#findings-table .flag") == [one.short for one in cautions]
    assert all(one.detail in find(window, "#findings-cautions").text for one in cautions)

    # A ratio is drawn as its log: per unit in the forest, per SD in the volcano. A difference is in SDs.
    sds = {
        name: float(text)
        for name, text in zip(*(texts(window, f"#measured td:nth-child({i})") for i in (1, 5)), strict=True)
    }
    expected = [disease["beta_xy"], disease["beta"]] + [
        trait[name] * sds["LDL"] / sds["sbp"] for name in ("beta_xy", "beta")
    ]
    assert [one["x"][0] for one in traces(window, "findings")] == pytest.approx(expected, rel=0.01)
    # Beside a ratio of another exposure, the forest too has it per SD.
    mixed = window.execute_script(
        """const [model, exposure] = [PAIRS.model[1], PAIRS.exposure[1]];
        [PAIRS.model[1], PAIRS.exposure[1]] = [PAIRS.model[0], (exposure + 1) % EXPOSURES.length];
        const drawn = findingsForest([0, 1], "", 900);
        [PAIRS.model[1], PAIRS.exposure[1]] = [model, exposure];
        return [drawn.traces[0].x[0], drawn.layout.annotations.map((one) => one.text).join()]"""
    )
    assert mixed[0] == pytest.approx(disease["beta_xy"] * sds["LDL"], rel=0.01)
    assert "hazard ratio per SD" in mixed[1]
    raised = next(one for one in traces(window, "volcano") if one["name"] == "MR: raises the outcome")
    assert raised["x"] == pytest.approx([disease["beta_xy"] * sds["LDL"]], rel=0.01)
    assert texts(window, "#volcano-plot .annotation-text") == ["LDL → I21"]
    marks = next(one for one in traces(window, "map") if one["name"] == "Raises the outcome")
    rows, columns = (texts(window, f"#map-plot .{side}tick text") for side in "yx")
    assert [(rows[y], columns[x]) for x, y in zip(marks["x"], marks["y"], strict=True)] == [
        ("LDL", "I21"),
        ("LDL", "sbp"),
    ]

    def saved(plot):
        window.execute_script("arguments[0].click()", find(window, f"#{plot}-plot + .save"))
        path = downloaded(window, downloads, SAVED[plot][0])
        root = ElementTree.parse(path).getroot()
        path.unlink()
        return root.get("width"), root.get("viewBox"), list(root.itertext())

    wide = {plot: saved(plot) for plot in SAVED}
    assert all(width == "180mm" and SAVED[plot][1] in words for plot, (width, _, words) in wide.items())
    resize(window, 400, 900)
    assert {plot: saved(plot) for plot in SAVED} == wide
    resize(window, 1280, 900)

    choose(window, "#filter-result", "Ordinary test only")
    assert diseased.pairs["lost_to"].drop_nulls().to_list() == ["spread"]
    assert texts(window, "#pairs .reason") == ["not significant after allowing for the variants' spread"]
    choose(window, "#findings-outcomes", "Diseases")
    window.refresh()
    assert listed(window) == ["LDL → I21"] and len(traces(window, "findings")) == 2
    assert texts(window, "#map-plot .annotation-text")[0].startswith("1 finding (Diseases);")


def test_further_analyses_are_listed_with_each_finding(window, diseased, tmp_path):
    def by_outcome(disease, trait):
        return pl.when(outcome="icd10_I21").then(disease).otherwise(trait)

    pairs = diseased.pairs.with_columns(
        pp_h4=by_outcome(0.93, 0.02),
        flags=by_outcome(pl.lit(""), pl.lit("distinct_variants")),
        same_sign=by_outcome(False, True),
        power=by_outcome(None, 0.8),
        p_difference=by_outcome(1e-60, None),
        others_from=by_outcome(pl.lit("cohort"), pl.lit("gwas")),
        n_others=by_outcome(36_000, None),
        n_cases_others=by_outcome(900, None),
    )
    open_report(window, diseased.altered(tmp_path, pairs=pairs))
    assert listed(window, 5) == ["4,000647 cases+ 36,000 others (900 cases)", "4,000+ a GWAS"]
    assert listed(window, 6) == ["opposite direction", "replicatedpower 80%"]
    assert listed(window, 7) == ["shared variantPP.H4 0.93", "distinct variantsPP.H4 0.02"]
    assert listed(window, 8) == [formats.p_value(1e-60), formats.MISSING]
    for choice, name in [("Colocalised", "I21"), ("Replicated", "sbp"), ("Without a caution", "I21")]:
        choose(window, "#findings-evidence", choice)
        assert listed(window) == [f"LDL → {name}"]


def test_a_large_scan_opens_with_its_findings_and_loads_the_rest(window, tmp_path, downloads, monkeypatch):
    monkeypatch.setattr(pairs_data, "OPENING_ROWS", 500)
    monkeypatch.setattr(pairs_data, "PART_ROWS", 2500)
    scan = Built(tmp_path, outcomes=["sbp"])
    analyses = enlarge(scan, exposures=400, outcomes=15, tested=4000, significant=3.5, pages=3)
    scan.out, pairs = tmp_path / "large", pl.read_parquet(scan.results / "pairs.parquet")
    write_report(scan.results, analyses, scan.out)
    found = pairs.filter("significant").sort("p")
    names = [f"{exposure} → {outcome}" for exposure, outcome in found.select("exposure", "outcome").rows()]

    open_report(window, scan, query="?map-traits=all&findings-page=2")
    assert (
        listed(window) == names[20:40]
        and "first 500 of 6,000 pairs" in find(window, "#all-pairs .partial").text
    )
    assert f"21 to 40 of {len(found)}" in texts(window, "#findings-plot .annotation-text")[0]
    # Three exposures share a cell of the map, and each finding colours its own.
    assert "a cell holds up to 3 by 1" in " ".join(texts(window, "#map-plot .annotation-text"))
    outcomes, expected = texts(window, "#map-plot .xtick text"), [[0] * 15 for _ in range(134)]
    for exposure, outcome, beta in found.select("exposure", "outcome", "beta").rows():
        expected[int(exposure.split()[1]) // 3][outcomes.index(outcome)] |= 1 if beta > 0 else 2
    assert traces(window, "map")[0]["z"] == expected
    points = [
        point for one in traces(window, "volcano")[-2:] for point in zip(one["x"], one["y"], strict=True)
    ]
    x_range, y_range = window.execute_script(
        "return ['x', 'y'].map((a) => byId('volcano-plot').layout[`${a}axis`].range)"
    )
    assert len(points) == len(found)
    assert all(x_range[0] < x < x_range[1] and y_range[0] < y < y_range[1] for x, y in points)
    named = re.search(r"(\d+) named", texts(window, "#volcano-plot .gtitle")[0])
    assert len(texts(window, "#volcano-plot .annotation-text")) == int(named[1]) > 10

    # A part that is missing must not leave a search of the others looking complete.
    part = scan.out / "report" / "assets" / "pair-data-2.js"
    aside, before = part.rename(tmp_path / "aside"), column(window, "Exposure")
    choose(window, "#filter-result", "Not tested")
    until(window, lambda: "pair-data-2.js could not be read" in find(window, "#all-pairs .partial").text)
    assert column(window, "Exposure") == before and complaints(window)
    aside.rename(part)
    find(window, "#all-pairs .partial button").click()
    until(window, lambda: "of 2,000 pairs" in find(window, ".dt-info").text)
    assert not find(window, "#all-pairs .partial").is_displayed()

    choose(window, "#filter-result", "All pairs")
    find(window, "#download").click()
    with downloaded(window, downloads, "pairs.csv").open(encoding="utf-8-sig", newline="") as handle:
        rows = {(row["exposure"], row["outcome"]): row for row in csv.DictReader(handle)}
    for name in ("n", "beta_xy", "beta", "q", "p", "p_naive"):
        tolerance = 5.1e-3 if name.startswith("p") else 1e-6
        shown = [float(rows[key][name] or math.nan) for key in pairs.select("exposure", "outcome").rows()]
        assert shown == pytest.approx(pairs[name].to_numpy().tolist(), rel=tolerance, abs=0, nan_ok=True)
