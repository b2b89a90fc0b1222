import pytest

from screenmr.io.cohort.case_words import choose_case

SURE = """diabetic/non-diabetic cancer/no_cancer smoker/nonsmoker current_smoker/non-smoker
ever_smoked/never_smoked depressed/not_depressed with_asthma/without_asthma disease/disease-free hiv+/hiv-
+/- yes/no y/n t/f ja/nein t2d/control case/other_group dead/alive abnormal/normal er_positive/er_negative
yes,_daily/no smokes/doesn't_smoke hypertension/no_hypertension"""
GUESSED = """male/female m/f infertile/fertile:1 not_healthy/healthy unknown/no t/c non-hodgkin/leukaemia
unemployed/employed:1"""


@pytest.mark.parametrize("pair", SURE.split())
def test_the_word_that_negates_is_the_control(pair):
    case, control = pair.replace("_", " ").split("/")
    assert choose_case(case, control) == choose_case(control, case) == (case, False)


@pytest.mark.parametrize("pair", GUESSED.split())
def test_other_choices_are_guesses(pair):
    words, _, index = pair.replace("_", " ").partition(":")
    first, second = words.split("/")
    assert (
        choose_case(first, second) == choose_case(second, first) == ((first, second)[int(index or 0)], True)
    )
