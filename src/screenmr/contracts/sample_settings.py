"""The config's keys that choose people by their columns and by their relatives."""

from typing import Annotated, Literal

from screenmr.contracts.keys import Code, Names, Overrides, Section, doc

Codes = Code | list[Code]


class Limits(Overrides, kw_only=True):
    min: Annotated[float | None, doc("The lowest value that is kept.")] = None
    max: Annotated[float | None, doc("The highest.")] = None
    contains: Annotated[Codes | None, doc("For a cell of several answers, those of which one is enough.")] = (
        None
    )


class Kinship(Section, kw_only=True):
    file: Annotated[Names, doc("KING's, plink2's or UK Biobank's table of pairs, or a list of tables.")]
    min: Annotated[
        float,
        doc("The least kinship coefficient of relatives. 0.0442 takes in the third degree.", gt=0, le=0.5),
    ] = 0.0442
    relatives: Annotated[
        Literal["cluster", "drop"],
        doc("`cluster` makes the variances robust to them. `drop` leaves out people until none are related."),
    ] = "cluster"
