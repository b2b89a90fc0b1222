"""Small cohorts with diseases, and one pair's score tests written out plainly."""

from types import SimpleNamespace

import numpy as np
import statsmodels.api as sm
from scipy.optimize import brentq
from scipy.special import expit, logsumexp

from screenmr.contracts.analysis_settings import Inference
from screenmr.stats.estimates import STATUS_WORDS, PairEstimates
from screenmr.stats.from_arrays import as_samples, fit_diseases
from screenmr.stats.inference.assembly import run_tests
from screenmr.stats.inference.conditional import conditional_limits, conditional_log_p
from screenmr.stats.inference.decorrelated import External
from screenmr.stats.inference.null_laws import SaddlepointLaw
from screenmr.stats.models.disease import Disease

C = 1.96


def cohort(seed, *, n=3000, k=6, frequency=0.3, risk=-3.0, confounding=0.6, effect=0.0):
    rng = np.random.default_rng(seed)
    g = rng.binomial(2, frequency, (n, k)).astype(float)
    c = np.column_stack([rng.normal(55, 8, n), rng.integers(0, 2, n)])
    u, weights, age = rng.normal(size=n), rng.uniform(0.3, 0.6, k), (c[:, 0] - 55) / 8
    x = g @ weights + u + 0.4 * age + rng.normal(size=n)
    linear = confounding * u + effect * (x - x.mean()) + 0.5 * age + 0.3 * c[:, 1]
    y = (rng.random(n) < expit(risk + linear)).astype(float)
    entry = np.round(rng.uniform(0, 6, n))
    onset = np.ceil(4 * rng.exponential(10 * np.exp(-risk - linear))) / 4
    time, event = np.minimum(onset, 14), onset < 14
    return SimpleNamespace(
        x=x, y=y, g=g, c=c, u=u, weights=weights, time=time, event=event, entry=entry, rng=rng, n=n
    )


def both_models(d):
    return {"binary": Disease.binary(d.y), "timed": Disease.survival(d.time, d.event, d.entry)}


def first_pair(found):
    return {key: values[0] for key, values in found.arrays().items()}


def fit_all(exposures, diseases, **options):
    samples = as_samples(len(next(iter(diseases.values())).present), **{"min_cases": 10} | options)
    fits, shapes = fit_diseases(samples, exposures, diseases)
    return PairEstimates.concatenate([fit.pairs for fit in fits]), shapes


def fit_one(exposure, disease, **options):
    fit, shapes = fit_all({"x": exposure}, {"y": disease}, **options)
    numbers = first_pair(fit) | {"status": STATUS_WORDS[fit.status[0]], "t": fit.t[0]}
    return SimpleNamespace(**numbers, fit=fit, shapes=shapes)


def answers(one, *, beta_ext=np.nan, se_ext=np.nan, overlap=0.0, gamma0=0.0, alpha=0.05, random=False):
    """The tests of a pair from `fit_one`: U2 if it is given an external slope."""
    external = External(beta_ext=np.array([beta_ext]), se_ext=np.array([se_ext]), overlap=np.array([overlap]))
    given, answer = run_tests(
        one.fit,
        SaddlepointLaw(one.fit, C, lambda share: one.shapes.cumulants(["x"], ["y"], share)),
        external,
        Inference(gamma0=gamma0, alpha=alpha, pleiotropy="random" if random else "none"),
        external_in_use=np.isfinite(external.beta_ext),
        classical_ivw=np.array([False]),
    )
    return SimpleNamespace(**first_pair(given), **first_pair(answer))


def logistic(y, predictors):
    rows = ~np.isnan(y + predictors.sum(axis=1))
    return sm.Logit(y[rows], sm.add_constant(predictors[rows])).fit(disp=0, tol=1e-12)


def cox(d, predictors):
    rows = (d.time > d.entry) & ~np.isnan(predictors.sum(axis=1))
    # statsmodels counts a person as at risk at their time of entry.
    entry = d.entry[rows] + 1e-6
    return sm.PHReg(d.time[rows], predictors[rows], status=d.event[rows], entry=entry, ties="breslow").fit()


def null_model(d, model):
    """Who has the outcome, its residuals, and their variances."""
    if model == "binary":
        risk = logistic(d.y, d.c).predict(sm.add_constant(d.c))
        return np.ones(d.n, dtype=bool), d.y - risk, risk * (1 - risk)
    rows, relative, expected = d.time > d.entry, np.exp(d.c @ cox(d, d.c).params), np.zeros(d.n)
    for moment in np.unique(d.time[d.event & rows]):
        at_risk = relative * ((d.entry < moment) & (moment <= d.time))
        expected += at_risk / at_risk.sum() * np.sum(d.event & rows & (d.time == moment))
    return rows, d.event * rows - expected, expected


def residual(values, covariates):
    return sm.OLS(values, sm.add_constant(covariates)).fit().resid


class Reference:
    def __init__(self, d, instrument, model):
        has_x, (has_y, r, w) = ~np.isnan(d.x), null_model(d, model)
        x, g = (residual(one[has_x], d.c[has_x]) for one in (d.x, instrument))
        bins = np.minimum(np.floor(64 * (g - g.min()) / np.ptp(g)), 63)
        self.p = np.array([np.mean(bins == j) for j in np.unique(bins)])
        self.v = np.array([g[bins == j].mean() for j in np.unique(bins)])
        self.v /= np.sqrt(self.p @ self.v**2)
        scaled = r[has_y] / np.linalg.norm(r)
        bins = np.minimum(np.floor(8 * scaled / np.abs(scaled).max()), 7)
        second, third = (
            np.array([np.sum(scaled[bins == j] ** power) for j in np.unique(bins)]) for power in (2, 3)
        )
        if model == "timed":
            second, third = (
                np.ones(1),
                np.array([np.sum(r**3) - 3 * (r @ r) / w.sum() * w @ r]) / (r @ r) ** 1.5,
            )
        share = np.sum(r[has_x] ** 2) / (r @ r)
        self.u = third / second / np.sqrt(share)
        self.m = second / self.u**2
        self.q = (self.p @ self.v**3 * (self.m @ self.u**3)) ** 2 / 4

        x, g, r, w = x[has_y[has_x]], g[has_y[has_x]], r[has_x & has_y], w[has_x & has_y]
        x, g, e0 = x - x.mean(), g - g.mean(), r @ r / w.sum()
        centred = x - w @ x / w.sum()
        variance, variance_x = e0 * w @ g**2, e0 * w @ centred**2
        self.t, self.s = centred @ r / np.sqrt(variance_x), g @ r / np.sqrt(variance)
        self.unit = g @ x / (g @ g) * np.sqrt(variance)
        self.rho, explained = abs(self.unit) / np.sqrt(variance_x), (g @ x) ** 2 / (g @ g)
        self.f = explained / (x @ x - explained) * (len(x) - d.c.shape[1] - 2)
        self.h = brentq(lambda h: (self.k(h + 1e-4) - self.k(h - 1e-4)) / 2e-4 - self.s, -50, 50)
        self.beta_mr = self.h / self.unit

    def k(self, h):
        return self.m @ logsumexp(h * np.outer(self.u, self.v), b=self.p, axis=1) + self.q * h**2 / 2

    def root(self, gamma):
        h = gamma * self.unit
        size = np.sqrt(max(2 * ((self.h - h) * self.s - self.k(self.h) + self.k(h)), 0))
        return np.sign(self.beta_mr - gamma) * size

    def z(self, gamma):
        return self.root(gamma) / np.sqrt(1 + (gamma * self.unit) ** 2 / self.f)

    def u2(self, gamma, difference, se_ext):
        variance = 1 - self.rho**2 + (self.unit * se_ext) ** 2 + (gamma * self.unit) ** 2 / self.f
        return self.root(gamma + difference) / np.sqrt(variance)

    def log_p(self, gamma):
        return float(conditional_log_p(z=self.z(gamma), t=self.t, rho=self.rho, threshold=C))

    def limits(self):
        return tuple(map(float, conditional_limits(t=self.t, rho=self.rho, threshold=C, alpha=0.05)))
