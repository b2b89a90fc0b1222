checkpoint ingest_phenotypes:
    """Choose the samples, and parse traits and covariates into one array each."""
    input:
        request=REQUEST,
    output:
        f"{WORK}/ingest_phenotypes/{{key}}.json",
    log:
        f"{WORK}/logs/ingest_phenotypes/{{key}}.log",
    benchmark:
        f"{WORK}/benchmarks/ingest_phenotypes/{{key}}.tsv"
    conda:
        "../../envs/screenmr.yaml"
    threads: 4
    resources:
        mem_mb=session.memory,
        runtime=session.runtime,
    params:
        python=sys.executable,
    shell:
        STEP


rule ingest_genotypes:
    """Match the instruments to the cohort, and decode those variants alone."""
    input:
        request=REQUEST,
    output:
        f"{WORK}/ingest_genotypes/{{key}}.json",
    log:
        f"{WORK}/logs/ingest_genotypes/{{key}}.log",
    benchmark:
        f"{WORK}/benchmarks/ingest_genotypes/{{key}}.tsv"
    conda:
        "../../envs/screenmr.yaml"
    threads: 2
    resources:
        mem_mb=session.memory,
        runtime=session.runtime,
    params:
        python=sys.executable,
    shell:
        STEP


checkpoint plan_blocks:
    """Cut the pairs into blocks, keyed by the data that each reads."""
    input:
        request=REQUEST,
        phenotypes=session.needs("phenotypes"),
        genotypes=session.needs("genotypes"),
    output:
        f"{WORK}/plan_blocks/{{key}}.json",
    log:
        f"{WORK}/logs/plan_blocks/{{key}}.log",
    benchmark:
        f"{WORK}/benchmarks/plan_blocks/{{key}}.tsv"
    localrule: True
    conda:
        "../../envs/screenmr.yaml"
    threads: 1
    resources:
        mem_mb=session.memory,
        runtime=session.runtime,
    params:
        python=sys.executable,
    shell:
        STEP
