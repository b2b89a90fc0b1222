"""Find each exposure's instruments in the genotypes, and store their effect-allele counts and score."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import groupby
from pathlib import Path

import numpy as np
import polars as pl
from msgspec.structs import replace

from screenmr.contracts.genotype_catalogue import GenotypeCatalogue, Instruments, Variant
from screenmr.contracts.requests import IngestGenotypes
from screenmr.contracts.settings import Config
from screenmr.contracts.variant_settings import GenotypeFiles
from screenmr.files import remove, write_json
from screenmr.io.cohort.ids import Ids
from screenmr.io.findings import Findings, start_checksums
from screenmr.io.genotypes.calls import Calls, Genotypes
from screenmr.io.genotypes.filesets import read_samples
from screenmr.io.genotypes.locate import find_filesets
from screenmr.io.instruments.harmonise import (
    Row,
    by_significance,
    clump,
    drop_unusable,
    is_on_other_strand,
    quality_problem,
    r2_threshold,
)
from screenmr.io.instruments.instrument_rows import read_instruments
from screenmr.io.instruments.listing import instrument_inputs
from screenmr.io.instruments.matching import index_variants, match_instruments
from screenmr.progress import progress
from screenmr.store import Store

MAX_HELD_VARIANTS = 1000  # with more, only the score is kept
BY_DESIGN = ("clumped with", "p above", "no p-value")
FREQUENCY_GAP = 0.2


def run(request: IngestGenotypes, store: Store, out: Path) -> None:
    settings = request.settings
    files = [("genotypes", path) for fileset in find_filesets(settings.genotypes) for path in fileset.paths]
    checksums = start_checksums(files + [("instruments", path) for path in instrument_inputs(settings)])
    catalogue = GenotypeIngest(settings, store).catalogue(request.samples)
    write_json(out, replace(catalogue, inputs=checksums()))


class GenotypeIngest:
    def __init__(self, settings: Config, store: Store) -> None:
        self.settings, self.store, self.findings = settings, store, Findings()
        self.dropped: dict[int, str] = {}
        self.used: dict[int, tuple[float, bool]] = {}  # row: our frequency, strand flipped by frequency

    def catalogue(self, samples: str | None) -> GenotypeCatalogue:
        """Ingest for the samples stored under that name. With None, only look for problems."""
        settings, findings = self.settings, self.findings
        filesets = find_filesets(settings.genotypes)
        instruments, names = read_instruments(settings, findings)
        known = len(findings.problems)
        with findings.attempt():
            people = read_samples(filesets, settings=settings, findings=findings)
        index = index_variants(filesets, instruments, settings=settings, findings=findings)
        if len(findings.problems) > known:
            findings.stop_if_problems()
        self._warn_of_gaps([fileset.calls for fileset in filesets])
        with ExitStack() as cleanup:
            scratch = self.store.scratch()
            cleanup.callback(remove, scratch)
            self.genotypes = Genotypes(filesets, people, index, scratch=scratch, findings=findings)
            cleanup.callback(self.genotypes.close)
            findings.stop_if_problems()
            if samples is None:
                return GenotypeCatalogue(exposures={}, fates="")
            analysed = Ids.from_labels(self.store.get(samples, list))
            self.genotypes.choose(analysed)
            rows = match_instruments(instruments, index.sites, findings)
            rows = drop_unusable(rows, palindromic=settings.variants.palindromic).with_columns(name=_name())
            self._clump(rows, len(analysed))
            exposures = self._extract(rows, names, len(analysed))
        fates = self._fates(rows)
        self._summarise(fates, names)
        return GenotypeCatalogue(
            exposures=exposures,
            fates=self.store.put(fates.to_dict(as_series=False)),
            warnings=findings.warnings,
            notes=findings.notes,
            decisions=findings.decisions,
        )

    def _warn_of_gaps(self, paths: list[str]) -> None:
        given = self.settings.genotypes
        pattern = (given.bed or given.pgen) if isinstance(given, GenotypeFiles) else given
        if isinstance(pattern, str) and "{chrom}" in pattern:
            start = pattern.index("{chrom}")
            numbers = {int(found[1]) for path in paths if (found := re.match(r"(?:chr)?(\d+)", path[start:]))}
            for gap in set(range(min(numbers, default=0), min(max(numbers, default=0), 22))) - numbers:
                self.findings.warn(f"{pattern} has no fileset for the chromosomes:", str(gap))

    def _with_calls(self, rows: pl.DataFrame, label: str) -> Iterator[tuple[Row, Calls]]:
        calls = self.genotypes.read(rows.select("fileset", "index", "allele").rows())
        return progress(zip(rows.iter_rows(named=True), calls, strict=True), label, total=rows.height)

    def _clump(self, rows: pl.DataFrame, n: int) -> None:
        candidates = by_significance(rows.filter(pl.col("reason").is_null(), "clump"))
        if candidates.is_empty():
            return
        options = self.settings.clump
        r2 = r2_threshold(options.r2, n)
        if r2 > options.r2:
            self.findings.warn(
                f"Clumping used r2 {r2:.2g}, not {options.r2:g}: among {n:,} samples, independent "
                f"variants have an r2 of about {1 / n:.2g} by chance."
            )
        ordered = self._with_calls(
            candidates.sort("exposure", "cohort_chrom", maintain_order=True), "Variants clumped"
        )
        self.dropped |= clump(ordered, r2=r2, kb=options.kb, rules=self.settings.variants)

    def _extract(self, rows: pl.DataFrame, names: list[str], n: int) -> dict[str, Instruments]:
        # In the genome's order, so that neither the instruments' nor the filesets' order changes a result.
        chrom = pl.col("cohort_chrom")
        order = [
            "exposure",
            chrom.cast(pl.Int64, strict=False),
            chrom,
            "cohort_pos",
            "name",
            "cohort_effect",
            "row",
        ]
        live = rows.filter(pl.col("reason").is_null(), ~pl.col("row").is_in(list(self.dropped)))
        live = live.sort(order, nulls_last=True)
        counts = Counter(live["exposure"])
        weighted = set(rows.drop_nulls("beta")["exposure"]) - set(
            live.filter(pl.col("beta").is_null())["exposure"]
        )
        exposures = {}
        for name, own in groupby(
            self._with_calls(live, "Variants read"), key=lambda item: item[0]["exposure"]
        ):
            exposures[name] = self._exposure(own, at_most=counts[name], n=n, weighted=name in weighted)
        return {
            name: exposures.get(name) or self._exposure([], at_most=0, n=n, weighted=name in weighted)
            for name in names
        }

    def _exposure(
        self, own: Iterable[tuple[Row, Calls]], *, at_most: int, n: int, weighted: bool
    ) -> Instruments:
        rules, count = self.settings.variants, 0
        held = np.empty((min(at_most, MAX_HELD_VARIANTS), n), np.int8)
        score, variants = np.zeros(n), []
        for row, calls in own:
            if problem := quality_problem(row, calls, rules):
                self.dropped[row["row"]] = problem
                continue
            effect, other = row["cohort_effect"], row["cohort_other"]
            if flipped := is_on_other_strand(row, calls, rules):
                calls, effect, other = calls.other_allele(), other, effect
            self.used[row["row"]] = (calls.mean / 2, flipped)
            if weighted:
                # One variant at a time: a matrix product's last bit would depend on batches and threads.
                term = calls.imputed()
                term *= row["beta"]
                score += term
            if count < MAX_HELD_VARIANTS:
                held = _hold(held, count, calls)
                variants.append(
                    Variant(
                        variant=row["name"],
                        chrom=row["cohort_chrom"],
                        pos=row["cohort_pos"],
                        effect_allele=effect,
                        other_allele=other,
                        weight=row["beta"],
                        se=row["se"],
                        eaf=float(calls.mean) / 2,
                    )
                )
            elif count == MAX_HELD_VARIANTS:
                held, variants = np.empty((0, n), np.int8), []
            count += 1
        return Instruments(
            genotypes=self.store.put_array(held[:count]) if variants else None,
            score=self.store.put_array(score) if weighted and count else None,
            variants=self.store.put(variants),
            n_variants=count,
            has_weights=weighted,
        )

    def _fates(self, rows: pl.DataFrame) -> pl.DataFrame:
        late = pl.DataFrame(list(self.dropped.items()), {"row": pl.UInt32, "late": pl.String}, orient="row")
        used = pl.DataFrame(
            [(row, *found) for row, found in self.used.items()],
            {"row": pl.UInt32, "cohort_eaf": pl.Float64, "by_frequency": pl.Boolean},
            orient="row",
        )
        rows = rows.join(late, on="row", how="left").join(used, on="row", how="left").sort("exposure", "row")
        is_used = pl.col("cohort_eaf").is_not_null()
        strand = (
            pl.when("by_frequency")
            .then(pl.lit("; palindromic, strand flipped by frequency"))
            .when("palindromic")
            .then(pl.lit("; palindromic, same strand"))
            .when("flipped")
            .then(pl.lit("; strand flipped"))
            .otherwise(pl.lit(""))
        )
        how = pl.lit("matched by ") + pl.col("matched_by").replace("id", "ID") + strand
        return rows.select(
            "exposure",
            pl.coalesce("variant", pl.format("{}:{}", "chrom", "pos")),
            pl.coalesce("chrom", "cohort_chrom"),
            pl.coalesce("pos", "cohort_pos"),
            *("effect_allele", "other_allele", "beta", "se", "eaf"),
            pl.when(pl.col("neg_log10_p").is_finite()).then(pl.col("neg_log10_p") + 0.0),
            cohort_variant="cohort_id",
            cohort_eaf="cohort_eaf",
            fate=pl.when(is_used).then(pl.lit("used")).otherwise(pl.lit("dropped")),
            reason=pl.coalesce("reason", "late", how),
        )

    def _summarise(self, fates: pl.DataFrame, names: list[str]) -> None:
        by_exposure = fates.partition_by("exposure", as_dict=True)
        for name in names:
            own = by_exposure.get((name,), fates.clear())
            used = own.filter(pl.col("fate") == "used")
            reasons = own.filter(pl.col("fate") == "dropped")["reason"]
            lost = Counter(reason for reason in reasons if not reason.startswith(BY_DESIGN))
            why = "; ".join(f"{count:,} {reason}" for reason, count in lost.most_common())
            if used.is_empty():
                self.findings.warn(
                    f"{name!r} has no usable instrument ({why or 'none has p at most clump.p'})."
                )
            elif lost:
                report = (
                    self.findings.warn
                    if lost.total() > used.height / 4 or "weight" in why
                    else self.findings.note
                )
                report(f"{name!r} uses {used.height:,} variants. Dropped: {why}.")
            gaps = (used["eaf"] - used["cohort_eaf"]).abs().drop_nulls()
            if (gaps > FREQUENCY_GAP).sum() > max(len(gaps) / 4, 1):
                self.findings.warn(
                    f"Many effect-allele frequencies differ from the cohort's by over {FREQUENCY_GAP}. Check "
                    "the ancestry, which allele is the effect allele, and that eaf is not the minor "
                    "allele's, for:",
                    name,
                )


def _name() -> pl.Expr:
    """The cohort's ID for a variant, where it has one of its own."""
    cohort_id = pl.col("cohort_id")
    place = pl.format("{}:{}", "cohort_chrom", "cohort_pos")
    name = pl.coalesce(pl.when(cohort_id != ".").then(cohort_id), "variant", place)
    shared = (
        pl.struct("fileset", "index", "allele").n_unique().over("exposure", name, pl.col("reason").is_null())
        > 1
    )
    return pl.when(shared).then(pl.format("{}:{}:{}", name, "cohort_other", "cohort_effect")).otherwise(name)


def _hold(held: np.ndarray, row: int, calls: Calls) -> np.ndarray:
    """Put a variant in its row, widening hard calls to dosages when the first dosage comes."""
    if held.dtype == np.int8 and calls.values.dtype != np.int8:
        hard, held = held[:row], np.empty(held.shape, np.float32)
        for i, values in enumerate(hard):
            held[i] = np.where(values < 0, np.nan, values)
    held[row] = calls.values
    if held.dtype != np.int8:
        held[row, calls.missing] = np.nan
    return held
