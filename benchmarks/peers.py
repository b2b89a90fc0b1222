"""Three whole scans beside plink2 --glm on the same variants and traits, on two cores.

Run from the checkout: python -m benchmarks.peers SCRATCH_FOLDER [diseases] [proteome] [standard]
"""

import shutil
import statistics
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.cohort import Shape, job_costs, make_cohort, scan, timed

STANDARD = Shape(samples=100_000, exposures=20, outcomes=200)
DISEASES = Shape(samples=100_000, exposures=10, outcomes=50, instruments=100, diseases=300)
PROTEOME = Shape(samples=50_000, exposures=1000, outcomes=0, instruments=2, diseases=500)
ROUNDS, TIMED_DISEASES = 3, 20


def plink(folder: Path, flags: str, expected: int) -> float:
    (folder / "glm").mkdir(exist_ok=True)
    flags = f"--bfile cohort --covar covariates.tsv --threads 2 --out glm/out {flags}"
    seconds = timed(["plink2", *flags.split()], folder)
    assert len(list((folder / "glm").glob("*.glm.*"))) == expected
    shutil.rmtree(folder / "glm")
    return seconds


def plink_on_diseases(folder: Path, count: int) -> float:
    """Time its fastest logistic mode on diseases spread over the range of prevalence, and scale to all."""
    if not (folder / "some.tsv").exists():
        some = [f"d{j}" for j in np.linspace(0, count - 1, TIMED_DISEASES, dtype=int)]
        text = folder / "traits.tsv"
        table = (
            pl.scan_csv(text, separator="\t") if text.exists() else pl.scan_parquet(folder / "people.parquet")
        )
        table.select("FID", "IID", *some).collect().write_csv(folder / "some.tsv", separator="\t")
    seconds = plink(folder, "--pheno some.tsv --1 --glm hide-covar cc-residualize", TIMED_DISEASES)
    return seconds * count / TIMED_DISEASES


def compare(
    folder: Path, peer: Callable[[], float], scans: dict[str, tuple[Callable[[], float], int]]
) -> None:
    """The tools take turns, so that a machine whose speed drifts treats them alike."""
    runs: dict[str, list[float]] = {name: [] for name in ("plink2", *scans)}
    costs = {}
    for _ in range(ROUNDS):
        runs["plink2"].append(peer())
        for name, (run, _) in scans.items():
            runs[name].append(run())
            costs[name] = job_costs(folder)
    median = {name: statistics.median(times) for name, times in runs.items()}
    print(f"plink2: {median['plink2']:.1f} s, the median of {np.round(runs['plink2'], 1)}")
    for name, (_, required) in scans.items():
        ratio = median["plink2"] / median[name]
        print(
            f"{name}: {median[name]:.1f} s, of {np.round(runs[name], 1)}; {ratio:.1f}x (required {required}x)"
        )
        print(costs[name].write_csv(separator="\t"), flush=True)
    pairs = pl.read_parquet(folder / "results" / "pairs.parquet")
    print(f"{pairs.height:,} pairs, of which {pairs['selected'].sum():,} passed the screen\n", flush=True)


def diseases(root: Path) -> None:
    folder = make_cohort(root, DISEASES)
    ours = partial(scan, folder, report=True, preset="robust")
    compare(folder, partial(plink_on_diseases, folder, DISEASES.diseases), {"diseases": (ours, 12)})


def proteome(root: Path) -> None:
    folder = make_cohort(root, PROTEOME)
    ours = partial(scan, folder, preset="robust")
    compare(folder, partial(plink_on_diseases, folder, PROTEOME.diseases), {"proteome": (ours, 8)})


def standard(root: Path) -> None:
    folder = make_cohort(root, STANDARD)
    peer = partial(
        plink, folder, "--pheno traits.tsv --glm hide-covar", STANDARD.exposures + STANDARD.outcomes
    )
    required = {"ivw": 6, "score": 8}
    compare(
        folder, peer, {name: (partial(scan, folder, estimator=name), required[name]) for name in required}
    )


if __name__ == "__main__":
    for part in sys.argv[2:] or ["diseases", "proteome", "standard"]:
        {"diseases": diseases, "proteome": proteome, "standard": standard}[part](Path(sys.argv[1]))
