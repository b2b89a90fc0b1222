from pathlib import Path

from screenmr.commands.check_inputs import run_check
from tests.io.helpers import write


def test_good_inputs_are_summarised_and_nothing_is_left(cohort, capsys):
    config = cohort.config(
        keep=write("k", "\n".join(cohort.ids[:30])),
        external=write("e", "exposure outcome beta n\nx y 1 99\n"),
    )
    before = set(Path().rglob("*"))
    assert run_check(config) == 0
    assert set(Path().rglob("*")) == before
    out = capsys.readouterr().out
    for part in ("41  genotyped", "30  in keep", "x: 2 variants, score", "1 pairs have a row", "below min_n"):
        assert part in out


def test_problems_of_every_input_are_reported_at_once(cohort, capsys):
    cohort.write_table("p.tsv", x=[1, 2, 3, "tall"], y=[1, "inf"])
    cohort.write_table("c.tsv", age=[1, 2, 3, "old"])
    write("g.bed", Path("g.bed").read_bytes()[:-1])
    write("i.tsv", "exposure variant effect_allele beta\nx rs1 A much\n")
    write("e", "exposure outcome beta se\nx y 1 -1\n")
    assert run_check(cohort.config(covariates="c.tsv", external="e")) == 1
    captured = capsys.readouterr()
    for part in ("'tall'", "infinite", "'old'", "cut short", "'much'", "se must be positive"):
        assert part in captured.err
    assert "41  genotyped" in captured.out


def test_an_unreadable_file_does_not_hide_the_problems_of_others(cohort, capsys):
    cohort.write_table("p.tsv", x=[1, 2, 3, "tall"])
    keys = {"covariates": write("c", "IID age\na 1\na 2\n"), "keep": write("k", "a b\nc d\ne\n")}
    assert run_check(cohort.config(**keys)) == 1
    err = capsys.readouterr().err
    assert all(part in err for part in ("'tall'", "c, line 3: ID", "k, line 3"))


def test_every_missing_file_is_listed(cohort, capsys):
    assert (
        run_check(cohort.config(genotypes="h", phenotypes="p.csv", instruments="j", external="f", keep="k"))
        == 1
    )
    err = capsys.readouterr().err
    assert all(
        part in err for part in ("h.bed", "Did you mean 'p.tsv'", "instruments: j", "external: f", "keep: k")
    )


def test_an_impossible_combination_is_refused(cohort, capsys):
    write("i.tsv", "exposure variant effect_allele\nx rs1 A\n")
    assert run_check(cohort.config(estimator="score")) == 1
    assert "no weights" in capsys.readouterr().err
