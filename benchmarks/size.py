"""Biobank size: memory, growth with samples, exposures and outcomes, and a million pairs.

Run from the checkout: python -m benchmarks.size SCRATCH_FOLDER [biobank] [proteome] [million].
It needs 30 GB of disk, and exits with 1 if a job passes 4 GB or its request, or if time grows too fast.
"""

import sys
from dataclasses import replace
from pathlib import Path

import polars as pl

from benchmarks.cohort import Shape, job_costs, make_cohort, scan

BIOBANK = Shape(samples=500_000, exposures=5, outcomes=2000, variants=86_000, compressed=True)
PROTEOME = Shape(samples=50_000, exposures=3000, outcomes=0, instruments=2, diseases=1000)
MOST_MB, MOST_GROWTH = 4096, 12
MILLION = Shape(samples=1000, exposures=500, outcomes=2000, instruments=3)


def growth(root: Path, shape: Shape, tenths: list[str], **settings: object) -> bool:
    """Scan a cohort, and then each with a tenth of one of its dimensions. Return whether the limits hold."""
    folder = make_cohort(root, shape)
    sizes = {path.name: f"{path.stat().st_size / 1e9:.1f} GB" for path in folder.glob("[ct]*.[bt]*")}
    seconds = scan(folder, **settings)
    costs = job_costs(folder)
    print(
        f"{shape} {sizes} {settings}: {seconds:.0f} s", costs.write_csv(separator="\t"), sep="\n", flush=True
    )
    held = costs["peak_mb"].max() <= MOST_MB and costs["share"].max() <= 1
    for name in tenths:
        smaller = scan(make_cohort(root, replace(shape, **{name: getattr(shape, name) // 10})), **settings)
        print(
            f"a tenth of the {name}: {smaller:.0f} s; all take {seconds / smaller:.1f}x (limit 12x)",
            flush=True,
        )
        held &= seconds / smaller <= MOST_GROWTH
    return held


def biobank(root: Path) -> bool:
    return growth(root, BIOBANK, ["samples", "outcomes"], estimator="ivw")


def proteome(root: Path) -> bool:
    return growth(root, PROTEOME, ["samples", "exposures", "diseases"], preset="robust")


def million(root: Path) -> bool:
    folder = make_cohort(root, MILLION)
    print(f"{MILLION}: {scan(folder):.0f} s")
    print(job_costs(folder).write_csv(separator="\t"))
    work = folder / "results.work"
    ingested = next(work.glob("ingest_genotypes/*.json")).stat().st_mtime
    first = min(
        path.stat().st_mtime for step in ("screen", "estimate") for path in work.glob(f"{step}_pairs/*/*")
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
    return costs["share"].max() <= 1


if __name__ == "__main__":
    parts = {"biobank": biobank, "proteome": proteome, "million": million}
    held = [parts[name](Path(sys.argv[1])) for name in sys.argv[2:] or parts]
    sys.exit(not all(held))
