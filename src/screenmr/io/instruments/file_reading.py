"""Read a file of instruments by itself, so that files can be read side by side and remembered one by one."""

import shutil
import tarfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

import polars as pl
from msgspec.structs import replace

from screenmr.contracts.instrument_files import FileGroup, FileReading, GroupReading, Listed, Said
from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.files import remove
from screenmr.io.findings import Findings
from screenmr.io.instruments.gwas_stream import stream
from screenmr.io.instruments.instrument_formats import open_instruments
from screenmr.io.instruments.instrument_rows import numeric_rows
from screenmr.io.instruments.listing import may_hold
from screenmr.io.instruments.patterns import chromosome_of
from screenmr.names import examples


class Recorded(Findings):
    """Keeps each message apart from its name, so that those of many files can be joined later."""

    def __init__(self) -> None:
        super().__init__()
        self.said: list[Said] = []

    def note(self, text: str, name: str | None = None) -> None:
        self.said.append(Said(False, text, name))

    def warn(self, text: str, name: str | None = None) -> None:
        self.said.append(Said(True, text, name))


def read_group(
    group: FileGroup, settings: Config, scratch: Callable[[], Path]
) -> tuple[GroupReading, list[pl.DataFrame]]:
    """Return what was found, and each file's rows that may be instruments. `scratch` makes a new folder."""
    findings, files, frames = Recorded(), [], []
    origins: dict[str, str] = {}  # the archive, by the folder that its members are unpacked in

    def named(text: str) -> str:
        for folder, archive in origins.items():
            text = text.replace(folder, archive)
        return text

    with ExitStack() as cleanup:
        listed: list[Listed] = []
        for one in group.files:
            if one.path.endswith(".tar"):
                cleanup.callback(remove, folder := scratch())
                origins[str(folder)] = one.path
                listed += _unpacked(one, folder)
            else:
                listed.append(one)
        for file in open_instruments(replace(group, files=listed), settings, findings):
            with findings.attempt():
                found = stream(file, settings.clump, findings)
                frames.append(numeric_rows(found.rows, file, findings))
                studies = {name: sorted(own) for name, own in found.studies.items()}
                own = replace(file.listed, path=named(file.path))
                files.append(FileReading(listed=own, studies=studies, unmet=list(map(named, found.unmet))))
    if findings.problems:
        raise InputError(*map(named, findings.problems))
    said = [Said(warning, named(text), name and named(name)) for warning, text, name in findings.said]
    decisions = {title: list(map(named, lines)) for title, lines in findings.decisions.items()}
    return GroupReading(files=files, said=list(dict.fromkeys(said)), decisions=decisions), frames


def _unpacked(listed: Listed, folder: Path) -> Iterator[Listed]:
    """Take the wanted chromosomes' files out of an archive, such as UKB-PPP has for each protein."""
    try:
        with tarfile.open(listed.path, "r:") as archive:
            members = {Path(one.name).name: one for one in archive if one.isfile()}
            split = {name: chromosome_of(name) for name in sorted(members) if not name.startswith(".")}
            if len({rest for _, rest in split.values()}) != 1:
                raise InputError(
                    f"{listed.path} must hold one study's files, which differ only in their chromosome, but "
                    f"has {examples(split) or 'none'}. Unpack it with tar -xf, and name the files to read."
                )
            for name, (chrom, _) in split.items():
                if (len(split) == 1 or may_hold(listed, chrom)) and (
                    content := archive.extractfile(members[name])
                ):
                    with (folder / name).open("wb") as copy:
                        shutil.copyfileobj(content, copy)
                    yield replace(listed, path=str(folder / name), alone=False)
    except (tarfile.TarError, EOFError) as error:
        raise InputError(
            f"{listed.path} is not a tar archive, or is cut short ({error}). Copy it again."
        ) from None
