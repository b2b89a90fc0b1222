"""The config's keys about the columns of the phenotype and covariate tables."""

from typing import Annotated, Literal

from screenmr.contracts.keys import Code, Names, Overrides, Section, doc
from screenmr.contracts.sample_settings import Codes

Transform = Literal["none", "standardise", "log", "inverse_normal"]


class Covariates(Section, kw_only=True):
    file: Annotated[
        Names | None, doc("A table or a list. If left out, the columns come from the phenotype files.")
    ] = None
    columns: Annotated[str | list[str], doc("Names and globs.", extra={"may_be_empty": True})] = "all"
    categorical: Annotated[
        list[str],
        doc("Names and globs to dummy-code although they are numbers. They need not be in `columns` too."),
    ] = []


class Treated(Overrides, kw_only=True):
    column: Annotated[Names, doc("The column that tells who is treated, or names and globs: any one counts.")]
    value: Annotated[Codes | None, doc("Its value, or values, for the treated.")] = None
    contains: Annotated[Codes | None, doc("Or, in a cell of several answers, those that mean treated.")] = (
        None
    )
    divide: Annotated[
        Annotated[float, doc("", gt=0)] | None, doc("Their values are divided by this, such as 0.7 for LDL.")
    ] = None
    add: Annotated[float | None, doc("Or this is added, such as 15 for systolic pressure.")] = None


class TraitSettings(Overrides, kw_only=True):
    type: Annotated[
        Literal["auto", "continuous", "binary", "skip"] | None,
        doc("`continuous`, `binary` or `skip`. By default (`auto`) the values decide."),
    ] = None
    case: Annotated[str | None, doc("The value that is coded 1. It makes the trait binary.")] = None
    missing: Annotated[list[Code], doc("Further missing codes. Applies to covariates too.")] = []
    not_missing: Annotated[list[Code], doc("Codes of `missing` that are real values in this column.")] = []
    recode: Annotated[
        dict[str, int | float], doc("A mapping of values in the file to the numbers that they stand for.")
    ] = {}
    levels: Annotated[list[str], doc("The words of an ordered trait, from the lowest. Read as 0, 1, 2.")] = []
    treated: Annotated[Treated | None, doc("Corrects for medication, before any transform:")] = None
    transform: Annotated[
        Transform | None,
        doc("`standardise`, `log`, `inverse_normal` or `none`. Binary traits are left alone."),
    ] = None
    label: Annotated[str | None, doc("The name shown in the report.")] = None
    unit: Annotated[str | None, doc("The unit of the values in the file.")] = None
    category: Annotated[str | None, doc("The group in the phenome-wide plot.")] = None
