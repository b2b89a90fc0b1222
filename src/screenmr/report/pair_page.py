"""One pair's page."""

from collections import defaultdict
from typing import Any

import numpy as np
import polars as pl

from screenmr.report import formats, wording
from screenmr.report.finished_scan import Scan
from screenmr.report.sensitivity_columns import EFFECT_METHODS, METHODS
from screenmr.report.site import PAIR_ASSETS, templates
from screenmr.stats.diagnostics import WEAK_F
from screenmr.stats.inference.conditional import conditional_limits
from screenmr.stats.normal import critical_value, two_sided_p

Row = dict[str, Any]


def prepare_pairs(scan: Scan, pairs: pl.DataFrame) -> dict[tuple[str, str], Row]:
    """Return rows of the pairs table by (exposure, outcome), with their conditional limits and studies."""
    t, rho = (pairs["beta_xy"] / pairs["se_xy"]).to_numpy(), pairs["rho"].to_numpy()
    low, high = conditional_limits(t=t, rho=rho, threshold=scan.summary.screen_threshold, alpha=scan.alpha)
    studies = defaultdict(list)
    external = scan.table("external.tsv")
    if external is not None:
        keys = ["exposure", "outcome"]
        wanted = external.join(pairs.lazy().select(keys), on=keys, how="semi", maintain_order="left")
        for study in wanted.collect().iter_rows(named=True):
            studies[study["exposure"], study["outcome"]].append(_study(study))
    rows = pairs.with_columns(z_low=low, z_high=high).iter_rows(named=True)
    return {(key := (row["exposure"], row["outcome"])): row | {"studies": studies[key]} for row in rows}


def render_pair(
    scan: Scan, pair: Row, *, variants: list[Row], analysis: Row, rows: list[Row], standalone: bool = False
) -> str:
    """Return the page of a prepared pair, given its entry from the sensitivity step and that entry's rows."""
    exposure, outcome = scan.traits[pair["exposure"]], scan.traits[pair["outcome"]]
    odds, methods = pair["model"] == "logistic", {row["method"]: row for row in rows}
    estimates = _estimates(scan, pair)
    answer = estimates["valid" if pair["status"] == "tested" else "ordinary"]
    cautions = wording.cautions(scan, pair, methods)
    checks = {
        name: _line(name, METHODS[name], row["estimate"], row["ci_low"], row["ci_high"], row["p"], odds=odds)
        for name in EFFECT_METHODS
        if not (row := methods[name])["note"]
    }
    effects = analysis["effects"]
    strength = (np.array(effects["beta_x"], dtype=float) / np.array(effects["se_x"], dtype=float)) ** 2
    z = (pair["beta_mr"] - scan.gamma0) / pair["se_mr"]
    geometry = _geometry(scan, pair, z)
    data = {
        "name": f"{exposure.name} on {outcome.name}",
        "odds": odds,
        "null": scan.gamma0,
        "critical": critical_value(scan.alpha),
        "axis": wording.effect_axis(exposure, outcome, odds=odds),
        "units": [exposure.unit, "log odds" if odds else outcome.unit],
        "estimates": list(estimates.values()),
        "answer": answer["kind"],
        "checks": list(checks.values()),
        "eggerIntercept": methods["egger_intercept"]["estimate"],
        "geometry": geometry,
        "all": [pair["beta_mr"], pair["se_mr"]],
        "variants": _variants(variants, effects),
    }
    return (
        templates()
        .get_template("pair.html")
        .render(
            scan=scan,
            assets=PAIR_ASSETS,
            root=None if standalone else "../",
            pair=pair,
            exposure=exposure,
            outcome=outcome,
            sentence=wording.sentence(scan, pair, (answer["beta"], answer["low"], answer["high"]), cautions),
            cautions=cautions,
            estimates=estimates,
            checks=checks,
            methods=methods,
            METHODS=METHODS,
            EFFECT_METHODS=EFFECT_METHODS,
            geometry=geometry,
            p_robust=float(two_sided_p(z)),
            unavailable=analysis["unavailable"],
            n_effects=len(strength),
            n_weak=int((strength < WEAK_F).sum()),
            data=data,
        )
    )


def _study(row: Row) -> Row:
    def text(key: str) -> str:
        return "" if row.get(key) in (None, "NA") else row[key]

    numbers = {key: float(text(key)) if text(key) else None for key in ("n", "beta_used", "se_used")}
    return numbers | {key: text(key) for key in ("study", "fate", "reason")}


def _line(kind: str, label: str, beta: float, low: float, high: float, p: float | str, *, odds: bool) -> Row:
    value, limits = formats.estimate(beta, low, high, odds=odds)
    line = {"kind": kind, "label": label, "beta": beta, "low": low, "high": high}
    return line | {"text": f"{value} ({limits})", "p": p if isinstance(p, str) else formats.p_value(p)}


def _estimates(scan: Scan, pair: Row) -> dict[str, Row]:
    """Return the forest plot's lines by kind, from the least to the most trustworthy."""
    q, odds, lines = critical_value(scan.alpha), pair["model"] == "logistic", []

    def normal(kind: str, label: str, beta: float, se: float, p: float) -> None:
        lines.append(_line(kind, label, beta, beta - q * se, beta + q * se, p, odds=odds))

    normal("observational", "Observational, this cohort", pair["beta_xy"], pair["se_xy"], pair["p_xy"])
    if pair["beta_ext"] is not None:
        p = float(two_sided_p(pair["beta_ext"] / pair["se_ext"]))
        normal("external", "Observational, external", pair["beta_ext"], pair["se_ext"], p)
    normal("ordinary", "Ordinary MR, uncorrected", pair["beta_mr"], pair["se_package"], pair["p_naive"])
    if pair["selected"] and pair["test"] != "conditional":
        low, high = (pair["beta_mr"] - pair["se_mr"] * pair[z] for z in ("z_high", "z_low"))
        label = "MR, conditional test"
        lines.append(
            _line("conditional", label, pair["beta_mr"], low, high, pair["p_conditional"], odds=odds)
        )
    if pair["status"] == "tested":
        interval, text = (
            (pair["beta"], pair["ci_low"], pair["ci_high"]),
            formats.p_value(pair["p"], pair["neg_log10_p"]),
        )
        lines.append(_line("valid", f"Valid estimate, {pair['test']} test", *interval, text, odds=odds))
    return {line["kind"]: line for line in lines}


def _geometry(scan: Scan, pair: Row, z: float) -> Row:
    """Place the pair in the plane of the screen's statistic t and the MR statistic z.

    Under the null the cloud is centred on (mu, 0). mu is unknown: the decorrelated test takes it from the
    external study, and without one its maximum-likelihood value is t - rho z.
    """
    t, external = pair["beta_xy"] / pair["se_xy"], pair["test"] == "decorrelated"
    centre = pair["beta_ext"] / pair["se_xy"] if external else t - pair["rho"] * z
    threshold = scan.summary.screen_threshold
    return {
        "t": t,
        "z": z,
        "rho": pair["rho"],
        "centre": centre,
        "external": external,
        "threshold": threshold,
    }


def _variants(variants: list[Row], effects: dict[str, list[Any]]) -> Row:
    """Return the variants' columns. Numbers are one string a column: it is short, and can say nan."""
    used = [variants[index] for index in effects["used"]]
    numbers = {key: values for key, values in effects.items() if key != "used"}
    numbers["eaf"] = [variant["eaf"] for variant in used]
    layout = " ".join(["%.5g"] * len(used))
    return {
        "id": [variant["variant"] for variant in used],
        "alleles": [f"{variant['effect_allele']}/{variant['other_allele']}" for variant in used],
        "numbers": {key: layout % tuple(np.array(values, float).tolist()) for key, values in numbers.items()},
    }
