"""Proteins against diseases, with a screen of its own and everyone's outcomes, on two cores.

Run from the checkout: python -m benchmarks.proteins SCRATCH_FOLDER [peer] [biobank]. It needs 15 GB of disk,
and exits with 1 if a job passes 4 GB or its request, or if the scan is not 10 times as fast as plink2.
"""

import sys
import time
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.cohort import job_costs, scan
from benchmarks.peers import plink_on_diseases
from benchmarks.protein_cohort import VARIANTS, Study, make_study
from benchmarks.size import MOST_MB

PEER = Study(people=200_000, measured=25_000, proteins=1000, diseases=300)
BIOBANK = Study(people=500_000, measured=54_000, proteins=2900, diseases=1000, records=True)
LEAST_RATIO = 10


def floor(study: Study) -> str:
    """Time the products that a score test cannot do without, at this machine's best rate for them.

    Each protein and its square are summed against each disease in the measured people, and each variant and
    its square in everyone.
    """
    operations = 4 * study.diseases * study.proteins * (study.measured + VARIANTS * study.people)
    matrix, times = np.ones((2, 2000, 2000)), []
    for _ in range(5):
        start = time.perf_counter()
        matrix[0] @ matrix[1].T
        times.append(time.perf_counter() - start)
    rate = 2 * 2000**3 / min(times)
    return f"floor: {operations / 1e12:.2f} TFLOP at {rate / 1e9:.0f} GFLOP/s, {operations / rate:.1f} s"


def describe(folder: Path, study: Study, seconds: float) -> bool:
    """Print a finished scan's costs, and return whether each job kept within its memory."""
    costs, pairs = job_costs(folder), pl.read_parquet(folder / "results" / "pairs.parquet")
    print(f"{study}: {seconds:.0f} s; {floor(study)}")
    selected, significant = pairs["selected"].sum(), pairs["significant"].sum()
    print(f"{pairs.height:,} pairs, {selected:,} selected, {significant:,} significant")
    print(costs.write_csv(separator="\t"), flush=True)
    return costs["peak_mb"].max() <= MOST_MB and costs["share"].max() <= 1


def peer(root: Path) -> bool:
    folder = make_study(root, PEER)
    theirs, ours = plink_on_diseases(folder, PEER.diseases), scan(folder)
    print(f"plink2: {theirs:.0f} s, {theirs / ours:.1f} times as long (required {LEAST_RATIO})")
    return describe(folder, PEER, ours) and theirs / ours >= LEAST_RATIO


def biobank(root: Path) -> bool:
    folder = make_study(root, BIOBANK)
    return describe(folder, BIOBANK, scan(folder, report=True))


if __name__ == "__main__":
    parts = {"peer": peer, "biobank": biobank}
    held = [parts[name](Path(sys.argv[1])) for name in sys.argv[2:] or parts]
    sys.exit(not all(held))
