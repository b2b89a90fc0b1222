"""An export onto a mock of dxfuse and gcsfuse, which rename nothing and write each file once."""

import errno
import os
import sys
from pathlib import Path

import pytest

from screenmr.errors import InputError
from screenmr.export.delivery import MARKER
from tests.export.scans import export, publish
from tests.workflow.study import Study, snapshot


class Mount:
    """Watches this process's calls below `root`, and notes the files that a kill before each would leave."""

    root = None

    def __init__(self):
        sys.addaudithook(self)  # a hook cannot be taken out again, so it rests while there is no root

    def __call__(self, event, arguments):
        if (
            not self.root
            or not event.startswith(("os.", "open"))
            or event in ("os.scandir", "os.listdir", "os.walk")
        ):
            return
        paths = [Path(one).absolute() for one in arguments[:2] if isinstance(one, str | Path)]
        if not any(path.is_relative_to(self.root) for path in paths):
            return
        if event not in ("open", "os.mkdir", "os.remove", "os.rmdir") or (
            event == "open" and paths[0].exists()
        ):
            raise OSError(errno.EPERM, os.strerror(errno.EPERM))
        self.states.append({path.name for path in self.root.rglob("*") if path.is_file()})
        if event == "open" and len(self.states[-1]) >= self.room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    study = publish(Study(tmp_path_factory.mktemp("delivery"), n=300), report=True)
    study.mount = Mount()
    return study


@pytest.fixture
def mount(study, tmp_path):
    vars(study.mount).update(root=tmp_path, states=[], room=10**6)
    yield study.mount
    study.mount.root = None


def test_the_mock_refuses_to_rename_and_to_write_again(mount):
    (mount.root / "a").write_text("a")
    for refused in (lambda path: path.rename(mount.root / "b"), lambda path: path.write_text("b")):
        with pytest.raises(PermissionError):
            refused(mount.root / "a")


def test_an_export_is_whole_and_at_no_earlier_moment_looks_so(study, mount):
    folder = export(study, mount.root / "new" / "out", min_count=20)
    mount.root, begun = None, [state for state in mount.states if state]
    assert snapshot(folder) == snapshot(export(study, "local", min_count=20))
    assert not (folder / MARKER).exists() and len(begun) > 20
    assert all(MARKER in state for state in begun)
    assert [state for state in begun if "manifest.json" in state] == begun[-1:]


def test_a_full_mount_gets_a_message_and_is_left_as_it_was(study, mount):
    mount.room = 15
    with pytest.raises(InputError, match="No space left"):
        export(study, mount.root / "out")
    assert all(MARKER in state for state in mount.states if state) and not list(mount.root.iterdir())


def test_what_a_kill_left_is_named_and_kept(study, tmp_path):
    (tmp_path / MARKER).touch()
    with pytest.raises(InputError, match="unfinished export"):
        export(study, tmp_path)
    assert (tmp_path / MARKER).exists()
