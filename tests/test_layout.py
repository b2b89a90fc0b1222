"""The package's shape, and the names that programs rely on. `make lint` checks the direction of imports."""

import importlib
import re
import tomllib
from typing import get_args

import pytest
import yaml

import screenmr
from screenmr.bundle import PACKAGE, bundled
from screenmr.contracts.requests import AnyRequest
from screenmr.pipeline.jobs import SUFFIXES

RELEASED = {
    "screenmr": "scan screen fit_pairs decorrelate conditional_log_p conditional_limits InputError",
    "screenmr.api": "scan screen",
    "screenmr.cli": "main",
    "screenmr.errors": "InputError",
    "screenmr.simulation.model": "StructuralModel",
    "screenmr.simulation.plink": "write_plink",
    "screenmr.simulation.demo": "write_demo",
    "screenmr.stats.fit.kernel": "fit_pairs SCREEN_FIELDS ESTIMATE_FIELDS OPTIONAL_FIELDS Fit "
    "batch_size empty_fit impute_mean join_fits",
    "screenmr.stats.instrument_validity": "Background check_instruments with_adjusting",
    "screenmr.stats.power": "plan_study conditional_power",
    "screenmr.stats.theory": "structural_limit omega11_discrepancy NEUTRAL_FREQUENCY u0 u1 "
    "selection_probability selection_weight selected_density selected_size selected_rejection "
    "relative_efficiency",
}


@pytest.mark.parametrize("module", RELEASED)
def test_released_names_can_be_imported(module):
    assert [
        name for name in RELEASED[module].split() if not hasattr(importlib.import_module(module), name)
    ] == []


def test_all_keeps_its_released_names():
    assert set(RELEASED["screenmr"].split()) <= set(screenmr.__all__)
    assert all(callable(getattr(screenmr, name)) for name in screenmr.__all__)


def test_the_conda_environment_has_every_dependency_at_its_pin():
    def names(lines):
        return {re.match(r"[\w.-]+", line)[0].replace(".", "-") for line in lines}

    listed = yaml.safe_load(bundled("envs/screenmr.yaml").read_text())["dependencies"][-1]["pip"]
    assert names(listed) == names(
        tomllib.loads(bundled("pyproject.toml").read_text())["project"]["dependencies"]
    )
    assert set(listed) <= {
        line.split(" ;")[0] for line in bundled("envs/requirements.txt").read_text().splitlines()
    }


def test_each_rule_has_a_step_and_a_request_of_its_name():
    text = "".join(path.read_text() for path in bundled("workflow/rules").glob("*.smk"))
    rules = set(re.findall(r"(?m)^(?:rule|checkpoint) (\w+):", text))
    assert rules == set(SUFFIXES)
    assert rules == {path.stem for path in (PACKAGE / "steps").glob("[a-z]*.py")}
    assert rules == {kind.__struct_config__.tag for kind in get_args(AnyRequest)}
