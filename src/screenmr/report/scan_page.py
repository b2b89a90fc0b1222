"""The page of the whole scan."""

import msgspec
import numpy as np
import polars as pl
import yaml
from scipy.special import betaincinv

from screenmr.report import scan_tables
from screenmr.report.finished_scan import Scan
from screenmr.report.methods_facts import SensitivityCounts, methods_facts
from screenmr.report.pair_row import RATIOS
from screenmr.report.pairs_data import ORDINARY, naive_log_p
from screenmr.report.scan_flow import HAS_RESULT, IS_FINDING, flow
from screenmr.report.site import INDEX_ASSETS, PAIR_DATA, templates
from screenmr.stats.diagnostics.colocalisation import SHARED
from screenmr.stats.normal import two_sided_log_p

_QQ_POINTS = 400
# Only these are copied from the pairs table, which can have millions of rows.
_COLUMNS = (
    *("status", "model", "significant", "neg_log10_p", "ci_low", "ci_high", "answer_tests", "decided_by"),
    *("same_sign", "power", *ORDINARY),
)


def render_scan(scan: Scan, paged: pl.DataFrame, sensitivity: SensitivityCounts) -> str:
    """Return index.html. `paged` holds the pairs that have a page."""
    pairs, pages = scan.pairs, set(paged.select("exposure", "outcome").rows())
    tested = pairs.select(_COLUMNS).filter(status="tested")
    answered = tested.filter(HAS_RESULT)
    flagged = pl.col("significant") & (pl.col("flags").fill_null("") != "")
    unbounded = pl.col("ci_low").is_infinite() | pl.col("ci_high").is_infinite()
    made_of = {
        name: (
            answered["answer_tests"].fill_null("fixed").str.contains(name).sum(),
            (answered["decided_by"].fill_null("fixed") == name).sum(),
        )
        for name in ("fixed", "random", "anderson_rubin", "conditional")
    }
    if not made_of["conditional"][0]:
        del made_of["conditional"]
    return (
        templates()
        .get_template("scan.html")
        .render(
            scan=scan,
            facts=methods_facts(scan, sensitivity),
            assets=(PAIR_DATA, *INDEX_ASSETS),
            root="",
            n_exposures=pairs["exposure"].n_unique(),
            n_outcomes=pairs["outcome"].n_unique(),
            n_answered=len(answered),
            n_findings=answered.select(IS_FINDING.sum()).item(),
            n_same_sign=answered["same_sign"].sum(),
            n_compared=answered["same_sign"].count(),
            power=answered["power"].drop_nulls(),
            shared=SHARED,
            n_withheld=len(tested) - len(answered) + (pairs["status"] == "withheld").sum(),
            n_pages=len(paged.filter(status="tested")),
            n_flagged=pairs.select(flagged.sum()).item(),
            n_unbounded=tested.select(unbounded.sum()).item(),
            has_ratios=answered["model"].is_in(list(RATIOS)).any(),
            made_of=made_of,
            flag_counts=scan_tables.flag_counts(scan),
            variant_use=scan_tables.variant_use(scan),
            strengths=scan_tables.strengths(scan),
            checked=scan_tables.checked(scan),
            diseases=scan_tables.diseases(scan),
            measured=[trait for trait in scan.traits.values() if not trait.binary],
            controls=scan_tables.controls(scan, pages),
            changes=scan_tables.changes(scan, pages),
            settings=yaml.safe_dump(msgspec.to_builtins(scan.config), sort_keys=False, allow_unicode=True),
            data={
                "qq": _qq(scan, answered),
                "alpha": scan.alpha,
                "flow": [stage._asdict() for stage in flow(scan)],
                "threshold": float(two_sided_log_p(scan.summary.screen_threshold) / -np.log(10)),
                "parts": "cohorts" if scan.manifest.cohorts else "strata",
            },
        )
    )


def _qq(scan: Scan, tested: pl.DataFrame) -> dict[str, list[float]]:
    """Return -log10 quantiles of both tests: every one of the smallest p-values, and a sample of the rest."""
    m = len(tested)
    rank = np.arange(1, m + 1)
    if m > _QQ_POINTS:
        rank = np.union1d(rank[: _QQ_POINTS // 2], np.geomspace(1, m, _QQ_POINTS).round().astype(int))
    curves = {
        "expected": -np.log10(rank / (m + 1)),
        "low": -np.log10(betaincinv(rank, m + 1 - rank, 0.975)),
        "high": -np.log10(betaincinv(rank, m + 1 - rank, 0.025)),
        "ordinary": -np.sort(-naive_log_p(scan, tested))[rank - 1],
        "valid": np.sort(tested["neg_log10_p"].to_numpy())[::-1][rank - 1],
    }
    return {name: values.round(4).tolist() for name, values in curves.items()}
