"""A scan's tables, manifest and analyses as they may leave: their rules, and what no single rule can see."""

from collections.abc import Iterable, Iterator
from typing import Any

import msgspec
import numpy as np
import polars as pl
from msgspec.structs import replace

from screenmr.contracts.columns import OF_OTHERS
from screenmr.contracts.disclosure import STATISTIC, estimate
from screenmr.contracts.manifest import Manifest
from screenmr.contracts.reading import InputFile, TraitFacts
from screenmr.contracts.sensitivity_results import ExposureAnalyses
from screenmr.contracts.tables import EXPORTED_TABLES
from screenmr.errors import InputError
from screenmr.export.gate import Gate, Hidden, Withheld
from screenmr.export.precision import Precision
from screenmr.export.rare_variants import rare_in_regions, rare_with_proxy
from screenmr.export.redaction import Redaction
from screenmr.export.small_counts import FEW_CARRIERS, SmallGroups, cases_of
from screenmr.export.subgroups import Subgroups
from screenmr.results.fits import PAIR

# The files that hold no participant's data. Another's size counts its people, and its checksum tests a guess.
_PUBLIC_ROLES = ("instruments", "external", "phecodes", "dictionary", "outcome_gwas", "screen.pairs")
# A pair or a stratum that is withheld keeps its row, with these.
_OF_A_WITHHELD_ROW = {"status": "withheld", "flags": "", "selected": False, "significant": False}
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
        self._whole: dict[str, np.ndarray] = {}  # by table, the rows that are withheld
        self._hidden: dict[str, Hidden] = {}
        if self.precision and self._groups:
            tables = tables | self._without_our_size(tables)
            tables["instruments"] = self._without_bounds(tables["instruments"], self.precision)
            self._whole["pairs"] = self._groups.gone
            tables["pairs"] = self._judge_subgroups(tables, self._groups, self.precision)
            if "outcome_gwas" in tables:
                self._hidden["outcome_gwas"] = self._of_gwas(tables, self.precision)

        pairs, gone = self._passed("pairs", tables["pairs"])
        self._gone = pairs.select(PAIR).filter(gone)
        if self.precision and "regions" in tables:
            tables["regions"] = self._without_rare_rows(tables["regions"], tables["coloc"], self.precision)
        self.tables = {
            name: self._other_table(name, table) for name, table in tables.items() if name != "pairs"
        } | {"pairs": pairs}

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

    def _passed(
        self, name: str, table: pl.DataFrame, kept: np.ndarray | slice = slice(None)
    ) -> tuple[pl.DataFrame, np.ndarray]:
        """Return the `kept` rows as they may leave, and which of them are withheld."""
        whole = self._whole[name][kept] if name in self._whole else None
        hidden = {names: where[kept] for names, where in self._hidden.get(name, {}).items()}
        table, gone = self.gate.table(name, table[kept], EXPORTED_TABLES[name], whole, hidden)
        return table.with_columns(
            pl.when(pl.Series(gone)).then(pl.lit(value)).otherwise(key).alias(key)
            for key, value in _OF_A_WITHHELD_ROW.items()
            if key in table
        ), gone

    def _other_table(self, name: str, table: pl.DataFrame) -> pl.DataFrame:
        """Return a table without the rows of withheld pairs, nor its own if it has no status to mark them."""
        rows = table.with_row_index()
        if set(PAIR) <= set(table.columns):
            rows = rows.join(self._gone, on=PAIR, how="anti", maintain_order="left")
        table, gone = self._passed(name, table, rows["index"].to_numpy())
        return table if "status" in table else table.filter(~gone)

    def _judge_subgroups(
        self, tables: dict[str, pl.DataFrame], groups: SmallGroups, precision: Precision
    ) -> pl.DataFrame:
        """Mark what is withheld of the others and the strata, and return the pairs as the gate needs them."""
        parts = Subgroups(self._manifest, tables["pairs"], groups, precision)
        self._hidden["pairs"] = hidden = {tuple(OF_OTHERS): parts.few_others()}
        if "strata" in tables:
            found = parts.strata(tables["strata"])
            self._whole["strata"], self._hidden["strata"] = found.whole, found.counts
            hidden["p_difference",] = found.differences
        return tables["pairs"].with_columns(parts.others_counts())

    def _of_gwas(self, tables: dict[str, pl.DataFrame], precision: Precision) -> Hidden:
        # A standardised GWAS was multiplied by our SD, which for a binary trait gives its share of cases.
        rescaled = [
            name
            for name, one in self._manifest.outcome_gwas.items()
            if one.scale == "standardised" and self._manifest.traits[name].binary
        ]
        return {
            ("r2", "beta", "se"): rare_with_proxy(tables["outcome_gwas"], tables["instruments"], precision),
            ("beta", "se"): tables["outcome_gwas"]["outcome"].is_in(rescaled).to_numpy(),
        }

    def _without_rare_rows(
        self, regions: pl.DataFrame, coloc: pl.DataFrame, precision: Precision
    ) -> pl.DataFrame:
        rare = rare_in_regions(regions, coloc, self._manifest, precision)
        thinned = regions.filter(rare).select(PAIR).unique(maintain_order=True)
        self.gate.note("regions", thinned, "the variants with few carriers")
        return regions.filter(~rare)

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
