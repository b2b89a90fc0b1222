import os
from unittest import mock

import pytest

from tests.workflow.study import Study


@pytest.fixture
def study(tmp_path, monkeypatch):
    """A study in the working directory. A run writes to the environment, which is put back."""
    study = Study(tmp_path / "study", n=300, exposures="bmi", report={"enabled": False})
    monkeypatch.chdir(study.folder)
    with mock.patch.dict(os.environ):
        yield study
