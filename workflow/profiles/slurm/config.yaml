# screenmr run --profile profiles/slurm. Needs the package's slurm extra and a file system that the nodes share.
executor: slurm
jobs: 100 # submitted at once
cores: 4 # in one submitted job
local-cores: 2 # on this machine, for planning and publishing
retries: 2 # memory and time requests double each time
latency-wait: 60

# A tile of pairs takes seconds, so they are bundled into jobs of minutes. Use smaller bundles to spread
# a scan over more nodes.
groups:
  fit_nulls: nulls
  screen_pairs: screen
  estimate_pairs: estimate
  assess_sensitivity: sensitivity
group-components:
  nulls: 8
  screen: 8
  estimate: 16
  sensitivity: 8

# Name these if your cluster has no defaults for you.
# default-resources:
#   slurm_account: my_project
#   slurm_partition: short

# Without an accounting database (sacct), Snakemake waits forever unless this is set.
# slurm-status-command: squeue
