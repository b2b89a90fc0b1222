"""Numbers as a reader wants them. static/common.js follows the same conventions."""

import math

MISSING = "\N{EN DASH}"
WITHHELD = "withheld"
MINUS = "\N{MINUS SIGN}"
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SMALLEST_P = 1e-300


def number(value: float | None, digits: int = 3) -> str:
    """Return `digits` significant digits, in powers of ten only if the number is very small or large."""
    if value is None or math.isnan(value):
        return MISSING
    if value == 0 or math.isinf(value):
        return "0" if value == 0 else f"{MINUS if value < 0 else ''}∞"
    mantissa, _, power = f"{value:.{digits - 1}e}".partition("e")
    if -4 <= (exponent := int(power)) < 7:
        return f"{value:,.{max(digits - 1 - exponent, 0)}f}".replace("-", MINUS)
    return _power(mantissa, exponent)


def count(value: float | None) -> str:
    """Return a count that should exist: one that does not has been withheld."""
    return WITHHELD if value is None else f"{value:,.0f}"


def plural(value: float | None, noun: str, many: str | None = None) -> str:
    nouns = noun if value == 1 else many or noun + "s"
    return f"a {WITHHELD} number of {nouns}" if value is None else f"{value:,.0f} {nouns}"


def share(part: float | None, whole: float | None = 1) -> str:
    """Return a measured share as a percentage."""
    return MISSING if part is None or not whole else f"{number(100 * part / whole, 2)}%"


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def p_value(p: float | None, neg_log10: float | None = None) -> str:
    """Return two digits of p. Where it has underflowed, its logarithm gives them."""
    if p is None or not p < _SMALLEST_P:
        return number(p, 2)
    if neg_log10 is None:
        return "< " + _power(None, -300)
    exponent = -math.ceil(neg_log10)
    mantissa, carry = f"{10 ** (-neg_log10 - exponent):.1e}".split("e")
    return _power(mantissa, exponent + int(carry))


def p_equals(p: float | None, neg_log10: float | None = None) -> str:
    """Return what follows the letter p in a sentence: `= 0.03` or `< ...`."""
    text = p_value(p, neg_log10)
    return WITHHELD if p is None else text if text.startswith("<") else f"= {text}"


def exp(value: float) -> float:
    """Return exp, infinite where it overflows: a weak instrument's interval can be that wide."""
    return math.exp(value) if value < 700 else math.inf


def estimate(beta: float, low: float, high: float, *, odds: bool = False) -> tuple[str, str]:
    """Return an estimate and `low to high`, with the digits that the interval's width warrants."""
    values = [exp(value) if odds else value for value in (beta, low, high)]
    width = values[2] - values[1]

    def text(value: float) -> str:
        digits = 3
        if value and 0 < width < math.inf and math.isfinite(value):
            needed = math.floor(math.log10(abs(value))) - math.floor(math.log10(width / 2)) + 2
            digits = min(max(needed, 3 if odds and value >= 1 else 2 if odds else 1), 10)
        return number(value, digits)

    return text(values[0]), f"{text(values[1])} to {text(values[2])}"


def _power(mantissa: str | None, exponent: int) -> str:
    power = "10" + str(exponent).translate(_RAISED)
    return f"{mantissa.replace('-', MINUS)}\N{MULTIPLICATION SIGN}{power}" if mantissa else power
