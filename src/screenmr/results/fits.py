"""The models' estimates as a frame with one row a pair."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields

import numpy as np
import polars as pl
from polars.selectors import by_name

from screenmr.contracts.columns import FLAGS, STATUSES, Column
from screenmr.contracts.reading import Trait
from screenmr.errors import InputError
from screenmr.stats.estimates import STATUS_WORDS, PairEstimates, Status
from screenmr.stats.pair_arrays import is_absent
from screenmr.tiles.tile_file import BriefTile, TileFile

PAIR = ["exposure", "outcome"]
TYPES = {"text": pl.String, "integer": pl.Int64, "number": pl.Float64, "boolean": pl.Boolean}
# The scale, in an external table, of each model that gives ratios.
RATIO_SCALES = {"logistic": "log_odds", "saddlepoint": "log_odds", "cox": "log_hazard"}
# A model gives n_screen only where the screen has a sample of its own.
N_SCREEN = pl.coalesce(by_name("n_screen", require_all=False), "n")


def schema_of(columns: Mapping[str, Column]) -> pl.Schema:
    return pl.Schema({name: TYPES[column.kind] for name, column in columns.items()})


def words_at(index: np.ndarray, words: Sequence[str]) -> pl.Series:
    return pl.Series(words, dtype=pl.String).gather(as_series(index).cast(pl.UInt32))


def joined(names: Sequence[str], bits: int) -> str:
    return ";".join(name for i, name in enumerate(names) if bits >> i & 1)


def flag_words(raised: Mapping[str, np.ndarray]) -> pl.Series:
    """Return each pair's flags in the order of FLAGS, from a mask for each."""
    order = list(FLAGS)
    sets, which = np.unique(
        sum(mask << np.int64(order.index(flag)) for flag, mask in raised.items()), return_inverse=True
    )
    return words_at(which, [joined(order, one) for one in sets])


def among(column: pl.Series, names: Collection[str]) -> np.ndarray:
    return column.is_in(list(names)).to_numpy()


def fit_frame(exposures: Sequence[str], outcomes: Sequence[str], pairs: PairEstimates) -> pl.DataFrame:
    """Return the rows of pairs that run over each exposure's outcomes in turn, less each trait's own."""
    exposure, outcome = np.divmod(np.arange(len(pairs)), max(len(outcomes), 1))
    columns = {
        "exposure": pl.Series(exposures, dtype=pl.String).gather(exposure),
        "outcome": pl.Series(outcomes, dtype=pl.String).gather(outcome),
    }
    wanted = (pl.col("exposure") != pl.col("outcome")) & (pl.col("status") != Status.NOT_LISTED)
    return pl.DataFrame(columns | fit_columns(pairs)).filter(wanted)


def tile_frame(tile: TileFile | BriefTile) -> pl.DataFrame:
    pairs = PairEstimates.concatenate([fit.pairs for fit in tile.fits.values()])
    return fit_frame(list(tile.fits), tile.outcomes, pairs)


def fit_columns(pairs: PairEstimates) -> dict[str, pl.Series]:
    """Return a column for each array that was given. `status` holds the numbers of a Status."""
    return {
        name: as_series(values).cast(pl.Int8 if name == "status" else pl.Float64)
        for name, values in pairs.arrays().items()
        if not is_absent(values)
    }


def estimates_of(fits: pl.DataFrame) -> PairEstimates:
    """Return what `fit_columns` took."""
    names = [one.name for one in fields(PairEstimates) if one.name in fits.columns]
    return PairEstimates(**{name: fits[name].to_numpy() for name in names})


def as_series(values: np.ndarray) -> pl.Series:
    # A third of a scan's columns may be of analyses that it lacks. Nulls alone take no memory.
    if values.dtype == float and len(values) and np.isnan(values[0]) and np.isnan(values).all():
        return pl.Series(dtype=pl.Float64).clear(len(values))
    return pl.Series(np.ascontiguousarray(values), nan_to_null=True)


def combine_fits(screens: Sequence[pl.DataFrame], estimates: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """Return the estimated pairs, and those that were only screened, for want of instruments.

    An estimate brings its own screen, since a multivariable one has fewer rows than the pair alone.
    """
    parts = list(estimates)
    if screens:
        rest = pl.concat(screens, how="diagonal")
        if estimates:
            rest = rest.join(pl.concat(one.select(PAIR) for one in estimates), on=PAIR, how="anti")
        parts.append(
            rest.with_columns(pl.col("status").replace(Status.OK, Status.NO_INSTRUMENTS), n_variants=0.0)
        )
    return pl.concat(parts, how="diagonal")


def require_estimates(fits: pl.DataFrame) -> None:
    """Refuse a scan in which no pair could be estimated, saying why not."""
    if not (fits["status"] == Status.OK).any():
        counts = sorted(
            (STATUS_WORDS[status], count) for status, count in fits["status"].value_counts().rows()
        )
        raise InputError(
            f"None of the {fits.height:,} pairs can be estimated:",
            *(f"  {count:,} {status}: {STATUSES[status]}" for status, count in counts),
            f"The largest has {max(fits['n']):,.0f} samples. `screenmr check` shows the samples and variants "
            "left by each filter; the limits are min_n and min_cases.",
        )


def describe_pairs(
    fits: pl.DataFrame,
    *,
    traits: Mapping[str, Trait],
    estimators: Mapping[str, str],
    models: Mapping[str, str],
) -> pl.DataFrame:
    """Add each pair's estimator and model, and what converting an external slope needs of its traits."""

    def of(side: str, values: Mapping[str, object], kind: type[pl.DataType]) -> pl.Expr:
        return pl.col(side).replace_strict(dict(values), return_dtype=kind)

    sds = {name: trait.facts.sd for name, trait in traits.items()}
    in_sds = {name: trait.facts.transform not in (None, "none", "log") for name, trait in traits.items()}
    facts = {name: trait.facts for name, trait in traits.items()}
    shares = {name: one.n and one.n_cases and one.n_cases / one.n for name, one in facts.items()}
    return fits.sort(PAIR).with_columns(
        n_screen=N_SCREEN,
        case_share=of("outcome", shares, pl.Float64),
        n_outcome=of("outcome", {name: one.n for name, one in facts.items()}, pl.Float64),
        x_binary=of("exposure", {name: one.binary for name, one in facts.items()}, pl.Boolean),
        estimator=of("exposure", estimators, pl.String),
        model=of("outcome", models, pl.String),
        sd_x=of("exposure", sds, pl.Float64),
        sd_y=of("outcome", sds, pl.Float64),
        x_in_sds=of("exposure", in_sds, pl.Boolean),
        y_in_sds=of("outcome", in_sds, pl.Boolean),
    )


def associations(pairs: pl.DataFrame) -> pl.DataFrame:
    """Return the screens of `describe_pairs` as an external table, whose SDs show the traits' units."""
    return pairs.filter(pl.col("beta_xy").is_not_null()).select(
        *PAIR,
        beta="beta_xy",
        se=(pl.col("omega11") / pl.col("n")).sqrt(),
        n=pl.col("n_screen").cast(pl.Int64),
        scale=pl.col("model").replace_strict(RATIO_SCALES, default="raw"),
        sd_exposure=pl.when(~pl.col("x_binary")).then(pl.col("sd_x").round_sig_figs(3)),
        sd_outcome=pl.when(pl.col("case_share").is_null()).then(pl.col("sd_y").round_sig_figs(3)),
    )
