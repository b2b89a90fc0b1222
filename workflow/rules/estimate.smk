rule estimate_pairs:
    """Fit the MR estimate and Omega of one exposure and a block of outcomes."""
    input:
        request=REQUEST,
    output:
        f"{WORK}/estimate_pairs/{{key}}.npy",
    log:
        f"{WORK}/logs/estimate_pairs/{{key}}.log",
    benchmark:
        f"{WORK}/benchmarks/estimate_pairs/{{key}}.tsv"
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
