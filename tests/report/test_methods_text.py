"""The methods text says what the scan did, and nothing that it was only asked or able to do."""

import polars as pl
import pytest

from tests.report.scans import Built, cis_config, small_config


@pytest.fixture(scope="module")
def cis(tmp_path_factory):
    return Built(tmp_path_factory.mktemp("cis"), cis_config)


def methods(built):
    return built.index().text("methods-text")


@pytest.mark.parametrize(
    "phrase",
    [
        "adjustment for age and centre.",
        "logistic regression",
        "For 1 exposure, per-variant Wald ratios",
        "clusters defined by family",
        "Bonferroni",
        "A between-study SD of 0.0200 in standardised slopes, estimated from the scan",
        "an effect of 0.05",
        "false discovery rate of 10%",
    ],
)
def test_the_methods_follow_the_config(built, extended, phrase):
    assert phrase in extended.index().text("methods")
    assert phrase not in built.index().text("methods")


def test_the_methods_cite_the_paper_and_say_what_the_scan_used(built):
    text = built.index().text("methods")
    for phrase in (
        "When Screening Misleads",
        "one score",
        "samples shared",
        "Rubin",
        "We standardised 1 trait",
    ):
        assert phrase in text


@pytest.mark.parametrize(
    "phrase",
    [
        "Cox model",
        "saddlepoint approximation",
        "Follow-up ran from 2010 to 2018",
        "a disease that they had at baseline",
        "We set aside 1 external study",
        "random-effects test",
        "effect of tg given LDL",
        "As negative controls we tested hair",
    ],
)
def test_the_methods_follow_the_models(diseased, built, phrase):
    assert phrase in diseased.index().text("methods") and phrase not in built.index().text("methods")


def test_a_sensitivity_analysis_is_named_with_the_pairs_that_have_it(diseased):
    done = dict(
        diseased.table("sensitivity.tsv").filter(pl.col("note").is_null())["method"].value_counts().rows()
    )
    assert done["egger_slope"] < done["direction"], "crp has one variant"
    for phrase in (
        f"between the variants in {done['heterogeneity']} pairs",
        f"MR-Egger ({done['egger_slope']} pairs)",
        f"the weighted median ({done['weighted_median']} pairs)",
        f"in exposure and outcome ({done['direction']} pairs)",
        "used one of each correlated group",
    ):
        assert phrase in methods(diseased)


@pytest.mark.parametrize(
    "phrase",
    [
        "Egger",
        "weighted median",
        "weighted mode",
        "Tukey",
        "were correlated",
        "palindromic",
        "balance on",
        "binary",
    ],
)
def test_what_two_plain_variants_do_not_need_or_allow_is_not_claimed(cis, phrase):
    assert "we give IVW (2 pairs), leave-one-out estimates (2 pairs)" in methods(cis)
    assert phrase not in methods(cis)


def test_one_variant_is_neither_summed_nor_combined(tmp_path):
    text = methods(Built(tmp_path, exposures=["urea"]))
    assert "For 1 exposure with one variant" in text
    for phrase in ("IVW", "one score", "heterogeneity", "leave-one-out", "for correlated variants"):
        assert phrase not in text


def test_no_sensitivity_analysis_is_claimed_without_pages(tmp_path):
    text = methods(Built(tmp_path, cis_config, report={"pages": "top", "top": 0}))
    assert "Sensitivity" not in text and "IVW" not in text and "heterogeneity" not in text


def test_the_sample_sizes_are_those_of_the_estimated_pairs(cis, built, diseased, tmp_path):
    assert "The estimated pairs had 160 to 1,500 samples" in methods(cis)
    assert built.row("bmi", "sparse")["n"] == 20 and "pairs had 1,500 samples." in methods(built)
    cases = diseased.pairs.drop_nulls("beta_mr")["n_cases"]
    assert f"had {cases.min():,} to {cases.max():,} cases" in methods(diseased)
    pairs = cis.pairs.with_columns(pl.when(pl.col("n") > 160).then("n"))
    assert "1,500 samples, where the count is not withheld" in methods(cis.altered(tmp_path, pairs=pairs))


def test_cis_windows_and_clumping_are_as_applied(cis, built):
    assert "For 1 exposure, only variants in a cis window were used (1:1-2000 for bmi," in methods(cis)
    assert "clumped in this cohort within 10,000 kb at r² < 0.00722." in methods(cis), "10.83 / 1,500"
    assert "taken as listed" in methods(built)
    assert "cis" not in methods(built).split() and "clumped" not in methods(built)


def test_a_scan_that_did_not_record_its_clumping_gives_the_rule(cis, tmp_path):
    released = cis.altered(tmp_path, manifest=lambda one: one.pop("clumped"))
    assert "Any whole GWAS results among them were thresholded" in methods(released)


def test_a_chain_file_is_no_source_of_variants(cis, tmp_path):
    def edit(manifest):
        manifest["config"]["instruments"]["bmi"]["chain"] = "to19.chain"
        manifest["inputs"].append({"role": "instruments", "path": "to19.chain", "sha256": "", "bytes": 1})

    text = methods(cis.altered(tmp_path, manifest=edit))
    assert "read from gwas.tsv." in text and "For bmi, positions were lifted over" in text


def test_negative_controls_are_not_counted_as_screened(diseased):
    statuses = diseased.pairs["status"]
    screened, passed = statuses.is_in(["tested", "screened_out"]).sum(), (statuses == "tested").sum()
    assert (
        f"Of the {screened} pairs that could be estimated, negative controls aside, {passed} passed"
        in methods(diseased)
    )


def test_pairs_that_passed_without_a_test_are_counted(tmp_path):
    scan = Built(tmp_path, test={"method": "decorrelated"})
    assert f"We did not test {(scan.pairs['status'] == 'no_external').sum()} pairs" in methods(scan)


def test_only_the_studies_behind_a_test_are_named(built, extended, tmp_path):
    def held_out(folder):
        config = small_config(folder, outcomes=["sbp"], exposures=["bmi"])
        (folder / "others.txt").write_text("".join(f"person{i:04d}\n" for i in range(1000, 1500)))
        (folder / "keep.txt").write_text("".join(f"person{i:04d}\n" for i in range(1000)))
        return config | {
            "external": None,
            "external_samples": str(folder / "others.txt"),
            "keep": str(folder / "keep.txt"),
        }

    text = methods(Built(tmp_path, held_out))
    assert (
        "External slopes were estimated, with the same covariates" in text and "external_samples" not in text
    )
    assert "(from <b>Other</b>)" in methods(built)
    assert "other members of the cohort" not in methods(extended), "its config names some, but none was used"
