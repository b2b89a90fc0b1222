"""Whether a column or a field may leave in an export, and with what precision under `--min-count`.

A column declares it as its Column's `export`, and a field as `name: Annotated[type, rule]`. What has no rule
stays behind, and the export names it. A field that holds structs needs AS_IS, and so their own fields need
rules too. A mapping's keys leave as they are. The type of a field that can be withheld must allow None.

No exact formula may lead from the numbers that leave to a count: the rounding of many rows would average out.
So where numbers give a count together, as se and omega = n se^2 do, the one that a reader can spare is EXACT.
"""

from typing import Literal, NamedTuple

Rounding = Literal["people", "total", "frequency", "digits", "decimals", "estimate"]


class Rule(NamedTuple):
    kind: Literal["label", "as_is", "source", "sentence", "path", "exact", "never"] | Rounding
    digits: int = 0
    by: str | None = None  # another column of the row, or field of the struct
    guards: tuple[str, ...] | None = None


LABEL = Rule("label")  # not made from the people's data: it stays when the rest of its row is withheld
AS_IS = Rule("as_is")  # a word, a truth value, a setting, or a count of pairs or variants
SOURCE = Rule("source")  # a name that may be an input's path, which becomes `external 1` or the like
SENTENCE = Rule("sentence")  # likewise, and it loses every number that might count people
PATH = Rule("path")
EXACT = Rule("exact")  # it leaves only without --min-count
NEVER = Rule("never")
FREQUENCY = Rule("frequency")  # of an allele among the analysed samples: rounded as a count of alleles


def people(*, among: str | None = None, guards: tuple[str, ...] | None = None) -> Rule:
    """A count of people, which is rounded. Cases name the count that they are `among`, for the controls.

    If it or its complement is small, the whole row is withheld; with `guards`, only it and those names.
    """
    return Rule("people", by=among, guards=guards)


def total(over: str) -> Rule:
    """A sum over the people whom `over` counts. It leaves as their mean times the rounded count."""
    return Rule("total", 3, over)


def digits(significant: int) -> Rule:
    return Rule("digits", significant)


def decimals(places: int) -> Rule:
    return Rule("decimals", places)


def estimate(error: str) -> Rule:
    """Three significant digits, or as many as reach the second digit of its standard `error`."""
    return Rule("estimate", 3, error)


COUNT = people(guards=())  # on which no statistic rests
STATISTIC = digits(3)  # an error, a test statistic or a p-value
DIAGNOSTIC = digits(2)
