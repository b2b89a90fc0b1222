"""A biobank's hospital records to incident phecodes: the memory, the time and the size of what is stored.

Run from the checkout: python -m benchmarks.diagnoses SCRATCH_FOLDER [SHARE]. It needs 2 GB of disk, and
SHARE scales the people and the records down.
"""

import multiprocessing
import os
import resource
import sys
import time
from pathlib import Path

import numpy as np
import polars as pl

from screenmr.config import resolve_config
from screenmr.files import remove
from screenmr.steps.ingest_diagnoses import DiagnosisIngest
from screenmr.store import Store

PEOPLE, RECORDS, EPISODES, PHECODES, CODES = 500_000, 20_000_000, 4_500_000, 1_800, 12_000
LIMIT_GB = 4
FIRST_ID = 1_000_000
RULES = {"files": ["hesin_diag.txt", "hesin.txt"], "phecodes": "map.csv", "timing": "incident"}


def write_inputs(share: float) -> None:
    """A few people have most episodes, and a few codes most records, as in hospitals."""
    rng = np.random.default_rng(1)
    n, episodes, records = (int(size * share) for size in (PEOPLE, EPISODES, RECORDS))

    def dates(first: str, days: int, size: int) -> pl.Series:
        return pl.Series(np.datetime64(first) + rng.integers(0, days, size))

    def skewed(weights: np.ndarray, size: int) -> np.ndarray:
        return np.repeat(np.arange(len(weights)), rng.multinomial(size, weights / weights.sum()))

    people = {
        "eid": FIRST_ID + np.arange(n),
        "p31": rng.integers(0, 2, n),
        "p53_i0": dates("2006-04-01", 1500, n),
    }
    died = pl.when(pl.Series(rng.random(n) < 0.09)).then(dates("2011-01-01", 4300, n))
    pl.DataFrame(people).with_columns(p40000_i0=died).write_csv("people.csv")

    hesin = pl.DataFrame({"eid": FIRST_ID + skewed(rng.gamma(0.8, size=n), episodes)})
    hesin = hesin.with_columns(ins_index=pl.int_range(pl.len()).over("eid"))
    day = dates("1997-01-01", 9400, episodes).dt.to_string("%d/%m/%Y")
    hesin.with_columns(dsource=pl.lit("HES"), epistart=day, epiend=day, admidate=day, disdate=day).write_csv(
        "hesin.txt", separator="\t"
    )
    codes = pl.Series([f"{chr(65 + i // 1000)}{i % 1000:03d}" for i in range(CODES)])
    drawn = rng.permutation(CODES)[rng.permutation(skewed(1 / np.arange(10, CODES + 10), records))]
    empty = pl.lit(None, pl.String)
    hesin[skewed(np.ones(episodes), records)].with_columns(
        arr_index=0,
        level=2,
        diag_icd9=empty,
        diag_icd9_nb=empty,
        diag_icd10=codes[drawn],
        diag_icd10_nb=empty,
    ).write_csv("hesin_diag.txt", separator="\t")

    # Each phecode has up to two ancestors, and 17 related ones: the averages of version 1.2.
    names = [f"{100 + i // 6}{('', '.1', '.11', '.12', '.2', '.3')[i % 6]}" for i in range(PHECODES)]
    rows = [
        (name, code, 10, ",".join(names[k // 18 * 18 :][:18]), "Female" if k < 150 else "Both", parent)
        for i, code in enumerate(codes[: CODES - 200])
        for k, name in [(i % PHECODES, names[i % PHECODES])]
        for parent in sorted({name, name[:5], name[:3]})
    ]
    header = ["phecode", "ICD", "flag", "exclude_range", "sex", "phecode_unrolled"]
    pl.DataFrame(rows, schema=header, orient="row").write_csv("map.csv")


class TimedStore(Store):
    """The first array is stored when reading is over."""

    reading_ended = 0.0

    def put_array(self, array: np.ndarray) -> str:
        self.reading_ended = self.reading_ended or time.process_time()
        return super().put_array(array)


def measure(n: int) -> bool:
    keys = {"genotypes": "unread", "instruments": "unread", "phenotypes": "people.csv"}
    keys["diagnoses"] = RULES | {"sex": {"column": "p31", "male": "1"}}
    keys["follow_up"] = {"start": "p53_i0", "death": "p40000_i0", "end": "2022-10-31"}
    remove(Path("work"))
    store = TimedStore("work")
    samples = store.create().put([str(FIRST_ID + i) for i in range(n)])
    start = time.process_time()
    catalogue = DiagnosisIngest(resolve_config(keys), store).catalogue(samples, None)
    reading, storing = store.reading_ended - start, time.process_time() - store.reading_ended
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9

    start = time.process_time()
    for path in RULES["files"]:
        pl.read_csv(path, separator="\t", infer_schema=False)
    plain = time.process_time() - start
    size, outcomes = sum(Path(path).stat().st_size for path in RULES["files"]), len(catalogue.traits)
    stored = sum(path.stat().st_size for path in store.folder.iterdir())
    print(
        f"{n:,} people, {catalogue.records.records:,} records in {size / 1e6:.0f} MB, {outcomes:,} phecodes"
    )
    print(f"peak memory: {peak:.2f} GB (limit {LIMIT_GB})")
    print(f"reading: {reading:.1f} CPU s, {reading / plain:.1f}x polars reading the same files as text")
    print(f"defining and storing: {storing:.1f} CPU s, {1000 * storing / outcomes:.1f} ms an outcome")
    print(f"stored: {stored / 1e6:.0f} MB, {stored / n / outcomes:.2f} bytes a person and outcome")
    return peak < LIMIT_GB


if __name__ == "__main__":
    folder, share = Path(sys.argv[1]), float(sys.argv[2]) if sys.argv[2:] else 1.0
    folder = folder / f"diagnoses-{share:g}"
    folder.mkdir(parents=True, exist_ok=True)
    os.chdir(folder)
    if not Path("map.csv").exists():
        # In a process of its own, so that its memory is not counted.
        writer = multiprocessing.get_context("spawn").Process(target=write_inputs, args=(share,))
        writer.start()
        writer.join()
    sys.exit(0 if measure(int(PEOPLE * share)) else 1)
