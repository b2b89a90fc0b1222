"""The demo cohort, as the files a user would bring, with the true effect of every pair."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import expit, logit, ndtr

from screenmr.simulation.demo_traits import CONFOUNDERS, EXPOSURES, TRAITS
from screenmr.simulation.plink import write_plink

N_MAIN, N_DISCOVERY, N_EXTERNAL = 5_000, 10_000, 15_000
N_VARIANTS = 500
CENTRES = ("east", "north", "south", "west")
N_PCS = 4
# No A/T or C/G pair: their strand is ambiguous.
ALLELES = (("A", "G"), ("C", "T"), ("G", "A"), ("T", "C"), ("A", "C"), ("G", "T"))


@dataclass(frozen=True)
class Population:
    """What the three cohorts share. Effects are in SDs of the trait before covariates are added."""

    frequencies: np.ndarray  # (N_VARIANTS,)
    instruments: dict[str, np.ndarray]  # exposure: indices of its variants
    weights: dict[str, np.ndarray]  # exposure: their effects
    covariate_effects: dict[str, np.ndarray]  # trait: one for each column of the design


@dataclass(frozen=True)
class Cohort:
    genotypes: np.ndarray  # (n, N_VARIANTS) int8
    covariates: pl.DataFrame
    design: np.ndarray  # (n, p) centred and scaled covariates
    traits: dict[str, np.ndarray]  # (n,) in the trait's units, NaN missing
    scales: dict[str, float]  # change of the trait's mean for one unit of its linear predictor


def write_demo(folder: Path, *, seed: int = 1) -> None:
    """Write cohort.bed/.bim/.fam, and phenotypes, covariates, instruments, external, truth, traits .tsv."""
    rng = np.random.default_rng(seed)
    population = _draw_population(rng)
    main, discovery, external = (_draw_cohort(rng, population, n) for n in (N_MAIN, N_DISCOVERY, N_EXTERNAL))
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
    tables = {
        "phenotypes": ids.hstack(phenotypes),
        "covariates": ids.hstack(main.covariates),
        "instruments": _instruments(rng, population, discovery, variants),
        "external": _external(rng, external),
        "truth": _truth(external),
        "traits": _table(
            [(name, trait.label, trait.unit, trait.category) for name, trait in TRAITS.items()],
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
    return Population(frequencies, instruments, weights, {name: rng.normal(0, spread) for name in TRAITS})


def _draw_cohort(rng: np.random.Generator, population: Population, n: int) -> Cohort:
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
    hidden = {name: rng.standard_normal(n) for name in CONFOUNDERS}

    standardised: dict[str, np.ndarray] = {}
    traits, scales = {}, {}
    for name, trait in TRAITS.items():
        signal = np.zeros(n)
        if name in EXPOSURES:
            chosen = population.instruments[name]
            signal += (genotypes[:, chosen] - 2 * population.frequencies[chosen]) @ population.weights[name]
        for cause, effect in trait.causes.items():
            signal += effect * standardised[cause]
        for confounder, effect in trait.confounders.items():
            signal += effect * hidden[confounder]
        signal += design @ population.covariate_effects[name]
        if trait.prevalence:
            risk = expit(logit(trait.prevalence) + signal)
            values, scales[name] = (rng.random(n) < risk).astype(float), float(np.mean(risk * (1 - risk)))
        else:
            loadings = [*trait.causes.values(), *trait.confounders.values()]
            noise = np.sqrt(1 - trait.variance_explained - sum(loading**2 for loading in loadings))
            standardised[name] = signal + noise * rng.standard_normal(n)
            values, scales[name] = trait.mean + trait.sd * standardised[name], trait.sd
        traits[name] = np.where(rng.random(n) < trait.missing, np.nan, values)
    return Cohort(genotypes, covariates, design, traits, scales)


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


def _external(rng: np.random.Generator, cohort: Cohort) -> pl.DataFrame:
    rows = [
        (x, y, *_adjusted_slope(cohort.traits[x], cohort.traits[y], cohort.design), "second_cohort", "raw")
        for x, y in _pairs()
        if rng.random() < 0.75
    ]
    return _table(rows, ["exposure", "outcome", "beta", "se", "n", "study", "scale"])


def _truth(cohort: Cohort) -> pl.DataFrame:
    """Effects in the traits' units. For a disease that is the risk difference, averaged over `cohort`."""
    rows = [(x, y, TRAITS[y].causes.get(x, 0.0) * cohort.scales[y] / TRAITS[x].sd) for x, y in _pairs()]
    return _table(rows, ["exposure", "outcome", "effect"])


def _table(rows: list, header: list[str]) -> pl.DataFrame:
    table = pl.DataFrame(rows, schema=header, orient="row")
    return table.with_columns(
        pl.Series(c.name, [float(f"{v:.6g}") for v in c]) for c in table if c.dtype.is_float()
    )
