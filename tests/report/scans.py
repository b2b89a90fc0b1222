"""Small cohorts on disk, taken through the steps of a scan in this process: the workflow would cost more."""

import importlib
import json
import shutil
import time
from collections import Counter
from html.parser import HTMLParser

import msgspec
import numpy as np
import polars as pl

from screenmr.config import resolve_config
from screenmr.contracts.sensitivity_results import ExposureAnalyses
from screenmr.pipeline.jobs import job_of, rule_of
from screenmr.pipeline.scan_jobs import ScanJobs
from screenmr.report.site import page_name
from screenmr.report.whole_report import write_report
from screenmr.simulation.plink import write_plink

HOSTILE = ["</script><img src=x>", "../x", "=1+1", "NA", "Case", "case", 'a "b", &amp; é']


def small_cohort(n=1500, k=6):
    """bmi is scored from k variants and urea has one weak one. Every outcome but `noise` is tied to bmi."""
    rng = np.random.default_rng(3)
    g, u = rng.binomial(2, 0.3, (n, k + 1)).astype(float), rng.normal(size=n)
    weights = np.linspace(0.2, 0.6, k) * (-1) ** np.arange(k)
    bmi = g[:, :k] @ weights + u + rng.normal(size=n)
    traits = {
        "bmi": bmi,
        "urea": 0.1 * g[:, k] + u + rng.normal(size=n),
        "sbp": 120 + 2 * bmi + u + rng.normal(size=n),
        "confounded": u + rng.normal(size=n),
        "pleiotropic": u + g[:, 0] + rng.normal(size=n),
        "disease": 1.0 * (0.8 * bmi + rng.logistic(size=n) > 0.5),
        "noise": rng.normal(size=n),
        "sparse": np.where(np.arange(n) < 20, u, np.nan),
    } | {name: 0.5 * bmi + rng.normal(size=n) for name in HOSTILE}
    return traits, {"bmi": g[:, :k], "urea": g[:, k:]}, {"bmi": weights}


def write_cohort(folder, traits, genotypes, weights, *, prefix="rs", **tables):
    """Write the inputs, and return the config that names them. A variant without a weight gets 1."""
    folder.mkdir(parents=True, exist_ok=True)
    calls = np.column_stack(list(genotypes.values())).astype("int8")
    samples, variants = (
        [f"person{i:04d}" for i in range(len(calls))],
        [f"{prefix}{i}" for i in range(calls.shape[1])],
    )
    write_plink(folder / "cohort", calls, samples=samples, variants=variants)
    owners = [(name, w) for name, g in genotypes.items() for w in weights.get(name, np.ones(g.shape[1]))]
    listed = [(*owner, variant) for owner, variant in zip(owners, variants, strict=True)]
    instruments = pl.DataFrame(
        [*listed, (owners[0][0], 1.0, "absent")], ["exposure", "beta", "variant"], orient="row"
    )
    tables |= {
        "phenotypes": pl.DataFrame({"IID": samples} | traits, nan_to_null=True),
        "instruments": instruments.with_columns(effect_allele=pl.lit("A"), other_allele=pl.lit("G")),
    }
    for name, table in tables.items():
        table.write_csv(folder / f"{name}.tsv", separator="\t", null_value="NA")
    return {name: str(folder / f"{name}.tsv") for name in tables} | {"genotypes": str(folder / "cohort")}


def small_config(folder, *, k=6, **config):
    traits, genotypes, weights = small_cohort(k=k)
    study = {"exposure": "bmi", "outcome": "sbp", "study": "<b>Other</b>", "beta": 2.36, "se": 0.01}
    if "cluster" in config:
        traits["family"] = [f"family{i // 3}" for i in range(len(traits["bmi"]))]
    external = pl.DataFrame([study | {"n": 6000, "n_overlap": 600}])
    described = {
        "bmi": {"label": "Body mass index", "unit": "kg/m²"},
        "sbp": {"label": "Blood pressure", "unit": "mmHg", "category": "Heart"},
        "confounded": {"unit": "g", "transform": "standardise"},
    }
    return (
        write_cohort(folder, traits, genotypes, weights, external=external) | {"traits": described} | config
    )


def cis_config(folder, **config):
    """bmi takes two of its six variants, from a window of whole GWAS results. One outcome has few samples."""
    traits, genotypes, weights = small_cohort()
    traits = {name: traits[name] for name in ("bmi", "sbp", "confounded")}
    traits["confounded"][160:] = np.nan
    named = write_cohort(folder, traits, {"bmi": genotypes["bmi"]}, weights)
    results = {
        "SNP": [f"rs{i}" for i in range(6)],
        "CHR": 1,
        "BP": range(1000, 7000, 1000),
        "EA": "A",
        "NEA": "G",
    }
    pl.DataFrame(results | {"BETA": weights["bmi"], "P": 1e-20}).write_csv(
        folder / "gwas.tsv", separator="\t"
    )
    source = {"file": str(folder / "gwas.tsv"), "region": "1:1-2000"}
    return named | {"instruments": {"bmi": source}} | config


def disease_config(folder):
    """Hospital records and a binary disease under the robust preset, with one of each kind of trouble.

    ldl causes I21 and gout. rs0 is an outlier for gout and for hair, a negative control. crp has one weak
    variant, and hdl two pairs of near copies. The external study of sbp is far off.
    """
    rng, n = np.random.default_rng(5), 4000
    g, (u, age) = rng.binomial(2, 0.3, (n, 27)).astype(float), rng.normal(size=(2, n))
    g[:, [13, 15]] = np.where(rng.random((n, 2)) < 0.05, g[:, [13, 15]], g[:, [12, 14]])
    genotypes = {"ldl": g[:, :12], "hdl": g[:, 12:18], "tg": g[:, 18:26], "crp": g[:, 26:]}
    weights = {name: np.linspace(0.25, 0.4, own.shape[1]) for name, own in genotypes.items() if name != "crp"}
    traits = {
        name: genotypes[name] @ weights.get(name, [0.02]) + u + rng.normal(size=n) for name in genotypes
    }
    ldl = traits["ldl"] - traits["ldl"].mean()
    traits |= {
        "sbp": 0.3 * ldl + u + rng.normal(size=n),
        "hair": 1.5 * g[:, 0] + rng.normal(size=n),
        "gout": 1.0 * (0.5 * ldl + 1.5 * g[:, 0] + rng.logistic(size=n) > 2.5),
        "start": ["2010-01-01"] * n,
    }
    records = []
    for code, effect in {"I21": 0.6, "I50": 0, "E11": 0, "J45": 0}.items():
        days = 30_000 * rng.exponential(size=n) * np.exp(-effect * ldl - 0.4 * u)
        cases = np.flatnonzero(days < 3000)
        dates = np.datetime64("2010-01-02") + days[cases].astype(int)
        records += [(f"person{i:04d}", code, str(date)) for i, date in zip(cases, dates, strict=True)]
    tables = {
        "diagnoses": pl.DataFrame(records, ["eid", "code", "date"], orient="row"),
        "covariates": pl.DataFrame({"IID": [f"person{i:04d}" for i in range(n)], "age": age}),
        "external": pl.DataFrame(
            [{"exposure": "ldl", "outcome": "sbp", "study": "Elsewhere", "beta": 0.1, "se": 0.01}]
        ),
    }
    config = write_cohort(folder, traits, genotypes, weights, **tables)
    return config | {
        "preset": "robust",
        "diagnoses": {"files": config["diagnoses"], "timing": "incident", "min_count": 1},
        "follow_up": {"start": "start", "end": "2018-12-31"},
        "negative_controls": ["hair"],
        "adjust_for": {"tg": ["ldl"]},
        "traits": {"ldl": {"label": "LDL", "unit": "mmol/L"}, "gout": {"category": "Joints"}},
    }


class Built:
    """A scan and its report. `results` is laid out like a published folder, and `out` holds the report."""

    def __init__(self, folder, make=small_config, **config):
        self.results = folder / "results"
        self.config = resolve_config(make(folder, **config) | {"output": str(self.results)})
        scan, done, self.seconds = ScanJobs(self.config), [], Counter()
        self.store = store = scan.store.create()

        def run(job):
            if job not in done and rule_of(job) != "publish_results":
                done.append(job)
                store.written.clear()
                (store.work / job).parent.mkdir(parents=True, exist_ok=True)
                step = importlib.import_module(f"screenmr.steps.{rule_of(job)}")
                start = time.process_time()
                step.run(job_of(store, job).request, store, store.work / job)
                self.seconds[rule_of(job)] += time.process_time() - start
                store.seal(job, store.work / job, job_of(store, job).needs)

        for job in scan.jobs(run):
            run(job)
        last = {rule_of(job): store.work / job for job in done}
        shutil.copytree(last["record_scan"], self.results)
        self.out, self.pairs = last["write_report"], pl.read_parquet(self.results / "pairs.parquet")
        self.analyses = [
            block
            for job in done
            if rule_of(job) == "assess_sensitivity"
            for block in store.result(job, list[ExposureAnalyses])
        ]
        self._edit_manifest(lambda manifest: manifest.update(files={}))

    def _edit_manifest(self, edit):
        manifest = json.loads((self.results / "manifest.json").read_text(encoding="utf-8"))
        edit(manifest)
        (self.results / "manifest.json").write_text(json.dumps(manifest), encoding="utf-8")

    def altered(self, folder, *, manifest=None, pairs=None, analyses=None, tables=None):
        """Return a copy with its report written again, after `manifest` has edited that in place.

        `tables` gives by file a function that changes it, as text.
        """
        other = Built.__new__(Built)
        vars(other).update(vars(self), results=folder / "results", out=folder / "out")
        shutil.copytree(self.results, other.results)
        other.config = msgspec.structs.replace(self.config, output=str(other.results))
        other.pairs = self.pairs if pairs is None else pairs
        other.pairs.write_parquet(other.results / "pairs.parquet")
        other._edit_manifest(manifest or dict)
        for name, change in (tables or {}).items():
            table = pl.read_csv(other.results / name, separator="\t", infer_schema=False)
            change(table).write_csv(other.results / name, separator="\t")
        write_report(other.results, analyses or self.analyses, other.out)
        return other

    def row(self, exposure, outcome):
        return self.pairs.filter(exposure=exposure, outcome=outcome).row(0, named=True)

    def index(self):
        return Page(self.out / "report" / "index.html")

    def page(self, exposure, outcome):
        return Page(self.out / "report" / "pairs" / page_name(exposure, outcome))

    def table(self, name):
        return pl.read_csv(self.out / name, separator="\t", null_values="NA", infer_schema_length=None)


class Page(HTMLParser):
    """A page's tags, the text within each element that has an id, and its embedded data."""

    def __init__(self, path):
        super().__init__()
        self.tags, self._open, self._texts = [], [], {}
        self.feed(path.read_text(encoding="utf-8"))
        self.data = json.loads("".join(self._texts["data"]))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        if tag not in ("meta", "link", "input"):
            self._open.append(dict(attrs).get("id", tag))

    def handle_endtag(self, tag):
        self._open.pop()

    def handle_data(self, data):
        for name in set(self._open):
            self._texts.setdefault(name, []).append(data)

    def text(self, name="main"):
        return " ".join("".join(self._texts[name]).split())

    def targets(self):
        return [attrs[key] for _, attrs in self.tags for key in ("href", "src") if key in attrs]
