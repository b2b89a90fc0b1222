import numpy as np
import pytest
from scipy.stats import chi2

from screenmr.stats.diagnostics.heterogeneity import cochran_p, cochran_q, i_squared
from screenmr.stats.diagnostics.outliers import biweight
from screenmr.stats.diagnostics.spread import between_variance
from screenmr.stats.ld import block_sums, ld_blocks


def test_equal_shares_give_the_variance_of_a_mean():
    values = np.random.default_rng(0).normal(size=(1, 12))
    v_var, df = between_variance((values - values.mean()) / 12, np.ones((1, 12)))
    assert (v_var[0], df[0]) == pytest.approx((values.var(ddof=1) / 12, 11))


def test_the_variance_is_unbiased_with_a_trait_that_has_one_variant_of_its_own():
    rng = np.random.default_rng(1)
    scores = np.column_stack([rng.uniform(1, 2, 8), np.arange(8) == 0])
    t, basis = scores @ [1, -3], np.linalg.qr(scores)[0]
    residuals = rng.normal(size=(20_000, 8)) @ (np.eye(8) - basis @ basis.T)
    v_var, df = between_variance(t * residuals, np.tile(t**2, (20_000, 1)), np.tile(basis, (20_000, 1, 1)))
    assert v_var.mean() == pytest.approx(t @ t, rel=0.02)
    assert 2 * v_var.mean() ** 2 / v_var.var() == pytest.approx(df[0], rel=0.06)


@pytest.mark.parametrize("size", [0.1, 1, 1.5, 4])
def test_the_heterogeneity_test_is_chi_squared(size):
    counts = np.array([1, 2, 3, 4, 51, 100])
    used = np.arange(100) < counts[:, None]
    residuals = np.random.default_rng(2).normal(0, size, used.shape)
    found = cochran_q(residuals, np.ones((6, 100, 1)), used)
    i2, p = i_squared(*found), cochran_p(*found)
    q, df = np.var(residuals, axis=1, where=used)[1:] * counts[1:], counts[1:] - 1
    assert np.isnan([i2[0], p[0]]).all()
    np.testing.assert_allclose(p[1:], chi2.sf(q, df), rtol=1e-10)
    np.testing.assert_allclose(i2[1:], np.maximum(1 - df / q, 0))


def test_the_biweight_ignores_outliers_and_the_counted_allele():
    rng = np.random.default_rng(3)
    a, signs = rng.normal(10, 1, (1, 20)), rng.choice([-1, 1], 20)
    b = 0.3 * a + rng.normal(size=20) + 15 * (np.arange(20) < 4)
    found, flipped = (biweight(a * s, b * s, np.ones((1, 20)) * s, np.ones_like) for s in (1, signs))
    assert list(np.flatnonzero(found.kept == 0)) == [0, 1, 2, 3]
    assert abs(found.beta[0] - 0.3) < 0.06 < b.sum() / a.sum() - 0.3
    for own, other in zip(found, flipped, strict=True):
        np.testing.assert_allclose(own, other)


def test_a_chain_of_correlations_is_one_block():
    gram = np.eye(6)
    for i, j, r in [(5, 3, 0.3), (3, 0, -0.3), (1, 2, 0.04)]:
        gram[i, j] = gram[j, i] = r
    blocks = ld_blocks(gram, 10**6)
    assert list(blocks) == [0, 1, 2, 0, 3, 0]
    assert list(ld_blocks(gram, 50)) == list(range(6))
    assert block_sums(np.arange(6)[None], blocks).tolist() == [[8, 1, 2, 4]]
