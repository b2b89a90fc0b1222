"""Put a finished export in its folder, which may be a mount of cloud storage such as dxfuse or gcsfuse.

Those cannot rename, set permissions or write a file twice, so each file is written once, in order.
"""

import shutil
from contextlib import suppress
from pathlib import Path

from screenmr.files import files_in

MARKER = "INCOMPLETE.txt"
_WARNING = "This export is being written, or was interrupted. If so, delete the folder and export again.\n"
# What people and programs open first comes last.
_LAST = ("report/index.html", "pairs.tsv", "pairs.parquet", "manifest.json")


def deliver(source: Path, folder: Path) -> None:
    """Copy the files of `source`. MARKER is there until all are, and a failure takes them back."""
    names = [path.relative_to(source).as_posix() for path in files_in(source)]
    names.sort(key=lambda name: _LAST.index(name) if name in _LAST else -1)
    made: list[Path] = []

    def make_room(path: Path) -> None:
        for parent in reversed(path.parents):
            if not parent.is_dir():
                parent.mkdir()
                made.append(parent)

    try:
        make_room(folder / MARKER)
        with (folder / MARKER).open("x") as marker:
            made.append(folder / MARKER)
            marker.write(_WARNING)
        for name in names:
            make_room(folder / name)
            with (source / name).open("rb") as ready, (folder / name).open("xb") as copy:
                made.append(folder / name)
                shutil.copyfileobj(ready, copy)
    except BaseException:
        # The first that cannot be deleted ends this, so that the marker outlasts it.
        with suppress(OSError):
            for path in reversed(made):
                path.rmdir() if path.is_dir() else path.unlink()
        raise
    (folder / MARKER).unlink()
