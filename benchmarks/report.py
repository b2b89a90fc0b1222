"""Time the report: a pair's sensitivity analyses, 10,000 pair pages, and opening a million pairs.

Run from the repository's root: python -m benchmarks.report. It exits non-zero if a target is missed.
"""

import argparse
import json
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from screenmr.files import read_json, write_json
from screenmr.results.summary import summarise
from screenmr.stats.sensitivity.variant_analysis import VariantAnalysis
from screenmr.steps.assess_sensitivity import describe_pair
from screenmr.steps.write_report import write_report
from tests.browser.chromium import chromium, complaints, missing_tools
from tests.report.scans import Built

VARIANTS, COVARIATES, EXPOSURES = 50, 12, 100
MAX_SECONDS, MAX_MEGABYTES, MAX_OPENING_SECONDS = 60, 300, 5


def time_sensitivity(n: int) -> None:
    rng = np.random.default_rng(0)
    genotypes, weights = rng.binomial(2, 0.3, (VARIANTS, n)).astype(float).T, np.full(VARIANTS, 0.05)
    x = genotypes @ weights + rng.normal(size=n)
    y = 0.2 * x + rng.normal(size=n)
    x[rng.random(n) < 0.1] = np.nan
    missing, covariates = np.where(rng.random(n) < 0.1, np.nan, 0), rng.normal(size=(n, COVARIATES))
    cases = (("linear", None, False), ("clustered", np.arange(n) // 2, False), ("logistic", None, True))
    for label, clusters, logistic in cases:
        analysis = VariantAnalysis(
            x, genotypes=genotypes, weights=weights, covariates=covariates, clusters=clusters
        )
        outcome, start = (y > 1.5 if logistic else y) + missing, time.process_time()
        for _ in range(5):
            describe_pair("x", "y", analysis.analyse(outcome, logistic=logistic))
        print(f"sensitivity, {label}, n = {n:,}: {(time.process_time() - start) * 200:.0f} ms of CPU a pair")


def enlarge(built: Built, *, pairs: int, tested: int, pages: int) -> list[Path]:
    """Grow a small scan by copying one real pair under many names, with p-values drawn afresh."""
    rng, outcomes = np.random.default_rng(0), pairs // EXPOSURES
    names = [f"Exposure {i}" for i in range(EXPOSURES)], [f"Outcome {i}" for i in range(outcomes)]
    log_p = rng.exponential(1.5, pairs)
    is_tested = pl.lit(pl.Series(rng.permutation(pairs) < tested))
    answers = ("test", "beta", "ci_low", "ci_high", "p", "neg_log10_p", "q", "q_naive")
    table = (
        built.pairs.filter(exposure="bmi", outcome="sbp")[np.zeros(pairs, dtype=int)]
        .with_columns(
            exposure=pl.Series(names[0]).gather(np.arange(pairs) // outcomes),
            outcome=pl.Series(names[1]).gather(np.arange(pairs) % outcomes),
            beta_mr=rng.normal(0, 0.3, pairs),
            f_stat=rng.uniform(10, 500, pairs),
            neg_log10_p=log_p,
            p=10**-log_p,
            status=pl.when(is_tested).then(pl.lit("tested")).otherwise(pl.lit("screened_out")),
            selected=is_tested,
            significant=is_tested & pl.lit(pl.Series(log_p > 3)),
        )
        .with_columns(pl.when(is_tested).then(pl.col(answers)))
    )
    table.write_parquet(built.results / "pairs.parquet")
    manifest = read_json(built.results / "manifest.json")
    manifest["summary"] |= summarise(table, alpha=0.05)
    manifest["config"]["report"] |= {"pages": "top", "top": pages}
    manifest["traits"] = {
        name: {"binary": False, "transform": None, "category": f"Category {i % 20}"}
        for i, name in enumerate([*names[0], *names[1]])
    }
    write_json(built.results / "manifest.json", manifest)

    block = next(block for block in map(read_json, built.blocks) if block["exposure"] == "bmi")
    analysis, paths = next(pair for pair in block["pairs"] if pair["outcome"] == "sbp"), []
    for (exposure,), rows in table.top_k(pages, by="neg_log10_p").group_by("exposure"):
        paths.append(built.results.parent / f"{exposure}.json")
        copies = [analysis | {"outcome": name} for name in rows["outcome"]]
        paths[-1].write_text(json.dumps(block | {"exposure": exposure, "pairs": copies}))
    return paths


def time_browser(index: Path) -> float:
    with chromium(index.parent) as driver:
        start = time.perf_counter()
        driver.get(index.as_uri())
        drawn = "return ['#pairs tbody a', '#qq-plot .point'].every((one) => document.querySelector(one))"
        if not driver.execute_script(drawn):
            sys.exit(f"The scan page was not drawn: {complaints(driver)}")
        driver.get_screenshot_as_png()
        opening = time.perf_counter() - start
        print(f"scan page: open in {opening:.1f} s (target {MAX_OPENING_SECONDS} s)")
        actions = {
            "sort by F": "document.querySelectorAll('#pairs thead th')[9].click()",
            "search": "search.value = 'outcome 123'; search.dispatchEvent(new Event('input'))",
        }
        for label, script in actions.items():
            start = time.perf_counter()
            driver.execute_async_script(
                f"new DataTable('#pairs').one('draw', () => arguments[0]()); {script}"
            )
            print(f"scan page: {label} in {time.perf_counter() - start:.1f} s")
        return opening


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=100_000)
    parser.add_argument("--pairs", type=int, default=1_000_000)
    parser.add_argument("--pages", type=int, default=10_000)
    options = parser.parse_args()
    print(f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}; {VARIANTS} variants")
    with threadpool_limits(1):
        time_sensitivity(options.samples)
    with tempfile.TemporaryDirectory() as folder:
        built, out = Built(Path(folder), k=VARIANTS), Path(folder) / "large"
        tested = max(options.pairs // 5, options.pages)
        blocks = enlarge(built, pairs=options.pairs, tested=tested, pages=options.pages)
        start, cpu = time.perf_counter(), time.process_time()
        write_report(built.results, blocks, out)
        seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
        files = [path for path in out.rglob("*") if path.is_file()]
        megabytes = sum(path.stat().st_size for path in files) / 1e6
        pages = [path.stat().st_size for path in files if path.parent.name == "pairs"]
        print(f"{len(pages):,} pages of {options.pairs:,} pairs: {seconds:.0f} s, {cpu:.0f} s of CPU")
        print(f"size: {sum(pages) / 1e6:.0f} MB of pair pages, {megabytes:.0f} MB in all")
        missed = seconds > MAX_SECONDS or megabytes > MAX_MEGABYTES
        if missing_tools():
            print(f"scan page: not opened, for want of {' and '.join(missing_tools())}")
        else:
            missed |= time_browser(out / "report" / "index.html") > MAX_OPENING_SECONDS
    sys.exit("A target was missed." if missed else 0)


if __name__ == "__main__":
    main()
