"""From the sums of one exposure's pairs to their MR estimates, and to what the tests need of them."""

import numpy as np

from screenmr.stats.inference.saddlepoint import Cumulants
from screenmr.stats.score.instrument_set import InstrumentSet
from screenmr.stats.score.instrument_sums import InstrumentSums
from screenmr.stats.score.null_batch import NullBatch
from screenmr.stats.score.score_screen import Screen, first_reason
from screenmr.stats.score.score_variants import Combined, variant_effects, variant_spread

Arrays = dict[str, np.ndarray]

# The power of the exposure's unit that each number carries. With T the instrument:
_POWERS = {
    **dict.fromkeys(
        ("f_stat", "f_conditional", "strength", "skewness", "df_random", "kappa", "cochran_q"), 0
    ),
    **dict.fromkeys(("cochran_df", "tukey_df", "tukey_kappa"), 0),
    **dict.fromkeys(("beta_mr", "se_package", "beta_tukey"), -1),
    **dict.fromkeys(("omega12", "omega22", "v_var", "tukey_omega12", "tukey_omega22", "tukey_v_var"), -2),
    "score_unit": 1,  # the standardised sum of T R that an effect of 1 gives
    "score_inflation": 0,  # the factor on its variance, from relatives and from weights found in the sample
    "score_f": 0,  # T's F statistic
    "score_share": 0,  # the pair's part of the disease's sum of R^2
    "score_se_xy": -1,  # the error of the observational slope at 0
    "score_rho": 0,  # the correlation of the two score statistics
}


def estimate(
    nulls: NullBatch, instruments: InstrumentSet, screen: Screen, sums: InstrumentSums
) -> tuple[Arrays, Arrays]:
    """Return the (B,) arrays of the pairs, their screens included, and the (B, K) ones of the variants."""
    trait, families, n = instruments.trait, nulls.background.families, screen.fit["n"]
    # A pair without an estimate divides by zero in its own row of each array; its status says why.
    with np.errstate(divide="ignore", invalid="ignore"):
        multiples = instruments.combination(np.nan_to_num(sums.wzx))
        tx, tr = (np.einsum("bl,bl->b", multiples, one) for one in (sums.zx[:, :, 0], sums.zr))
        tt, wtt = (np.einsum("bl,blm,bm->b", multiples, one, multiples) for one in (sums.zz, sums.wzz))
        variance, xx, df = screen.dispersion * wtt, sums.xx[:, 0, 0], n - trait.rank - 1
        unit, f = tx / tt * np.sqrt(variance), _f(tx**2 / tt, xx, df)
        relatives, noisier = np.ones((2, len(n)))
        if families:
            relatives = families.inflation(instruments.sharing, nulls.stacked("sharing"))
            noisier = families.inflation(instruments.sharing, trait.sharing)
        inflation = relatives
        if instruments.debiased:  # Bekker's term: the weights' noise is confounded as the exposure is
            shared = screen.sums.score / (trait.count * instruments.scale)
            inflation = relatives + instruments.independent * shared**2 / variance
        se_xy = np.sqrt(screen.relatives / (screen.dispersion * screen.sums.information))
        rho = np.minimum(np.abs(unit) * se_xy * relatives / screen.relatives / np.sqrt(inflation), 1)

        identified = (
            (f > 1e-20) & (variance > 0) & np.isfinite(unit) & ((tx > 0) | (not instruments.debiased))
        )
        reasons: list[tuple[np.ndarray, np.ndarray | str]] = [
            (screen.fit["status"] != "ok", screen.fit["status"]),
            (_adjusted_for_itself(nulls, instruments), "collinear_traits"),
            (~sums.used[:, : instruments.own].any(axis=1), "no_instruments"),
            (~identified, "degenerate_estimate"),
        ]
        status = first_reason(reasons)
        ok = status == "ok"
        share = screen.dispersion * screen.sums.weights / nulls.stacked("totals")[:, 1]
        saddle, curvature = _saddlepoints(nulls, instruments, tr / np.sqrt(variance), share, ok)
        omega22 = n * (inflation / curvature + saddle**2 * noisier / f) / unit**2
        numbers = {
            "beta_mr": saddle / unit,
            "se_package": 1 / np.sqrt(curvature) / np.abs(unit),
            "omega12": rho * np.sqrt(screen.fit["omega11"] * trait.scale**2 * omega22),
            "omega22": omega22,
            "skewness": np.full(len(n), instruments.skewness),
            "score_unit": unit,
            "score_inflation": inflation,
            "score_f": f / noisier,
            "score_share": share,
            "score_se_xy": se_xy,
            "score_rho": rho,
            **_strengths(instruments, sums, tx**2 / tt, n, ok),
        }
        combined = Combined(
            multiples, tx, tt, variance / tt, screen.sums.score, screen.dispersion, relatives, ok
        )
        spread, outlier = variant_spread(instruments, sums, combined, n)
        numbers |= spread
        if "beta_tukey" in spread:  # its covariance with the screen is that of any score
            numbers["tukey_omega12"] = n * rho * np.sqrt(inflation) / np.abs(unit) * se_xy
        scale = np.float64(trait.scale)
        fit = {
            key: np.where(ok, numbers.get(key, np.nan) * scale**power, np.nan)
            for key, power in _POWERS.items()
        }
        variants = variant_effects(instruments, sums, combined, df) | {"outlier": outlier}
    return screen.fit | fit | {"status": status, "n_variants": variants["used"].sum(axis=1)}, variants


def _f(explained: np.ndarray, total: np.ndarray, df: np.ndarray) -> np.ndarray:
    return explained / np.maximum(total - explained, np.finfo(float).eps * total) * df


def _saddlepoints(
    nulls: NullBatch, instruments: InstrumentSet, s: np.ndarray, share: np.ndarray, ok: np.ndarray
) -> np.ndarray:
    """Return (2, B): the roots of K' = s, and K'' there."""
    found, chosen = np.full((2, len(s)), np.nan), np.flatnonzero(ok)
    cumulants = Cumulants(instruments.law[None], nulls.stacked("nodes"), 0 * chosen, chosen, share[chosen])
    saddle = cumulants.saddlepoint(s[chosen])
    found[:, chosen] = saddle, np.maximum(cumulants(saddle)[2], cumulants.smoothing)
    return found


def _strengths(
    instruments: InstrumentSet, sums: InstrumentSums, explained: np.ndarray, n: np.ndarray, ok: np.ndarray
) -> Arrays:
    """Return the F statistics. `explained` is the part of x'x that the instrument explains."""
    xx, df = sums.xx[:, 0, 0], n - instruments.trait.rank - 1
    if not instruments.is_score:
        each, k = np.where(sums.used, sums.gx[:, :, 0] ** 2 / sums.gg, 0), sums.used.sum(axis=1)
        found = {"f_stat": _f(each, xx[:, None], df[:, None]).sum(axis=1) / k}
        if instruments.debiased:
            found["strength"] = (each.sum(axis=1) * n / xx - k) / np.sqrt(k)
        return found
    found = {"f_stat": _f(sums.zx[:, 0, 0] ** 2 / sums.zz[:, 0, 0], xx, df)}
    if instruments.count > 1:
        # Sanderson and Windmeijer: against what two-stage least squares on the other exposures leaves of x.
        zx, zz = sums.zx[ok], sums.zz[ok]
        fitted = zx.transpose(0, 2, 1) @ np.linalg.pinv(zz) @ zx
        left = np.ones((len(n), instruments.count))
        left[ok, 1:] = -(np.linalg.pinv(fitted[:, 1:, 1:]) @ fitted[:, 1:, :1])[:, :, 0]
        total = np.einsum("bl,blm,bm->b", left, sums.xx, left)
        found["f_conditional"] = _f(explained, total, df + 1 - instruments.count)
    return found


def _adjusted_for_itself(nulls: NullBatch, instruments: InstrumentSet) -> np.ndarray:
    """Return which diseases are one of the traits adjusted for, or its opposite."""
    found = np.zeros(len(nulls.diseases), dtype=bool)
    for values in instruments.adjusting:
        for i, disease in enumerate(nulls.diseases):
            own = values[disease.cases][instruments.trait.present[disease.cases]]
            if len(own) and own.min() == own.max():
                controls = values[disease.present & instruments.trait.present & ~nulls.is_case[i]]
                found[i] |= len(controls) > 0 and controls.min() == controls.max()
    return found
