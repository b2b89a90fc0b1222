"""The table of `screen.pairs`."""

import math

import pytest

from screenmr.cli import main
from screenmr.commands.check_inputs import run_check
from screenmr.contracts.fitting import ListedPair
from screenmr.io.findings import Findings
from screenmr.io.listed_pairs import read_listed_pairs
from tests.io.gwas.region import Region, by_outcome
from tests.io.helpers import refusal, write


def read(cohort, text, path="l.tsv"):
    return read_listed_pairs(write(path, text) if text else path, cohort.config(), Findings())


def test_names_alone(cohort):
    pairs = read(cohort, 'Exposure,Outcome,note\nx,y,first\nx,y,again\n"a, b",008,\n', "l.csv")
    assert pairs == [ListedPair("x", "y", None, None, None), ListedPair("a, b", "008", None, None, None)]


def test_ratios_and_marks(cohort):
    text = "exposure outcome hazard_ratio significant\nx a 2 TRUE\nx b 3 FALSE\nx c NA true\nx d 4 NA\n"
    first, second = read(cohort, text)
    assert (first.outcome, first.beta, first.model) == ("a", pytest.approx(math.log(2)), "cox")
    assert (second.outcome, second.beta) == ("c", None)


@pytest.mark.parametrize("options", [[], ["--min-count", "20"]])
def test_an_exports_table(cohort, options):
    region = Region()
    region.traits |= {"=noise": region.rng.normal(size=1500), "-y": -region.traits["y"]}
    region.traits["rare"] = [1] * 5 + [0] * 1495
    region.save()
    region.scan()
    write("config.yaml", str(region.settings()))
    assert main(["export", "--configfile", "config.yaml", *options, "shared"]) == 0
    pairs = by_outcome()
    for path in ("shared/pairs.tsv", "results/pairs.parquet", "results/findings.tsv"):
        listed = {one.outcome: one for one in read(cohort, None, path)}
        assert {name: one.model for name, one in listed.items()} == {
            "-y": "linear",
            "ill": "saddlepoint",
            "y": "linear",
        }
        assert all(one.beta == pytest.approx(pairs[name]["beta"], rel=0.01) for name, one in listed.items())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("exposure outcome significant\nx y true\nx z maybe\n", "l.tsv, line 3: significant is 'maybe'"),
        ("exposure outcome significant\nx y false\n", "has no pair marked as significant"),
        ("exposure,outcome\nx,y\nx,\n", "line 3: the exposure or the outcome is empty"),
        ("exposure outcome beta\nx y 1\nx y 2\n", "line 2: 'x' on 'y' is listed again"),
        ("exposure outcome beta\nx y large\n", "'large'"),
        ("exposure outcome odds_ratio\nx y -0.3\n", "line 2: odds_ratio is -0.3"),
        ("protein disease\nx y\n", "exposure and outcome"),
        ("exposure outcome\ny x\n", "All the pairs of screen.pairs name no exposure and outcome"),
    ],
)
def test_bad_rows(cohort, capsys, text, message):
    assert run_check(cohort.config(screen={"pairs": write("l.tsv", text)})) == 1
    assert message in capsys.readouterr().err


def test_a_run_names_a_missing_file(cohort):
    assert "screen.pairs: absent.tsv" in refusal(Region().scan, screen={"pairs": "absent.tsv"})
