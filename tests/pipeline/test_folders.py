import os
import threading

import pytest

from screenmr.config import resolve_config
from screenmr.errors import InputError
from screenmr.pipeline import folders, results_folder
from screenmr.pipeline.scan_jobs import Scan
from tests.workflow.study import Study, snapshot


def make(folder, text):
    folder.mkdir()
    for name in ("first", "second"):
        (folder / name).write_text(text)
    return folder


def test_a_reader_always_finds_the_folder_and_never_two_scans_in_it(tmp_path):
    target, seen, stop = make(tmp_path / "results", "0"), [], threading.Event()

    def read():
        while not stop.is_set():
            folder = os.open(target, os.O_RDONLY)
            try:
                texts = set()
                for name in ("first", "second"):
                    with os.fdopen(os.open(name, os.O_RDONLY, dir_fd=folder)) as handle:
                        texts.add(handle.read())
                seen.append(texts)
            except FileNotFoundError:
                pass  # This scan was replaced, and deleted, between the two reads.
            finally:
                os.close(folder)

    reader = threading.Thread(target=read)
    reader.start()
    for scan in range(1, 300):
        results_folder.replace_folder(target, make(tmp_path / "staged", str(scan)))
    assert reader.is_alive()
    stop.set()
    reader.join()
    assert {len(texts) for texts in seen} == {1}


def test_without_an_atomic_exchange_a_crash_between_renames_is_mended(tmp_path, monkeypatch):
    monkeypatch.setattr(results_folder, "_exchange", lambda *_: False)
    target = make(tmp_path / "results", "old")
    with pytest.raises(FileNotFoundError):
        results_folder.replace_folder(target, tmp_path / "vanished")
    results_folder.recover(target)
    assert (target / "first").read_text() == "old"
    results_folder.replace_folder(target, make(tmp_path / "staged", "new"))
    assert (target / "first").read_text() == "new"
    assert list(tmp_path.iterdir()) == [target]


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
        ({"external": "results/e.tsv"}, "results/e.tsv", "", "lies in the output folder"),
    ],
)
def test_a_folder_that_is_not_ours_to_replace_is_refused(tmp_path, monkeypatch, config, file, text, message):
    study = Study(tmp_path / "study", n=10, **config)
    monkeypatch.chdir(study.folder)
    (study.folder / file).parent.mkdir(exist_ok=True)
    (study.folder / file).write_text(text)
    before = snapshot(study.folder)
    with pytest.raises(InputError, match=message):
        folders.claim(Scan(resolve_config(study.config)))
    assert before.items() <= snapshot(study.folder).items()
