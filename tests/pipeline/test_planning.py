import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from screenmr.contracts.genotype_catalogue import GenotypeCatalogue, Instruments
from screenmr.contracts.phenotype_catalogue import Cohort, PhenotypeCatalogue
from screenmr.contracts.reading import Skipped, Trait, TraitFacts
from screenmr.contracts.settings import Config
from screenmr.contracts.stored import Dense
from screenmr.errors import InputError
from screenmr.pipeline.choice import choose_pairs
from screenmr.pipeline.tiling import blocks, exposures_together


@settings(max_examples=50, derandomize=True, deadline=None, database=None)
@given(st.lists(st.text(), min_size=1, max_size=60, unique=True), st.integers(1, 20))
def test_a_new_name_disturbs_at_most_one_block(names, size):
    before, after = blocks(names[1:], size), blocks(names, size)
    assert sorted(name for block in after for name in block) == sorted(names)
    assert max(map(len, after)) <= size
    assert sum(block not in after for block in before) <= 1


def test_tiles_hold_one_exposure_of_a_few_and_many_of_a_proteome():
    assert exposures_together(8, 50_000) == 1
    assert exposures_together(1000, 50_000) == exposures_together(1001, 50_000) == 256
    assert exposures_together(1000, 500_000) == 32


def choose(instruments, outcomes=("bmi", "sbp"), **config):
    traits = {
        name: Trait(facts=TraitFacts(binary=False, n=9, label=name), values=Dense(name))
        for name in ("bmi", "sbp")
    }
    cohort = Cohort(n=9, samples="", covariates="", covariate_names=[], clusters=None, sample_flow=[])
    phenotypes = PhenotypeCatalogue(
        cohort=cohort,
        external=None,
        traits=traits,
        outcomes=list(outcomes),
        skipped=[Skipped("day", "dates")],
    )
    usual = {"n_variants": 3, "has_weights": True, "genotypes": "stored", "score": None, "variants": ""}
    exposures = {name: Instruments(**usual | entry) for name, entry in instruments.items()}
    return choose_pairs(Config(**config), phenotypes, GenotypeCatalogue(exposures=exposures, fates=""))


def test_an_adjusting_trait_need_not_be_an_exposure():
    choice = choose({"bmi": {}, "sbp": {}}, exposures="bmi", adjust_for={"bmi": "sbp"})
    assert list(choice.estimators) == ["bmi"]
    assert [other.trait.name for other in choice.exposures["bmi"].adjust_for] == ["sbp"]


def test_auto_takes_the_score_where_there_are_weights_and_names_unused_instruments():
    choice = choose({"bmi": {}, "sbp": {"has_weights": False}, "sbq": {}})
    assert choice.estimators == {"bmi": "score", "sbp": "ivw"}
    assert "'sbq'" in choice.warnings[0]
    assert "nearest: 'sbp'" in choice.warnings[0]


@pytest.mark.parametrize(
    ("instruments", "config", "message"),
    [
        ({"bmi": {"has_weights": False}}, {"estimator": "score"}, "have no weights"),
        ({"bmi": {"genotypes": None}}, {"estimator": "ivw"}, "too many for IVW"),
        ({"bmi": {}}, {"exposures": ["bmj"]}, "nearest: 'bmi'"),
        ({"bmi": {}}, {"exposures": ["day"]}, "skipped .dates"),
        ({"bmi": {}}, {"outcomes": ["bmi"]}, "no outcome other than"),
        ({"bmi": {}}, {"adjust_for": {"bmi": "sbp"}}, "no usable instruments"),
        ({"bmi": {}}, {"negative_controls": ["sbq"]}, "nearest: 'sbp'"),
        ({"ldl": {}}, {}, "no exposure of the instruments"),
    ],
)
def test_an_impossible_scan_is_refused(instruments, config, message):
    with pytest.raises(InputError, match=message):
        choose(instruments, **config)
