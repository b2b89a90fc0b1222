"""External studies whose slopes differ from ours: `test.method: auto` against forced U2."""

import numpy as np
import polars as pl

from screenmr.contracts.analysis_settings import Inference
from screenmr.contracts.settings import Config
from screenmr.progress import progress
from screenmr.results.bare_fit import answer_fit
from screenmr.simulation.polygenic import Polygenic
from screenmr.validation import tally
from screenmr.validation.simulated_scan import (
    CAUSAL,
    REGIMES,
    answer,
    flagged,
    numbers,
    polygenic_pairs,
    selected_in,
)
from screenmr.validation.tally import Row

# The SD of the true differences, in standard errors of the difference of the two slopes.
DIFFERENCES = (0.0, 0.5, 1.0, 2.0, 8.0)


def set_aside(rng: np.random.Generator, replications: int, *, explained: float) -> list[Row]:
    """Each study has 10 or 100 pairs. Every other study of the table is good, and the rest differ."""
    model = Polygenic(k=1, explained=explained, n=8_000 if explained < 0.1 else 2_000)
    fit, regime, external = polygenic_pairs(rng, model, replications)
    alone = answer(fit, Inference(method="conditional"))
    selected, causal = selected_in(alone), regime == REGIMES.index(CAUSAL)
    shape = rng.standard_normal(len(regime)) * np.sqrt(2) * fit.se_xy
    rows = []
    for pairs in (10, 100):
        study = np.arange(len(regime)) // pairs
        bad, firsts = study % 2 == 1, np.arange(len(regime)) % pairs == 0
        for difference in progress(DIFFERENCES, f"differences in studies of {pairs} pairs"):
            table = external.with_columns(
                pl.col("beta") + pl.Series(difference * shape * bad), study=pl.Series(study).cast(pl.String)
            )
            auto = answer_fit(fit, settings=Config(), external=table)
            p_values = {
                "auto": numbers(auto.pairs, "p"),
                "u2_forced": numbers(answer(fit, Inference(method="decorrelated"), table), "p"),
                "conditional": numbers(alone, "p"),
            }
            aside = np.isin(study, [int(one.study) for one in auto.set_aside])
            for kind, here in (("good", ~bad), ("differing", bad)):
                design: Row = {"rho": explained**0.5, "pairs": pairs, "difference": difference, "study": kind}
                for effect, among in ((0.0, here & ~causal), (CAUSAL.effect, here & causal)):
                    own = {test: p[among] for test, p in p_values.items()}
                    rows += tally.rejections(design | {"effect": effect}, own, selected[among])
                rows.append(tally.count(design, "flags", "set_aside", aside[here & firsts], selected[here]))
    return rows


def selected_study(rng: np.random.Generator, replications: int) -> list[Row]:
    """A sound study is published whole, or cut to its significant slopes, in tables of 300 rows."""
    fit, regime, external = polygenic_pairs(rng, Polygenic(k=1, explained=0.4, n=1_000), replications)
    null, rows = regime != REGIMES.index(CAUSAL), []
    for name, least in (("whole", 0), ("hits", tally.THRESHOLD)):
        table = external.filter((pl.col("beta") / pl.col("se")).abs() > least)
        table = table.with_columns(
            study=(pl.int_range(pl.len()) * (pl.len() // 300) // pl.len()).cast(pl.String)
        )
        auto, forced = answer(fit, Inference(), table), answer(fit, Inference(method="decorrelated"), table)
        listed = null & np.isin(np.arange(len(null)), table["outcome"].cast(pl.Int64))
        # A pair with no association is listed only by luck, and its slope is then furthest from the truth.
        for among, pairs in ((listed, "all"), (listed & (regime == 0), "unassociated")):
            design, selected = {"table": name, "pairs": pairs}, selected_in(auto)[among]
            p_values = {"auto": numbers(auto, "p")[among], "u2_forced": numbers(forced, "p")[among]}
            rows += tally.rejections(design, p_values, selected)
            rows.append(
                tally.count(
                    design, "flags", "set_aside", flagged(auto, "external_set_aside")[among], selected
                )
            )
    return rows
