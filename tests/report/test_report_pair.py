import hashlib
import json

import numpy as np
import pytest
from msgspec.structs import replace

from screenmr.commands import report_pair
from screenmr.errors import InputError
from screenmr.report.site import page_name
from tests.report.scans import Built, Page, small_cohort


@pytest.fixture
def write(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    return lambda built, *arguments: report_pair.write_pair_report(built.config, *arguments)


def test_one_file_holds_everything_and_agrees_with_the_scans_page(built, write, tmp_path):
    path = write(built, "bmi", "../x")
    assert path.resolve() == tmp_path / page_name("bmi", "../x")
    page = Page(path)
    assert page.targets() == ["data:,"]
    assert page.text("main").startswith(built.page("bmi", "../x").text("h1"))
    assert page.data["variants"] == built.page("bmi", "../x").data["variants"]
    assert page.text("sensitivity") == built.page("bmi", "../x").text("sensitivity")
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
    assert line["kind"] == "conditional"
    assert [line["low"], line["high"]] == pytest.approx([answer["ci_low"], answer["ci_high"]], rel=1e-12)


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
        report_pair.write_pair_report(replace(built.config, output=str(tmp_path)), "bmi", "sbp", None)
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Cannot write"):
        write(built, "bmi", "sbp", tmp_path / "file" / "pair.html")


@pytest.mark.parametrize(
    ("exposure", "outcome"), [("ldl", "gout"), ("hdl", "icd10_I21"), ("tg", "sbp"), ("ldl", "hair")]
)
def test_every_model_has_a_page_of_its_own(diseased, write, exposure, outcome):
    page, inside = Page(write(diseased, exposure, outcome)), diseased.page(exposure, outcome)
    assert all(page.text(part) == inside.text(part) for part in ("answer", "tests", "sensitivity"))


def test_a_work_folder_of_the_first_release_is_read_and_verified(built, write, tmp_path):
    work = tmp_path / "old.work"
    (work / "store").mkdir(parents=True)

    def put(value):
        if isinstance(value, np.ndarray):
            name = hashlib.sha256(f"{value.dtype.str}{value.shape}".encode() + value.tobytes()).hexdigest()[
                :24
            ]
            np.save(work / "store" / f"{name}.npy", value)
            return f"{name}.npy"
        name = hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:24] + ".json"
        (work / "store" / name).write_text(json.dumps(value))
        return name

    traits, genotypes, weights = small_cohort()
    unknown = dict.fromkeys(("chrom", "pos", "effect_allele", "other_allele", "se"))
    variants = [
        unknown | {"variant": f"rs{i}", "weight": w, "eaf": 0.3} for i, w in enumerate(weights["bmi"])
    ]
    model = {
        "covariates": put(np.empty((1500, 0))),
        "clusters": None,
        "logistic": False,
        "min_n": 9,
        "min_cases": 9,
    }
    entry = {"trait": {"values": put(traits["bmi"]), "binary": False}, "model": model, "estimator": "score"}
    entry |= {"n_variants": 6, "has_weights": True, "variants": put(variants), "score": None}
    entry["genotypes"], outcome = put(np.ascontiguousarray(genotypes["bmi"].T, "i1")), put(traits["sbp"])
    (work / "traits.json").write_text(json.dumps({"traits": {"sbp": {"values": outcome, "binary": False}}}))
    (work / "plan.json").write_text(
        json.dumps({"phenotypes": "traits.json", "exposures": {"bmi": put(entry)}})
    )

    def edit(manifest):
        manifest["cache"]["plan"] = "plan.json"
        del manifest["files"], manifest["instruments"]

    old = built.altered(
        tmp_path, manifest=edit, pairs=built.pairs[:, : built.pairs.columns.index("p_random")]
    )
    old.config.work = str(work)
    page = Page(write(old, "bmi", "sbp"))
    assert all(page.text(part) == built.page("bmi", "sbp").text(part) for part in ("answer", "sensitivity"))
    np.save(work / "store" / outcome, traits["noise"])
    with pytest.raises(InputError, match="damaged"):
        write(old, "bmi", "sbp")
