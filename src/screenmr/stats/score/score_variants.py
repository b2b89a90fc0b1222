"""What a disease's variants say one by one: their effects, their disagreement, and the outliers among them.

Near the null a disease is a linear outcome R / w of variance 1 / w, where w is the mean of the residuals'
variances. On that scale the formulas of the linear model apply. Variants in LD are taken block by block.
"""

from typing import NamedTuple

import numpy as np

from screenmr.stats.diagnostics.heterogeneity import cochran_q
from screenmr.stats.fit.biweight import MIN_BLOCKS, biweight
from screenmr.stats.fit.dispersion import between_variance
from screenmr.stats.ld import block_sums, within_blocks
from screenmr.stats.linalg import orthonormal_columns
from screenmr.stats.score.instrument_set import InstrumentSet
from screenmr.stats.score.instrument_sums import InstrumentSums


class Combined(NamedTuple):
    """Each of B pairs' instrument T."""

    multiples: np.ndarray  # (B, L) of the scores
    tx: np.ndarray
    tt: np.ndarray
    weight: np.ndarray  # w: the variance of sum T R, over T'T
    xr: np.ndarray  # of the screened exposure
    dispersion: np.ndarray
    relatives: np.ndarray
    ok: np.ndarray


def variant_effects(
    instruments: InstrumentSet, sums: InstrumentSums, combined: Combined, df: np.ndarray
) -> dict[str, np.ndarray]:
    """Return (B, K) slopes for each allele of the exposure's own variants: one Newton step for a disease."""
    own, scale = slice(instruments.own), instruments.trait.scale
    used, gx = sums.used[:, own], sums.gx[:, own, 0]
    gg = np.where(used, sums.gg[:, own], np.nan)
    variance = np.where(used, combined.dispersion[:, None] * sums.wgg[:, own], np.nan)
    return {
        "beta_x": scale * gx / gg,
        "se_x": scale * np.sqrt(np.maximum(sums.xx[:, :1, 0] - gx**2 / gg, 0) / df[:, None] / gg),
        "beta_y": sums.gr[:, own] / variance,
        "se_y": np.sqrt(combined.relatives[:, None] / variance),
        "used": used,
    }


def variant_spread(
    instruments: InstrumentSet, sums: InstrumentSums, combined: Combined, n: np.ndarray
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return the numbers of the random-effects tests and of Tukey's estimate, and the (B, K) outliers."""
    blocks, count = instruments.blocks, instruments.count
    outlier = np.zeros((len(n), instruments.own), dtype=bool)
    if blocks.max() < count or not combined.ok.any():
        return {}, outlier
    ok, w = combined.ok, combined.weight[:, None]
    weights = np.where(ok[:, None], combined.multiples @ instruments.weights.T, 0) * sums.used
    lengths = np.where(ok[:, None], np.sqrt(combined.dispersion[:, None] * sums.wgg / w), 0)
    linked = (weights * lengths) @ within_blocks(instruments.gram, blocks)
    shares = block_sums(weights * lengths * linked, blocks)
    # Copies of a variant with opposite weights leave only rounding.
    used = shares > 1e-12 * block_sums((weights * lengths) ** 2, blocks)
    shares, per_length = shares * used, np.where(used, 1 / np.sqrt(shares), 0)
    tx = block_sums(weights[:, :, None] * sums.gx, blocks)
    ty = np.where(used, block_sums(weights * sums.gr, blocks) / w, 0)

    slopes = np.where(ok[:, None], sums.zr / w / sums.zx[:, 0, :1], 0)
    if count > 1:
        slopes[ok] = (np.linalg.pinv(sums.zx[ok]) @ (sums.zr / w)[ok, :, None])[:, :, 0]
    te = ty - np.einsum("bjl,bl->bj", tx, slopes)
    # The debiased estimate leaves the variants' terms a common mean. Those of the others sum to zero.
    sizes = block_sums((weights != 0).astype(float), blocks)
    terms = te - sizes * (te.sum(axis=1) / sizes.sum(axis=1))[:, None]
    basis = None
    if count > 1:
        along = block_sums((linked * lengths)[:, :, None] * instruments.weights, blocks)
        basis = orthonormal_columns(along * per_length[:, :, None])
    v_var, df = between_variance(terms * used / combined.tx[:, None], shares, basis)

    xx, sampling = sums.xx[:, 0, 0], combined.relatives / combined.weight
    moved = (
        np.einsum("bl,blm,bm->b", slopes, sums.xx, slopes) - 2 * slopes[:, 0] * combined.xr / combined.weight
    )
    noise = np.sqrt(np.maximum(sampling + moved / n, sampling / 4))  # the SD of R / w - beta x
    q, q_df = cochran_q(te * per_length / noise[:, None], tx * per_length[:, :, None], used)
    kappa = combined.tx**2 / combined.tt / xx
    numbers = {"v_var": v_var, "df_random": df, "kappa": kappa, "cochran_q": q, "cochran_df": q_df}
    numbers = {key: np.where(used.sum(axis=1) > count, values, np.nan) for key, values in numbers.items()}
    if instruments.is_score and count == 1 and used.shape[1] >= MIN_BLOCKS:
        a, b = tx[:, :, 0] * per_length, ty * per_length
        fit = biweight(a, b, np.sqrt(shares), lambda beta: np.sqrt(sampling + beta**2 * xx / n))
        numbers |= {
            "beta_tukey": fit.beta,
            "tukey_omega22": (n * sampling + fit.beta**2 * xx)
            * (shares * fit.kept**2).sum(axis=1)
            / fit.tx**2,
            "tukey_v_var": fit.v_var,
            "tukey_df": fit.df,
            "tukey_kappa": fit.tx**2 / fit.tt / xx,
        }
        outlier = (fit.kept[:, blocks] == 0) & sums.used
    return numbers, outlier
