import json

import numpy as np
import pytest

from screenmr.cli import main
from screenmr.stats.power import conditional_power, plan_study, standardised_limit
from screenmr.stats.theory import structural_limit

STUDY = ["power", "--n", "400000", "--variance-explained", "0.04", "--effect", "0.02"]


def test_the_standardised_limit_is_the_structural_one():
    explained, confounding, effect, var_u = 0.2, 0.15, -0.3, 0.5
    loading = confounding / var_u
    var_e2 = 1 - effect**2 - 2 * effect * confounding - loading**2 * var_u
    variances = {"var_u": var_u, "var_e1": 1 - explained - var_u, "var_e2": var_e2}
    expected = structural_limit(alpha=explained**0.5, var_g=1, gamma=effect, confounding=loading, **variances)
    limit = standardised_limit(variance_explained=explained, confounding=confounding, effect=effect)
    assert vars(limit) == pytest.approx(vars(expected))


@pytest.mark.parametrize(
    ("mu", "rho", "threshold"), [(0, 0.9, 1.96), (1, -0.5, 1.96), (0, 0.3, 8), (300, 0.5, 5)]
)
def test_conditional_power_at_the_null_is_the_level(mu, rho, threshold):
    assert conditional_power(mu=mu, rho=rho, threshold=threshold, shift=0) == pytest.approx(0.05, abs=1e-3)


def test_certain_selection_gives_the_textbook_power():
    plan = plan_study(n=100_000, m=100_000, variance_explained=0.01, effect=2.8016 / 1000**0.5, confounding=0)
    assert plan.selection == pytest.approx(1)
    assert plan.power_decorrelated == pytest.approx(0.8, abs=0.005)
    assert plan.power_conditional == pytest.approx(plan.power_decorrelated, abs=1e-3)


def test_size_is_the_reference_and_power_grows_with_the_external_study():
    plans = [plan_study(n=10_000, m=m, variance_explained=0.5, effect=0.03) for m in (5_000, 10_000, 50_000)]
    assert plans[0].size_uncorrected == pytest.approx(0.338, abs=5e-4)
    assert np.all(np.diff([plan.power_decorrelated for plan in plans] + [plans[0].power_oracle]) > 0)
    assert [plan.relative_efficiency for plan in plans] == pytest.approx([1 / 1.5, 1, 1 / 0.6], rel=1e-3)


def test_the_command_prints_the_plan(capsys):
    assert main([*STUDY, "--m", "1e5", "--json"]) == 0
    plan = json.loads(capsys.readouterr().out)
    assert plan == vars(plan_study(n=400_000, m=100_000, variance_explained=0.04, effect=0.02))
    assert main(STUDY) == 0
    text = capsys.readouterr().out
    assert f"real size {plan['size_uncorrected']:.1%}" in text
    assert f"{plan['power_conditional']:.1%}" in text
    assert "m = " not in text


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--variance-explained", "4"], "between 0 and 1"),
        (["--confounding", "0.99"], "no two standardised traits"),
        (["--effect", "nan"], "no two standardised traits"),
        (["--m", "0"], "sample size"),
        (["--screen-alpha", "0"], "screening level"),
    ],
)
def test_an_impossible_study_is_explained(flags, complaint, capsys):
    assert main([*STUDY, *flags]) == 1
    assert complaint in capsys.readouterr().err
