"""A cohort with one region in LD on disk, GWAS files of it in several layouts, and a scan in this process."""

import gzip
import os
from pathlib import Path
from unittest import mock

import numpy as np
import polars as pl

from screenmr.commands.check_inputs import run_check
from screenmr.config import resolve_config
from screenmr.files import read_json
from screenmr.io.gwas.effects import gwas_effects
from screenmr.io.gwas.listing import listed_gwas
from screenmr.io.sources import gwas_sources
from screenmr.pipeline.ending import end_run
from screenmr.simulation.plink import write_plink
from screenmr.validation.experiments.linked_variants import linked_genotypes
from tests.io.helpers import Cohort, write
from tests.pipeline.in_process import run_jobs

VARIANTS, LEAD, SHIFT = 61, 30, 1_234_567
FINNGEN = {"chrom": "#chrom", "pos": "pos", "other": "ref", "effect": "alt", "id": "rsids"}
FINNGEN |= {"beta": "beta", "se": "sebeta", "eaf": "af_alt"}
PLAIN = {"id": "variant", "effect": "effect_allele", "other": "other_allele"}
PLAIN |= {key: key for key in ("chrom", "pos", "beta", "se", "eaf")}


class Region(Cohort):
    """In the working directory. `x` is raised by rs30. Every other variant counts its common allele."""

    def __init__(self, n=1500):
        super().__init__()
        self.ingested = {}
        self.rng = rng = np.random.default_rng(5)
        self.ids, self.g = [f"s{i:04d}" for i in range(n)], linked_genotypes(rng, n, VARIANTS)
        self.g[:, 1::2] = 2 - self.g[:, 1::2]
        self.names = [f"rs{j}" for j in range(VARIANTS)]
        self.positions = [1_000_000 + 1000 * j for j in range(VARIANTS)]
        self.alleles = [[("A", "G"), ("C", "T"), ("C", "A")][j % 3] for j in range(VARIANTS)]
        self.traits = {"x": self.g[:, LEAD] + rng.normal(size=n)}
        self.traits["y"] = 10 * (0.4 * self.traits["x"] + rng.normal(size=n))
        self.traits["ill"] = 1 * (0.7 * self.traits["x"] + rng.logistic(size=n) > 1)
        self.save()

    def save(self, instruments=(LEAD,)):
        write_plink(
            "g",
            self.g,
            samples=self.ids,
            variants=self.names,
            positions=self.positions,
            alleles=self.alleles,
        )
        pl.DataFrame({"IID": self.ids} | self.traits).fill_nan(None).write_csv("p.tsv", separator="\t")
        rows = [f"x {self.names[j]} 1 {self.positions[j]} {' '.join(self.alleles[j])} 1" for j in instruments]
        write("i.tsv", "\n".join(["exposure variant chrom pos effect_allele other_allele beta", *rows, ""]))

    def gwas(self, causes=None, se=0.03):
        """A large study's expected slopes for each counted allele, given each variant's own effect."""
        effects = np.zeros(self.g.shape[1])
        for j, effect in (causes or {LEAD: 0.28}).items():
            effects[j] = effect
        covariance = np.cov(self.g.T)
        columns = {"id": self.names, "chrom": "1", "pos": self.positions, "se": se}
        columns |= dict(zip(("effect", "other"), zip(*self.alleles, strict=True), strict=True))
        columns |= {"beta": covariance @ effects / np.diag(covariance), "eaf": self.g.mean(axis=0) / 2}
        return pl.DataFrame(columns)

    def read(self, source, outcome="ill", model="saddlepoint", **keys):
        """Return what `read_outcome_gwas` finds, and its rows of outcome_gwas.tsv."""
        config = self.config(outcome_gwas={outcome: source}, **keys)
        state = (repr(keys), *(Path(name).read_bytes() for name in ("i.tsv", "p.tsv", "g.bim")))
        if state not in self.ingested:
            self.ingested[state] = self.genotypes(**keys).exposures, self.phenotypes(**keys).traits
        instruments, traits = self.ingested[state]
        (gwas,), _ = listed_gwas(config, {outcome: model}, traits, gwas_sources(config).files)
        found = gwas_effects(gwas, instruments, self.store.put(self.ids), config, self.store)
        return found, self.fates(found).to_dicts()

    def settings(self, **keys):
        files = {"genotypes": "g", "phenotypes": "p.tsv", "instruments": "i.tsv"}
        return files | {"binary_model": "saddlepoint", "report": {"enabled": False}} | keys

    def scan(self, **keys):
        """Return the rules that ran."""
        with mock.patch.dict(os.environ):
            ran = run_jobs(self.settings(**keys))
            assert end_run()
        return ran

    def check(self, **keys):
        return run_check(resolve_config(self.settings(**keys)))


def table(name):
    return pl.read_csv(f"results/{name}.tsv", separator="\t", null_values="NA")


def by_outcome(name="pairs"):
    rows = pl.read_parquet("results/pairs.parquet") if name == "pairs" else table(name)
    return {row["outcome"]: row for row in rows.iter_rows(named=True)}


def warned():
    return "\n".join(read_json(Path("results/manifest.json"), dict)["warnings"])


def save_gwas(path, rows, layout=PLAIN, *, weak=30, **more):
    """Write the columns of a layout that `rows` has, after some rows of no effect on another chromosome."""
    filler = rows.sample(weak, with_replacement=True, seed=1).with_columns(
        id=pl.format("rs9000{}", pl.int_range(pl.len())) if "id" in rows else None,
        chrom=pl.lit("9"),
        pos=5 + pl.int_range(pl.len()),
        beta=0.0,
    )
    rows = pl.concat([rows, filler.select(rows.columns)], how="vertical_relaxed")
    named = rows.select(**{name: key for key, name in layout.items() if key in rows}, **more)
    text = named.write_csv(separator="\t").encode()
    return write(path, gzip.compress(text) if path.endswith(".gz") else text)


def swapped(rows):
    return rows.with_columns(effect="other", other="effect", beta=-pl.col("beta"), eaf=1 - pl.col("eaf"))


def other_strand(rows):
    return rows.with_columns(pl.col("effect", "other").replace(list("ACGT"), list("TGCA")))


def moved(rows):
    return rows.with_columns(pl.col("pos") + SHIFT)
