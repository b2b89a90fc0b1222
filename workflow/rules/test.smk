rule join_external:
    """Gather the blocks, and attach the pooled external slopes."""
    input:
        request=REQUEST,
        plan=session.needs("plan"),
        screens=session.needs("screens"),
        estimates=session.needs("estimates"),
        external_screens=session.needs("external_screens"),
    output:
        directory(f"{WORK}/join_external/{{key}}"),
    log:
        f"{WORK}/logs/join_external/{{key}}.log",
    benchmark:
        f"{WORK}/benchmarks/join_external/{{key}}.tsv"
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


rule test_pairs:
    """Apply the screen; compute the tests, intervals and false discovery rates."""
    input:
        request=REQUEST,
        joined=session.needs("joined"),
    output:
        directory(f"{WORK}/test_pairs/{{key}}"),
    log:
        f"{WORK}/logs/test_pairs/{{key}}.log",
    benchmark:
        f"{WORK}/benchmarks/test_pairs/{{key}}.tsv"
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


rule record_scan:
    """Write the manifest, and compare with the published scan."""
    input:
        request=REQUEST,
        tables=session.needs("tables"),
    output:
        report(
            directory(f"{WORK}/record_scan/{{key}}"),
            patterns=["{name}.tsv"],
            caption="../report/tables.rst",
            category="Tables",
            labels={"table": "{name}"},
        ),
    log:
        f"{WORK}/logs/record_scan/{{key}}.log",
    benchmark:
        f"{WORK}/benchmarks/record_scan/{{key}}.tsv"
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
