# How the Snakemake Workflow Catalog tells its readers to run this workflow.
usage:
  mandatory-flags:
    desc: >-
      The workflow imports the screenmr package, so first run `pip install .` in a checkout, in the environment
      that holds Snakemake. With these flags a killed run resumes unaided; the workflow takes a lock of its own.
    flags: --nolock --rerun-incomplete
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
  report: true
