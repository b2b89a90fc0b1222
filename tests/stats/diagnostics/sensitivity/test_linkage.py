import numpy as np
import pytest
from scipy import stats

from screenmr.stats.diagnostics.sensitivity import regressions
from screenmr.stats.diagnostics.sensitivity.linkage import add_up, leads
from screenmr.stats.ld import Linkage
from tests.stats.diagnostics.sensitivity.pairs import analyses, fitted

N, PAIRS = 1000, 200


def near_copies(rng, groups, copies):
    g = np.repeat(rng.binomial(2, 0.3, (N, groups)), copies, axis=1)
    return np.where(rng.random(g.shape) < 0.05, rng.binomial(2, 0.3, g.shape), g).astype(float)


def null_pairs(g, rng, *, count=PAIRS):
    x = g @ rng.uniform(0.5, 1, g.shape[1]) / 3 + rng.normal(size=N)
    return fitted(x, rng.normal(size=(count, N)).T, g)


def test_every_method_holds_its_size_with_variants_in_ld_and_ignoring_it_does_not():
    rng = np.random.default_rng(0)
    fit = null_pairs(near_copies(rng, 4, 4), rng)
    described, most = [one.methods for one in analyses(fit)], stats.binom.ppf(0.999, PAIRS, 0.05)
    for name in ("ivw_fixed", "ivw_random", "egger_slope", "weighted_median", "weighted_mode"):
        results = [one[name] for one in described]
        assert sum(abs(one.estimate) > stats.t.ppf(0.975, one.df or 1e9) * one.se for one in results) <= most
        assert "correlated" in results[0].caveat
    ignoring = [regressions.ivw(fit.variants.effects().take(i))[0] for i in range(PAIRS)]
    assert sum(abs(one.estimate) > 1.96 * one.se for one in ignoring) > 2 * most


def test_copies_of_one_variant_are_worth_one_variant():
    rng = np.random.default_rng(0)
    (found,) = analyses(null_pairs(near_copies(rng, 1, 6), rng, count=1))
    results = found.methods
    assert results["ivw_fixed"].se == pytest.approx(found.whole[1], rel=0.1)
    for name in ("ivw_random", "egger_slope", "egger_intercept", "weighted_median", "weighted_mode"):
        assert results[name].estimate is None and results[name].note.endswith("these 6 form 1.")


def test_independent_variants_are_left_alone():
    rng = np.random.default_rng(0)
    (found,) = analyses(null_pairs(rng.binomial(2, 0.3, (N, 40)).astype(float), rng, count=1))
    assert len(set(found.effects.block)) == 40
    assert not any(result.caveat or result.note for result in found.methods.values())


def test_faint_correlations_count_only_if_they_pull_one_way():
    linkage = Linkage(0.97 * np.eye(100) + 0.03, np.arange(100), 10**5)
    assert add_up(linkage, np.array([np.full(100, 5.0), 5.0 * (-1) ** np.arange(100)])).tolist() == [
        True,
        False,
    ]


def test_each_block_is_led_by_its_strongest_variant():
    linkage = Linkage(np.eye(5), np.array([0, 1, 0, 1, 2]), N)
    assert leads(linkage, np.array([1, 9, 3, 2, 0])).tolist() == [1, 2, 4]
