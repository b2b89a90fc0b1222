from types import SimpleNamespace

import pytest

from screenmr.config import resolve_config
from screenmr.errors import InputError
from screenmr.pipeline.combinations import answer_lines, review

INSTRUMENTS = {
    name: SimpleNamespace(n_variants=count, has_weights=weighted)
    for name, count, weighted in [
        ("score", 9, True),
        ("bare", 9, False),
        ("lone", 1, False),
        ("lost", 0, False),
    ]
}


def config(**keys):
    return resolve_config(dict.fromkeys(["genotypes", "phenotypes", "instruments"], "file") | keys)


def reviewed(estimators, adjust_for=None, model="linear", **keys):
    return review(
        config(**keys),
        estimators=estimators,
        instruments=INSTRUMENTS,
        models={"y": model},
        adjust_for=adjust_for or {},
    )


@pytest.mark.parametrize(
    ("estimators", "adjust_for", "message"),
    [
        ({"score": "ivw"}, {"score": ["lone"]}, "no IVW form"),
        ({"score": "score"}, {"score": ["bare"]}, "variants of 'bare' have no weights"),
        ({"bare": "ivw"}, {"bare": ["score"]}, "variants of 'bare' have no weights"),
        ({"score": "score"}, {"score": ["lost"]}, "'lost' has no instruments"),
        ({"score": "score"}, {"score": ["absent"]}, "'absent' has no instruments"),
        ({"score": "score"}, {"score": ["score"]}, "the exposure itself"),
        ({"score": "score"}, {"lone": ["score"]}, "not an exposure"),
    ],
)
def test_multivariable_mr_without_a_score_for_each_trait_is_refused(estimators, adjust_for, message):
    with pytest.raises(InputError, match=message):
        reviewed(estimators, adjust_for)


@pytest.mark.parametrize(
    ("flag", "exposure", "keys"),
    [
        ("not_debiased", "bare", {"preset": "robust", "model": "logistic"}),
        ("no_anderson_rubin", "bare", {"preset": "robust", "ivw": "classical"}),
        ("no_random_effects", "lone", {"test": {"pleiotropy": "random"}}),
    ],
)
def test_a_fallback_is_a_warning_that_names_its_flag_and_exposures(flag, exposure, keys):
    (warning,) = reviewed({"score": "score", "bare": "ivw", "lone": "ivw"}, **keys)
    assert flag in warning
    assert [name for name in INSTRUMENTS if repr(name) in warning] == [exposure]


@pytest.mark.parametrize(("preset", "model"), [("paper", "logistic"), ("robust", "saddlepoint")])
def test_a_preset_by_itself_needs_no_fallback(preset, model):
    estimators = {"score": "score", "bare": "ivw", "lone": "ivw"}
    assert reviewed(estimators, {"lone": ["score"]}, model, preset=preset) == []


def test_check_says_which_tests_make_the_answer():
    paper, robust = ("\n".join(answer_lines(config(preset=name))) for name in ("paper", "robust"))
    assert "does not allow for pleiotropy" in paper
    assert "random effects where df_random is at least 5; Anderson-Rubin" in robust
    assert "debiased IVW" in robust
