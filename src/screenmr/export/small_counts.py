"""Withhold counts of 1 to `limit` people, what they could be worked out from, and statistics of so few."""

from collections.abc import Iterable, Iterator

import polars as pl
from msgspec.structs import replace

from screenmr.contracts.manifest import Manifest
from screenmr.contracts.phenotype_catalogue import FlowStep
from screenmr.contracts.reading import TraitFacts
from screenmr.contracts.sensitivity_results import (
    ExposureAnalyses,
    MethodResult,
    PairAnalysis,
    VariantEffects,
)
from screenmr.results.fits import PAIR

_DESCRIPTIVE = (*PAIR, "estimator", "model", "n_variants", "adjusted_for")
# Each omega is n times a published variance.
_SIZE = ("n", "n_clusters", "person_years", "omega11", "omega12", "omega22")
_FEW_CARRIERS = "A variant has too few carriers for its effects to be exported."


class SmallCounts:
    """Judges a scan once. Each method then returns a part of it without what is withheld, and lists that."""

    def __init__(
        self, manifest: Manifest, pairs: pl.DataFrame, instruments: pl.DataFrame, limit: int
    ) -> None:
        self.limit, self.total = limit, manifest.sample_flow[-1].n
        self.withheld: list[tuple[str, str | None, str | None, str]] = []  # table, exposure, outcome, what
        self._rare = {name for name, facts in manifest.traits.items() if self._is_rare(facts)}
        self._judged = self._judge(manifest, pairs, instruments)

    def _small(self, count: float | None) -> bool:
        return count is not None and 0 < count <= self.limit

    def _any_small(self, *counts: pl.Expr) -> pl.Expr:
        return pl.any_horizontal(((one > 0) & (one <= self.limit)).fill_null(False) for one in counts)

    def _is_rare(self, facts: TraitFacts) -> bool:
        n = facts.n or 0
        # A manifest of screenmr 0.1.0 has no count of cases, but the SD of 0s and 1s gives it.
        spread = (facts.sd or 0) ** 2 * (n - 1) / max(n, 1) if facts.binary else 0
        cases = facts.n_cases or round(n * (1 - max(1 - 4 * spread, 0) ** 0.5) / 2)
        return self._small(n) or (facts.binary and (self._small(cases) or self._small(n - cases)))

    def _judge(self, manifest: Manifest, pairs: pl.DataFrame, instruments: pl.DataFrame) -> pl.DataFrame:
        """Return, for each pair, whether all of it is withheld, or its size, or its cases."""

        def of(side: str, field: str) -> pl.Expr:
            values = {name: getattr(facts, field) for name, facts in manifest.traits.items()}
            return pl.col(side).replace_strict(values, return_dtype=pl.Int64)

        frequency = pl.col("cohort_eaf").cast(pl.Float64)
        alleles = (
            instruments.filter(fate="used")
            .group_by("exposure")
            .agg(alleles=2 * pl.min_horizontal(frequency, 1 - frequency).sum())
        )
        n, cases, nx, ny = pl.col("n"), pl.col("n_cases"), of("exposure", "n"), of("outcome", "n")
        fewest = pl.min_horizontal(n, cases, n - cases)
        all_cases = of("outcome", "n_cases")
        whole = (
            self._any_small(n, cases, n - cases)
            | pl.col("exposure").is_in(self._rare)
            | pl.col("outcome").is_in(self._rare)
            | (pl.col("beta_mr").is_not_null() & self._any_small(pl.col("alleles") * fewest))
        )
        # Those who lack either trait, both, or one alone; and the relatives.
        size = self._any_small(
            self.total - n, nx - n, ny - n, self.total - nx - ny + n, self.total - nx, self.total - ny
        )
        return pairs.join(alleles, on="exposure", how="left", maintain_order="left").select(
            *PAIR,
            fewest=fewest,
            whole=whole,
            size=whole | size,
            cases=whole | self._any_small(all_cases - cases, ny - all_cases - (n - cases)),
            clusters=self._any_small(pl.col("n_clusters"), n - pl.col("n_clusters")),
        )

    def pairs(self, pairs: pl.DataFrame) -> pl.DataFrame:
        judged = self._judged
        parts = {"size": _SIZE, "cases": ("n_cases",), "clusters": ("n_clusters",)}
        self._list("pairs", judged.filter("whole"), "every count and statistic")
        for kind, names in parts.items():
            self._list("pairs", judged.filter(kind, ~pl.col("whole")), ", ".join(names))
            pairs = pairs.with_columns(pl.when(~judged[kind]).then(name).alias(name) for name in names)
        kept = {"status": "withheld", "flags": "", "selected": False, "significant": False}
        return pairs.with_columns(
            pl.when(judged["whole"]).then(pl.lit(kept.get(name))).otherwise(name).alias(name)
            for name in pairs.columns
            if name not in _DESCRIPTIVE
        )

    def associations(self, table: pl.DataFrame) -> pl.DataFrame:
        joined = table.join(self._judged, on=PAIR, maintain_order="left").filter(~pl.col("whole"))
        return joined.with_columns(pl.when(~pl.col("size")).then("n")).select(table.columns)

    def external(self, table: pl.DataFrame) -> pl.DataFrame:
        """Another study's size is its own to publish, but `external_samples` are the biobank's people."""
        joined = table.join(self._judged, on=PAIR, how="left", maintain_order="left")
        n, shared = pl.col("n").cast(pl.Float64), pl.col("n_overlap").cast(pl.Float64)
        ours = (pl.col("study") == "external_samples").fill_null(False)
        gone = pl.col("whole").fill_null(False) | self._any_small(n)
        sizes = ours | self._any_small(shared, n - shared)
        self._list("external", joined.filter(gone), "a row")
        self._list("external", joined.filter(sizes, ~gone), "n, n_overlap")
        # Without an error of its own, a study's is sqrt(omega11 / its size).
        derived = pl.col("size").fill_null(False) & pl.col("se").is_null()
        return (
            joined.filter(~gone)
            .with_columns(pl.when(~sizes & ~derived).then(pl.col("n", "n_overlap")))
            .select(table.columns)
        )

    def instruments(self, table: pl.DataFrame) -> pl.DataFrame:
        """An exact frequency is a ratio of counts, so the others keep three decimals."""
        frequency = pl.col("cohort_eaf").cast(pl.Float64)
        rare = (pl.min_horizontal(frequency, 1 - frequency) * self.total <= self.limit).fill_null(False)
        for exposure, variant in table.filter(rare).select("exposure", "variant").rows():
            self.withheld.append(("instruments", exposure, None, f"cohort_eaf of {variant}"))
        return table.with_columns(pl.when(~rare).then(frequency.round(3)).alias("cohort_eaf"))

    def analyses(self, found: Iterable[ExposureAnalyses]) -> Iterator[ExposureAnalyses]:
        """A variant's effect on a disease tells how many cases carry it, and its error how many people do."""
        fewest = {
            row[:2]: row[2] for row in self._judged.filter(~pl.col("whole")).select(*PAIR, "fewest").rows()
        }
        for block in found:
            alleles = [2 * min(one.eaf or 0, 1 - (one.eaf or 0)) for one in block.variants]
            pairs = []
            for pair in block.pairs:
                people = fewest.get((block.exposure, pair.outcome))
                if people and any(alleles[i] * people <= self.limit for i in pair.effects.used):
                    self.withheld.append(("sensitivity", block.exposure, pair.outcome, "results by variant"))
                    pairs.append(
                        PairAnalysis(
                            outcome=pair.outcome,
                            methods=dict.fromkeys(pair.methods, MethodResult(note=_FEW_CARRIERS)),
                            effects=VariantEffects(),
                            unavailable=_FEW_CARRIERS,
                        )
                    )
                elif people:
                    pairs.append(_coarse(pair))
            variants = [
                replace(
                    one, eaf=round(one.eaf, 3) if one.eaf and share * self.total > 2 * self.limit else None
                )
                for one, share in zip(block.variants, alleles, strict=True)
            ]
            yield replace(block, variants=variants, pairs=pairs)

    def manifest(self, manifest: Manifest, pairs: pl.DataFrame) -> Manifest:
        """`pairs` is the table as it is exported."""
        records = manifest.records
        if records:
            counts = {name: getattr(records, name) for name in ("records", "unmatched_records")}
            hidden = [name for name, count in counts.items() if self._small(count)]
            none = records.people_without_records
            hidden += (
                ["people_without_records"]
                if self._small(none) or self._small(self.total - (none or 0))
                else []
            )
            self.withheld += [("manifest", None, None, name) for name in hidden]
            records = replace(records, **dict.fromkeys(hidden))
        gone = set(self._judged.filter("whole").select(PAIR).rows())
        summary = replace(
            manifest.summary,
            statuses=dict(sorted(pairs["status"].value_counts().rows())),
            failed_controls=[
                c for c in manifest.summary.failed_controls if (c.exposure, c.outcome) not in gone
            ],
        )
        return replace(
            manifest,
            summary=summary,
            sample_flow=self._flow(manifest.sample_flow),
            n_removed=None,
            traits={name: self._trait(name, facts) for name, facts in manifest.traits.items()},
            records=records,
            instruments={name: one for name, one in manifest.instruments.items() if name not in self._rare},
        )

    def _flow(self, flow: list[FlowStep]) -> list[FlowStep]:
        """Keep the last step, and each before it that differs from the next kept one by none or by many."""
        kept = flow[-1:]
        for step in reversed(flow[:-1]):
            if self._small(step.n - kept[0].n):
                self.withheld.append(("manifest", None, None, f"the samples at the step '{step.step}'"))
            else:
                kept.insert(0, step)
        return kept

    def _trait(self, name: str, facts: TraitFacts) -> TraitFacts:
        hidden = ["sd", "mean"] if facts.binary else []  # they give the share of cases, and so n
        if name in self._rare:
            hidden = ["n", "n_cases", "person_years", "mean", "sd"]
        elif self._small(self.total - (facts.n or 0)):
            hidden.append("n")
        if "n" in hidden:
            self.withheld.append(("manifest", None, name, ", ".join(hidden)))
        return replace(facts, **dict.fromkeys(hidden))

    def _list(self, table: str, rows: pl.DataFrame, what: str) -> None:
        self.withheld += [(table, exposure, outcome, what) for exposure, outcome in rows.select(PAIR).rows()]


def _coarse(pair: PairAnalysis) -> PairAnalysis:
    """Keep two digits of the shares of variance. In full, beside F, they give the number of samples."""
    direction = pair.methods["direction"]
    shares = {
        key: float(f"{share:.2g}")
        for key in ("r2_exposure", "r2_outcome")
        if (share := getattr(direction, key)) is not None
    }
    return replace(pair, methods=pair.methods | {"direction": replace(direction, **shares)})
