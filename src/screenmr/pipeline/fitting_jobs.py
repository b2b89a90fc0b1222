"""The jobs that fit a choice of pairs in one group of people."""

from collections.abc import Iterable, Mapping, Sequence

from msgspec.structs import replace

from screenmr.contracts import requests
from screenmr.contracts.fitting import SADDLEPOINT_MODELS, Adjustment, Outcome, Tile
from screenmr.contracts.gwas_effects import OutcomeGwas
from screenmr.contracts.phenotype_catalogue import Cohort
from screenmr.contracts.reading import Trait
from screenmr.contracts.settings import Config
from screenmr.io.sources import CALL_KEYS, call_files
from screenmr.pipeline import tiling
from screenmr.pipeline.choice import Choice, gwas_instruments, stored_trait, with_others
from screenmr.pipeline.fingerprint import Signature
from screenmr.pipeline.jobs import Size, add_job
from screenmr.store import Store


class FittingJobs:
    """For the analysed samples, or those that serve as the external study. `added` has the jobs in order."""

    def __init__(
        self,
        store: Store,
        settings: Config,
        choice: Choice,
        cohort: Cohort,
        traits: Mapping[str, Trait],
        grouped: list[list[Outcome]],
    ) -> None:
        self.store, self.settings, self.choice, self.cohort, self.traits = (
            store,
            settings,
            choice,
            cohort,
            traits,
        )
        self.added: dict[str, None] = {}
        self.adjustment = Adjustment(
            covariates=cohort.covariates,
            clusters=cohort.clusters,
            min_n=settings.min_n,
            min_cases=settings.min_cases,
        )
        self.screen_adjustment = replace(
            self.adjustment, covariates=cohort.screen_covariates or cohort.covariates
        )
        self.blocks = [[replace(one, values=traits[one.name].values) for one in block] for block in grouped]

    def nulls(self, adjustment: Adjustment) -> list[dict[str, str]]:
        """Return for each block the job that fits each of its diseases."""
        found: list[dict[str, str]] = [{} for _ in self.blocks]
        for jobs, block in zip(found, self.blocks, strict=True):
            own = {one.name: one for one in block if one.model in SADDLEPOINT_MODELS}
            for names in tiling.blocks(own, tiling.NULLS_TOGETHER):
                request = requests.FitNulls(adjustment=adjustment, outcomes=[own[name] for name in names])
                jobs |= dict.fromkeys(names, self._add(request, adjustment, about=names))
        return found

    def screens(self) -> list[Tile]:
        tiles, adjustment = [], self.screen_adjustment
        for i, nulls in enumerate(map(_distinct, self.nulls(adjustment))):
            for group in self._groups(i, least=1 if nulls else tiling.SCREENED_TOGETHER):
                request = requests.ScreenPairs(
                    adjustment=adjustment,
                    exposures=[stored_trait(self.traits, name) for name in group],
                    outcomes=self.blocks[i],
                    nulls=nulls,
                    listed=self._listed(group),
                )
                tiles.append(
                    Tile(
                        path=self._add(request, adjustment, about=group, needs=nulls),
                        exposures=group,
                        block=i,
                    )
                )
        return tiles

    def estimates(
        self, screens: list[Tile], *, among: str | None = None, gwas: Mapping[str, str] | None = None
    ) -> list[Tile]:
        """Return the tiles of everyone, or of the stratum `among`. `gwas` has each outcome's reading job."""
        screen_of = {(name, tile.block): tile.path for tile in screens for name in tile.exposures}
        adjustment, exposures, tiles = replace(self.adjustment, among=among), self.choice.exposures, []
        for i, both in enumerate(
            zip(self.nulls(adjustment), self.nulls(self.screen_adjustment), strict=True)
        ):
            nulls, screen_nulls = map(_distinct, both)
            for group in filter(
                None, ([name for name in own if name in exposures] for own in self._groups(i))
            ):
                request = requests.EstimatePairs(
                    adjustment=adjustment,
                    exposures=[exposures[name] for name in group],
                    outcomes=self.blocks[i],
                    nulls=nulls,
                    screen=screen_of[group[0], i] if nulls else None,
                    screen_adjustment=self.screen_adjustment,
                    screen_nulls=screen_nulls,
                    listed=self._listed(group),
                )
                needs = [request.screen, *dict.fromkeys(nulls + screen_nulls)]
                path = self._add(request, self.screen_adjustment, about=group, needs=needs)
                tiles.append(Tile(path=self._pooled(request, path, gwas or {}), exposures=group, block=i))
        return tiles

    def _pooled(self, tile: requests.EstimatePairs, estimates: str, gwas: Mapping[str, str]) -> str:
        """Return the job that adds other people's outcomes to a tile, or the tile's own if there are none."""
        lacked = with_others(tile.exposures, self.traits, samples=self.cohort.n, min_n=self.settings.min_n)
        names, others = [one.trait.name for one in tile.exposures], None
        if (
            self.settings.outcome_samples == "all"
            and lacked
            and any(one.model != "logistic" for one in tile.outcomes)
        ):
            fitting = requests.FitOthers(
                adjustment=tile.adjustment,
                exposures=lacked,
                outcomes=tile.outcomes,
                nulls=tile.nulls,
                listed=tile.listed,
            )
            others = self._add(fitting, tile.adjustment, about=names, needs=tile.nulls)
        studies = {one.name: gwas[one.name] for one in tile.outcomes if one.name in gwas}
        if not (others or studies):
            return estimates
        exposures = [one for one in tile.exposures if not one.adjust_for]
        pooling = requests.PoolOutcomes(exposures=exposures, estimates=estimates, others=others, gwas=studies)
        size = Size(pairs=len(names) * len(tile.outcomes))
        return self._note(
            add_job(self.store, pooling, needs=[estimates, others, *studies.values()], size=size, about=names)
        )

    def read_gwas(self, gwas: OutcomeGwas, files: Mapping[str, Signature]) -> str:
        request = requests.ReadOutcomeGwas(
            settings=self.settings.only(*CALL_KEYS),
            gwas=gwas,
            samples=self.cohort.samples,
            instruments=gwas_instruments(self.choice.exposures),
        )
        read, size = (
            {path: files[path] for path in call_files(self.settings, gwas)},
            Size(samples=self.cohort.n),
        )
        return self._note(add_job(self.store, request, files=read, size=size, about=[gwas.outcome]))

    def checks(self) -> list[str]:
        return self._checks(self.adjustment, self.cohort.covariate_names)

    def strata_checks(self) -> list[str]:
        """The strata stand in for the covariates, so that the instruments' balance on them is found."""
        if not (levels := self.cohort.strata_levels):
            return []
        return self._checks(
            replace(self.adjustment, covariates=levels), ["stratum"] * len(self.cohort.strata)
        )

    def _checks(self, adjustment: Adjustment, names: list[str]) -> list[str]:
        exposures = self.choice.exposures
        return [
            self._add(
                requests.AssessInstruments(
                    adjustment=adjustment,
                    covariate_names=names,
                    exposures=[exposures[name] for name in group],
                ),
                adjustment,
                about=group,
            )
            for group in tiling.blocks(exposures, tiling.CHECKED_TOGETHER)
        ]

    def _groups(self, block: int, least: int = 1) -> list[list[str]]:
        """Return the exposures of each of a block's tiles."""
        outcomes, listed = self.blocks[block], self.choice.listed
        own = {one.name for one in outcomes}
        names = [name for name in self.choice.estimators if listed is None or own.intersection(listed[name])]
        by_saddlepoint = outcomes[0].model in SADDLEPOINT_MODELS
        # Those models work in the people who have a tile's exposures.
        people = self._measured(names) if by_saddlepoint else self.cohort.n
        together = tiling.exposures_together(len(names), people, by_saddlepoint=by_saddlepoint)
        return tiling.blocks(names, max(together, least))

    def _measured(self, names: Iterable[str]) -> int:
        """Return the most people who have one of these exposures."""
        return max([1, *(self.traits[name].facts.n or self.cohort.n for name in names)])

    def _listed(self, group: list[str]) -> requests.Listed:
        return None if self.choice.listed is None else {name: self.choice.listed[name] for name in group}

    def _add(
        self,
        request: requests.AnyRequest,
        widest: Adjustment,
        *,
        about: Sequence[str],
        needs: Iterable[str | None] = (),
    ) -> str:
        cohort = self.cohort
        further = len(cohort.screen_names) * (widest.covariates == cohort.screen_covariates)
        size = Size(samples=cohort.n, covariates=len(cohort.covariate_names) + further)
        return self._note(add_job(self.store, request, needs=needs, size=size, about=about))

    def _note(self, job: str) -> str:
        self.added[job] = None
        return job


def _distinct(jobs: Mapping[str, str]) -> list[str]:
    return list(dict.fromkeys(jobs.values()))
