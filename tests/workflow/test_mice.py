import sys

import numpy as np
import polars as pl
import pytest
import yaml

from tests.workflow.study import ROOT, SCREENMR, execute

MICE = ROOT.parent / "shared" / "data" / "mice"
COMMANDS = {
    "ivw": [*SCREENMR, "run"],
    "score": [sys.executable, "-m", "snakemake", "--snakefile", str(ROOT / "Snakefile")],
}


@pytest.mark.skipif(not MICE.exists(), reason="the reference mice are not in ../shared/data")
@pytest.mark.parametrize("estimator", COMMANDS)
def test_reproduces_the_expected_table(tmp_path, estimator):
    config = {name: str(MICE / f"{name}.tsv") for name in ("phenotypes", "instruments", "external")} | {
        "genotypes": str(MICE / "mice"),
        "covariates": {"file": str(MICE / "covariates.tsv"), "columns": ["sex"]},
        "keep": str(MICE / "main.keep"),
        "estimator": estimator,
        "report": {"enabled": False},
    }
    (tmp_path / "mice.yaml").write_text(yaml.safe_dump(config))
    execute([*COMMANDS[estimator], "--configfile", "mice.yaml", "--cores", "2"], tmp_path)

    found, expected = (
        pl.read_csv(path, separator="\t", null_values="NA", infer_schema_length=None)
        for path in (tmp_path / "results" / "pairs.tsv", MICE / "expected.tsv")
    )
    expected = expected.filter(estimator=estimator).sort("exposure", "outcome")
    assert found.filter(outcome="Biochem.Potassium")["status"].to_list() == ["too_few_samples"] * 6
    found = found.filter(pl.col("outcome") != "Biochem.Potassium")
    assert found.height == expected.height == 108
    for name, kind in expected.schema.items():
        if kind == pl.Float64:
            np.testing.assert_allclose(found[name], expected[name], rtol=1e-7, err_msg=name)
        else:
            assert found[name].to_list() == expected[name].to_list(), name
    assert found.filter(exposure="Biochem.Urea")["flags"].str.contains("weak_instrument").all()
