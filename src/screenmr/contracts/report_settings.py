"""The config's keys about the report."""

from typing import Annotated, Literal

from screenmr.contracts.keys import Section, doc


class Reporting(Section, kw_only=True):
    enabled: Annotated[bool, doc("Whether to write the report.")] = True
    pages: Annotated[
        Literal["tested", "significant", "top"],
        doc("Which pairs get a page: `tested`, `significant` or `top`."),
    ] = "tested"
    top: Annotated[int, doc("How many, with `top`.", ge=0)] = 1000
