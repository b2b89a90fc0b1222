import pytest

from tests.io.helpers import Cohort


@pytest.fixture
def cohort(tmp_path, monkeypatch):
    folder = tmp_path / "my data [1]"  # a space and a glob in every absolute path
    folder.mkdir()
    monkeypatch.chdir(folder)
    return Cohort()
