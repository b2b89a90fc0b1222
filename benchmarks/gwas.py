"""Reading instruments and their genotypes: whole GWAS results, many scores, a proteome, and a huge score.

Run from the checkout: python -m benchmarks.gwas SCRATCH_FOLDER [--earlier SRC_FOLDER] [--only NAME ...]
With --earlier, `screenmr check` of the whole results is timed beside that of another version's source.
"""

import argparse
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
import yaml

from screenmr.simulation.plink import pack_genotypes


class Case(NamedTuple):
    people: int
    variants: int  # in the genotypes
    exposures: int
    each: int  # instruments of an exposure
    results: int = 0  # rows of whole results, in place of a table of instruments
    files: bool = False  # whether each exposure has a file of its own


CASES = {
    "start": Case(2_000, 10, 1, 10),
    "whole": Case(2_000, 2_000, 1, 2_000, results=10_000_000),
    "scores": Case(100_000, 1_000, 20, 50),
    "proteome": Case(50_000, 2_000, 1_000, 2),
    "files": Case(50_000, 2_000, 1_000, 2, files=True),
    "million": Case(1_000, 1_000_000, 1, 1_000_000),
    "list": Case(100, 5_000_000, 1, 10),
    "people": Case(500_000, 1_100, 1, 1_100),
}
JOB = """
from pathlib import Path
from screenmr.config import load_config
from screenmr.io.sources import instrument_sources
from screenmr.steps.ingest_genotypes import GenotypeIngest
from screenmr.store import Store
store = Store("work").create()
samples = store.put(sorted(Path("g.fam").read_text().split()[1::6]))
ingest = GenotypeIngest(instrument_sources(load_config("config.yaml")).settings, store)
ingest.catalogue(samples, ingest.read([path.stem for path in Path().glob("files/*")]))
"""


def sites(rows: np.ndarray, total: int) -> pl.DataFrame:
    return pl.DataFrame({"j": rows}).select(
        chrom=1 + pl.col("j") * 22 // total, pos=1 + 100 * pl.col("j"), id=pl.format("rs{}", "j")
    )


def write_case(folder: Path, case: Case) -> None:
    folder.mkdir(parents=True)
    rng, n, total = np.random.default_rng(1), case.people, case.results or case.variants
    people = pl.DataFrame({"FID": rng.permutation(n) + 1_000_000}).with_columns(IID="FID")
    people.with_columns(a=0, b=0, c=0, d=-9).write_csv(folder / "g.fam", separator="\t", include_header=False)
    people.with_columns(x0=rng.normal(size=n), y=rng.normal(size=n)).write_csv(
        folder / "p.tsv", separator="\t"
    )
    typed = np.arange(case.variants) * (total // case.variants)
    cohort = sites(typed, total)
    bim = cohort.select("chrom", "id", pl.lit(0), "pos", a=pl.lit("A"), b=pl.lit("G"))
    bim.write_csv(folder / "g.bim", separator="\t", include_header=False)
    packed = pack_genotypes(rng.binomial(2, 0.3, (n, 50)).astype(np.int8))
    with (folder / "g.bed").open("wb") as bed:
        bed.write(b"\x6c\x1b\x01")
        for start in range(0, case.variants, 50):
            bed.write(packed[: min(50, case.variants - start) * -(-n // 4)])
    alleles = {"effect_allele": pl.lit("A"), "other_allele": pl.lit("G")}
    with (folder / "i.tsv").open("wb") as out:
        for start in range(0, case.results, 500_000):
            rows = np.arange(start, start + 500_000)
            sites(rows, total).select(
                chromosome="chrom",
                base_pair_location="pos",
                **alleles,
                beta=rng.normal(0, 0.01, len(rows)).round(5),
                standard_error=0.01,
                effect_allele_frequency=0.3,
                p_value=np.where(rows % 1000 == 0, 1e-12, rng.random(len(rows)).round(4) + 1e-5).clip(max=1),
                rsid="id",
            ).write_csv(out, separator="\t", include_header=not start)
        if not case.results:
            exposure = pl.format("x{}", pl.int_range(pl.len()) % case.exposures)
            cohort.head(case.exposures * case.each).select(
                "chrom",
                "pos",
                exposure=exposure,
                variant="id",
                **alleles,
                beta=rng.normal(size=case.exposures * case.each),
            ).write_csv(out, separator="\t")
    config = {
        "genotypes": "g",
        "phenotypes": "p.tsv",
        "instruments": {"x0": "i.tsv"} if case.results else "i.tsv",
    }
    if case.files:
        (folder / "files").mkdir()
        for (name,), rows in pl.read_csv(folder / "i.tsv", separator="\t").group_by("exposure"):
            rows.drop("exposure").write_csv(folder / f"files/{name}.tsv", separator="\t")
        config["instruments"] = "files/{exposure}.tsv"
    (folder / "config.yaml").write_text(yaml.safe_dump(config))


def measure(label: str, arguments: list[str], folder: Path, source: str | None = None) -> float:
    """Print a Python command's cost, and return its CPU seconds."""
    shutil.rmtree(folder / "work", ignore_errors=True)
    threads = dict.fromkeys(("POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    environment = os.environ | threads | ({"PYTHONPATH": source} if source else {})
    start = time.perf_counter()
    child = subprocess.Popen(
        [sys.executable, *arguments], cwd=folder, env=environment, stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0, f"{label} failed"
    cpu = usage.ru_utime + usage.ru_stime
    print(
        f"{label}: {cpu:.2f} CPU s, {time.perf_counter() - start:.2f} s, {usage.ru_maxrss // 1024:,} MB",
        flush=True,
    )
    return cpu


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", type=Path)
    parser.add_argument("--earlier")
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    args = parser.parse_args()
    for name in args.only:
        folder = args.root / name
        if not (folder / "config.yaml").exists():
            # In a process of its own: a child's peak memory starts from its parent's.
            code = f"import sys, benchmarks.gwas as g; g.write_case(g.Path(sys.argv[1]), g.CASES[{name!r}])"
            subprocess.run([sys.executable, "-c", code, folder], check=True)
        if name == "whole" and args.earlier:
            check = ["-m", "screenmr", "check", "--configfile", "config.yaml"]
            ratio = measure("whole, check", check, folder) / measure(
                "whole, earlier check", check, folder, args.earlier
            )
            print(f"whole: {ratio:.2f} times the earlier version's CPU time")
        else:
            measure(f"{name} {tuple(CASES[name])}", ["-c", JOB], folder)


if __name__ == "__main__":
    main()
