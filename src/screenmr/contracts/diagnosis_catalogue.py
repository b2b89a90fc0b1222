"""What `ingest_diagnoses` found."""

from msgspec import Struct

from screenmr.contracts.reading import Reading, Skipped, Trait


class RecordFacts(Struct, kw_only=True):
    """What the manifest, and so the report's methods, say of the records and the follow-up."""

    coding: str | None = None  # such as "phecodes 1.2"; None if there are only `survival` outcomes
    min_count: int | None = None
    exclusions: bool = False
    sex_restricted: bool = False
    records: int | None = 0  # this and the next two are None only in an export
    unmatched_records: int | None = 0
    people_without_records: int | None = 0
    first_year: int | None = None  # of follow-up, like the next two
    last_year: int | None = None
    median_years: float | None = None  # at risk, so without the lag
    lag_years: float = 0  # left out at the start of every time to event
    defined: dict[str, str] = {}  # each stored disease of `diagnoses.define`: "ICD-10 I20-I25"


class DiagnosisCatalogue(Reading, kw_only=True):
    """The diseases and times to event that the config's `outcomes` or `exposures` select."""

    traits: dict[str, Trait]
    exposures_only: list[str] = []
    skipped: list[Skipped] = []
    records: RecordFacts

    @property
    def outcomes(self) -> list[str]:
        return [name for name in self.traits if name not in self.exposures_only]
