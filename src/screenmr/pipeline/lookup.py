"""Find the intermediates behind a plan, or behind a published pair."""

from collections.abc import Iterable
from pathlib import Path

from screenmr.contracts.diagnosis_catalogue import DiagnosisCatalogue
from screenmr.contracts.fitting import Outcome, Plan
from screenmr.contracts.phenotype_catalogue import PhenotypeCatalogue
from screenmr.contracts.reading import Trait
from screenmr.contracts.requests import AssessSensitivity
from screenmr.contracts.settings import Config
from screenmr.errors import InputError
from screenmr.pipeline.choice import all_traits
from screenmr.pipeline.results_folder import read_manifest
from screenmr.store import DamagedError, Store


def planned_traits(store: Store, plan: Plan, config: Config | None = None) -> dict[str, Trait]:
    """Return the columns and the diseases. With a config, the diseases get its labels."""
    diagnoses = store.result(plan.diagnoses, DiagnosisCatalogue) if plan.diagnoses else None
    return all_traits(config or Config(), store.result(plan.phenotypes, PhenotypeCatalogue), diagnoses)


def sensitivity_requests(plan: Plan, pairs: Iterable[tuple[str, str]]) -> list[AssessSensitivity]:
    """Group estimated pairs by the tile that holds them."""
    place = {one.name: (i, one) for i, block in enumerate(plan.blocks) for one in block}
    wanted: dict[tuple[str, int], list[Outcome]] = {}
    for exposure, outcome in sorted(pairs):
        wanted.setdefault((exposure, place[outcome][0]), []).append(place[outcome][1])
    return [
        AssessSensitivity(
            adjustment=plan.adjustment,
            pairs=[(plan.exposures[name], wanted[name, tile.block]) for name in names],
            estimates=tile.path,
        )
        for tile in plan.estimates
        if (names := [name for name in tile.exposures if (name, tile.block) in wanted])
    ]


def find_pair(config: Config, exposure: str, outcome: str) -> tuple[Store, AssessSensitivity]:
    """Return the store, and the request for the sensitivity analyses of one estimated pair."""
    manifest, store = read_manifest(Path(config.output)), Store(config.work_folder)
    try:
        if manifest and manifest.cache:
            plan = store.result(manifest.cache.plan, Plan)
            (request,) = sensitivity_requests(plan, [(exposure, outcome)])
            store.verified(request.estimates)
            return store, request
    except DamagedError:
        pass
    raise InputError(f"{store.work} lacks the data behind {config.output}. Run `screenmr run` first.")
