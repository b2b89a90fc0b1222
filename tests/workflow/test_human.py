"""Real people's data, each folder with its config unchanged, against other software's numbers."""

import re
import shutil

import numpy as np
import polars as pl
import pytest

from screenmr.files import read_json
from tests.workflow.study import ROOT, SCREENMR, execute

HUMAN = ROOT.parent / "shared" / "data" / "human"
pytestmark = pytest.mark.skipif(not HUMAN.exists(), reason="the reference data are not in ../shared/data")


def read(path):
    return pl.read_csv(path, separator="\t", null_values="NA", infer_schema_length=None)


def run(folder, name, config="config.yaml"):
    """Return what the run printed, its pairs, and the expected ones."""
    for path in (HUMAN / name).iterdir():
        if path.is_file():
            shutil.copyfile(path, folder / path.name)
    done = execute([*SCREENMR, "run", "--configfile", config, "--cores", "2", "--no-report"], folder)
    (table,) = folder.glob("results*/pairs.tsv")
    return done.text, read(table), read(folder / "expected.tsv").sort("exposure", "outcome")


def assert_same(found, expected):
    for name, kind in expected.schema.items():
        if kind == pl.Float64:
            np.testing.assert_allclose(found[name], expected[name], rtol=1e-6, err_msg=name)
        else:
            assert found[name].to_list() == expected[name].to_list(), name


def test_nhanes_sets_the_other_groups_aside_and_makes_no_discovery(tmp_path):
    text, found, expected = run(tmp_path, "nhanes")
    assert_same(found, expected.drop("beta_ext", "se_ext", "u2"))
    tested = found.filter("selected")
    assert_same(tested, expected.filter(found["selected"]))
    assert not found["significant"].any()
    assert set(tested["test"]) == {"conditional"}
    assert found["flags"].str.contains("external_set_aside").all()
    assert set(read(tmp_path / "results" / "external.tsv")["fate"]) == {"set_aside"}
    assert "'external_samples' was set aside" in text
    (study,) = read_json(tmp_path / "results" / "manifest.json", dict)["summary"]["set_aside"]
    dispersion = (expected["z_mismatch"] ** 2).mean()
    assert f"{dispersion:.3g} times the variance that chance gives, over 76 pairs" in study["reason"]


@pytest.mark.parametrize(
    ("config", "model"), [("config.yaml", "linear"), ("config_logistic.yaml", "logistic")]
)
def test_vitamin_d(tmp_path, config, model):
    text, found, expected = run(tmp_path, "vitd", config)
    assert_same(found, expected.filter(model=model))
    assert re.search("do not allow for weak_instrument.* `preset: robust`", text)


def test_asthma(tmp_path):
    assert_same(*run(tmp_path, "asthma")[1:])
