import math

import pytest

from screenmr.report import formats


def plain(text):
    return text.replace("\N{MINUS SIGN}", "-").replace("\N{MULTIPLICATION SIGN}", "x")


@pytest.mark.parametrize(
    ("value", "text"),
    [(0, "0"), (0.99961, "1.00"), (-0.012345, "-0.0123"), (12345.6, "12,346"), (-2.5e-9, "-2.50x10⁻⁹")],
)
def test_numbers(value, text):
    assert plain(formats.number(value)) == text


def test_a_p_value_that_underflowed_is_never_shown_as_zero():
    assert plain(formats.p_value(0.0, 783 - math.log10(2.5))) == "2.5x10⁻⁷⁸³"
    assert plain(formats.p_value(0.0, 400.0001)) == "1.0x10⁻⁴⁰⁰"
    assert formats.p_equals(0.0) == "< 10⁻³⁰⁰"


def test_an_interval_keeps_the_digits_that_tell_its_limits_apart():
    assert formats.estimate(0.0020, 0.0012, 0.0028, odds=True) == ("1.00200", "1.00120 to 1.00280")
    assert formats.estimate(0.2, 0.0001, 0.4) == ("0.20", "0.0001 to 0.40")


def test_a_boundless_odds_ratio_does_not_overflow():
    assert formats.estimate(0, -5000, 5000, odds=True) == ("1.00", "0 to ∞")
