"""The saddlepoint and Cox models in whole cohorts, with each thing that a scan may combine them with.

Every pair goes through the model and the code that makes a scan's table. Cohorts have two covariates, an
exposure missing more often in the old, and for Cox's model delayed entry, ties and prevalent cases.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.special import expit, logit

from screenmr.contracts.analysis_settings import Inference
from screenmr.contracts.settings import Config
from screenmr.progress import progress
from screenmr.results.bare_fit import answer_fit
from screenmr.results.testing import Context
from screenmr.stats.estimates import PairEstimates
from screenmr.stats.from_arrays import as_samples, fit_diseases
from screenmr.stats.inference.saddlepoint import Shapes
from screenmr.stats.instrument import Exposure, Genotypes, Instrument
from screenmr.stats.models.disease import Disease
from screenmr.validation import tally
from screenmr.validation.simulated_scan import METHODS, covers, flagged, numbers
from screenmr.validation.tally import Row

N, EXPOSURES, DISEASES, CASES = 4_000, 20, 100, 200
# A tenth of the diseases are caused by one exposure, by this many standard errors. A third are unconfounded.
EFFECT = 3.0
_CONFOUNDER, _BINARY_SD = 0.6, 0.46
Fitted = tuple[PairEstimates, Shapes]
_SIBSHIPS = (1, 2, 4, 6, 8)


class Design(NamedTuple):
    """`fault` is what the control does wrong."""

    fault: str
    variants: int = 50
    explained: float = 0.15  # of each exposure, by the variants
    confounding: float = 2.0  # the mean of the screen's statistic
    family_sd: float = 0.0  # of a sibship's log risk
    direct: str | None = None  # the variants' own effects
    binary: bool = False
    overlap: float = 0.0
    mismatch: float = 0.0  # the SD of half the external studies' errors, in standard errors
    mediated: float = 0.0  # the log risk ratio of a second trait, which shares the variants
    ivw: bool = False
    column: str = "p"


DESIGNS = {
    "plain": Design("screen ignored", explained=0.3),
    "binary exposure": Design("screen ignored", explained=0.5, binary=True),
    "relatives": Design("clusters ignored", family_sd=2.0),
    "overlap": Design("overlap ignored", explained=0.4, overlap=0.5),
    "set aside": Design("U2 forced", mismatch=4.0),
    "random effects": Design("fixed effect", direct="balanced"),
    "outliers": Design("fixed effect", direct="outliers", column="p_tukey"),
    "multivariable": Design("univariable", mediated=0.4),
    "debiased IVW": Design("classical IVW", variants=200, explained=0.1, confounding=6.0, ivw=True),
    "debiased IVW, relatives": Design(
        "classical IVW", variants=200, confounding=6.0, family_sd=0.7, ivw=True
    ),
}


class Truth(NamedTuple):
    """What a cohort shares with its external study."""

    weights: np.ndarray  # (variants, exposures + 1) for each SD of a variant. The last is the second trait's
    direct: np.ndarray  # (variants, diseases)
    confounding: np.ndarray  # (diseases,)
    effects: np.ndarray  # (exposures, diseases)


class People(NamedTuple):
    """Arrays with a row for each person."""

    genotypes: np.ndarray
    covariates: np.ndarray
    families: np.ndarray
    traits: np.ndarray  # the exposures, and the second trait
    entry: np.ndarray
    onset: np.ndarray  # of each disease, in years after entry
    ill: np.ndarray

    def exposures(self, truth: Truth, design: Design, *, faulty: bool = False) -> dict[str, Exposure]:
        genotypes = Genotypes.of(self.genotypes.T)
        second = Exposure(self.traits[:, -1], Instrument(genotypes, truth.weights[:, -1]))
        return {
            str(e): Exposure(
                self.traits[:, e],
                Instrument(genotypes, None if design.ivw else truth.weights[:, e], debiased=not faulty),
                adjust_for=(second,) if design.mediated and not faulty else (),
            )
            for e in range(len(truth.effects))
        }

    def fit(self, exposures: dict[str, Exposure], model: str, *, related: bool) -> Fitted:
        if model == "cox":
            ages, events = self.entry + np.minimum(self.onset.T, 10), self.onset.T < 10
            diseases = [Disease.survival(*both, self.entry) for both in zip(ages, events, strict=True)]
        else:
            diseases = [Disease.binary(ill) for ill in self.ill.T]
        samples = as_samples(len(self.ill), self.covariates, self.families if related else None)
        fits, shapes = fit_diseases(samples, exposures, {str(b): one for b, one in enumerate(diseases)})
        return PairEstimates.concatenate([fit.pairs for fit in fits]), shapes


def draw_truth(rng: np.random.Generator, design: Design, diseases: int) -> Truth:
    exposures = min(EXPOSURES, diseases // 2)
    weights = rng.choice([-1, 1], (design.variants, exposures + 1)) * rng.uniform(
        0.5, 1.5, (design.variants, exposures + 1)
    )
    if design.mediated:
        weights[:, :-1] += 0.4 * weights[:, -1:]
    weights *= np.sqrt(design.explained) / np.linalg.norm(weights, axis=0)
    # In standard errors of a variant's log ratio: an I2 of a half, or three variants at 6.
    direct = rng.standard_normal((design.variants, diseases)) * (design.direct == "balanced")
    if design.direct == "outliers":
        direct = 6 * rng.choice([-1, 1], direct.shape) * (rng.random(direct.shape).argsort(axis=0) < 3)
    effects, causal = np.zeros((exposures, diseases)), np.arange(diseases // 10)
    effects[causal % exposures, causal] = EFFECT / np.sqrt(CASES * design.explained)
    confounding = rng.choice([-1, 1], diseases) * design.confounding / (_CONFOUNDER * np.sqrt(CASES))
    return Truth(
        weights, direct / np.sqrt(CASES), confounding * (np.arange(diseases) >= 0.4 * diseases), effects
    )


def draw_people(rng: np.random.Generator, design: Design, truth: Truth, n: int) -> People:
    sizes = np.tile(_SIBSHIPS if design.family_sd else 1, n)
    families = np.repeat(np.arange(len(sizes)), sizes)[:n]
    parents = (rng.random((2, 2, families[-1] + 1, design.variants)) < 0.3)[:, :, families]
    passed = np.where(rng.random((2, n, design.variants)) < 0.5, parents[0], parents[1])
    genotypes = passed.sum(axis=0).astype(np.int8)
    g = (genotypes - 0.6) / np.sqrt(0.42)
    age, sex, confounder = rng.uniform(-1.7, 1.7, n), rng.integers(0, 2, n), rng.standard_normal(n)
    if design.family_sd:
        confounder = (confounder + rng.standard_normal(n)[families]) / np.sqrt(2)
    noise = np.sqrt(1 - design.explained - _CONFOUNDER**2) * rng.standard_normal((n, truth.weights.shape[1]))
    traits = g @ truth.weights + noise + (_CONFOUNDER * confounder + 0.3 * age)[:, None]
    if design.binary:
        traits = (traits > 0.5) / _BINARY_SD

    centred = traits - traits.mean(axis=0)
    risk = centred[:, :-1] @ truth.effects + g @ truth.direct + np.outer(confounder, truth.confounding)
    risk += (0.5 * age + 0.4 * sex + design.mediated * centred[:, -1])[:, None]
    if design.family_sd:
        risk += design.family_sd * rng.standard_normal((families[-1] + 1, risk.shape[1]))[families]
    risk -= np.log(np.exp(risk).mean(axis=0))
    onset = np.ceil(4 * rng.standard_exponential(risk.shape) * np.exp(-risk) * 10 * N / CASES) / 4
    onset[rng.random(risk.shape) < 0.02] = 0
    ill = rng.random(risk.shape) < expit(logit(CASES / N) + risk)
    traits[rng.random(traits.shape) < expit(age - 2.5)[:, None]] = np.nan
    if design.binary:
        traits *= _BINARY_SD
    entry = np.round(4 * (55 + 6 * age)) / 4
    return People(genotypes, np.column_stack([age, sex]), families, traits, entry, onset, ill)


def score_cohorts(rng: np.random.Generator, replications: int, *, design: str) -> list[Row]:
    """`replications` counts the diseases of each model."""
    rows, chosen = [], DESIGNS[design]
    # Under IVW nearly every confounded pair is selected, so half the cohorts give as many tests.
    count = max(replications // DISEASES // (2 if chosen.ivw else 1), 1)
    for model in ("saddlepoint", "cox"):
        cohorts = progress(range(count), f"{design}, {model}")
        table = pl.concat(
            table for _ in cohorts for table in _scans(rng, chosen, model, min(replications, DISEASES))
        )
        for (analysis, test), own in table.partition_by("analysis", "method", as_dict=True).items():
            cell = {"design": design, "model": model, "analysis": analysis}
            selected, null, effect = (
                own["selected"].to_numpy(),
                own["null"].to_numpy(),
                numbers(own, "effect"),
            )
            p, causal = numbers(own, "answer"), effect != 0
            for confounded in (False, True):
                here = null & (own["confounded"].to_numpy() == confounded)
                regime = cell | {"causal": False, "confounded": confounded}
                for level in (0.05, 0.001):
                    rows += tally.rejections(regime, {test: p[here]}, selected[here], level=level)
            if analysis != "valid":
                continue
            rows += tally.rejections(cell | {"causal": True}, {test: p[causal]}, selected[causal])
            covered = covers(own, effect)[causal & selected]
            rows.append(tally.count(cell | {"causal": True}, "covers", test, covered, selected[causal]))
            if test == "u2":
                raised = flagged(own, "external_mismatch")[selected]
                rows.append(tally.count(cell, "flags", "external_mismatch", raised, selected))
    return rows


def _scans(rng: np.random.Generator, design: Design, model: str, diseases: int) -> Iterator[pl.DataFrame]:
    """Yield one cohort's tables: under each test, and for the control."""
    truth = draw_truth(rng, design, diseases)
    everyone = draw_people(rng, design, truth, round(N * (2 - design.overlap)))
    ours, theirs = (People(*(one[rows] for one in everyone)) for rows in (slice(N), slice(-N, None)))
    external = _external(rng, design, theirs, model)
    known = {
        # An exposure's effect gives the others, which share its variants, direct effects.
        "null": np.tile(~truth.effects.any(axis=0), len(truth.effects)),
        "confounded": np.tile(truth.confounding != 0, len(truth.effects)),
        "effect": truth.effects.ravel() / (_BINARY_SD if design.binary else 1),
    }

    def scan(
        fitted: Fitted, test: Inference, studies: pl.DataFrame, column: str, **labels: str
    ) -> pl.DataFrame:
        pairs = answer_fit(
            fitted[0],
            settings=Config(test=test),
            estimator="ivw" if design.ivw else "score",
            model=model,
            external=studies.filter(pl.col("beta").is_not_nan()),
            exposures=external["exposure"].to_list(),
            outcomes=external["outcome"].to_list(),
            context=Context(shapes=fitted[1]),
        ).pairs
        labelled = [pl.lit(text).alias(name) for name, text in labels.items()]
        return pairs.select("selected", "ci_low", "ci_high", "flags", *labelled, answer=column, **known)

    fitted = ours.fit(ours.exposures(truth, design), model, related=design.family_sd > 0)
    for method, name in METHODS.items():
        test = Inference(
            method="auto" if method == "u2" and design.mismatch else name,
            pleiotropy="random" if design.direct else "none",
        )
        yield scan(fitted, test, external, design.column, analysis="valid", method=method)
    if design.fault in ("clusters ignored", "univariable", "classical IVW"):
        related = design.family_sd > 0 and design.fault != "clusters ignored"
        fitted = ours.fit(ours.exposures(truth, design, faulty=True), model, related=related)
    method = "u2" if design.overlap or design.mismatch else "conditional"
    column = "p_naive" if design.fault == "screen ignored" else "p"
    test = Inference(method=METHODS[method])
    yield scan(fitted, test, external.drop("n_overlap"), column, analysis=design.fault, method=method)


def _external(rng: np.random.Generator, design: Design, people: People, model: str) -> pl.DataFrame:
    """Return these people's screens. With `mismatch` they pass for 50 studies, every other one wrong."""
    exposures = {str(e): Exposure(values) for e, values in enumerate(people.traits.T[:-1])}
    fit = people.fit(exposures, model, related=design.family_sd > 0)[0]
    exposure, outcome = np.divmod(np.arange(len(fit)), people.ill.shape[1])
    se, study = fit.se_xy, outcome % (50 if design.mismatch else 1)
    columns = {
        "exposure": exposure.astype(str),
        "outcome": outcome.astype(str),
        "beta": fit.beta_xy + design.mismatch * se * rng.standard_normal(len(se)) * (study % 2),
        "se": se,
        "n": fit.n.astype(float),
        "n_overlap": np.round(design.overlap * fit.n),
        "study": study.astype(str),
        "scale": "log_hazard" if model == "cox" else "log_odds",
    }
    return pl.DataFrame(columns)
