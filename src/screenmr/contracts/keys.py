"""How a config key is declared. The schema and the tables of config/README.md follow from the declarations.

A key is a field `name: Annotated[Type, doc("meaning", ge=0)] = default` of a Section.
"""

from typing import Any

from msgspec import Meta, Struct

Names = str | list[str]
Code = int | float | str


class Section(Struct, kw_only=True, forbid_unknown_fields=True):
    """A mapping of the config."""


class Overrides(Section, kw_only=True, omit_defaults=True):
    """A mapping whose keys say nothing unless they are given."""


def doc(meaning: str, *, group: str | None = None, **limits: Any) -> Meta:
    """Describe a key. `group` starts a new table of config/README.md; `limits` are msgspec's."""
    return Meta(description=meaning, title=group, **limits)
