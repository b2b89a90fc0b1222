"""Tell whether a published scan is still that of the config and the files as they now stand."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from screenmr.contracts.analysis_settings import PRESETS
from screenmr.contracts.manifest import Manifest
from screenmr.contracts.reading import InputFile
from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.files import file_sha256, read_json
from screenmr.io.id_checksums import with_keyed_lists
from screenmr.pipeline.fingerprint import Signature, file_signatures
from screenmr.pipeline.results_folder import MANIFEST
from screenmr.pipeline.scan_jobs import ScanJobs
from screenmr.pipeline.succession import causes

_QUICK_BYTES = 2**30


class Changes(NamedTuple):
    changed: list[str]  # config keys and paths
    unread: list[str]  # the scan's files that can no longer be compared


def changed_inputs(config: Config, manifest: Manifest, seen: Mapping[str, Signature]) -> Changes:
    """Compare by content, but for files that are as they were `seen` by the run that published the scan."""
    changed, unread = _changed_keys(config, manifest), []
    for one in manifest.inputs:
        try:
            if _differs(one, seen.get(one.path), manifest.config):
                changed.append(one.path)
        except (OSError, InputError):
            unread.append(one.path)
    if seen and not changed:
        with suppress(InputError):  # a file is missing
            changed += [path for path in ScanJobs(config).files if path not in seen]  # new to a pattern
    return Changes(list(dict.fromkeys(changed)), list(dict.fromkeys(unread)))


def _changed_keys(config: Config, manifest: Manifest) -> list[str]:
    # A key that the scan's screenmr lacked counts as having the value that its preset now gives.
    raw = read_json(Path(config.output, MANIFEST), dict)["config"]
    for key, value in PRESETS[manifest.config.preset].items():
        parent, _, name = key.rpartition(".")
        (raw.setdefault(parent, {}) if parent else raw).setdefault(name, value)
    written = msgspec.convert(raw, Config)
    before, now = (causes(replace(manifest, config=one, inputs=[])) for one in (written, config))
    return [f"the config's {key.removeprefix('config ')}" for key in now if before[key] != now[key]]


def _differs(one: InputFile, seen: Signature | None, config: Config) -> bool:
    now = file_signatures([one.path])[one.path]
    if now == seen:
        return False
    if one.role == "genotypes" and (now.size > _QUICK_BYTES or not one.sha256):
        # These may be terabytes, so their size and time decide.
        return now.size != one.bytes or (seen is not None and now.modified != seen.modified)
    current = replace(one, sha256=file_sha256(one.path), keyed=False)
    return (with_keyed_lists([current], config)[0] if one.keyed else current).sha256 != one.sha256
