"""Apply the scan's own tests to simulated fits, and count what they decide."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from screenmr.stats.inference.conditional import conditional_limits, conditional_log_p
from screenmr.stats.inference.decorrelated import decorrelate
from screenmr.stats.normal import critical_value, two_sided_p

LEVEL = 0.05
THRESHOLD = float(critical_value(LEVEL))

Fit = dict[str, np.ndarray]
Row = dict[str, Any]


def screen_statistic(fit: Fit) -> np.ndarray:
    return fit["beta_xy"] / se_xy(fit)


def se_xy(fit: Fit) -> np.ndarray:
    return np.sqrt(fit["omega11"] / fit["n"])


def is_selected(fit: Fit) -> np.ndarray:
    """Which pairs were estimated and pass the 5% screen."""
    return (np.abs(screen_statistic(fit)) > THRESHOLD) & np.isfinite(fit["beta_mr"])


def subset(fit: Fit, keep: np.ndarray) -> Fit:
    return {name: values[keep] for name, values in fit.items()}


def concatenate(fits: Iterable[Fit]) -> Fit:
    fits = list(fits)
    return {name: np.concatenate([fit[name] for fit in fits]) for name in fits[0]}


def p_package(fit: Fit, *, gamma0: float = 0.0) -> np.ndarray:
    """The uncorrected test."""
    return two_sided_p((fit["beta_mr"] - gamma0) / fit["se_package"])


def p_u2(
    fit: Fit, *, beta_ext: np.ndarray, se_ext: np.ndarray, overlap: float = 0.0, gamma0: float = 0.0
) -> np.ndarray:
    own = {name: fit[name] for name in ("beta_mr", "beta_xy", "omega11", "omega12", "omega22", "n")}
    beta, se = decorrelate(**own, beta_ext=beta_ext, se_ext=se_ext, overlap=overlap)
    return two_sided_p((beta - gamma0) / se)


def p_u2_from_size(fit: Fit, *, beta_ext: np.ndarray, m: int, gamma0: float = 0.0) -> np.ndarray:
    """U2 as the paper has it, with the external study's size in place of its standard error."""
    return p_u2(fit, beta_ext=beta_ext, se_ext=np.sqrt(fit["omega11"] / m), gamma0=gamma0)


def p_u2_from_study(fit: Fit, external: Fit, *, overlap: float = 0.0) -> np.ndarray:
    """U2 with the slope and robust error of another cohort's screen."""
    return p_u2(fit, beta_ext=external["beta_xy"], se_ext=se_xy(external), overlap=overlap)


def p_conditional(fit: Fit) -> np.ndarray:
    """NaN where the pair was not selected."""
    selected = is_selected(fit)
    se, t, rho = _gaussian_form(subset(fit, selected))
    p = np.full(len(selected), np.nan)
    p[selected] = np.exp(
        conditional_log_p(z=fit["beta_mr"][selected] / se, t=t, rho=rho, threshold=THRESHOLD)
    )
    return p


def conditional_covers(fit: Fit, gamma: float) -> np.ndarray:
    """Whether each selected pair's conditional interval holds `gamma`."""
    fit = subset(fit, is_selected(fit))
    se, t, rho = _gaussian_form(fit)
    z_low, z_high = conditional_limits(t=t, rho=rho, threshold=THRESHOLD, alpha=LEVEL)
    return (fit["beta_mr"] - se * z_high <= gamma) & (gamma <= fit["beta_mr"] - se * z_low)


def _gaussian_form(fit: Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rho = fit["omega12"] / np.sqrt(fit["omega11"] * fit["omega22"])
    return np.sqrt(fit["omega22"] / fit["n"]), screen_statistic(fit), rho


def count(design: Row, measure: str, test: str, events: np.ndarray, selected: np.ndarray, **more: Any) -> Row:
    """A table row for the share of `events` that are true, with its Monte Carlo error."""
    trials, total = len(events), int(np.sum(events))
    rate = total / trials if trials else None
    return design | {
        "measure": measure,
        "test": test,
        "replications": len(selected),
        "selection_rate": float(np.mean(selected)),
        "trials": trials,
        "events": total,
        "rate": rate,
        "mc_se": None if rate is None else (rate * (1 - rate) / trials) ** 0.5,
        **more,
    }


def rejections(
    design: Row,
    p_values: Mapping[str, np.ndarray],
    selected: np.ndarray,
    *,
    theory: Mapping[str, float] | None = None,
    screened: bool = True,
    level: float = LEVEL,
) -> list[Row]:
    """A row for each test: how often it rejects, among the selected pairs or, if not `screened`, all.

    A pair without a p-value is counted as `undefined`, and is not a trial.
    """
    rows = []
    for test, p in p_values.items():
        p = p[selected] if screened else p
        defined = ~np.isnan(p)
        measure = "rejects" if screened else "rejects_unscreened"
        more = {"level": level, "undefined": int(np.sum(~defined)), "theory": (theory or {}).get(test)}
        rows.append(count(design, measure, test, p[defined] < level, selected, **more))
    return rows
