"""What the manifest of a pooled scan says of its cohorts and their traits. It holds no path."""

import math
import platform
from collections.abc import Sequence
from datetime import UTC, datetime
from importlib.metadata import version

import msgspec
import polars as pl
from msgspec.structs import replace

from screenmr import __version__
from screenmr.contracts.manifest import Manifest, PooledCohort
from screenmr.contracts.phenotype_catalogue import FlowStep
from screenmr.contracts.reading import TraitFacts
from screenmr.contracts.settings import Config
from screenmr.results.cohorts.cohort import Cohort
from screenmr.results.cohorts.independence import scans_behind
from screenmr.results.cohorts.pooled_tables import PooledScan
from screenmr.results.fits import PAIR, associations
from screenmr.results.summary import summarise
from screenmr.store import digest


def pooled_manifest(cohorts: Sequence[Cohort], pooled: PooledScan, config: Config) -> Manifest:
    """Return it without its lists of files. Every cohort must have a manifest."""
    scans, pairs = {one.name: one.manifest for one in cohorts if one.manifest}, pooled.tested.pairs
    each = list(scans.values())
    names = sorted({name for side in PAIR for name in pairs[side].unique()})
    adjusted = pairs.select("exposure", "adjusted_for").drop_nulls().unique().sort("exposure")
    adjusted_for = {name: others.split(";") for name, others in adjusted.rows()}
    names += sorted({other for others in adjusted_for.values() for other in others} - set(names))
    with_gwas = set(pairs.filter(pl.col("others_from").str.contains("gwas"))["outcome"])
    # Those that include a cohort come last, and so prevail.
    gwas = sorted(
        (item for one in each for item in one.outcome_gwas.items()), key=lambda x: x[1].includes_cohort
    )
    members = [
        PooledCohort(
            name=name,
            scan=one.scan,
            parts=scans_behind(one)[1:],
            n=one.sample_flow[-1].n,
            pairs=pooled.pairs_of[name],
            covariates=_covariates(one),
            clustered_by=one.config.clustered_by,
        )
        for name, one in scans.items()
    ]
    bases = [one.counts_rounded_to for one in each]
    return Manifest(
        scan=digest([__version__, msgspec.to_builtins([members, config, pooled.warnings])])[:12],
        finished=datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        summary=summarise(pooled.tested, alpha=config.test.alpha),
        alerts=pooled.alerts,
        warnings=pooled.warnings,
        config=config,
        inputs=[],
        packages={"screenmr": __version__, "python": platform.python_version()}
        | {name: version(name) for name in ("numpy", "scipy", "polars")},
        sample_flow=[FlowStep("in the pooled cohorts", sum(one.sample_flow[-1].n for one in each))],
        covariates=[name for name in members[0].covariates if all(name in one.covariates for one in members)],
        screen_covariates=[
            name for name in each[0].screen_covariates if all(name in one.screen_covariates for one in each)
        ],
        traits={
            name: _pooled_trait(found)
            for name in names
            if (found := [one.traits[name] for one in each if name in one.traits])
        },
        adjusted_for=adjusted_for,
        negative_controls=config.negative_controls,
        outcome_gwas={outcome: facts for outcome, facts in gwas if outcome in with_gwas},
        cohorts=members,
        counts_rounded_to=math.gcd(*filter(None, bases)) if all(bases) else None,
    )


def pooled_associations(pooled: PooledScan, manifest: Manifest) -> pl.DataFrame:
    """Return associations.tsv, with the pooled SDs of the continuous traits."""
    sds = {name: None if one.binary else one.sd for name, one in manifest.traits.items()}
    sd_x, sd_y = (pl.col(side).replace_strict(sds, default=None, return_dtype=pl.Float64) for side in PAIR)
    return associations(pooled.fits.with_columns(sd_x=sd_x, sd_y=sd_y))


def _covariates(manifest: Manifest) -> list[str]:
    # The first release listed each level of a covariate, as name=level.
    return list(dict.fromkeys(name.partition("=")[0] or name for name in manifest.covariates))


def _pooled_trait(each: list[TraitFacts]) -> TraitFacts:
    """Return the totals, and the SD within cohorts, of those that did not withhold the trait."""
    counted = [one for one in each if one.n] or each
    first, sizes = counted[0], [one.n or 0 for one in counted]

    def total(field: str) -> float | None:
        values = [getattr(one, field) for one in counted]
        return None if None in values else sum(values)

    def mean(values: list[float | None]) -> float | None:
        known = [
            (size, value) for size, value in zip(sizes, values, strict=True) if size and value is not None
        ]
        return sum(size * value for size, value in known) / sum(size for size, _ in known) if known else None

    variance = mean([one.sd and one.sd**2 for one in counted])
    return replace(
        first,
        **{field: total(field) for field in ("n", "n_cases", "person_years")},
        sd=variance and math.sqrt(variance),
        mean=mean([one.mean for one in counted]),
        unit=next((one.unit for one in each if one.unit), None),
        definition=first.definition if len({one.definition for one in each}) == 1 else None,
    ).coarse()
