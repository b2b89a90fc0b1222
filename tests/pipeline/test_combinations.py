import pytest

from screenmr.config import resolve_config
from screenmr.pipeline.combinations import Analysis, Variants, answer_lines, fallbacks, refusals

SCORE, BARE, LONE = Variants("score", 9, True), Variants("bare", 9, False), Variants("lone", 1, False)


def config(**keys):
    return resolve_config(dict.fromkeys(["genotypes", "phenotypes", "instruments"], "file") | keys)


def warned(model="linear", **keys):
    settings = config(**keys)
    kinds = {SCORE: "score", BARE: "ivw", LONE: "ivw"}
    planned = [Analysis(own, kind, settings.ivw == "debiased") for own, kind in kinds.items()]
    return fallbacks(planned, models={model}, config=settings)


@pytest.mark.parametrize(
    ("own", "estimator", "other", "message"),
    [
        (SCORE, "ivw", LONE, "no IVW form"),
        (SCORE, "score", BARE, "variants of 'bare' have no weights"),
        (BARE, "ivw", SCORE, "variants of 'bare' have no weights"),
    ],
)
def test_multivariable_mr_without_a_score_for_each_trait_is_refused(own, estimator, other, message):
    (problem,) = refusals([Analysis(own, estimator, False, (other,))])
    assert message in problem


def test_one_variant_needs_no_weight():
    assert refusals([Analysis(LONE, "ivw", False, (SCORE,)), Analysis(SCORE, "score", False, (LONE,))]) == []


@pytest.mark.parametrize(
    ("flag", "exposure", "keys"),
    [
        ("not_debiased", "bare", {"preset": "robust", "model": "logistic"}),
        ("no_anderson_rubin", "bare", {"preset": "robust", "ivw": "classical"}),
        ("no_random_effects", "lone", {"test": {"pleiotropy": "random"}}),
    ],
)
def test_a_fallback_is_a_warning_that_names_its_flag_and_exposures(flag, exposure, keys):
    (warning,) = warned(**keys)
    assert flag in warning
    assert [name for name in ("score", "bare", "lone") if repr(name) in warning] == [exposure]


@pytest.mark.parametrize(("preset", "model"), [("paper", "logistic"), ("robust", "saddlepoint")])
def test_a_preset_by_itself_needs_no_fallback(preset, model):
    assert warned(model, preset=preset) == []


def test_check_says_which_tests_make_the_answer():
    paper, robust = ("\n".join(answer_lines(config(preset=name))) for name in ("paper", "robust"))
    assert "do not allow for pleiotropy" in paper
    assert "random effects where df_random is at least 5; Anderson-Rubin" in robust
    assert "debiased IVW" in robust
