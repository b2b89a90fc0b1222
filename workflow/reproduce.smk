# The paper's figures and the experiments on real-cohort extensions: `screenmr reproduce`.
#
# In the working directory:
#     NAME.png, NAME.tsv              a figure and its table
#     checks.tsv                      every claim, its limits and its verdict
#     parts/EXPERIMENT.PART.parquet   one job's rows, from which a killed run resumes
#     logs/, benchmarks/              one file a job
#
# Config: `quick` (fewer replications of the same designs) and `seed`.

import os
import sys
from pathlib import Path

from screenmr.errors import InputError
from screenmr.pipeline.fingerprint import code_key
from screenmr.pipeline.interpreter import choose_python
from screenmr.pipeline.lock import acquire
from screenmr.pipeline.snakemake_internals import Engine
from screenmr.validation.experiment_list import (
    DEFAULT_SEED,
    EXPERIMENTS,
    FIGURES,
    TABLES,
    part_path,
    part_settings,
)

QUICK = str(config.get("quick", False)).lower() == "true"
SEED = int(config.get("seed", DEFAULT_SEED))
TABLES_CODE = code_key("screenmr.validation.parts")

choose_python(workflow, Path(".snakemake"))

if Engine(workflow).is_main and not Engine(workflow).is_dry_run:
    try:
        LOCK = acquire(Path(".snakemake/screenmr.lock"), what=Path.cwd())
    except InputError as error:
        # Snakemake would print an exception with a traceback.
        print(f"Error: {error}", file=sys.stderr, flush=True)
        os._exit(1)


localrules:
    require_checks,


rule require_checks:
    input:
        checks="checks.tsv",
        figures=expand("{name}.png", name=list(FIGURES)),
    log:
        "logs/require_checks.log",
    conda:
        "../envs/screenmr.yaml"
    shell:
        '"$SCREENMR_PYTHON" -m screenmr.validation verdict 2>&1 | tee {log:q}'


rule simulate_part:
    output:
        rows=part_path("{experiment}", "{part}"),
    log:
        "logs/{experiment}.{part}.log",
    benchmark:
        "benchmarks/{experiment}.{part}.tsv"
    conda:
        "../envs/screenmr.yaml"
    threads: 1
    resources:
        mem_mb=1500,
        runtime=30,
    params:
        # One dict, since Snakemake does not notice two params that swap values.
        job=lambda wildcards: dict(
            part_settings(wildcards.experiment, wildcards.part, quick=QUICK),
            seed=SEED,
            code=code_key(EXPERIMENTS[wildcards.experiment].module) + TABLES_CODE,
        ),
    shell:
        '"$SCREENMR_PYTHON" -m screenmr.validation simulate {wildcards.experiment:q} {wildcards.part:q}'
        " --replications {params.job[replications]} --seed {params.job[seed]} > {log:q} 2>&1"


rule gather_tables:
    input:
        parts=[part_path(name, part) for name, experiment in EXPERIMENTS.items() for part in experiment.parts],
    output:
        tables=expand("{name}.tsv", name=TABLES),
    log:
        "logs/gather_tables.log",
    benchmark:
        "benchmarks/gather_tables.tsv"
    conda:
        "../envs/screenmr.yaml"
    threads: 1
    resources:
        mem_mb=500,
        runtime=5,
    params:
        code=TABLES_CODE,
    shell:
        '"$SCREENMR_PYTHON" -m screenmr.validation tabulate > {log:q} 2>&1'


rule draw_figures:
    input:
        tables=rules.gather_tables.output.tables,
    output:
        figures=expand("{name}.png", name=list(FIGURES)),
    log:
        "logs/draw_figures.log",
    benchmark:
        "benchmarks/draw_figures.tsv"
    conda:
        "../envs/screenmr.yaml"
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        code="".join(map(code_key, ["screenmr.validation.figures.draw", *dict.fromkeys(FIGURES.values())])),
    shell:
        '"$SCREENMR_PYTHON" -m screenmr.validation draw > {log:q} 2>&1'


rule judge_checks:
    input:
        tables=rules.gather_tables.output.tables,
    output:
        checks="checks.tsv",
    log:
        "logs/judge_checks.log",
    benchmark:
        "benchmarks/judge_checks.tsv"
    conda:
        "../envs/screenmr.yaml"
    threads: 1
    resources:
        mem_mb=500,
        runtime=5,
    params:
        code=code_key("screenmr.validation.checks"),
    shell:
        '"$SCREENMR_PYTHON" -m screenmr.validation check > {log:q} 2>&1'
