import numpy as np
import pytest

from screenmr.stats.from_arrays import as_exposure
from screenmr.stats.models.disease import Disease
from screenmr.validation.experiments.saddlepoint_tail import INSTRUMENTS, Grid
from tests.stats.diseases import fit_one


@pytest.mark.parametrize("instrument", INSTRUMENTS)
def test_the_cases_sums_give_what_the_kernel_does(instrument):
    grid = Grid(instrument, "normal" if instrument == "score" else "log-normal", side=200)
    g, x, odds = np.repeat(grid.g, 200), grid.x.ravel(), np.exp(0.4 * np.tile(grid.rest, 200))
    y = np.zeros(grid.n)
    y[np.random.default_rng(1).choice(grid.n, 50, replace=False, p=odds / odds.sum())] = 1
    fit, shapes = grid.fit(np.array([g @ y]), np.array([x @ y]), 50)
    one = fit_one(as_exposure(x, g), Disease.binary(y))
    assert fit.beta_xy == pytest.approx(one.beta_xy, abs=0.1 * one.null_se_xy)
    for key in ["beta_mr", *(name for name in fit.arrays() if name.startswith("null_"))]:
        assert getattr(fit, key) == pytest.approx(getattr(one, key), rel=1e-6), key
    assert shapes.laws["x"] == pytest.approx(one.shapes.laws["x"])
