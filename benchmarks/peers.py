"""The standard scan beside plink2 --glm, and beside statsmodels and linearmodels pair by pair, on two cores.

Run from the checkout: python -m benchmarks.peers SCRATCH_FOLDER
"""

import shutil
import statistics
import sys
import time
from pathlib import Path

import numpy as np
import polars as pl
import statsmodels.api as sm
from linearmodels.iv import IV2SLS
from pandas_plink import read_plink1_bin
from threadpoolctl import threadpool_limits

from benchmarks.cohort import Shape, job_costs, make_cohort, scan, timed

STANDARD, SAMPLED = Shape(samples=100_000, exposures=20, outcomes=200), 8
ROUNDS, TARGETS = 3, {"ivw": 3, "score": 5}


def plink_seconds(folder: Path) -> float:
    (folder / "glm").mkdir(exist_ok=True)
    flags = (
        "--bfile cohort --pheno traits.tsv --covar covariates.tsv --glm hide-covar --threads 2 --out glm/out"
    )
    seconds = timed(["plink2", *flags.split()], folder)
    assert len(list((folder / "glm").glob("*.linear"))) == STANDARD.exposures + STANDARD.outcomes
    shutil.rmtree(folder / "glm")
    return seconds


def per_pair_seconds(folder: Path, *, score: bool) -> float:
    """Time a sample of pairs on one thread, with the data already in memory."""
    traits = pl.read_csv(folder / "traits.tsv", separator="\t", null_values="NA")
    w = sm.add_constant(pl.read_csv(folder / "covariates.tsv", separator="\t").drop("FID", "IID").to_numpy())
    wanted = pl.read_csv(folder / "instruments.tsv", separator="\t").filter(exposure="x0")["variant"]
    calls = read_plink1_bin(str(folder / "cohort.bed"), verbose=False)
    g = calls[:, np.isin(calls["snp"], wanted.to_list())].to_numpy().astype(float)
    x, g = traits["x0"].to_numpy(), g.sum(axis=1) if score else g
    start = time.perf_counter()
    with threadpool_limits(1):
        for j in range(SAMPLED):
            y = traits[f"y{j}"].to_numpy()
            rows = ~np.isnan(x + y)
            sm.OLS(y[rows], np.column_stack([w, x])[rows]).fit(cov_type="HC0")
            IV2SLS(y[rows], w[rows], x[rows], g[rows]).fit(cov_type="robust")
    return (time.perf_counter() - start) / SAMPLED


def main(root: Path) -> None:
    folder = make_cohort(root, STANDARD)
    # The tools take turns, so that a machine whose speed drifts treats them alike.
    runs: dict[str, list[float]] = {"plink2": [], "ivw": [], "score": []}
    costs = {}
    for _ in range(ROUNDS):
        runs["plink2"].append(plink_seconds(folder))
        for estimator in TARGETS:
            runs[estimator].append(scan(folder, estimator=estimator))
            costs[estimator] = job_costs(folder)
    median = {name: statistics.median(times) for name, times in runs.items()}
    for name, times in runs.items():
        print(f"{name}: {median[name]:.1f} s, the median of {np.round(times, 1)}")
    for estimator, target in TARGETS.items():
        ours, pair = median[estimator], per_pair_seconds(folder, score=estimator == "score")
        # Pairs are independent, so the peer is credited with perfect use of both cores.
        peer = pair * STANDARD.exposures * STANDARD.outcomes / 2
        print(f"{estimator}: {median['plink2'] / ours:.1f}x faster than plink2 (target {target}x, goal 10x)")
        print(f"  {peer / ours:.0f}x faster than {pair:.2f} s a pair ({SAMPLED} timed; target 100x)")
        print(costs[estimator].write_csv(separator="\t"))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
