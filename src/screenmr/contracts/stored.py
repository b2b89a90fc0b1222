"""A trait's values in the store. Each string names an array, which `screenmr.trait_store` reads."""

from msgspec import Struct


class Dense(Struct, tag=True, frozen=True):
    """(n,) float64, NaN where missing."""

    values: str


class Subset(Struct, tag=True, frozen=True, kw_only=True):
    """A trait that most people lack, such as a protein."""

    n: int
    present: str  # the bits of an (n,) mask, packed
    values: str  # float64, of those people


class Cases(Struct, tag=True, frozen=True, kw_only=True):
    """A binary trait. Whoever is neither a case nor missing is a control."""

    n: int
    cases: str  # increasing int32 rows
    missing: str  # the bits of an (n,) mask, packed


class Events(Cases, tag=True, frozen=True, kw_only=True):
    """A time to event. A person is at risk on (entry, exit], and a case leaves at its own time."""

    times: str  # (cases,) float64
    exit: str  # (n,) float64: the end of follow-up without an event, which many outcomes share
    entry: str | None  # (n,) float64; None is 0


Values = Dense | Subset | Cases | Events
