"""What `ingest_diagnoses` found."""

from typing import Annotated

from msgspec import Struct

from screenmr.contracts.disclosure import AS_IS, COUNT, STATISTIC
from screenmr.contracts.reading import Reading, Skipped, Trait


class RecordFacts(Struct, kw_only=True):
    """What the manifest, and so the report's methods, say of the records and the follow-up."""

    # Such as "phecodes 1.2"; None if there are only `survival` outcomes.
    coding: Annotated[str | None, AS_IS] = None
    min_count: Annotated[int | None, AS_IS] = None
    exclusions: Annotated[bool, AS_IS] = False
    sex_restricted: Annotated[bool, AS_IS] = False
    records: Annotated[int | None, COUNT] = 0  # this and the next two are None only in an export
    unmatched_records: Annotated[int | None, COUNT] = 0
    people_without_records: Annotated[int | None, COUNT] = 0
    first_year: Annotated[int | None, AS_IS] = None  # of follow-up, like the next two
    last_year: Annotated[int | None, AS_IS] = None
    median_years: Annotated[float | None, STATISTIC] = None  # at risk, so without the lag
    lag_years: Annotated[float, AS_IS] = 0  # left out at the start of every time to event
    defined: Annotated[dict[str, str], AS_IS] = {}  # the codes of each stored disease of `diagnoses.define`


class DiagnosisCatalogue(Reading, kw_only=True):
    """The diseases and times to event that the config's `outcomes` or `exposures` select."""

    traits: dict[str, Trait]
    exposures_only: list[str] = []
    skipped: list[Skipped] = []
    records: RecordFacts

    @property
    def outcomes(self) -> list[str]:
        return [name for name in self.traits if name not in self.exposures_only]
