"""Say which column of a header holds what: by the format, by synonyms, and by the user's mapping."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from screenmr.io.instruments.allele_text import POSITION_IN_ID
from screenmr.io.instruments.column_synonyms import (
    BY_FREQUENCY,
    FREQUENCY_OF,
    LIKE_P,
    LONE_ALLELES,
    OTHER_TESTS,
    SYNONYMS,
    UNLABELLED_PAIRS,
    Header,
    is_own,
)
from screenmr.io.instruments.known_formats import HARMONISED, TABLE, Format

WEIGHTS = ("beta", "odds_ratio", "hazard_ratio")
P_VALUES = ("p", "neg_log10_p", "log10_p")
NUMERIC = ("pos", *WEIGHTS, "se", "z", "chi_squared", "eaf", *P_VALUES)
WORDS = re.compile(r"\D*$|.*[:|/%]|[A-Za-z]|\d+[pq]")
RSID = re.compile(r"rs\d+$")
# A mapped column is the only source of its quantity.
RIVALS = (WEIGHTS, P_VALUES)
# Taking one of these from a column that a complete mapping leaves out would change its variants or weights.
OPTIONAL = (
    "variant",
    "chrom",
    "pos",
    "alias",
    "other_allele",
    "ref",
    "alt",
    *WEIGHTS,
    "se",
    "eaf",
    "other_frequency",
)


@dataclass
class Roles:
    columns: dict[str, str]  # meaning: the file's name for it
    unlabelled: bool = False  # the effect allele was taken by custom alone
    left_out: list[str] = field(default_factory=list)  # meanings with a column that the mapping omits


def analyses(header: Header, known: Format) -> list[str]:
    """Return what `{}` stands for in a file with a set of columns for each trait or group of people."""
    before, brace, after = known.columns.get("beta", "").partition("{}")
    shape = re.compile(f"(?i){re.escape(before)}(.+){re.escape(after)}")
    return [found[1] for name in header.names if brace and (found := shape.fullmatch(name))]


def format_roles(header: Header, known: Format, analysis: str = "") -> Roles:
    """Return the columns that a file has by its format, or else by their names."""
    names = SYNONYMS | {key: value.replace("{}", analysis) for key, value in known.columns.items()}
    columns = {}
    for key, synonyms in names.items():
        # A "location" of intron, or an "effect" of missense, is not what those names mostly mean.
        checked = key in NUMERIC and key not in known.columns and known is TABLE
        found = (n for n in header.all(synonyms) if not checked or is_own(n) or not header.mostly(n, WORDS))
        if name := next(found, None):
            columns[key] = name
    ids = header.all(names["variant"] + " " + names.get("alias", "")) or header.all(SYNONYMS["variant"])
    # `id` and `name` are a variant's only for want of another: OpenGWAS has the study's there.
    ids = ids[:1] + [name for name in ids[1:] if name.lower() not in ("id", "name") or "alias" in names]
    ids[1:] = sorted(ids[1:], key=lambda name: not name.lower().startswith("rs"))
    columns.pop("alias", None)
    columns |= dict(zip(("variant", "alias"), ids, strict=False))
    if columns.get("beta", "").lower() == "weight" and ("z" in columns or header.first("direction")):
        del columns["beta"]  # METAL's sample size, in a file whose alleles were renamed
        if other := header.first(names["beta"].replace(" weight ", " ")):
            columns["beta"] = other
    if not set(P_VALUES) & set(columns) and not analysis:
        like = [name for name in header.names if LIKE_P.search(name) and not OTHER_TESTS.search(name)]
        if len(like) == 1 and not header.mostly(like[0], WORDS):
            columns["p"] = like[0]
    roles = Roles(columns)
    if known.id_gives == "alleles":
        if "effect_allele" not in columns and {"ref", "alt"} <= set(columns):
            columns |= {"effect_allele": columns["alt"], "other_allele": columns["ref"]}
    elif "effect_allele" not in columns and "effect_allele" not in known.columns:
        _take_unlabelled(header, roles)
    if "variant" not in columns:
        # Beside a position and our own names, a column of rsIDs could be that of proxies.
        placed = {"chrom", "pos"} <= set(columns) and is_own(columns.get("effect_allele", ""))
        shapes = () if placed else (RSID, re.compile(POSITION_IN_ID))
        for shape in shapes:
            if len(like := [name for name in header.names if header.mostly(name, shape)]) == 1:
                columns.setdefault("variant", like[0])
    if "eaf" not in known.columns:
        _take_frequency(header, columns, usual=columns.get("eaf"))
    return roles


def _take_unlabelled(header: Header, roles: Roles) -> None:
    columns = roles.columns
    pair = next((pair for pair in UNLABELLED_PAIRS if header.has(" ".join(pair))), None)
    if not pair and (lone := header.first(LONE_ALLELES)):
        columns["effect_allele"] = lone
        return
    if not pair and {"ref", "alt"} <= set(columns):
        pair = columns["alt"], columns["ref"]
    if not pair and header.has(" ".join(BY_FREQUENCY)):
        pair = BY_FREQUENCY
    if pair:
        effect, other = (header.first(name) or name for name in pair)
        columns |= {"effect_allele": effect, "other_allele": other}
        roles.unlabelled = True


def _take_frequency(header: Header, columns: dict[str, str], *, usual: str | None) -> None:
    """`usual` is a frequency whose name does not say which allele's it is."""
    columns.pop("eaf", None)
    columns.pop("other_frequency", None)
    effect, other = (header.frequency_of(columns.get(key)) for key in ("effect_allele", "other_allele"))
    if effect or (usual and usual != other):
        columns["eaf"] = effect or usual or ""
    elif other:
        columns["other_frequency"] = other


def apply_mapping(header: Header, roles: Roles, mapping: Mapping[str, str], *, complete: bool) -> Roles:
    """Return the roles with the user's columns in place, and with those that depend on them set to match.

    With `complete`, a column that the mapping leaves out is used only if it has one of our own names.
    """
    columns, before = dict(roles.columns), roles.columns
    for rivals in RIVALS:
        if set(rivals) & set(mapping):
            columns = {key: name for key, name in columns.items() if key not in rivals}
    effect, other = before.get("effect_allele"), before.get("other_allele")
    if any(mapping[key].lower().startswith("hm_") for key in HARMONISED if key in mapping):
        # Harmonising swaps some rows' alleles, so no unharmonised sign or frequency goes with these.
        for key, synonyms in HARMONISED.items():
            columns.pop(key, None)
            if (name := header.first(synonyms)) and not (key in WEIGHTS and set(WEIGHTS) & set(mapping)):
                columns[key] = name
    elif other and (mapping.get("effect_allele") == other or mapping.get("other_allele") == effect):
        columns |= {"effect_allele": other, "other_allele": effect or ""}
    # A column has one meaning: PVAL mapped as neg_log10_p is not also p.
    taken = set(mapping.values())
    columns = {key: name for key, name in columns.items() if name not in taken or key in ("ref", "alt")}
    columns |= mapping
    if "eaf" in mapping:
        columns.pop("other_frequency", None)
    elif columns.get("effect_allele") != effect:
        usual = columns.get("eaf")
        owned = usual in header.all(" ".join(FREQUENCY_OF.values())) and header.frequency_of(effect) == usual
        _take_frequency(header, columns, usual=None if owned else usual)
    unnamed = [key for key in OPTIONAL if key in columns and key not in mapping and not is_own(columns[key])]
    left_out = unnamed if complete else []
    return Roles(
        {key: name for key, name in columns.items() if key not in left_out},
        roles.unlabelled and not {"effect_allele", "other_allele"} & set(mapping),
        left_out,
    )
