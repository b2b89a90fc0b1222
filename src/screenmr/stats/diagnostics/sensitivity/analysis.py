"""The sensitivity analyses of one exposure's pairs, whatever their model."""

from collections.abc import Sequence

import numpy as np

from screenmr.contracts.sensitivity_results import MethodResult, PairAnalysis, VariantEffects
from screenmr.stats.diagnostics.sensitivity import methods
from screenmr.stats.diagnostics.sensitivity.leave_one_out import leave_one_out
from screenmr.stats.diagnostics.sensitivity.linkage import add_up, convincing
from screenmr.stats.diagnostics.sensitivity.median_mode import bootstrap_noise
from screenmr.stats.estimates import PairEstimates, VariantSums


def analyse_pairs(
    exposure: str,
    outcomes: Sequence[str],
    pairs: PairEstimates,
    sums: VariantSums,
    weights: np.ndarray | None,
    *,
    withheld: str | None = None,
) -> list[PairAnalysis]:
    """Return an entry for each estimated pair. The estimator is the allele score of `weights` (K,), or IVW.

    `withheld` says why the variants cannot be shown one by one, which leaves heterogeneity and direction.
    The bootstrap is seeded by the exposure's name, so that a rerun gives the same numbers.
    """
    found: dict[int, PairAnalysis] = {}
    noise = bootstrap_noise(sums.gg.shape[1], name=exposure)
    # Most pairs use the same variants, and are analysed together.
    for rows, used in sums.by_variants_used():
        some = _Alike(
            pairs.take(rows), sums.take(rows).of_variants(used), None if weights is None else weights[used]
        )
        for place, row in enumerate(rows):
            if withheld:
                found[row] = some.summary(place, outcomes[row], withheld)
            else:
                found[row] = some.entry(place, outcomes[row], used, noise)
    return [found[row] for row in range(len(outcomes))]


class _Alike:
    """Pairs that use all the variants of `sums`."""

    def __init__(self, pairs: PairEstimates, sums: VariantSums, weights: np.ndarray | None) -> None:
        self.pairs, self.linkage, self.correlation = pairs, convincing(sums.linkage), sums.correlation
        with np.errstate(divide="ignore", invalid="ignore"):
            self.effects, self.left_out = sums.effects(), leave_one_out(sums, pairs.n, weights)
        self.all_linked = add_up(self.linkage, self.effects.beta_x / self.effects.se_x)

    def entry(self, i: int, outcome: str, used: np.ndarray, noise: np.ndarray) -> PairAnalysis:
        effects, linkage = self.effects.take(i), self.linkage
        if self.all_linked[i]:
            linkage = linkage._replace(blocks=np.zeros_like(linkage.blocks))
        *loo_beta, beta = _listed(self.left_out.beta[i])
        *loo_se, se = _listed(self.left_out.se[i])
        return PairAnalysis(
            outcome=outcome,
            methods=methods.by_variant(effects, linkage, noise, self.correlation[i]) | self._of_whole(i),
            effects=VariantEffects(
                used=used.tolist(),
                block=(linkage.blocks + 1).tolist(),
                loo_beta=loo_beta,
                loo_se=loo_se,
                **{name: _listed(values) for name, values in effects._asdict().items()},
            ),
            left_out_of=self.left_out.estimator,
            whole=(beta, se),
        )

    def summary(self, i: int, outcome: str, why: str) -> PairAnalysis:
        results = dict.fromkeys(methods.BY_VARIANT, MethodResult(note=why)) | self._of_whole(i)
        return PairAnalysis(outcome=outcome, methods=results, effects=VariantEffects(), unavailable=why)

    def _of_whole(self, i: int) -> methods.Methods:
        """Return the tests of heterogeneity and direction, which are those behind the pair's flags."""
        count, df = len(self.linkage.blocks), self.pairs.cochran_df[i]
        if np.isfinite(df):
            heterogeneity = methods.finite(df=int(df), statistic=self.pairs.cochran_q[i])
        elif count < 2:
            heterogeneity = MethodResult(note=f"Needs two variants; this pair has {count}.")
        else:
            heterogeneity = MethodResult(
                note="Needs two variants that are not copies of each other, or in close LD."
            )
        found = methods.finite(
            r2_exposure=self.pairs.r2_exposure[i],
            r2_outcome=self.pairs.r2_outcome[i],
            statistic=self.pairs.z_direction[i],
        )
        return {"heterogeneity": heterogeneity, "direction": found}


def _listed(values: np.ndarray) -> list[float | None]:
    finite = np.isfinite(values)
    return (values if finite.all() else np.where(finite, values, np.array(None))).tolist()
