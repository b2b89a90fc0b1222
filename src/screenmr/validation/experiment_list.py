"""The experiments of `screenmr reproduce`, and the files it makes. The workflow reads this while planning."""

from collections.abc import Mapping
from typing import NamedTuple


class Experiment(NamedTuple):
    """`module` has a function of the experiment's name. Each of `parts` is one job's keyword arguments."""

    module: str
    replications: int
    quick_replications: int
    parts: Mapping[str, Mapping[str, object]]


_PAPER, _COHORTS = "screenmr.validation.experiments.paper", "screenmr.validation.experiments.cohorts"
_INSTRUMENTS = "screenmr.validation.experiments.weak_instruments"
_DIRECT = "screenmr.validation.experiments.direct_effects"
_WEAK = "screenmr.validation.experiments.weak_remedies"
_CONFOUNDED = "screenmr.validation.experiments.confounded_instruments"
_EFFECTS = "screenmr.validation.experiments.effect_sizes"
_SUBGROUPS = "screenmr.validation.experiments.subgroups"
_CARVED = ("plain", "relatives", "ivw", "pleiotropy", "external", "gwas", "gwas_overlap", "luck")
_I2 = (0.0, 0.3, 0.6, 0.85)
_BY_K = {"wald": {"k": 1}, "ivw": {"k": 10}}
_FREQUENCIES = (0.01, 0.015, 0.02, 0.03, 0.05, 0.075, 0.1, 0.15, 0.2113, 0.3, 0.4, 0.5)
_WITH_DISEASES = (
    *("plain", "binary exposure", "relatives", "overlap", "set aside", "random effects", "outliers"),
    *("multivariable", "debiased IVW", "debiased IVW, relatives"),
)
_BY_COHORT = {kind: {"kind": kind} for kind in ("plain", "relatives", "ivw", "adjusted", "delayed")}
_WHOLE: dict[str, dict[str, object]] = {"all": {}}

EXPERIMENTS = {
    "agreement": Experiment("screenmr.validation.experiments.agreement", 50, 5, _WHOLE),
    "geometry": Experiment(_PAPER, 200_000, 20_000, _WHOLE),
    "screening": Experiment(_PAPER, 10_000, 2_000, _BY_K),
    "power": Experiment(_PAPER, 10_000, 400, _BY_K),
    "omega11": Experiment(
        _PAPER, 10_000, 300, {f"third{i + 1}": {"frequencies": _FREQUENCIES[i::3]} for i in range(3)}
    ),
    "omega22": Experiment(_PAPER, 10_000, 400, _BY_K),
    "error_laws": Experiment(_PAPER, 10_000, 400, {law: {"errors": law} for law in ("skewed", "heavy")}),
    "convergence": Experiment(_PAPER, 200, 20, _WHOLE),
    "relatives": Experiment(_COHORTS, 100_000, 4_000, _WHOLE),
    "disease": Experiment(
        "screenmr.validation.experiments.rare_disease",
        200_000,
        4_000,
        {
            "score": {"design": "score"},
            "skewed": {"design": "score, skewed exposure"},
            "common": {"design": "common variant"},
            "rare": {"design": "low-frequency variant"},
        },
    ),
    "overlap": Experiment(_COHORTS, 80_000, 5_000, _WHOLE),
    "same_biobank": Experiment(_COHORTS, 80_000, 4_000, _WHOLE),
    "mismatch": Experiment(_COHORTS, 100_000, 3_000, _WHOLE),
    "weak": Experiment(_INSTRUMENTS, 40_000, 2_000, _WHOLE),
    "many": Experiment(
        _INSTRUMENTS, 5_000, 150, {"few": {"counts": (2, 5, 10)}, "lots": {"counts": (25, 50)}}
    ),
    "set_aside": Experiment(
        "screenmr.validation.experiments.set_aside",
        20_000,
        400,
        {"typical": {"explained": 0.05}, "strong": {"explained": 0.25}},
    ),
    "pleiotropy": Experiment(
        _DIRECT,
        6_000,
        100,
        {
            "ten": {"designs": {"10 variants": _I2}},
            "fifty": {"designs": {"50 variants": _I2}},
            "others": {"designs": {"LD": (0.6,), "sibships": (0.6,), "directional": (0.3,)}},
        },
    ),
    "anderson_rubin": Experiment(_WEAK, 20_000, 600, _WHOLE),
    "far_tail": Experiment(_WEAK, 1_500_000, 20_000, _WHOLE),
    "debiased": Experiment(
        _WEAK,
        2_000,
        40,
        {"modest": {"designs": ((10, 11, 1), (50, 11, 1))}, "hard": {"designs": ((50, 3, 1), (50, 11, 4))}},
    ),
    "outliers": Experiment(_DIRECT, 4_000, 100, _WHOLE),
    "multivariable": Experiment(_DIRECT, 4_000, 80, _WHOLE),
    "structure": Experiment(_CONFOUNDED, 200, 6, _WHOLE),
    "false_structure": Experiment(_CONFOUNDED, 2_000, 40, _WHOLE),
    "biobank_structure": Experiment(_CONFOUNDED, 20, 3, _WHOLE),
    "negative_controls": Experiment(_CONFOUNDED, 150, 12, _WHOLE),
    "correlated": Experiment("screenmr.validation.experiments.correlated_variants", 2_000, 50, _WHOLE),
    "score_tail": Experiment(
        "screenmr.validation.experiments.saddlepoint_tail",
        60_000,
        3_000,
        {
            "score": {"instrument": "score", "exposure": "normal", "counts": (50, 100, 500)},
            "common": {"instrument": "frequency 0.05", "exposure": "normal", "counts": (50, 100)},
            "rare": {"instrument": "frequency 0.01", "exposure": "normal", "counts": (50, 500)},
            "skewed": {"instrument": "score", "exposure": "log-normal", "counts": (50, 400)},
        },
    ),
    "score_cohorts": Experiment(
        "screenmr.validation.experiments.disease_cohorts",
        600,
        20,
        {design.replace(",", "").replace(" ", "_").lower(): {"design": design} for design in _WITH_DISEASES},
    ),
    "large_effects": Experiment(_EFFECTS, 150, 8, _WHOLE),
    "oversampled": Experiment(_EFFECTS, 120, 4, _BY_COHORT),
    "strong_marker": Experiment(_EFFECTS, 300, 80, _BY_COHORT),
    "discoveries": Experiment(
        "screenmr.validation.experiments.discoveries",
        80,
        3,
        {str(k): {"variants": k} for k in (2, 7, 20, 100)},
    ),
    "pooled_cohorts": Experiment(
        "screenmr.validation.experiments.several_cohorts",
        3_250,
        8,
        {
            f"{name}{'_others' * others}": {"others": others} | design
            for name, design in (("plain", {}), ("pleiotropy", {"variants": 20, "i2": 0.5}))
            for others in (False, True)
        },
    ),
    "selected_study": Experiment("screenmr.validation.experiments.set_aside", 6_000, 300, _WHOLE),
    "own_screen": Experiment(
        "screenmr.validation.experiments.screen_designs",
        100,
        6,
        {kind: _BY_COHORT[kind] for kind in ("plain", "relatives")},
    ),
    "colocalisation": Experiment("screenmr.validation.experiments.linked_variants", 60, 2, _WHOLE),
    "carved": Experiment(
        "screenmr.validation.experiments.other_people",
        45,
        1,
        {design: {"design": design} for design in _CARVED},
    ),
    "strata": Experiment(
        _SUBGROUPS, 45, 1, {design: {"design": design} for design in ("two", "three", "luck")}
    ),
    "replication": Experiment(_SUBGROUPS, 45, 1, _WHOLE),
    "unprotected": Experiment("screenmr.validation.experiments.unprotected", 200, 4, _WHOLE),
}

# screening.tsv has one row a design. The experiment's own rows go to the tables of its two figures.
TABLES = ("conditional_size", "unconditional_size", *EXPERIMENTS)
_FIGURES_OF = {
    "paper_figures": ("geometry", "conditional_size", "unconditional_size", "power", "omega11", "omega22"),
    "extension_figures": ("cohorts", "disease", "mismatch", "instruments"),
    "remedy_figures": ("set_aside", "pleiotropy", "weak_remedies", "structure"),
}
# Each figure's module has a function of its name.
FIGURES = {
    name: f"screenmr.validation.figures.{module}" for module in _FIGURES_OF for name in _FIGURES_OF[module]
}
DEFAULT_SEED = 1


def part_path(experiment: str, part: str) -> str:
    return f"parts/{experiment}.{part}.parquet"


def part_settings(experiment: str, part: str, *, quick: bool) -> dict[str, int | str]:
    """What, beside the code and the seed, a part's rows depend on."""
    entry = EXPERIMENTS[experiment]
    replications = entry.quick_replications if quick else entry.replications
    return {"replications": replications, "design": repr(entry.parts[part])}
