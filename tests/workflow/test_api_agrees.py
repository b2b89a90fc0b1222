import numpy as np
import polars as pl
import pytest

import screenmr
from tests.workflow.study import Study


def test_the_api_and_the_workflow_agree_with_every_option_on(tmp_path):
    settings = {
        "preset": "robust",
        "test": {"pleiotropy": "random"},
        "adjust_for": {"ldl": "bmi"},
        "negative_controls": ["noise", "a"],
        "survival": {"stroke": {"time": "years", "event": "had_stroke"}},
    }
    study = Study(tmp_path, **settings)
    rng = np.random.default_rng(0)
    onset = rng.exponential(30 * np.exp(-0.3 * study.traits["bmi"].fill_null(0).to_numpy()))
    study.traits = study.traits.with_columns(
        years=np.minimum(onset, 10), had_stroke=(onset < 10) * 1.0, a=pl.col("a") + study.g[:, 0]
    )
    study.external = pl.DataFrame(
        [
            ("bmi", "caused", "near", 0.47, 0.02, "raw"),
            ("bmi", "disease", "near", 0.85, 0.1, "log_odds"),
            ("bmi", "stroke", "near", 0.3, 0.04, "log_hazard"),
            ("bmi", "confounded", "far", -1.0, 0.02, "raw"),
        ],
        schema=["exposure", "outcome", "study", "beta", "se", "scale"],
        orient="row",
    )
    text = study.run().text
    with pytest.warns() as caught:
        found = screenmr.scan(
            study.traits.drop("IID"),
            genotypes={"bmi": study.g[:, :3], "ldl": study.g[:, 3:]},
            weights=dict.fromkeys(("bmi", "ldl"), (0.5, 0.6, 0.7)),
            covariates=study.covariates["age"],
            external=study.external,
            **settings,
        )
    expected = study.pairs()
    assert found.schema == expected.schema
    for name, kind in expected.schema.items():
        if kind == pl.Float64:
            np.testing.assert_allclose(found[name], expected[name], rtol=1e-6, err_msg=name)
        else:
            assert found[name].to_list() == expected[name].to_list(), name

    tested = expected.filter(exposure="bmi", status="tested")
    assert set(tested.filter(test="decorrelated")["model"]) == {"linear", "saddlepoint", "cox"}
    assert tested.filter(outcome="stroke")["hazard_ratio"].item() == pytest.approx(
        np.exp(tested.filter(outcome="stroke")["beta"].item())
    )
    assert expected["f_conditional"].count() > 3
    assert any("'far' was set aside" in str(one.message) for one in caught)
    for one in caught:
        assert str(one.message) in text
