"""Turn the ingested data into screen and estimate jobs, each keyed by the content that it reads."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from screenmr.pipeline.jobs import add_job, result_of
from screenmr.pipeline.plan import blocks, choose_exposures, trait_entry
from screenmr.store import Store, write_json

# Exposures screened in one job, which share the work of preparing its outcomes.
_SCREENED_TOGETHER = 16


def run(request: dict[str, Any], store: Store, out: Path) -> None:
    settings = request["settings"]
    phenotypes, genotypes = (result_of(store, request["needs"][name]) for name in ("phenotypes", "genotypes"))
    estimators, warnings = choose_exposures(settings, phenotypes, genotypes)
    outcome_blocks = blocks(phenotypes["outcomes"], settings["block_size"])
    groups = blocks(estimators, _SCREENED_TOGETHER)
    main = _Cohort(store, phenotypes["traits"], "values", phenotypes, settings, outcome_blocks)

    exposures, estimates = {}, []
    for name, estimator in estimators.items():
        entry = genotypes["exposures"].get(name)
        if entry and entry["n_variants"]:
            exposures[name] = store.put_json(
                {"trait": main.trait(name), "model": main.model, "estimator": estimator, **entry}
            )
            variants = entry["n_variants"] if entry["genotypes"] else 0
            estimates += main.jobs("estimate_pairs", [name], {"exposure": exposures[name]}, variants)

    cohorts = {"screens": main}
    if phenotypes["external"]:
        cohorts["external_screens"] = _Cohort(
            store, phenotypes["traits"], "external_values", phenotypes["external"], settings, outcome_blocks
        )
    plan: dict[str, Any] = {"estimates": estimates, "external_screens": []}
    for kind, cohort in cohorts.items():
        plan[kind] = []
        for group in groups:
            inputs = {"exposures": [cohort.trait(name) for name in group], "model": cohort.model}
            plan[kind] += cohort.jobs("screen_pairs", group, inputs, 0)
    plan |= {
        "blocks": outcome_blocks,
        "exposures": exposures,
        "estimators": estimators,
        "logistic": main.model["logistic"],
        "size": main.size,
        "pairs": sum(len(phenotypes["outcomes"]) - (name in phenotypes["outcomes"]) for name in estimators),
        "warnings": warnings,
        **request["needs"],
    }
    write_json(out, plan)


class _Cohort:
    """The analysed samples, or those that serve as the external study."""

    def __init__(
        self,
        store: Store,
        traits: Mapping[str, Any],
        field: str,
        samples: Mapping[str, Any],
        settings: Mapping[str, Any],
        outcome_blocks: list[list[str]],
    ) -> None:
        self.store, self.traits, self.field, self.outcome_blocks = store, traits, field, outcome_blocks
        self.model = {
            "covariates": samples["covariates"],
            "clusters": samples["clusters"],
            "logistic": settings["binary_model"] == "logistic",
            "min_n": settings["min_n"],
            "min_cases": settings["min_cases"],
        }
        covariates = store.path(samples["covariates"]).stat().st_size // (8 * max(samples["n"], 1))
        self.size = {"samples": samples["n"], "covariates": covariates}
        self.stored = [store.put_json([self.trait(name) for name in block]) for block in outcome_blocks]
        self.diseases = [sum(traits[name]["binary"] for name in block) for block in outcome_blocks]

    def trait(self, name: str) -> dict[str, Any]:
        return trait_entry(self.traits, name, self.field)

    def jobs(
        self, step: str, exposures: list[str], inputs: dict[str, Any], variants: int
    ) -> list[dict[str, Any]]:
        """Return one job for each block of outcomes."""
        jobs = []
        for i, block in enumerate(self.outcome_blocks):
            size = self.size | {
                "variants": variants,
                "pairs": len(block) * len(exposures),
                "logistic_pairs": self.diseases[i] * len(exposures) * self.model["logistic"],
            }
            path = add_job(self.store, step, inputs | {"outcomes": self.stored[i], "size": size})
            jobs.append({"path": path, "exposures": exposures, "block": i})
        return jobs
