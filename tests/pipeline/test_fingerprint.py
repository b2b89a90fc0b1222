from pathlib import Path

import pytest

from screenmr.errors import InputError
from screenmr.pipeline.fingerprint import file_signatures, require_unchanged

KEEP = ["current/keep.txt"]


@pytest.fixture
def reported(tmp_path, monkeypatch):
    """Two lists of one size, on a disk whose clock stands still. What is put in the dict overrides stat."""
    fields, stat = {"st_mtime_ns": 1, "st_ctime_ns": 1}, Path.stat

    class Stat:
        def __init__(self, real):
            self.real = real

        def __getattr__(self, name):
            return fields.get(name, getattr(self.real, name))

    for name in ("v1", "v2"):
        (tmp_path / "project" / name).mkdir(parents=True)
        (tmp_path / "project" / name / "keep.txt").write_text(name)
    monkeypatch.chdir(tmp_path / "project")
    monkeypatch.setattr(Path, "stat", lambda path, **options: Stat(stat(path, **options)))
    return fields


def repoint():
    Path("current").unlink()
    Path("current").symlink_to("v2")


def test_a_repointed_link_is_a_change_between_runs_and_during_one(reported):
    Path("current").symlink_to("v1")
    before = file_signatures(KEEP)
    require_unchanged(before)
    repoint()
    assert file_signatures(KEEP) != before
    with pytest.raises(InputError, match=r"current/keep\.txt changed"):
        require_unchanged(before)


def test_a_link_repointed_at_a_cloned_disk_is_a_change(reported):
    reported["st_ino"] = 12
    Path("current").symlink_to("v1")
    before = file_signatures(KEEP)
    repoint()
    assert file_signatures(KEEP) != before


def test_a_folder_renamed_into_place_is_a_change(reported):
    Path("v1").rename("current")
    before = file_signatures(KEEP)
    Path("current").rename("v1")
    Path("v2").rename("current")
    assert file_signatures(KEEP) != before


def test_a_moved_project_is_no_change(reported, tmp_path):
    Path("current").symlink_to("v1")
    before = file_signatures(KEEP)
    (tmp_path / "project").rename(tmp_path / "moved")
    assert file_signatures(KEEP) == before


def test_a_mount_that_numbers_its_files_anew_does_not_stop_a_run_but_an_edit_does(reported):
    Path("current").symlink_to("v1")
    before = file_signatures(KEEP)
    reported["st_ino"] = 12
    require_unchanged(before)
    reported["st_ctime_ns"] = 2
    with pytest.raises(InputError, match="changed"):
        require_unchanged(before)
