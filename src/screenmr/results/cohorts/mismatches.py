"""Where the cohorts mean different things by one name. Such pairs are left out, and each cause is named."""

import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import polars as pl

from screenmr.contracts.reading import TraitFacts
from screenmr.io.cohort.case_words import CASES, is_yes_or_no
from screenmr.names import examples, nearest
from screenmr.results.cohorts.cohort import Cohort, some_pairs
from screenmr.results.fits import PAIR, RATIO_SCALES

# Populations hardly differ in a trait's SD by this factor. Pounds and kilograms do.
_SD_FACTOR = 2
# The same for the ratio of two traits' SDs, as a robust standard error shows it.
_RATIO_FACTOR = 3
_SUGGESTED = 20


@dataclass
class Mismatches:
    """`left_out` has the `exposure`, `outcome` and `reason` of each pair that cannot be pooled."""

    left_out: pl.DataFrame
    reasons: list[str]
    doubts: list[str]


def find_mismatches(cohorts: Sequence[Cohort], keys: pl.DataFrame) -> Mismatches:
    """`keys` are all the cohorts' pairs. A trait in doubt loses even those that one cohort alone has."""
    faults, doubts = [], []
    for a, b in combinations(cohorts, 2):
        comparison = _Comparison(a, b)
        faults += comparison.faults(keys)
        doubts += comparison.doubts
    left_out = pl.concat(faults).drop_nulls().unique(PAIR, keep="first", maintain_order=True).sort(PAIR)
    reasons = [
        f"{reason} Left out: {some_pairs(own)}."
        for (reason,), own in left_out.partition_by("reason", as_dict=True).items()
    ]
    return Mismatches(left_out, reasons, _lacking(cohorts) + doubts)


class _Comparison:
    def __init__(self, a: Cohort, b: Cohort) -> None:
        self.a, self.b, self.doubts = a, b, list[str]()

    def faults(self, keys: pl.DataFrame) -> list[pl.DataFrame]:
        """Return pairs with a `reason`, which is null if nothing is wrong."""
        of_traits = dict(self._traits())
        by_side = {
            "exposure": dict(self._adjustments()) | of_traits,
            "outcome": dict(self._models()) | of_traits,
        }
        self._question_methods()
        reasons = (
            pl.col(side).replace_strict(found, default=None, return_dtype=pl.String)
            for side, found in by_side.items()
        )
        by_trait = keys.with_columns(reason=pl.coalesce(reasons))
        return [by_trait] if self.a.manifest and self.b.manifest else [by_trait, self._unlike_errors()]

    def _each(self, ours: object, theirs: object) -> str:
        return f"{ours} in {self.a.name!r} and {theirs} in {self.b.name!r}"

    def _differing(self, side: str, column: str) -> list[tuple[str, str, str]]:
        ours, theirs = (
            one.pairs.select(side, pl.col(column).fill_null("")).unique() for one in (self.a, self.b)
        )
        return sorted(ours.join(theirs, on=side).filter(pl.col(column) != pl.col(f"{column}_right")).rows())

    def _models(self) -> Iterator[tuple[str, str]]:
        alike = []
        for name, ours, theirs in self._differing("outcome", "model"):
            if RATIO_SCALES.get(ours) == RATIO_SCALES.get(theirs):
                alike.append(name)
            else:
                yield name, f"The model of {name!r} is {self._each(ours, theirs)}. Use one in both."
        if alike:
            self.doubts.append(
                f"{self.a.name!r} and {self.b.name!r} differ in the model of {examples(alike)}: logistic and "
                "saddlepoint. Both give log odds ratios, which are pooled."
            )

    def _adjustments(self) -> Iterator[tuple[str, str]]:
        for name, *both in self._differing("exposure", "adjusted_for"):
            if set(both[0].split(";")) != set(both[1].split(";")):
                each = self._each(*(repr(one) if one else "nothing" for one in both))
                yield name, f"{name!r} is adjusted for {each}. Give both the same adjust_for."

    def _traits(self) -> Iterator[tuple[str, str]]:
        if not self.a.manifest or not self.b.manifest:
            return
        ours, theirs, defined = self.a.manifest.traits, self.b.manifest.traits, []
        for name in sorted(self.a.traits & self.b.traits & ours.keys() & theirs.keys()):
            x, y = ours[name], theirs[name]
            if x.binary != y.binary:
                kinds = ("binary" if one.binary else "continuous" for one in (x, y))
                yield name, f"{name!r} is {self._each(*kinds)}. Code it alike."
            elif reason := (self._cases if x.binary else self._scales)(name, x, y):
                yield name, reason
            elif x.definition != y.definition and _words(x.definition) != _words(y.definition):
                defined.append(name)
        if defined:
            each = self._each(*(f'"{one[defined[0]].definition or "A column."}"' for one in (ours, theirs)))
            self.doubts.append(
                f"The cases of {examples(defined)} are defined differently, and are pooled all the same. For "
                f"{defined[0]!r}: {each}."
            )

    def _scales(self, name: str, x: TraitFacts, y: TraitFacts) -> str | None:
        transforms = [one.transform or "none" for one in (x, y)]
        if transforms[0] != transforms[1]:
            return f"The transform of {name!r} is {self._each(*transforms)}. Use one in both."
        # No other transform's slopes depend on the unit.
        stated = transforms[0] == "none" and x.unit and y.unit
        if stated and _spelling(x.unit) != _spelling(y.unit):
            return f"The unit of {name!r} is {self._each(x.unit, y.unit)}. Convert it, or spell it alike."
        if x.sd and y.sd and max(x.sd / y.sd, y.sd / x.sd) > _SD_FACTOR:
            text = f"The SD of {name!r} is {self._each(f'{x.sd:.3g}', f'{y.sd:.3g}')}"
            if not (x.unit and _spelling(x.unit) == _spelling(y.unit)):
                return f"{text}, as in other units. Convert it, or state the same unit in both."
            self.doubts.append(f"{text}, although both say {x.unit}. Check the unit, and look for outliers.")
        return None

    def _cases(self, name: str, x: TraitFacts, y: TraitFacts) -> str | None:
        levels = [(one.case_level or "1").casefold() for one in (x, y)]
        meanings = {"case" if level in CASES or is_yes_or_no(level) else level for level in levels}
        shares = [one.n_cases / one.n for one in (x, y) if one.n and one.n_cases is not None]
        opposite = len(shares) == 2 and min(shares) < 0.5 < max(shares)
        text = f"A case of {name!r} is {self._each(repr(x.case_level), repr(y.case_level))}"
        # PLINK's 2 is a case, unless the other cohort's 1 is PLINK's too.
        if len(meanings) > 1 and (meanings != {"case", "2"} or opposite):
            return f"{text}. Code it alike, or set its `case`."
        if len(meanings) > 1:
            self.doubts.append(f"{text}. They are pooled as the same.")
        elif opposite and max(shares) - min(shares) > 1 / 3:
            each = self._each(*(f"{share:.0%}" for share in shares))
            self.doubts.append(f"The cases of {name!r} are {each}. Check that they are the same level.")
        return None

    def _unlike_errors(self) -> pl.DataFrame:
        """A table states no units, but a slope's error times root n is about the ratio of the two SDs."""
        noise = (pl.col("se_xy") * pl.coalesce("n_screen", "n").sqrt()).log()
        ours, theirs = (
            one.pairs.filter(pl.col("n_cases").is_null()).select(*PAIR, noise=noise)
            for one in (self.a, self.b)
        )
        far = (pl.col("noise") - pl.col("noise_right")).abs().exp() > _RATIO_FACTOR
        reason = (
            f"The standard errors of {self.a.name!r} and {self.b.name!r} differ over threefold for their "
            "sizes, as in other units. Convert the traits."
        )
        return ours.join(theirs, on=PAIR).filter(far).select(*PAIR, reason=pl.lit(reason))

    def _question_methods(self) -> None:
        a, b = self.a, self.b
        both = set(a.estimated["exposure"].unique()) & set(b.estimated["exposure"].unique())
        if names := [name for name, *_ in self._differing("exposure", "estimator") if name in both]:
            self.doubts.append(
                f"{a.name!r} and {b.name!r} differ in the estimator of {examples(names)}: IVW and the allele "
                "score. Both estimate the same effect, and are pooled."
            )
        if a.manifest and b.manifest:
            own = [sorted(one.screen_covariates) for one in (a.manifest, b.manifest)]
            if own[0] != own[1]:
                each = self._each(*(examples(one) or "none" for one in own))
                self.doubts.append(f"The screen's own covariates are {each}. The tests remain valid.")
        if names := sorted((a.controls ^ b.controls) & a.traits & b.traits):
            self.doubts.append(
                f"Only one of {a.name!r} and {b.name!r} has {examples(names)} as a negative control. The "
                "pooled scan does."
            )


def _lacking(cohorts: Sequence[Cohort]) -> list[str]:
    """Name the traits that each cohort lacks, with any of its own that may be the same."""
    everyone, found = set[str]().union(*(one.traits for one in cohorts)), []
    in_all = everyone.intersection(*(one.traits for one in cohorts))
    for one in cohorts:
        if not one.listed and (lacked := sorted(everyone - one.traits)):
            spare = sorted(one.traits - in_all)
            alike = [
                f"{name!r} its {close[0]!r}"
                for name in lacked[:_SUGGESTED]
                if (close := nearest(name, spare))
            ]
            hint = f" Is {', or '.join(alike[:3])}? Only equal names are pooled." * bool(alike)
            found.append(
                f"{one.name!r} lacks {examples(lacked, 10)}, whose pairs use the other cohorts.{hint}"
            )
        if withheld := int((one.pairs["status"] == "withheld").sum()):
            found.append(f"{one.name!r} withheld {withheld:,} of its pairs, which use the other cohorts.")
    return found


def _spelling(unit: str | None) -> str:
    """kg/m^2 is kg/m2, and the micro sign a u."""
    plain = unicodedata.normalize("NFKC", unit or "").casefold().replace("\u03bc", "u")
    return "".join(plain.replace("^", "").split())


def _words(definition: str | None) -> list[str]:
    """An export withholds a definition's numbers."""
    return [word for word in (definition or "").split() if not (word[0].isdigit() or "(withheld)" in word)]
