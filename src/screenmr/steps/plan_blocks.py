"""Turn the ingested data into the jobs that fit pairs, each keyed by the content that it reads."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

from msgspec.structs import replace

from screenmr.contracts.diagnosis_catalogue import DiagnosisCatalogue
from screenmr.contracts.fitting import SADDLEPOINT_MODELS, Adjustment, Exposure, Outcome, Plan, Tile
from screenmr.contracts.genotype_catalogue import GenotypeCatalogue
from screenmr.contracts.phenotype_catalogue import Cohort, PhenotypeCatalogue
from screenmr.contracts.reading import Trait
from screenmr.contracts.requests import AssessInstruments, EstimatePairs, FitNulls, PlanBlocks, ScreenPairs
from screenmr.contracts.settings import Config
from screenmr.files import write_json
from screenmr.pipeline.choice import all_traits, choose_pairs, stored_trait
from screenmr.pipeline.jobs import Size, add_job
from screenmr.pipeline.tiling import (
    CHECKED_TOGETHER,
    NULLS_TOGETHER,
    SCREENED_TOGETHER,
    blocks,
    exposures_together,
    outcome_blocks,
)
from screenmr.store import Store


def run(request: PlanBlocks, store: Store, out: Path) -> None:
    settings = request.settings
    phenotypes = store.result(request.phenotypes, PhenotypeCatalogue)
    genotypes = store.result(request.genotypes, GenotypeCatalogue)
    diagnoses = store.result(request.diagnoses, DiagnosisCatalogue) if request.diagnoses else None
    choice = choose_pairs(settings, phenotypes, genotypes, diagnoses)
    traits = all_traits(settings, phenotypes, diagnoses)

    grouped = outcome_blocks(choice.outcomes, settings.block_size)
    names = list(choice.estimators)
    main = _Jobs(store, settings, phenotypes.cohort, traits, grouped)
    screens = main.screens(names)
    external_screens = []
    if phenotypes.external:
        theirs = {name: replace(trait, values=trait.external_values) for name, trait in traits.items()}
        external_screens = _Jobs(store, settings, phenotypes.external, theirs, grouped).screens(names)
    plan = Plan(
        phenotypes=request.phenotypes,
        genotypes=request.genotypes,
        diagnoses=request.diagnoses,
        adjustment=main.adjustment,
        estimators=choice.estimators,
        exposures=choice.exposures,
        blocks=grouped,
        negative_controls=choice.negative_controls,
        nulls=list(dict.fromkeys(job for block in main.screen_nulls + main.nulls for job in block)),
        screens=screens,
        estimates=main.estimates(screens, names, choice.exposures),
        external_screens=external_screens,
        checks=main.checks(choice.exposures),
        pairs=choice.pairs,
        fate_bytes=store.path(genotypes.fates).stat().st_size,
        warnings=choice.warnings,
    )
    write_json(out, plan)


class _Jobs:
    """The jobs of the analysed samples, or of those that serve as the external study."""

    def __init__(
        self,
        store: Store,
        settings: Config,
        cohort: Cohort,
        traits: Mapping[str, Trait],
        grouped: list[list[Outcome]],
    ) -> None:
        self.store, self.cohort, self.traits = store, cohort, traits
        self.adjustment = Adjustment(
            covariates=cohort.covariates,
            clusters=cohort.clusters,
            min_n=settings.min_n,
            min_cases=settings.min_cases,
        )
        self.screen_adjustment = replace(
            self.adjustment, covariates=cohort.screen_covariates or cohort.covariates
        )
        self.size = Size(samples=cohort.n, covariates=len(cohort.covariate_names))
        self.screen_size = replace(self.size, covariates=self.size.covariates + len(cohort.screen_names))
        self.blocks = [[replace(one, values=traits[one.name].values) for one in b] for b in grouped]
        self.screen_nulls = [
            self._nulls(self.screen_adjustment, self.screen_size, block) for block in self.blocks
        ]

    @cached_property
    def nulls(self) -> list[list[str]]:
        if self.adjustment == self.screen_adjustment:
            return self.screen_nulls
        return [self._nulls(self.adjustment, self.size, block) for block in self.blocks]

    def _nulls(self, adjustment: Adjustment, size: Size, block: list[Outcome]) -> list[str]:
        own = {one.name: one for one in block if one.model in SADDLEPOINT_MODELS}
        return [
            add_job(
                self.store,
                FitNulls(adjustment=adjustment, outcomes=[own[name] for name in names]),
                size=size,
                about=names,
            )
            for names in blocks(own, NULLS_TOGETHER)
        ]

    def screens(self, names: list[str]) -> list[Tile]:
        tiles = []
        for i, (block, nulls) in enumerate(zip(self.blocks, self.screen_nulls, strict=True)):
            together = exposures_together(len(names), self.cohort.n, by_saddlepoint=bool(nulls))
            for group in blocks(names, together if nulls else max(together, SCREENED_TOGETHER)):
                exposures = [stored_trait(self.traits, name) for name in group]
                request = ScreenPairs(
                    adjustment=self.screen_adjustment, exposures=exposures, outcomes=block, nulls=nulls
                )
                path = add_job(self.store, request, needs=nulls, size=self.screen_size, about=group)
                tiles.append(Tile(path=path, exposures=group, block=i))
        return tiles

    def estimates(
        self, screens: list[Tile], names: list[str], exposures: Mapping[str, Exposure]
    ) -> list[Tile]:
        screen_of = {(name, tile.block): tile.path for tile in screens for name in tile.exposures}
        tiles = []
        for i, (block, nulls) in enumerate(zip(self.blocks, self.nulls, strict=True)):
            groups = blocks(names, exposures_together(len(names), self.cohort.n, by_saddlepoint=bool(nulls)))
            for group in filter(None, ([name for name in own if name in exposures] for own in groups)):
                request = EstimatePairs(
                    adjustment=self.adjustment,
                    exposures=[exposures[name] for name in group],
                    outcomes=block,
                    nulls=nulls,
                    screen=screen_of[group[0], i] if nulls else None,
                    screen_adjustment=self.screen_adjustment,
                    screen_nulls=self.screen_nulls[i],
                )
                needs = [request.screen, *dict.fromkeys(nulls + request.screen_nulls)]
                path = add_job(self.store, request, needs=needs, size=self.screen_size, about=group)
                tiles.append(Tile(path=path, exposures=group, block=i))
        return tiles

    def checks(self, exposures: Mapping[str, Exposure]) -> list[str]:
        return [
            add_job(
                self.store,
                AssessInstruments(
                    adjustment=self.adjustment,
                    covariate_names=self.cohort.covariate_names,
                    exposures=[exposures[name] for name in group],
                ),
                size=self.size,
                about=group,
            )
            for group in blocks(exposures, CHECKED_TOGETHER)
        ]
