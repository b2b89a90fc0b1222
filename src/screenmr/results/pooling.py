"""Set aside the external studies that disagree with us or show only hits, and pool the rest for each pair."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from screenmr.contracts.scan_summary import Agreement, SetAside
from screenmr.contracts.settings import Config
from screenmr.results.described import Described
from screenmr.results.studies import STUDY_SCHEMA
from screenmr.stats.estimates import PairEstimates
from screenmr.stats.inference import mismatch
from screenmr.stats.inference.decorrelated import External, difference_variance
from screenmr.stats.pair_arrays import ABSENT, absent

_ROW_FLAGS = ("external_units", "external_rescaled", "overlap_capped")
_LABEL = pl.coalesce("study", "file", pl.lit("external"))
_SELECTED = "it lists only significant slopes, which overstate their associations"


@dataclass(kw_only=True)
class Studies(External):
    """Each pair's pooled external slope. Down to `in_use`, these are columns of the pairs table."""

    n_studies: np.ndarray
    z_mismatch: np.ndarray = ABSENT
    p_mismatch: np.ndarray = ABSENT
    in_use: np.ndarray  # whether the answer may rest on beta_ext
    study_pairs: np.ndarray  # over how many pairs its studies were checked

    @staticmethod
    def none(pairs: int) -> "Studies":
        return Studies(
            beta_ext=np.full(pairs, np.nan),
            n_studies=absent(pairs),
            in_use=np.zeros(pairs, bool),
            study_pairs=absent(pairs),
        )


class Pooled(NamedTuple):
    studies: Studies
    flags: dict[str, np.ndarray]
    fates: pl.DataFrame  # external.tsv
    set_aside: list[SetAside]
    agreement: Agreement | None


def pool_studies(
    pairs: PairEstimates, described: Described, judged: pl.DataFrame, settings: Config, threshold: float
) -> Pooled:
    """Return each pair's external slope, by inverse variance over the studies that agree with the cohort."""
    size = len(pairs)
    usable = judged.with_row_index("place").filter(pl.col("reason").is_null())
    row, beta, se, overlap = (usable[name].to_numpy() for name in ("row", "beta_used", "se_used", "overlap"))
    labels = usable.select(_LABEL).to_series()
    names, study = labels.unique().sort(), labels.rank("dense").to_numpy().astype(np.intp) - 1

    reasons: dict[int, str] = {}
    if settings.test.method == "auto":
        variance = difference_variance(variance_xy=described.se_xy[row] ** 2, se_ext=se, overlap=overlap)
        difference, unit = pairs.beta_xy[row] - beta, described.unit[row]
        reasons = _disagreeing(
            difference / unit, variance / unit**2, study, settings.mismatch.between_study_sd
        )
        reasons |= dict.fromkeys(names.is_in(_selected(judged)).arg_true(), _SELECTED)
    aside, checked = np.isin(study, list(reasons)), np.bincount(study)

    def anywhere(rows: np.ndarray) -> np.ndarray:
        return np.bincount(rows, minlength=size) > 0

    in_use = anywhere(row[~aside])
    # A pair with no study left still shows those that it had.
    shown = ~aside | ~in_use[row]
    weight = np.where(shown, se**-2.0, 0)
    total = np.where(anywhere(row), np.bincount(row, weight, size), np.nan)
    studies = Studies(
        beta_ext=np.bincount(row, weight * beta, size) / total,
        se_ext=total**-0.5,
        overlap=np.bincount(row, weight * overlap, size) / total,
        n_studies=np.where(total > 0, np.bincount(row, shown, size), np.nan),
        study_pairs=np.bincount(row, weight * checked[study], size) / total,
        in_use=in_use,
    )
    agreement = _compare(pairs, described, studies, threshold, settings.mismatch.between_study_sd)
    flags = {flag: anywhere(row[shown & usable[flag].fill_null(False).to_numpy()]) for flag in _ROW_FLAGS}
    flags["external_set_aside"] = anywhere(row[aside])
    unused = judged.filter(pl.col("reason").is_not_null())["row"].drop_nulls()
    flags["external_unused"] = anywhere(unused.to_numpy())

    set_aside = [
        SetAside(study=names[i], pairs=int(checked[i]), reason=why) for i, why in sorted(reasons.items())
    ]
    why = labels.replace_strict(
        {one.study: one.reason for one in set_aside}, default=None, return_dtype=pl.String
    )
    return Pooled(studies, flags, _fates(judged, usable["place"], why), set_aside, agreement)


def _selected(judged: pl.DataFrame) -> list[str]:
    """Return the studies that show only their hits. Rows that serve no pair are evidence too."""
    z = pl.coalesce(pl.col("beta") / pl.col("se"), pl.col("beta_used") / pl.col("se_used"))
    each = (
        judged.select(label=_LABEL, z=z)
        .drop_nulls()
        .group_by("label")
        .agg("z", least=pl.col("z").abs().min())
    )
    return [
        name
        for name, own, _ in each.filter(pl.col("least") > mismatch.CUTS[0]).rows()
        if mismatch.only_significant(np.array(own))
    ]


def _disagreeing(
    difference: np.ndarray, variance: np.ndarray, study: np.ndarray, sd: float | str
) -> dict[int, str]:
    """Return why each study is set aside, from standardised differences.

    An estimated between-study SD shrinks when a study leaves, and may have hidden another: so go round again.
    """
    reasons: dict[int, str] = {}
    while len(study):
        added = mismatch.between_study_sd(difference, variance) if sd == "estimate" else float(sd)
        found = mismatch.disagreement(difference / np.sqrt(variance + added**2), study)
        failed = np.flatnonzero(found.set_aside)
        reasons |= {int(i): _reason(found, i) for i in failed}
        if sd != "estimate" or not len(failed):
            break
        kept = ~found.set_aside[study]
        difference, variance, study = difference[kept], variance[kept], study[kept]
    return reasons


def _reason(found: mismatch.Disagreement, i: int) -> str:
    pairs = f"{found.pairs[i]:,} pair{'s' * int(found.pairs[i] > 1)}"
    if found.overdispersed[i]:
        evidence = f"{found.dispersion[i]:.3g} times the variance that chance gives, over {pairs}"
    elif found.outlying[i]:
        evidence = f"one of its {pairs} is {found.largest[i]:.3g} standard errors away"
    else:
        evidence = f"taken together with the other studies of under {mismatch.FEW_PAIRS} pairs"
    return f"its slopes differ from ours beyond chance ({evidence})"


def _compare(
    pairs: PairEstimates, described: Described, studies: Studies, threshold: float, sd: float | str
) -> Agreement | None:
    """Add the mismatch test to `studies`, and then the between-study SD to `se_ext`, so that it hides none.

    Every pair with an external slope counts towards the dispersion, so selection cannot bias it.
    """
    have = np.flatnonzero(np.isfinite(studies.beta_ext))
    if not len(have):
        return None
    beta_xy, se_xy, unit = pairs.beta_xy[have], described.se_xy[have], described.unit[have]
    beta_ext, se_ext, overlap = studies.beta_ext[have], studies.se_ext[have], studies.overlap[have]
    z, log_p = mismatch.mismatch_test(
        beta_xy=beta_xy,
        se_xy=se_xy,
        t=described.t[have],
        beta_ext=beta_ext,
        se_ext=se_ext,
        overlap=overlap,
        threshold=threshold,
    )
    studies.z_mismatch, studies.p_mismatch = np.full((2, len(pairs)), np.nan)
    studies.z_mismatch[have], studies.p_mismatch[have] = z, np.exp(log_p)

    counted = studies.in_use[have] | (not studies.in_use.any())
    variance = difference_variance(variance_xy=se_xy**2, se_ext=se_ext, overlap=overlap)
    estimate = mismatch.between_study_sd(
        ((beta_xy - beta_ext) / unit)[counted], (variance / unit**2)[counted]
    )
    used = estimate if sd == "estimate" else float(sd)
    studies.se_ext[have] = np.hypot(se_ext, used * unit)
    mean, p, overdispersed = mismatch.dispersion(z[counted])
    return Agreement(
        pairs=int(counted.sum()),
        dispersion=mean,
        p=p,
        overdispersed=overdispersed,
        between_study_sd=estimate,
        between_study_sd_used=used,
    )


def _fates(judged: pl.DataFrame, usable: pl.Series, why_aside: pl.Series) -> pl.DataFrame:
    unused = pl.col("reason").is_not_null()
    aside = pl.repeat(None, judged.height, dtype=pl.String, eager=True)
    if why_aside.count():
        aside = aside.scatter(usable, why_aside)
    return judged.with_columns(aside=aside).select(
        pl.col(name for name in STUDY_SCHEMA if name != "problem"),
        pl.when(~unused).then(pl.col("beta_used", "se_used")),
        fate=pl.when(unused)
        .then(pl.lit("unused"))
        .when(pl.col("aside").is_not_null())
        .then(pl.lit("set_aside"))
        .otherwise(pl.lit("used")),
        reason=pl.coalesce("reason", "aside"),
    )
