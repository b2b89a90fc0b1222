"""A report made by the real workflow, from traits with hostile names, and a browser to read it."""

import subprocess
import sys

import polars as pl
import pytest
import yaml

from screenmr.simulation.plink import write_plink
from tests.browser.chromium import chromium, complaints, missing_tools, resize
from tests.report.scans import HOSTILE, Built, disease_config, small_cohort


def screenmr(folder, *arguments):
    command = [sys.executable, "-m", "screenmr", *arguments, "--configfile", "config.yaml"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture(scope="session")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("browser") / "a project"
    folder.mkdir()
    traits, genotypes, weights = small_cohort()
    samples = [f"person{i:04d}" for i in range(len(traits["bmi"]))]
    variants = [f"<i>v{i}" for i in range(len(weights["bmi"]))]
    write_plink(folder / "cohort", genotypes["bmi"].astype("int8"), samples=samples, variants=variants)
    instruments = [
        {"exposure": exposure, "variant": variant, "effect_allele": "A", "other_allele": "G", "beta": weight}
        for exposure in ("bmi", HOSTILE[0])
        for variant, weight in zip(variants, weights["bmi"], strict=True)
    ]
    tables = {
        "phenotypes": pl.DataFrame({"FID": samples, "IID": samples} | traits, nan_to_null=True),
        "instruments": pl.DataFrame(instruments),
        "external": pl.DataFrame([{"exposure": "bmi", "outcome": "sbp", "beta": 2.39, "n": 6000}]),
    }
    for name, table in tables.items():
        table.write_csv(folder / f"{name}.tsv", separator="\t", null_value="NA")
    config = {name: f"{name}.tsv" for name in tables} | {
        "genotypes": "cohort",
        "binary_model": "logistic",
        "traits": {"sbp": {"label": "Blood pressure", "category": "<a href=x>Heart</a>", "unit": "<b>mmHg"}},
    }
    (folder / "config.yaml").write_text(yaml.safe_dump(config), encoding="utf-8")
    screenmr(folder, "run", "--cores", "2")
    return folder


@pytest.fixture(scope="session")
def diseased(tmp_path_factory):
    return Built(tmp_path_factory.mktemp("diseased"), disease_config)


@pytest.fixture(scope="session")
def downloads(tmp_path_factory):
    return tmp_path_factory.mktemp("downloads")


@pytest.fixture(scope="session")
def _driver(downloads):
    if missing_tools():
        pytest.fail(f"The browser tests need {' and '.join(missing_tools())} on PATH.")
    with chromium(downloads) as driver:
        yield driver


@pytest.fixture
def window(_driver, downloads):
    """A browser for a test that opens its own page. Any console error or network request fails the test."""
    for path in downloads.iterdir():
        path.unlink()
    resize(_driver, 1280, 900)
    yield _driver
    assert complaints(_driver) == []


@pytest.fixture
def browser(window, project):
    """The same, with the project's scan page freshly opened."""
    window.get((project / "results" / "report" / "index.html").as_uri())
    return window
