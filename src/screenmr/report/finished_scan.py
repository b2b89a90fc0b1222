"""A finished scan as the report sees it: its manifest, its tables, and how to speak of its traits."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from screenmr.contracts.manifest import Manifest
from screenmr.contracts.reading import TraitFacts
from screenmr.errors import InputError
from screenmr.files import read_json

_TRANSFORMS = {"standardise": "standardised", "log": "log-transformed", "inverse_normal": "rank-normalised"}


@dataclass(frozen=True)
class Trait:
    """`unit` is that of the analysed values, after any transformation."""

    name: str
    label: str
    category: str
    unit: str | None
    binary: bool
    case_level: str | None


class Scan:
    """A folder laid out like `results/`."""

    def __init__(self, folder: Path) -> None:
        if not all((folder / name).is_file() for name in ("manifest.json", "pairs.parquet")):
            raise InputError(f"{folder} holds no finished scan. Make one with `screenmr run`.")
        self.folder = folder
        self.manifest = read_json(folder / "manifest.json", Manifest)
        self.config = self.manifest.config
        self.summary = self.manifest.summary
        self.alpha: float = self.config.test.alpha
        self.gamma0: float = self.config.test.gamma0
        self.traits = {name: _trait(name, entry) for name, entry in self.manifest.traits.items()}

    @cached_property
    def pairs(self) -> pl.DataFrame:
        return pl.read_parquet(self.folder / "pairs.parquet", glob=False)

    @cached_property
    def usage(self) -> dict[str, Any]:
        """What the methods paragraph needs beyond the config, which may say only `auto`."""
        wanted = ("exposure", "estimator", "model", "beta_mr", "overlap", "n_studies", "p_ar_conditional")
        estimated = self.pairs.select(wanted).drop_nulls("beta_mr")
        exposures = estimated.group_by("estimator").agg(pl.col("exposure").n_unique())
        transforms = Counter(trait.transform for trait in self.manifest.traits.values())
        covariates = self.manifest.covariates
        return {
            "exposures": dict(exposures.rows()),
            # A categorical covariate is listed once for each of its levels, as name=level.
            "covariates": list(dict.fromkeys(name.partition("=")[0] or name for name in covariates)),
            "logistic": (estimated["model"] == "logistic").any(),
            "binary": any(trait.binary for trait in self.traits.values()),
            "overlap": (estimated["overlap"] > 0).sum(),
            "pooled": (estimated["n_studies"] > 1).any(),
            "anderson_rubin": estimated["p_ar_conditional"].count() > 0,
            "transforms": {
                words: transforms[name] for name, words in _TRANSFORMS.items() if transforms[name]
            },
        }

    def table(self, name: str) -> pl.LazyFrame | None:
        """Return one of the scan's TSV files as text, so that a trait named NA stays one. None if absent."""
        path = self.folder / name
        return pl.scan_csv(path, separator="\t", infer_schema=False, glob=False) if path.is_file() else None


def _trait(name: str, entry: TraitFacts) -> Trait:
    unit, transform = entry.unit, entry.transform
    if transform == "log":
        unit = f"log({unit})" if unit else "log unit"
    elif transform in _TRANSFORMS:
        unit = "SD" if transform == "standardise" else "rank-normalised SD"
    return Trait(
        name=name,
        label=entry.label or name,
        category=entry.category or "",
        unit=unit,
        binary=entry.binary,
        case_level=entry.case_level,
    )
