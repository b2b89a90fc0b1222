"""Time the report: a pair's sensitivity analyses, 10,000 pair pages, and opening a million pairs
and a proteome.

Run from the repository's root: python -m benchmarks.report. It exits non-zero if a target is missed.
"""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
from msgspec.structs import replace
from threadpoolctl import threadpool_limits

from screenmr.contracts.manifest import Manifest
from screenmr.contracts.sensitivity_results import ExposureAnalyses
from screenmr.files import read_json, write_json
from screenmr.report.whole_report import write_report
from tests.browser.chromium import chromium, complaints, missing_tools
from tests.report.scans import Built, write_cohort

VARIANTS, COVARIATES, EXPOSURES = 50, 12, 100
MAX_SECONDS, MAX_MEGABYTES, MAX_OPENING_SECONDS = 60, 300, 5
# As in a real proteome most pairs pass the screen. About 3,000 are significant.
PROTEOME = {"exposures": 3000, "outcomes": 1000, "tested": 2_400_000, "significant": 10, "pages": 100}
DRAWN = [
    *(
        "#findings-table a",
        "#findings-plot .point",
        "#map-plot .hm",
        "#volcano-plot .point",
        "#flow-plot text",
    ),
    *("#pairs tbody a", "#qq-plot .point"),
]
# The outcomes of each timed scan: their number, whether they are binary, and the settings.
SCANS = {
    "linear, preset: robust": (50, False, {"preset": "robust"}),
    "linear": (50, False, {}),
    "linear, in clusters of two": (10, False, {"cluster": "family"}),
    "logistic": (5, True, {"binary_model": "logistic"}),
    "saddlepoint": (100, True, {"preset": "robust"}),
}


def time_sensitivity(folder: Path, n: int, variants: int) -> None:
    """Time the sensitivity step on one score, with a confounder that takes every pair through the screen."""
    rng = np.random.default_rng(0)
    genotypes = rng.binomial(2, rng.uniform(0.1, 0.5, variants), (n, variants)).astype(np.int8)
    weights, u = rng.uniform(0.2, 0.6, variants) / np.sqrt(variants), rng.normal(size=n)
    covariates = pl.DataFrame(rng.normal(size=(n, COVARIATES)).round(4))
    covariates = covariates.insert_column(0, pl.Series("IID", [f"person{i:04d}" for i in range(n)]))

    def measured(values: np.ndarray) -> np.ndarray:
        return np.where(rng.random(n) < 0.1, np.nan, (values + rng.normal(size=n)).round(4))

    for label, (count, binary, settings) in SCANS.items():
        traits = {"x": measured(genotypes @ weights + u), "family": [f"f{i // 2}" for i in range(n)]}
        for i in range(count):
            traits[f"y{i}"] = 1 * (u + rng.logistic(size=n) > 3.5) if binary else measured(u)
        config = write_cohort(folder / label, traits, {"x": genotypes}, {"x": weights}, covariates=covariates)
        built = Built(folder / label, lambda _, config=config | settings: config)
        each = 1000 * built.seconds["assess_sensitivity"] / built.pairs["p"].count()
        print(f"sensitivity, {label}, {count} pairs: {each:.1f} ms of CPU a pair")


def enlarge(
    built: Built, *, exposures: int, outcomes: int, tested: int, significant: float, pages: int
) -> list[ExposureAnalyses]:
    """Grow a small scan by copying one real pair under many names.

    A tested pair is significant where -log10 p exceeds `significant`. What the scan's page shows is drawn
    afresh: copies would compress as no real scan does.
    """
    rng, pairs = np.random.default_rng(0), exposures * outcomes
    names = [f"Exposure {i}" for i in range(exposures)], [f"Outcome {i}" for i in range(outcomes)]
    log_p, beta, passed = (
        rng.exponential(1.5, pairs),
        rng.normal(0, 0.3, pairs),
        rng.permutation(pairs) < tested,
    )
    screen = np.where(passed, 2 + rng.exponential(3, pairs), rng.uniform(0, 1.9, pairs))
    is_tested = pl.lit(pl.Series(passed))
    answers = ("test", "beta", "ci_low", "ci_high", "p", "neg_log10_p", "q", "q_naive")
    table = (
        built.pairs.filter(exposure="bmi", outcome="sbp")[np.zeros(pairs, dtype=int)]
        .with_columns(
            exposure=pl.Series(names[0]).gather(np.arange(pairs) // outcomes),
            outcome=pl.Series(names[1]).gather(np.arange(pairs) % outcomes),
            n=rng.integers(30_000, 50_000, pairs),
            beta_xy=pl.col("se_xy") * pl.Series(screen * rng.choice([-1, 1], pairs)),
            beta_mr=beta * rng.uniform(0.9, 1.1, pairs),
            beta=beta,
            ci_low=beta - rng.uniform(0.1, 0.2, pairs),
            ci_high=beta + rng.uniform(0.1, 0.2, pairs),
            p_naive=10 ** -(log_p * rng.uniform(0.9, 1.3, pairs)),
            q=np.minimum(0.05 * 10 ** (significant - log_p), 1),
            q_naive=np.minimum(0.04 * 10 ** (significant - log_p), 1),
            f_stat=rng.uniform(10, 500, pairs),
            neg_log10_p=log_p,
            p=10**-log_p,
            status=pl.when(is_tested).then(pl.lit("tested")).otherwise(pl.lit("screened_out")),
            selected=is_tested,
            significant=is_tested & pl.lit(pl.Series(log_p > significant)),
        )
        .with_columns(pl.when(is_tested).then(pl.col(answers)))
    )
    table.write_parquet(built.results / "pairs.parquet")
    manifest = read_json(built.results / "manifest.json", Manifest)
    counts = {"selected": tested, "tested": tested, "significant": table["significant"].sum()}
    manifest.summary = replace(manifest.summary, pairs=pairs, estimated=pairs, **counts)
    manifest.config.report = replace(manifest.config.report, pages="top", top=pages)
    manifest.instruments = dict.fromkeys(names[0], manifest.instruments["bmi"])
    manifest.traits = {
        name: replace(manifest.traits["sbp"], label=name, category=f"Category {i % 20}")
        for i, name in enumerate([*names[0], *names[1]])
    }
    write_json(built.results / "manifest.json", manifest)

    block, analysis = next(
        (block, pair)
        for block in built.analyses
        for pair in block.pairs
        if (block.exposure, pair.outcome) == ("bmi", "sbp")
    )
    return [
        replace(block, exposure=exposure, pairs=[replace(analysis, outcome=name) for name in rows["outcome"]])
        for (exposure,), rows in table.top_k(pages, by="neg_log10_p").group_by("exposure")
    ]


def time_browser(index: Path) -> float:
    with chromium(index.parent) as driver:
        driver.execute_cdp_cmd("Performance.enable", {})
        start = time.perf_counter()
        driver.get(index.as_uri())
        drawn = "return arguments[0].every((one) => document.querySelector(one))"
        if not driver.execute_script(drawn, DRAWN):
            sys.exit(f"The scan page was not drawn: {complaints(driver)}")
        driver.get_screenshot_as_png()
        opening = time.perf_counter() - start
        metrics = driver.execute_cdp_cmd("Performance.getMetrics", {})["metrics"]
        cpu = next(one["value"] for one in metrics if one["name"] == "ProcessTime")
        print(f"scan page: open in {opening:.1f} s (target {MAX_OPENING_SECONDS} s), {cpu:.1f} s of CPU")
        start = time.perf_counter()
        driver.set_script_timeout(300)
        driver.execute_async_script("whenAllLoaded().then(() => arguments[0]())")
        print(f"scan page: every pair loaded, on request, in {time.perf_counter() - start:.1f} s")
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
    parser.add_argument("--samples", type=int, default=100_000, help="0 skips the sensitivity analyses")
    parser.add_argument("--variants", type=int, default=100)
    parser.add_argument("--pairs", type=int, default=1_000_000)
    parser.add_argument("--pages", type=int, default=10_000)
    options = parser.parse_args()
    print(f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}")
    with tempfile.TemporaryDirectory() as folder:
        if options.samples:
            print(f"{options.samples:,} samples, {options.variants} variants")
            with threadpool_limits(1):
                time_sensitivity(Path(folder), options.samples, options.variants)
        built, out = Built(Path(folder), k=VARIANTS), Path(folder) / "large"
        tested = max(options.pairs // 5, options.pages)
        blocks = enlarge(
            built,
            exposures=EXPOSURES,
            outcomes=options.pairs // EXPOSURES,
            tested=tested,
            significant=3,
            pages=options.pages,
        )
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
            print("a proteome of {exposures:,} exposures by {outcomes:,} outcomes".format(**PROTEOME))
            built, out = Built(Path(folder) / "proteome", k=VARIANTS), Path(folder) / "wide"
            write_report(built.results, enlarge(built, **PROTEOME), out)
            missed |= time_browser(out / "report" / "index.html") > MAX_OPENING_SECONDS
    sys.exit("A target was missed." if missed else 0)


if __name__ == "__main__":
    main()
