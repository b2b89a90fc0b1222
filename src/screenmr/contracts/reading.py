"""What every reading step reports, and what it says of a trait."""

from msgspec import Struct

from screenmr.contracts.stored import Values


class InputFile(Struct):
    role: str
    path: str
    sha256: str
    bytes: int


class Reading(Struct, kw_only=True):
    """Warnings and notes are published. Decisions, lines under a title, are for `screenmr check` alone."""

    inputs: list[InputFile] = []
    warnings: list[str] = []
    notes: list[str] = []
    decisions: dict[str, list[str]] = {}


class TraitFacts(Struct, kw_only=True):
    """What the manifest says of a trait. It is published, so it holds no person's value."""

    binary: bool  # also a time to event, whose cases are its events
    case_level: str | None = None
    n: int | None  # None only in an export
    sd: float | None = None
    transform: str | None = None
    label: str
    unit: str | None = None
    category: str | None = None
    mean: float | None = None  # of a continuous trait
    n_cases: int | None = None
    person_years: float | None = None  # set for a time to event alone
    definition: str | None = None  # how a disease was made from records, as a sentence


class Trait(Struct, kw_only=True):
    facts: TraitFacts
    values: Values
    external_values: Values | None = None


class Skipped(Struct):
    name: str
    reason: str
