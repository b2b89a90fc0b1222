import numpy as np
import pytest
from msgspec.structs import replace

from screenmr.contracts.fitting import Adjustment, Exposure, Outcome, StoredTrait
from screenmr.contracts.genotype_catalogue import Instruments, Variant
from screenmr.contracts.requests import EstimatePairs, FitNulls, ScreenPairs
from screenmr.contracts.stored import Events
from screenmr.stats.score.score_inputs import ScoreExposure
from screenmr.stats.score.score_kernel import fit_score_pairs
from screenmr.store import Store
from screenmr.tiles.score_tiles import estimate_tile, null_tile, read_shapes, screen_tile
from screenmr.tiles.tile_file import save_tile
from screenmr.trait_store import put_cases, put_values
from tests.stats.score.diseases import both_models, cohort, logistic


def test_the_three_jobs_give_what_the_kernel_does_in_memory(tmp_path):
    d, store = cohort(1), Store(tmp_path).create()
    d.x[::9] = np.nan

    def finish(name, tile):
        save_tile(tmp_path / name, tile)
        store.seal(name, tmp_path / name, [])
        return name

    def trait(name, values):
        return StoredTrait(name, put_values(store, values, binary=False), False)

    cases = put_cases(store, np.flatnonzero(d.event), np.zeros(d.n, dtype=bool))
    clocks = {"times": d.time[d.event], "exit": np.full(d.n, 14.0), "entry": d.entry}
    events = Events(
        n=d.n, cases=cases.cases, missing=cases.missing, **{k: store.put_array(v) for k, v in clocks.items()}
    )
    outcomes = [
        Outcome("binary", put_values(store, d.y, binary=True), True, "saddlepoint"),
        Outcome("timed", events, True, "cox"),
        Outcome("absent", put_values(store, 0 * d.y, binary=True), True, "saddlepoint"),
    ]
    blank = dict.fromkeys(("chrom", "pos", "effect_allele", "other_allele", "se"))
    variants = [Variant(variant=f"v{j}", weight=float(w), eaf=0.3, **blank) for j, w in enumerate(d.weights)]
    held = Instruments(
        n_variants=6,
        has_weights=True,
        variants=store.put(variants),
        genotypes=store.put_array(d.g.T.astype(np.int8)),
        score=store.put_array(d.g @ d.weights),
    )
    many = replace(held, genotypes=None, n_variants=9000, parts=store.put_array((d.g * d.weights).T))
    exposures = [
        Exposure(trait=trait(name, d.x), instruments=instruments, estimator="score")
        for name, instruments in (("held", held), ("many", many))
    ]
    adjustment = Adjustment(covariates=store.put_array(d.c), clusters=None, min_n=100, min_cases=50)
    nulls = [
        finish(f"null{i}.npz", null_tile(FitNulls(adjustment=adjustment, outcomes=some), store))
        for i, some in enumerate((outcomes[1:], outcomes[:1]))
    ]
    shared = {"adjustment": adjustment, "outcomes": outcomes, "nulls": nulls}
    traits = [trait("other", d.u), *(one.trait for one in exposures)]
    screen = finish("screen.npz", screen_tile(ScreenPairs(exposures=traits, **shared), store))
    tile = estimate_tile(EstimatePairs(exposures=exposures, screen=screen, **shared), store)

    fit, shapes = fit_score_pairs(
        {"held": ScoreExposure(d.x, d.g, d.weights)}, both_models(d), covariates=d.c
    )
    assert tile.pairs.pop("status").tolist() == ["ok", "ok", "too_few_cases"] * 2
    assert tile.pairs.pop("n_variants").tolist() == [6, 6, 0, 9000, 9000, 0]
    for key, values in tile.pairs.items():
        assert values[[0, 1, 3, 4]] == pytest.approx(np.tile(fit[key], 2), rel=1e-9, nan_ok=True), key
    stored = read_shapes([tmp_path / finish("estimate.npz", tile)])
    assert stored.laws["many"] == pytest.approx(shapes.laws["held"])
    assert stored.nodes["timed"] == pytest.approx(shapes.nodes["timed"])

    own = tile.exposures["held"]
    assert own["used"].tolist() == [[True] * 6] * 2 + [[False] * 6]
    for j, g in enumerate(d.g.T):
        full = logistic(d.y, np.column_stack([d.c, g + 0 * d.x]))
        assert own["beta_y"][0, j] == pytest.approx(full.params[-1], abs=0.2 * full.bse[-1])
        assert own["se_y"][0, j] == pytest.approx(full.bse[-1], rel=0.1)
        assert own["beta_x"][0, j] == pytest.approx(d.weights[j], abs=3 * own["se_x"][0, j])
