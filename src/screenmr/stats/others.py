"""Add to one exposure's pairs the outcomes of other people: those who lack the exposure, and a GWAS's.

Each source gives the variants' slopes b on the outcome. With the pair's own weights w, and the variants' sums
of squares d in that source, its slope on the instrument is sum w d b / T'T, which the pair's own first stage
turns into an estimate. The variants' spread is then judged on all the sources together.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from screenmr.stats.diagnostics.outliers import down_weight
from screenmr.stats.diagnostics.spread import Blocks
from screenmr.stats.estimates import Fitted, PairEstimates, ReducedForms, Status, VariantSums
from screenmr.stats.inference.saddlepoint import Cumulants
from screenmr.stats.linalg import inverse_variance_mean, unexplained

# A source is used if its variants make up this much of the first stage.
LEAST_COVERED = 0.5
# A GWAS that includes the pair's people must have at least this many times their information.
_LEAST_GAIN = 1.05


class _Ratio(NamedTuple):
    """A source's estimates for B pairs, NaN where it is not used."""

    value: np.ndarray
    variance: np.ndarray  # with the first stage known
    coefficients: np.ndarray  # (B, K) of the variants' slopes in `value`
    covered: np.ndarray  # the share of the first stage that its variants make up


def with_others(
    fit: Fitted,
    score: np.ndarray | None,
    *,
    rest: ReducedForms | None,
    gwas: ReducedForms | None,
    cumulants: Callable[[np.ndarray, np.ndarray], Cumulants] | None,
) -> Fitted:
    """Return the pairs with their others' estimates, and with everyone's sums for each variant.

    `score` (K,) are the allele score's weights, None for IVW. Under the saddlepoint and Cox models,
    `cumulants` gives K for the pairs at some positions, and people who hold these shares of R'R.
    """
    assert fit.variants
    nothing = ReducedForms.unknown(*fit.variants.gg.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        pooling = _Pooling(fit.pairs, fit.variants, score)
        pooling.add_gwas(gwas or nothing)
        pooling.add_rest(rest or nothing, cumulants)
        found = Fitted(*pooling.finish())
    whole = fit.take(np.arange(len(fit.pairs)))
    rows = np.flatnonzero(np.isfinite(found.pairs.beta_all))
    whole.put(rows, found.take(rows))
    return whole


class _Pooling:
    def __init__(self, pairs: PairEstimates, sums: VariantSums, score: np.ndarray | None) -> None:
        self.pairs, self.sums, self.effects = replace(pairs), sums, sums.effects()
        self.is_score, self.used = score is not None, (sums.gg > 0) & (pairs.status == Status.OK)[:, None]
        self.weights = np.where(self.used, sums.weights(score), 0)
        self.own = ReducedForms(
            slopes=self.effects.beta_y, variances=self.effects.se_y**2, squares=sums.gg, linkage=sums.linkage
        )
        self.whole_stage = self._first_stage(self.used)
        self.mine = self._ratio(self.own, self.used)
        # What takes the pair's estimate from that sum of slopes: debiasing, or the steps after Newton's
        # first.
        self.bend = pairs.beta_mr - self.mine.value
        # The GWAS's slopes and ratio, and then the rest's.
        self.sources: list[tuple[ReducedForms, _Ratio]] = []
        self.included = np.zeros(len(pairs), dtype=bool)  # whether the GWAS holds the cohort

    def _first_stage(self, known: np.ndarray) -> np.ndarray:
        """Return T'x for the part of the instrument that is made of the `known` variants."""
        terms = self.weights * self.sums.gx - (self.weights != 0) * self.sums.overfit_x[:, None]
        return np.where(known, terms, 0).sum(axis=1)

    def _ratio(self, forms: ReducedForms, known: np.ndarray) -> _Ratio:
        sums, weights = self.sums, np.where(known, self.weights, 0)
        # A GWAS's people have the cohort's LD, but not its chance correlations.
        measured = forms.linkage.n > 0
        correlations = forms.linkage.correlations() if measured else sums.linkage.within_blocks()
        squares = np.where(known, forms.squares if measured else sums.gg, 0)
        tx, tt = self._first_stage(known), _quadratic(weights * np.sqrt(sums.gg), sums.linkage.correlations())
        coefficients = (
            weights * squares * (tt / tx / _quadratic(weights * np.sqrt(squares), correlations))[:, None]
        )
        slopes, errors = (np.where(known, one, 0) for one in (forms.slopes, np.sqrt(forms.variances)))
        covered = tx / self.whole_stage
        value = np.where(covered >= LEAST_COVERED, (coefficients * slopes).sum(axis=1), np.nan)
        return _Ratio(value, _quadratic(coefficients * errors, correlations), coefficients, covered)

    def add_gwas(self, forms: ReducedForms) -> None:
        """A GWAS that includes the pair's people is their weighted mean with others, which is undone."""
        known, pairs = self.used & np.isfinite(forms.slopes), self.pairs
        ratio, mine = self._ratio(forms, known), self._ratio(self.own, known)
        inside = np.where(forms.includes_cohort == 1, ratio.variance / mine.variance, 0)
        ratio = ratio._replace(value=np.where(inside * _LEAST_GAIN <= 1, ratio.value, np.nan))
        pairs.beta_gwas, variance = _apart(ratio, mine._replace(value=mine.value + self.bend), inside)
        pairs.var_first_stage = self._first_stage_variance()
        # Fewer variants have a noisier first stage than the whole, whose error the tests allow for.
        pairs.var_gwas = variance + pairs.beta_gwas**2 * pairs.var_first_stage * np.maximum(
            1 / ratio.covered - 1, 0
        )
        self.included = (forms.includes_cohort == 1) & np.isfinite(ratio.value)
        self.sources.append((forms, ratio))

    def add_rest(
        self, forms: ReducedForms, cumulants: Callable[[np.ndarray, np.ndarray], Cumulants] | None
    ) -> None:
        """Where the cases were oversampled, the rest are no sample of the cohort, and are not used."""
        pairs, ratio = self.pairs, self._ratio(forms, self.used & np.isfinite(forms.slopes))
        value = np.where(self.included | np.isfinite(pairs.control_weight), np.nan, ratio.value)
        if cumulants and len(rows := np.flatnonzero(np.isfinite(value))):
            pairs.rest_unit = np.sign(pairs.null_unit) / np.sqrt(ratio.variance)
            pairs.rest_share, unit = np.where(np.isfinite(value), forms.share, np.nan), pairs.rest_unit[rows]
            value[rows] = cumulants(rows, forms.share[rows]).saddlepoint(value[rows] * unit) / unit
        ratio = ratio._replace(value=value, variance=ratio.variance * forms.inflation)
        inside = np.clip(forms.shared * np.sqrt(ratio.variance / self.mine.variance), -0.5, 0.5)
        pairs.beta_rest, pairs.var_rest = _apart(ratio, self.mine._replace(value=pairs.beta_mr), inside)
        self.sources.append((replace(forms, variances=forms.variances * forms.inflation[:, None]), ratio))

    def _first_stage_variance(self) -> np.ndarray:
        sums, tx = self.sums, self.whole_stage
        tt = _quadratic(self.weights * np.sqrt(sums.gg), sums.linkage.correlations())
        noise = unexplained(sums.xx, tx**2 / tt) / sums.df * sums.inflation_x
        return (tt * noise + self.used.sum(axis=1) * sums.overfit_x**2) / tx**2

    def finish(self) -> tuple[PairEstimates, VariantSums]:
        pairs, (value, variance) = self.pairs, self.pairs.others()
        both = np.array([pairs.beta_mr, value]), np.array([pairs.se_package**2, variance])
        pairs.beta_all, known = inverse_variance_mean(*both)
        pairs.beta_all[np.isnan(value)], pairs.se_all = np.nan, np.sqrt(known)
        (gwas, _), (rest, _) = self.sources
        for name, own, of_gwas, of_rest in (
            ("n_others", pairs.n, gwas.n, rest.n),
            ("n_cases_others", pairs.n_cases, gwas.n_cases, rest.n_cases),
        ):
            of_gwas = np.where(np.isfinite(pairs.beta_gwas), of_gwas - np.where(self.included, own, 0), 0)
            total = np.where(of_gwas >= 0, of_gwas, np.nan) + np.where(
                np.isfinite(pairs.beta_rest), of_rest, 0
            )
            setattr(pairs, name, total)
        return pairs, self._by_variant()

    def _by_variant(self) -> VariantSums:
        """Record everyone's spread, and return the sums of a working outcome that has everyone's slopes."""
        pairs, sums, effects = self.pairs, self.sums, self.effects
        # The pair's own slope counts where no GWAS has taken its place.
        replaced = self.included[:, None] & np.isfinite(self.sources[0][0].slopes)
        mine = self.mine._replace(value=np.where(self.included, np.nan, self.mine.value))
        forms, ratios = zip((self.own, mine), *self.sources, strict=True)
        slopes = np.array(
            [np.where(np.isfinite(ratio.value)[:, None], one.slopes, np.nan) for one, ratio in self.sources]
        )
        slopes = np.concatenate([np.where(replaced, np.nan, self.own.slopes)[None], slopes])
        slope, variance = inverse_variance_mean(slopes, np.array([one.variances for one in forms]))
        precisions = np.nan_to_num([np.isfinite(one.value) / one.variance for one in ratios])
        shares = precisions / precisions.sum(axis=0)
        coefficients = np.einsum("sb,sbk->bk", shares, np.nan_to_num([one.coefficients for one in ratios]))

        beta, part = pairs.beta_all[:, None], variance / self.own.variances  # the pair's part in each slope
        both = (sums.xy[:, None] - sums.gx * effects.beta_y) * (sums.inflation_x / sums.df)[:, None] / sums.gg
        noise = np.maximum(variance + (beta * effects.se_x) ** 2 - 2 * beta * part * both, variance / 100)
        gy = np.where(self.used, slope * sums.gg, 0)
        weights = np.where(self.used, coefficients / sums.gg, 0)
        blocks = Blocks(
            sums.linkage,
            weights=weights,
            lengths=np.where(self.used, sums.gg * np.sqrt(noise), 0),
            gx=np.where(self.used, sums.gx, 0)[:, :, None],
            gy=gy,
            slopes=((weights * gy).sum(axis=1) / (weights * sums.gx).sum(axis=1))[:, None],
        )
        pairs.var_all, outlier = blocks.shares.sum(axis=1), sums.outlier
        tt = _quadratic(self.weights * np.sqrt(sums.gg), sums.linkage.correlations())
        explained, own_share = self.whole_stage**2 / tt, pairs.se_all**2 / pairs.se_package**2
        blocks.record(pairs, noise=np.ones(len(pairs)), kappa=explained / sums.xx, scores=None)
        if self.is_score and (fit := down_weight(blocks, pairs, xx=sums.xx, noise=np.ones_like)):
            pairs.tukey_omega22 = pairs.n * (blocks.shares * fit.kept**2).sum(axis=1) / fit.tx**2
            pairs.tukey_omega12, pairs.tukey_kappa = own_share * pairs.tukey_omega12, pairs.kappa
            outlier = (fit.kept[:, sums.linkage.blocks] == 0) & self.used
        # The outcome's noise shrinks to the pair's share of the information. What the instrument explains
        # stays.
        xy, yy = (explained * pairs.beta_all**power for power in (1, 2))
        return replace(
            sums,
            gy=gy,
            variance_y=variance / sums.inflation_y[:, None],
            outlier=outlier,
            xy=xy + own_share * (sums.xy - explained * pairs.beta_mr),
            yy=yy + own_share * unexplained(sums.yy, explained * pairs.beta_mr**2),
            overfit_y=own_share * sums.overfit_y,
        )


def _apart(ratio: _Ratio, mine: _Ratio, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return an estimate, and its variance, less its regression on the pair's own. `inside` is the slope."""
    value = (ratio.value - np.where(inside != 0, inside * mine.value, 0)) / (1 - inside)
    variance = (ratio.variance - inside**2 * mine.variance) / (1 - inside) ** 2
    return value, np.where(np.isfinite(value), variance, np.nan)


def _quadratic(vectors: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return np.einsum("bk,bk->b", vectors @ matrix, vectors)
