import numpy as np
import pytest
from msgspec.structs import replace

from screenmr.contracts.fitting import Adjustment, Exposure, Outcome, StoredTrait
from screenmr.contracts.genotype_catalogue import Instruments, Variant
from screenmr.contracts.requests import EstimatePairs, FitNulls, ScreenPairs
from screenmr.contracts.stored import Events
from screenmr.stats.estimates import Status
from screenmr.stats.from_arrays import as_exposure
from screenmr.steps import estimate_pairs, fit_nulls, screen_pairs
from screenmr.store import Store
from screenmr.tiles.tile_file import BriefTile, TileFile, load_tile
from screenmr.trait_store import put_cases, put_values
from tests.stats.diseases import both_models, cohort, fit_all, logistic


@pytest.mark.parametrize("lacking", [1, 5], ids=["most_are_measured", "under_half_are"])
def test_the_three_jobs_give_what_the_model_does_in_memory(tmp_path, lacking):
    d, store = cohort(1), Store(tmp_path).create()
    d.x[np.arange(d.n) % 9 < lacking] = np.nan

    def finish(name, step, request):
        step.run(request, store, tmp_path / name)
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
    many = replace(
        held,
        genotypes=None,
        n_variants=9000,
        parts=store.put_array((d.g * d.weights).T),
        part_chromosomes=tuple("123456"),
    )
    exposures = [
        Exposure(trait=trait(name, d.x), instruments=instruments, estimator="score")
        for name, instruments in (("held", held), ("many", many))
    ]
    adjustment = Adjustment(covariates=store.put_array(d.c), clusters=None, min_n=100, min_cases=50)
    nulls = [
        finish(f"null{i}", fit_nulls, FitNulls(adjustment=adjustment, outcomes=some))
        for i, some in enumerate((outcomes[1:], outcomes[:1]))
    ]
    shared = {"adjustment": adjustment, "outcomes": outcomes, "nulls": nulls}
    traits = [trait("other", d.u), *(one.trait for one in exposures)]
    screen = finish("screen", screen_pairs, ScreenPairs(exposures=traits, **shared))
    shared |= {"screen_adjustment": adjustment, "screen_nulls": nulls}
    path = tmp_path / finish(
        "estimate", estimate_pairs, EstimatePairs(exposures=exposures, screen=screen, **shared)
    )

    tile = load_tile(path, BriefTile)
    fit, shapes = fit_all({"held": as_exposure(d.x, d.g, d.weights)}, both_models(d), covariates=d.c)
    for name, count in (("held", 6), ("many", 9000)):
        found = tile.fits[name].pairs.arrays()
        assert found.pop("status").tolist() == [Status.OK, Status.OK, Status.TOO_FEW_CASES]
        assert found.pop("n_variants").tolist() == [count, count, 0]
        for key, values in found.items():
            assert values[:2] == pytest.approx(getattr(fit, key), rel=1e-9, nan_ok=True), key
    assert tile.fits["many"].law == pytest.approx(shapes.laws["held"])
    assert tile.nodes["timed"] == pytest.approx(shapes.nodes["timed"])

    sums = load_tile(path, TileFile).fits["held"].variants
    assert (sums.gg > 0).tolist() == [[True] * 6] * 2 + [[False] * 6]
    own = sums.take(slice(2)).effects()._asdict()
    for j, g in enumerate(d.g.T):
        full = logistic(d.y, np.column_stack([d.c, g + 0 * d.x]))
        assert own["beta_y"][0, j] == pytest.approx(full.params[-1], abs=0.2 * full.bse[-1])
        assert own["se_y"][0, j] == pytest.approx(full.bse[-1], rel=0.1)
        assert own["beta_x"][0, j] == pytest.approx(d.weights[j], abs=3 * own["se_x"][0, j])
