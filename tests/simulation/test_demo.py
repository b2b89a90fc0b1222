import numpy as np
import polars as pl
import pytest

import screenmr
from screenmr.config import load_config
from screenmr.simulation.demo import write_demo
from screenmr.simulation.demo_diagnoses import DISEASES
from screenmr.steps.ingest_diagnoses import DiagnosisIngest
from screenmr.store import Store
from tests.workflow.study import ROOT


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project") / "demo"
    write_demo(folder)
    return folder


def table(folder, name):
    return pl.read_csv(folder / f"{name}.tsv", separator="\t", null_values="NA")


def scan_demo(folder, preset):
    """The tested pairs among the phenotypes, with their true effects."""
    traits, bim = table(folder, "phenotypes").drop("FID", "IID"), np.loadtxt(folder / "cohort.bim", dtype=str)
    bed = np.fromfile(folder / "cohort.bed", np.uint8, offset=3).reshape(len(bim), -1, 1)
    counts = np.array([2, np.nan, 1, 0])[(bed >> np.arange(0, 8, 2) & 3).reshape(len(bim), -1)]
    genotypes, weights = {}, {}
    for (exposure,), rows in table(folder, "instruments").group_by("exposure"):
        sites = np.searchsorted(bim[:, 1], rows["variant"].to_numpy().astype(str))
        genotypes[exposure] = counts[sites].T
        weights[exposure] = rows["beta"].to_numpy() * np.where(
            rows["effect_allele"].to_numpy() == bim[sites, 4], 1, -1
        )
    covariates = table(folder, "covariates").drop("FID", "IID").to_dummies("centre").to_numpy()
    inputs = {"genotypes": genotypes, "weights": weights, "covariates": covariates}
    with pytest.warns(UserWarning, match="set aside") as caught:
        pairs = screenmr.scan(traits, external=table(folder, "external"), preset=preset, **inputs)
    said = "".join(str(warning.message) for warning in caught)
    assert "clinic_patients" in said
    assert "second_cohort" not in said
    pairs = pairs.join(table(folder, "truth"), on=["exposure", "outcome"], how="left")
    assert not pairs["effect"].has_nulls()
    return pairs.filter(status="tested")


def test_the_demo_shows_what_the_correction_and_the_preset_are_for(demo):
    paper, robust = (scan_demo(demo, preset) for preset in ("paper", "robust"))
    assert set(robust["test"]) == {"decorrelated", "conditional"}
    null, causal = robust.filter(effect=0), robust.filter(pl.col("effect") != 0)
    assert (null["q_naive"] <= 0.05).sum() >= null["significant"].sum() + 3
    assert paper.filter(effect=0)["significant"].sum() >= null["significant"].sum() + 3
    assert causal["significant"].mean() > 0.8
    assert ((causal["beta_mr"] - causal["effect"]).abs() < 4.5 * causal["se_mr"]).all()


def test_the_demos_config_makes_its_records_incident_diseases(demo, monkeypatch):
    monkeypatch.chdir(demo.parent)
    store = Store("work").create()
    samples = store.put(table(demo, "phenotypes")["IID"].to_list())
    found = DiagnosisIngest(load_config(ROOT / "config" / "config.yaml"), store).catalogue(samples, None)
    assert list(found.traits) == list(DISEASES)
    assert found.records.unmatched_records == 0
    # Where nothing but age acts, the rate is near the one simulated.
    facts = found.traits["icd10_K57"].facts
    assert 1000 * facts.n_cases / facts.person_years == pytest.approx(DISEASES["icd10_K57"].rate, rel=0.15)


def test_the_demo_is_the_same_every_time(demo, tmp_path):
    write_demo(tmp_path)
    first, second = (
        {path.name: path.read_bytes() for path in folder.iterdir()} for folder in (demo, tmp_path)
    )
    assert "cohort.bed" in first
    assert first == second
