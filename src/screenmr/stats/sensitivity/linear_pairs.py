"""Per-variant effects, leave-one-out estimates and Hansen's J for a batch of linear pairs of one exposure.

With e = y - beta x at the two-stage estimate, all of it rests on S, the sum over clusters of (G'e)(G'e)'.
Forming S costs n K^2 a pair. Its products with a few vectors cost n K each, and a batch shares the passes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from screenmr.stats.sensitivity.leave_one_out import LeftOut, Spread, leave_one_out
from screenmr.stats.sensitivity.pair_findings import Heterogeneity
from screenmr.stats.sensitivity.pair_sample import PairSample, column_products
from screenmr.stats.sensitivity.summary_mr import Effects
from screenmr.stats.sensitivity.variant_matrix import Members, VariantMatrix, by_cluster

_CHUNK_CELLS = 2**17
# The share of J that may be left for the last, approximate step of conjugate gradients.
_CONVERGED, _ROUGHLY_CONVERGED = 1e-10, 1e-5
# A design of no more cells than this is worth a pass for each pair, in double precision.
FEW_CELLS = 2**21
# The largest bound on the relative error of a leave-one-out variance at which that pass is spared.
_HARMLESS = 1e-3


class Fitted(NamedTuple):
    """One pair, in the design's scaled units. `kept` marks the used variants that have an effect."""

    kept: np.ndarray
    effects: Effects
    left_out: LeftOut
    heterogeneity: Heterogeneity


def classical_slopes(pair: PairSample, cross: np.ndarray, squares: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each variant's slope for a trait, and its classical error."""
    gg = np.diag(pair.gg)
    left = np.maximum(squares - cross**2 / gg, np.finfo(float).eps * squares)
    return cross / gg, np.sqrt(left / pair.df / gg)


def fit_linear(pairs: Sequence[PairSample], weights: np.ndarray | None, *, debiased: bool) -> list[Fitted]:
    """With `weights` (K,) on the design's variants the pairs' estimator is the score, else IVW."""
    design = pairs[0].design
    own = [_Pair(pair, weights, debiased=debiased) for pair in pairs]
    # In a large sample single precision steers J, and gives the leave-one-out errors, which are for the eye.
    z = design.z if own[0].small else design.single
    errors, unit = np.empty((len(own), len(z)), dtype=z.dtype), np.empty((len(own), 1))
    for i, one in enumerate(own):
        e = one.residual()
        unit[i] = np.sqrt(e @ e / len(e))
        np.multiply(e, 1 / unit[i, 0], out=errors[i], casting="same_kind")
    x = np.array([pair.x for pair in pairs], dtype=z.dtype)

    coefficients = np.array([one.sample.on_design(one.q) for one in own])
    size = np.linalg.norm(coefficients, axis=1, keepdims=True)
    coefficients = (coefficients / size).astype(z.dtype)
    # E'E, E'B and B'B times q, and their diagonals before the pair's own fit of the covariates.
    times_q, diagonal = np.zeros((2, 3, *coefficients.shape))
    spared = not all(one.needs_pass for one in own)
    for chunk, members in _chunks(design):
        instrument, ec, xc = coefficients @ z[chunk].T, errors[:, chunk], x[:, chunk]
        eq, bq = _shared(instrument * ec, members), _shared(instrument * xc, members)
        mixed = ec * bq if members is None else (ec * bq + xc * eq) / 2
        times_q += (np.concatenate([ec * eq, mixed, xc * bq]) @ z[chunk]).reshape(times_q.shape)
        if spared:
            products = np.concatenate([ec * ec, ec * xc, xc * xc])
            diagonal += (products @ np.square(z[chunk])).reshape(diagonal.shape)
    units = np.stack([unit**2, unit, np.ones_like(unit)])
    times_q, diagonal, tests = (
        times_q * units * size,
        diagonal * units,
        _hansen(own, z, errors, unit[:, 0]),
    )
    return [one.finish(times_q[:, i], diagonal[:, i], tests[i]) for i, one in enumerate(own)]


class _Pair:
    def __init__(self, pair: PairSample, weights: np.ndarray | None, *, debiased: bool) -> None:
        self.sample, self.score, self.debiased = pair, weights is not None, debiased and weights is None
        gg = np.diag(pair.gg)
        self.effects = Effects(
            *classical_slopes(pair, pair.gx, pair.xx), *classical_slopes(pair, pair.gy, pair.yy)
        )
        first_stage = pair.root @ (pair.gx @ pair.root)
        self.two_stage = first_stage @ pair.gy / (first_stage @ pair.gx)
        q = self.effects.beta_x if debiased else self.effects.beta_x / self.effects.se_y**2 / gg
        self.q = q = q if weights is None else weights[pair.used]
        # The design's variants are free of the covariates over all the exposure's rows, and so nearly free
        # of them over the pair's. What is left reaches a variance only through one variant's diagonal term.
        others = q @ pair.gg @ q - 2 * q * (pair.gg @ q) + q**2 * gg
        bound = q**2 * gg * np.sqrt(np.abs(1 - pair.survives))
        self.small = pair.design.z.size <= FEW_CELLS
        self.needs_pass = pair.clustered or self.small or not (bound <= _HARMLESS * others).all()

    def residual(self) -> np.ndarray:
        return self.sample.y - float(self.two_stage) * self.sample.x

    def finish(self, times_q: np.ndarray, diagonal: np.ndarray, test: Heterogeneity) -> Fitted:
        pair, effects, gg = self.sample, self.effects, np.diag(self.sample.gg)
        diagonal = diagonal[:, pair.columns] * pair.survives
        if self.needs_pass:
            diagonal, robust = self._own_pass()
            if pair.clustered:
                effects = effects._replace(se_x=np.sqrt(robust[0]) / gg, se_y=np.sqrt(robust[1]) / gg)
        noise = None
        if self.debiased and pair.clustered:
            noise = np.stack([diagonal[1] + self.two_stage * diagonal[2], diagonal[2]]) / gg
        elif self.debiased:
            noise = np.outer([pair.xy, pair.xx], np.ones(len(gg))) / pair.n
        left_out = leave_one_out(
            "score" if self.score else "debiased IVW" if self.debiased else "IVW",
            q=self.q,
            num=pair.gy,
            den=pair.gx,
            spread=Spread(self.two_stage, diagonal, pair.on_variants(times_q)),
            noise=noise,
        )
        return Fitted(np.ones(len(gg), dtype=bool), effects, left_out, test)

    def _own_pass(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the three diagonals, and with clusters the (2, K) robust variances of gx and gy."""
        pair, beta = self.sample, self.two_stage
        residual, sums = self.residual(), np.zeros((5, len(pair.gx)))
        for chunk, members in pair.chunks():
            g, x, e = pair.variants(chunk), pair.x[chunk], residual[chunk]
            if members is None:
                sums[:3] += np.stack([e * e, e * x, x * x]) @ np.square(g, out=g)
                continue
            e, b = by_cluster(g * e[:, None], members), by_cluster(g * x[:, None], members)
            squares = by_cluster(g * g * pair.rows[chunk, None], members)
            on_x, on_y = b - self.effects.beta_x * squares, e + beta * b - self.effects.beta_y * squares
            sums += [column_products(*both) for both in ((e, e), (e, b), (b, b), (on_x, on_x), (on_y, on_y))]
        return sums[:3], sums[3:]


def _hansen(own: Sequence[_Pair], z: np.ndarray, errors: np.ndarray, unit: np.ndarray) -> list[Heterogeneity]:
    """Return the two-step GMM criterion at its minimum: m' (C'SC)^-1 m, with m = C'gy.

    C spans the combinations of variants that are unrelated to the exposure, and C'G'GC = I. So C'SC is
    nearly a multiple of I, and conjugate gradients solve for v = (C'SC)^-1 m in about four steps. They use
    `z` and `errors`, which are e over `unit`. Those may be rough, as the error of (m'v)^2 / v'C'SCv is of
    second order.
    """
    pairs = [one.sample for one in own]
    design, bases = pairs[0].design, [_contrasts(pair) for pair in pairs]
    targets = [pair.gy @ basis for pair, basis in zip(pairs, bases, strict=True)]
    rough = design.z.dtype == np.float32
    tolerance = _ROUGHLY_CONVERGED if rough else _CONVERGED
    left = [m / np.linalg.norm(m) for m in targets]
    heading, solutions, total = list(left), [np.zeros_like(m) for m in left], np.zeros(len(pairs))
    # With fewer clusters than this, S may be singular and J could never reject.
    active = [i for i, pair in enumerate(pairs) if targets[i].any() and pair.n_units > 2 * len(pair.gx)]
    for _ in range(10 * z.shape[1]):
        if not active:
            break
        coefficients = np.array([pairs[i].on_design(bases[i] @ heading[i]) for i in active], dtype=z.dtype)
        products, going = np.zeros(coefficients.shape), []
        some = active if len(active) < len(pairs) else slice(None)
        for chunk, members in _chunks(design):
            ec = errors[some, chunk]
            products += (ec * _shared((coefficients @ z[chunk].T) * ec, members)) @ z[chunk]
        for i, product in zip(active, products, strict=True):
            image, size = pairs[i].on_variants(product) @ bases[i], left[i] @ left[i]
            step = size / (heading[i] @ image)
            total[i] += step * size
            solutions[i] += step * heading[i]
            left[i] = left[i] - step * image
            heading[i] = left[i] + (left[i] @ left[i]) / size * heading[i]
            if step * (left[i] @ left[i]) > tolerance * total[i]:
                going.append(i)
            else:
                # The next step is about as long as this one, which is near enough to spare its pass.
                total[i] += step * (left[i] @ left[i])
                solutions[i] += step * heading[i]
        active = going
    total[active], total[total == 0] = np.nan, np.nan
    if rough:
        total *= [(m @ m) / scale**2 for m, scale in zip(targets, unit, strict=True)]
        return [Heterogeneity(float(j), len(m)) for j, m in zip(total, targets, strict=True)]

    coefficients = np.array([pair.on_design(bases[i] @ solutions[i]) for i, pair in enumerate(pairs)])
    e, squares = np.array([one.residual() for one in own]), np.zeros(len(pairs))
    for chunk, members in _chunks(design):
        terms = by_cluster(((coefficients @ design.z[chunk].T) * e[:, chunk]).T, members)
        squares += column_products(terms, terms)
    squares[np.isnan(total)] = np.nan
    return [
        Heterogeneity(float((m @ v) ** 2 / square), len(m))
        for m, v, square in zip(targets, solutions, squares, strict=True)
    ]


def _contrasts(pair: PairSample) -> np.ndarray:
    """Return the (K, rank - 1) matrix C, by the reflection that takes the first stage to the first axis."""
    normal = pair.gx @ pair.root
    if len(normal):
        normal[0] += np.copysign(np.linalg.norm(normal), normal[0])
    return (pair.root - np.outer(pair.root @ normal, 2 * normal / (normal @ normal)))[:, 1:]


def _chunks(design: VariantMatrix) -> list[tuple[slice, Members]]:
    return design.chunks(min(max(_CHUNK_CELLS // design.z.shape[1], 512), 4096))


def _shared(values: np.ndarray, members: Members) -> np.ndarray:
    """Give each of (B, rows) values the sum of its cluster."""
    if members is None:
        return values
    return np.repeat(members @ values.T, np.diff(members.indptr), axis=0).T
