checkpoint plan_report:
    """List the pairs that get a page."""
    input:
        tables=session.outputs_of("test_pairs", "join_coloc"),
    output:
        f"{WORK}/{{job,plan_report/[^/]+}}.json",
    threads: 1
    shell:
        STEP


rule assess_sensitivity:
    """Run the sensitivity analyses of a tile's pairs that get a page."""
    input:
        traits=session.data_of("ingest_phenotypes"),
        variants=session.data_of("ingest_genotypes"),
        estimates=session.outputs_of("estimate_pairs", "pool_outcomes"),
    output:
        f"{WORK}/{{job,assess_sensitivity/.+}}.json",
    threads: 1
    shell:
        STEP


rule write_report:
    """Write the scan page and the pair pages."""
    input:
        scan=session.outputs_of("record_scan"),
        pages=session.outputs_of("plan_report"),
        sensitivity=session.outputs_of("assess_sensitivity"),
    output:
        report(
            directory(f"{WORK}/{{job,write_report/[^/]+}}"),
            htmlindex="report/index.html",
            caption="../report/scan.rst",
            category="Report",
            labels={"page": "Scan"},
        ),
    threads: 2
    shell:
        STEP


rule publish_results:
    """Put the scan's files in the results folder, and remove stale intermediates."""
    input:
        scan=session.outputs_of("record_scan"),
        report=session.outputs_of("write_report"),
    output:
        f"{WORK}/{{job,publish_results/[^/]+}}.json",
    threads: 1
    shell:
        STEP
