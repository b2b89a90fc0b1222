checkpoint ingest_phenotypes:
    """Choose the samples, and parse traits and covariates into one array each."""
    input:
        tables=session.user_files,
    output:
        f"{WORK}/{{job,ingest_phenotypes/[^/]+}}.json",
    threads: 4
    shell:
        STEP


checkpoint read_genes:
    """Find each gene's place, which says what is cis and which chromosomes' files are needed."""
    input:
        genes=session.user_files,
    output:
        f"{WORK}/{{job,read_genes/[^/]+}}.json",
    threads: 1
    shell:
        STEP


checkpoint read_instruments:
    """Read some files of instruments, keep the rows that may be used, and find the exposures they name."""
    input:
        instruments=session.user_files,
    output:
        f"{WORK}/{{job,read_instruments/[^/]+}}.json",
    threads: 1
    shell:
        STEP


rule ingest_genotypes:
    """Match the instruments to the cohort, and decode those variants alone."""
    input:
        genotypes=session.user_files,
        instruments=session.outputs_of("read_instruments"),
        genes=session.outputs_of("read_genes"),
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
        files=session.user_files,
    output:
        f"{WORK}/{{job,plan_blocks/[^/]+}}.json",
    threads: 1
    shell:
        STEP
