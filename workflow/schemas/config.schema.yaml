$schema: https://json-schema.org/draft/2020-12/schema
description: The config of a scan. config/README.md explains every key.
type: object
additionalProperties: false
required: [genotypes, phenotypes, instruments]

$defs:
  text: &text {type: string, minLength: 1}
  optional_text: &optional_text {type: [string, "null"], minLength: 1, default: null}
  texts: &texts {type: [string, array], minLength: 1, minItems: 1, items: *text}
  optional_texts: &optional_texts {type: [string, array, "null"], minLength: 1, minItems: 1, items: *text, default: null}
  selection: &selection {type: [string, array], minLength: 1, minItems: 1, items: *text, default: all}
  codes: &codes {type: array, items: {type: [number, string]}}
  section: &section {type: object, additionalProperties: false, default: {}}

properties:
  genotypes:
    type: [string, array, object]
    minLength: 1
    minItems: 1
    items: *text
    additionalProperties: false
    properties: {bed: *text, bim: *text, fam: *text, pgen: *text, pvar: *text, psam: *text}
  phenotypes: *texts
  instruments:
    type: [string, array, object]
    minLength: 1
    minItems: 1
    minProperties: 1
    items: *text
    additionalProperties: *texts
  external: *optional_texts
  covariates:
    type: [string, object, "null"]
    minLength: 1
    default: null
    additionalProperties: false
    properties:
      file: *optional_texts
      columns: {type: [string, array], minLength: 1, items: *text, default: all}
      categorical: {type: array, items: *text, default: []}
  keep: *optional_texts
  remove: *optional_texts
  external_samples: *optional_texts
  cluster: *optional_text
  exposures: *selection
  outcomes: *selection

  id_column: *optional_texts
  encoding: {type: string, minLength: 1, default: auto}
  decimal: {type: string, enum: [auto, point, comma], default: auto}
  missing: {<<: *codes, default: [-9]}
  trait_table: *optional_text
  traits:
    type: object
    default: {}
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        type: {type: string, enum: [auto, continuous, binary, skip]}
        case: *text
        missing: *codes
        not_missing: *codes
        transform: {type: string, enum: [none, standardise, log, inverse_normal]}
        label: *text
        unit: *text
        category: *text

  instrument_columns:
    <<: *section
    properties:
      exposure: *text
      variant: *text
      chrom: *text
      pos: *text
      effect_allele: *text
      other_allele: *text
      beta: *text
      odds_ratio: *text
      se: *text
      eaf: *text
      p: *text
      neg_log10_p: *text
  variants:
    <<: *section
    properties:
      min_call_rate: {type: number, minimum: 0, maximum: 1, default: 0.9}
      min_maf: {type: number, minimum: 0, maximum: 0.5, default: 0.001}
      palindromic: {type: string, enum: [frequency, same_strand, drop], default: frequency}
  clump:
    <<: *section
    properties:
      apply: {type: string, enum: [auto, always, never], default: auto}
      p: {type: number, exclusiveMinimum: 0, maximum: 1, default: 5.0e-8}
      r2: {type: number, exclusiveMinimum: 0, maximum: 1, default: 0.001}
      kb: {type: number, minimum: 0, default: 10000}

  estimator: {type: string, enum: [auto, ivw, score], default: auto}
  binary_model: {type: string, enum: [linear, logistic], default: linear}
  screen:
    <<: *section
    properties:
      alpha: {type: number, exclusiveMinimum: 0, maximum: 1, default: 0.05}
      correction: {type: string, enum: [none, bonferroni], default: none}
  test:
    <<: *section
    properties:
      alpha: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1, default: 0.05}
      gamma0: {type: number, default: 0}
      method: {type: string, enum: [auto, decorrelated, conditional], default: auto}
  mismatch:
    <<: *section
    properties:
      alpha: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1, default: 0.01}
      between_study_sd: {type: [number, string], minimum: 0, pattern: "^estimate$", default: 0}
  min_n: {type: integer, minimum: 3, default: 100}
  min_cases: {type: integer, minimum: 1, default: 50}

  output: {type: string, minLength: 1, default: results}
  work: *optional_text
  block_size: {type: integer, minimum: 1, default: 1000}
  truth: *optional_text
  report:
    <<: *section
    properties:
      enabled: {type: boolean, default: true}
      pages: {type: string, enum: [tested, significant, top], default: tested}
      top: {type: integer, minimum: 0, default: 1000}
