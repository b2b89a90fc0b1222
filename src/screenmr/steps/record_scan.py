"""Give a scan its manifest, and say what changed since the last one that differed."""

import json
import platform
import shutil
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import polars as pl

from screenmr import __version__
from screenmr.pipeline.fingerprint import version
from screenmr.pipeline.jobs import result_of
from screenmr.pipeline.results_folder import FORMAT_VERSION, link_or_copy, read_manifest
from screenmr.results.changes import CHANGE_SCHEMA, changes
from screenmr.results.write import write_tsv
from screenmr.store import Store, digest, file_sha256, read_json, write_json

_TABLES = ["pairs.tsv", "pairs.parquet", "associations.tsv", "instruments.tsv", "external.tsv"]
_PACKAGES = ["snakemake", "numpy", "scipy", "polars", "pandas-plink", "pgenlib", "pyyaml"]
# These keys do not bear on the numbers.
_OPERATIONAL = {"output", "work", "block_size", "report", "truth"}


def run(request: dict[str, Any], store: Store, out: Path) -> None:
    tables = store.work / request["needs"]["tables"]
    out.mkdir()
    for name in _TABLES:
        link_or_copy(tables / name, out / name)
    manifest = _manifest(request, store, read_json(tables / "notes.json"))

    published = Path(request["config"]["output"])
    last = read_manifest(published)
    if last and last["scan"] == manifest["scan"] and (published / "changes.tsv").is_file():
        manifest |= {"finished": last["finished"], "previous": last["previous"]}
        shutil.copyfile(published / "changes.tsv", out / "changes.tsv")
    elif last and last["scan"] != manifest["scan"] and (published / "pairs.parquet").is_file():
        manifest["previous"] = {"scan": last["scan"], "finished": last["finished"]}
        before, after = (
            pl.read_parquet(
                folder / "pairs.parquet", columns=["exposure", "outcome", "status", "significant"], glob=False
            )
            for folder in (published, out)
        )
        write_tsv(
            changes(before, after, old_inputs=_causes(last), new_inputs=_causes(manifest)),
            out / "changes.tsv",
        )
    else:
        write_tsv(pl.DataFrame(schema=CHANGE_SCHEMA), out / "changes.tsv")
    manifest["tables"] = {name: file_sha256(out / name) for name in [*_TABLES, "changes.tsv"]}
    write_json(out / "manifest.json", manifest)


def _manifest(request: dict[str, Any], store: Store, tested: dict[str, Any]) -> dict[str, Any]:
    plan = result_of(store, request["plan"])
    phenotypes, genotypes = result_of(store, plan["phenotypes"]), result_of(store, plan["genotypes"])
    inputs = {
        (one["role"], one["path"]): one for step in (phenotypes, genotypes, tested) for one in step["inputs"]
    }
    manifest = {
        "format_version": FORMAT_VERSION,
        "tool": "screenmr",
        "scan": None,
        "finished": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        "previous": None,
        "summary": tested["summary"],
        "alerts": tested["alerts"],
        "warnings": [text for step in (phenotypes, genotypes, plan, tested) for text in step["warnings"]],
        "notes": phenotypes["notes"] + genotypes["notes"],
        "config": request["config"],
        "inputs": list(inputs.values()),
        "packages": {"screenmr": __version__, "python": platform.python_version()}
        | {name: version(name) for name in _PACKAGES},
        "analysis_code": request["analysis_code"],
        "sample_flow": phenotypes["sample_flow"],
        "covariates": phenotypes["covariate_names"],
        "skipped": phenotypes["skipped"],
        "traits": {
            name: {key: value for key, value in trait.items() if not key.endswith("values")}
            for name, trait in phenotypes["traits"].items()
        },
        "cache": {key: request[key] for key in ("plan", "content", "follows")},
    }
    manifest["scan"] = digest(_causes(manifest))[:12]
    return manifest


def _causes(manifest: dict[str, Any]) -> dict[str, str]:
    """Return everything that could make one scan differ from another."""
    settings = {key: value for key, value in manifest["config"].items() if key not in _OPERATIONAL}
    return {
        **{f"file {one['path']}": one["sha256"] for one in manifest["inputs"]},
        **{
            f"config {key}": json.dumps(value, sort_keys=True, ensure_ascii=False)
            for key, value in settings.items()
        },
        "software": manifest["analysis_code"],
    }
