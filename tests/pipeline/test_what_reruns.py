"""The rows of docs/clusters.md's table of reruns that tests/workflow/test_reruns.py does not cover."""

from pathlib import Path

from screenmr.pipeline import fingerprint
from screenmr.pipeline.ending import end_run
from tests.pipeline.in_process import run_jobs

FITS = ("screen_pairs", "estimate_pairs")


def scan(config):
    ran = run_jobs(config)
    assert end_run()
    return ran


def fits(ran):
    return [ran.count(rule) for rule in FITS]


def test_settings_of_the_test_refit_nothing_and_those_of_the_fit_everything(study):
    config = study.config | {"outcomes": ["caused", "disease"], "block_size": 1}
    everything = fits(scan(config))
    assert everything == [2, 2]
    config |= {"mismatch": {"alpha": 0.02}}
    assert scan(config) == ["test_pairs", "record_scan", "publish_results"]
    for change in ({"min_n": 101}, {"min_cases": 11}, {"cluster": "family"}):
        config |= change
        assert fits(scan(config)) == everything, change
    assert fits(scan(config | {"binary_model": "logistic"})) == [1, 1]


def test_new_records_refit_only_where_a_disease_changed(study):
    def write_records(cases):
        rows = [f"{person}\t{code}\n" for code, people in cases.items() for person in people]
        Path("records.tsv").write_text("IID\tcode\n" + "".join(rows))

    cases = {"E11": study.ids[:100], "I10": study.ids[100:200], "J45": study.ids[200:]}
    config = study.config | {
        "diagnoses": {"files": "records.tsv"},
        "outcomes": ["caused", "icd10_*"],
        "block_size": 1,
    }
    write_records(cases)
    assert fits(scan(config)) == [4, 4]
    write_records(cases | {"J45": study.ids[190:]})
    assert fits(scan(config)) == [1, 1]


def test_an_upgraded_library_refits(study, monkeypatch):
    everything, version = fits(scan(study.config)), fingerprint.version
    monkeypatch.setattr(fingerprint, "version", lambda name: "99" if name == "numpy" else version(name))
    monkeypatch.setattr(fingerprint, "code_key", fingerprint.code_key.__wrapped__)
    assert fits(scan(study.config)) == everything
