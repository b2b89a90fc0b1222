# Scans the simulated demo cohort. config/README.md in the repository lists every key, and
# `screenmr init DIR` writes a commented config for your own data.
preset: robust  # with `paper`, pleiotropy among the variants of bmi makes false discoveries
genotypes: demo/cohort
phenotypes: [demo/phenotypes.tsv, demo/follow_up.tsv]
trait_table: demo/traits.tsv  # labels, units and categories for the report
covariates:
  file: demo/covariates.tsv
  columns: [age, sex, "PC*"]
  categorical: [centre]
diagnoses:  # each ICD-10 category of the hospital records is a time to event
  files: demo/diagnoses.tsv
  timing: incident
  min_count: 1
follow_up: {start: enrolled, death: died, end: 2022-10-31}
negative_controls: [dark_hair]
instruments: demo/instruments.tsv  # from a separate discovery cohort
external: demo/external.tsv  # two studies, one of them of patients unlike ours; some pairs are absent
truth: demo/truth.tsv  # the simulated effects, for counting false discoveries
