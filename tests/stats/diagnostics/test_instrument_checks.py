"""The checks of the instruments, against plain least squares and on cohorts whose structure is known."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import stats

from screenmr.contracts.instrument_checks import InstrumentChecks
from screenmr.stats.instrument_validity import Background, check_instruments

K = 20
CHROMOSOMES, ONES = np.arange(K) + 1, np.ones(K)
# Each half of the chromosomes has as many of one sign as of the other.
CANCELLING = np.where(np.arange(K) % 4 < 2, 1, -1)
ASTHMA = Path(__file__).parents[4] / "shared" / "data" / "human" / "asthma"


def two_groups(n=3_000, *, difference=0.15, signs=ONES, seed=1):
    rng = np.random.default_rng(seed)
    group = np.arange(n) % 2
    g = rng.binomial(2, 0.375 + difference * np.outer(group - 0.5, signs)).astype(np.int8)
    return g, g.sum(axis=1) + rng.normal(size=n), group


def check(g, x, *, covariates=None, names=None, clusters=None, **given):
    cohort = Background(len(x), covariates=covariates, covariate_names=names, clusters=clusters)
    return check_instruments(cohort, x, g, **given)


def cluster_sums(values, labels):
    return np.array([values[labels == label].sum(axis=0) for label in np.unique(labels)])


@pytest.fixture(params=["unrelated", "small clusters", "large clusters"])
def messy(request):
    """Missing calls and exposures, a covariate with a large mean, a redundant one and a categorical one."""
    g, x, group = two_groups(1_200, difference=0.25, signs=CANCELLING)
    rng, n = np.random.default_rng(2), len(x)
    labels = {
        "unrelated": np.arange(n),
        "small clusters": rng.integers(0, 500, n),
        "large clusters": rng.integers(0, 60, n),
    }[request.param]
    g = np.where(rng.random(g.shape) < 0.3, g[labels], g).astype(float)
    g[rng.random(g.shape) < 0.03], x[rng.random(n) < 0.2] = np.nan, np.nan
    site = np.eye(4)[rng.integers(0, 4, n)][:, 1:]
    year = 1950 + rng.normal(size=n) - 0.2 * np.nan_to_num(g[:, 0]) + 0.1 * group
    c, names = np.c_[year, site, 2 * year, np.ones(n)], ["year", "site", "site", "site", "twice", "one"]
    rows = ~np.isnan(x)
    filled, design = np.where(np.isnan(g), np.nanmean(g, axis=0), g)[rows], sm.add_constant(c[rows, :4])
    residuals = filled - design @ np.linalg.lstsq(design, filled, rcond=None)[0]
    clusters = None if request.param == "unrelated" else labels

    def run(**given):
        return check(g, x, covariates=c, names=names, clusters=clusters, **given)

    return run, g[rows], filled, residuals, c[rows], labels[rows], clusters is not None


TWO = [1 + j % 2 for j in range(K)]


def test_the_halves_of_a_score_equal_the_reference(messy):
    run, _, _, e, _, labels, _ = messy
    w = CANCELLING * np.linspace(0.5, 1, K) * 1e-25
    a, b = e[:, ::2] @ w[::2], e[:, 1::2] @ w[1::2]
    variance = max(np.sum(cluster_sums(a * b, labels) ** 2), (a @ a) * (b @ b) / (len(a) - 5))
    found = run(weights=w, chromosomes=TWO)
    assert found.structure_test == "score"
    assert found.structure_r == pytest.approx(np.corrcoef(a, b)[0, 1], rel=1e-5)
    assert np.log(found.structure_p) == pytest.approx(
        np.log(2 * stats.chi2.sf((a @ b) ** 2 / variance, 1)), rel=1e-4
    )


def test_the_test_of_all_pairs_equals_the_reference(messy):
    run, _, _, e, _, labels, _ = messy
    e = e / np.linalg.norm(e, axis=0)
    a, b = e[:, ::2], e[:, 1::2]
    total = np.sum((np.linalg.qr(a)[0].T @ np.linalg.qr(b)[0]) ** 2)
    products = cluster_sums(a[:, :, None] * b[:, None, :], labels)
    chance = max(np.mean(np.sum(products**2, axis=0)), 1 / (len(e) - 5))
    found = run(chromosomes=TWO)
    assert found.structure_test == "variants"
    assert found.structure_r == pytest.approx(np.sqrt(total - 100 * chance), rel=1e-4)
    assert np.log(found.structure_p) == pytest.approx(stats.chi2.logsf(total / chance, 100), rel=1e-4)


def test_homozygosity_equals_the_reference(messy):
    run, g, _, e, *_ = messy
    squares = np.sum(e**2 * ~np.isnan(g), axis=0) * len(e) / (len(e) - 5)
    found = run()
    assert found.structure_test == "homozygosity"
    assert found.structure_r == pytest.approx(np.mean(1 - np.sum(g == 1, axis=0) / squares), abs=1e-5)


def test_balance_equals_the_reference(messy):
    run, _, filled, _, c, labels, clustered = messy
    w = np.linspace(2, -1, K)
    score, found = filled @ w, {entry.covariate: entry for entry in run(weights=w).balance}
    assert list(found) == ["year", "site", "twice"]
    for name, columns in (("year", c[:, :1]), ("site", c[:, 1:4])):
        fit = sm.OLS(score, sm.add_constant(columns)).fit()
        r, p = fit.rsquared**0.5 * (np.sign(fit.params[1]) if name == "year" else 1), fit.f_pvalue
        if clustered:
            sums = cluster_sums((columns - columns.mean(axis=0)) * (score - score.mean())[:, None], labels)
            total = sums.sum(axis=0)
            p = stats.chi2.sf(total @ np.linalg.solve(sums.T @ sums, total), len(total))
        assert (found[name].r, found[name].df, found[name].p) == pytest.approx(
            (r, columns.shape[1], p), rel=1e-3
        )


@pytest.mark.parametrize(
    ("signs", "given", "test"),
    [
        (ONES, {"weights": ONES, "chromosomes": CHROMOSOMES}, "score"),
        (CANCELLING, {"weights": ONES, "chromosomes": TWO}, "variants"),
        (ONES, {"chromosomes": [f"chr{c}" for c in CHROMOSOMES]}, "variants"),
        (CANCELLING, {"weights": ONES}, "homozygosity"),
        (ONES, {"chromosomes": ["0"] * K}, "homozygosity"),
        (ONES, {"chromosomes": CHROMOSOMES, "partial_scores": True}, "score"),
        (CANCELLING, {"chromosomes": TWO, "partial_scores": True}, "variants"),
    ],
)
def test_structure_is_flagged_until_the_group_is_a_covariate(signs, given, test):
    g, x, group = two_groups(signs=signs, difference=0.2)
    found = check(g, x, **given)
    assert (found.population_structure, found.structure_test) == (True, test)
    adjusted = check(g, x, covariates=group, names=["group"], **given)
    assert not adjusted.population_structure
    assert not adjusted.correlated_variants
    if signs is ONES:
        assert adjusted.balance[0].p < 1e-50


def test_a_single_variant_shows_a_large_difference():
    g, x, group = two_groups(difference=0.5)
    assert check(g[:, 0], x).population_structure
    assert not check(g[:, 0], x, covariates=group).population_structure


def test_only_those_with_the_exposure_count():
    g, x, group = two_groups()
    x[group == 1] = np.nan
    assert not check(g, x, weights=ONES, chromosomes=CHROMOSOMES).population_structure
    assert check(g, x, covariates=group).balance == []


def test_a_significant_but_small_correlation_is_not_flagged():
    g, x, _ = two_groups(100_000, difference=0.03)
    found = check(g, x, weights=ONES, chromosomes=CHROMOSOMES)
    assert found.structure_p < 1e-4
    assert not found.population_structure


@pytest.mark.parametrize("chromosomes", [None, [1] * 6 + list(range(2, 16))])
def test_ld_is_flagged_and_is_not_structure(chromosomes):
    g, x, _ = two_groups(difference=0)
    assert not check(g, x).correlated_variants
    g[:, :6] = np.where(np.random.default_rng(3).random((len(g), 6)) < 0.02, g[:, :6], g[:, :1])
    found = check(g, x, weights=ONES, chromosomes=chromosomes)
    assert (found.correlated_variants, found.n_blocks, found.population_structure) == (True, 15, False)


def test_sex_chromosomes_inbreeding_and_dosages_are_not_structure():
    g, x, male = two_groups(difference=0)
    sexed = g.copy()
    sexed[male == 1, 0], sexed[male == 0, 1] = 2 * (g[male == 1, 0] > 0), 0
    assert not check(sexed[:, :2], x, chromosomes=["X", "Y"]).population_structure
    inbred = np.where(np.random.default_rng(3).random(g.shape) < 0.1, 2 * (g > 0), g)
    assert not check(inbred, x).population_structure
    assert check(0.9 * g, x).structure_test is None


def test_rare_alleles_that_meet_once_or_never_are_not_structure():
    for shared in (0, 1):
        g = np.zeros((3_000, 2), dtype=np.int8)
        g[:4, 0], g[4 - shared : 8, 1] = 1, 1
        assert not check(g, np.zeros(3_000), weights=[1, 1], chromosomes=[1, 2]).population_structure


def test_degenerate_input_gives_no_finding():
    g, x, _ = two_groups(300)
    assert check(g, np.full(300, np.nan)) == InstrumentChecks()
    assert check(np.full((300, 3), 0.3), x, covariates=x, chromosomes=[1, 2, 3]) == InstrumentChecks()
    assert check(np.full((300, 2), -1), x, covariates=x, weights=[1, 1]) == InstrumentChecks()
    assert check(g, x, covariates=x, weights=0 * ONES, chromosomes=CHROMOSOMES).balance == []
    with pytest.raises(ValueError, match="3 labels for 20"):
        check(g, x, chromosomes=[1, 2, 3])


@pytest.mark.skipif(not ASTHMA.exists(), reason="needs the shared data")
def test_real_ld_without_a_map_is_not_taken_for_structure():
    """51 variants in five genes, in Europeans whose country explains 0.4% of a variant's variance."""
    traits = pl.read_csv(ASTHMA / "traits.tsv", separator="\t", null_values="NA")
    packed = np.fromfile(ASTHMA / "cohort.bed", np.uint8)[3:].reshape(51, -1, 1)
    g = np.array([2, -1, 1, 0])[(packed >> np.arange(0, 8, 2)) & 3].reshape(51, -1)[:, : len(traits)].T
    for country in (None, traits["country"].to_dummies().to_numpy()):
        found = check(g, traits["bmi"].to_numpy(), covariates=country, chromosomes=[None] * 51)
        assert (found.n_blocks, found.population_structure) == (5, False)
