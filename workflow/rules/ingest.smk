checkpoint ingest_phenotypes:
    """Choose the samples, and parse traits and covariates into one array each."""
    input:
        tables=session.user_files,
    output:
        f"{WORK}/{{job,ingest_phenotypes/[^/]+}}.json",
    threads: 4
    shell:
        STEP


rule ingest_genotypes:
    """Match the instruments to the cohort, and decode those variants alone."""
    input:
        genotypes_and_instruments=session.user_files,
        samples=session.data_of("ingest_phenotypes"),
    output:
        f"{WORK}/{{job,ingest_genotypes/[^/]+}}.json",
    threads: 2
    shell:
        STEP


rule ingest_diagnoses:
    """Make disease outcomes from diagnosis records and times to event."""
    input:
        records=session.user_files,
        samples=session.data_of("ingest_phenotypes"),
    output:
        f"{WORK}/{{job,ingest_diagnoses/[^/]+}}.json",
    threads: 2
    shell:
        STEP


checkpoint plan_blocks:
    """Cut the pairs into tiles of exposures by outcomes, keyed by the data that each reads."""
    input:
        traits=session.outputs_of("ingest_phenotypes"),
        variants=session.outputs_of("ingest_genotypes"),
        diseases=session.outputs_of("ingest_diagnoses"),
    output:
        f"{WORK}/{{job,plan_blocks/[^/]+}}.json",
    threads: 1
    shell:
        STEP
