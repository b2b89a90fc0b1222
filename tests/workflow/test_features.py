"""The options of a scan, through the real workflow."""

import sys
import zipfile

import polars as pl

import screenmr
from screenmr.simulation.plink import write_plink
from tests.workflow.study import ROOT, SCREENMR, Study, assert_close, execute, snapshot


def test_relatives_diseases_and_an_external_sample_work_together(tmp_path):
    options = {"binary_model": "logistic", "mismatch": {"between_study_sd": 0.01}}
    study = Study(tmp_path / "study", n=2000, cluster="family", external_samples="others.txt", **options)
    ours, others = slice(1200), slice(1200, None)
    write_plink(study.folder / "cohort", study.g[ours], samples=study.ids[ours])
    (study.folder / "others.txt").write_text("\n".join(study.ids[others]))
    study.external = pl.DataFrame(
        {
            "exposure": "bmi",
            "outcome": ["caused", "disease"],
            "beta": [0.45, 0.7],
            "se": [0.03, 0.07],
            "n": 900,
        }
    ).with_columns(n_overlap=300, scale=pl.Series(["raw", "log_odds"]))
    study.run(report=True)

    def people(rows):
        return {"covariates": study.covariates["age"][rows], "clusters": study.covariates["family"][rows]}

    traits = study.traits.drop("IID")
    slopes = screenmr.screen(
        traits[others], exposures=["bmi", "ldl"], binary_model="logistic", **people(others)
    )
    expected = screenmr.scan(
        traits[ours],
        genotypes={"bmi": study.g[ours, :3], "ldl": study.g[ours, 3:]},
        weights=dict.fromkeys(["bmi", "ldl"], (0.5, 0.6, 0.7)),
        external=pl.concat([study.external, slopes], how="diagonal_relaxed"),
        **options,
        **people(ours),
    )
    assert_close(study.pairs(), expected)
    pair = study.pairs().filter(exposure="bmi", outcome="disease").row(0, named=True)
    assert (pair["model"], pair["n_studies"], pair["n_clusters"]) == ("logistic", 2, 300)
    assert pair["or_low"] < pair["odds_ratio"] < pair["or_high"]
    assert not any(b"person0" in content for content in snapshot(study.results).values())


def test_awkward_names_and_degenerate_pairs_get_a_row_and_a_report(tmp_path):
    study = Study(tmp_path / "study", output="out put/$(x) 'é' [1]", estimator="ivw")
    study.config["exposures"] = ["bmi", "l*", "noise"]
    study.traits = study.traits.with_columns(
        pl.col("bmi").alias('{copy} "of" ../bmi'),
        pl.when(pl.int_range(pl.len()) < 50).then("a").alias("sparse"),
        pl.col("confounded").alias("Noise"),
    )
    study.instruments = study.instruments.with_columns(
        pl.col("variant").replace(["v4", "v5", "v6"], ["x", "y", "z"])
    )
    study.external = study.external.with_columns(pl.col("beta", "se") * 100)
    done = study.run(report=True)
    assert "set aside" in done.stdout

    pairs = study.pairs()
    status = {(row[0], row[1]): row[2] for row in pairs.select("exposure", "outcome", "status").rows()}
    assert list(status) == sorted(status)
    assert len(status) == 3 * 9
    assert status["bmi", '{copy} "of" ../bmi'] == "collinear_traits"
    assert status["bmi", "sparse"] == "too_few_samples"
    assert status["ldl", "bmi"] == status["noise", "Noise"] == "no_instruments"
    text = pl.read_csv(
        (study.results / "pairs.tsv").read_bytes(), separator="\t", null_values="NA", schema=pairs.schema
    )
    assert text.equals(pairs)

    execute(
        [*SCREENMR, "report", "--configfile", "config.yaml", "bmi", "noise", "-o", "pair.html"], study.folder
    )
    assert "noise" in (study.folder / "pair.html").read_text()
    study.run("--report", "archive.zip", report=True)
    names = zipfile.ZipFile(study.folder / "archive.zip").namelist()
    assert any(name.endswith("/index.html") for name in names)
    assert not any(name.endswith(".npy") for name in names)


def test_a_dry_run_plans_and_publishes_nothing(tmp_path):
    study = Study(tmp_path / "study")
    assert "ingest_phenotypes" in study.run("--dry-run").text
    assert not study.results.exists()


def test_a_users_config_inherits_nothing_from_the_demo(tmp_path):
    execute([*SCREENMR, "init", "."], tmp_path)
    (tmp_path / "config" / "config.yaml").write_text((ROOT / "config" / "config.yaml").read_text())
    (tmp_path / "mine.yaml").write_text("genotypes: mine\n")
    command = [
        sys.executable,
        "-m",
        "snakemake",
        "-s",
        ROOT / "Snakefile",
        "-c1",
        "--configfile",
        "mine.yaml",
    ]
    assert "phenotypes" in execute(command, tmp_path, succeeds=False).stderr
    assert not (tmp_path / "demo").exists()


def test_init_overwrites_nothing(tmp_path):
    execute([*SCREENMR, "init", "project"], tmp_path)
    assert (tmp_path / "project" / "profiles" / "slurm" / "config.yaml").exists()
    config = tmp_path / "project" / "config" / "config.yaml"
    config.write_text("mine")
    assert "already exists" in execute([*SCREENMR, "init", "project"], tmp_path, succeeds=False).stderr
    assert config.read_text() == "mine"
