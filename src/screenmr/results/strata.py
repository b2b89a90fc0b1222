"""Test each tested pair within each stratum, given the whole cohort's screen, and compare the strata."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl
from msgspec.structs import replace

from screenmr.contracts.instrument_checks import InstrumentChecks
from screenmr.contracts.settings import Config
from screenmr.contracts.tables import STRATA_COLUMNS
from screenmr.results.cautions import pair_flags
from screenmr.results.described import describe
from screenmr.results.fits import PAIR, as_series, estimates_of, flag_words, schema_of, words_at
from screenmr.results.pooling import Studies
from screenmr.results.testing import Context, Testing
from screenmr.stats.diagnostics.limits import PREDICTED_LEVEL
from screenmr.stats.estimates import STATUS_WORDS, Status
from screenmr.stats.inference.differences import difference_p
from screenmr.stats.linalg import inverse_variance_mean


class Stratum(NamedTuple):
    fits: pl.DataFrame  # as `describe_pairs` gives them: the whole cohort's screen, and its own estimates
    context: Context


def predicted_strata(checks: Mapping[str, InstrumentChecks]) -> list[str]:
    """Return the exposures whose instruments predict the stratum, which is the checks' one covariate."""
    level = PREDICTED_LEVEL / max(len(checks), 1)
    return sorted(
        name
        for name, own in checks.items()
        if any(one.p is not None and one.p < level for one in own.balance)
    )


def stratified(
    pairs: pl.DataFrame, strata: Mapping[str, Stratum], settings: Config, threshold: float
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the table of pairs with its `p_difference`, and strata.tsv."""
    tested = pairs.with_row_index().filter(status="tested")
    test, tables, testings = replace(settings.test, method="conditional"), [], []
    for name, (fits, context) in strata.items():
        fits = tested.select(PAIR).join(fits, on=PAIR, how="left", maintain_order="left")
        own = estimates_of(fits)
        described = describe(fits, own, debiased=context.debiased, gamma0=test.gamma0)
        testing = Testing(fits, own, described, Studies.none(len(own)), context)
        given, answers = testing.run(own.status == Status.OK, threshold, test)
        status = np.where(
            (own.status == Status.OK) & np.isnan(answers.p), Status.DEGENERATE_ESTIMATE, own.status
        )
        columns = {side: fits[side] for side in PAIR} | {
            "stratum": pl.repeat(name, len(own), dtype=pl.String, eager=True),
            "status": words_at(status, ["tested", *STATUS_WORDS[1:]]),
            "flags": flag_words(pair_flags(own, described, testing.studies, given, answers, settings)),
        }
        numbers = own.arrays() | described.arrays() | answers.arrays()
        columns |= {key: as_series(numbers[key]) for key in STRATA_COLUMNS if key not in columns}
        tables.append(pl.DataFrame(columns).select(list(STRATA_COLUMNS)).cast(schema_of(STRATA_COLUMNS)))
        testings.append((testing, np.isfinite(answers.p)))
    differences = np.full(pairs.height, np.nan)
    differences[tested["index"]] = _differences(testings, threshold)
    return pairs.with_columns(p_difference=as_series(differences)), pl.concat(tables).sort(
        PAIR, maintain_order=True
    )


def _differences(testings: list[tuple[Testing, np.ndarray]], threshold: float) -> np.ndarray:
    """The variances are those under the strata's common effect, as the null of no difference has it."""
    each = [one.pairs for one, _ in testings]
    plain = np.array(
        [(np.where(np.isnan(one.beta_all), one.beta_mr, one.beta_all), one.sampling_variance) for one in each]
    )
    common = inverse_variance_mean(plain[:, 0], plain[:, 1])[0]
    values, variances, with_screen = np.stack(
        [one.estimates_at(wanted, common) for one, wanted in testings], axis=1
    )
    t = np.fmax.reduce([one.t for one in each])
    return difference_p(values=values, variances=variances, with_screen=with_screen, t=t, threshold=threshold)
