import numpy as np
import pytest
import statsmodels.api as sm
from msgspec.structs import replace

from screenmr.contracts.fitting import Adjustment, Exposure, Instrumented, Outcome, StoredTrait
from screenmr.contracts.genotype_catalogue import Instruments, Variant
from screenmr.stats.estimates import PairEstimates
from screenmr.stats.fit.kernel import SCREEN_FIELDS, fit_pairs, impute_mean, join_fits
from screenmr.stats.from_arrays import as_dict
from screenmr.stats.models.wald import fit as wald
from screenmr.store import Store
from screenmr.tiles.fit import Side, fit_tile
from screenmr.tiles.tile_file import TileFile, load_tile, save_tile
from screenmr.trait_store import put_values
from tests import reference
from tests.stats.cohorts import pleiotropic


class Study:
    """A cohort in the store, with three continuous outcomes and three logistic ones."""

    def __init__(self, folder, d, clusters=None):
        self.store, self.d = Store(folder).create(), d
        self.y, self.logistic = np.column_stack([d.y, d.cases]), np.arange(6) >= 3
        self.outcomes = [
            Outcome(
                f"y{j}", put_values(self.store, y, binary=binary), binary, "logistic" if binary else "linear"
            )
            for j, (y, binary) in enumerate(zip(self.y.T, self.logistic.tolist(), strict=True))
        ]
        self.adjustment = Adjustment(
            covariates=self.store.put_array(d.c),
            clusters=None if clusters is None else self.store.put_array(clusters),
            min_n=100,
            min_cases=50,
        )

    def instrumented(self, name, values, genotypes, weights, dtype=np.int8):
        put, unknown = (
            self.store.put_array,
            dict.fromkeys(["chrom", "pos", "effect_allele", "other_allele", "se"]),
        )
        stored = np.nan_to_num(genotypes, nan=-127) if dtype == np.int8 else genotypes
        instruments = Instruments(
            n_variants=len(weights),
            has_weights=True,
            variants=self.store.put(
                [Variant(variant="v", weight=w, eaf=0.3, **unknown) for w in weights.tolist()]
            ),
            genotypes=put(stored.T.astype(dtype)),
            score=put(impute_mean(genotypes) @ weights),
        )
        trait = StoredTrait(name, put_values(self.store, values, binary=False), False)
        return Instrumented(trait=trait, instruments=instruments)

    def exposure(self, name="x", dtype=np.int8, **options):
        own = self.instrumented(name, self.d.x, self.d.g, self.d.weights, dtype)
        return Exposure(trait=own.trait, instruments=own.instruments, **{"estimator": "score"} | options)

    def estimate(self, *exposures):
        side = Side(self.adjustment, {})
        save_tile(self.store.work / "tile", fit_tile(self.store, side, side, exposures, self.outcomes))
        return load_tile(self.store.work / "tile", TileFile)


def pairs_of(tile):
    return as_dict(PairEstimates.concatenate([fit.pairs for fit in tile.fits.values()]))


def assert_same(found, expected):
    assert list(found["status"]) == list(expected["status"])
    for key in expected.keys() - {"status"}:
        np.testing.assert_allclose(found[key], expected[key], rtol=1e-10, err_msg=key)


@pytest.mark.parametrize("dtype", [np.int8, np.float32])
@pytest.mark.parametrize("clustered", [False, True])
def test_a_tile_in_batches_equals_each_exposure_alone(tmp_path, monkeypatch, dtype, clustered):
    d = pleiotropic(1, linked=True)
    if dtype == np.float32:
        d.g = (d.g * d.rng.uniform(0.9, 1, d.g.shape)).astype(dtype).astype(float)
    d.g[:, ::2][d.rng.random((1500, 5)) < 0.02] = np.nan
    clusters = d.families if clustered else None
    study = Study(tmp_path, d, clusters)
    shared = {"genotypes": d.g, "covariates": d.c, "clusters": clusters, "logistic": study.logistic}
    options = [
        {"weights": d.weights},
        {},
        {"ivw": "debiased"},
        {"weights": d.weights, "adjust_for": [d.other]},
    ]
    expected = join_fits([fit_pairs(d.x, study.y, **shared | own) for own in options])

    monkeypatch.setattr(wald, "batch_size", lambda *_: 2)
    tile = study.estimate(
        study.exposure("score", dtype),
        study.exposure("ivw", dtype, estimator="ivw"),
        study.exposure("debiased", dtype, estimator="ivw", debiased=True),
        study.exposure("adjusted", dtype, adjust_for=(study.instrumented("other", *d.other),)),
    )
    assert set(expected["status"]) == {"ok"}
    assert_same(pairs_of(tile), expected)
    assert list(tile.outcomes) == [outcome.name for outcome in study.outcomes]
    assert [fit.variants.gy.shape for fit in tile.fits.values()] == [(6, 9)] * 4

    screen = pairs_of(study.estimate(study.exposure().trait))
    assert_same(screen, {key: expected[key][:6] for key in ["status", "n", "n_cases", *SCREEN_FIELDS]})


def test_each_variant_has_its_regressions_its_block_and_its_verdict(tmp_path):
    d = pleiotropic(2, linked=True, n=4000)
    d.y[d.g[:, 8] > 0, 1] = np.nan
    study = Study(tmp_path, d)
    sums = study.estimate(study.exposure()).fits["x"].variants
    found = sums.effects()._asdict()
    assert list(sums.linkage.blocks) == [0, 0, 0, 1, 2, 3, 3, 4, 5]
    assert list(np.flatnonzero(sums.outlier[0])) == [4]
    assert np.argwhere(sums.gg == 0).tolist() == [[1, 8]]
    assert np.isnan(found["beta_y"][1, 8])
    rows = ~np.isnan(d.x + d.y[:, 0])
    for j, g in enumerate(d.g.T):
        for name, trait in (("x", d.x), ("y", d.y[:, 0])):
            ols = sm.OLS(trait[rows], sm.add_constant(np.column_stack([d.c, g]))[rows]).fit()
            assert found[f"beta_{name}"][0, j] == pytest.approx(ols.params[-1], rel=1e-9)
            assert found[f"se_{name}"][0, j] == pytest.approx(ols.bse[-1], rel=1e-9)


@pytest.mark.filterwarnings("error")
def test_an_exposure_that_nobody_has_spares_its_neighbour(tmp_path):
    d = pleiotropic(4)
    study = Study(tmp_path, d)
    whole, d.x = study.exposure(), d.x * np.nan
    tile = study.estimate(study.exposure("empty"), whole)
    assert list(pairs_of(tile)["status"]) == ["too_few_samples"] * 6 + ["ok"] * 6
    assert not tile.fits["empty"].variants.gg.any()


def test_parts_of_a_score_are_its_blocks_however_they_correlate(tmp_path):
    d = pleiotropic(3, linked=True)
    study = Study(tmp_path, d)
    parts = np.add.reduceat(d.g * d.weights, [0, 1, 3, 5, 7], axis=1)
    held = study.exposure()
    unheld = replace(
        held.instruments,
        genotypes=None,
        parts=study.store.put_array(parts.T),
        part_chromosomes=tuple("12345"),
    )
    tile = study.estimate(replace(held, instruments=unheld))
    expected = reference.score_pair(d.x, d.y[:, 0], parts, np.ones(5), covariates=d.c, blocks=np.arange(5))
    expected = {key: value for key, value in expected.items() if not key.startswith("null")} | {
        "n_variants": 9
    }
    assert {key: pairs_of(tile)[key][0] for key in expected} == pytest.approx(expected, rel=1e-9)
