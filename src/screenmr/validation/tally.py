"""Count what the tests decide, as rows of an experiment's table."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from screenmr.stats.normal import critical_value

LEVEL = 0.05
THRESHOLD = float(critical_value(LEVEL))

Row = dict[str, Any]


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
