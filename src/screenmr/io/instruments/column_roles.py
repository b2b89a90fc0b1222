"""Say which column of a header holds what: by the format, by synonyms, and by the user's mapping."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from screenmr.io.instruments.allele_text import POSITION_IN_ID
from screenmr.io.instruments.column_synonyms import (
    BY_FREQUENCY,
    EFFECT_ALLELE,
    FREQUENCY_OF,
    INTERVAL,
    LIKE_P,
    LONE_ALLELES,
    OTHER_TESTS,
    SYNONYMS,
    UNLABELLED_PAIRS,
    Header,
    is_own,
    squashed,
)
from screenmr.io.instruments.known_formats import HARMONISED, TABLE, Format

WEIGHTS = ("beta", "odds_ratio", "hazard_ratio")
P_VALUES = ("p", "neg_log10_p", "log10_p")
NUMERIC = ("pos", *WEIGHTS, "se", "z", "chi_squared", "eaf", *P_VALUES)
WORDS = re.compile(r"\D*$|.*[:|/%]|[A-Za-z]|\d+[pq]")
RSID = re.compile(r"rs\d+$")
NOT_ALLELE = re.compile(r"(?i)(?!([ACGTIDR]+|[0-4-]|true|<.*>)$)")
CIS_OR_TRANS = re.compile(r"(?i)(cis|trans)($|[\W_])")
RATIO = r"(?i)(^|[^a-z])(or|hr|rr)s?($|[^a-z])|odds|ratio|relative.?risk"
LOGGED = r"(?i)log|(^|[^a-z])ln|beta"
# A name with a remark, as in "Beta (SE)". One that changes the column's unit is not looked past.
REMARKED = re.compile(r"(.+?)\s*(?:[(\[\u00b1](.*?)[)\]]?|[*\u2020\u2021]+)")
OTHER_UNIT = re.compile(r"(?i)\b(log\w*|ln|[kmc][bm]p?)\b|^%$")
SAYS_ALLELE = {
    "effect_allele": re.compile(r"(a[012]|allele[012]|alt|ref)(ea|(eff|effect|tested|coded)(allele)?)"),
    "other_allele": re.compile(r"(a[012]|allele[012]|alt|ref)(oa|nea|(other|noneffect|noncoded)(allele)?)"),
}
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
    overruled: str | None = None  # the tool's effect allele, where another column is named as that


def analyses(header: Header, known: Format) -> list[str]:
    """Return what `{}` stands for in a file with a set of columns for each trait or group of people."""
    before, brace, after = known.columns.get("beta", "").partition("{}")
    shape = re.compile(f"(?i){re.escape(before)}(.+){re.escape(after)}")
    return [found[1] for name in header.names if brace and (found := shape.fullmatch(name))]


def format_roles(header: Header, known: Format, analysis: str = "", *, insist: bool = False) -> Roles:
    """Return the columns that a file has by its format, or else by their names.

    With `insist`, the format's effect allele stands even beside a column that is named as that.
    """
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
    if known is TABLE:
        _take_remarked(header, columns)
    _take_checks(header, columns, signs=known is TABLE)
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
    if not insist and not known.own_effect_allele:
        _take_named_allele(header, roles)
    return roles


def named_allele(header: Header, key: str = "effect_allele") -> str | None:
    """Return the column of alleles whose name says that it is the effect allele, or the other."""
    synonyms = EFFECT_ALLELE if key == "effect_allele" else SYNONYMS[key]
    found = header.all(synonyms) + _remarked(header, synonyms)
    found += [name for name in header.names if SAYS_ALLELE[key].fullmatch(squashed(name))]
    return next((name for name in found if not header.mostly(name, NOT_ALLELE)), None)


def paired_alleles(name: str) -> tuple[str, str] | None:
    """Return the meanings of the parts of a column such as EA/OA, or Alleles (other/effect)."""
    if not (found := re.search(r"([^/(]+)/([^/)]+)", name)):
        return None
    parts = [Header([part, f"{part} allele"]) for part in found.groups()]
    orders = (("effect_allele", "other_allele"), ("other_allele", "effect_allele"))
    return next(
        (o for o in orders if parts[0].first(SYNONYMS[o[0]]) and parts[1].first(SYNONYMS[o[1]])), None
    )


def _remarked(header: Header, synonyms: str) -> list[str]:
    """Return the column that is one of these but for a remark, unless there are several."""
    parts = (found for name in header.names if (found := REMARKED.fullmatch(name)))
    names = [p[0] for p in parts if Header([p[1]]).first(synonyms) and not OTHER_UNIT.search(p[2] or "")]
    return names if len(names) == 1 else []


def _take_remarked(header: Header, columns: dict[str, str]) -> None:
    """Read the header of a paper's table, if the plain names leave the allele or the effect unknown."""
    before = set(columns)
    if "effect_allele" not in columns:
        if name := named_allele(header):
            columns["effect_allele"] = name
        elif name := next(filter(paired_alleles, header.names), None):
            columns |= {"effect_allele": name, "other_allele": name}
    for key in WEIGHTS if not set(WEIGHTS) & before else ():
        for name in _remarked(header, SYNONYMS[key]):
            says_ratio = re.search(RATIO, name) and not re.search(LOGGED, name)
            columns["odds_ratio" if key == "beta" and says_ratio else key] = name
            if columns.get("se") == name:  # "Beta (SE)" reads like beta_se
                del columns["se"]
    if set(columns) - before:
        if other := named_allele(header, "other_allele"):
            columns.setdefault("other_allele", other)
        for key in ("variant", "chrom", "pos", "se", "eaf"):
            for name in _remarked(header, SYNONYMS[key]):
                if key not in NUMERIC or not header.mostly(name, WORDS):
                    columns.setdefault(key, name)


def _take_checks(header: Header, columns: dict[str, str], *, signs: bool) -> None:
    """Add the columns that give no instrument, but against which the others are checked."""
    once = [name for name in header.names if header.names.count(name) == 1]
    for key, shape in INTERVAL.items():
        if name := next((name for name in once if shape.fullmatch(squashed(name))), None):
            columns[key] = name
    if signs and (name := header.first("direction sign effect_direction direction_of_effect")) in once:
        columns["sign"] = str(name)
    if name := next((name for name in once if header.mostly(name, CIS_OR_TRANS)), None):
        columns["cis"] = name
    if columns.get("n") not in once:
        columns.pop("n", None)


def _take_named_allele(header: Header, roles: Roles) -> None:
    """A column that is named as the effect allele wins over the one that a tool's layout would mean."""
    columns = roles.columns
    usual, named = columns.get("effect_allele"), named_allele(header)
    if not usual or not named or usual == named or usual in header.all(EFFECT_ALLELE):
        return
    roles.overruled, roles.unlabelled = usual, False
    columns |= {"effect_allele": named, "usual_allele": usual}
    # The other allele is whichever of the tool's two is left, row by row.
    if other := columns.pop("other_allele", None):
        columns["usual_other"] = other
    if other := named_allele(header, "other_allele"):
        columns["other_allele"] = other
    if own := header.first(FREQUENCY_OF["effect_allele"]):
        columns["eaf"] = own
        columns.pop("other_frequency", None)
    elif "other_frequency" in columns or header.frequency_of(usual):
        columns["frequency_of_usual"] = usual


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
    third = "other_allele" not in mapping and mapping.get("effect_allele", effect) != effect
    if any(mapping[key].lower().startswith("hm_") for key in HARMONISED if key in mapping):
        # Harmonising swaps some rows' alleles, so no unharmonised sign or frequency goes with these.
        for key, synonyms in HARMONISED.items():
            columns.pop(key, None)
            if (name := header.first(synonyms)) and not (key in WEIGHTS and set(WEIGHTS) & set(mapping)):
                columns[key] = name
    elif other and (mapping.get("effect_allele") == other or mapping.get("other_allele") == effect):
        columns |= {"effect_allele": other, "other_allele": effect or ""}
    elif effect and other and third and not complete and other != named_allele(header, "other_allele"):
        # That column may hold either of the two alleles in each row.
        columns |= {"usual_allele": effect, "usual_other": columns.pop("other_allele")}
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
        roles.overruled,
    )
