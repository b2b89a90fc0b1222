"""Find each person's group of relatives."""

import numpy as np
import polars as pl

from screenmr.errors import InputError
from screenmr.io.cohort.cells import FEW
from screenmr.io.cohort.cohort_tables import CohortTables
from screenmr.io.cohort.ids import Ids, match
from screenmr.io.cohort.kinship import RelatedPairs, unrelated
from screenmr.io.cohort.long_table import LongTable
from screenmr.io.cohort.people import Group
from screenmr.io.findings import Findings
from screenmr.io.tables.numbers import MISSING

GIANT_SHARE = 0.05  # of the samples


def question_giant(codes: np.ndarray, who: str, findings: Findings) -> None:
    """Distant pairs can chain unrelated people into one cluster, which then counts as one observation."""
    largest = int(np.bincount(codes).max())
    if largest > max(GIANT_SHARE * len(codes), FEW):
        findings.warn(
            f"Related pairs link {largest:,} of {who} ({largest / len(codes):.0%}) into one giant cluster, "
            "which makes the robust variances unreliable. Raise kinship.min (0.0884 keeps the second "
            "degree), or set kinship.relatives to drop."
        )


def relate(
    group: Group, analysed: Group, related: RelatedPairs, *, cluster: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """Drop a group's relatives if `kinship` says so. Return who was kept (n,), and the pairs left (m, 2)."""
    findings, drop = related.findings, related.kinship.relatives == "drop"
    kept, pairs, families = np.ones(len(group), bool), related.among(group.ids), _family_labels(group.ids)
    findings.note(
        f"{len(np.unique(pairs)):,} of {group.who} have a relative among them ({len(pairs):,} pairs)."
    )
    if group is analysed:
        if not cluster and not (families.gather(pairs[:, 0]) == families.gather(pairs[:, 1])).any():
            question_families(group, findings, with_kinship=True)
    elif len(across := related.relatives_of(analysed.ids, group.ids)):
        kept[across] = not drop
        if not drop:
            findings.warn(
                f"{len(across):,} external samples are relatives of analysed ones, so the two studies are "
                "not quite independent. kinship.relatives: drop leaves them out."
            )
    if not drop:
        return kept, pairs
    kept &= unrelated(len(group), pairs[kept[pairs].all(axis=1)])
    group.restrict(kept, "unrelated")
    return kept, pairs[:0]


def question_families(analysed: Group, findings: Findings, *, with_kinship: bool = False) -> None:
    if not analysed.ids.real_fids:
        return
    families = _family_labels(analysed.ids).drop_nulls()
    if (related := families.is_duplicated().sum()) and families.n_unique() > 1:
        findings.warn(
            f"{related:,} analysed samples share an FID with another, but cluster is not set. If "
            "they are relatives the tests reject too often: set cluster: FID."
            + " No pair under kinship is within a family; KING writes those to its .kin file."
            * with_kinship
        )


def cluster_codes(
    name: str, group: Group, tables: CohortTables, *, samples: Ids | None, findings: Findings
) -> np.ndarray:
    """Return (n,) codes from 0. `samples`, the genotyped people, are given for the external group alone."""
    if source := tables.cluster:
        missing = [*MISSING, *(str(code).lower() for code in tables.rules[source.name].missing)]
        texts = [_at(tables.parsed[path].text(source.name), group.rows[path]) for path in source.paths]
        for path in source.paths:
            if isinstance(parsed := tables.parsed[path], LongTable):
                parsed.refuse_repeats(source.name, group.rows[path])
        options = [text.set(text.str.to_lowercase().is_in(missing).fill_null(False), None) for text in texts]
    else:
        # People who were never genotyped have an FID only in the other files.
        options = [_family_labels(group.ids)] if samples is None or group.ids.real_fids else []
        if samples is not None:
            options.append(_at(_family_labels(samples), match(group.ids, samples)))
        if not group.ids.real_fids:
            found = {path: parsed.full_ids for path, parsed in tables.parsed.items()}
            options[:0] = [
                _at(_family_labels(ids), group.rows[path]) for path, ids in found.items() if ids.real_fids
            ]
    labels = pl.select(pl.coalesce(options)).to_series()
    unlabelled = labels.is_null().to_numpy()
    if samples is None and unlabelled.all():
        raise InputError(f"cluster: no analysed sample has a label in {name!r}. Name a column that has.")
    if unlabelled.any():
        findings.warn(
            f"{unlabelled.sum():,} of {group.who} have no cluster label in {name!r}. Each is taken to be "
            "related to nobody."
        )
    codes = labels.rank("dense").cast(pl.Int64).fill_null(0).to_numpy(writable=True) - 1
    codes[unlabelled] = codes.max() + 1 + np.arange(unlabelled.sum())
    return codes


def _family_labels(ids: Ids) -> pl.Series:
    """Return the FIDs, null where PLINK's 0 says that the family is unknown."""
    if not ids.has_fid:
        return pl.Series(dtype=pl.String).extend_constant(None, len(ids))
    return ids.frame["fid"].replace(["0", "NA"], None)


def _at(values: pl.Series, rows: np.ndarray) -> pl.Series:
    return values.gather(pl.Series(rows).replace(-1, None))
