import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from screenmr.errors import InputError
from screenmr.pipeline import resources
from screenmr.pipeline.plan import blocks, choose_exposures


@settings(max_examples=50, derandomize=True, deadline=None, database=None)
@given(st.lists(st.text(), min_size=1, max_size=60, unique=True), st.integers(1, 20))
def test_a_new_name_disturbs_at_most_one_block(names, size):
    before, after = blocks(names[1:], size), blocks(names, size)
    assert sorted(name for block in after for name in block) == sorted(names)
    assert max(map(len, after)) <= size
    assert sum(block not in after for block in before) <= 1


def choose(instruments, outcomes=("bmi", "sbp"), **config):
    phenotypes = {
        "traits": ["bmi", "sbp"],
        "outcomes": outcomes,
        "skipped": [{"name": "day", "reason": "dates"}],
    }
    usual = {"n_variants": 3, "has_weights": True, "genotypes": "stored"}
    genotypes = {"exposures": {name: usual | entry for name, entry in instruments.items()}}
    return choose_exposures({"exposures": "all", "estimator": "auto"} | config, phenotypes, genotypes)


def test_auto_takes_the_score_where_there_are_weights_and_names_unused_instruments():
    estimators, warnings = choose({"bmi": {}, "sbp": {"has_weights": False}, "sbq": {}})
    assert estimators == {"bmi": "score", "sbp": "ivw"}
    assert "'sbq'" in warnings[0]
    assert "nearest: 'sbp'" in warnings[0]


@pytest.mark.parametrize(
    ("instruments", "config", "message"),
    [
        ({"bmi": {"has_weights": False}}, {"estimator": "score"}, "have no weights"),
        ({"bmi": {"genotypes": None}}, {"estimator": "ivw"}, "too many for IVW"),
        ({"bmi": {}}, {"exposures": ["bmj"]}, "nearest: 'bmi'"),
        ({"bmi": {}}, {"exposures": ["day"]}, "skipped .dates"),
        ({"bmi": {}}, {"outcomes": ["bmi"]}, "no outcome other than"),
        ({"ldl": {}}, {}, "no exposure of the instruments"),
    ],
)
def test_an_impossible_scan_is_refused(instruments, config, message):
    with pytest.raises(InputError, match=message):
        choose(instruments, **config)


@pytest.mark.parametrize("amount", [resources.memory_mb, resources.runtime_minutes])
def test_requests_grow_with_the_input_and_on_a_retry(amount):
    size = {"covariates": 12, "variants": 50, "pairs": 1000, "logistic_pairs": 0}
    small, large = ({"step": "estimate_pairs", "size": size | {"samples": n}} for n in (5000, 500_000))
    assert amount(small, 1) < amount(large, 1) == amount(large, 2) / 2
