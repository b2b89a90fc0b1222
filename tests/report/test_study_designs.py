"""What a pair's page and the methods text say of others' outcomes, colocalisation, strata and replication."""

import base64
import math

import numpy as np
import polars as pl
import pytest
from scipy.stats import norm

from screenmr.commands.report_pair import write_pair_report
from screenmr.errors import InputError
from screenmr.report import formats
from screenmr.report.finished_scan import Scan
from screenmr.report.pair_row import prepare_pairs
from screenmr.report.pair_tables import slices
from screenmr.report.wording import why_not_significant
from tests.report.designs import LEAD, LINKED, MEASURED, SMALL_SITE, TWIN, N
from tests.report.scans import Page


def rows_of(built, name, outcome):
    table = pl.read_csv(built.results / name, separator="\t", null_values="NA", infer_schema_length=None)
    return table.filter(outcome=outcome)


@pytest.mark.parametrize("outcome", ["caused", "gout", "stroke"])
def test_each_line_has_the_estimate_error_and_p_of_its_own_people(protein, outcome):
    pair = protein.row("protein", outcome)
    lines = {line["kind"]: line for line in protein.page("protein", outcome).data["estimates"]}
    assert list(lines) == ["observational", "complete", "others", "ordinary", "valid"]
    sources = {
        "complete": ("beta_mr", "se_package"),
        "others": ("beta_others", "se_others"),
        "ordinary": ("beta_all", "se_all"),
    }
    for kind, (beta, se) in sources.items():
        assert lines[kind]["beta"] == pair[beta]
        assert lines[kind]["high"] == pytest.approx(pair[beta] + 1.959964 * pair[se])
        assert lines[kind]["p"] == formats.p_value(2 * norm.sf(abs(pair[beta] / pair[se])))
    assert [lines["valid"][key] for key in ("beta", "low")] == [pair["beta"], pair["ci_low"]]


def test_the_complete_cases_p_values_are_not_shown_as_the_carved_tests(protein):
    page, pair = protein.page("protein", "caused"), protein.row("protein", "caused")
    assert pair["test"] == "carved" and pair["p"] < 1e-6 * pair["p_conditional"]
    for name in ("p_conditional", "p_ar_conditional"):
        assert formats.p_value(pair[name]) not in page.text("tests") + page.text("strength")
    assert pair["p_fixed"] <= pair["p"] and formats.p_value(pair["p_fixed"]) in page.text("tests")
    assert "people with both traits alone" in page.text("screening")


def test_counts_risk_and_power_are_of_the_right_people(protein):
    page, pair = protein.page("protein", "gout"), protein.row("protein", "gout")
    assert f"{MEASURED:,}{pair['n_cases']}" in page.text("others")
    assert f"{N - MEASURED:,}{pair['n_cases_others']}" in page.text("others")
    assert f"are {1000 * (pair['n_cases'] + pair['n_cases_others']) / N:.0f} cases" in page.text("absolute")
    assert f"80% power{math.exp(2.8016 * pair['se_all']):.2f}" in page.text("strength")
    stroke = Scan(protein.results).manifest.traits["stroke"]
    rate = 1000 * stroke.n_cases / stroke.person_years
    assert f"are {rate:.1f} events" in protein.page("protein", "stroke").text("absolute")


def test_the_gwas_is_named_with_its_proxy_and_its_scale(protein):
    text, r2 = protein.page("protein", "stroke").text("gwas"), rows_of(protein, "outcome_gwas.tsv", "stroke")
    assert "stroke_gwas.tsv" in text and f"rs{LEAD}rs{TWIN}{r2['r2'][0]:.2f}" in text
    assert "odds ratios are combined with this cohort's hazard ratios" in text
    assert "GWAS" not in protein.page("protein", "gout").text("others")


def test_the_regional_plots_hold_the_tables_variants(protein):
    region, table = (
        protein.page("protein", "linked").data["region"],
        rows_of(protein, "regions.tsv", "linked"),
    )
    position, r2, *heights = np.frombuffer(base64.b64decode(region["numbers"]), "<f4").reshape(4, -1)
    assert region["id"] == table["variant"].to_list()
    assert position == pytest.approx(table["pos"].to_numpy() / 1e6) and r2 == pytest.approx(table["r2"])
    for height, z in zip(heights, table["z_exposure", "z_outcome"], strict=True):
        assert height == pytest.approx(-np.log10(2 * norm.sf(z)), abs=1e-4)
    assert region["lead"] == f"rs{LEAD}" and region["id"][heights[1].argmax()] == f"rs{LINKED}"


@pytest.mark.parametrize("outcomes", ["aabb", "abab"])
def test_a_pairs_rows_are_found_whether_or_not_they_lie_together(outcomes):
    found = slices(pl.DataFrame({"exposure": "x", "outcome": list(outcomes), "row": range(4)}))
    rows = {("x", y): [i for i in range(4) if outcomes[i] == y] for y in "ab"}
    assert {key: own["row"].to_list() for key, own in found.items()} == rows


def test_the_verdict_of_colocalisation_is_the_scans(protein):
    assert "different causal variants" in protein.page("protein", "linked").text("coloc-verdict")
    assert "probably share a causal variant" in protein.page("protein", "caused").text("coloc-verdict")
    assert "Colocalisation" not in protein.page("protein", "confounded").text()


def test_a_sparse_region_shows_no_shared_variant(protein, tmp_path):
    sparse = protein.altered(
        tmp_path,
        pairs=protein.pairs.with_columns(pp_h4=pl.lit(None, pl.Float64)),
        tables={"coloc.tsv": lambda table: table.with_columns(n_variants=pl.lit("7"))},
    )
    assert "too few variants to show a shared one: 7," in sparse.page("protein", "caused").text()
    assert "with under 20 variants in the region" in sparse.index().text("methods-text")


def test_strata_have_their_corrected_estimates_and_a_small_one_says_so(protein):
    page, table = protein.page("protein", "gout"), rows_of(protein, "strata.tsv", "gout")
    shown = [tuple(line[key] for key in ("label", "beta", "low", "high")) for line in page.data["groups"]]
    assert shown == table["stratum", "beta", "ci_low", "ci_high"].rows()
    assert shown[0] == (SMALL_SITE, None, None, None) and "Too small for an estimate" in page.text("strata")
    assert f"p = {formats.p_value(protein.row('protein', 'gout')['p_difference'])}" in page.text("difference")


def test_rows_and_numbers_that_an_export_withheld_are_not_made_up(protein, tmp_path):
    kept = ("beta_xy", "se_xy", "beta_mr", "se_mr", "se_package", "rho", "beta", "ci_low", "ci_high", "n")
    numbers = [name for name, kind in protein.pairs.schema.items() if kind.is_numeric() and name not in kept]
    bare = protein.altered(
        tmp_path,
        manifest=lambda one: one.update(counts_rounded_to=10),
        pairs=protein.pairs.with_columns(pl.when(False).then(pl.col(numbers))),
        tables={
            "strata.tsv": lambda table: table.filter(
                (pl.col("stratum") != "north") | (pl.col("outcome") != "gout")
            ),
            "coloc.tsv": lambda table: table.filter(pl.col("outcome") != "gout"),
            "regions.tsv": lambda table: table.with_columns(z_outcome=pl.lit("NA")),
            "outcome_gwas.tsv": lambda table: table.clear(),
        },
    )
    assert f"north{formats.MISSING * 2}Withheld" in bare.page("protein", "gout").text("strata")
    assert "no colocalisation result in this export" in bare.page("protein", "gout").text()
    page = bare.page("protein", "stroke")
    assert page.data["region"] is None and "80% power" not in page.text("strength")
    assert [line["kind"] for line in page.data["estimates"]] == ["observational", "ordinary", "valid"]
    assert "None" not in page.text() and "nan" not in page.text().split()


def test_one_file_has_the_same_sections(protein, tmp_path):
    page = Page(write_pair_report(protein.config, "protein", "stroke", tmp_path))
    inside = protein.page("protein", "stroke")
    assert page.data == inside.data
    assert all(page.text(part) == inside.text(part) for part in ("others", "colocalisation", "strata"))


@pytest.mark.parametrize(
    ("outcome", "words"),
    [
        ("caused", "Replicated. The discovery estimate was 0.250; the estimate here has the same direction"),
        (
            "gout",
            "Not replicated. The discovery estimate was a ratio of 0.607; the estimate here has the opp",
        ),
    ],
)
def test_a_listed_pair_is_compared_with_its_discovery_and_has_no_screen(replication, outcome, words):
    page = replication.page("protein", outcome)
    assert page.text("replication").startswith(words) and page.data["geometry"] is None
    assert "screening" not in page.text() and "conditional" not in page.text()


def test_power_to_replicate_and_the_validity_of_sensitivity_analyses(replication):
    power = replication.row("protein", "confounded")["power"]
    assert f"was {100 * power:.1f}%" in replication.page("protein", "confounded").text("replication")
    assert replication.table("sensitivity.tsv")["valid_after_screening"].drop_nulls().all()


def test_a_pair_that_was_not_listed_is_refused_as_such(protein, tmp_path):
    other = protein.pairs.filter(outcome="gout").with_columns(
        exposure=pl.lit("caused"), status=pl.lit("too_few_cases")
    )
    fewer = protein.altered(tmp_path, pairs=pl.concat([protein.pairs.filter(outcome="caused"), other]))
    with pytest.raises(InputError, match="did not fit 'protein' on 'gout'"):
        write_pair_report(fewer.config, "protein", "gout", tmp_path)


@pytest.mark.parametrize(
    ("numbers", "opening"),
    [
        ({"q_naive": 0.01, "lost_to": "screen"}, "Allowing for the screen decided"),
        ({"q_naive": 0.01, "lost_to": "spread"}, "Allowing for the spread between"),
        ({"q_naive": 0.01, "lost_to": "weak_instrument"}, "Allowing for the instrument's weakness decided"),
        ({"p": 0.03}, "The false discovery rate decided"),
        ({}, "Allowing for the screen took p above 0.05"),
        ({"decided_by": "random", "p_fixed": 0.04}, "Allowing for the spread between"),
        ({"decided_by": "random", "p_fixed": None, "p_conditional": 0.04}, "Allowing for the spread between"),
        ({"decided_by": "random", "p_conditional": 0.04}, "Allowing for the screen took"),
        ({"p_naive": 0.4}, "No correction decided"),
    ],
)
def test_a_pair_that_is_not_significant_says_what_decided_it(built, numbers, opening):
    scan, row = Scan(built.results), built.pairs.filter(exposure="bmi", outcome="confounded")
    usual = {"p": 0.2, "p_fixed": 0.2, "p_conditional": 0.2, "p_naive": 0.02, "q_naive": 0.1, "lost_to": None}

    def said(**more):
        cells = {key: pl.lit(value, row.schema[key]) for key, value in (usual | numbers | more).items()}
        (pair,) = prepare_pairs(scan, row.with_columns(**cells)).values()
        return why_not_significant(scan, pair)

    assert said().startswith(opening) and said(significant=True) is None


@pytest.mark.parametrize(
    "phrase",
    [
        "For 5 pairs, the variants' association with the outcome was also estimated in the members",
        "with stroke was also taken from GWAS summary statistics (stroke_gwas.tsv)",
        "For 1 variant that a GWAS lacked, we used a proxy",
        "For stroke, odds ratios were combined with hazard ratios",
        "This added 3,000 to 23,000 samples",
        "We tested 5 pairs with other people's outcomes by data carving",
        "shared causal variant within 50 kb",
        "3 pairs had a shared variant and 1 had distinct ones",
        f"within strata of site ({SMALL_SITE}, north and south)",
        "a difference between the strata",
        "passed a two-sided screen",
    ],
)
def test_the_methods_name_each_design_only_where_it_was_used(protein, replication, phrase):
    assert phrase in protein.index().text("methods-text")
    assert phrase not in replication.index().text("methods-text")


def test_the_methods_of_a_replication_speak_of_no_selection(replication):
    text = replication.index().text("methods-text")
    assert "listed in advance" in text and "Of 3 pairs with a discovery estimate, 1 replicated" in text
    assert not any(words in text for words in ("selection", "screening", "no replication"))
