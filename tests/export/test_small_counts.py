"""Cohorts that differ only in a small count give exports from which that count cannot be told."""

from contextlib import suppress

import numpy as np
import polars as pl
import pytest
from scipy.special import fdtrc

from screenmr.simulation.plink import write_plink
from tests.export.scans import export, manifest, publish, table
from tests.workflow.study import Study, snapshot

LIMIT, N = 20, 1000


def cohort(folder, extra=0, **config):
    """Return N people with every trait, and `extra` others who have neither a trait nor a call."""
    study = Study(folder, n=N, **config)
    study.traits = study.traits.drop("a", "noise").fill_null(0)
    others = pl.DataFrame({"IID": [f"other{i}" for i in range(extra)]}, {"IID": pl.String})
    study.ids += others["IID"].to_list()
    study.g = np.vstack([study.g, np.full((extra, 6), -1, np.int8)])
    study.traits = pl.concat([study.traits, others], how="diagonal")
    study.covariates = pl.concat([study.covariates, others.with_columns(age=0.0)], how="diagonal")
    return study


def finished(study, *, report=False, min_count=LIMIT):
    write_plink(study.folder / "cohort", study.g, samples=study.ids)
    return export(publish(study, report=report), min_count=min_count)


def lacking_traits(folder, k):
    return cohort(folder, k)


def withdrawn(folder, k):
    study = cohort(folder, k, remove="withdrawn.txt")
    (folder / "withdrawn.txt").write_text("\n".join(study.ids[N:]))
    return study


def cases(folder, k):
    study = cohort(folder)
    study.traits = study.traits.with_columns(rare=(pl.int_range(N) < k).cast(int))
    return study


def exposed_cases(folder, k):
    """The exposure ldl is binary, and shares k people with a disease. Every margin is 100."""
    study, row = cohort(folder, exposures="ldl", outcomes="disease"), pl.int_range(N)
    study.traits = study.traits.with_columns(
        ldl=(row < 100).cast(int), disease=row.is_between(100 - k, 199 - k).cast(int)
    )
    return study


def carriers(folder, k):
    """They carry the one variant of ldl."""
    study = cohort(folder, screen={"alpha": 1e-300})
    study.instruments = study.instruments[:4]
    study.g[:, 3] = np.arange(N) < k
    return study


def records(folder, k):
    study = cohort(folder, diagnoses={"files": "records.csv", "min_count": 1})
    rows = [f"{one},{'E11' if i % 3 else 'I10'}" for i, one in enumerate(study.ids[:600])]
    rows += [f"{one},unreadable" for one in study.ids[:k]]
    (folder / "records.csv").write_text("\n".join(["IID,code", *rows]))
    return study


def content(folder):
    """Return every file, the report's too, but for the scan's ID and time."""
    about, files = manifest(folder), snapshot(folder)
    for stamp in (about["scan"], about["finished"], about["finished"][:10]):
        files = {path: text.replace(stamp.encode(), b"") for path, text in files.items()}
    return files


@pytest.mark.parametrize("make", [lacking_traits, withdrawn, cases, exposed_cases, carriers, records])
def test_a_small_count_and_its_neighbour_give_the_same_export(tmp_path, make):
    # Counts up to 12 round down, and the others up.
    for k in (7, 19):
        first, second = (make(tmp_path / f"{k}_{other}", other) for other in (k, k + 1))
        exports = [content(finished(study, report=k == 7)) for study in (first, second)]
        assert [
            path for path in exports[0] | exports[1] if exports[0].get(path) != exports[1].get(path)
        ] == []
    assert content(export(first, "exact")) != content(export(second, "exact"))


def test_a_dropped_variant_with_one_carrier_looks_like_one_with_none(tmp_path):
    studies = [cohort(tmp_path / str(k)) for k in (0, 1)]
    for k, study in enumerate(studies):
        study.g[:, 5] = np.arange(N) < k
    exports = [table(finished(study), "instruments") for study in studies]
    assert exports[0].equals(exports[1])
    assert not table(studies[0].results, "instruments").equals(table(studies[1].results, "instruments"))


def test_n_follows_from_an_exact_copy_by_each_formula_and_from_an_export_by_none(tmp_path):
    study = cohort(tmp_path, traits={"caused": {"transform": "inverse_normal"}})
    study.traits = study.traits.with_columns(pl.when(pl.int_range(N) >= 6).then(pl.col("bmi", "disease")))
    study.external = pl.DataFrame({"exposure": ["bmi"], "outcome": "confounded", "beta": 0.35, "n": 5000})

    def sizes(folder):
        """Return bmi's n by each formula whose terms are there."""
        about, pairs = manifest(folder), table(folder, "pairs")
        pair, back, other = (
            pairs.filter(exposure=x, outcome=y).row(0, named=True)
            for x, y in (("bmi", "ldl"), ("ldl", "bmi"), ("bmi", "confounded"))
        )
        balance, disease = about["instruments"]["bmi"]["balance"][0], about["traits"]["disease"]
        direction = table(folder, "sensitivity").filter(exposure="bmi", outcome="ldl", method="direction")
        r2, explained, df = (
            pair["beta_xy"] * back["beta_xy"],
            direction["r2_exposure"].item(),
            np.arange(900, N),
        )
        formulas = {
            "count": lambda: pair["n"],
            "omega": lambda: pair["omega22"] / pair["se_mr"] ** 2,
            "reverse": lambda: (
                (pair["beta_xy"] / pair["se_xy"]) ** 2 * pair["omega11_ratio"] * (1 / r2 - 1) + 3
            ),
            "balance": lambda: (
                2 + df[abs(fdtrc(1, df, df / (balance["r"] ** -2 - 1)) - balance["p"]).argmin()]
            ),
            "explained": lambda: pair["f_stat"] * (1 / explained - 1) + 3,
            "external": lambda: 5000 * (other["se_ext"] / other["se_xy"]) ** 2,
            "study": lambda: 5000 * (table(folder, "external")["se_used"].item() / other["se_xy"]) ** 2,
            "cases": lambda: disease["n"],
        }
        found = {}
        for name, formula in formulas.items():
            with suppress(TypeError):
                found[name] = round(formula())
        return found

    assert sizes(finished(study, report=True)) == {"count": N, "cases": N}
    exact = sizes(export(study, "exact"))
    assert len(exact) == 8 and set(exact.values()) == {N - 6}


def test_a_small_overlap_is_in_neither_table(tmp_path):
    study = cohort(tmp_path)
    study.external = study.external.with_columns(n=5003, n_overlap=7, se=0.007)
    folder = finished(study)
    assert round(study.pairs()["overlap"].max() * 5003) == 7
    assert table(folder, "pairs")["overlap"].count() == 0
    assert table(folder, "external").select("n", "n_overlap").row(0) == (5000, None)


@pytest.mark.parametrize("model", ["linear", "logistic", "saddlepoint"])
def test_two_binary_traits_are_withheld_only_for_a_small_cell(tmp_path, model):
    for k, withheld in ((15, True), (40, False), (85, True)):
        study = exposed_cases(tmp_path / str(k), k)
        study.config["binary_model"] = model
        assert (table(finished(study), "pairs")["status"].item() == "withheld") == withheld


def test_a_variant_that_few_cases_carry_has_no_results_though_many_would_by_chance(tmp_path):
    study = cohort(tmp_path, screen={"alpha": 1}, exposures="bmi")
    ill = study.traits["disease"].to_numpy() == 1
    study.g[:, 0] = np.where(ill, np.cumsum(ill) <= 5, study.g[:, 0])
    assert study.g[:, 0].mean() * ill.sum() > 3 * LIMIT
    folder = finished(study, report=True)
    assert set(table(folder, "harmonised")["outcome"]) == {"ldl", "caused", "confounded"}
    assert table(folder, "pairs").filter(outcome="disease")["p"].item() > 0


def test_a_limit_that_is_also_min_cases_withholds_one_more(tmp_path):
    """Else a withheld pair that the summary counts as estimated would have exactly that many."""
    studies = [cases(tmp_path / str(k), k) for k in (20, 21)]
    for study in studies:
        study.config |= {"min_cases": 20, "outcomes": ["rare"], "screen": {"alpha": 1e-9}}
    first, second = (content(finished(study)) for study in studies)
    assert first == second and "Counts of 1 to 21" in study.printed
    for limit, most in ((1, 2), (100, 101), (99, 99)):  # min_n is 100
        export(study, f"out{limit}", min_count=limit)
        assert f"Counts of 1 to {most} " in study.printed
