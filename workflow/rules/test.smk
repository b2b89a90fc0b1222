rule join_external:
    """Gather the tiles, and attach the external studies."""
    input:
        studies=session.user_files,
        plan=session.outputs_of("plan_blocks"),
        screens=session.outputs_of("screen_pairs"),
        estimates=session.outputs_of("estimate_pairs", "pool_outcomes"),
    output:
        directory(f"{WORK}/{{job,join_external/[^/]+}}"),
    threads: 2
    shell:
        STEP


rule test_pairs:
    """Apply the screen; compute the tests, intervals and false discovery rates."""
    input:
        pairs=session.outputs_of("join_external"),
        checks=session.outputs_of("assess_instruments"),
        gwas=session.outputs_of("read_outcome_gwas"),
        strata=session.outputs_of("estimate_pairs", "pool_outcomes"),
    output:
        directory(f"{WORK}/{{job,test_pairs/[^/]+}}"),
    threads: 2
    shell:
        STEP


checkpoint plan_coloc:
    """List the significant pairs whose instruments lie in one region."""
    input:
        tables=session.outputs_of("test_pairs"),
        files=session.user_files,
    output:
        f"{WORK}/{{job,plan_coloc/[^/]+}}.json",
    threads: 1
    shell:
        STEP


rule colocalise:
    """Ask whether each of some pairs' two traits share a causal variant."""
    input:
        files=session.user_files,
        traits=session.data_of("ingest_phenotypes"),
        diseases=session.data_of("ingest_diagnoses"),
        variants=session.data_of("ingest_genotypes"),
        nulls=session.outputs_of("fit_nulls"),
    output:
        f"{WORK}/{{job,colocalise/.+}}.json",
    threads: 1
    shell:
        STEP


rule join_coloc:
    """Add the colocalisation to the tables."""
    input:
        tables=session.outputs_of("test_pairs"),
        pairs=session.outputs_of("plan_coloc"),
        regions=session.outputs_of("colocalise"),
    output:
        directory(f"{WORK}/{{job,join_coloc/[^/]+}}"),
    threads: 1
    shell:
        STEP


rule record_scan:
    """Write the manifest, and compare with the published scan."""
    input:
        tables=session.outputs_of("test_pairs", "join_coloc"),
    output:
        report(
            directory(f"{WORK}/{{job,record_scan/[^/]+}}"),
            patterns=["{name}.tsv"],
            caption="../report/tables.rst",
            category="Tables",
            labels={"table": "{name}"},
        ),
    priority: 1
    threads: 1
    shell:
        STEP
