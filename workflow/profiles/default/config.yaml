# Snakemake applies this by itself; the top-level `profiles` link shows it to the top-level Snakefile.

# The workflow takes a lock of its own, which cannot go stale, so a killed run resumes unaided.
nolock: true
rerun-incomplete: true

# The default scheduler solves an integer program for every batch of jobs.
scheduler: greedy
# Each time a job ends the scheduler looks at every waiting job's files, unless it may sample them.
scheduler-subsample: 100
