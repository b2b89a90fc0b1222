"""Simulated biobanks of any size, written as a stream, and a timed cold scan of one."""

import compileall
import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
import time
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import polars as pl
import yaml
from isal import igzip

from screenmr.bundle import PACKAGE
from screenmr.io.text_size import text_size
from screenmr.pipeline.jobs import job_of
from screenmr.pipeline.resources import memory_mb
from screenmr.simulation.plink import pack_genotypes
from screenmr.store import Store

COVARIATES = 12


@dataclass(frozen=True)
class Shape:
    samples: int
    exposures: int
    outcomes: int
    instruments: int = 50  # for each exposure
    variants: int = 0  # in the .bed, if more than the instruments
    compressed: bool = False
    diseases: int = 0  # of prevalence 0.2% to 10%. With any, every outcome shares the confounder


def write_fam(folder: Path, n: int) -> pl.DataFrame:
    """Write cohort.fam, and return its FID and IID."""
    ids = pl.DataFrame({"FID": np.arange(n) + 1_000_000}).with_columns(IID="FID")
    fam = ids.with_columns(father=0, mother=0, sex=0, trait=-9)
    fam.write_csv(folder / "cohort.fam", separator="\t", include_header=False)
    return ids


def make_cohort(root: Path, shape: Shape) -> Path:
    """Write a cohort with 10% of every trait missing, unless it is already there, and return its folder."""
    folder = root / "-".join(str(int(value)) for value in asdict(shape).values())
    if (folder / "config.yaml").exists():
        return folder
    folder.mkdir(parents=True, exist_ok=True)
    rng, n = np.random.default_rng(1), shape.samples
    ids = write_fam(folder, n)
    genetic = _write_genotypes(folder, shape, rng)

    covariates, u = rng.normal(size=(n, COVARIATES)), rng.normal(size=(n, 1))
    table = ids.hstack(pl.DataFrame(covariates, schema=[f"c{j}" for j in range(COVARIATES)], orient="row"))
    table.write_csv(folder / "covariates.tsv", separator="\t", float_precision=4)

    names = [f"x{j}" for j in range(shape.exposures)] + [f"y{j}" for j in range(shape.outcomes)]
    confounding = rng.normal(0, 0.2, len(names)) * (rng.random(len(names)) < 0.5)
    if shape.diseases:
        confounding = rng.uniform(0.1, 0.5, len(names))
    prevalence, liability = np.geomspace(0.002, 0.1, shape.diseases), rng.uniform(0.1, 0.5, shape.diseases)
    confounding[: shape.exposures] = 0.7
    name = "traits.tsv.gz" if shape.compressed else "traits.tsv"
    with (
        igzip.open(folder / name, "wb", compresslevel=1)
        if shape.compressed
        else (folder / name).open("wb") as out
    ):
        for start in range(0, n, 5000):
            rows = slice(start, start + 5000)
            values = (
                rng.normal(size=(len(u[rows]), len(names)))
                + u[rows] * confounding
                + 0.2 * covariates[rows, :1]
            )
            values[:, : shape.exposures] += genetic[rows]
            values[rng.random(values.shape) < 0.1] = np.nan
            table = ids[rows].hstack(pl.DataFrame(dict(zip(names, values.T, strict=True)), nan_to_null=True))
            odds = prevalence / (1 - prevalence) * np.exp(u[rows] * liability + 0.2 * covariates[rows, :1])
            cases = (rng.random(odds.shape) < odds / (1 + odds)).astype(np.int8)
            table = table.with_columns(pl.Series(f"d{j}", column) for j, column in enumerate(cases.T))
            text = table.write_csv(
                separator="\t", null_value="NA", float_precision=4, include_header=not start
            )
            out.write(text.encode())
    config = {
        "genotypes": "cohort",
        "phenotypes": name,
        "covariates": {"file": "covariates.tsv", "columns": ["c*"]},
        "instruments": "instruments.tsv",
        "outcomes": ["y*"] * bool(shape.outcomes) + ["d*"] * bool(shape.diseases),
    }
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    return folder


def _write_genotypes(folder: Path, shape: Shape, rng: np.random.Generator) -> np.ndarray:
    """Scatter the instruments among other variants, and return each exposure's genetic part."""
    count = shape.exposures * shape.instruments
    total, weight = max(shape.variants, count), (0.25 / shape.instruments) ** 0.5
    owner = dict(
        zip(rng.choice(total, count, replace=False), np.arange(count) // shape.instruments, strict=True)
    )
    genetic = np.zeros((shape.exposures, shape.samples))

    def draw() -> np.ndarray:
        return (rng.random((2, shape.samples)) < rng.uniform(0.1, 0.5)).sum(axis=0, dtype=np.int8)

    filler = [pack_genotypes(draw()[:, None]) for _ in range(16)]
    with (folder / "cohort.bed").open("wb") as bed:
        bed.write(b"\x6c\x1b\x01")
        for j in range(total):
            if j in owner:
                calls = draw()
                genetic[owner[j]] += weight * calls
            bed.write(pack_genotypes(calls[:, None]) if j in owner else filler[j % len(filler)])
    (folder / "cohort.bim").write_text(
        "".join(f"{1 + 22 * j // total}\trs{j}\t0\t{1000 * (j + 1)}\tA\tG\n" for j in range(total))
    )
    rows = "".join(f"x{exposure}\trs{j}\tA\tG\t{weight}\n" for j, exposure in owner.items())
    (folder / "instruments.tsv").write_text("exposure\tvariant\teffect_allele\tother_allele\tbeta\n" + rows)
    return genetic.T


def timed(command: list[str], folder: Path) -> float:
    os.sync()  # so that no command pays for the writes of the one before
    start = time.perf_counter()
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stdout[-2000:] + done.stderr[-4000:])
    return time.perf_counter() - start


def scan(folder: Path, *, cold: bool = True, report: bool = False, **settings: object) -> float:
    """Return the seconds from input files to results on two cores; if `cold`, with no intermediate."""
    for name in ("results", "results.work", ".snakemake") if cold else ():
        shutil.rmtree(folder / name, ignore_errors=True)
    (folder / "scan.json").write_text(
        json.dumps(yaml.safe_load((folder / "config.yaml").read_text()) | settings)
    )
    compileall.compile_dir(PACKAGE, quiet=1)  # as an install does
    command = [sys.executable, "-m", "screenmr", "run", "--configfile", "scan.json", "--cores", "2"]
    return timed(command + ["--no-report"] * (not report), folder)


def job_costs(folder: Path) -> pl.DataFrame:
    """Return each rule's jobs, seconds and peak memory, and the most of its request that a job used."""
    text_size.cache_clear()
    store, rows = Store(folder / "results.work"), []
    for log in (store.work / "logs").rglob("*.log"):
        job = log.relative_to(store.work / "logs")
        seconds = pl.read_csv(store.work / "benchmarks" / job.with_suffix(".tsv"), separator="\t")["s"][0]
        peak = int(re.findall(r"Peak memory: (\d+)", log.read_text())[-1])
        stored = job_of(store, job)
        with contextlib.chdir(folder):  # its files' paths start there
            requested = memory_mb(stored, 1)
        rows.append((job.parts[0], seconds, peak, requested, log.stat().st_mtime))
    table = pl.DataFrame(rows, schema=["rule", "seconds", "peak_mb", "requested_mb", "ended"], orient="row")
    return (
        table.sort("ended")
        .group_by("rule", maintain_order=True)
        .agg(
            pl.len().alias("jobs"),
            pl.col("seconds").sum().round(1),
            pl.col("peak_mb", "requested_mb").max(),
            share=(pl.col("peak_mb") / pl.col("requested_mb")).max().round(2),
        )
    )
