"""`outcome_gwas` from the config to the tables."""

from collections import Counter

import numpy as np
import polars as pl
import pytest

from screenmr.io.tables.table import Table
from screenmr.pipeline.ending import end_run
from tests.io.gwas.region import FINNGEN, LEAD, SHIFT, by_outcome, moved, save_gwas, swapped, warned
from tests.io.helpers import refusal, write


def first_stage(region):
    return np.polyfit(region.g[:, LEAD], region.traits["x"], 1)[0]


def test_a_pattern_with_settings_and_what_is_read_again(region, monkeypatch):
    size, passes, frames = 9_000_000, Counter(), Table.frames

    def counted(table, *arguments, **keys):
        passes[table.path] += 1
        return frames(table, *arguments, **keys)

    monkeypatch.setattr(Table, "frames", counted)
    chain = write(
        "c", f"chain 1 chr1 {size} + {SHIFT} {size} chr1 {size} + 0 {size - SHIFT} 1\n{size - SHIFT}\n\n"
    )
    ill, y = moved(region.gwas({LEAD: 0.6})).drop("id"), moved(region.gwas({LEAD: 4}, 0.1)).drop("id")
    save_gwas("R12_ILL.gz", swapped(ill), FINNGEN)
    save_gwas("R12_Y.gz", y.filter(pl.int_range(pl.len()) != LEAD), FINNGEN)
    write("R12_GOUT.gz", "never opened")
    keys = {"outcome_gwas": {"file": "R12_{outcome}.gz", "chain": chain, "n": 25_000}}
    assert region.scan(**keys).count("read_outcome_gwas") == 2
    assert [passes[path] for path in ("R12_ILL.gz", "R12_Y.gz")] == [1, 1]
    pairs, fates = by_outcome(), by_outcome("outcome_gwas")
    assert pairs["y"]["beta_others"] == pytest.approx(4 / first_stage(region))
    assert pairs["ill"]["beta_others"] == pytest.approx(0.6 / first_stage(region))
    assert [pairs["y"][key] for key in ("test", "n_others")] == ["carved", 25_000]
    assert (fates["ill"]["proxy"], fates["y"]["reason"]) == (None, "a proxy, from the cohort's LD")
    assert "R12_GOUT.gz" in warned()

    save_gwas("R12_ILL.gz", ill.with_columns(pl.col("beta") / 2), FINNGEN)
    ran = region.scan(**keys)
    assert [passes[path] for path in ("R12_ILL.gz", "R12_Y.gz")] == [2, 1]
    assert not {"estimate_pairs", "screen_pairs", "ingest_genotypes"} & set(ran)
    assert by_outcome()["ill"]["beta_others"] == pytest.approx(0.3 / first_stage(region))


def test_a_gwas_that_includes_the_cohort_is_not_counted_twice(region):
    """The study is the cohort and three times as many others, in whom the variant's slope is 5."""
    (slope, _), covariance = np.polyfit(region.g[:, LEAD], region.traits["y"], 1, cov=True)
    rows = region.gwas({LEAD: (slope + 3 * 5) / 4}, covariance[0, 0] ** 0.5 / 2)
    source = {"file": save_gwas("o.tsv", rows, N=6000), "includes_cohort": True}
    region.scan(outcome_gwas={"y": source}, outcomes="y")
    pair = by_outcome()["y"]
    assert pair["beta_others"] == pytest.approx(5 / first_stage(region), rel=0.01)
    assert pair["n_others"] == 4500


def test_files_by_chromosome_and_an_entry_beside_a_pattern(region, capsys):
    rows = region.gwas()
    for name in ("ill_a", "ill_b", "y_chr1"):
        save_gwas(f"{name}.tsv", rows)
    save_gwas("y_chr2.tsv", rows.head(1).with_columns(chrom=pl.lit("2"), id=pl.lit("rs555")))
    pattern = "{outcome}_*.tsv"
    for given in (pattern, {"ill": pattern}, {"ill": "ill_*.tsv"}):
        assert region.check(outcome_gwas=given) == 1
        assert "'ill' files that differ in more than their chromosome" in capsys.readouterr().err
    assert region.check(outcome_gwas={"*": pattern, "ill": "ill_b.tsv"}) == 0
    out = capsys.readouterr().out
    assert [name in out for name in ("ill_a", "ill_b", "y_chr1", "y_chr2")] == [False, True, True, True]
    assert "ill: effects on the scale log_odds" in out


def test_an_outcomes_own_entry_takes_only_its_file_of_a_pattern(region):
    save_gwas("of_ill.tsv", region.gwas()[[LEAD - 1]])
    save_gwas("of_y.tsv", region.gwas({LEAD: 4}))
    assert region.read("of_{outcome}.tsv")[0].slopes["x"].beta == [pytest.approx(0.28)]


def test_a_gwas_of_the_only_exposure_or_of_other_variants(region):
    save_gwas("o.tsv", region.gwas())
    assert region.read("o.tsv", "x", "linear")[0].slopes == {}
    region.scan(outcome_gwas={"ill": save_gwas("far.tsv", moved(region.gwas()).drop("id"))})
    assert by_outcome()["ill"]["test"] != "carved"
    assert "has 0 of the instruments' 1 variants" in warned()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"il": "o.tsv"}, "Did you mean 'ill'"),
        ({"ill": "absent.tsv"}, "outcome_gwas: absent.tsv"),
        ("o.tsv", "does not say which outcome"),
        ("{outcome}.txt", "no file fits"),
        ("{outcome}.tsv", "is {outcome} the name of an outcome"),
        ({"ill": {"file": "o.tsv", "columns": {"beta": "b"}}}, "outcome_gwas.ill.columns.beta"),
        ({"ill": {"file": "o.tsv", "chain": "p.tsv"}}, "is not a chain file"),
        ({"ill": "p.tsv"}, "outcome_gwas.NAME.columns"),
        ({"ill": "bad.tsv"}, "bad.tsv, line 32"),
    ],
)
def test_bad_settings_and_files(region, capsys, given, message):
    save_gwas("o.tsv", region.gwas())
    save_gwas("bad.tsv", region.gwas().with_columns(se=pl.when(id=f"rs{LEAD}").then(-1).otherwise("se")))
    assert region.check(outcome_gwas=given) == 1
    assert message in capsys.readouterr().err


def test_a_run_gives_the_same_error_as_the_check(region):
    path = save_gwas("o.tsv", region.gwas(se=0.01), weak=0)
    assert "Give the whole GWAS" in refusal(region.scan, outcome_gwas={"ill": path})
    end_run()
