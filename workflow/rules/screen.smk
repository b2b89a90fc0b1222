rule screen_pairs:
    """Fit the observational slopes of a group of exposures and a block of outcomes."""
    input:
        request=REQUEST,
    output:
        f"{WORK}/screen_pairs/{{key}}.npy",
    log:
        f"{WORK}/logs/screen_pairs/{{key}}.log",
    benchmark:
        f"{WORK}/benchmarks/screen_pairs/{{key}}.tsv"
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
