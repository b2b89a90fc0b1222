"""What the results say of one who has withdrawn, and the export of a scan that is out of date."""

import hashlib
import hmac
import json
import os
import shutil

import polars as pl
import pytest

from screenmr.cli import main
from screenmr.errors import InputError
from screenmr.simulation.plink import write_plink
from tests.export.scans import export, manifest, publish, table
from tests.workflow.study import Study, snapshot

WHO = 117


def listing(study, *people):
    """Write the `remove` list, and return its plain checksum."""
    path = study.folder / "withdrawn.txt"
    path.write_text("".join(f"{study.ids[i]}\n" for i in people))
    study.config["remove"] = path.name
    return hashlib.sha256(path.read_bytes()).hexdigest()


def checksum(study):
    return next(one["sha256"] for one in study.manifest()["inputs"] if one["role"] == "remove")


def changed(study):
    return table(study.results, "changes").filter(change="input_changed")["input"].to_list()


@pytest.fixture
def study(tmp_path):
    return Study(tmp_path / "study", n=300)


def test_the_manifests_give_neither_the_id_nor_the_values(study):
    before = publish(study).manifest()
    plain = listing(study, WHO)
    after = publish(study).manifest()
    assert not [path for path, content in snapshot(study.results).items() if plain.encode() in content]
    assert [one["bytes"] for one in after["inputs"] if one["role"] == "remove"] == [0]
    # HMAC shortens a long key to its SHA-256, so no published checksum may serve as the key.
    for key in (bytes.fromhex(one["sha256"]) for one in after["inputs"]):
        assert hmac.digest(key, plain.encode(), "sha256").hex() != checksum(study)

    (kept,) = (study.results / "history").iterdir()
    assert manifest(kept) == before
    errors = []
    for name, value in study.traits.drop("IID", "disease").row(WHO, named=True).items():
        old, new = before["traits"][name], after["traits"][name]
        if value is not None:
            errors.append(abs(old["n"] * old["mean"] - new["n"] * new["mean"] - value) / old["sd"])
            exact = study.traits[name]
            assert old["mean"] == pytest.approx(exact.mean(), abs=exact.std() / old["n"] ** 0.5 / 2)
            assert old["sd"] == float(f"{exact.std():.3g}")
    assert len(errors) >= 4 and min(errors) > 1e-3 and sum(errors) / len(errors) > 0.25


def test_a_history_of_none_deletes_the_earlier_scans(study):
    publish(study)
    listing(study, WHO)
    assert list(publish(study).results.glob("history/*/pairs.tsv"))
    study.config["history"] = 0
    assert len(list(study.results.glob("history/*/findings.*"))) == 2
    assert not snapshot(publish(study).results / "history")


def test_a_lists_checksum_follows_its_content_and_the_genotypes_alone(study, tmp_path):
    listing(study, WHO)
    first = checksum(publish(study))
    shutil.rmtree(study.folder / "results.work")
    study.traits = study.traits.with_columns(pl.col("noise") + 1)
    assert checksum(publish(study)) == first and changed(study) == ["file traits.tsv"]
    listing(study, WHO + 1)
    assert checksum(publish(study)) != first and changed(study) == ["file withdrawn.txt"]
    other = Study(tmp_path / "other", n=301)
    listing(other, WHO)
    assert checksum(publish(other)) != first


def test_an_earlier_releases_plain_checksum_is_no_change_and_is_not_repeated(study):
    plain = listing(study, WHO)
    old = publish(study).manifest()
    for one in old["inputs"]:
        if one.pop("keyed", False):
            one["sha256"] = plain
    (study.results / "manifest.json").write_text(json.dumps(old))
    export(study)
    study.config["screen"] = {"alpha": 0.5}
    assert changed(publish(study)) == ["config screen"]
    assert [path.parts[0] for path, text in snapshot(study.results).items() if plain.encode() in text] == [
        "history"
    ]


def swap_a_call(study):
    path = study.folder / "cohort.bed"
    content = path.read_bytes()
    path.write_bytes(content[:-1] + bytes([content[-1] ^ 3]))


@pytest.mark.parametrize("work", ["kept", "deleted"])
@pytest.mark.parametrize(
    "edit, named",
    [
        (lambda study: listing(study, WHO + 1), "withdrawn.txt"),
        (lambda study: study.config.update(keep="withdrawn.txt"), "the config's keep"),
        (lambda study: setattr(study, "traits", study.traits[1:]), "traits.tsv"),
        (swap_a_call, "cohort.bed"),
    ],
)
def test_a_scan_whose_inputs_have_changed_is_refused(study, work, edit, named):
    listing(study, WHO)
    publish(study)
    if work == "deleted":
        shutil.rmtree(study.folder / "results.work")
    edit(study)
    with pytest.raises(InputError, match=f"out of date.*{named}.*--force"):
        export(study, min_count=20)
    assert not (study.folder / "out").exists()


def test_a_file_that_is_new_to_a_pattern_is_a_change(study):
    study.config["genotypes"] = "chr{chrom}"
    write_plink(study.folder / "chr1", study.g, samples=study.ids)
    export(publish(study))
    write_plink(study.folder / "chr2", study.g, samples=study.ids)
    with pytest.raises(InputError, match=r"chr2\.bed"):
        export(study, "second")


def test_a_key_that_the_scans_release_lacked_is_no_change(study):
    study.config["preset"] = "robust"
    old = publish(study).manifest()
    del old["config"]["test"]["anderson_rubin"]
    (study.results / "manifest.json").write_text(json.dumps(old))
    assert table(export(study), "pairs").height == 12


def test_a_forced_export_says_so(study, monkeypatch, capsys):
    publish(study)
    listing(study, *range(41))
    study.save()
    monkeypatch.chdir(study.folder)
    assert main(["export", "out"]) == 1 and main(["export", "--force", "out"]) == 0
    folder = study.folder / "out"
    for text in (
        capsys.readouterr().out,
        (folder / "README.txt").read_text(),
        manifest(folder)["warnings"][0],
    ):
        assert "may include people who have since withdrawn" in text


def test_a_copied_project_exports_and_a_missing_input_is_a_warning(study, tmp_path):
    listing(study, WHO)
    publish(study)
    study.folder = shutil.copytree(study.folder, tmp_path / "copy", copy_function=shutil.copyfile)
    study.config["history"] = 3
    export(study)
    assert "Warning" not in study.printed
    (study.folder / "cohort.bim").unlink()
    export(study, "second")
    assert "Warning: Cannot tell whether" in study.printed and "'cohort.bim'" in study.printed


def test_a_large_genotype_file_is_judged_by_its_size_and_time(study, monkeypatch):
    publish(study)
    monkeypatch.setattr("screenmr.commands.changed_inputs._QUICK_BYTES", 0)
    monkeypatch.setattr("screenmr.commands.changed_inputs.file_sha256", None)
    (study.folder / "cohort.bed").chmod(0o400)
    export(study)
    os.utime(study.folder / "cohort.bed", (1, 1))
    with pytest.raises(InputError, match=r"cohort\.bed"):
        export(study, "second")
