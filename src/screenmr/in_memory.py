"""A program's arrays in the form that the reading steps give a user's files: stored, and catalogued."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import polars as pl
from msgspec.structs import replace
from numpy.typing import ArrayLike

from screenmr.contracts.disease_settings import PER_YEAR, FollowUp, Survival
from screenmr.contracts.fitting import Adjustment, ListedPair
from screenmr.contracts.genotype_catalogue import Instruments, Variant
from screenmr.contracts.gwas_effects import GwasEffects, GwasFacts, Slopes
from screenmr.contracts.reading import Trait, TraitFacts
from screenmr.contracts.settings import Config
from screenmr.contracts.stored import Dense, Events
from screenmr.errors import InputError
from screenmr.io.cohort.cells import spelled, value_of
from screenmr.io.cohort.strata import MAX_STRATA
from screenmr.stats.from_arrays import as_covariates, as_labels, as_matrix, as_weights
from screenmr.stats.instrument import Genotypes, is_binary
from screenmr.stats.models.disease import Disease
from screenmr.store import Store
from screenmr.tiles.regions import RegionCalls
from screenmr.trait_store import put_cases

T = TypeVar("T")
Traits = pl.DataFrame | Mapping[str, ArrayLike]
Chromosomes = Sequence[str | int | None]


class MemoryStore(Store):
    """Holds its objects as they are, so that nothing of the people reaches a disk."""

    def __init__(self) -> None:
        self._objects: list[Any] = []

    def put(self, value: object) -> str:
        self._objects.append(value)
        return str(len(self._objects) - 1)

    def put_array(self, array: np.ndarray) -> str:
        return self.put(array)

    def get(self, name: str, kind: type[T]) -> T:
        return self._objects[int(name)]

    def array(self, name: str) -> np.ndarray:
        return self.get(name, np.ndarray)


class MemoryCohort:
    """Checked `traits`, among them the config's times to event, and the `adjustment` of their pairs."""

    def __init__(
        self, traits: Traits, config: Config, covariates: ArrayLike | None, clusters: ArrayLike | None
    ) -> None:
        self.store, self._columns = MemoryStore(), _columns(traits)
        self.n = len(next(iter(self._columns.values())))
        labels = as_labels(clusters, self.n)
        self.adjustment = Adjustment(
            covariates=self.store.put_array(as_covariates(covariates, self.n)),
            clusters=None if labels is None else self.store.put_array(labels),
            min_n=config.min_n,
            min_cases=config.min_cases,
        )
        self.traits = {
            name: Trait(facts=_facts(name, values), values=Dense(self.store.put_array(values)))
            for name, values in self._columns.items()
        }
        self.warnings: list[str] = []
        self.screen_adjustment = self._screen_adjustment(self.known(config.screen.covariates))
        parts = self.known(part for one in config.survival.values() for part in _parts(one))
        follow_up = config.follow_up or FollowUp()
        if follow_up != FollowUp(lag_years=follow_up.lag_years) or (
            follow_up.lag_years and not config.survival
        ):
            raise InputError("Of follow_up, only lag_years can be given here, and it applies to survival.")
        for name, source in config.survival.items():
            self.traits[name] = self._time_to_event(name, source, follow_up.lag_years)
        self.default_outcomes = self.traits.keys() - parts | config.survival.keys()

    def _screen_adjustment(self, names: list[str]) -> Adjustment:
        """Take the screen's own covariates out of the traits."""
        if not names:
            return self.adjustment
        self.traits = {name: trait for name, trait in self.traits.items() if name not in names}
        columns = [self.store.array(self.adjustment.covariates), *(self._columns[name] for name in names)]
        return replace(self.adjustment, covariates=self.store.put_array(np.column_stack(columns)))

    def known(self, names: Iterable[str]) -> list[str]:
        if unknown := (wanted := set(names)) - self.traits.keys():
            raise InputError(f"{min(unknown)!r} is not one of the traits.")
        return sorted(wanted)

    def instruments(
        self, name: str, genotypes: ArrayLike, weights: ArrayLike | None, chromosomes: Chromosomes | None
    ) -> Instruments:
        calls = as_matrix(f"The genotypes of {name!r}", genotypes, self.n).T
        given = as_weights(f"The weights of {name!r}", weights, len(calls))
        if chromosomes is not None and len(chromosomes) != len(calls):
            raise InputError(
                f"chromosomes has {len(chromosomes)} labels for the {len(calls)} variants of {name!r}."
            )
        variants = [
            _variant(
                j,
                chrom=None if chromosomes is None or chromosomes[j] is None else str(chromosomes[j]),
                weight=None if given is None else given[j],
            )
            for j in range(len(calls))
        ]
        return Instruments(
            n_variants=len(calls),
            has_weights=given is not None,
            variants=self.store.put(variants),
            genotypes=self.store.put_array(calls),
            score=None,
        )

    def strata(self, given: str | ArrayLike | None) -> dict[str, np.ndarray]:
        """Return the (n,) mask of each level of a trait, or of some labels."""
        if given is None:
            return {}
        named = isinstance(given, str)
        labels = pl.Series(
            self._columns[self.known([given])[0]] if isinstance(given, str) else np.asarray(given).tolist(),
            strict=False,
        )
        labels = labels.fill_nan(None) if named or labels.dtype.is_float() else labels
        levels = labels.drop_nulls().unique().sort().to_list()
        if len(labels) != self.n or not 2 <= len(levels) <= MAX_STRATA:
            raise InputError(
                f"strata needs a label for each of the {self.n:,} samples, with 2 to {MAX_STRATA} levels. "
                f"It has {len(labels):,} labels and {len(levels):,} levels."
            )
        return {
            spelled(one) if isinstance(one, float) else str(one): (labels == one).fill_null(False).to_numpy()
            for one in levels
        }

    def region(self, name: str, genotypes: ArrayLike) -> RegionCalls:
        calls = Genotypes.of(as_matrix(f"The region of {name!r}", genotypes, self.n).T)
        variants = [_variant(j, eaf=mean / 2) for j, mean in enumerate(calls.means)]
        return RegionCalls(variants, lambda: (calls.dosages(j) - mean for j, mean in enumerate(calls.means)))

    def _time_to_event(self, name: str, source: Survival, lag: float) -> Trait:
        time, event = self._columns[source.time], self._events(name, source)
        entry = self._columns[source.entry] if source.entry else None
        if source.end:
            time = np.where(np.isnan(time) & (event == 0), self._columns[source.end], time)
        if entry is not None and source.time_from_entry:
            time = entry + time
        per_year = PER_YEAR[source.unit or "years"]
        times = (time / per_year - lag, None) if entry is None else (time / per_year, entry / per_year + lag)
        disease, put = Disease.survival(times[0], event, times[1]), self.store.put_array
        known = ~np.isnan(time + event + (0 if entry is None else entry))
        if lost := np.count_nonzero(known & ~disease.present):
            self.warnings.append(
                f"survival.{name}: {lost:,} people leave no later than they enter"
                f"{', or within the lag' * bool(lag)}, and are left out."
            )
        timing, cases = disease.timing, put_cases(self.store, disease.cases, ~disease.present)
        assert timing
        events = Events(
            n=self.n,
            cases=cases.cases,
            missing=cases.missing,
            times=put(timing.times),
            exit=put(timing.exit.times),
            entry=put(timing.entry.times) if timing.entry else None,
        )
        return Trait(facts=_facts(name, event), values=events)

    def _events(self, name: str, source: Survival) -> np.ndarray:
        """Return (n,) 1 for an event, 0 for censoring, or NaN."""
        values = self._columns[source.event]
        if source.case is None:
            if not np.isin(values[~np.isnan(values)], (0, 1)).all():
                raise InputError(f"survival.{name}.event: {source.event!r} must be coded 0, 1 or NaN.")
            return values
        if not (events := values == value_of(source.case)).any():
            raise InputError(f"survival.{name}.case: nobody has {source.case} in {source.event!r}.")
        return np.where(np.isnan(values), np.nan, events)


def gwas_of(
    rows: pl.DataFrame, instruments: Mapping[str, Instruments], outcomes: Collection[str]
) -> dict[str, GwasEffects]:
    """Return each outcome's GWAS, from a row for each of an exposure's variants in turn."""
    if missing := {"exposure", "outcome", "beta", "se"} - set(rows.columns):
        raise InputError(f"outcome_gwas lacks the column {min(missing)!r}.")
    if rows.filter(pl.col("se") <= 0).height:
        raise InputError("outcome_gwas needs positive errors, or nulls for a variant that it lacks.")
    found: dict[str, GwasEffects] = {}
    for (outcome, exposure), own in (
        rows.fill_nan(None).partition_by("outcome", "exposure", as_dict=True).items()
    ):
        if outcome not in outcomes or exposure not in instruments:
            raise InputError(
                f"outcome_gwas names {exposure!r} on {outcome!r}, which is no pair of this scan."
            )
        if own.height != instruments[exposure].n_variants:
            raise InputError(
                f"outcome_gwas has {own.height} rows for {exposure!r} on {outcome!r}, and needs one for "
                f"each of its {instruments[exposure].n_variants} variants."
            )
        first = own.row(0, named=True)
        facts = GwasFacts(scale="raw", includes_cohort=bool(first.get("includes_cohort")))
        study = found.setdefault(
            outcome, GwasEffects(facts=facts, slopes={}, n=first.get("n"), n_cases=first.get("n_cases"))
        )
        known = own.select(pl.when(pl.col("se").is_not_null()).then("beta"), "se")
        study.slopes[exposure] = Slopes(*(column.to_list() for column in known))
    return found


def listed_pairs(rows: pl.DataFrame) -> list[ListedPair]:
    """Return the pairs of a frame: those that are `significant`, if it has that column."""
    if not {"exposure", "outcome"} <= set(rows.columns):
        raise InputError("screen.pairs needs the columns exposure and outcome.")
    rows = (rows.filter("significant") if "significant" in rows else rows).fill_nan(None)
    return [
        ListedPair(row["exposure"], row["outcome"], row.get("beta"), row.get("model"), row.get("beta_mr"))
        for row in rows.unique(["exposure", "outcome"]).iter_rows(named=True)
    ]


def _variant(
    j: int, *, chrom: str | None = None, weight: float | None = None, eaf: float = np.nan
) -> Variant:
    unknown = dict.fromkeys(("pos", "effect_allele", "other_allele", "se"))
    return Variant(variant=str(j), chrom=chrom, weight=weight, eaf=eaf, **unknown)


def _parts(source: Survival) -> list[str]:
    return [part for part in (source.time, source.event, source.entry, source.end) if part]


def _facts(name: str, values: np.ndarray) -> TraitFacts:
    present = values[~np.isnan(values)]
    sd = float(present.std(ddof=1)) if len(present) > 1 else None
    cases = int(present.sum()) if is_binary(values) else None
    return TraitFacts(binary=cases is not None, n=len(present), n_cases=cases, sd=sd, label=name)


def _columns(traits: Traits) -> dict[str, np.ndarray]:
    if isinstance(traits, pl.DataFrame):
        for name, kind in traits.schema.items():
            if not (kind.is_numeric() or kind == pl.Boolean):
                raise InputError(
                    f"The trait {name!r} is {kind}, not numeric. Drop it, or code it as numbers."
                )
        columns = {column.name: column.cast(pl.Float64).to_numpy() for column in traits}
    else:
        columns = {name: np.asarray(values, dtype=float) for name, values in traits.items()}
    shapes = {values.shape for values in columns.values()}
    if len(shapes) != 1 or len(min(shapes)) != 1 or min(shapes) == (0,):
        raise InputError(
            f"traits must be one-dimensional, not empty and of one length; their shapes are {sorted(shapes)}."
        )
    return columns
