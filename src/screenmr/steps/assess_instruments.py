"""Check each exposure's instruments, whatever the outcome."""

from pathlib import Path

from screenmr.contracts.requests import AssessInstruments
from screenmr.files import write_json
from screenmr.store import Store
from screenmr.tiles.allocator import keep_freed_memory
from screenmr.tiles.checks import check_tile


def run(request: AssessInstruments, store: Store, out: Path) -> None:
    keep_freed_memory()
    write_json(out, check_tile(store, request.adjustment, request.exposures, request.covariate_names))
