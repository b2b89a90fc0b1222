"""A file of instruments with its columns settled: what it must have, and which choices to tell of."""

from collections.abc import Mapping
from dataclasses import dataclass

from screenmr.contracts.instrument_files import Listed
from screenmr.errors import InputError
from screenmr.io.findings import Findings
from screenmr.io.instruments.column_roles import P_VALUES, WEIGHTS, Roles, named_allele
from screenmr.io.instruments.column_synonyms import Header, is_own
from screenmr.io.instruments.known_formats import TABLE, Format
from screenmr.io.tables.table import Table
from screenmr.names import examples

SHOWN = (
    *("exposure", "trait", "study", "variant", "alias", "chrom", "pos", "effect_allele", "other_allele"),
    *("ref", "alt", *WEIGHTS, "se", "z", "eaf", "other_frequency", *P_VALUES, "test", "term", "keep", "cis"),
)


@dataclass
class InstrumentFile:
    listed: Listed
    table: Table
    header: Header
    format: Format
    columns: dict[str, str]  # meaning: the file's name for it
    mapped: set[str]  # the meanings that the user named
    fully_mapped: bool  # instrument_columns stands by itself, and the format adds no column to it
    alleles_in_id: bool
    analysis: str  # the one that is read, of a file with several side by side
    unread: Mapping[str, str]  # the columns without a role that could qualify a row, and in which way

    @property
    def path(self) -> str:
        return self.listed.path

    def key(self, meaning: str) -> str:
        """Return the config's key that names a column of this file."""
        return (
            self.listed.key(f"columns.{meaning}") if self.listed.exposure else f"instrument_columns.{meaning}"
        )

    def has_own_names(self, *meanings: str) -> bool:
        """Whether each of these that the file has is called what our own table calls it."""
        return all(is_own(self.columns[key]) for key in meanings if key in self.columns)

    def described(self) -> str:
        parts = [f"{key} = {self.columns[key]}" for key in SHOWN if key in self.columns]
        if self.alleles_in_id:
            parts.append("effect_allele = the ID's last allele")
        if "sample" in self.columns:
            parts.append(f"beta, se, neg_log10_p and eaf = ES, SE, LP and AF of {self.analysis}")
        elif "size" in self.columns:
            parts.append(f"beta or odds_ratio = {self.columns['size']}")
        left = [name for name in self.table.columns if name and name not in self.columns.values()]
        return (
            f"{self.path}: {self.format.name}; {', '.join(parts)}"
            + f"; not read: {examples(left, 12)}" * bool(left)
        )


def require_columns(file: InstrumentFile) -> None:
    has, start = set(file.columns), f"{file.path} ({file.format.name})"
    listing = f"Its columns are {examples(file.table.columns, 20)}."
    if "dosage_weight" in has and not has & set(WEIGHTS):
        raise InputError(
            f"{start} has per-dosage weights (dosage_0_weight, dosage_1_weight, dosage_2_weight) and no "
            "effect_weight. An instrument needs one weight for each copy of an allele: use an additive score."
        )
    if "effect_allele" not in has and not file.alleles_in_id:
        raise InputError(
            f"{start} has no column known as the effect allele. Set {file.key('effect_allele')} (for every "
            f"file, instrument_columns). {listing}"
        )
    if "variant" not in has and not {"chrom", "pos"} <= has:
        raise InputError(
            f"{start} has no variant ID, nor a chromosome and position. Set {file.key('variant')}. {listing}"
        )
    if file.listed.cis == "column" and "cis" not in has:
        raise InputError(
            f"{start} has no cis/trans column. Set cis.genes, or {file.listed.key('cis')} to false to use "
            "all of its variants."
        )
    if file.listed.exposure is None and not has & {"exposure", "trait"}:
        raise InputError(
            f"{start} has no exposure column. Say which trait it is for: instruments: {{TRAIT: {file.path}}}"
        )


def tell_choices(file: InstrumentFile, usual: Roles, roles: Roles, findings: Findings) -> None:
    effect, known = file.columns.get("effect_allele"), file.format
    key = (
        "instruments.NAME.columns.effect_allele"
        if file.listed.exposure
        else "instrument_columns.effect_allele"
    )
    chosen = bool({"effect_allele", "other_allele"} & file.mapped) or file.listed.options.format is not None
    named = named_allele(file.header)
    if roles.overruled:
        findings.note(
            f"{effect} is named as the effect allele, and was taken rather than {roles.overruled}, in:",
            file.path,
        )
    elif named and named != effect and "effect_allele" not in file.mapped and not known.own_effect_allele:
        findings.warn(
            f"{effect} was taken as the effect allele, as the format says, though there is a column {named}. "
            f"Set {key} to the right one, for:",
            file.path,
        )
    elif roles.unlabelled or (known.doubt and not chosen):
        why = known.doubt or f"the header does not say whether it is that or {file.columns['other_allele']}"
        findings.warn(
            f"{effect} was taken as the effect allele: {why}. The other choice reverses every weight. Check "
            f"the study's notes, and set {key} for:",
            file.path,
        )
    elif file.alleles_in_id and known.id_gives != "alleles":
        findings.warn(
            "With no column of alleles, the last one of each ID (chr:pos:ref:alt) was taken as the effect "
            "allele. If that is right, instruments.NAME.format: alleles-in-id settles it, for:",
            file.path,
        )
    elif effect not in (usual.columns.get("effect_allele"), "hm_effect_allele") and not (
        known is TABLE or known.doubt
    ):
        findings.warn(
            f"{effect} is mapped as the effect allele, but that of {known.name} results is "
            f"{usual.columns.get('effect_allele', 'the last in the ID')}. Check {key} for:",
            file.path,
        )
    signed = [file.columns[k] for k in ("effect_allele", "beta", "odds_ratio", "eaf") if k in file.columns]
    if len({name.lower().startswith("hm_") for name in signed}) > 1:
        findings.warn(
            "Harmonised (hm_) and unharmonised columns are mapped together, though they count different "
            "alleles in some rows. Name only one kind in instruments.NAME.columns or instrument_columns for:",
            file.path,
        )
    for meaning in roles.left_out:
        if meaning in (*WEIGHTS, "eaf", "other_allele") and meaning in usual.columns:
            (findings.warn if meaning in WEIGHTS else findings.note)(
                f"{usual.columns[meaning]} is not used, since instrument_columns.{meaning} does not name it, "
                "in:",
                file.path,
            )
