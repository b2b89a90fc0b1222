"""Each compiled loop against its twin in NumPy, which takes over where it cannot run."""

import sys

import numpy as np
import pytest
from llvmlite import binding

from screenmr.stats.clusters import Clusters
from screenmr.stats.from_arrays import fit_pairs
from screenmr.stats.instrument import Genotypes
from screenmr.stats.kernels.layout import LANES, Buckets, LinearInfluence, Term, aligned, pack
from screenmr.stats.kernels.loops import PLAIN, loops
from tests.stats.cohorts import pleiotropic

N = 3333


def filled(rng, *shape):
    matrix = aligned(*shape)
    matrix[:] = rng.normal(size=shape)
    return matrix


def buckets_of(rng, k):
    calls = rng.binomial(2, 0.4, (k, N)).astype(np.int8)
    calls[::2][rng.random(calls[::2].shape) < 0.05] = -127
    return Buckets([Genotypes.of(calls)])


def assert_twins(name, *arguments):
    assert getattr(loops(), name) is not getattr(PLAIN, name)
    for compiled, plain in zip(
        getattr(loops(), name)(*arguments), getattr(PLAIN, name)(*arguments), strict=True
    ):
        assert np.shape(compiled) == np.shape(plain)
        np.testing.assert_allclose(compiled, plain, rtol=1e-10, atol=1e-9)


@pytest.mark.parametrize(("left", "right", "k"), [(1, 1, 1), (4, 9, 7), (5, 16, 8), (13, 23, 70)])
def test_sums_over_sets(left, right, k):
    rng = np.random.default_rng(k)
    sets = np.array([pack(rng.random(N) < share) for share in (0, 0.01, 0.5, 1)])
    matrix, buckets = filled(rng, N, left + right), buckets_of(rng, k)
    assert_twins("sizes", sets)
    for other in (matrix[:, left:], filled(rng, -(-right // LANES), N, LANES)):
        assert_twins("set_products", sets, matrix[:, :left], other)
        assert_twins("bucket_products", sets, buckets, other)


@pytest.mark.parametrize("related", [False, True])
@pytest.mark.parametrize(("traits", "instruments", "k"), [(1, 0, 0), (1, 1, 0), (1, 2, 9), (3, 1, 0)])
def test_sums_of_influence_functions(related, traits, instruments, k):
    rng, lanes, width = np.random.default_rng(traits), np.array([0, 3, 7, 8, 18]), 11
    widths = [5, *range(6, 6 + traits), *[9, width + k][2 - instruments :]]
    factors = [(1, True), (1 + traits, True), (1 + traits, False), (2 + traits, True)]
    recipe = LinearInfluence(
        z=filled(rng, N, width),
        buckets=buckets_of(rng, k) if k else None,
        present=rng.random(N) < 0.8,
        panels=filled(rng, 3, N, LANES),
        flags=rng.integers(0, 256, (3, N)).astype(np.uint8),
        lanes=lanes,
        coefficients=[rng.normal(size=(5, size)) for size in widths],
        terms=[
            Term(*one, rng.normal(size=(5, traits)), rng.normal(size=5))
            for one in factors[: [1, 3, 4][instruments]]
        ],
    )
    labels = np.minimum(rng.integers(0, 2200, N), 2000) if related else None
    assert_twins("influence_sums", recipe, Clusters(N, labels))


@pytest.mark.parametrize("k", [2, 3, 4, 7, 16, 17, 100, 257])
@pytest.mark.parametrize("unevenness", [0, 5])
def test_medians_and_bins_of_columns(k, unevenness):
    rng = np.random.default_rng(k)
    values, weights = rng.standard_cauchy((k, 5 * LANES)), np.exp(unevenness * rng.normal(size=k))
    assert_twins("column_centres", values, weights / weights.sum())
    values[0, :3] = np.nan, np.inf, -np.inf
    assert_twins("column_masses", 4 + values, weights, 9)


def refuse():
    raise OSError(13, "cannot allocate executable memory")


@pytest.mark.parametrize("fault", ["executable memory", "llvmlite does not load"])
def test_numpy_takes_over_with_a_note_and_gives_the_same_fit(monkeypatch, request, fault):
    d = pleiotropic(1)
    arguments = {"genotypes": d.g, "weights": d.weights, "covariates": d.c, "clusters": d.families}
    compiled = fit_pairs(d.x, d.y, **arguments)
    assert loops().note is None
    if "memory" in fault:
        monkeypatch.setattr(binding, "check_jit_execution", refuse)
    else:
        monkeypatch.setitem(sys.modules, "llvmlite", None)
    loops.cache_clear()
    request.addfinalizer(loops.cache_clear)
    assert fault in loops().note
    plain = fit_pairs(d.x, d.y, **arguments)
    assert plain.pop("status").tolist() == compiled["status"].tolist()
    for key, values in plain.items():
        assert values.tolist() == pytest.approx(compiled[key].tolist(), rel=1e-10, nan_ok=True), key
