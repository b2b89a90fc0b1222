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
    median_years: float | None = None


class DiagnosisCatalogue(Reading, kw_only=True):
    """Every trait here is an outcome that the config's `outcomes` selects."""

    traits: dict[str, Trait]
    skipped: list[Skipped] = []
    records: RecordFacts
