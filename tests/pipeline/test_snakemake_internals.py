import tomllib

import pytest
import snakemake
from packaging.requirements import Requirement

from screenmr.bundle import bundled
from screenmr.errors import InputError
from screenmr.pipeline.snakemake_internals import TESTED, Engine


def test_only_the_tested_snakemake_can_be_installed():
    listed = tomllib.loads(bundled("pyproject.toml").read_text())["project"]["dependencies"]
    (allowed,) = (one.specifier for one in map(Requirement, listed) if one.name == "snakemake")
    releases = [f"{major}.{minor}" for major in (8, 9, 10) for minor in range(100)]
    assert tuple(release for release in releases if f"{release}.1" in allowed) == TESTED


def test_another_snakemake_is_refused(monkeypatch):
    Engine(None).require_tested()
    monkeypatch.setattr(snakemake, "__version__", "9.270.1")
    with pytest.raises(InputError, match=r"this is 9\.270\.1.*pip install"):
        Engine(None).require_tested()
