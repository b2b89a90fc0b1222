"""Size and false discoveries of the real workflow, from PLINK files and thousands of null outcomes."""

import subprocess
import sys

import numpy as np
import polars as pl
import pytest
import yaml

from screenmr.simulation.plink import write_plink
from screenmr.stats.theory import selected_size
from screenmr.validation.limits import binomial_limits

pytestmark = pytest.mark.xdist_group("null_scan")
N, NULLS, CAUSAL, EXPOSURES, VARIANTS = 1_500, 3_000, 40, 4, 3
EXPLAINED, EFFECT = 0.6, 0.2


def cohort(rng):
    """Independent exposures. Only the first has effects, on the first CAUSAL outcomes."""
    genotypes = rng.binomial(2, 0.5, (N, EXPOSURES * VARIANTS)).astype(np.int8)
    scores = (genotypes - 1).reshape(N, EXPOSURES, VARIANTS).sum(axis=2) / np.sqrt(VARIANTS / 2)
    x = np.sqrt(EXPLAINED) * scores + np.sqrt(1 - EXPLAINED) * rng.standard_normal((N, EXPOSURES))
    y = rng.standard_normal((N, CAUSAL + NULLS))
    y[:, :CAUSAL] += EFFECT * x[:, :1]
    return genotypes, x, y


@pytest.fixture(scope="module")
def pairs(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("null_scan"), np.random.default_rng(1)
    exposures, outcomes = [f"x{i}" for i in range(EXPOSURES)], [f"y{i}" for i in range(CAUSAL + NULLS)]
    genotypes, x, y = cohort(rng)
    y[rng.random(y.shape) < 0.05] = np.nan
    write_plink(folder / "cohort", genotypes)
    traits = pl.DataFrame(np.hstack([x, y]), schema=exposures + outcomes, orient="row", nan_to_null=True)
    _, x, y = cohort(rng)
    x -= x.mean(axis=0)
    tables = {
        "phenotypes": traits.insert_column(0, pl.Series("IID", [f"S{i + 1}" for i in range(N)])),
        "instruments": pl.DataFrame(
            {
                "exposure": np.repeat(exposures, VARIANTS),
                "variant": [f"v{j + 1}" for j in range(len(genotypes.T))],
            }
        ).with_columns(effect_allele=pl.lit("A"), other_allele=pl.lit("G"), beta=1.0),
        "external": pl.DataFrame(
            {
                "exposure": np.repeat(exposures, len(outcomes)),
                "outcome": outcomes * EXPOSURES,
                "beta": (x.T @ y / (x**2).sum(axis=0)[:, None]).ravel(),
                "n": N,
            }
        ).filter(pl.int_range(pl.len()) % 3 > 0),
    }
    for name, table in tables.items():
        table.fill_nan(None).write_csv(
            folder / f"{name}.tsv", separator="\t", null_value="NA", float_precision=5
        )
    config = {name: f"{name}.tsv" for name in tables} | {"genotypes": "cohort", "outcomes": ["y*"]}
    (folder / "scan.yaml").write_text(yaml.safe_dump(config))
    command = [
        sys.executable,
        "-m",
        "screenmr",
        "run",
        "--configfile",
        "scan.yaml",
        "--cores",
        "2",
        "--no-report",
    ]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    causal = (pl.col("exposure") == "x0") & pl.col("outcome").is_in(outcomes[:CAUSAL])
    return pl.read_parquet(folder / "results" / "pairs.parquet").with_columns(causal=causal)


def test_size_given_selection(pairs):
    null = pairs.filter(~pl.col("causal"))
    assert len(null) == EXPOSURES * (NULLS + CAUSAL) - CAUSAL
    tested = null.filter(status="tested")
    assert set(tested["test"]) == {"decorrelated", "conditional"}
    cells = {
        "screen": (null["selected"], 0.05),
        **{name: (tested[name].drop_nulls() < 0.05, 0.05) for name in ("p", "p_u2", "p_conditional")},
        "interval": ((tested["ci_low"] > 0) | (tested["ci_high"] < 0), 0.05),
        "p_naive": (tested["p_naive"] < 0.05, selected_size(mu=0, rho=EXPLAINED**0.5, threshold=1.96)),
    }
    trials, rates = np.array([(len(events), rate) for events, rate in cells.values()]).T
    for (name, (events, _)), low, high in zip(cells.items(), *binomial_limits(trials, rates), strict=True):
        assert low <= events.sum() <= high, name


def test_false_discovery_rate(pairs):
    def most_false(found):
        return binomial_limits(np.array([len(found)]), np.array([0.05]), side="at_most")[1][0]

    ours, ordinary = pairs.filter("significant"), pairs.filter(pl.col("q_naive") <= 0.05)
    assert (~ours["causal"]).sum() <= most_false(ours)
    assert ours["causal"].sum() >= 0.9 * CAUSAL
    assert (~ordinary["causal"]).sum() > most_false(ordinary)
