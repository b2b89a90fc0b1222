"""`screen.covariates` and `screen.correction: fdr`, from the config to the report and the export."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import stats

import screenmr
from screenmr.cli import main
from tests.workflow.study import Study, assert_close

pytestmark = pytest.mark.xdist_group("own_screen")
MR = ["exposure", "outcome", "n", "beta_mr", "se_mr", "f_stat"]


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    """The study, its pairs without the screen's covariate, and the jobs that adding it ran."""
    study, rng = Study(tmp_path_factory.mktemp("own_screen"), preset="robust"), np.random.default_rng(3)
    waist = study.traits["bmi"].fill_null(0).to_numpy() + 2 * rng.normal(size=len(study.ids))
    waist[rng.random(len(waist)) < 0.2] = np.nan
    study.covariates = study.covariates.with_columns(waist=pl.Series(waist, nan_to_null=True))
    study.run()
    before = study.pairs()
    study.config["screen"] = {"covariates": ["wai*"]}
    return study, before, study.run(report=True).jobs


def test_only_the_screen_is_adjusted(scans):
    study, before, _ = scans
    assert_close(study.pairs().select(MR), before.select(MR))
    data = study.traits.join(study.covariates, on="IID")
    for outcome, model in (("caused", sm.OLS), ("disease", sm.Logit)):
        own = data.select(outcome, "bmi", "age", "waist").drop_nulls().to_numpy()
        options = {"cov_type": "HC0"} if model is sm.OLS else {"disp": 0}
        fit = model(own[:, 0], sm.add_constant(own[:, 1:])).fit(**options)
        pair = study.pairs().filter(exposure="bmi", outcome=outcome).row(0, named=True)
        assert pair["n_screen"] == len(own) < pair["n"]
        assert pair["beta_xy"] == approx(fit.params[1], abs=0.02 * fit.bse[1] * (model is sm.Logit) + 1e-9)
    assert before["n_screen"].equals(before["n"])
    listed = pl.read_csv(study.results / "associations.tsv", separator="\t")
    assert listed["n"].to_list() == study.pairs()["n_screen"].to_list()


def test_what_the_screen_does_not_touch_is_kept(scans):
    jobs = scans[2]
    assert jobs["fit_nulls"] == 1  # the screen's; that of the estimate stands
    assert jobs["ingest_genotypes"] == jobs["read_instruments"] == jobs["assess_instruments"] == 0


def test_the_api_agrees(scans):
    study = scans[0]
    in_memory = screenmr.scan(
        study.traits.drop("IID").with_columns(study.covariates["waist"]),
        genotypes={"bmi": study.g[:, :3], "ldl": study.g[:, 3:]},
        weights=dict.fromkeys(("bmi", "ldl"), (0.5, 0.6, 0.7)),
        covariates=study.covariates["age"],
        external=study.external,
        preset="robust",
        screen={"covariates": ["waist"]},
    )
    assert_close(in_memory, study.pairs())


def test_the_report_and_the_export_tell_of_it(scans, tmp_path, monkeypatch):
    study = scans[0]
    monkeypatch.chdir(study.folder)
    assert main(["export", str(tmp_path / "out"), "--configfile", "config.yaml", "--min-count", "5"]) == 0
    for folder in (study.results, tmp_path / "out"):
        assert "The screen alone was also adjusted for waist" in (folder / "report/index.html").read_text()
    exported = pl.read_parquet(tmp_path / "out/pairs.parquet")["n_screen"]
    assert exported.count() and not (exported % 10).cast(pl.Boolean).any()


def test_another_correction_only_tests(scans):
    study = scans[0]
    study.config["screen"]["correction"] = "fdr"
    assert study.run().jobs == {"test_pairs": 1, "record_scan": 1, "publish_results": 1}


@pytest.mark.parametrize(
    ("names", "said"),
    [(["age"], "'age' is also in covariates.columns"), (["waste"], "Did you mean 'waist'")],
)
def test_a_wrong_name_is_refused(scans, names, said, monkeypatch, capsys):
    study = scans[0]
    study.config["screen"] = {"covariates": names}
    study.save()
    monkeypatch.chdir(study.folder)
    assert main(["check", "--configfile", "config.yaml"]) != 0
    assert said in "".join(capsys.readouterr())


@pytest.mark.parametrize("strength", [0, 0.1])
def test_fdr_is_benjamini_hochberg_at_a_fixed_level(strength):
    rng = np.random.default_rng(5)
    g = rng.binomial(2, 0.3, 1000)
    x = g + rng.normal(size=1000)
    traits = {"x": x} | {f"y{i}": strength * i / 60 * x + rng.normal(size=1000) for i in range(60)}
    found = screenmr.scan(traits, genotypes={"x": g}, screen={"correction": "fdr"})
    passing = stats.false_discovery_control(found["p_xy"]) <= 0.05
    assert found["selected"].to_list() == passing.tolist()
    assert passing.any() == bool(strength)
    fixed = screenmr.scan(traits, genotypes={"x": g}, screen={"alpha": 0.05 * max(passing.sum(), 1) / 60})
    assert_close(found, fixed)
