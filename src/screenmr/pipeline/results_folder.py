"""The results folder, and which of its files are ours. Those are listed in the manifest."""

import os
from collections.abc import Iterator
from pathlib import Path

import msgspec

from screenmr.contracts.manifest import FORMAT_VERSION, Manifest
from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.files import file_sha256, holds, read_json
from screenmr.store import KEY_LENGTH, Store

MANIFEST, HISTORY = "manifest.json", "history"
# Locks and a staged scan. It lies inside, since the folder above may be another disk or not ours to write.
PRIVATE = ".screenmr"
TABLES = ("pairs.tsv", "pairs.parquet", "associations.tsv", "instruments.tsv", "external.tsv")
FINDINGS = ("findings.tsv", "findings.xlsx")
REPORT_TABLES = ("sensitivity.tsv", "harmonised.tsv")
_RELEASED_ASSETS = (
    "common.js datatables.css datatables.js pair-data.js pair.js pairs.js plotly.js report.css "
    "scan-plots.js scan-table.js"
)


class Receipt(msgspec.Struct):
    """The output of publish_results."""

    scan: str  # the record_scan job
    output: str  # the way from the work folder to the results
    manifest: str  # its text, as published


class _Stamp(msgspec.Struct):
    tool: str
    format_version: int


def scan_tables(config: Config) -> list[str]:
    """Return the tables that the tests of this config write."""
    optional = {
        "outcome_gwas": config.outcome_gwas,
        "strata": config.strata,
        "coloc": config.coloc,
        "regions": config.coloc,
    }
    return [*TABLES, *(f"{name}.tsv" for name, wanted in optional.items() if wanted)]


def way_to(results: Path, work: Path) -> str:
    """Return a name for the results that stays the same when a whole project is moved."""
    return os.path.relpath(results.resolve(), work.resolve())


def read_manifest(results: Path) -> Manifest | None:
    """Return the published scan's manifest, or None if there is no scan."""
    path = results / MANIFEST
    try:
        stamp = read_json(path, _Stamp)
        if stamp.tool == "screenmr" and stamp.format_version <= FORMAT_VERSION:
            return read_json(path, Manifest)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except ValueError:
        pass
    else:
        if stamp.tool == "screenmr":
            raise InputError(f"{path} was written by a later screenmr. Upgrade, or choose another output.")
    raise InputError(f"{path} is not a screenmr manifest. Move that folder away, or choose another output.")


def own_files(results: Path, manifest: Manifest | None) -> dict[str, str]:
    """Return the SHA-256 of each file that the scan wrote beside its manifest, by its path in the folder."""
    if manifest is None:
        return {}
    files = manifest.tables | (_unlisted(results, manifest) if manifest.files is None else manifest.files)
    return {
        name: sha for name, sha in files.items() if not name.startswith("/") and ".." not in name.split("/")
    }


def _unlisted(results: Path, manifest: Manifest) -> dict[str, str]:
    """Find the report of a scan whose manifest lists only its tables. Each of its pages names the scan."""
    footer, report = f"Made by screenmr from scan {manifest.scan}".encode(), results / "report"
    pages = [report / "index.html", *report.glob("pairs/*.html")]
    paths = [page for page in pages if page.is_file() and footer in page.read_bytes()]
    if paths:
        paths += [report / "assets" / name for name in _RELEASED_ASSETS.split()]
        paths += [results / name for name in REPORT_TABLES]
    paths.append(results / ".snakemake_timestamp")
    return {path.relative_to(results).as_posix(): file_sha256(path) for path in paths if path.is_file()}


def is_whole(results: Path, receipt: Receipt) -> bool:
    """Return whether the folder still holds, byte for byte, what was published."""
    path, text = results / MANIFEST, receipt.manifest.encode()
    if not path.is_file() or path.read_bytes() != text:
        return False
    listed = own_files(results, msgspec.json.decode(text, type=Manifest))
    return all(holds(results / name, sha) for name, sha in listed.items())


def receipts(store: Store) -> Iterator[tuple[str, Receipt]]:
    """Yield the finished publishing jobs."""
    for path in (store.work / "publish_results").glob("?" * KEY_LENGTH + ".json"):
        yield f"publish_results/{path.name}", read_json(path, Receipt)


def kept_scans(results: Path) -> Iterator[tuple[Path, Manifest]]:
    """Yield the scans of the history, oldest first. A folder that is not as we named it is the user's."""
    for folder in sorted((results / HISTORY).glob("*")):
        try:
            manifest = read_manifest(folder)
        except (InputError, OSError):
            continue
        if manifest and folder.name == history_name(manifest):
            yield folder, manifest


def history_name(manifest: Manifest) -> str:
    return f"{manifest.finished.replace(':', '')}-{manifest.scan}"


def require_free(results: Path, names: list[str], ours: dict[str, str]) -> None:
    """Refuse to write over a file that no scan of ours wrote."""
    if taken := [name for name in names if name not in ours and os.path.lexists(results / name)]:
        raise InputError(
            f"{results} holds files that a scan would replace, such as {taken[0]}, and no manifest.json "
            "shows that they are screenmr's. Move them away, or choose another output."
        )
