"""A protein measured in a third of a cohort, with one cis variant among forty in LD."""

import numpy as np
import polars as pl

from tests.report.scans import write_cohort

N, MEASURED, LEAD, TWIN, LINKED = 4500, 1500, 20, 21, 24
SMALL_SITE = "<b>NA"


def _people(rng, n):
    """Each haplotype copies its last allele, or draws a new one. TWIN is all but a copy of LEAD."""
    alleles = rng.random((2, n, 40)) < 0.35
    for j in range(1, 40):
        copied = rng.random((2, n)) < (0.98 if j == TWIN else 0.85)
        alleles[..., j] = np.where(copied, alleles[..., j - 1], alleles[..., j])
    g, u = alleles.sum(axis=0).astype(float), rng.normal(size=n)
    return g, u, 0.8 * (g[:, LEAD] - 0.7) + 0.6 * u + 0.6 * rng.normal(size=n)


def _write_gwas(path, rng):
    """Log odds ratios of `stroke` in 20,000 other people, by score tests, for every variant but LEAD."""
    g, u, protein = _people(rng, 20_000)
    y = 0.4 * protein + 0.3 * u + rng.logistic(size=len(u)) > 2
    information = y.var() * g.var(axis=0) * len(y)
    table = {"SNP": [f"rs{j}" for j in range(40)], "CHR": 1, "BP": range(1000, 41_000, 1000)}
    table |= {"EA": "A", "NEA": "G", "BETA": (y - y.mean()) @ g / information, "SE": information**-0.5}
    pl.DataFrame(table).filter(pl.col("SNP") != f"rs{LEAD}").write_csv(path, separator="\t")


def protein_config(folder, *, seed=11, **config):
    """The protein causes `caused`, `gout` and `stroke`. `linked` has a variant of its own."""
    rng = np.random.default_rng(seed)
    g, u, protein = _people(rng, N)
    years = 50 * rng.exponential(size=N) * np.exp(-0.4 * protein - 0.3 * u)
    traits = {
        "protein": np.where(np.arange(N) < MEASURED, protein, np.nan),
        "caused": 0.3 * protein + 0.5 * u + rng.normal(size=N),
        "linked": 0.5 * g[:, LINKED] + 0.5 * u + rng.normal(size=N),
        "confounded": u + rng.normal(size=N),
        "gout": 1.0 * (0.6 * protein + 0.3 * u + rng.logistic(size=N) > 1.5),
        "years": np.minimum(years, 10),
        "event": 1.0 * (years < 10),
        "site": [SMALL_SITE if i % 100 == 0 else ("north", "south")[i % 2] for i in range(N)],
    }
    named = write_cohort(folder, traits, {"protein": g}, {})
    instrument = {"exposure": "protein", "variant": f"rs{LEAD}", "effect_allele": "A", "other_allele": "G"}
    pl.DataFrame([instrument]).write_csv(named["instruments"], separator="\t")
    _write_gwas(folder / "stroke_gwas.tsv", rng)
    gwas = {"file": str(folder / "stroke_gwas.tsv"), "scale": "log_odds", "n": 20_000, "n_cases": 2600}
    designs = {
        "preset": "robust",
        "outcomes": ["caused", "linked", "confounded", "gout", "stroke"],
        "survival": {"stroke": {"time": "years", "event": "event"}},
        "outcome_samples": "all",
        "outcome_gwas": {"stroke": gwas},
        "coloc": {"kb": 50},
        "strata": "site",
    }
    return named | designs | config


def replication_config(folder):
    """The same cohort's complete cases, for pairs that were found elsewhere."""
    config = protein_config(folder, outcome_samples="complete", outcome_gwas=None, coloc=None, strata=None)
    found = {"caused": 0.25, "gout": -0.5, "confounded": 0.05}
    listed = pl.DataFrame({"exposure": "protein", "outcome": list(found), "beta": list(found.values())})
    listed.write_csv(folder / "found.tsv", separator="\t")
    return config | {"screen": {"pairs": str(folder / "found.tsv")}}
