# Scans the simulated demo cohort. config/README.md in the repository lists every key, and
# `screenmr init DIR` writes a commented config for your own data.
genotypes: demo/cohort
phenotypes: demo/phenotypes.tsv
trait_table: demo/traits.tsv  # labels, units and categories for the report
covariates:
  file: demo/covariates.tsv
  columns: [age, sex, "PC*"]
  categorical: [centre]
instruments: demo/instruments.tsv  # from a separate discovery cohort
external: demo/external.tsv  # from a third cohort; some pairs are absent
truth: demo/truth.tsv  # the simulated effects, for counting false discoveries
