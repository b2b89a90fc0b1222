"""Decide what the workflow runs, and guard a run. Standard library only: Snakemake imports it."""
