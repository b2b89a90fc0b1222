"""The files and exposures that `instruments` names. Runs while planning: keep it light."""

import re
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple, TypeVar

from msgspec.structs import astuple, replace

from screenmr.contracts.instrument_files import ANY, ExposureChoice, FileGroup, Genes, Listed, Region, Said
from screenmr.contracts.settings import Config
from screenmr.contracts.variant_settings import InstrumentSource
from screenmr.errors import InputError
from screenmr.io.instruments import patterns
from screenmr.io.instruments.patterns import EXPOSURE, Match, is_pattern
from screenmr.io.instruments.spellings import by_loose_name, loose, match_names
from screenmr.names import as_list, examples, quoted, select

T = TypeVar("T")
REGION = re.compile(r"(\w+)(?::(\d{1,12})(?:-|\u2013|\.\.)(\d{1,12}))?", re.ASCII)
OLINK_ID = re.compile(r"OID\d{5}")


class Entry(NamedTuple):
    """A path or a pattern, as the config gives it."""

    name: str  # an exposure, or ANY
    file: str
    options: InstrumentSource

    @property
    def is_table(self) -> bool:
        """Whether its rows name the exposures."""
        return self.name == ANY and not (EXPOSURE in self.file and is_pattern(self.file))


def with_any_exposure(config: dict[str, Any]) -> dict[str, Any]:
    """Spell out `instruments: {file: TABLE, rows: ...}`, which gives settings to a table or a pattern."""
    given = config.get("instruments")
    keys = set(InstrumentSource.__struct_fields__)
    if isinstance(given, dict) and set(given) <= keys and not isinstance(given.get("file", {}), dict):
        return config | {"instruments": {ANY: given}}
    return config


def entries(settings: Config) -> list[Entry]:
    """Return what `instruments` lists, but for exposures that `exposures` leaves out under any spelling."""
    given = settings.instruments if isinstance(settings.instruments, dict) else {ANY: settings.instruments}
    wanted = (
        settings.exposures if settings.exposures == "all" else list(map(loose, as_list(settings.exposures)))
    )
    chosen = {ANY, *select(settings.exposures, list(given))[0], *select(wanted, list(map(loose, given)))[0]}
    found = []
    for name, value in given.items():
        options = value if isinstance(value, InstrumentSource) else InstrumentSource(file=value)
        if name in chosen or loose(name) in chosen:
            _region(name, options.region)
            found += [Entry(name, file, options) for file in as_list(options.file)]
    return found


def possible_files(listed: Iterable[Entry]) -> list[str]:
    """Return every file that may be read, whatever the traits. A pattern that fits none is an error."""
    files, found = [], cache(patterns.candidates)
    for entry in listed:
        files += found(entry.file) if is_pattern(entry.file) else [entry.file]
        if is_pattern(entry.file) and not found(entry.file):
            raise InputError(
                f"instruments: no file fits {entry.file}. A * stands for part of one name, not for a /."
            )
    return list(dict.fromkeys(files))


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


class Listing:
    """Which files are to be read, and for which traits. Problems are kept for the step that reports them."""

    def __init__(
        self, settings: Config, traits: Sequence[str], genes: Genes, known: Container[str] | None = None
    ) -> None:
        """`known` are the files that were there when the run began. Later ones wait for the next run."""
        self._known = known
        self.settings, self.traits, self.genes = settings, traits, genes.places
        self._gene_names, self._candidates = by_loose_name(genes.places), cache(patterns.candidates)
        self.entries = entries(settings)
        self._said: list[Said] = []
        self._problems: list[str] = []
        self._spelled: dict[str, str] = {}  # of each trait that has files
        self._no_gene: list[str] = []
        keys = [entry.name for entry in self.entries if entry.name != ANY]
        matched = match_names(keys, traits)
        self._keyed = {name: matched.get(name, name) for name in keys}
        self._several = {
            name for name, files in _grouped((e.name, e) for e in self.entries).items() if files[1:]
        }
        self._listed: list[Listed] = []
        for entry in self.entries:
            try:
                self._listed += self._files(entry)
            except InputError as error:
                self._problems += error.problems
        self.groups = [] if self._problems else self._groups(self._listed)

    def _files(self, entry: Entry) -> Iterator[Listed]:
        options, pattern = replace(entry.options, file=entry.file), is_pattern(entry.file)
        cis = self.settings.cis
        common = Listed(
            path=entry.file,
            entry=entry.name,
            options=options,
            region=_region(entry.name, options.region),
            cis=("genes" if cis.genes else "column") if cis and options.cis and not options.region else "",
            alone=not pattern and entry.name not in self._several,
        )
        paths = self._candidates(entry.file) if pattern else [entry.file]
        paths = [path for path in paths if self._known is None or path in self._known]
        if entry.is_table:
            yield from (replace(common, path=path) for path in paths)
            return
        for trait, own in _grouped((one.trait, one) for one in self._matches(entry, paths)).items():
            self._spelled[trait] = own[0].spelled
            listed = replace(common, exposure=trait, spelled=own[0].spelled)
            if common.cis and self.genes:
                listed.windows = self.windows(*filter(None, (own[0].spelled, trait, options.trait)))
                if not listed.windows and entry.name == ANY:
                    self._no_gene.append(trait)
                    continue
            yield from _by_chromosome(listed, [one.path for one in own]) if pattern else [listed]

    def _matches(self, entry: Entry, paths: list[str]) -> list[Match]:
        if entry.name != ANY:
            if EXPOSURE in entry.file and is_pattern(entry.file):
                paths = [one.path for one in patterns.match_traits(entry.file, paths, [entry.name])]
            if not paths:
                raise InputError(f"instruments.{entry.name}: no file fits {entry.file} with that name in it.")
            return [Match(path, self._keyed[entry.name], entry.name) for path in paths]
        matches = patterns.match_traits(entry.file, paths, self.traits)
        if self.settings.exposures == "all" and self.traits:
            if not matches:
                raise InputError(
                    f"instruments: in no file of {entry.file} is {EXPOSURE} the name of a trait. The files "
                    f"are {examples(paths, 3, width=160)}, and the traits {examples(self.traits)}."
                )
            others = sorted(set(paths) - {one.path for one in matches})
            text = (
                f"{len(others):,} of the {len(paths):,} files of {entry.file} name no trait, and are unread:"
            )
            self._said += [Said(True, text, path) for path in others]
        wanted = set(select(self.settings.exposures, self.traits)[0]) - set(self._keyed.values())
        return [one for one in matches if one.trait in wanted]

    def windows(self, *names: str) -> list[Region]:
        """Return the cis windows of the first name that is a gene's, or several's as IL12A_IL12B is."""
        reach = round(1000 * self.settings.cis.kb) if self.settings.cis else 0
        for parts in [*([name] for name in names), *(name.split("_") for name in names)]:
            genes = [
                [part] if part in self.genes else self._gene_names.get(loose(part), []) for part in parts
            ]
            if all(len(found) == 1 for found in genes):
                places = (place for found in genes for place in self.genes[found[0]])
                return [Region(chrom, max(start - reach, 1), end + reach) for chrom, start, end in places]
        return []

    def _groups(self, files: list[Listed]) -> list[FileGroup]:
        """Whether `instrument_columns` is meant for a file is judged beside the others that could take it."""
        given = self.settings.instruments
        unread = isinstance(given, dict) and len({entry.name for entry in self.entries}) < len(given)
        if not any(astuple(self.settings.instrument_columns)):
            return [FileGroup(files=[one]) for one in files]
        groups: dict[int, FileGroup] = {}
        for number, one in enumerate(files):
            apart = len(self.entries) == 1 or one.options.format or any(astuple(one.options.columns))
            groups.setdefault(
                number if apart else -1, FileGroup(files=[], others_unread=unread)
            ).files.append(one)
        return list(groups.values())

    def exposures(self, in_tables: Iterable[str]) -> ExposureChoice:
        """Settle the exposures, given those that the tables name."""
        settings, names = self.settings, sorted(set(in_tables))
        matched = match_names(names, self.traits)
        traits = {name: matched.get(name, name) for name in names}
        wanted = set(select(settings.exposures, list(traits.values()))[0]) - set(self._keyed.values())
        of_tables = {name: trait for name, trait in traits.items() if trait in wanted}
        spelled = {trait: name for name, trait in of_tables.items()} | self._spelled
        respelled = [f"{name} is {trait}" for trait, name in spelled.items() if name != trait]
        text = (
            f"{len(respelled):,} of the instruments' names differ from a trait's only in case or punctuation:"
        )
        spelled = {trait: trait for trait in self._other_proteins()} | spelled
        windows = {trait: self.windows(name, trait) for trait, name in spelled.items()}
        windows |= {one.exposure: one.windows for one in self._listed if one.exposure and one.windows}
        return ExposureChoice(
            names=sorted(spelled),
            of_tables=of_tables,
            windows={trait: own for trait, own in windows.items() if own},
            no_gene=self._no_gene,
            said=self._said + [Said(False, text, pair) for pair in respelled],
            problems=self._problems,
        )

    def _other_proteins(self) -> list[str]:
        """Return the traits that a proteome's screen includes even if no file or row is for them."""
        if self.settings.exposures == "all":
            return [trait for trait in self.traits if self.windows(trait)] if self.genes else []
        proteome = self.settings.cis or any(e.name == ANY and not e.is_table for e in self.entries)
        return select(self.settings.exposures, self.traits)[0] if proteome else []


def _grouped(pairs: Iterable[tuple[str, T]]) -> dict[str, list[T]]:
    groups = defaultdict(list)
    for key, value in pairs:
        groups[key].append(value)
    return groups


def _by_chromosome(listed: Listed, paths: list[str]) -> Iterator[Listed]:
    """Yield one exposure's files, but for those of chromosomes that its windows or region rule out."""
    split = {path: patterns.chromosome_of(path, listed.source) for path in paths}
    studies = _grouped((rest, path) for path, (_, rest) in split.items())
    assays = {name: found[0] for name in studies if (found := OLINK_ID.search(name))}
    one_protein = len(assays) == len(studies) and len({OLINK_ID.split(name)[0] for name in studies}) == 1
    if (
        listed.entry == ANY
        and len(studies) > 1
        and not (one_protein and len(set(assays.values())) == len(assays))
    ):
        raise InputError(
            f"instruments: {listed.source} gives {listed.exposure!r} files that differ in more than their "
            f"chromosome: {examples(studies, 3, width=160)}. Narrow the pattern, or write {{chrom}} in it, "
            f'or give that exposure its own file: instruments: {{"*": PATTERN, {listed.exposure}: FILE}}'
        )
    for name, own in studies.items():
        for path in own:
            if (len(own) == 1 and "{chrom}" not in listed.source) or may_hold(listed, split[path][0]):
                yield replace(
                    listed, path=path, assay=assays[name] if one_protein and len(studies) > 1 else None
                )


def may_hold(listed: Listed, chrom: str | None) -> bool:
    """Whether a file of one chromosome can have a variant in the exposure's region or windows."""
    places = [listed.region] if listed.region else listed.windows
    return not (chrom and places) or chrom in {patterns.plain_chromosome(place.chrom) for place in places}
