import re

import pytest
import yaml
from msgspec import to_builtins

from screenmr.bundle import bundled
from screenmr.config import load_config, resolve_config
from screenmr.contracts.settings import REQUIRED
from tests.io.helpers import refusal, write

MINIMAL = "genotypes: g\nphenotypes: p\ninstruments: i\n"


@pytest.fixture
def load(tmp_path):
    return lambda content: load_config(write(tmp_path / "config.yaml", content))


def test_defaults_name_no_file_and_resolving_twice_changes_nothing(load):
    config = load(MINIMAL + "output: out/\nscreen:\ncovariates: c\n")
    assert (config.external, config.truth, config.work) == (None, None, "out.work")
    assert to_builtins(config.screen) == {
        "alpha": 0.05,
        "correction": "none",
        "covariates": [],
        "pairs": None,
    }
    assert to_builtins(config.covariates) == {"file": "c", "columns": "all", "categorical": []}
    assert resolve_config(to_builtins(config)) == config


def test_names_stay_text_and_numbers_become_numbers(load):
    text = "outcomes: [007, 1.10, no, 1e3, 2020-01-01, 12:30]\ntraits: {010: {case: yes}}\nclump: {p: 5e-8}\n"
    config = load(MINIMAL + text + "min_n: 1e3\nreport: {enabled: no}\n")
    assert config.outcomes == ["007", "1.10", "no", "1e3", "2020-01-01", "12:30"]
    assert to_builtins(config.traits) == {"010": {"case": "yes"}}
    assert (config.clump.p, config.min_n, config.report.enabled) == (5e-8, 1000, False)


def test_a_config_parsed_by_another_reader():
    config = resolve_config(yaml.safe_load(MINIMAL + "outcomes: [21001]\nclump: {p: 5e-8}"))
    assert (config.outcomes, config.clump.p) == (["21001"], 5e-8)
    assert "in quotes" in refusal(resolve_config, yaml.safe_load(MINIMAL + "outcomes: [1.10]"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(load, encoding):
    assert load((MINIMAL + "outcomes: [Größe]\n").replace("\n", "\r\n").encode(encoding)).outcomes == [
        "Größe"
    ]


def test_anchors_and_merges(load):
    config = load(MINIMAL + "traits:\n  a: &u {missing: [-1], unit: g}\n  b: {<<: *u, unit: kg}\n")
    assert to_builtins(config.traits["b"]) == {"missing": [-1], "unit": "kg"}


def test_every_problem_is_reported_at_once(load):
    message = refusal(
        load, "genotypes: g\nphenotype: p\nscreen: {alfa: 1, alpha: 2}\ngamma0: 1\nestimator: egger\n"
    )
    for part in (
        "Did you mean 'phenotypes'",
        "instruments is required",
        "Did you mean 'alpha'",
        "at most 1",
        "ivw",
    ):
        assert part in message
    assert "test.gamma0" in message


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("min_n: 5\nmin_n: 6\n", "line 5: 'min_n' is already set on line 4"),
        ("test: {method: decorrelated}\n", "needs external"),
        ("test: {gamma0: .nan}\n", "must be a number"),
        ("screen: {alpha: 1e999}\n", "must be a number"),
        ("screen:\n  alpha: 0,05\n", "decimal point"),
        ("screen:\n\talpha: 0.05\n", "not tabs"),
        ("mismatch: {between_study_sd: big}\n", "or estimate"),
        ("work: results/private\n", "separate folders"),
        ("encoding: klingon\n", "unknown"),
        ("---\nmin_n: 5\n", "several YAML documents"),
        ("a: &a [*a]\n", "refers to itself"),
        pytest.param("a: " + "[" * 25 + "]" * 25, "20 levels", id="nesting"),
        pytest.param(
            "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}]\n" for i in range(30)),
            "20 levels",
            id="chain",
        ),
        pytest.param(
            "a0: &a0 x\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 10}]\n" for i in range(9)),
            "500,000",
            id="aliases",
        ),
        pytest.param("a: " + "[" * 100_000, "nest", id="endless"),
        pytest.param("#" * 2**22, "4 MB", id="size"),
    ],
)
def test_refusals(load, text, message):
    assert message in refusal(load, MINIMAL + text)


def test_the_template_states_the_defaults_and_its_examples_are_valid(load):
    text = bundled("config/template.yaml").read_text()
    config = load(text)
    assert config == resolve_config(
        {key: getattr(config, key) for key in (*REQUIRED, "preset", "outcome_samples")}
    )
    assert config.outcome_samples == "all"
    assert load(re.sub(r"(?m)^#(?=\w|  )", "", text)).traits["crp"].transform == "log"


def test_a_key_of_the_users_wins_over_the_preset(load):
    config = load(MINIMAL + "preset: robust\ntest: {anderson_rubin: no}\nbinary_model: logistic\n")
    assert (config.test.pleiotropy, config.ivw) == ("auto", "debiased")
    assert (config.test.anderson_rubin, config.binary_model) == (False, "logistic")


@pytest.mark.parametrize(
    ("output", "work"),
    [("out/", "out.work"), ("results/v2", "results-v2.work"), ("a/results/b/c", "a/results-b-c.work")],
)
def test_the_default_work_folder_lies_outside_any_results(load, output, work):
    assert load(MINIMAL + f"output: {output}\n").work == work
