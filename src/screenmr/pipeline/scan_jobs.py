"""The jobs of one scan, from its config to its published results."""

from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from screenmr.io.sources import external_sources, genotype_sources, phenotype_sources
from screenmr.pipeline import results_folder
from screenmr.pipeline.fingerprint import code_key, file_signatures
from screenmr.pipeline.jobs import STEPS, add_job, key_of, result_of
from screenmr.store import KEY_LENGTH, Store, digest, read_json

# Returns once a checkpoint's output exists; until then Snakemake interrupts the caller and runs it.
Await = Callable[[str, str], object]
_PLAN_KEYS = ("exposures", "estimator", "binary_model", "min_n", "min_cases", "block_size")
_ANALYSIS = (
    "ingest_phenotypes",
    "ingest_genotypes",
    "screen_pairs",
    "estimate_pairs",
    "join_external",
    "test_pairs",
)


class Scan:
    def __init__(self, config: dict[str, Any]) -> None:
        self.config = config
        self.store = Store(config["work"])
        self.output = Path(config["output"])
        self.final: str | None = None

    @cached_property
    def sources(self) -> dict[str, dict[str, Any]]:
        """The settings and the state of the files that each reading step depends on, fixed at first use."""
        config = self.config
        found = {
            "phenotypes": phenotype_sources(config),
            "genotypes": genotype_sources(config),
            "external": external_sources(config),
            "test": (self._settings("screen", "test", "mismatch", "truth"), filter(None, [config["truth"]])),
        }
        return {
            name: {"settings": settings, "files": file_signatures(files)}
            for name, (settings, files) in found.items()
        }

    @cached_property
    def published(self) -> dict[str, Any] | None:
        """The manifest that was in place when this run began."""
        return results_folder.read_manifest(self.output)

    def target(self, wait: Await) -> str:
        """Return the output of the last job. Each checkpoint on the way fixes the requests that follow it."""

        def checkpoint(step: str, request: dict[str, Any]) -> tuple[str, Any]:
            job = add_job(self.store, step, request)
            wait(step, key_of(job))
            return job, result_of(self.store, job)

        phenotypes, catalogue = checkpoint("ingest_phenotypes", self.sources["phenotypes"])
        samples = {"samples": catalogue["samples"], "size": {"samples": catalogue["n"]}}
        genotypes = add_job(self.store, "ingest_genotypes", self.sources["genotypes"] | samples)
        planning, plan = checkpoint(
            "plan_blocks",
            {
                "settings": self._settings(*_PLAN_KEYS),
                "needs": {"phenotypes": phenotypes, "genotypes": genotypes},
                "planned_code": _code("screen_pairs", "estimate_pairs"),
            },
        )
        size = {"pairs": plan["pairs"]}
        blocks = {
            kind: [job["path"] for job in plan[kind]] for kind in ("screens", "estimates", "external_screens")
        }
        request = self.sources["external"] | {"needs": {"plan": planning, **blocks}, "size": size}
        joined = add_job(self.store, "join_external", request)
        request = self.sources["test"] | {"needs": {"joined": joined}, "genotypes": genotypes, "size": size}
        tables = add_job(self.store, "test_pairs", request)
        needs = {"scan": self._record(tables, planning, size)}

        if self.config["report"]["enabled"]:
            request = {
                "needs": {"tables": tables},
                "plan": planning,
                "settings": self.config["report"],
                "size": size,
            }
            pages, wanted = checkpoint("plan_report", request | {"planned_code": _code("assess_sensitivity")})
            needs["report"] = add_job(
                self.store,
                "write_report",
                {
                    "needs": {"scan": needs["scan"], "sensitivity": wanted["jobs"], "plan": pages},
                    "scan": str(self.store.work / needs["scan"]),
                    "sensitivity": [str(self.store.work / job) for job in wanted["jobs"]],
                    "size": size | {"pages": wanted["pages"]},
                },
            )
        else:
            # Leaving out the report is no reason to take down one that shows this very scan.
            for receipt, content in self.receipts():
                if content["scan"] == needs["scan"]:
                    self.final = str(receipt)
                    return self.final
        job = add_job(self.store, "publish_results", {"needs": needs, "output": str(self.output)})
        self.final = str(self.store.work / job)
        return self.final

    def receipts(self) -> Iterator[tuple[Path, dict[str, Any]]]:
        """Yield the outputs of finished publishing jobs."""
        for path in (self.store.work / "publish_results").glob("?" * KEY_LENGTH + ".json"):
            yield path, read_json(path)

    def _record(self, tables: str, plan: str, size: dict[str, int]) -> str:
        report = {key: value for key, value in self.config["report"].items() if key != "enabled"}
        request = {
            "needs": {"tables": tables},
            "plan": plan,
            "config": {**self.config, "report": report},
            "analysis_code": _code(*_ANALYSIS)[:12],
            "size": size,
        }
        # changes.tsv depends on the scan that this one replaces. Once published, it keeps that baseline,
        # or every run would find its own predecessor changed.
        content, last, follows = digest(request)[:16], self.published, None
        if last:
            same = last["cache"]["content"] == content
            follows = last["cache"]["follows"] if same else f"{last['scan']} {last['finished']}"
        return add_job(self.store, "record_scan", request | {"content": content, "follows": follows})

    def _settings(self, *keys: str) -> dict[str, Any]:
        return {key: self.config[key] for key in keys}


def _code(*steps: str) -> str:
    return digest([code_key(STEPS[step].module) for step in steps])
