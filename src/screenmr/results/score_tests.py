"""Every form of both tests, for selected pairs under the saddlepoint and Cox models."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from screenmr.stats.inference.decorrelated import difference_variance
from screenmr.stats.inference.random_effects import Spread, random_log_p, widened_at_level
from screenmr.stats.inference.saddlepoint import Cumulants, Shapes
from screenmr.stats.inference.saddlepoint_tests import Saddlepoint
from screenmr.stats.inference.screened_estimate import ScreenedEstimate, either
from screenmr.tiles.tile_file import load_tile

Columns = Mapping[str, np.ndarray]


def read_shapes(estimates: Iterable[Path]) -> Shapes:
    """Return the shapes in these estimate tiles of score models."""
    shapes = Shapes()
    for path in estimates:
        tile = load_tile(path, keys=("law", "nodes"))
        shapes.laws.update({name: own["law"] for name, own in tile.exposures.items()})
        shapes.nodes.update({name: own["nodes"] for name, own in tile.outcomes.items()})
    return shapes


def score_tests(
    d: Columns,
    exposures: np.ndarray,
    outcomes: np.ndarray,
    shapes: Shapes,
    *,
    threshold: float,
    gamma0: float,
    alpha: float,
    by_u2: np.ndarray,
    by_conditional: np.ndarray,
    random: np.ndarray,
) -> dict[str, np.ndarray]:
    """Return both fixed-effect tests, and the other forms of the one that the two `by_` masks choose.

    `exposures` and `outcomes` name the pairs, and `random` marks those that need a random-effects interval.
    """
    (laws, law_of), (nodes, nodes_of) = _gather(shapes.laws, exposures), _gather(shapes.nodes, outcomes)
    cumulants = Cumulants(laws, nodes, law_of, nodes_of, d["score_share"])
    saddlepoint = Saddlepoint(cumulants, beta_mr=d["beta_mr"], unit=d["score_unit"], f=d["score_f"])

    variance, se_xy = d["score_inflation"] / d["score_unit"] ** 2, d["score_se_xy"]
    covariance = d["score_rho"] * np.sqrt(variance) * se_xy
    plain = ScreenedEstimate(d["beta_mr"], variance, covariance, d["t"], se_xy, threshold)
    decorrelated = _decorrelated(plain, d)
    null_plain, null_decorrelated = (saddlepoint.at_null(one, gamma0) for one in (plain, decorrelated))
    masks = [by_conditional, by_u2]
    own, null_own = either(masks, [plain, decorrelated]), either(masks, [null_plain, null_decorrelated])
    found = {
        "u2": (null_decorrelated.value - gamma0) / np.sqrt(null_decorrelated.variance),
        "log_p_conditional": null_plain.log_p(gamma0),
        "relative_efficiency": plain.variance / decorrelated.variance,
        "beta": own.value,
    }
    found["ci_low"], found["ci_high"] = saddlepoint.interval(own, alpha)

    if np.isfinite(d["df_random"]).any():
        spread = Spread(d["v_var"], d["df_random"], d["kappa"], null_plain.variance)
        found["log_p_random"] = random_log_p(null_own, spread, gamma0)
        if random.any():
            wide = widened_at_level(own, spread._replace(df=np.where(random, spread.df, np.nan)), alpha)
            found["random_low"], found["random_high"] = saddlepoint.interval(wide, alpha)
    if np.isfinite(d["beta_tukey"]).any():
        v12, v22 = d["tukey_omega12"] / d["n"], d["tukey_omega22"] / d["n"]
        robust = plain._replace(value=d["beta_tukey"], variance=v22, covariance=v12)
        spread = Spread(d["tukey_v_var"], d["tukey_df"], d["tukey_kappa"], v22)
        found["log_p_tukey"] = random_log_p(either(masks, [robust, _decorrelated(robust, d)]), spread, gamma0)
    return found


def _gather(shapes: Mapping[str, np.ndarray], names: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the shapes of the distinct names, and which of them each pair has."""
    places: dict[str, int] = {}
    which = np.array([places.setdefault(name, len(places)) for name in names.tolist()], dtype=np.intp)
    return np.array([shapes[name] for name in places]), which


def _decorrelated(estimate: ScreenedEstimate, d: Columns) -> ScreenedEstimate:
    """Return U2's estimate, from the screen's error at the null: a skewed trait spoils that at the fit."""
    own, independent = estimate.se_xy**2, 1 - d["overlap"]
    r = estimate.covariance / (independent * own)
    noise = difference_variance(variance_xy=own, se_ext=d["se_ext"], overlap=d["overlap"])
    # The difference varies at least as much as its covariance with our slope implies.
    noise = np.maximum(noise, independent**2 * own)
    variance = estimate.variance - 2 * r * independent * estimate.covariance + r**2 * noise
    return estimate._replace(
        value=estimate.value - r * (d["beta_xy"] - d["beta_ext"]),
        variance=np.maximum(variance, 1e-12 * estimate.variance),
        covariance=np.zeros_like(r),
    )
