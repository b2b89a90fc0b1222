import numpy as np
import polars as pl
import pytest

import screenmr
from screenmr.simulation.demo import write_demo


def scan_demo(folder):
    def table(name):
        return pl.read_csv(folder / f"{name}.tsv", separator="\t", null_values="NA")

    traits, bim = table("phenotypes").drop("FID", "IID"), np.loadtxt(folder / "cohort.bim", dtype=str)
    bed = np.fromfile(folder / "cohort.bed", np.uint8, offset=3).reshape(len(bim), -1, 1)
    counts = np.array([2, np.nan, 1, 0])[(bed >> np.arange(0, 8, 2) & 3).reshape(len(bim), -1)]
    genotypes, weights = {}, {}
    for (exposure,), rows in table("instruments").group_by("exposure"):
        sites = np.searchsorted(bim[:, 1], rows["variant"].to_numpy().astype(str))
        genotypes[exposure] = counts[sites].T
        weights[exposure] = rows["beta"].to_numpy() * np.where(
            rows["effect_allele"].to_numpy() == bim[sites, 4], 1, -1
        )
    covariates = table("covariates").drop("FID", "IID").to_dummies("centre").to_numpy()
    pairs = screenmr.scan(
        traits, genotypes=genotypes, weights=weights, covariates=covariates, external=table("external")
    )
    truth = table("truth")
    assert len(truth) == len(pairs)
    return pairs.join(truth, on=["exposure", "outcome"]).filter(status="tested")


@pytest.mark.parametrize("seed", [1, 2])
def test_the_ordinary_test_makes_false_discoveries_that_ours_does_not(tmp_path, seed):
    write_demo(tmp_path, seed=seed)
    tested = scan_demo(tmp_path)
    assert set(tested["test"]) == {"decorrelated", "conditional"}
    null, causal = tested.filter(effect=0), tested.filter(pl.col("effect") != 0)
    assert (null["q_naive"] <= 0.05).sum() >= null["significant"].sum() + 3
    assert causal["significant"].mean() > 0.8
    assert ((causal["beta_mr"] - causal["effect"]).abs() < 4.5 * causal["se_mr"]).all()


def test_the_demo_is_the_same_every_time(tmp_path):
    for name in "ab":
        write_demo(tmp_path / name)
    first, second = ({path.name: path.read_bytes() for path in (tmp_path / name).iterdir()} for name in "ab")
    assert "cohort.bed" in first
    assert first == second
