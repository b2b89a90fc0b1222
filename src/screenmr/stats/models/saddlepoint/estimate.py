"""From the sums of one exposure's pairs to their MR estimates, and to what the tests need of them.

The instrument T is tested by its sum against the null fit's residuals R, and the estimate is the effect at
which that sum is expected: the saddlepoint, over `null_unit`. docs/diseases.md has the formulas.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from screenmr.stats.diagnostics.distortion import distortion, exposure_bins
from screenmr.stats.diagnostics.outliers import down_weight
from screenmr.stats.diagnostics.spread import Blocks
from screenmr.stats.estimates import (
    Fitted,
    NullSums,
    PairEstimates,
    Status,
    VariantSums,
    earlier,
    first_reason,
)
from screenmr.stats.inference.saddlepoint import Cumulants
from screenmr.stats.linalg import unexplained
from screenmr.stats.models.saddlepoint.instrument_sums import InstrumentSums
from screenmr.stats.models.saddlepoint.instrument_terms import InstrumentTerms
from screenmr.stats.models.saddlepoint.null_batch import NullBatch
from screenmr.stats.models.saddlepoint.oversampled import Recentred


class _Instrument(NamedTuple):
    """Each of B pairs' T."""

    multiples: np.ndarray  # (B, L) of the allele scores
    tx: np.ndarray
    tt: np.ndarray
    variance: np.ndarray  # of T'R, in unrelated people
    relatives: np.ndarray  # the factor on that
    noisier: np.ndarray  # the factor on the variance of the first stage


def estimate(
    nulls: NullBatch,
    terms: InstrumentTerms,
    sums: InstrumentSums,
    *,
    counted: Fitted,
    screen: Fitted,
    covariances: np.ndarray | None,
) -> Fitted:
    """Return one exposure's pairs. `counted` has their counts and sums in the MR sample.

    `covariances` (B, L) are those of the screen's x'R with each allele score's z'R. They are needed where the
    `screen` is another sample's, or the first stage is weighted.
    """
    assert counted.null_sums and screen.null_sums
    trait, clusters, at_null, n = terms.trait, nulls.sample.clusters, counted.null_sums, counted.pairs.n
    # A pair without an estimate divides by zero in its own row of each array; its status says why.
    with np.errstate(divide="ignore", invalid="ignore"):
        multiples = terms.combination(np.nan_to_num(sums.wzx))
        tx, tr = (np.einsum("bl,bl->b", multiples, one) for one in (sums.zx[:, :, 0], sums.zr))
        tt, wtt = (np.einsum("bl,blm,bm->b", multiples, one, multiples) for one in (sums.zz, sums.wzz))
        variance = at_null.dispersion * wtt
        relatives = clusters.inflation(terms.sharing, nulls.sharing)
        noisier = clusters.inflation(terms.sharing, trait.sharing) * sums.weighting
        unit, f = tx / tt * np.sqrt(variance), _f(tx**2 / tt, sums.xx[:, 0, 0], n - trait.rank - 1)
        inflation = relatives
        if terms.debiased:  # Bekker's term: the weights' noise is confounded as the exposure is
            independent = np.sum(terms.variants.linkage.within_blocks() ** 2)
            inflation = relatives + independent * (at_null.xr / (trait.count * terms.scale)) ** 2 / variance
        shared = (
            tx / tt * variance * relatives if covariances is None else (multiples * covariances).sum(axis=1)
        )
        rho = np.clip(np.sign(tx) * shared / np.sqrt(variance * inflation * screen.null_sums.variance), -1, 1)

        identified = (f > 1e-20) & (variance > 0) & np.isfinite(unit) & ((tx > 0) | (not terms.debiased))
        status = first_reason(
            earlier(screen.pairs.status),
            earlier(counted.pairs.status),
            (_adjusted_for_itself(nulls, terms), Status.COLLINEAR_TRAITS),
            (~sums.used[:, : terms.variants.own].any(axis=1), Status.NO_INSTRUMENTS),
            (~identified, Status.DEGENERATE_ESTIMATE),
        )
        ok, share = status == Status.OK, at_null.rr / nulls.total_rr
        saddle, curvature = _saddlepoints(nulls, terms, tr / np.sqrt(variance), share, ok)
        pairs = replace(
            counted.pairs,
            status=status,
            n_variants=sums.used[:, : terms.variants.own].sum(axis=1),
            skewness=np.where(ok, terms.skewness, np.nan),
            beta_mr=saddle / unit,
            se_package=1 / np.sqrt(curvature) / np.abs(unit),
            omega22=n * (inflation / curvature + saddle**2 * noisier / f) / unit**2,
            null_unit=unit,
            null_inflation=inflation,
            null_rho=rho,
            null_f=f / noisier,
            null_share=share,
        )
        _record_strength(pairs, terms, sums, tx**2 / tt)
        pairs.f_stat /= sums.weighting
        pairs.distortion = _distortion(nulls, terms, pairs, screen.pairs.beta_xy * trait.scale)
        instrument = _Instrument(multiples, tx, tt, variance, relatives, noisier)
        variants = _by_variant(pairs, terms, sums, at_null, instrument)

        pairs = pairs.in_units(np.reciprocal(trait.scale), screened=ok).with_screen(screen.pairs)
        pairs.omega12 = pairs.null_rho * np.sqrt(pairs.omega11 * pairs.omega22)
        if np.isfinite(pairs.beta_tukey).any():  # its covariance with the screen is that of any allele score
            se_mr = np.sqrt(pairs.null_inflation) / np.abs(pairs.null_unit)
            pairs.tukey_omega12 = n * pairs.null_rho * se_mr * pairs.null_se_xy
    return Fitted(pairs, variants, terms.law)


def _f(explained: np.ndarray, total: np.ndarray, df: np.ndarray) -> np.ndarray:
    return explained / unexplained(total, explained) * df


def _saddlepoints(
    nulls: NullBatch, terms: InstrumentTerms, s: np.ndarray, share: np.ndarray, ok: np.ndarray
) -> np.ndarray:
    """Return (2, B): the roots of K' = s, and K'' there."""
    found, chosen = np.full((2, len(s)), np.nan), np.flatnonzero(ok)
    cumulants = Cumulants(terms.law[None], nulls.nodes, 0 * chosen, chosen, share[chosen])
    saddle = cumulants.saddlepoint(s[chosen])
    found[:, chosen] = saddle, np.maximum(cumulants(saddle)[2], cumulants.smoothing)
    return found


def _distortion(
    nulls: NullBatch, terms: InstrumentTerms, pairs: PairEstimates, slope: np.ndarray
) -> np.ndarray:
    """Return the predicted distortions, but for estimates too near 0 for any to matter."""
    found, people = np.full(len(pairs), np.nan), terms.trait.present
    wanted = np.flatnonzero((pairs.status == Status.OK) & (np.abs(pairs.beta_mr) > pairs.se_package / 2))
    by_pair = isinstance(nulls, Recentred)
    for some in wanted[:, None] if by_pair else [wanted][: len(wanted)]:
        weights = nulls.weights(np.flatnonzero(people))[some[0]] if isinstance(nulls, Recentred) else None
        found[some] = distortion(
            exposure_bins(terms.trait.x[people], terms.combined[people], weights),
            slope=slope[some],
            risk=nulls.risk[some],
            unit=pairs.null_unit[some],
            cumulants=Cumulants(terms.law[None], nulls.nodes, 0 * some, some, pairs.null_share[some]),
        )
    return found


def _record_strength(
    pairs: PairEstimates, terms: InstrumentTerms, sums: InstrumentSums, explained: np.ndarray
) -> None:
    """Record the F statistics. `explained` is the part of x'x that the instrument explains."""
    xx, n, df = sums.xx[:, 0, 0], pairs.n, pairs.n - terms.trait.rank - 1
    if not terms.variants.is_score:
        each, k = np.where(sums.used, sums.gx[:, :, 0] ** 2 / sums.gg, 0), sums.used.sum(axis=1)
        pairs.f_stat = _f(each, xx[:, None], df[:, None]).sum(axis=1) / k
        if terms.debiased:
            pairs.strength = (each.sum(axis=1) * n / xx - k) / np.sqrt(k)
        return
    pairs.f_stat = _f(sums.zx[:, 0, 0] ** 2 / sums.zz[:, 0, 0], xx, df)
    if terms.count > 1:
        # Sanderson and Windmeijer: against what two-stage least squares on the other exposures leaves of x.
        ok = pairs.status == Status.OK
        zx, zz = sums.zx[ok], sums.zz[ok]
        fitted = zx.transpose(0, 2, 1) @ np.linalg.pinv(zz) @ zx
        left = np.ones((len(n), terms.count))
        left[ok, 1:] = -(np.linalg.pinv(fitted[:, 1:, 1:]) @ fitted[:, 1:, :1])[:, :, 0]
        total = np.einsum("bl,blm,bm->b", left, sums.xx, left)
        pairs.f_conditional = _f(explained, total, df + 1 - terms.count)


def _by_variant(
    pairs: PairEstimates, terms: InstrumentTerms, sums: InstrumentSums, at_null: NullSums, t: _Instrument
) -> VariantSums:
    """Record the variants' spread in `pairs`, and return the sums of the exposure's own.

    Near the null a disease is a linear outcome R / w of variance 1 / w, where w is the mean of the residuals'
    variances. On that scale the linear model's formulas apply, and a variant's slope is one Newton step.
    """
    ok, n, linkage, own = (
        pairs.status == Status.OK,
        pairs.n,
        terms.variants.linkage,
        slice(terms.variants.own),
    )
    w, xx, information = t.variance / t.tt, sums.xx[:, 0, 0], at_null.dispersion[:, None] * sums.wgg
    outlier, sampling = np.zeros(sums.used.shape, dtype=bool), t.relatives / w
    if linkage.n_blocks > terms.count and ok.any():
        slopes = np.where(ok[:, None], sums.zr / w[:, None] / sums.zx[:, 0, :1], 0)
        if terms.count > 1:
            slopes[ok] = (np.linalg.pinv(sums.zx[ok]) @ (sums.zr / w[:, None])[ok, :, None])[:, :, 0]
        blocks = Blocks(
            linkage,
            weights=np.where(ok[:, None], t.multiples @ terms.weights.T / t.tx[:, None], 0) * sums.used,
            lengths=np.where(ok[:, None], np.sqrt(information / w[:, None]), 0),
            gx=sums.gx,
            gy=np.where(ok[:, None], sums.gr / w[:, None], 0),
            slopes=slopes,
        )
        moved = np.einsum("bl,blm,bm->b", slopes, sums.xx, slopes) - 2 * slopes[:, 0] * at_null.xr / w
        noise = np.maximum(sampling + moved / n, sampling / 4)  # the variance of R / w - beta x
        blocks.record(pairs, noise=noise, kappa=t.tx**2 / t.tt / xx, scores=terms.weights)
        if terms.variants.is_score and (
            fit := down_weight(blocks, pairs, xx=xx, noise=lambda beta: np.sqrt(sampling + beta**2 * xx / n))
        ):
            kept_squares = (blocks.shares * fit.kept**2).sum(axis=1)
            pairs.tukey_omega22 = (n * sampling + fit.beta**2 * xx) * kept_squares / fit.tx**2
            outlier = (fit.kept[:, linkage.blocks] == 0) & sums.used

    unit, gg, xy = terms.trait.scale, sums.gg[:, own] * ok[:, None], at_null.xr / w
    return VariantSums(
        gg=gg,
        gx=sums.gx[:, own, 0] * unit,
        gy=sums.gr[:, own] / information[:, own] * gg,
        variance_y=1 / information[:, own],
        outlier=outlier[:, own],
        linkage=linkage.take(np.arange(terms.variants.own)),
        xx=xx * unit**2,
        xy=xy * unit,
        yy=n / w,
        df=n - terms.trait.rank - 1,
        inflation_x=t.noisier * np.ones(len(n)),
        inflation_y=t.relatives,
        sandwich=t.relatives,
        overfit_x=terms.debiased * xx * unit**2 / n,
        overfit_y=terms.debiased * xy * unit / n,
    )


def _adjusted_for_itself(nulls: NullBatch, terms: InstrumentTerms) -> np.ndarray:
    """Return which diseases are one of the traits adjusted for, or its opposite."""
    found, present = np.zeros(len(nulls.diseases), dtype=bool), terms.trait.present
    for values in terms.trait.adjusting:
        for i, disease in enumerate(nulls.diseases):
            own = values[disease.cases][present[disease.cases]]
            if len(own) and own.min() == own.max():
                controls = values[disease.present & present & ~nulls.is_case[i]]
                found[i] |= len(controls) > 0 and controls.min() == controls.max()
    return found
