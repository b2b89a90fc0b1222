"""The files of instruments that a config names, with their settings. Runs while planning: keep it light."""

import re
from typing import NamedTuple

from screenmr.contracts.settings import Config
from screenmr.contracts.variant_settings import InstrumentSource
from screenmr.errors import InputError
from screenmr.names import as_list, quoted, select

REGION = re.compile(r"(\w+)(?::(\d{1,12})(?:-|\u2013|\.\.)(\d{1,12}))?", re.ASCII)


class Region(NamedTuple):
    chrom: str
    start: int
    end: int  # inclusive


class Listed(NamedTuple):
    exposure: str | None  # None where the file names its own
    path: str
    options: InstrumentSource
    region: Region | None = None

    def key(self, name: str) -> str:
        """Return the config's key for one of this file's settings."""
        return f"instruments.{self.exposure or 'NAME'}.{name}"


def _region(name: str, text: str | None) -> Region | None:
    if text is None:
        return None
    found = REGION.fullmatch(re.sub(r"[\s,]", "", text))
    if not found or int(found[2] or 0) > int(found[3] or 0):
        raise InputError(
            f"instruments.{name}.region is {quoted(text)}. Write CHROM:START-END, in bases and with the "
            'smaller number first, such as "1:153400000-155500000".'
        )
    return Region(found[1], int(found[2] or 0), int(found[3] or 2**62))


def listed_files(settings: Config) -> list[Listed]:
    """Return the files of the chosen exposures."""
    instruments = settings.instruments
    if not isinstance(instruments, dict):
        return [Listed(None, path, InstrumentSource(file=path)) for path in as_list(instruments)]
    listed = []
    for name in select(settings.exposures, list(instruments))[0]:
        given = instruments[name]
        options = given if isinstance(given, InstrumentSource) else InstrumentSource(file=given)
        listed += [
            Listed(name, path, options, _region(name, options.region)) for path in as_list(options.file)
        ]
    return listed


def instrument_inputs(settings: Config) -> list[str]:
    """Return every file on which the instruments depend."""
    return list(
        dict.fromkeys(
            path for file in listed_files(settings) for path in (file.path, file.options.chain) if path
        )
    )
