"""Withhold what rests on a small part of a pair's people: a stratum, or those who lack the exposure.

A part that is withheld must not follow from the whole and the other parts.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import polars as pl

from screenmr.contracts.manifest import Manifest
from screenmr.export.precision import Precision
from screenmr.export.small_counts import SmallGroups
from screenmr.results.fits import PAIR

OWN_COUNTS, OTHERS_COUNTS = ("n", "n_cases"), ("n_others", "n_cases_others")


class HiddenStrata(NamedTuple):
    """Masks over the rows of strata.tsv, but for `differences`, which is over the pairs."""

    whole: np.ndarray
    counts: dict[tuple[str, ...], np.ndarray]  # where these columns alone are withheld
    differences: np.ndarray  # where p_difference compares a stratum that is withheld


class Subgroups:
    """Sizes are (2, rows) arrays: the people, and the cases among them or NaN."""

    def __init__(
        self, manifest: Manifest, pairs: pl.DataFrame, groups: SmallGroups, precision: Precision
    ) -> None:
        self._pairs, self._groups, self._precision = pairs, groups, precision
        self._own, self._others = _sizes(pairs, OWN_COUNTS), _sizes(pairs, OTHERS_COUNTS)
        totals = pairs.select(
            pl.col("outcome")
            .replace_strict(
                {key: getattr(one, name) for key, one in manifest.traits.items()},
                default=None,
                return_dtype=pl.Float64,
            )
            .alias(name)
            for name in OWN_COUNTS
        )
        self._from_cohort, from_gwas = (
            pairs["others_from"].str.contains(source).fill_null(False).to_numpy()
            for source in ("cohort", "gwas")
        )
        holding = [name for name, one in manifest.outcome_gwas.items() if one.includes_cohort]
        self._within_gwas = from_gwas & pairs["outcome"].is_in(holding).to_numpy()
        self._beside_gwas = from_gwas & self._from_cohort
        # The cohort's own people among the others.
        self._rest = np.where(
            self._from_cohort & ~from_gwas, self._others, _sizes(totals, OWN_COUNTS) - self._own
        )

    def few_others(self) -> np.ndarray:
        """Return the pairs whose others' estimate rests on few people, even if a GWAS's are added to them."""
        small = self._few(self._rest) | self._groups.few_carriers(slice(None), *self._rest)
        return self._few(self._others) | (self._from_cohort & small)

    def others_counts(self) -> list[pl.Series]:
        """Return the others' counts with the cohort's part in them rounded.

        A GWAS's size is known exactly. Rounding its sum with a count would cut that count's range a second
        time, in places to one value.
        """
        count = self._precision.count
        shift = np.where(self._within_gwas, self._own - count(self._own), 0)
        shift += np.where(self._beside_gwas, count(self._rest) - self._rest, 0)
        shifted = np.where(shift == 0, self._others, np.maximum(self._others + shift, 0))
        return [
            pl.Series(name, values, nan_to_null=True).cast(pl.Int64)
            for name, values in zip(OTHERS_COUNTS, shifted, strict=True)
        ]

    def strata(self, table: pl.DataFrame) -> HiddenStrata:
        """Judge the rows of strata.tsv."""
        numbered = self._pairs.select(PAIR).with_row_index()
        pair = (
            table.select(PAIR).join(numbered, on=PAIR, how="left", maintain_order="left")["index"].to_numpy()
        )
        own, others = _sizes(table, OWN_COUNTS), _sizes(table, OTHERS_COUNTS)
        estimated = table["beta_mr"].is_not_null().to_numpy()

        def too_few(sizes: np.ndarray, has_estimate: np.ndarray) -> np.ndarray:
            thin = self._groups.few_carriers(pair, *sizes) | self._groups.small_cell(pair, *sizes)
            return self._few(sizes) | (has_estimate & thin)

        # The pair's estimate less those of the other strata would be nearly that of a small one.
        small = too_few(own, estimated)
        any_small, any_estimate = (_summed(pair, mask) > 0 for mask in (small, small & estimated))
        whole = _widened(
            small, pair, own, self._own[:, pair], lambda left: any_small & too_few(left, any_estimate)
        )
        # The people in no stratum have no estimate, so it is enough that they cannot be counted.
        has_others = _summed(pair, ~np.isnan(others[0])) > 0
        counts: dict[tuple[str, ...], np.ndarray] = {
            OWN_COUNTS: _widened(whole, pair, own, self._own[:, pair], self._few),
            OTHERS_COUNTS: _widened(
                whole | self._few(others),
                pair,
                others,
                self._rest[:, pair],
                lambda left: has_others & self._few(left),
            ),
        }
        return HiddenStrata(whole, counts, np.bincount(pair, whole & estimated, len(self._pairs)) > 0)

    def _few(self, sizes: np.ndarray) -> np.ndarray:
        """Whether the people, the cases or the controls are few."""
        return self._precision.few(np.array([*sizes, sizes[0] - sizes[1]])).any(axis=0)


def _sizes(table: pl.DataFrame, names: tuple[str, str]) -> np.ndarray:
    return table.select(pl.col(names).cast(pl.Float64)).to_numpy().T


def _summed(pair: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return for each row the sum over its pair's rows."""
    return np.bincount(pair, values)[pair]


def _widened(
    hidden: np.ndarray,
    pair: np.ndarray,
    sizes: np.ndarray,
    totals: np.ndarray,
    too_few: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Hide a pair's smallest strata in turn, until what the rest leave of its total is not `too_few`."""
    hidden, sizes = hidden.copy(), np.nan_to_num(sizes)
    smallest_first = np.argsort(sizes[0], kind="stable")
    while True:
        left = totals - np.array([_summed(pair, one * ~hidden) for one in sizes])
        open_rows = smallest_first[(too_few(left) & ~hidden & (sizes[0] > 0))[smallest_first]]
        if not len(open_rows):
            return hidden
        hidden[open_rows[np.unique(pair[open_rows], return_index=True)[1]]] = True
