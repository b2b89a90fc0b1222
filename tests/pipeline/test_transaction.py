import itertools
import os

import pytest

from screenmr.files import file_sha256
from screenmr.pipeline import transaction
from screenmr.store import DamagedError
from tests.workflow.study import snapshot

OLD = {"manifest.json": "old", "pairs.tsv": "old", "report/gone/page.html": "old", "report/mine.svg": "mine"}
NEW = {"manifest.json": "new", "pairs.tsv": "new", "report/pairs/page.html": "new"}


class CrashError(BaseException):
    pass


def fill(folder, texts):
    for name, text in texts.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return {name: (folder / name, file_sha256(folder / name)) for name in texts}


def texts(folder):
    return {str(name): content.decode() for name, content in snapshot(folder).items()}


def test_a_crash_at_any_call_leaves_the_old_scan_or_one_that_is_completed(tmp_path, monkeypatch):
    new, ends = fill(tmp_path / "new", NEW), []
    for fatal in itertools.count():
        results, calls = tmp_path / str(fatal), itertools.count()
        gone = {"report/gone/page.html": fill(results, OLD)["report/gone/page.html"][1]}

        def failing(function, fatal=fatal, calls=calls):
            def call(*arguments, **keys):
                if next(calls) >= fatal:
                    raise CrashError
                return function(*arguments, **keys)

            return call

        with monkeypatch.context() as patch:
            for name in ("replace", "fsync", "unlink", "rmdir", "mkdir"):
                patch.setattr(os, name, failing(getattr(os, name)))
            try:
                transaction.commit(results, transaction.stage(results, new, gone))
                break
            except CrashError:
                pass
        assert (results / "pairs.tsv").read_text() in ("old", "new")
        transaction.recover(results)
        ends.append(texts(results))
    complete = NEW | {"report/mine.svg": "mine"}
    assert texts(results) == complete
    assert ends == [OLD] * ends.count(OLD) + [complete] * ends.count(complete)
    assert ends.count(OLD) > 3 and ends.count(complete) > 3


def test_a_source_that_is_not_as_the_manifest_says_is_not_staged(tmp_path):
    new = fill(tmp_path / "new", NEW)
    (tmp_path / "new" / "pairs.tsv").write_text("n")
    with pytest.raises(DamagedError):
        transaction.stage(tmp_path / "results", new, {})


def test_a_file_that_the_user_wrote_over_ours_is_not_deleted(tmp_path):
    sha = fill(tmp_path, {"sensitivity.tsv": "ours"})["sensitivity.tsv"][1]
    (tmp_path / "sensitivity.tsv").write_text("mine")
    transaction.commit(
        tmp_path, transaction.stage(tmp_path, fill(tmp_path / "new", NEW), {"sensitivity.tsv": sha})
    )
    assert (tmp_path / "sensitivity.tsv").read_text() == "mine"
