"""`coloc` from the config to the tables."""

import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from screenmr.steps import colocalise
from tests.io.gwas.region import FINNGEN, LEAD, VARIANTS, by_outcome, moved, save_gwas, swapped, table, warned
from tests.io.helpers import SHARED, needs_shared

POSTERIORS = [f"pp_h{i}" for i in range(5)]


def distinct(pairs):
    return {name for name, pair in pairs.items() if "distinct_variants" in pair["flags"]}


@needs_shared
def test_it_agrees_with_r(region):
    shutil.copytree(SHARED / "cis", ".", dirs_exist_ok=True, copy_function=shutil.copyfile)
    Path().chmod(0o700)
    files = {"genotypes": "cohort", "phenotypes": "traits.tsv", "instruments": "instruments.tsv"}
    region.scan(**files, preset="robust", covariates={"columns": ["age"]}, coloc={"kb": 250})
    expected, found, pairs = pl.read_csv("expected.tsv", separator="\t"), by_outcome("coloc"), by_outcome()
    assert set(found) == {name for name, pair in pairs.items() if pair["significant"]}
    assert {"caused", "linked", "both"} <= set(found)
    for row in expected.filter(pl.col("outcome").is_in(list(found))).iter_rows(named=True):
        ours = found[row["outcome"]]
        assert ours["n_variants"] == row["n_variants"]
        assert_allclose([ours[key] for key in POSTERIORS], [row[key] for key in POSTERIORS], rtol=1e-4)
    assert distinct(pairs) == {"linked"}
    assert pairs["both"]["pp_h4"] > 0.8


def test_each_model_and_a_region_too_large_to_hold(region, monkeypatch):
    rng, n, linked = region.rng, len(region.g), region.g[:, 44]
    onset = rng.exponential(size=n) * np.exp(-0.7 * region.traits["x"])
    region.traits |= {"time": np.minimum(onset, 0.3), "event": 1 * (onset < 0.3)}
    region.traits["linked"] = 1 * (1.6 * linked + rng.logistic(size=n) > 1)
    region.g[rng.random(region.g.shape) < 0.01] = -1
    region.g[:, 0] = 1
    region.save()
    keys = {"survival": {"onset": {"time": "time", "event": "event"}}, "screen": {"alpha": 1}, "coloc": True}
    region.scan(**keys)
    pairs, held = by_outcome(), [table("coloc"), table("regions")]
    assert distinct(pairs) == {"linked"}
    assert all(pairs[name]["pp_h4"] > 0.9 for name in ("y", "ill", "onset"))
    assert set(held[0]["n_variants"]) == {VARIANTS - 1}
    assert held[0]["conditioned_on"].drop_nulls().to_list() == ["rs44"]

    monkeypatch.setattr(colocalise, "HELD_BYTES", 20 * n)
    assert "colocalise" in region.scan(**keys | {"coloc": {"kb": 251}})
    assert all(table(name).equals(one) for name, one in zip(("coloc", "regions"), held, strict=True))
    region.scan(**keys, binary_model="logistic")
    assert by_outcome("coloc")["ill"] == pytest.approx(held[0].filter(outcome="ill").row(0, named=True))


def test_the_gwas_is_used_where_it_gave_the_outcome(region):
    def scan(rows):
        region.scan(outcome_gwas={"ill": save_gwas("o.gz", moved(rows), FINNGEN)}, coloc={})
        return by_outcome()["ill"], by_outcome("coloc")["ill"]

    # In the cohort the variant is shared. In the GWAS another alone acts, or both do.
    pair, row = scan(region.gwas({44: 0.6}).tail(-5))
    assert (row["source"], row["n_variants"], by_outcome("coloc")["y"]["source"]) == ("gwas", 56, "cohort")
    assert "distinct_variants" in pair["flags"]
    assert pair["pp_h4"] < 0.1
    both = region.gwas({LEAD: 0.25, 45: -0.6})
    both = both.with_columns(se=pl.Series(0.02 / region.g.std(axis=0)))
    pair, row = scan(both)
    assert (row["conditioned_on"], row["pp_h3"] > 0.99, pair["pp_h4"] > 0.9) == ("rs45", True, True)
    assert scan(pl.concat([both[::2], swapped(both[1::2])]))[1] == pytest.approx(row)


def test_what_reruns_and_regions_that_give_no_answer(region):
    region.scan()
    last = ["plan_coloc", "colocalise", "join_coloc", "record_scan", "publish_results"]
    assert region.scan(coloc={}) == last
    assert region.scan(coloc={}) == []
    assert region.scan(coloc={"kb": 5}) == last
    assert "colocalise" not in region.scan(coloc={"kb": 5}, test={"alpha": 0.04})
    assert (by_outcome("coloc")["y"]["n_variants"], by_outcome()["y"]["pp_h4"]) == (11, None)
    assert "too few to show a shared variant" in warned()

    assert "colocalise" not in region.scan(coloc={}, test={"alpha": 1e-200})
    assert table("coloc").height == table("regions").height == 0

    region.positions[-1] = 90_000_000
    region.save(instruments=(LEAD, VARIANTS - 1))
    assert "colocalise" not in region.scan(coloc={})
    assert "lie in several regions" in warned()
