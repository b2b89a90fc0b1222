# The config of a screenmr scan. Only genotypes, phenotypes and instruments are required.
# Relative paths start from the folder that you run in. `screenmr check` tries the inputs without a run.
# A line that starts with "#" and no space is an example: remove the "#" to use it.

# The tests that we recommend: random effects, Anderson-Rubin, debiased IVW and saddlepoint odds ratios.
# `paper` gives Jia and Chen's alone. A key that you set wins over the preset.
preset: robust

# A PLINK 1 or PLINK 2 prefix, a BGEN file, a list of them, or a pattern such as data/chr{chrom}.
genotypes: data/cohort

# One row a person: an ID column and one column a trait. Text, Parquet or Excel; one file or a list.
phenotypes: data/traits.tsv

# exposure, variant, effect_allele, other_allele, and beta to weight a score. They must come from a study
# of other people. For whole GWAS results or PGS Catalog files, write {TRAIT: FILE, TRAIT: FILE}.
instruments: data/instruments.tsv

# Slopes of outcome on exposure in other people: exposure, outcome, beta, and se or n. They must share
# this scan's units, transformations and covariates. A pair without one gets the conditional test.
#external: data/external.tsv
# Or people of the phenotype table who are not analysed, such as those never genotyped.
#external_samples: data/not_genotyped.txt

#covariates:
#  file: data/covariates.tsv
#  columns: [age, sex, "PC*"]
#  categorical: [centre]

# Lists of FID IID, or of IID alone.
#keep: data/analyse.txt
#remove: data/withdrawn.txt

# If people are related: FID, or a covariate-file column that labels families.
#cluster: FID

# all, or a list of names and globs.
exposures: all
outcomes: all

# Use the outcomes of the people who lack an exposure too. `complete` uses only those who have both.
outcome_samples: all
# An outcome's GWAS, such as FinnGen's, adds more people still.
#outcome_gwas: {icd10_I21: data/finngen_I9_MI_STRICT.gz}
# Ask of each significant cis pair whether its two traits share a causal variant.
#coloc: {kb: 250}
# Estimate each tested pair in each level of a column too.
#strata: sex

# Diseases from hospital records, as outcomes: icd10_E11, or phecode_250.2 with a map.
#diagnoses:
#  files: [data/hesin_diag.txt, data/hesin.txt]
#  phecodes: data/phecode_map.csv
#  timing: incident  # or ever, which needs no follow_up
#follow_up: {start: p53_i0, death: p40000_i0, end: 2022-10-31}

# Codes that mean missing in every column, beside NA, an empty cell and the like.
missing: [-9]

# Settings by trait name or glob.
#traits:
#  "questionnaire_*": {missing: [-1, -3]}
#  crp: {transform: log, label: C-reactive protein, unit: mg/L, category: Blood}
#  smoker: {type: binary, case: current}
# Or a table of trait, label, unit and category.
#trait_table: data/trait_descriptions.tsv

variants:
  min_call_rate: 0.9
  min_maf: 0.001
  palindromic: frequency  # or same_strand, or drop

# How instruments are chosen from whole GWAS results.
clump:
  p: 5.0e-8
  r2: 0.001
  kb: 10000

estimator: auto  # score where the exposure has weights, else ivw

# Multivariable MR: ldl's effect, given the others. Each needs instruments.
#adjust_for: {ldl: [hdl, triglycerides]}
# Outcomes that no exposure can cause. One that fails is a sign of confounding.
#negative_controls: [hair_colour]

screen:
  alpha: 0.05
  correction: none  # or bonferroni, or fdr
#  covariates: [bmi, smoking]  # for the screen alone
#  pairs: discovery/pairs.tsv  # replication: test these, with no screen

test:
  alpha: 0.05
  gamma0: 0  # the effect under the null
  method: auto  # or decorrelated, or conditional

mismatch:
  alpha: 0.01
  between_study_sd: 0  # in standardised slopes, or estimate

min_n: 100
min_cases: 50

output: results
# Holds individual-level intermediates. The default is the output folder's name with .work added.
#work: /scratch/scan.work
# Earlier scans to keep in results/history. By default, all.
#history: 10

report:
  enabled: true
  pages: tested  # or significant, or top
  top: 1000
