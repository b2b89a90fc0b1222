rule join_external:
    """Gather the tiles, and attach the external studies."""
    input:
        studies=session.user_files,
        plan=session.outputs_of("plan_blocks"),
        screens=session.outputs_of("screen_pairs"),
        estimates=session.outputs_of("estimate_pairs"),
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
    output:
        directory(f"{WORK}/{{job,test_pairs/[^/]+}}"),
    threads: 2
    shell:
        STEP


rule record_scan:
    """Write the manifest, and compare with the published scan."""
    input:
        tables=session.outputs_of("test_pairs"),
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
