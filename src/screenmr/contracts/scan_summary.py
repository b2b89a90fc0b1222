"""What a scan found, in counts: the manifest's `summary`. Fields that format 1 may lack have defaults."""

from typing import Annotated

from msgspec import Struct

from screenmr.contracts.disclosure import AS_IS, LABEL, SENTENCE, SOURCE, STATISTIC, digits
from screenmr.contracts.gwas_effects import GwasFacts
from screenmr.contracts.instrument_checks import InstrumentChecks
from screenmr.contracts.reading import Reading


class Truth(Struct, kw_only=True):
    nulls_tested: Annotated[int, AS_IS]
    naive_false: Annotated[int, AS_IS]
    valid_false: Annotated[int, AS_IS]
    causal_tested: Annotated[int, AS_IS]
    valid_true: Annotated[int, AS_IS]


class Agreement(Struct, kw_only=True):
    """Of the external slopes with ours."""

    pairs: Annotated[int, AS_IS]
    dispersion: Annotated[float, STATISTIC]
    p: Annotated[float, STATISTIC]
    overdispersed: Annotated[bool, AS_IS]
    between_study_sd: Annotated[float, STATISTIC]
    between_study_sd_used: Annotated[float, STATISTIC]


class SetAside(Struct, kw_only=True):
    study: Annotated[str, SOURCE]
    pairs: Annotated[int, AS_IS]
    reason: Annotated[str, SENTENCE]  # a clause, with the figures


class FailedControl(Struct, kw_only=True):
    exposure: Annotated[str, LABEL]
    outcome: Annotated[str, LABEL]
    p: Annotated[float, STATISTIC]


class ColocCounts(Struct, kw_only=True):
    """The significant pairs that have a pp_h4, those with a shared variant, and those with distinct ones."""

    pairs: Annotated[int, AS_IS]
    shared: Annotated[int, AS_IS]
    distinct: Annotated[int, AS_IS]


class Summary(Struct, kw_only=True):
    pairs: Annotated[int, AS_IS]
    estimated: Annotated[int, AS_IS]
    selected: Annotated[int, AS_IS]
    tested: Annotated[int, AS_IS]
    significant: Annotated[int, AS_IS]
    naive_significant: Annotated[int, AS_IS]
    naive_not_surviving: Annotated[int, AS_IS]
    decorrelated: Annotated[int, AS_IS]
    conditional: Annotated[int, AS_IS]
    statuses: Annotated[dict[str, int], AS_IS]
    flags: Annotated[dict[str, int], AS_IS]
    truth: Annotated[Truth | None, AS_IS]
    screen_threshold: Annotated[float, digits(6)]
    mismatch: Annotated[Agreement | None, AS_IS]
    set_aside: Annotated[list[SetAside], AS_IS] = []
    controls: Annotated[int, AS_IS] = 0  # pairs with a negative control that were tested
    failed_controls: Annotated[list[FailedControl], AS_IS] = []
    # Of naive_not_surviving, those that random effects and the Anderson-Rubin test took, and not the screen.
    lost_to_spread: Annotated[int | None, AS_IS] = None
    lost_to_weakness: Annotated[int | None, AS_IS] = None
    # Answers by U2 with so strong an instrument, and so few pairs in a study, that a mismatch could hide.
    thinly_checked: Annotated[int, AS_IS] = 0
    carved: Annotated[int, AS_IS] = 0
    replicated: Annotated[int | None, AS_IS] = None  # if screen.pairs has estimates
    coloc: Annotated[ColocCounts | None, AS_IS] = None

    @property
    def losses(self) -> str:
        """What became of the ordinary test's findings that are not significant, as a clause."""
        if self.lost_to_spread is None or self.lost_to_weakness is None or not self.naive_not_surviving:
            verb = "does" if self.naive_not_surviving == 1 else "do"
            return f"{self.naive_not_surviving:,} of those {verb} not survive"
        counts = {
            "the screen": self.naive_not_surviving - self.lost_to_spread - self.lost_to_weakness,
            "the variants' spread": self.lost_to_spread,
            "a weak instrument": self.lost_to_weakness,
        }
        removed = (f"for {cause} removes {count:,}" for cause, count in counts.items() if count)
        gained = self.significant - self.naive_significant + self.naive_not_surviving
        return f"allowing {', and '.join(removed)}" + f", while the corrections add {gained:,}" * (gained > 0)


class Verdict(Reading, kw_only=True):
    """verdict.json, which `test_pairs` writes beside its tables."""

    summary: Summary
    alerts: list[str]
    instruments: dict[str, InstrumentChecks] = {}
    gwas: dict[str, GwasFacts] = {}
