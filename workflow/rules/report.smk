checkpoint plan_report:
    """List the pairs that get a page."""
    input:
        request=REQUEST,
        tables=session.needs("tables"),
    output:
        f"{WORK}/plan_report/{{key}}.json",
    log:
        f"{WORK}/logs/plan_report/{{key}}.log",
    benchmark:
        f"{WORK}/benchmarks/plan_report/{{key}}.tsv"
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


rule assess_sensitivity:
    """Run the sensitivity analyses of one exposure's pairs in a block."""
    input:
        request=REQUEST,
    output:
        f"{WORK}/assess_sensitivity/{{key}}.json",
    log:
        f"{WORK}/logs/assess_sensitivity/{{key}}.log",
    benchmark:
        f"{WORK}/benchmarks/assess_sensitivity/{{key}}.tsv"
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


rule write_report:
    """Write the scan page and the pair pages."""
    input:
        request=REQUEST,
        scan=session.needs("scan"),
        plan=session.needs("plan"),
        sensitivity=session.needs("sensitivity"),
    output:
        report(
            directory(f"{WORK}/write_report/{{key}}"),
            htmlindex="report/index.html",
            caption="../report/scan.rst",
            category="Report",
            labels={"page": "Scan"},
        ),
    log:
        f"{WORK}/logs/write_report/{{key}}.log",
    benchmark:
        f"{WORK}/benchmarks/write_report/{{key}}.tsv"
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


rule publish_results:
    """Swap the finished scan into the results folder, and remove stale intermediates."""
    input:
        request=REQUEST,
        scan=session.needs("scan"),
        report=session.needs("report"),
    output:
        f"{WORK}/publish_results/{{key}}.json",
    log:
        f"{WORK}/logs/publish_results/{{key}}.log",
    benchmark:
        f"{WORK}/benchmarks/publish_results/{{key}}.tsv"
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
