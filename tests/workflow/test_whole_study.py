"""Every design at once, through the workflow, on pairs that are all confounded and none of them causal."""

import numpy as np
import polars as pl
import yaml
from scipy import stats
from scipy.special import expit

from screenmr.simulation.plink import write_plink
from screenmr.simulation.polygenic import Polygenic
from tests.workflow.study import SCREENMR, execute


def write_study(folder, *, proteins=48, each=40, n=6000, seed=1):
    """Sibships of three, a third of them measured. `each` outcomes are of each model, and two have a GWAS."""
    rng, model = np.random.default_rng(seed), Polygenic(n=n, k=proteins, siblings=3)
    people, (confounder, bmi) = model.draw(rng), model.noise(rng, 2).T
    ids, measured = [f"person{i}" for i in range(n)], rng.random(n) < 1 / 3
    write_plink(folder / "cohort", people.genotypes, samples=ids)
    x = 0.5 * people.standardised + (0.6 * confounder + 0.2 * bmi)[:, None] + 0.6 * model.noise(rng, proteins)
    columns = {"IID": ids, "family": people.families, "sex": rng.integers(0, 2, n)}
    columns["bmi"] = np.where(rng.random(n) < 0.05, np.nan, bmi)
    columns |= {f"p{j}": np.where(measured, x[:, j], np.nan) for j in range(proteins)}
    for i in range(each):
        first, second, third = model.noise(rng, 3).T
        onset = rng.exponential(8 * np.exp(-0.3 * confounder - 0.7 * third))
        columns |= {
            f"y{i}": 0.1 * confounder + 0.1 * bmi + first,
            f"d{i}": 1.0 * (rng.random(n) < expit(-2 + 0.3 * confounder + 0.7 * second)),
            f"time{i}": np.minimum(onset, 1),
            f"event{i}": 1.0 * (onset < 1),
        }
    pl.DataFrame(columns, nan_to_null=True).write_parquet(folder / "traits.parquet")
    for j in range(proteins):
        (folder / f"p{j}.pqtl").write_text(f"variant effect_allele other_allele beta\nv{j + 1} A G 0.7\n")
    for outcome in ("d0", "cox0"):
        rows = (f"v{j + 1} A G {0.03 * rng.normal()} 0.03\n" for j in range(proteins))
        (folder / f"{outcome}.gwas").write_text(
            "variant effect_allele other_allele beta se\n" + "".join(rows)
        )
    config = {
        "preset": "robust",
        "genotypes": "cohort",
        "phenotypes": "traits.parquet",
        "instruments": "{exposure}.pqtl",
        "outcomes": ["y*", "d*", "cox*"],
        "survival": {f"cox{i}": {"time": f"time{i}", "event": f"event{i}"} for i in range(each)},
        "cluster": "family",
        "screen": {"covariates": ["bmi"], "correction": "fdr"},
        "outcome_samples": "all",
        "outcome_gwas": "{outcome}.gwas",
        "strata": "sex",
        "coloc": {"kb": 250},
    }
    (folder / "config.yaml").write_text(yaml.safe_dump(config))


def test_selected_nulls_keep_their_size(tmp_path):
    write_study(tmp_path)
    execute([*SCREENMR, "run", "--configfile", "config.yaml", "--cores", "2", "--no-report"], tmp_path)
    pairs = pl.read_parquet(tmp_path / "results/pairs.parquet").filter(status="tested")
    assert pairs.height >= 2000 and set(pairs["test"]) == {"carved"}
    assert set(pairs["model"]) == {"linear", "saddlepoint", "cox"}
    assert set(pairs["others_from"]) == {"cohort", "cohort;gwas"}
    strata = pl.read_csv(tmp_path / "results/strata.tsv", separator="\t", null_values="NA")
    assert strata["p"].count() == 2 * pairs.height
    for p in (pairs["p"], pairs["p_difference"], strata["p"]):
        assert (p < 0.05).mean() <= 0.065
        assert (p < 0.001).sum() <= stats.binom.isf(0.01, len(p), 0.0015)
