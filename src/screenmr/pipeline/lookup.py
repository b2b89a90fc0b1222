"""Find the intermediates behind a published pair."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from screenmr.errors import InputError
from screenmr.pipeline.jobs import result_of
from screenmr.pipeline.plan import trait_entry
from screenmr.pipeline.results_folder import read_manifest
from screenmr.store import Store


def find_pair(config: Mapping[str, Any], exposure: str, outcome: str) -> tuple[Store, str, dict[str, Any]]:
    """Return the store, the exposure's name in it, and the outcome's entry, for an estimated pair."""
    manifest, store = read_manifest(Path(config["output"])), Store(config["work"])
    if manifest is None or not (store.work / manifest["cache"]["plan"]).is_file():
        raise InputError(f"{store.work} lacks the data behind {config['output']}. Run `screenmr run` first.")
    plan = result_of(store, manifest["cache"]["plan"])
    return (
        store,
        plan["exposures"][exposure],
        trait_entry(result_of(store, plan["phenotypes"])["traits"], outcome),
    )
