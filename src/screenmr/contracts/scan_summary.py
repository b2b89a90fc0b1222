"""What a scan found, in counts: the manifest's `summary`. Fields that format 1 may lack have defaults."""

from msgspec import Struct

from screenmr.contracts.instrument_checks import InstrumentChecks
from screenmr.contracts.reading import Reading


class Truth(Struct, kw_only=True):
    nulls_tested: int
    naive_false: int
    valid_false: int
    causal_tested: int
    valid_true: int


class Agreement(Struct, kw_only=True):
    """Of the external slopes with ours."""

    pairs: int
    dispersion: float
    p: float
    overdispersed: bool
    between_study_sd: float
    between_study_sd_used: float


class SetAside(Struct, kw_only=True):
    study: str
    pairs: int
    reason: str  # a clause, with the figures


class FailedControl(Struct, kw_only=True):
    exposure: str
    outcome: str
    p: float


class Summary(Struct, kw_only=True):
    pairs: int
    estimated: int
    selected: int
    tested: int
    significant: int
    naive_significant: int
    naive_not_surviving: int
    decorrelated: int
    conditional: int
    statuses: dict[str, int]
    flags: dict[str, int]
    truth: Truth | None
    screen_threshold: float
    mismatch: Agreement | None
    set_aside: list[SetAside] = []
    controls: int = 0  # pairs with a negative control that were tested
    failed_controls: list[FailedControl] = []
    # Answers by U2 with so strong an instrument, and so few pairs in a study, that a mismatch could hide.
    thinly_checked: int = 0


class Verdict(Reading, kw_only=True):
    """verdict.json, which `test_pairs` writes beside its tables."""

    summary: Summary
    alerts: list[str]
    instruments: dict[str, InstrumentChecks] = {}
