"""Say why a path that the config names cannot be read."""

import os
from pathlib import Path

from screenmr.names import suggestion


def unreadable(key: str, path: str) -> str | None:
    try:
        if Path(path).is_dir():
            return f"{key}: {path} is a folder. Name the file, or list several."
        if not Path(path).is_file():
            return f"{key}: {path} does not exist.{whereabouts(path)}"
    except OSError as error:
        return f"{key}: cannot read {path}: {error.strerror}."
    return None if os.access(path, os.R_OK) else f"{key}: no permission to read {path}."


def whereabouts(path: str) -> str:
    folder = Path(path).parent
    try:
        hint = suggestion(Path(path).name, (entry.name for entry in folder.iterdir()))
    except OSError:
        hint = ""
    return hint or ("" if folder.is_absolute() else f" Relative paths start from {Path.cwd()}.")
