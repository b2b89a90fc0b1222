"""The demo cohort, as the files a user would bring, with the true effect of every pair."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import expit, logit, ndtr

from screenmr.simulation.demo_diagnoses import DISEASES, draw_records
from screenmr.simulation.demo_traits import CONFOUNDERS, DIRECT_EFFECT_SD, EXPOSURES, TRAITS
from screenmr.simulation.plink import write_plink

N_MAIN, N_DISCOVERY, N_EXTERNAL, N_CLINIC = 5_000, 10_000, 15_000, 5_000
# In a clinic's patients, illness moves every trait by this many SDs, so their slopes are not the cohort's.
ILLNESS = 0.25
N_VARIANTS = 500
CENTRES = ("east", "north", "south", "west")
N_PCS = 4
# No A/T or C/G pair: their strand is ambiguous.
ALLELES = (("A", "G"), ("C", "T"), ("G", "A"), ("T", "C"), ("A", "C"), ("G", "T"))


@dataclass(frozen=True)
class Population:
    """What the cohorts share. Effects are in SDs of the trait before covariates are added."""

    frequencies: np.ndarray  # (N_VARIANTS,)
    instruments: dict[str, np.ndarray]  # exposure: indices of its variants
    weights: dict[str, np.ndarray]  # exposure: their effects
    covariate_effects: dict[str, np.ndarray]  # trait: one for each column of the design
    direct_effects: dict[str, np.ndarray]  # trait: those of the variants of its `pleiotropy`, per allele


@dataclass(frozen=True)
class Cohort:
    genotypes: np.ndarray  # (n, N_VARIANTS) int8
    covariates: pl.DataFrame
    design: np.ndarray  # (n, p) centred and scaled covariates
    traits: dict[str, np.ndarray]  # (n,) in the trait's units, NaN missing
    standardised: dict[str, np.ndarray]  # (n,) continuous traits and hidden confounders, none missing


def write_demo(folder: Path, *, seed: int = 1) -> None:
    """Write cohort.bed, .bim and .fam, and each table that config/config.yaml names."""
    rng = np.random.default_rng(seed)
    population = _draw_population(rng)
    main, discovery, external = (_draw_cohort(rng, population, n) for n in (N_MAIN, N_DISCOVERY, N_EXTERNAL))
    clinic = _draw_cohort(rng, population, N_CLINIC, illness=ILLNESS)
    variants = _draw_variants(rng)
    samples = [f"P{i + 1:05d}" for i in range(N_MAIN)]
    write_plink(
        folder / "cohort",
        np.where(rng.random(main.genotypes.shape) < 0.005, np.int8(-1), main.genotypes),
        samples=samples,
        variants=variants["variant"].to_list(),
        chromosomes=variants["chrom"].to_list(),
        positions=variants["pos"].to_list(),
        alleles=variants.select("counted", "other").rows(),
    )
    ids = pl.DataFrame({"FID": samples, "IID": samples})
    phenotypes = pl.DataFrame(main.traits, nan_to_null=True).with_columns(
        pl.col(name).cast(pl.Int8) if trait.prevalence else pl.col(name).round_sig_figs(5)
        for name, trait in TRAITS.items()
    )
    follow_up, diagnoses = draw_records(rng, samples, main.standardised, age=main.design[:, 0])
    tables = {
        "phenotypes": ids.hstack(phenotypes),
        "covariates": ids.hstack(main.covariates),
        "follow_up": follow_up,
        "diagnoses": diagnoses,
        "instruments": _instruments(rng, population, discovery, variants),
        "external": pl.concat(
            [_external(rng, external, "second_cohort", 0.75), _external(rng, clinic, "clinic_patients", 0.3)]
        ),
        "truth": _truth(),
        "traits": _table(
            [(name, trait.label, trait.unit, trait.category) for name, trait in TRAITS.items()]
            + [(name, disease.label, None, None) for name, disease in DISEASES.items()],
            ["trait", "label", "unit", "category"],
        ),
    }
    for name, table in tables.items():
        table.write_csv(folder / f"{name}.tsv", separator="\t", null_value="NA")


def _draw_population(rng: np.random.Generator) -> Population:
    frequencies = rng.uniform(0.1, 0.6, N_VARIANTS)
    unused = rng.permutation(N_VARIANTS)
    instruments, weights = {}, {}
    for name, trait in EXPOSURES.items():
        chosen, unused = np.sort(unused[: trait.n_variants]), unused[trait.n_variants :]
        effects = rng.uniform(0.6, 1.6, len(chosen)) * rng.choice([-1, 1], len(chosen))
        variance = np.sum(effects**2 * 2 * frequencies[chosen] * (1 - frequencies[chosen]))
        instruments[name], weights[name] = chosen, effects * np.sqrt(trait.variance_explained / variance)
    spread = np.array([0.2, 0.2] + [0.05] * N_PCS + [0.08] * (len(CENTRES) - 1))
    covariate_effects = {name: rng.normal(0, spread) for name in TRAITS}
    sd = np.sqrt(2 * frequencies * (1 - frequencies))
    direct = {
        name: rng.normal(0, DIRECT_EFFECT_SD / sd[instruments[trait.pleiotropy]])
        for name, trait in TRAITS.items()
        if trait.pleiotropy
    }
    return Population(frequencies, instruments, weights, covariate_effects, direct)


def _draw_cohort(rng: np.random.Generator, population: Population, n: int, *, illness: float = 0) -> Cohort:
    age, male, centre = rng.integers(40, 70, n), rng.integers(0, 2, n), rng.integers(0, len(CENTRES), n)
    pcs = rng.standard_normal((n, N_PCS)).round(4)
    covariates = pl.DataFrame(
        {"age": age, "sex": male}
        | {f"PC{j + 1}": pcs[:, j] for j in range(N_PCS)}
        | {"centre": np.array(CENTRES)[centre]}
    )
    dummies = centre[:, None] == np.arange(1, len(CENTRES))
    design = np.column_stack([(age - 54.5) / 8.7, 2 * male - 1, pcs, dummies - 1 / len(CENTRES)])
    alleles = rng.random((2, n, N_VARIANTS), dtype=np.float32) < population.frequencies
    genotypes = alleles.sum(axis=0, dtype=np.int8)
    centred = {
        name: genotypes[:, chosen] - 2 * population.frequencies[chosen]
        for name, chosen in population.instruments.items()
    }
    standardised = {name: rng.standard_normal(n) for name in CONFOUNDERS}
    unwell = illness * rng.standard_normal(n)

    traits = {}
    for name, trait in TRAITS.items():
        signal = unwell.copy()
        if name in EXPOSURES:
            signal += centred[name] @ population.weights[name]
        if trait.pleiotropy:
            signal += centred[trait.pleiotropy] @ population.direct_effects[name]
        for cause, effect in (trait.causes | trait.confounders).items():
            signal += effect * standardised[cause]
        signal += design @ population.covariate_effects[name]
        if trait.prevalence:
            values = (rng.random(n) < expit(logit(trait.prevalence) + signal)).astype(float)
        else:
            loadings = [*trait.causes.values(), *trait.confounders.values()]
            noise = np.sqrt(1 - trait.variance_explained - sum(loading**2 for loading in loadings))
            standardised[name] = signal + noise * rng.standard_normal(n)
            values = trait.mean + trait.sd * standardised[name]
        traits[name] = np.where(rng.random(n) < trait.missing, np.nan, values)
    return Cohort(genotypes, covariates, design, traits, standardised)


def _draw_variants(rng: np.random.Generator) -> pl.DataFrame:
    alleles = np.array(ALLELES)[rng.integers(0, len(ALLELES), N_VARIANTS)]
    return (
        pl.DataFrame(
            {
                "chrom": rng.integers(1, 23, N_VARIANTS),
                "pos": 1_000_000 + rng.choice(45_000_000, N_VARIANTS, replace=False),
                "counted": alleles[:, 0],
                "other": alleles[:, 1],
            }
        )
        .sort("chrom", "pos")
        .with_columns(variant=pl.Series([f"snp{j + 1:03d}" for j in range(N_VARIANTS)]))
    )


def _adjusted_slope(x: np.ndarray, y: np.ndarray, design: np.ndarray) -> tuple[float, float, int]:
    """Slope of y on x given the covariates, its HC0 error, and the number of complete cases."""
    complete = ~np.isnan(x + y)
    z = np.column_stack([np.ones(len(x)), design])[complete]
    pair = np.column_stack([x, y])[complete]
    x, y = (pair - z @ np.linalg.solve(z.T @ z, z.T @ pair)).T
    slope = x @ y / (x @ x)
    return slope, float(np.linalg.norm(x * (y - slope * x)) / (x @ x)), len(x)


def _instruments(
    rng: np.random.Generator, population: Population, discovery: Cohort, variants: pl.DataFrame
) -> pl.DataFrame:
    rows = []
    for exposure, chosen in population.instruments.items():
        for j in chosen:
            site, dosage = variants.row(int(j), named=True), discovery.genotypes[:, j].astype(float)
            effect, other = site["counted"], site["other"]
            if rng.random() < 0.4:
                effect, other, dosage = other, effect, 2 - dosage
            beta, se, _ = _adjusted_slope(dosage, discovery.traits[exposure], discovery.design)
            p = max(2 * ndtr(-abs(beta / se)), 1e-300)
            where = (site["chrom"], site["pos"])
            rows.append((exposure, site["variant"], effect, other, beta, se, dosage.mean() / 2, *where, p))
    header = [
        "exposure",
        "variant",
        "effect_allele",
        "other_allele",
        "beta",
        "se",
        "eaf",
        "chrom",
        "pos",
        "p",
    ]
    return _table(rows, header)


def _pairs() -> list[tuple[str, str]]:
    return [(exposure, outcome) for exposure in EXPOSURES for outcome in TRAITS if outcome != exposure]


def _external(rng: np.random.Generator, cohort: Cohort, study: str, share: float) -> pl.DataFrame:
    """The slopes of a share of the pairs with a continuous outcome."""
    rows = [
        (x, y, *_adjusted_slope(cohort.traits[x], cohort.traits[y], cohort.design), study, "raw")
        for x, y in _pairs()
        if rng.random() < share and not TRAITS[y].prevalence
    ]
    return _table(rows, ["exposure", "outcome", "beta", "se", "n", "study", "scale"])


def _truth() -> pl.DataFrame:
    """Effects of one unit of the exposure: in the outcome's units, or as log odds or log hazard ratios."""
    rows = [(x, y, TRAITS[y].causes.get(x, 0.0) * TRAITS[y].sd / TRAITS[x].sd) for x, y in _pairs()]
    rows += [(x, y, own.causes.get(x, 0.0) / TRAITS[x].sd) for x in EXPOSURES for y, own in DISEASES.items()]
    return _table(rows, ["exposure", "outcome", "effect"])


def _table(rows: list, header: list[str]) -> pl.DataFrame:
    table = pl.DataFrame(rows, schema=header, orient="row")
    return table.with_columns(
        pl.Series(c.name, [float(f"{v:.6g}") for v in c]) for c in table if c.dtype.is_float()
    )
