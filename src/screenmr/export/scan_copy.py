"""A scan's tables, manifest and analyses as they may leave: their rules, and what no single rule can see."""

from collections.abc import Iterable, Iterator
from typing import Any

import msgspec
import numpy as np
import polars as pl
from msgspec.structs import replace

from screenmr.contracts.columns import Column
from screenmr.contracts.disclosure import STATISTIC, estimate
from screenmr.contracts.manifest import Manifest
from screenmr.contracts.reading import InputFile, TraitFacts
from screenmr.contracts.sensitivity_results import ExposureAnalyses
from screenmr.contracts.tables import EXPORTED_TABLES
from screenmr.errors import InputError
from screenmr.export.gate import Gate, Withheld
from screenmr.export.precision import Precision
from screenmr.export.redaction import Redaction
from screenmr.export.small_counts import FEW_CARRIERS, SmallGroups, cases_of
from screenmr.results.fits import PAIR

# The files that hold no participant's data. Another's size counts its people, and its checksum tests a guess.
_PUBLIC_ROLES = ("instruments", "external", "phecodes", "dictionary")
_OF_A_WITHHELD_PAIR = {"status": "withheld", "flags": "", "selected": False, "significant": False}
# Where a study gives no error, it is sqrt(omega11 / the study's size), which beside se_xy gives our n.
_FROM_OUR_SIZE = {
    "external": ("se_used",),
    "pairs": ("se_ext", "z_mismatch", "p_mismatch", "relative_efficiency"),
}
_RARE_VARIANT = "constant, or allele frequency below variants.min_maf"
# The report works these out from the rounded estimates and errors, with digits that then mean nothing.
_RECOMPUTED = {"ci_low": estimate("se"), "ci_high": estimate("se"), "statistic": STATISTIC, "p": STATISTIC}


class ScanCopy:
    """`tables` holds pairs with its types, and the others of EXPORTED_TABLES as text."""

    def __init__(self, manifest: Manifest, tables: dict[str, pl.DataFrame], min_count: int | None) -> None:
        self._manifest = manifest
        self.precision = None if min_count is None else _precision(manifest, min_count)
        self.gate = Gate(Redaction(manifest), self.precision)
        self._groups = self.precision and SmallGroups(
            manifest, tables["pairs"], tables["instruments"], self.precision
        )
        if self.precision:
            tables = tables | self._without_our_size(tables)
            tables["instruments"] = self._without_bounds(tables["instruments"], self.precision)

        gone = self._groups.gone if self._groups else None
        pairs, gone = self.gate.table("pairs", tables["pairs"], EXPORTED_TABLES["pairs"], gone)
        self._gone = pairs.select(PAIR).filter(gone)
        self.tables = {
            name: self._other_table(name, table, EXPORTED_TABLES[name])
            for name, table in tables.items()
            if name != "pairs"
        }
        self.tables["pairs"] = pairs.with_columns(
            pl.when(pl.Series(gone)).then(pl.lit(value)).otherwise(name).alias(name)
            for name, value in _OF_A_WITHHELD_PAIR.items()
        )

    def manifest(self) -> dict[str, Any]:
        """Return manifest.json's content, with no warnings and no list of tables."""
        manifest, gone = self._manifest, set(self._gone.rows())
        rare = self._groups.rare_traits if self._groups else set()
        unchecked = rare | self._groups.rare_instruments if self._groups else rare
        summary = replace(
            manifest.summary,
            statuses=dict(sorted(self.tables["pairs"]["status"].value_counts().rows())),
            failed_controls=[
                c for c in manifest.summary.failed_controls if (c.exposure, c.outcome) not in gone
            ],
        )
        named = manifest.covariates
        if manifest.files is None:  # screenmr 0.1.0 listed each level of a covariate, as name=level
            named = list(dict.fromkeys(name.partition("=")[0] or name for name in named))
        prepared = replace(
            manifest,
            summary=summary,
            inputs=[
                one if one.role in _PUBLIC_ROLES else InputFile(one.role, one.path, "", 0)
                for one in manifest.inputs
            ],
            covariates=named,
            traits={name: self._trait(facts, name in rare) for name, facts in manifest.traits.items()},
            instruments={name: one for name, one in manifest.instruments.items() if name not in unchecked},
        )
        return self.gate.struct(prepared, "manifest")

    def analyses(self, blocks: Iterable[ExposureAnalyses]) -> Iterator[ExposureAnalyses]:
        gone = set(self._gone.rows())
        for block in blocks:
            block = replace(
                block, pairs=[one for one in block.pairs if (block.exposure, one.outcome) not in gone]
            )
            if self._groups:
                block.pairs = list(self._groups.without_rare_variants(block))
            for pair in block.pairs:
                if pair.unavailable == FEW_CARRIERS:
                    entry = Withheld("sensitivity", block.exposure, pair.outcome, "results by variant")
                    self.gate.withheld[entry] = None
            yield msgspec.convert(self.gate.struct(block, "sensitivity"), ExposureAnalyses)

    def shortened(self, sensitivity: pl.DataFrame) -> pl.DataFrame:
        """Return sensitivity.tsv, read as text, with no more digits than it was made from."""
        if self.precision is None:
            return sensitivity

        def numbers(name: str) -> np.ndarray:
            return sensitivity[name].cast(pl.Float64).to_numpy()

        return sensitivity.with_columns(
            pl.Series(name, self.precision.rounded(name, rule, numbers), nan_to_null=True)
            for name, rule in _RECOMPUTED.items()
        )

    def _other_table(self, name: str, table: pl.DataFrame, columns: dict[str, Column]) -> pl.DataFrame:
        """Return a table without the rows that are withheld, or are about a pair that is."""
        if set(PAIR) <= set(table.columns):
            table = table.join(self._gone, on=PAIR, how="anti", maintain_order="left")
        table, gone = self.gate.table(name, table, columns)
        return table.filter(~gone)

    def _without_our_size(self, tables: dict[str, pl.DataFrame]) -> dict[str, pl.DataFrame]:
        derived = pl.col("se").is_null() & pl.col("se_used").is_not_null()
        rows = tables["external"].filter(derived).select(PAIR).unique(maintain_order=True)
        where = {"external": derived, "pairs": pl.struct(PAIR).is_in(rows.to_struct().implode())}
        for name, columns in _FROM_OUR_SIZE.items():
            self.gate.note(name, rows, ", ".join(columns))
        return {
            name: tables[name].with_columns(pl.when(~where[name]).then(pl.col(columns)))
            for name, columns in _FROM_OUR_SIZE.items()
        }

    def _without_bounds(self, instruments: pl.DataFrame, precision: Precision) -> pl.DataFrame:
        """List the rare variants. Below min_maf can mean one carrier, unless it may mean none too."""
        rare = pl.Series(precision.rare(instruments["cohort_eaf"].cast(pl.Float64).to_numpy()))
        for exposure, variant in instruments.filter(rare).select("exposure", "variant").rows():
            self.gate.withheld[Withheld("instruments", exposure, None, f"cohort_eaf of {variant}")] = None
        why = pl.col("reason").str.replace("^(does not vary|allele frequency below).*", _RARE_VARIANT)
        return instruments.with_columns(why)

    def _trait(self, facts: TraitFacts, rare: bool) -> TraitFacts:
        if rare:
            facts = replace(facts, n_cases=cases_of(facts))  # by which the gate withholds it
        # A binary trait's SD gives its share of cases more finely than the rounded counts do.
        return replace(facts, sd=None, mean=None) if facts.binary and self.precision else facts.coarse()


def _precision(manifest: Manifest, min_count: int) -> Precision:
    # A withheld pair that the summary counts as estimated has at least the config's minimum. If that is also
    # the most that is withheld, the count is known, as it is if only 1 is withheld.
    limit = min_count + (min_count in (1, manifest.config.min_cases, manifest.config.min_n))
    samples = manifest.sample_flow[-1].n
    if samples <= limit:
        raise InputError(f"The scan has no more than {limit} samples, so nothing of it can be exported.")
    return Precision(limit, samples=samples)
