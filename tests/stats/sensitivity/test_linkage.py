import numpy as np
import pytest
from scipy import stats

from screenmr.stats.sensitivity import summary_mr
from screenmr.stats.sensitivity.linkage import Linkage
from screenmr.stats.sensitivity.median_mode import bootstrap_noise
from screenmr.stats.sensitivity.pair_methods import describe_pair
from screenmr.stats.sensitivity.variant_analysis import VariantAnalysis

N, PAIRS = 1000, 200


def near_copies(rng, groups, copies):
    g = np.repeat(rng.binomial(2, 0.3, (N, groups)), copies, axis=1)
    return np.where(rng.random(g.shape) < 0.05, rng.binomial(2, 0.3, g.shape), g).astype(float)


def null_pairs(g, rng, *, count=PAIRS):
    x = g @ rng.uniform(0.5, 1, g.shape[1]) / 3 + rng.normal(size=N)
    return VariantAnalysis(x, genotypes=g).analyse_batch(rng.normal(size=(count, N)))


def methods(found):
    return describe_pair("y", found, bootstrap_noise(len(found.used), names=["x"])).methods


def test_every_method_holds_its_size_with_variants_in_ld_and_ignoring_it_does_not():
    rng = np.random.default_rng(0)
    found = null_pairs(near_copies(rng, 4, 4), rng)
    described, most = [methods(one) for one in found], stats.binom.ppf(0.999, PAIRS, 0.05)
    for name in ("ivw_fixed", "ivw_random", "egger_slope", "weighted_median", "weighted_mode"):
        results = [one[name] for one in described]
        assert sum(abs(one.estimate) > stats.t.ppf(0.975, one.df or 1e9) * one.se for one in results) <= most
        assert "correlated" in results[0].caveat
    ignoring = [summary_mr.ivw(one.effects)[0] for one in found]
    assert sum(abs(one.estimate) > 1.96 * one.se for one in ignoring) > 2 * most


def test_copies_of_one_variant_are_worth_one_variant():
    rng = np.random.default_rng(0)
    (found,) = null_pairs(near_copies(rng, 1, 6), rng, count=1)
    results = methods(found)
    assert results["ivw_fixed"].se == pytest.approx(found.left_out.whole[1], rel=0.1)
    for name in ("ivw_random", "egger_slope", "egger_intercept", "weighted_median", "weighted_mode"):
        assert results[name].estimate is None and results[name].note.endswith("these 6 form 1.")


def test_independent_variants_are_left_alone():
    rng = np.random.default_rng(0)
    (found,) = null_pairs(rng.binomial(2, 0.3, (N, 40)).astype(float), rng, count=1)
    assert found.linkage.n_blocks == 40
    assert not any(result.caveat or result.note for result in methods(found).values())


def test_faint_correlations_count_only_if_they_pull_one_way():
    linkage = Linkage(0.97 * np.eye(100) + 0.03, np.arange(100))
    assert linkage.for_effects(np.full(100, 5.0), n=10**5).n_blocks == 1
    assert linkage.for_effects(5.0 * (-1) ** np.arange(100), n=10**5).n_blocks == 100


def test_each_block_is_led_by_its_strongest_variant():
    assert Linkage(np.eye(5), np.array([0, 1, 0, 1, 2])).leads(np.array([1, 9, 3, 2, 0])).tolist() == [
        1,
        2,
        4,
    ]
