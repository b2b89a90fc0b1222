"""The saddlepoint tests' size given selection, down to 1e-6, by importance sampling.

A cohort is every combination of an instrument's values with the rest of the exposure, so the two are exactly
independent. Its cases are drawn by that rest alone: pure confounding. Without covariates every sum of the
model follows from the cases', which the tests check. Tilting the draw of the cases makes rejections common,
and exact weights undo the tilt.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp, ndtri

from screenmr.contracts.analysis_settings import Inference
from screenmr.contracts.settings import Config
from screenmr.progress import progress
from screenmr.results.bare_fit import answer_fit
from screenmr.results.testing import Context
from screenmr.stats.diagnostics import limits
from screenmr.stats.estimates import PairEstimates
from screenmr.stats.inference.saddlepoint import Cumulants, Shapes, binned_law, residual_nodes
from screenmr.validation.simulated_scan import (
    answer,
    numbers,
    p_values,
    selected_in,
    study_table,
)
from screenmr.validation.tally import THRESHOLD, Row

LEVELS = (0.05, 1e-3, 1e-5, 1e-6)
# An allele frequency, and the instrument's correlation with the exposure before any skew.
INSTRUMENTS = {"score": (None, 0.32), "frequency 0.05": (0.05, 0.2), "frequency 0.01": (0.01, 0.1)}
# The mean of the screen's statistic, were the exposure normal.
CONFOUNDING = (0.0, 2.0, 5.0)
# Where the tilts put each test's statistic.
_AIMS = (-4.9, -3.3, 0, 3.3, 4.9)


class Grid:
    """A cohort of side^2 people. Person (i, j) has the instrument `g[i]` and the exposure `x[i, j]`."""

    def __init__(self, instrument: str, exposure: str, side: int = 1000) -> None:
        frequency, correlation = INSTRUMENTS[instrument]
        self.correlation = correlation
        ranks = (np.arange(side) + 0.5) / side
        self.rest = _standardised(ndtri(ranks))
        self.g = self.rest
        if frequency:
            self.g = _standardised(np.searchsorted([(1 - frequency) ** 2, 1 - frequency**2], ranks))
        latent = correlation * self.g[:, None] + np.sqrt(1 - correlation**2) * self.rest
        self.x = _standardised(np.exp(latent) if exposure == "log-normal" else latent)
        self.n, self.slope = side**2, self.x.mean(axis=1) @ self.g / side
        self.law, self.exposure_skewness = binned_law(self.g), np.mean(self.x * self.x * self.x)
        # The mean and variance of the cases' exposure at each log odds ratio, for a rare disease.
        p, v = binned_law(self.x.ravel(), 4096)
        self._slopes = np.sinh(np.linspace(-6, 6, 1201)) / 50
        log_odds = self._slopes[:, None] * v[p > 0]
        tilted = p[p > 0] * np.exp(log_odds - log_odds.max(axis=1, keepdims=True))
        self._means = tilted @ v[p > 0] / tilted.sum(axis=1)
        self._variances = tilted @ v[p > 0] ** 2 / tilted.sum(axis=1) - self._means**2

    def draw(
        self,
        rng: np.random.Generator,
        size: int,
        cases: int,
        confounding: float,
        tilt: Sequence[float] = (0, 0),
    ) -> np.ndarray:
        """Return (3, size) sums over the cases: of the instrument, the rest, and the exposure."""
        i = _choice(rng, np.exp(tilt[0] * self.g), (size, cases))
        j = _choice(rng, np.exp((tilt[1] + confounding / np.sqrt(cases)) * self.rest), (size, cases))
        return np.array([one.sum(axis=1) for one in (self.g[i], self.rest[j], self.x[i, j])])

    def tilts(self, cases: int, confounding: float) -> tuple[np.ndarray, np.ndarray]:
        """Return (T, 4) tilts of the instrument and the rest, ours then the study's, and their log scales.

        Each moves one test's statistic to one of _AIMS, and the screen's to its threshold on either side.
        """
        screen = np.array([self.correlation, np.sqrt(1 - self.correlation**2), 0, 0])
        mr = np.eye(4)[0]
        u2 = mr - self.correlation * (screen - np.roll(screen, 2))
        push = max(THRESHOLD - confounding, 0)
        moves = np.array(
            [
                aim * test / np.linalg.norm(test) + side * push * along
                for test, along in ((mr, np.eye(4)[1] * 0.7), (u2, screen))
                for aim in _AIMS
                for side in (-1, 1)
            ]
        )
        # A skewed instrument's move is measured by its signed root, as the tests measure it.
        steps = np.linspace(-1, 1, 401)
        odds = np.exp(steps[:, None] * self.g)
        divergence = steps * (odds @ self.g) / odds.sum(axis=1) - np.log(odds.mean(axis=1))
        tilts = moves / np.sqrt(cases)
        tilts[:, ::2] = np.interp(
            moves[:, ::2], np.sign(steps) * np.sqrt(2 * cases * divergence.clip(0)), steps
        )
        base = np.array([0, confounding / np.sqrt(cases)] * 2)[:, None]
        values = np.array([self.g, self.rest] * 2)
        scales = logsumexp((base + tilts[:, :, None]) * values, axis=2) - logsumexp(base * values, axis=1)
        return tilts, cases * scales.sum(axis=1)

    def observational(self, sum_x: np.ndarray, cases: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the log odds ratio and its error."""
        mean = sum_x / cases
        variance = np.interp(mean, self._means, self._variances)
        return np.interp(mean, self._means, self._slopes), 1 / np.sqrt(cases * variance)

    def fit(self, sum_g: np.ndarray, sum_x: np.ndarray, cases: int) -> tuple[PairEstimates, Shapes]:
        """Return what the model gives the tests."""
        risk, size = cases / self.n, len(sum_g)
        root = np.sqrt(cases * (1 - risk))
        nodes = residual_nodes((np.arange(self.n) < cases) - risk)
        first = np.zeros(size, dtype=int)
        saddle = Cumulants(self.law[None], nodes[None], first, first, np.ones(size)).saddlepoint(sum_g / root)
        ones, (beta_xy, se_xy) = np.ones(size), self.observational(sum_x, cases)
        fit = PairEstimates(
            n=self.n * ones,
            status=np.zeros(size, dtype=np.int8),
            beta_xy=beta_xy,
            omega11=self.n * se_xy**2,
            beta_mr=saddle / (self.slope * root),
            null_t=sum_x / root,
            null_se_xy=ones / root,
            null_unit=self.slope * root * ones,
            null_inflation=ones,
            null_rho=self.slope * ones,
            null_f=(self.n - 2) * self.slope**2 / (1 - self.slope**2) * ones,
            null_share=ones,
        )
        return fit, Shapes({"x": self.law}, {"y": nodes})


def _standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / values.std()


def _choice(rng: np.random.Generator, odds: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Draw positions independently. Shuffling their counts is several times faster than a search for each."""
    drawn = np.repeat(np.arange(len(odds)), rng.multinomial(shape[0] * shape[1], odds / odds.sum()))
    rng.shuffle(drawn)
    return drawn.reshape(shape)


def score_tail(
    rng: np.random.Generator, replications: int, *, instrument: str, exposure: str, counts: tuple[int, ...]
) -> list[Row]:
    grid, rows = Grid(instrument, exposure), []
    for cases in progress(counts, f"tails for a {instrument}"):
        few = limits.few_saddlepoint_cases(cases=np.array(cases), skewness=np.mean(grid.g**3))
        skewed = limits.skewed_traits(
            skew_product=np.array(np.nan), cases=np.array(cases), exposure_skewness=grid.exposure_skewness
        )
        for confounding in CONFOUNDING:
            design = {"exposure": exposure, "instrument": instrument, "cases": cases}
            design |= {"confounding": confounding, "few_cases": bool(few), "skewed_traits": bool(skewed)}
            size = replications * 200 // max(cases, 200)  # the cost lies in drawing each case
            rows += [design | row for row in tail_cell(rng, size, grid, cases, confounding)]
    return rows


def tail_cell(
    rng: np.random.Generator, replications: int, grid: Grid, cases: int, confounding: float
) -> list[Row]:
    """Return each test's size over its level, with the Monte Carlo error of that ratio."""
    tilts, scales = grid.tilts(cases, confounding)
    each = replications // len(tilts)
    size = each * len(tilts)
    ours, theirs = (
        np.hstack([grid.draw(rng, each, cases, confounding, tilt) for tilt in part])
        for part in np.hsplit(tilts, 2)
    )
    exponents = np.vstack([ours[:2], theirs[:2]]).T @ tilts.T - scales
    weights, sum_g = len(tilts) * np.exp(-logsumexp(exponents, axis=1)), ours[0]
    fit, shapes = grid.fit(sum_g, ours[2], cases)
    untilted = grid.draw(rng, size, cases, confounding)[2]
    selection = np.mean(np.abs(untilted * fit.null_se_xy) > THRESHOLD)
    slope, se = grid.observational(theirs[2], cases)
    table = answer_fit(
        fit,
        settings=Config(test=Inference(method="decorrelated")),
        model="saddlepoint",
        external=study_table(slope, se=se),
        context=Context(
            shapes=replace(shapes, nodes=dict.fromkeys(map(str, range(size)), shapes.nodes["y"]))
        ),
    ).pairs
    # The same two statistics, taken to be normal with unit variance.
    z, n = sum_g * fit.null_se_xy, fit.n
    normal = replace(fit, beta_mr=z, se_package=np.ones(size), omega11=n, omega12=n * fit.null_rho, omega22=n)
    plain, selected = answer(normal, Inference()), selected_in(table)
    tests = p_values(table, "conditional", "u2")
    tests |= {"no_saddlepoint": numbers(plain, "p_conditional"), "uncorrected": numbers(plain, "p_naive")}
    rows = []
    for test, every_p in tests.items():
        p = every_p[selected]
        for level in LEVELS:
            terms = np.zeros(size)
            terms[selected] = np.where(np.isnan(p), np.nan, weights[selected] * (p < level)) / (
                selection * level
            )
            ratio = terms.mean()
            variance = terms.reshape(-1, each).var(axis=1).mean() + ratio**2 * (1 - selection) / selection
            row = {"test": test, "level": level, "replications": size, "selection_rate": selection}
            rows.append(
                row | {"events": int(np.sum(p < level)), "ratio": ratio, "mc_se": np.sqrt(variance / size)}
            )
    return rows
