"""A small study on disk, and ways to run the workflow on it."""

import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import polars as pl
import yaml

from screenmr.files import read_json
from screenmr.simulation.plink import write_plink

ROOT = Path(__file__).parents[2]
SCREENMR = [sys.executable, "-m", "screenmr"]
TABLES = ["pairs.tsv", "pairs.parquet", "associations.tsv", "instruments.tsv", "external.tsv"]


class Study:
    """Two exposures with three variants each, and five other traits. Edit the attributes, then `save`."""

    def __init__(self, folder, *, n=800, **config):
        self.folder, rng = folder, np.random.default_rng(11)
        folder.mkdir(parents=True, exist_ok=True)
        self.ids = [f"person{i:04}" for i in range(n)]
        self.g = rng.binomial(2, 0.3, (n, 6)).astype(np.int8)
        u, age = rng.normal(size=(2, n))
        bmi, ldl = (self.g[:, s].sum(axis=1) * 0.6 + u + rng.normal(size=n) for s in (slice(3), slice(3, 6)))
        traits = {
            "bmi": bmi,
            "ldl": ldl,
            "caused": 0.5 * bmi + age,
            "confounded": u,
            "noise": 0 * u,
            "a": 0 * u,
        }
        traits = {name: values + 0.5 * rng.normal(size=n) for name, values in traits.items()}
        traits["disease"] = (bmi + 2 * rng.normal(size=n) > 2).astype(float)
        for values in traits.values():
            values[rng.random(n) < 0.05] = np.nan
        self.traits = pl.DataFrame({"IID": self.ids} | traits).fill_nan(None)
        self.covariates = pl.DataFrame(
            {"IID": self.ids, "age": age, "family": [f"f{i // 4}" for i in range(n)]}
        )
        self.instruments = pl.DataFrame(
            {"exposure": ["bmi"] * 3 + ["ldl"] * 3, "variant": [f"v{j}" for j in range(1, 7)]}
        ).with_columns(
            effect_allele=pl.lit("A"), other_allele=pl.lit("G"), beta=pl.Series([0.5, 0.6, 0.7] * 2)
        )
        self.external = pl.DataFrame({"exposure": ["bmi"], "outcome": "caused", "beta": 0.45, "se": 0.02})
        self.config = {
            "genotypes": "cohort",
            "phenotypes": "traits.tsv",
            "covariates": {"file": "covariates.tsv", "columns": ["age"]},
            "instruments": "instruments.tsv",
            "external": "external.tsv",
        } | config
        write_plink(folder / "cohort", self.g, samples=self.ids)
        self.save()

    def save(self):
        """Write the files whose content has changed."""
        texts = {"config.yaml": yaml.safe_dump(self.config)}
        for name in ("traits", "covariates", "instruments", "external"):
            texts[f"{name}.tsv"] = getattr(self, name).write_csv(separator="\t", null_value="NA")
        for name, text in texts.items():
            path = self.folder / name
            if not path.exists() or path.read_text() != text:
                path.write_text(text)

    def command(self, *flags, report=False):
        return [
            *SCREENMR,
            "run",
            "--configfile",
            "config.yaml",
            "--cores",
            "2",
            "--verbose",
            *["--no-report"] * (not report),
            *flags,
        ]

    def run(self, *flags, report=False, succeeds=True, **options):
        self.save()
        return execute(self.command(*flags, report=report), self.folder, succeeds=succeeds, **options)

    @property
    def results(self):
        return self.folder / self.config.get("output", "results")

    def pairs(self):
        return pl.read_parquet(self.results / "pairs.parquet", glob=False)

    def manifest(self):
        return read_json(self.results / "manifest.json", dict)

    def tables(self):
        return {name: (self.results / name).read_bytes() for name in TABLES}


def execute(command, folder, *, succeeds=True, **options):
    """Run a command; `.jobs` counts the jobs that finished, by rule."""
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600, **options)
    done.text = done.stderr + done.stdout
    assert (done.returncode == 0) == succeeds, done.text
    assert "Traceback" not in done.text, done.text
    done.jobs = Counter(re.findall(r"Finished jobid: \d+ \(Rule: (\w+)\)", done.text))
    del done.jobs["all"]
    return done


def snapshot(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_close(left, right):
    """Hold two pairs tables equal to 1e-10."""
    assert left.schema == right.schema
    for name, kind in left.schema.items():
        if kind == pl.Float64:
            np.testing.assert_allclose(left[name], right[name], rtol=1e-10, err_msg=name)
        else:
            assert left[name].to_list() == right[name].to_list(), name
