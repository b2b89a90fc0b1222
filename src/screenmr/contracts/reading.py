"""What every reading step reports, and what it says of a trait."""

import math
from typing import Annotated

from msgspec import Struct
from msgspec.structs import replace

from screenmr.contracts.disclosure import (
    AS_IS,
    LABEL,
    NEVER,
    SENTENCE,
    SOURCE,
    STATISTIC,
    estimate,
    people,
    total,
)
from screenmr.contracts.stored import Values


class InputFile(Struct, omit_defaults=True):
    role: Annotated[str, AS_IS]
    path: Annotated[str, SOURCE]
    sha256: Annotated[str, AS_IS]
    bytes: Annotated[int, AS_IS]
    keyed: Annotated[bool, NEVER] = False  # whether `sha256` is keyed with a secret, as an ID list's is
    # In place of sha256 for a large genotype file: a checksum of the calls that were read.
    calls: Annotated[str, NEVER] = ""


class Reading(Struct, kw_only=True):
    """Warnings and notes are published. Decisions, lines under a title, are for `screenmr check` alone."""

    inputs: list[InputFile] = []
    warnings: list[str] = []
    notes: list[str] = []
    decisions: dict[str, list[str]] = {}


class TraitFacts(Struct, kw_only=True):
    """What the manifest says of a trait. It is published, so it holds no person's value."""

    binary: Annotated[bool, LABEL]  # also a time to event, whose cases are its events
    case_level: Annotated[str | None, LABEL] = None
    n: Annotated[int | None, people()]  # None only in an export
    sd: Annotated[float | None, STATISTIC] = None
    transform: Annotated[str | None, LABEL] = None
    label: Annotated[str, LABEL]
    unit: Annotated[str | None, LABEL] = None
    category: Annotated[str | None, LABEL] = None
    mean: Annotated[float | None, estimate("sd")] = None  # of a continuous trait
    n_cases: Annotated[int | None, people(among="n")] = None
    person_years: Annotated[float | None, total("n")] = None  # set for a time to event alone
    definition: Annotated[str | None, SENTENCE] = None  # how a disease was made from records, as a sentence

    def coarse(self) -> "TraitFacts":
        """Cut the mean and SD short. In full, those of two scans give the value of one who left between them.

        The mean ends at its standard error's first digit, so the sum is unsure by sqrt(n)/20 SDs or more.
        """
        if not self.sd or not self.n:
            return self
        places = -math.floor(math.log10(self.sd / math.sqrt(self.n)))
        return replace(self, sd=float(f"{self.sd:.3g}"), mean=self.mean and round(self.mean, places) + 0.0)


class Trait(Struct, kw_only=True):
    facts: TraitFacts
    values: Values
    external_values: Values | None = None


class Skipped(Struct):
    name: str
    reason: str
