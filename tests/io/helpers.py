"""A small cohort on disk whose true values are known, and the two ingest steps run on it."""

import shutil
import subprocess
from importlib import import_module
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from screenmr.config import resolve_config
from screenmr.contracts.genotype_catalogue import GenotypeCatalogue
from screenmr.contracts.phenotype_catalogue import PhenotypeCatalogue
from screenmr.contracts.requests import IngestPhenotypes
from screenmr.errors import InputError
from screenmr.files import read_json
from screenmr.io.sources import genotype_sources, instrument_sources, phenotype_sources
from screenmr.pipeline.fingerprint import file_signatures
from screenmr.pipeline.instrument_jobs import InstrumentJobs
from screenmr.pipeline.jobs import Size, job_of, rule_of
from screenmr.steps import ingest_phenotypes
from screenmr.store import Store
from screenmr.trait_store import load_values

SHARED = Path(__file__).resolve().parents[3] / "shared" / "data"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="../shared/data is absent")
HEADER = "exposure\tvariant\teffect_allele\tother_allele\tbeta"


def needs(tool):
    return pytest.mark.skipif(not shutil.which(tool), reason=f"{tool} is not installed")


def plink(tool, *arguments):
    subprocess.run(
        [tool, *map(str, arguments), "--threads", "1", "--memory", "640"], check=True, capture_output=True
    )


def write(path, content):
    Path(path).write_bytes(content.encode() if isinstance(content, str) else content)
    return str(path)


def write_bed(prefix, counts, samples, variants, separator="\t"):
    """`counts` (variants, samples) are of a1, -1 missing. A variant is (chrom, id, pos, a1, a2)."""
    codes = np.array([3, 2, 0, 1], np.uint8)[counts]
    codes = np.pad(codes, ((0, 0), (0, -len(samples) % 4))).reshape(len(counts), -1, 4)
    write(
        f"{prefix}.bed",
        b"\x6c\x1b\x01" + (codes << np.array([0, 2, 4, 6])).sum(axis=2).astype(np.uint8).tobytes(),
    )
    people = [(s, s) if isinstance(s, str) else s for s in samples]
    write(f"{prefix}.fam", "".join(separator.join([*p, "0", "0", "1", "NA"]) + "\n" for p in people))
    write(
        f"{prefix}.bim",
        "".join(separator.join(map(str, [c, i, 0, p, a, b])) + "\n" for c, i, p, a, b in variants),
    )


class Cohort:
    """In the working directory: g.bed/.bim/.fam, p.tsv (traits x and y) and i.tsv. IDs sort in order."""

    def __init__(self, n=41):
        rng = np.random.default_rng(0)
        self.ids = [f"s{i:04d}" for i in range(n)]
        self.counts = rng.binomial(2, 0.25, (6, n))
        self.counts[0, 3] = -1
        self.variants = [(1 + j // 3, f"rs{j}", 100 * (j + 1), "A", "G") for j in range(6)]
        self.x, self.y = rng.normal(10, 2, n).round(3), rng.normal(0, 1, n).round(3)
        self.y[2] = np.nan
        self.store = Store("work").create()
        self.write_genotypes()
        self.write_table("p.tsv", x=self.x, y=self.y)
        write("i.tsv", f"{HEADER}\nx\trs0\tA\tG\t0.5\nx\trs4\tG\tA\t0.25\n")

    def write_genotypes(self):
        write_bed("g", self.counts, self.ids, self.variants)

    def write_table(self, path, ids=None, **columns):
        """Write columns of any cells; a short list repeats."""
        ids = ids or self.ids
        rows = [[str(cells[i % len(cells)]) for cells in columns.values()] for i in range(len(ids))]
        lines = ["\t".join(["IID", *columns])] + [
            "\t".join([i, *row]) for i, row in zip(ids, rows, strict=True)
        ]
        return write(path, "\n".join(lines).replace("\tnan", "\tNA") + "\n")

    def config(self, **keys):
        return resolve_config({"genotypes": "g", "phenotypes": "p.tsv", "instruments": "i.tsv"} | keys)

    def phenotypes(self, **keys):
        settings, _ = phenotype_sources(self.config(**keys))
        ingest_phenotypes.run(IngestPhenotypes(settings=settings), self.store, Path("phenotypes.json"))
        return read_json(Path("phenotypes.json"), PhenotypeCatalogue)

    def genotypes(self, samples=None, trait_names=(), **keys):
        """Run the jobs up to ingest_genotypes as the workflow would; `ran` then lists them."""
        config, self.ran = self.config(**keys), []
        settings, files = instrument_sources(config)
        states = {"instruments": files, "genotypes": genotype_sources(config).files}
        planner = InstrumentJobs(self.store, settings, **{k: file_signatures(v) for k, v in states.items()})
        samples = samples or self.store.put(self.ids)
        for job in planner.jobs(trait_names, samples, Size(), self.store.result):
            planned, out = job_of(self.store, job), self.store.work / job
            out.parent.mkdir(exist_ok=True)
            import_module(f"screenmr.steps.{rule_of(job)}").run(planned.request, self.store, out)
            self.store.seal(job, out, planned.needs)
            self.ran.append(job)
        return self.store.result(job, GenotypeCatalogue)

    def values(self, catalog, name, field="values"):
        return load_values(self.store, getattr(catalog.traits[name], field))

    def calls(self, catalog, name="x"):
        return self.store.array(catalog.exposures[name].genotypes)

    def score(self, catalog, name="x"):
        variants = self.store.get(catalog.exposures[name].variants, list)
        weights, eaf = np.array([(one["weight"], one["eaf"]) for one in variants]).T
        calls = self.calls(catalog, name)
        return weights @ np.where(calls >= 0, calls, 2 * eaf[:, None])

    def fates(self, catalog):
        return pl.DataFrame(self.store.get(catalog.fates, dict))


def refusal(function, *arguments, **keys):
    with pytest.raises(InputError) as caught:
        function(*arguments, **keys)
    return str(caught.value)


def said(catalog, kind="warnings"):
    return "\n".join(getattr(catalog, kind))
