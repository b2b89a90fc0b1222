"""Biobank size: memory, growth with samples and outcomes, and a million pairs.

Run from the checkout: python -m benchmarks.size SCRATCH_FOLDER [biobank] [million]. It needs 30 GB of disk.
"""

import sys
from dataclasses import replace
from pathlib import Path

import polars as pl

from benchmarks.cohort import Shape, job_costs, make_cohort, scan

BIOBANK = Shape(samples=500_000, exposures=5, outcomes=2000, variants=86_000, compressed=True)
MILLION = Shape(samples=1000, exposures=500, outcomes=2000, instruments=3)


def biobank(root: Path) -> None:
    folder = make_cohort(root, BIOBANK)
    sizes = {
        name: f"{(folder / name).stat().st_size / 1e9:.1f} GB" for name in ("cohort.bed", "traits.tsv.gz")
    }
    seconds = scan(folder, estimator="ivw")
    print(f"{BIOBANK} {sizes}, IVW: {seconds:.0f} s")
    print(job_costs(folder).write_csv(separator="\t"), flush=True)
    for change in ({"samples": BIOBANK.samples // 10}, {"outcomes": BIOBANK.outcomes // 10}):
        smaller = scan(make_cohort(root, replace(BIOBANK, **change)), estimator="ivw")
        print(
            f"with {change}: {smaller:.0f} s; the full size takes {seconds / smaller:.1f}x (limit 12x)",
            flush=True,
        )


def million(root: Path) -> None:
    folder = make_cohort(root, MILLION)
    print(f"{MILLION}: {scan(folder):.0f} s")
    print(job_costs(folder).write_csv(separator="\t"))
    work = folder / "results.work"
    ingested = next(work.glob("ingest_genotypes/*.json")).stat().st_mtime
    first = min(
        path.stat().st_mtime for step in ("screen", "estimate") for path in work.glob(f"{step}_pairs/*")
    )
    print(
        f"planning, from the end of ingest to the first finished block: {first - ingested:.1f} s (limit 30 s)"
    )
    print(f"a run with nothing to do: {scan(folder, cold=False):.1f} s")

    # The worst case for the tests: every pair is selected, and half have an external slope.
    slopes = pl.read_csv(folder / "results" / "associations.tsv", separator="\t")
    slopes.gather_every(2).write_csv(folder / "external.tsv", separator="\t")
    seconds = scan(folder, cold=False, screen={"alpha": 0.999}, external="external.tsv")
    tested = pl.read_parquet(folder / "results" / "pairs.parquet")["p"].count()
    costs = job_costs(folder).filter(pl.col("rule").is_in(["join_external", "test_pairs", "record_scan"]))
    print(f"rerun that tests {tested:,} pairs: {seconds:.1f} s in all (limit for the testing, 30 s)")
    print(costs.write_csv(separator="\t"))


if __name__ == "__main__":
    for part in sys.argv[2:] or ["biobank", "million"]:
        {"biobank": biobank, "million": million}[part](Path(sys.argv[1]))
