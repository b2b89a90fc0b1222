"""Whether colocalisation tells a shared causal variant from a linked one, in `screenmr.scan_tables`."""

import warnings

import numpy as np
import polars as pl
from scipy.special import expit, logit

from screenmr.api import scan_tables
from screenmr.progress import progress
from screenmr.validation import tally
from screenmr.validation.simulated_scan import flagged, numbers
from screenmr.validation.tally import Row

# Whether the exposure's variant acts on the outcome, and the range of its r2 with another variant that does.
DESIGNS: dict[str, tuple[bool, tuple[float, float] | None]] = {
    "shared": (True, None),
    "shared, and a stronger one": (True, (0.1, 0.3)),
    "linked, r2 0.1 to 0.6": (False, (0.1, 0.6)),
    "linked, r2 0.6 to 0.8": (False, (0.6, 0.8)),
    "linked, r2 0.8 to 0.95": (False, (0.8, 0.95)),
}
VARIANTS, LEAD, FREQUENCY, NEIGHBOURS_R = 81, 40, 0.3, 0.97
# The expected z of the exposure's variant on the exposure and on the outcome, and of a stronger variant.
EXPOSURE_Z, OUTCOME_Z, STRONGER_Z = 20, 6, 9
OUTCOMES, RISK, LEAST_MR_Z, SUPPORTED = 5, 0.25, 3.5, 0.8


def linked_genotypes(rng: np.random.Generator, n: int, variants: int = VARIANTS) -> np.ndarray:
    """Return (n, variants) counts, of which those d apart have the correlation NEIGHBOURS_R ** d."""
    alleles = rng.random((variants, 2, n)) < FREQUENCY
    for j in range(1, variants):
        alleles[j] = np.where(rng.random((2, n)) < NEIGHBOURS_R, alleles[j - 1], alleles[j])
    return alleles.sum(axis=1, dtype=np.int8).T


def colocalisation(rng: np.random.Generator, replications: int, *, n: int = 4_000) -> list[Row]:
    """Each replication is a region, with OUTCOMES of each design for each model. Every pair is tested."""
    table = pl.concat(_region(rng, n) for _ in progress(range(replications), "regions"))
    rows = []
    for (model, design), own in table.partition_by("model", "design", as_dict=True).items():
        cell = {"model": model, "design": design}
        found = (own["significant"] & ((own["beta_mr"] / own["se_mr"]).abs() > LEAST_MR_Z)).to_numpy()
        for measure, test, events in (
            ("supports", "once", numbers(own, "pp_h4_once") >= SUPPORTED),
            ("supports", "stepwise", numbers(own, "pp_h4") >= SUPPORTED),
            ("flags", "distinct_variants", flagged(own, "distinct_variants")),
        ):
            rows.append(tally.count(cell, measure, test, events[found], found))
    return rows


def _region(rng: np.random.Generator, n: int) -> pl.DataFrame:
    calls = linked_genotypes(rng, n)
    unit = (calls - calls.mean(axis=0)) / calls.std(axis=0) / np.sqrt(n)  # times z, on noise of variance 1
    traits = {"x": EXPOSURE_Z * unit[:, LEAD] + rng.standard_normal(n)}
    designs, survival = dict[str, str](), {}
    for i, design in enumerate(list(DESIGNS) * OUTCOMES):
        pushes = [unit @ _expected_z(rng, *DESIGNS[design]) for _ in range(3)]
        risk = expit(logit(RISK) + pushes[1] / np.sqrt(RISK * (1 - RISK)))
        onset = rng.standard_exponential(n) * np.exp(-pushes[2] / np.sqrt(RISK))
        end = np.quantile(onset, RISK)
        traits |= {
            f"quantity{i}": pushes[0] + rng.standard_normal(n),
            f"disease{i}": 1.0 * (rng.random(n) < risk),
            f"time{i}": np.minimum(onset, end),
            f"event{i}": 1.0 * (onset < end),
        }
        survival[f"onset{i}"] = {"time": f"time{i}", "event": f"event{i}"}
        designs |= {f"{kind}{i}": design for kind in ("quantity", "disease", "onset")}
    with warnings.catch_warnings(action="ignore"):
        tables = scan_tables(
            traits,
            genotypes={"x": calls[:, [LEAD]]},
            outcomes=list(designs),
            survival=survival,
            binary_model="saddlepoint",
            screen={"pairs": pl.DataFrame({"exposure": "x", "outcome": list(designs)})},
            coloc={"x": calls},
        )
    once = tables["coloc"].select("outcome", pp_h4_once="pp_h4")
    pairs = tables["pairs"].join(once, on="outcome", how="left", maintain_order="left")
    return pairs.with_columns(design=pl.col("outcome").replace_strict(designs))


def _expected_z(rng: np.random.Generator, shared: bool, linked: tuple[float, float] | None) -> np.ndarray:
    """Return (VARIANTS,) each variant's own effect on an outcome, in standard errors."""
    effects, r = np.zeros(VARIANTS), NEIGHBOURS_R ** np.abs(np.arange(VARIANTS) - LEAD)
    effects[LEAD] = OUTCOME_Z * shared
    if linked:
        other = rng.choice(np.flatnonzero((linked[0] <= r**2) & (r**2 < linked[1])))
        effects[other] = STRONGER_Z if shared else OUTCOME_Z / r[other]
    return effects * rng.choice([-1, 1])
