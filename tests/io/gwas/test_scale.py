"""Whether a GWAS is whole, and on a scale that can serve the outcome."""

import numpy as np
import polars as pl
import pytest

from tests.io.gwas.region import LEAD, PLAIN, save_gwas
from tests.io.helpers import refusal, said

N = 100_000


def study(region, sd, effect=0.28, **more):
    """Errors of N people, whose outcome has this SD. A log odds has 1 / sqrt(K (1 - K)) for a risk K."""
    rows = region.gwas({LEAD: effect})
    rows = rows.with_columns(se=sd / (2 * pl.col("eaf") * (1 - pl.col("eaf")) * N).sqrt())
    return save_gwas("o.tsv", rows, **more)


def test_odds_ratios(region):
    layout = {key: name for key, name in PLAIN.items() if key != "beta"}
    path = study(region, 4, layout=layout, OR=pl.col("beta").exp())
    found, (fate,) = region.read(path)
    assert (fate["beta"], found.facts.scale, found.warnings) == (pytest.approx(0.28), "log_odds", [])
    assert "Odds ratios and hazard ratios are pooled" in said(region.read(path, model="cox")[0], "notes")
    found, (fate,) = region.read(path, model="linear")
    assert fate["beta"] is None
    assert "set binary_model to saddlepoint" in said(found)


def test_a_linear_gwas_of_a_disease_is_not_used(region):
    for sd, columns, settings, linear in (
        (0.3, {"N": N}, {}, True),
        (0.3, {}, {}, True),
        (0.5, {}, {"n": N}, True),
        (0.5, {}, {"n_cases": N // 2}, True),
        (2, {"N": N // 2}, {}, False),
        (2, {}, {"n_cases": N // 2}, False),
        (0.3, {}, {"scale": "log_odds"}, False),
    ):
        found, (fate,) = region.read({"file": study(region, sd, **columns)} | settings)
        assert ("a linear model of a disease" in said(found), found.facts.usable) == (linear, not linear)
        assert found.slopes["x"].beta == [None if linear else pytest.approx(0.28)]
        assert fate["fate"] == ("dropped" if linear else "used")


def test_a_quantity_in_other_units(region):
    def read(path, **settings):
        found, (fate,) = region.read({"file": path} | settings, "y", "linear")
        return fate["beta"], said(found)

    sd = np.std(region.traits["y"], ddof=1)
    assert read(study(region, sd, 4, N=N)) == (pytest.approx(4), "")
    for theirs in (1, 38.67 * sd):
        beta, warning = read(study(region, theirs, N=N))
        assert beta is None
        assert "set outcome_gwas.y.scale" in warning
    assert read(study(region, 1, N=N), scale="standardised") == (pytest.approx(0.28 * sd), "")
    assert "could not confirm" in read(study(region, 1))[1]
    assert read(study(region, 1), scale="raw") == (pytest.approx(0.28), "")
    # An SD of 0.87, as LDL has in mmol/L, cannot be told from 1.
    region.traits["y"] *= 0.87 / sd
    region.save()
    assert "could not confirm" in read(study(region, 1, N=N))[1]


def test_a_file_of_hits_is_refused_and_one_sorted_by_p_is_not(region):
    hits = region.gwas(se=0.01)
    assert "only the variants that its study found" in refusal(region.read, save_gwas("o.tsv", hits, weak=0))
    assert "Every row of a GWAS is significant" in said(
        region.read(save_gwas("o.tsv", hits[25:35], weak=0))[0]
    )
    far = pl.concat([hits] * 40).with_columns(id=None, chrom=pl.lit("2"), pos=1 + pl.int_range(pl.len()))
    whole = pl.concat([hits, far], how="vertical_relaxed")
    assert region.read(save_gwas("o.tsv", whole))[0].slopes["x"].beta == [pytest.approx(0.28)]
    nominal = whole.with_columns(se=pl.col("beta").abs() / 2)
    assert "only the variants" in refusal(region.read, save_gwas("o.tsv", nominal, weak=0))


def test_a_file_with_no_errors_is_refused(region):
    assert "outcome_gwas.ill.columns.se" in refusal(region.read, save_gwas("o.tsv", region.gwas().drop("se")))
