"""The files of instruments: which are to be read, and what `read_genes` and `read_instruments` found."""

from typing import Literal, NamedTuple

from msgspec import Struct

from screenmr.contracts.reading import InputFile, Reading
from screenmr.contracts.variant_settings import InstrumentSource

# In place of an exposure's name under `instruments`: a table or a pattern that names its own exposures.
ANY = "*"


class Region(NamedTuple):
    chrom: str
    start: int
    end: int  # inclusive


class Genes(Reading, kw_only=True):
    places: dict[str, list[Region]] = {}  # by name; an assay of several genes has several


class Listed(Struct, kw_only=True, omit_defaults=True):
    """One file, with all the settings that bear on it."""

    path: str
    entry: str  # its key under `instruments`
    options: InstrumentSource  # `file` is the path or the pattern that named it
    exposure: str | None = None  # the trait; None where the file names its own
    spelled: str | None = None  # the exposure as the config or the file's name has it
    assay: str | None = None  # its Olink ID, if the pattern has several assays of the protein
    region: Region | None = None
    cis: Literal["genes", "column", ""] = ""  # what tells the cis variants, if only they are wanted
    windows: list[Region] = []  # around the exposure's genes, where it has them
    alone: bool = True  # whether it is the entry's only file
    section: str = "instruments"  # the config's key that lists it

    @property
    def source(self) -> str:
        """The files of one pattern are one study's, and on one genome build."""
        return str(self.options.file)

    def key(self, name: str) -> str:
        """Return the config's key for one of this file's settings."""
        return f"{self.section}.{name}" if self.entry == ANY else f"{self.section}.{self.entry}.{name}"


class FileGroup(Struct, kw_only=True):
    """What is read at one time: a file, or all those that `instrument_columns` may be meant for."""

    files: list[Listed]
    others_unread: bool = False  # whether the mapping may be meant for an exposure that is left out


class Said(NamedTuple):
    warning: bool  # or else a note
    text: str
    name: str | None


class FileReading(Struct, kw_only=True):
    listed: Listed
    studies: dict[str, list[str]]  # by each exposure that it names, also one with no row left
    # Why it has no rows, or none that `rows` lists: errors, if true of all its entry's files.
    unmet: list[str]
    rows: str = ""  # in the store: the rows that may be instruments, as the bytes of a Parquet file


class GroupReading(Struct, kw_only=True):
    files: list[FileReading]
    said: list[Said]
    decisions: dict[str, list[str]]
    inputs: list[InputFile] = []


class ExposureChoice(Struct, kw_only=True):
    """The exposures whose instruments are sought, by their names as traits."""

    names: list[str]
    of_tables: dict[str, str]  # the trait of each wanted name in a table's exposure column
    windows: dict[str, list[Region]]  # around each one's genes
    no_gene: list[str]  # those whose files were not read for want of one
    said: list[Said]
    problems: list[str]
