"""The whole answer through the real workflow, with pleiotropy and a mismatched study at once.

`pytest -s` prints the figures that docs/validation-instruments.md gives.
"""

import subprocess
import sys

import numpy as np
import polars as pl
import pytest
import yaml

from screenmr.simulation.plink import write_plink
from screenmr.simulation.polygenic import Polygenic

pytestmark = pytest.mark.xdist_group("robust_scan")
N, TRAITS, DISEASES, CAUSAL = 2_500, 3_000, 300, 60
# One exposure has weights. The other has none, and variants of F = 11.
MODELS = {
    "scored": Polygenic(n=N, k=30, explained=0.15),
    "unweighted": Polygenic(n=N, k=40, explained=0.16, decay=0),
}
OUTCOMES = [
    f"{kind}{i}" for kind, m in (("caused", CAUSAL), ("y", TRAITS), ("d", DISEASES)) for i in range(m)
]
LIMIT = 0.065


def write_study(folder):
    """Each outcome has an I2 of 60% on both sets of variants. A third has only the study that differs."""
    rng, size = np.random.default_rng(1), len(OUTCOMES)
    people = {name: model.draw(rng) for name, model in MODELS.items()}
    age, y, studies = rng.standard_normal(N), np.zeros((N, size)), []
    for name, model in MODELS.items():
        # Summed over the two exposures and divided by sqrt(2), these are screens of mean 0, 2 and 6.
        confounding = rng.choice([0, 0, -2, 2, -6, 6], size) * np.sqrt(2 / N)
        effect = (np.arange(size) < CAUSAL) * 0.45 * np.sqrt(2)
        direct = model.pleiotropy(rng, size, 0.75)
        part, slope = model.outcomes(rng, people[name], effect=effect, confounding=confounding, direct=direct)
        y += part / np.sqrt(2)
        for study, difference, left_out in (("alike", 0, 0), ("different", 4, 1)):
            beta = slope / np.sqrt(2) + rng.normal(0, np.hypot(1, difference) / np.sqrt(N), size)
            table = pl.DataFrame({"exposure": name, "outcome": OUTCOMES, "beta": beta, "se": N**-0.5})
            studies.append(
                table[:-DISEASES]
                .with_columns(study=pl.lit(study))
                .filter(pl.int_range(pl.len()) % 3 != left_out)
            )
    y += 0.3 * age[:, None]
    y[:, -DISEASES:] = y[:, -DISEASES:] > 1
    y[rng.random(y.shape) < 0.05] = np.nan
    traits = {name: one.exposure + 0.3 * age for name, one in people.items()} | {"age": age}
    table = pl.DataFrame(
        {"IID": [f"S{i + 1}" for i in range(N)]} | traits | dict(zip(OUTCOMES, y.T, strict=True))
    )
    table.fill_nan(None).write_parquet(folder / "traits.parquet", compression="uncompressed")
    pl.concat(studies).write_csv(folder / "external.tsv", separator="\t")

    genotypes = np.hstack([one.genotypes for one in people.values()])
    count = genotypes.shape[1]
    write_plink(folder / "cohort", genotypes, chromosomes=1 + np.arange(count) * 22 // count)
    variants = pl.DataFrame(
        {"variant": [f"v{j + 1}" for j in range(count)], "effect_allele": "A", "other_allele": "G"}
    )
    scored = MODELS["scored"]
    variants[: scored.k].with_columns(beta=scored.effects).write_csv(folder / "scored.tsv", separator="\t")
    variants[scored.k :].write_csv(folder / "unweighted.tsv", separator="\t")


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    folder = tmp_path_factory.mktemp("robust_scan")
    write_study(folder)
    config = {
        "genotypes": "cohort",
        "phenotypes": "traits.parquet",
        "instruments": {name: f"{name}.tsv" for name in MODELS},
        "external": "external.tsv",
        "covariates": {"columns": ["age"]},
        "outcomes": ["caused*", "y*", "d*"],
    }
    found = {}
    for preset, more in (("robust", {}), ("paper", {"test": {"method": "decorrelated"}})):
        (folder / "scan.yaml").write_text(yaml.safe_dump(config | {"preset": preset} | more))
        command = [
            sys.executable,
            "-m",
            "screenmr",
            "run",
            "--configfile",
            "scan.yaml",
            "--cores",
            "1",
            "--no-report",
        ]
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert run.returncode == 0, run.stdout + run.stderr
        tested = pl.read_parquet(folder / "results" / "pairs.parquet").filter(status="tested")
        tested = tested.with_columns(null=~pl.col("outcome").str.starts_with("caused"))
        found[preset] = (
            tested,
            pl.read_csv(folder / "results" / "external.tsv", separator="\t", infer_schema=False),
        )
        figures = (pl.len(), (pl.col("p") < 0.05).mean().alias("rejected"), pl.col("significant").sum())
        for groups in (["null"], ["null", "exposure", "model", "test"]):
            print(preset, tested.group_by(groups).agg(*figures).sort(groups))
    return found


def test_the_robust_answer_holds_its_size(scans):
    null = scans["robust"][0].filter("null")
    assert len(null) >= 2_000
    assert (null["p"] < 0.05).mean() <= LIMIT
    assert ((null["ci_low"] > 0) | (null["ci_high"] < 0)).mean() <= LIMIT


def test_every_remedy_took_part(scans):
    tested, external = scans["robust"]
    assert set(external.select("study", "fate").unique().rows()) == {
        ("alike", "used"),
        ("different", "set_aside"),
    }
    assert set(tested["test"]) == {"decorrelated", "conditional"}
    assert set(tested["model"]) == {"linear", "saddlepoint"}
    assert set(tested.filter(model="linear")["answer_tests"]) == {"fixed;random;anderson_rubin"}
    assert tested.filter(exposure="unweighted", model="linear")["strength"].null_count() == 0
    assert not tested["flags"].str.contains("population_structure").any()


def test_the_robust_answer_still_finds_effects(scans):
    caused = scans["robust"][0].filter(~pl.col("null"))
    assert len(caused) == len(MODELS) * CAUSAL
    assert (caused["p"] < 0.05).mean() >= 0.8


def test_the_papers_answer_does_not_hold_its_size(scans):
    null = scans["paper"][0].filter("null")
    assert len(null) >= 2_000
    assert (null["p"] < 0.05).mean() > 2 * LIMIT
