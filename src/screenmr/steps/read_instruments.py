"""Read some files of instruments, and store the rows that may be used. No unchanged file is read again."""

import contextlib
import logging
from collections.abc import Collection
from io import BytesIO
from pathlib import Path

import numpy as np

from screenmr.contracts.instrument_files import FileGroup, GroupReading
from screenmr.contracts.requests import ReadInstruments
from screenmr.contracts.settings import Config
from screenmr.files import write_json
from screenmr.io.findings import Findings, start_checksums
from screenmr.io.instruments.file_reading import read_group
from screenmr.progress import progress
from screenmr.store import DamagedError, Store


def run(request: ReadInstruments, store: Store, out: Path) -> None:
    found, findings = _read_before(request.groups, store), Findings()
    for key, group in progress(request.groups.items(), "Files read"):
        if key not in found:
            with findings.attempt():
                found[key] = _read(group, request.settings, store)
    findings.stop_if_problems()
    write_json(out, {key: found[key] for key in request.groups})


def _read(group: FileGroup, settings: Config, store: Store) -> GroupReading:
    for listed in group.files:
        logging.getLogger(__name__).info("Reading %s", listed.path)
    checksums = start_checksums([("instruments", listed.path) for listed in group.files])
    reading, frames = read_group(group, settings, store.scratch)
    for file, frame in zip(reading.files, frames, strict=True):
        frame.write_parquet(content := BytesIO(), statistics=False)
        file.rows = store.put_array(np.frombuffer(content.getbuffer(), np.uint8))
    reading.inputs = checksums()
    return reading


def _read_before(keys: Collection[str], store: Store) -> dict[str, GroupReading]:
    """Take over what this rule's other jobs have read under the same keys, and so from the same files."""
    found = {}
    for output in (store.work / "read_instruments").glob("[!.]*.json"):
        with contextlib.suppress(DamagedError, OSError, ValueError):
            earlier = store.result(output.relative_to(store.work).as_posix(), dict[str, GroupReading])
            for key in earlier.keys() & keys:
                for file in earlier[key].files:
                    store.put_array(store.array(file.rows))  # checked, and now this job's to keep
                found[key] = earlier[key]
    return found
