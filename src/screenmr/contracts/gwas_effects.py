"""The GWAS of an outcome: what is to be read, and what `read_outcome_gwas` found."""

from typing import Annotated, Literal

from msgspec import Struct

from screenmr.contracts.disclosure import AS_IS, LABEL
from screenmr.contracts.reading import Reading
from screenmr.contracts.variant_settings import GwasSource

# Of a GWAS's effects. `raw` is the outcome's own unit in this scan.
Scale = Literal["raw", "standardised", "log_odds", "log_hazard"]


class OutcomeGwas(Struct, kw_only=True):
    """One outcome's files, with all that bears on reading them."""

    outcome: str
    entry: str  # its key under `outcome_gwas`
    paths: list[str]
    options: GwasSource
    model: str  # the outcome's, in this scan
    binary: bool
    sd: float | None


class GwasFacts(Struct, kw_only=True):
    """What the manifest, and so the methods text, say of one outcome's GWAS."""

    scale: Annotated[Scale, LABEL]
    usable: Annotated[bool, AS_IS] = True  # whether that scale can serve the outcome's model
    includes_cohort: Annotated[bool, LABEL] = False
    proxies: Annotated[int, AS_IS] = 0


class Slopes(Struct, array_like=True):
    """For each of an exposure's variants in turn, per allele that the scan counts. None if it is lacking."""

    beta: list[float | None]
    se: list[float | None]


class GwasEffects(Reading, kw_only=True):
    facts: GwasFacts
    slopes: dict[str, Slopes]  # by exposure, in the outcome's units; none if the scale is not usable
    n: float | None = None
    n_cases: float | None = None
    fates: str = ""  # the columns of outcome_gwas.tsv, in the store
