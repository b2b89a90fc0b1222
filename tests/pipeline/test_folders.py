import pytest

from screenmr.config import resolve_config
from screenmr.errors import InputError
from screenmr.pipeline import folders
from screenmr.pipeline.scan_jobs import ScanJobs
from tests.workflow.study import Study, snapshot


@pytest.mark.parametrize(
    ("config", "file", "text", "message"),
    [
        ({"output": ".", "work": "../work"}, "x", "", "working directory"),
        ({"work": "results/work"}, "x", "", "neither in"),
        ({"work": "w{x}"}, "x", "", "braces"),
        ({"work": "mine"}, "mine/logs", "", "not screenmr's"),
        ({}, "results/pairs.tsv", "", "no manifest.json"),
        ({}, "results/manifest.json", "{}", "not a screenmr manifest"),
        ({}, "results/manifest.json", '{"tool": "screenmr", "format_version": 99}', "later screenmr"),
        ({}, "results/report/index.html", "mine", "such as report/index.html"),
        ({"external": "results/e.tsv"}, "results/e.tsv", "", "lies in the output folder"),
    ],
)
def test_a_folder_that_is_not_ours_to_replace_is_refused(tmp_path, monkeypatch, config, file, text, message):
    study = Study(tmp_path / "study", n=10, **config)
    monkeypatch.chdir(study.folder)
    (study.folder / file).parent.mkdir(parents=True, exist_ok=True)
    (study.folder / file).write_text(text)
    before = snapshot(study.folder)
    with pytest.raises(InputError, match=message):
        folders.Claim(ScanJobs(resolve_config(study.config)))
    assert before.items() <= snapshot(study.folder).items()
