"""The config's keys about the screen and the tests, and the presets that choose among them."""

from typing import Annotated, Literal

from screenmr.contracts.keys import Section, doc

# What each preset makes of the keys that the user leaves out. The declared defaults are those of `paper`.
PRESETS: dict[str, dict[str, str | bool]] = {
    "paper": {},
    "robust": {
        "test.pleiotropy": "auto",
        "test.spread": "pooled",
        "test.anderson_rubin": True,
        "ivw": "debiased",
        "binary_model": "saddlepoint",
    },
}


class Screening(Section, kw_only=True):
    alpha: Annotated[
        float, doc("The level at which an observational association selects a pair.", gt=0, le=1)
    ] = 0.05
    correction: Annotated[
        Literal["none", "bonferroni", "fdr"],
        doc("Over the pairs that could be estimated: `bonferroni`, or `fdr` (Benjamini-Hochberg)."),
    ] = "none"
    covariates: Annotated[
        list[str], doc("Names and globs of further columns that adjust the screen, but not the MR estimate.")
    ] = []
    pairs: Annotated[
        str | None,
        doc("A table of pairs to test with no screen, such as another cohort's pairs.tsv."),
    ] = None


class Inference(Section, kw_only=True):
    alpha: Annotated[
        float, doc("The false discovery rate, and one minus the intervals' level.", gt=0, lt=1)
    ] = 0.05
    gamma0: Annotated[int | float, doc("The causal effect under the null.")] = 0
    method: Annotated[
        Literal["auto", "decorrelated", "conditional"],
        doc("`decorrelated` or `conditional`. `auto` is decorrelated where there is an external slope."),
    ] = "auto"
    pleiotropy: Annotated[
        Literal["none", "auto", "random"],
        doc(
            "`random` requires the random-effects test to pass too; `auto`, where `df_random` is at least 5."
        ),
    ] = "none"
    spread: Annotated[
        Literal["separate", "pooled"],
        doc("`pooled` learns the variants' usual spread from all of an exposure's tested pairs, for power."),
    ] = "separate"
    anderson_rubin: Annotated[bool, doc("Whether the Anderson-Rubin test must pass too.")] = False


class Mismatch(Section, kw_only=True):
    alpha: Annotated[float, doc("The level at which a pair is flagged `external_mismatch`.", gt=0, lt=1)] = (
        0.01
    )
    between_study_sd: Annotated[
        Annotated[float, doc("", ge=0)] | Literal["estimate"],
        doc(
            "Added in quadrature to the external error, in standardised slopes. `estimate` takes it from "
            "the scan."
        ),
    ] = 0
