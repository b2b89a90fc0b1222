"""Choose the exposures and outcomes of a scan from what the reading steps found."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

from screenmr.contracts.diagnosis_catalogue import DiagnosisCatalogue
from screenmr.contracts.fitting import (
    Estimator,
    Exposure,
    Instrumented,
    ListedPair,
    ModelName,
    Outcome,
    StoredTrait,
)
from screenmr.contracts.genotype_catalogue import GenotypeCatalogue, Instruments
from screenmr.contracts.phenotype_catalogue import PhenotypeCatalogue
from screenmr.contracts.reading import Trait
from screenmr.contracts.requests import Listed
from screenmr.contracts.settings import Config
from screenmr.contracts.stored import Events
from screenmr.errors import InputError
from screenmr.names import as_list, canonical, examples, matching, nearest, select
from screenmr.pipeline.combinations import analyses, refusals

# The config's keys that a Choice depends on.
KEYS = (
    "exposures",
    "outcomes",
    "traits",
    "estimator",
    "ivw",
    "binary_model",
    "adjust_for",
    "negative_controls",
)


@dataclass
class Choice:
    estimators: dict[str, Estimator] = field(default_factory=dict)  # of every exposure
    exposures: dict[str, Exposure] = field(default_factory=dict)  # those with instruments
    outcomes: list[Outcome] = field(default_factory=list)
    negative_controls: list[str] = field(default_factory=list)
    listed: Listed = None
    warnings: list[str] = field(default_factory=list)

    @property
    def models(self) -> dict[str, ModelName]:
        return {outcome.name: outcome.model for outcome in self.outcomes}

    @property
    def pairs(self) -> int:
        if self.listed is not None:
            return sum(map(len, self.listed.values()))
        names = {outcome.name for outcome in self.outcomes}
        return sum(len(names) - (name in names) for name in self.estimators)


def only_listed(choice: Choice, pairs: Sequence[ListedPair]) -> Choice:
    """Narrow a choice to the pairs of `screen.pairs`, and to their exposures' negative controls."""
    listed: dict[str, list[str]] = {}
    models, unknown = choice.models, []
    for one in pairs:
        if one.exposure in choice.estimators and one.outcome in models and one.exposure != one.outcome:
            listed.setdefault(one.exposure, []).append(one.outcome)
        else:
            unknown.append(f"{one.exposure} -> {one.outcome}")
    strays = f"name no exposure and outcome of this scan: {examples(unknown, 10, width=120)}"
    if not listed:
        raise InputError(
            f"All the pairs of screen.pairs {strays}. Give the traits the same names, and check exposures "
            "and outcomes."
        )
    listed = {
        name: sorted({*own, *choice.negative_controls} - {name}) for name, own in sorted(listed.items())
    }
    outcomes = {outcome for own in listed.values() for outcome in own}
    return Choice(
        estimators={name: one for name, one in choice.estimators.items() if name in listed},
        exposures={name: one for name, one in choice.exposures.items() if name in listed},
        outcomes=[one for one in choice.outcomes if one.name in outcomes],
        negative_controls=choice.negative_controls,
        listed=listed,
        warnings=choice.warnings
        + [f"{len(unknown):,} of the {len(pairs):,} pairs of screen.pairs {strays}."] * bool(unknown),
    )


def with_others(
    exposures: Iterable[Exposure], traits: Mapping[str, Trait], *, samples: int, min_n: int
) -> list[Exposure]:
    """Return the exposures to which the outcomes of those who lack them can be added."""
    return [
        one
        for one in exposures
        if not one.adjust_for and samples - (traits[one.trait.name].facts.n or 0) >= min_n
    ]


def gwas_instruments(exposures: Mapping[str, Exposure]) -> dict[str, Instruments]:
    """Return the instruments that an outcome's GWAS can serve: univariable ones, held variant by variant."""
    return {
        name: one.instruments
        for name, one in exposures.items()
        if one.instruments.genotypes and not one.adjust_for
    }


def all_traits(
    config: Config, phenotypes: PhenotypeCatalogue, diagnoses: DiagnosisCatalogue | None
) -> dict[str, Trait]:
    """Return the columns and the diseases together, the latter described as the config's `traits` says."""
    diseases = dict(diagnoses.traits) if diagnoses else {}
    # A time to event may be named after its column of events, and then takes its place.
    shared = set(diseases) & set(phenotypes.traits)
    if twice := sorted(name for name in shared if not isinstance(diseases[name].values, Events)):
        raise InputError(
            f"{twice[0]!r} is both a column of the phenotypes and a disease. Rename one, or set "
            f"traits.{twice[0]}.type to skip."
        )
    in_config = sorted(config.traits.items(), key=lambda item: item[0] in diseases)
    for pattern, given in (*phenotypes.described.items(), *in_config):
        described = {key: text for key in ("label", "unit", "category") if (text := getattr(given, key))}
        for name in matching(pattern, diseases):
            diseases[name] = replace(diseases[name], facts=replace(diseases[name].facts, **described))
    return phenotypes.traits | diseases


def stored_trait(traits: Mapping[str, Trait], name: str) -> StoredTrait:
    return StoredTrait(name, traits[name].values, traits[name].facts.binary)


def choose_pairs(
    config: Config,
    phenotypes: PhenotypeCatalogue,
    genotypes: GenotypeCatalogue,
    diagnoses: DiagnosisCatalogue | None = None,
) -> Choice:
    """Choose among what was read, by the names and globs of the config."""
    skipped = {one.name: one.reason for one in phenotypes.skipped + (diagnoses.skipped if diagnoses else [])}
    chooser = _Chooser(config, all_traits(config, phenotypes, diagnoses), genotypes.exposures, skipped)
    outcomes = list(dict.fromkeys([*phenotypes.outcomes, *(diagnoses.outcomes if diagnoses else ())]))
    chooser.add_exposures(chooser.matched_exposures())
    chooser.add_outcomes(outcomes, chooser.matched_controls(outcomes, bool(diagnoses)))
    return chooser.finish()


def choose_named(
    config: Config,
    traits: Mapping[str, Trait],
    instruments: Mapping[str, Instruments],
    exposures: list[str],
    outcomes: list[str],
) -> Choice:
    """Choose the pairs of these traits. Their names, and those of the controls, are exact."""
    chooser = _Chooser(config, traits, instruments, {})
    chooser.add_exposures(exposures)
    chooser.add_outcomes(outcomes, config.negative_controls)
    return chooser.finish()


class _Chooser:
    def __init__(
        self,
        config: Config,
        traits: Mapping[str, Trait],
        instruments: Mapping[str, Instruments],
        skipped: Mapping[str, str],
    ) -> None:
        self.config, self.traits, self.instruments, self.skipped = config, traits, instruments, skipped
        self.choice = Choice()
        self.problems: list[str] = []
        unused = sorted(set(self.instruments) - set(self.traits))
        self.choice.warnings = [
            f"The instruments of {name!r} are not used: {self._no_trait(name)}." for name in unused[:5]
        ]
        if unused[5:]:
            self.choice.warnings[1:] = [
                f"The same holds for {len(unused) - 1:,} more: {examples(unused[1:], 20)}."
            ]

    def add_exposures(self, names: list[str]) -> None:
        for name in names:
            self._add_exposure(name)
        self._adjust()

    def finish(self) -> Choice:
        choice = self.choice
        self.problems += refusals(analyses(choice.exposures))
        if not self.problems and not choice.pairs:
            self.problems += choice.warnings
            self.problems.append(
                "There is no pair to estimate: no outcome other than the exposure itself. Widen outcomes."
                if choice.estimators
                else "There is no pair to estimate: no exposure of the instruments is a trait of the "
                "phenotypes. Give them the same names."
            )
        if self.problems:
            raise InputError(*self.problems)
        return choice

    def _no_trait(self, name: str) -> str:
        if name in self.skipped:
            return f"its phenotype column was skipped ({self.skipped[name]})"
        near = nearest(name, self.traits)
        return "the phenotypes have no such trait" + (f" (nearest: {near[0]!r})" if near else "")

    def _refuse(self, key: str, name: str, why: str) -> None:
        self.problems.append(f"Config key {key} names {name!r}, but {why}. Correct or remove it.")

    def matched_exposures(self) -> list[str]:
        instrumented = set(self.instruments) & set(self.traits)
        if self.config.exposures == "all":
            return sorted(instrumented)
        names = set()
        for pattern in map(canonical, as_list(self.config.exposures)):
            found = [pattern] if pattern in self.traits else matching(pattern, instrumented)
            names.update(found)
            if not found:
                is_glob = set(pattern) & set("*?[")
                why = "it matches no trait with instruments" if is_glob else self._no_trait(pattern)
                self._refuse("exposures", pattern, why)
        return sorted(names)

    def _add_exposure(self, name: str) -> None:
        entry: Instruments | None = self.instruments.get(name)
        automatic: Estimator = "score" if entry and entry.has_weights else "ivw"
        estimator = automatic if self.config.estimator == "auto" else self.config.estimator
        self.choice.estimators[name] = estimator
        if isinstance(self.traits[name].values, Events):
            self.problems.append(f"{name!r} is a time to event, so cannot be an exposure. Narrow exposures.")
        if not entry or not entry.n_variants:
            return
        if estimator == "score" and not entry.has_weights:
            self.problems.append(
                f"estimator is score, but the instruments of {name!r} have no weights. "
                "Add a beta column, or set estimator to auto or ivw."
            )
        if estimator == "ivw" and not entry.genotypes:
            self.problems.append(
                f"{name!r} has {entry.n_variants:,} variants, too many for IVW. "
                "Give them weights and set estimator to auto or score."
            )
        self.choice.exposures[name] = Exposure(
            trait=stored_trait(self.traits, name),
            instruments=entry,
            estimator=estimator,
            debiased=estimator == "ivw" and self.config.ivw == "debiased",
        )

    def _adjust(self) -> None:
        for name, others in self.config.adjust_for.items():
            if name not in self.choice.estimators:
                why = "it is not one of the exposures" if name in self.traits else self._no_trait(name)
                self._refuse("adjust_for", name, why)
            adjusters = []
            for other in sorted(set(map(canonical, as_list(others)))):
                entry = self.instruments.get(other)
                if other == name:
                    self._refuse(f"adjust_for.{name}", other, "an exposure cannot be adjusted for itself")
                elif other not in self.traits:
                    self._refuse(f"adjust_for.{name}", other, self._no_trait(other))
                elif not entry or not entry.n_variants:
                    self._refuse(f"adjust_for.{name}", other, "it has no usable instruments, which it needs")
                else:
                    adjusters.append(Instrumented(trait=stored_trait(self.traits, other), instruments=entry))
            if exposure := self.choice.exposures.get(name):
                self.choice.exposures[name] = replace(exposure, adjust_for=tuple(adjusters))

    def matched_controls(self, names: list[str], with_diseases: bool) -> list[str]:
        controls, unmatched = select(self.config.negative_controls, names)
        for pattern in unmatched:
            self._refuse("negative_controls", pattern, self._no_trait(pattern))
        # Without diseases, the step that reads the phenotypes has reported these.
        for pattern in select(self.config.outcomes, names)[1] if with_diseases else []:
            self._refuse("outcomes", pattern, self._no_trait(pattern).replace("phenotypes", "inputs"))
        return controls

    def add_outcomes(self, names: list[str], controls: list[str]) -> None:
        self.choice.negative_controls = controls
        for name in names:
            trait = self.traits[name]
            model: ModelName = self.config.binary_model if trait.facts.binary else "linear"
            model = "cox" if isinstance(trait.values, Events) else model
            self.choice.outcomes.append(Outcome(name, trait.values, trait.facts.binary, model))
