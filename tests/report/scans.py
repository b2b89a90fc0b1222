"""A small cohort scanned in memory and laid out like results/, without the cost of the workflow."""

import json
import warnings
from html.parser import HTMLParser

import numpy as np
import polars as pl

from screenmr.api import scan
from screenmr.config import resolve_config
from screenmr.files import write_json
from screenmr.report.selection import paged_pairs
from screenmr.report.site import page_name
from screenmr.results.summary import summarise
from screenmr.results.write import write_tsv
from screenmr.stats.normal import critical_value
from screenmr.steps import assess_sensitivity, write_report
from screenmr.store import Store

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


def stored_exposure(store, name, values, genotypes, *, weights=None, clusters=None, logistic=False):
    variants = [
        {"variant": f"rs{i}", "chrom": "X", "pos": 100 + i, "effect_allele": "A", "other_allele": "G"}
        | {"weight": None if weights is None else weights[i], "se": None, "eaf": column.mean() / 2}
        for i, column in enumerate(genotypes.T)
    ]
    model = {
        "covariates": store.put_array(np.empty((len(values), 0))),
        "clusters": None if clusters is None else store.put_array(clusters),
        "logistic": logistic,
        "min_n": 100,
        "min_cases": 20,
    }
    entry = {
        "trait": stored_trait(store, name, values),
        "model": model,
        "estimator": "ivw" if weights is None else "score",
        "genotypes": store.put_array(genotypes.T.astype(np.int8)),
        "score": None if weights is None else store.put_array(genotypes @ weights),
        "variants": store.put_json(variants),
        "n_variants": len(variants),
    }
    return store.put_json(entry)


def stored_trait(store, name, values):
    return {"name": name, "values": store.put_array(values), "binary": bool(np.isin(values, (0, 1)).all())}


class Built:
    """A scan of `small_cohort` and its report. `config` overrides the config, `manifest` the manifest."""

    def __init__(self, folder, *, k=6, block=100, manifest=None, mismatch_summary=None, **config):
        self.results, self.out = folder / "results", folder / "out"
        self.results.mkdir(parents=True)
        self.store = store = Store(folder / "work").create()
        files = dict.fromkeys(("genotypes", "phenotypes", "instruments", "external"), "data")
        self.config = config = resolve_config(files | config | {"output": str(self.results)})
        traits, genotypes, weights = small_cohort(k=k)
        self.traits = traits
        weights = {} if config["estimator"] == "ivw" else weights
        clusters = np.arange(len(traits["bmi"])) // 3 if config["cluster"] else None
        study = {"exposure": "bmi", "outcome": "sbp", "study": "<b>Other</b>", "beta": 2.36, "se": 0.01}
        with warnings.catch_warnings(action="ignore"):
            self.pairs = scan(
                traits,
                genotypes=genotypes,
                weights=weights,
                clusters=clusters,
                outcomes=None if config["outcomes"] == "all" else config["outcomes"],
                external=pl.DataFrame([study | {"n": 6000, "n_overlap": 600}]),
                **{key: config[key] for key in ("binary_model", "screen", "test", "mismatch")},
            )
        self.pairs.write_parquet(self.results / "pairs.parquet")
        used = {"n": 6000, "beta_used": 2.36, "se_used": 0.01, "fate": "used", "reason": None}
        write_tsv(pl.DataFrame([study | used]), self.results / "external.tsv")
        fates = [("bmi", "rs0", "used", None), ("bmi", "rs99", "dropped", "not in the genotypes")]
        fates = pl.DataFrame(fates, schema=["exposure", "variant", "fate", "reason"], orient="row")
        write_tsv(fates, self.results / "instruments.tsv")
        changes = {"change": "newly_significant", "exposure": "bmi", "outcome": "sbp", "input": None}
        write_tsv(pl.DataFrame([changes]), self.results / "changes.tsv")
        write_json(self.results / "manifest.json", self._manifest(mismatch_summary) | (manifest or {}))

        shared = {"clusters": clusters, "logistic": config["binary_model"] == "logistic"}
        self.exposures = {
            name: stored_exposure(store, name, traits[name], g, weights=weights.get(name), **shared)
            for name, g in genotypes.items()
        }
        self.blocks = []
        for (name,), rows in paged_pairs(self.pairs, config["report"]).group_by("exposure"):
            for some in rows.iter_slices(block):
                outcomes = [stored_trait(store, one, traits[one]) for one in some["outcome"]]
                self.blocks.append(folder / f"block{len(self.blocks)}.json")
                request = {"exposure": self.exposures[name], "outcomes": store.put_json(outcomes)}
                assess_sensitivity.run(request, store, self.blocks[-1])
        write_report.run({"scan": str(self.results), "sensitivity": self.blocks}, store, self.out)

    def _manifest(self, mismatch):
        level = self.config["screen"]["alpha"]
        if self.config["screen"]["correction"] == "bonferroni":
            level /= self.pairs["beta_mr"].count()
        summary = summarise(self.pairs, alpha=self.config["test"]["alpha"])
        described = {
            "bmi": {"label": "Body mass index", "unit": "kg/m²"},
            "sbp": {"label": "Blood pressure", "unit": "mmHg", "category": "Heart"},
            "confounded": {"unit": "g", "transform": "standardise"},
            "disease": {"binary": True, "case_level": "1"},
        }
        return {
            "scan": "abc123",
            "finished": "2026-01-02T03:04:05Z",
            "previous": None,
            "config": self.config,
            "summary": summary | {"screen_threshold": critical_value(level), "mismatch": mismatch},
            "inputs": [{"role": "phenotypes", "path": "data", "sha256": "f" * 64, "bytes": 1}],
            "packages": {"screenmr": "0.1.0"},
            "sample_flow": [{"step": "analysed", "n": len(self.traits["bmi"])}],
            "traits": {
                name: {"binary": False, "transform": None} | described.get(name, {}) for name in self.traits
            },
            **{key: [] for key in ("alerts", "warnings", "notes", "covariates", "skipped")},
        }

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
