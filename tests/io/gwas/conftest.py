import pytest

from tests.io.gwas.region import Region


@pytest.fixture
def region(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Region()
