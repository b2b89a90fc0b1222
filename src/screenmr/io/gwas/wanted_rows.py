"""Pass once over an outcome's GWAS, and match the rows of some of the cohort's variants to their records."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import polars as pl
from msgspec.structs import asdict, replace

from screenmr.contracts.gwas_effects import OutcomeGwas
from screenmr.contracts.instrument_files import FileGroup, Listed
from screenmr.contracts.settings import Config
from screenmr.contracts.variant_settings import InstrumentSource, ResultsFile
from screenmr.errors import InputError
from screenmr.io.findings import Findings
from screenmr.io.genotypes.bgen import RSID
from screenmr.io.genotypes.filesets import chromosome
from screenmr.io.genotypes.variant_index import VariantIndex, id_keys
from screenmr.io.gwas.listing import as_said_of_a_gwas
from screenmr.io.instruments.column_roles import WEIGHTS
from screenmr.io.instruments.effect_sizes import z_sizes
from screenmr.io.instruments.fates import variant_name
from screenmr.io.instruments.file_reading import Recorded
from screenmr.io.instruments.gwas_stream import stream_wanted
from screenmr.io.instruments.harmonise import drop_unusable
from screenmr.io.instruments.instrument_file import InstrumentFile
from screenmr.io.instruments.instrument_formats import open_instruments
from screenmr.io.instruments.instrument_rows import numeric_rows, standardised
from screenmr.io.instruments.matching import OTHER_ALLELES, match_instruments
from screenmr.io.instruments.patterns import plain_chromosome
from screenmr.io.instruments.placement import Lifter, lift, places

# With a chain, a stretch of this many bases is read if either end of it lifts to near a wanted variant.
_CELL = 10_000
# A file holds only a study's hits if it has at least so many rows, and every |z| is above this.
_HITS_ONLY = ((20, 2), (500, 1))
_JUDGED_ROWS = 1000  # at either end of a block, since a whole GWAS may be sorted by p


def read_wanted(
    gwas: OutcomeGwas, index: VariantIndex, settings: Config, findings: Findings
) -> tuple[pl.DataFrame, InstrumentFile]:
    """Return the rows that may be the index's variants', as `match_instruments` does, and one file."""
    shared = {
        key: value for key, value in asdict(gwas.options).items() if key in ResultsFile.__struct_fields__
    }
    listed = [
        Listed(
            path=path,
            entry=gwas.entry,
            options=replace(InstrumentSource(**shared), file=path, cis=False),
            exposure=gwas.outcome,
            spelled=gwas.outcome,
            alone=len(gwas.paths) == 1,
            section="outcome_gwas",
        )
        for path in gwas.paths
    ]
    with _reworded(findings) as said:
        files = open_instruments(FileGroup(files=listed), settings, said)
        said.stop_if_problems()
        wanted, parts = _Wanted(index.sites, gwas.options.chain), []
        for file in files:
            _require_effects(file)
            chooser = _Chooser(wanted, file)
            parts.append(numeric_rows(stream_wanted(file, chooser, said).rows, file, said))
            chooser.require_whole(said)
        rows = standardised(pl.concat(parts, how="diagonal").with_columns(source=pl.lit(0, pl.Int32)))
        lacking = pl.when(pl.col("beta").is_null() | pl.col("se").is_null()).then(
            pl.lit("no effect, or no error")
        )
        rows = lift(rows.with_columns(reason=pl.coalesce("reason", lacking)), listed[:1], said)
        said.stop_if_problems()
        if gwas.options.chain:
            named = wanted.named(rows["variant"]) | wanted.named(rows["alias"])
            rows = rows.filter(pl.Series(named | wanted.at(rows["pos"])))
        rows = drop_unusable(match_instruments(rows, index, said), palindromic=settings.variants.palindromic)
    _require_our_build(rows, files[0])
    return rows.with_columns(name=variant_name()), files[0]


@contextmanager
def _reworded(findings: Findings) -> Iterator[Recorded]:
    said = Recorded()
    try:
        yield said
    except InputError as error:
        raise InputError(*map(as_said_of_a_gwas, error.problems)) from None
    for warning, text, name in said.said:
        (findings.warn if warning else findings.note)(as_said_of_a_gwas(text), name)
    for lines in said.decisions.values():
        findings.decisions.setdefault("GWAS of outcomes", []).extend(lines)


def _require_effects(file: InstrumentFile) -> None:
    has = set(file.columns)
    if "sample" not in has and not ("se" in has and has & {*WEIGHTS, "z"}):
        raise InputError(
            f"{file.path} ({file.format.name}) needs each variant's effect on the outcome and its standard "
            f"error. Name them in {file.key('beta')} and {file.key('se')}."
        )


def _require_our_build(rows: pl.DataFrame, file: InstrumentFile) -> None:
    """On another build a dense GWAS shares some positions by chance, and about half of those alleles too.

    On ours, a position may have rows for other alleles beside the cohort's, which say nothing.
    """
    place, matched = pl.struct("chrom", "pos"), pl.col("index").is_not_null()
    differs = (pl.col("reason") == OTHER_ALLELES) & ~place.is_in(place.filter(matched).implode())
    other, same = rows.select(other=place.filter(differs).n_unique(), same=matched.sum()).row(0)
    if other > max(same / 4, 2):
        raise InputError(
            f"{file.path} seems to be on another genome build than the genotypes: at {other:,} of the "
            f"{other + same:,} positions that they share, the alleles differ. Set {file.listed.key('chain')} "
            "to a chain file from its build to theirs."
        )


class _Wanted:
    """Tells the rows of a block that may be those of some `sites`: by ID, by position, or through a chain."""

    def __init__(self, sites: pl.DataFrame, chain: str | None) -> None:
        # Searching sorted hashes spares building a set of a million names again for each block.
        ids = sites.select(id_keys("id").explode()).to_series()
        self._ids = np.unique(ids.filter(ids != ".").hash().to_numpy())
        self._positions = np.unique(sites["pos"].drop_nulls().to_numpy())
        self._cells = set(sites.select("chrom", pl.col("pos") // _CELL).drop_nulls().unique().rows())
        self._lifter = Lifter(chain) if chain else None

    def named(self, ids: pl.Series) -> np.ndarray:
        """An rsID may lie inside a longer name, and FinnGen lists several."""
        text = ids.str.strip_chars().str.to_lowercase()
        names = (text, text.str.extract(RSID, 0), text.str.extract(f",({RSID})"))
        return np.any([_among(one.hash().to_numpy(), self._ids) for one in names], axis=0)

    def at(self, positions: pl.Series) -> np.ndarray:
        return _among(positions.fill_null(0).to_numpy(), self._positions)

    def placed(self, block: pl.DataFrame) -> np.ndarray:
        if self._lifter is None:
            return self.at(block["pos"])
        cells = block.select("chrom", "pos", cell=pl.col("pos") // _CELL).drop_nulls()
        ends = cells.group_by("chrom", "cell").agg(first=pl.col("pos").min(), last=pl.col("pos").max())
        near = pl.Series([self._lifts_near(chrom, *own) for chrom, _, *own in ends.rows()], dtype=pl.Boolean)
        kept = ends.filter(near).select(pl.struct("chrom", "cell")).to_series().implode()
        return (
            block.select(pl.struct("chrom", cell=pl.col("pos") // _CELL).is_in(kept))
            .to_series()
            .fill_null(False)
            .to_numpy()
        )

    def _lifts_near(self, chrom: str, *positions: int) -> bool:
        assert self._lifter
        found = filter(None, (self._lifter.place(chrom, pos) for pos in positions))
        return any(
            (plain_chromosome(new), pos // _CELL + step) in self._cells
            for new, pos, _ in found
            for step in (-1, 0, 1)
        )


class _Chooser:
    """Marks the wanted rows in each block of one file, and notes whether it has any weak effect."""

    def __init__(self, wanted: _Wanted, file: InstrumentFile) -> None:
        self.wanted, self.file = wanted, file
        self.judged, self.least_z = 0, np.inf
        self.two_builds: bool | None = None  # whether its IDs hold positions on a second, as UKB-PPP's do

    def __call__(self, block: pl.DataFrame) -> pl.Series:
        file, wanted = self.file, self.wanted
        if self.least_z > _HITS_ONLY[-1][1]:
            ends = pl.concat([block.head(_JUDGED_ROWS), block.slice(_JUDGED_ROWS).tail(_JUDGED_ROWS)])
            z = z_sizes(ends, file).drop_nulls().to_numpy()
            self.judged, self.least_z = self.judged + len(z), z.min(initial=self.least_z)
        if self.two_builds is None and block.height:
            first = places(block.head(_JUDGED_ROWS), file)
            self.two_builds = bool(((first["id_pos"] - first["pos"]).abs() > 1).any())
        marks = [wanted.named(block[key]) for key in ("variant", "alias") if key in block.columns]
        if {"chrom", "pos"} <= set(block.columns) and not ("pos" in file.format.derived or self.two_builds):
            # Far quicker than `places`, which judges the rows that are kept.
            pos = pl.col("pos").str.strip_chars().cast(pl.Float64, strict=False).cast(pl.Int64, strict=False)
            where = block.select(chromosome(pl.col("chrom").str.strip_chars(), file.format.chromosomes), pos)
        else:
            where = places(block, file)
            marks.append(wanted.at(where["id_pos"]))
        return pl.Series(np.any([wanted.placed(where), *marks], axis=0))

    def require_whole(self, findings: Findings) -> None:
        """A few rows may have been cut from a whole GWAS for the instruments' variants, and all be strong."""
        if any(self.judged >= rows and self.least_z > z for rows, z in _HITS_ONLY):
            raise InputError(
                f"{self.file.path} seems to list only the variants that its study found significant, which "
                "would make every pair look causal. Give the whole GWAS under outcome_gwas."
            )
        if self.judged and self.least_z > _HITS_ONLY[0][1]:
            findings.warn(
                "Every row of a GWAS is significant. If its rows were chosen for that, pairs will look "
                "causal that are not. Give the whole GWAS in place of:",
                self.file.path,
            )


def _among(values: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    if not len(ordered):
        return np.zeros(len(values), dtype=bool)
    return ordered.take(np.searchsorted(ordered, values), mode="clip") == values
