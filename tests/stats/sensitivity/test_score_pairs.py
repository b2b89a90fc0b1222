import numpy as np
import pytest
from scipy import stats

from screenmr.stats.score.null_models import fit_null_models
from screenmr.stats.score.score_inputs import Background, Disease, ScoreExposure
from screenmr.stats.score.score_kernel import fit_tile
from screenmr.stats.sensitivity.score_pairs import ScoreAnalysis, score_direction
from screenmr.stats.sensitivity.summary_mr import Effects
from screenmr.stats.sensitivity.variant_analysis import VariantAnalysis

N, K = 6000, 8


def cohort(*, linked=False):
    rng = np.random.default_rng(0)
    g = rng.binomial(2, 0.3, (N, K)).astype(float)
    if linked:
        g[:, 1] = np.where(rng.random(N) < 0.1, g[:, 1], g[:, 0])
    c, u, weights = rng.normal(size=(N, 1)), rng.normal(size=N), np.linspace(0.1, 0.3, K)
    return rng, 20 + 3 * (g @ weights + u + c[:, 0] + rng.normal(size=N)), g, c, u, weights


def analysed(x, g, c, weights, diseases):
    background = Background(N, covariates=c, clusters=None, min_n=10, min_cases=10)
    nulls = fit_null_models(background, diseases)
    fit, (own,) = fit_tile(background, diseases, nulls, lambda: [ScoreExposure(x, g, weights)])
    analysis = ScoreAnalysis(gram=own["gram"], xx=own["xx"], rows=own["rows"], weights=weights)
    return fit, [
        analysis.analyse(
            Effects(*(own[key][i] for key in Effects._fields)), own["used"][i], n=n, n_units=n, screen=t
        )
        for i, (n, t) in enumerate(zip(fit["n"], fit["t"], strict=True))
    ]


@pytest.mark.parametrize("score", [False, True])
@pytest.mark.parametrize("linked", [False, True])
def test_per_variant_statistics_give_what_a_pass_over_the_people_does(score, linked):
    rng, x, g, c, u, weights = cohort(linked=linked)
    weights = weights if score else None
    y = 1.0 * (0.05 * (x - 20) + 0.5 * u + rng.logistic(size=N) > 2.5)
    y[rng.random(N) < 0.1] = np.nan
    fit, (found,) = analysed(x, g, c, weights, [Disease.binary(y)])
    expected = VariantAnalysis(x, genotypes=g, weights=weights, covariates=c).analyse(y, logistic=True)
    assert found.linkage.n_blocks == expected.linkage.n_blocks == K - linked
    assert found.left_out.beta == pytest.approx(expected.left_out.beta, abs=0.2 * expected.left_out.whole[1])
    assert found.left_out.se == pytest.approx(expected.left_out.se, rel=0.05)
    assert found.direction.r2_exposure == pytest.approx(expected.direction.r2_exposure, rel=0.03)
    assert found.direction.z == pytest.approx(expected.direction.z, rel=0.05)
    if not linked:
        assert found.heterogeneity == pytest.approx(expected.heterogeneity, rel=0.15)
    if score:
        z = fit["beta_mr"][0] / fit["se_package"][0]
        alone = score_direction(f_stat=fit["f_stat"][0], z=z, screen=fit["t"][0], n=fit["n"][0])
        assert alone.z == pytest.approx(found.direction.z, rel=0.03)


@pytest.mark.parametrize("timed", [False, True])
def test_heterogeneity_of_rare_diseases_holds_its_size_after_screening_and_finds_pleiotropy(timed):
    rng, x, g, c, u, weights = cohort(linked=True)

    def rejections(count, direct):
        times = rng.exponential(size=(count, N)) * np.exp(4 - 0.3 * u - direct * g[:, 2])
        diseases = [
            Disease.survival(np.minimum(time, 1), 1.0 * (time < 1))
            if timed
            else Disease.binary(1.0 * (time < 1))
            for time in times
        ]
        fit, found = analysed(x, g, c, weights, diseases)
        p = np.array([stats.chi2.sf(*one.heterogeneity) for one in found])
        return p[np.abs(fit["t"]) > 1.96] < 0.1

    null = rejections(400, 0)
    low, high = stats.binom.interval(0.999, len(null), 0.1)
    assert len(null) > 150 and low <= null.sum() <= high
    assert rejections(10, 0.8).all()
