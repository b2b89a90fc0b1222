import pytest

from screenmr.commands import report_pair
from screenmr.errors import InputError
from screenmr.report.site import page_name
from tests.report.scans import Built, Page, stored_trait


@pytest.fixture
def write(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def write(built, exposure, outcome, out=None):
        def find_pair(config, exposure, outcome):
            return (
                built.store,
                built.exposures[exposure],
                stored_trait(built.store, outcome, built.traits[outcome]),
            )

        monkeypatch.setattr(report_pair, "find_pair", find_pair)
        return report_pair.write_pair_report(built.config, exposure, outcome, out)

    return write


def test_one_file_holds_everything_and_agrees_with_the_scans_page(built, write, tmp_path):
    path = write(built, "bmi", "../x")
    assert path.resolve() == tmp_path / page_name("bmi", "../x")
    page = Page(path)
    assert page.targets() == ["data:,"]
    assert page.data == built.page("bmi", "../x").data
    assert "When Screening Misleads" in page.text("methods")


def test_a_pair_that_was_screened_out_is_not_called_valid(built, write, tmp_path):
    pair = built.pairs.filter(status="screened_out").row(0, named=True)
    page = Page(write(built, pair["exposure"], pair["outcome"], tmp_path / "new" / "pair.html"))
    assert page.text("answer").startswith("This pair was not tested, because it did not pass the screen")
    assert [line["kind"] for line in page.data["estimates"]] == ["observational", "ordinary"]


def test_the_conditional_interval_is_shown_when_it_is_not_the_answer(built, write, tmp_path):
    strict = Built(tmp_path, test={"method": "decorrelated"})
    page, answer = Page(write(strict, "bmi", "noise")), built.row("bmi", "noise")
    assert "no usable external slope" in page.text("answer")
    line = page.data["estimates"][-1]
    assert (line["kind"], line["low"], line["high"]) == ("conditional", answer["ci_low"], answer["ci_high"])


@pytest.mark.parametrize(
    ("exposure", "outcome", "message"),
    [
        ("BMI", "sbp", "no exposure named 'BMI'. Did you mean 'bmi'"),
        ("bmi", "blood presure", "no outcome named 'blood presure'. Did you mean 'sbp'"),
        ("bmi", "bmi", "with itself"),
        ("bmi", "sparse", r"no estimate to report \(too_few_samples\). Fewer complete cases"),
    ],
)
def test_refusals(built, write, exposure, outcome, message):
    with pytest.raises(InputError, match=message):
        write(built, exposure, outcome)


def test_no_scan_and_no_place_to_write(built, write, tmp_path):
    with pytest.raises(InputError, match="no finished scan"):
        report_pair.write_pair_report({"output": str(tmp_path)}, "bmi", "sbp", None)
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Cannot write"):
        write(built, "bmi", "sbp", tmp_path / "file" / "pair.html")
