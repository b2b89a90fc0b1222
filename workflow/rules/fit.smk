rule fit_nulls:
    """Fit diseases on the covariates alone, once for all exposures."""
    input:
        traits=session.data_of("ingest_phenotypes"),
        diseases=session.data_of("ingest_diagnoses"),
    output:
        f"{WORK}/{{job,fit_nulls/.+}}.msgpack",
    priority: 1
    threads: 1
    shell:
        STEP


rule screen_pairs:
    """Fit the observational slopes of a tile."""
    input:
        traits=session.data_of("ingest_phenotypes"),
        diseases=session.data_of("ingest_diagnoses"),
        nulls=session.outputs_of("fit_nulls"),
    output:
        f"{WORK}/{{job,screen_pairs/.+}}.msgpack",
    priority: session.longest_first
    threads: 1
    shell:
        STEP


rule estimate_pairs:
    """Fit the MR estimates and Omega of a tile, whether or not its pairs pass the screen."""
    input:
        traits=session.data_of("ingest_phenotypes"),
        diseases=session.data_of("ingest_diagnoses"),
        variants=session.data_of("ingest_genotypes"),
        nulls=session.outputs_of("fit_nulls"),
        screen=session.outputs_of("screen_pairs"),
    output:
        f"{WORK}/{{job,estimate_pairs/.+}}.msgpack",
    priority: session.longest_first
    threads: 1
    shell:
        STEP


rule fit_others:
    """Fit a tile's variants to its outcomes, among the people who lack each exposure."""
    input:
        traits=session.data_of("ingest_phenotypes"),
        diseases=session.data_of("ingest_diagnoses"),
        variants=session.data_of("ingest_genotypes"),
        nulls=session.outputs_of("fit_nulls"),
    output:
        f"{WORK}/{{job,fit_others/.+}}.msgpack",
    priority: session.longest_first
    threads: 1
    shell:
        STEP


rule read_outcome_gwas:
    """Read an outcome's GWAS for the instruments' variants, or their proxies."""
    input:
        files=session.user_files,
        samples=session.data_of("ingest_phenotypes"),
        variants=session.data_of("ingest_genotypes"),
    output:
        f"{WORK}/{{job,read_outcome_gwas/.+}}.json",
    priority: session.longest_first
    threads: 1
    shell:
        STEP


rule pool_outcomes:
    """Add those other people's outcomes to a tile of estimates."""
    input:
        estimates=session.outputs_of("estimate_pairs"),
        others=session.outputs_of("fit_others"),
        gwas=session.outputs_of("read_outcome_gwas"),
    output:
        f"{WORK}/{{job,pool_outcomes/.+}}.msgpack",
    threads: 1
    shell:
        STEP


rule assess_instruments:
    """Look for population structure, imbalance and LD in the instruments."""
    input:
        covariates=session.data_of("ingest_phenotypes"),
        variants=session.data_of("ingest_genotypes"),
    output:
        f"{WORK}/{{job,assess_instruments/.+}}.json",
    threads: 1
    shell:
        STEP
