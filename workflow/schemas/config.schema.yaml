# Made from src/screenmr/contracts/settings.py by `python -m tests.test_docs`.
$schema: https://json-schema.org/draft/2020-12/schema
type: object
additionalProperties: false
properties:
  genotypes:
    type: [string, array, object]
    minLength: 1
    items: {type: string, minLength: 1}
    additionalProperties: false
    properties:
      bed:
        type: [string]
        minLength: 1
        description: With `bim` and `fam`. Each may contain `{chrom}`.
      bim:
        type: [string]
        minLength: 1
      fam:
        type: [string]
        minLength: 1
      pgen:
        type: [string]
        minLength: 1
        description: With `pvar` and `psam`, likewise.
      pvar:
        type: [string]
        minLength: 1
      psam:
        type: [string]
        minLength: 1
      bgen:
        type: [string]
        minLength: 1
        description: With `sample`, unless the BGEN holds the IDs. Likewise.
      sample:
        type: [string]
        minLength: 1
    minItems: 1
    title: Files and samples
    description: 'A PLINK 1 or PLINK 2 prefix, a BGEN file, a list of them, or a pattern with `{chrom}`. Or a mapping, for files that
      share no prefix:'
  phenotypes:
    type: [string, array]
    minLength: 1
    items: {type: string, minLength: 1}
    minItems: 1
    description: A table with one row a person, or a list of tables.
  instruments:
    type: [string, array, object]
    minLength: 1
    items: {type: string, minLength: 1}
    additionalProperties:
      type: [string, array, object]
      minLength: 1
      items: {type: string, minLength: 1}
      additionalProperties: false
      properties:
        file:
          type: [string, array]
          minLength: 1
          items: {type: string, minLength: 1}
          minItems: 1
          description: A file, a pattern of files, or a list.
        format:
          type: [string]
          minLength: 1
          description: A key of the table in docs/instruments.md, where the header does not tell.
        columns:
          type: [object]
          additionalProperties: false
          properties:
            exposure:
              type: [string]
              minLength: 1
              description: Not needed if `instruments` maps exposures to files.
            variant:
              type: [string]
              minLength: 1
              description: The variant's ID. Needed unless there are `chrom` and `pos`.
            chrom:
              type: [string]
              minLength: 1
              description: Chromosome.
            pos:
              type: [string]
              minLength: 1
              description: Base position.
            effect_allele:
              type: [string]
              minLength: 1
              description: The allele that the effect and the frequency refer to.
            other_allele:
              type: [string]
              minLength: 1
              description: The other allele.
            beta:
              type: [string]
              minLength: 1
              description: The effect, which is the score's weight.
            odds_ratio:
              type: [string]
              minLength: 1
              description: In place of `beta`; its log is taken.
            se:
              type: [string]
              minLength: 1
              description: The standard error of `beta`, or of the log odds ratio.
            eaf:
              type: [string]
              minLength: 1
              description: The effect allele's frequency.
            p:
              type: [string]
              minLength: 1
              description: The p-value.
            neg_log10_p:
              type: [string]
              minLength: 1
              description: In place of `p`.
          description: The keys of `instrument_columns`, for this file alone.
          like: instrument_columns
        trait:
          type: [string]
          minLength: 1
          description: Which trait, gene, study or group of people to read, of a file that holds several.
        rows:
          type: [object]
          additionalProperties:
            type: [string, array]
            minLength: 1
            items: {type: string, minLength: 1}
            minItems: 1
          description: 'Read only the rows with one of these values, by column: `{sex: [both]}`.'
        chain:
          type: [string]
          minLength: 1
          description: A chain file that lifts the positions to the cohort's build.
        region:
          type: [string]
          minLength: 1
          description: Use only variants in `CHROM:START-END`, on the file's build.
        cis:
          type: [boolean]
          description: '`false` exempts the file from `cis`, as for a trait that has no gene.'
      required: [file]
      minItems: 1
    minItems: 1
    minProperties: 1
    description: 'A table with an exposure column, a pattern with `{exposure}`, or a list. Or a mapping of exposure to a file or to:'
  external:
    type: [string, array, 'null']
    minLength: 1
    items: {type: string, minLength: 1}
    minItems: 1
    description: A table of slopes from other studies, or a list of tables.
    default: null
  external_samples:
    type: [string, array, 'null']
    minLength: 1
    items: {type: string, minLength: 1}
    minItems: 1
    description: ID lists of other people in the phenotype table, used as an external study.
    default: null
  keep:
    type: [string, array, 'null']
    minLength: 1
    items: {type: string, minLength: 1}
    minItems: 1
    description: ID lists. Only people in one of them are analysed.
    default: null
  remove:
    type: [string, array, 'null']
    minLength: 1
    items: {type: string, minLength: 1}
    minItems: 1
    description: ID lists. These people are neither analysed nor external samples.
    default: null
  keep_if:
    type: object
    additionalProperties:
      type: [number, string, array, object]
      items:
        type: [number, string]
      additionalProperties: false
      properties:
        min:
          type: [number]
          description: The lowest value that is kept.
        max:
          type: [number]
          description: The highest.
        contains:
          type: [number, string, array]
          items:
            type: [number, string]
          minItems: 1
          description: For a cell of several answers, those of which one is enough.
      minItems: 1
    description: 'By column of the phenotypes or covariates, the value or values to keep, or a mapping:'
    default: {}
  covariates:
    type: [string, object, 'null']
    additionalProperties: false
    properties:
      file:
        type: [string, array, 'null']
        minLength: 1
        items: {type: string, minLength: 1}
        minItems: 1
        description: A table or a list. If left out, the columns come from the phenotype files.
        default: null
      columns:
        type: [string, array]
        minLength: 1
        items: {type: string, minLength: 1}
        description: Names and globs.
        default: all
      categorical:
        type: array
        items: {type: string, minLength: 1}
        description: Names and globs to dummy-code although they are numbers. They need not be in `columns` too.
        default: []
    description: 'A file, all of whose columns are covariates, or a mapping:'
    short_for: file
    default: null
  cluster:
    type: [string, 'null']
    minLength: 1
    description: '`FID`, or a column of the covariate or phenotype files. Variances become robust to relatives.'
    default: null
  kinship:
    type: [string, object, 'null']
    additionalProperties: false
    properties:
      file:
        type: [string, array]
        minLength: 1
        items: {type: string, minLength: 1}
        minItems: 1
        description: KING's, plink2's or UK Biobank's table of pairs, or a list of tables.
      min: {type: number, maximum: 0.5, exclusiveMinimum: 0, description: The least kinship coefficient of relatives. 0.0442 takes in
          the third degree., default: 0.0442}
      relatives:
        type: string
        enum: [cluster, drop]
        description: '`cluster` makes the variances robust to them. `drop` leaves out people until none are related.'
        default: cluster
    required: [file]
    description: 'A table of related pairs, or a mapping:'
    short_for: file
    default: null
  exposures:
    type: [string, array]
    minLength: 1
    items: {type: string, minLength: 1}
    minItems: 1
    description: Names and globs. `all` is every trait that has instruments.
    default: all
  outcomes:
    type: [string, array]
    minLength: 1
    items: {type: string, minLength: 1}
    minItems: 1
    description: Names and globs. `all` is every disease, and every numeric or two-valued column but covariates.
    default: all
  outcome_samples:
    type: string
    enum: [all, complete]
    description: '`all` adds the outcomes of the people who lack the exposure to a pair''s `complete` cases.'
    default: complete
  outcome_gwas:
    type: [string, object, 'null']
    minLength: 1
    additionalProperties:
      type: [string, array, object]
      minLength: 1
      items: {type: string, minLength: 1}
      additionalProperties: false
      properties:
        file:
          type: [string, array]
          minLength: 1
          items: {type: string, minLength: 1}
          minItems: 1
          description: A file, a pattern of files, or a list.
        format:
          type: [string]
          minLength: 1
          description: A key of the table in docs/instruments.md, where the header does not tell.
        columns:
          type: [object]
          additionalProperties: false
          properties:
            exposure:
              type: [string]
              minLength: 1
              description: Not needed if `instruments` maps exposures to files.
            variant:
              type: [string]
              minLength: 1
              description: The variant's ID. Needed unless there are `chrom` and `pos`.
            chrom:
              type: [string]
              minLength: 1
              description: Chromosome.
            pos:
              type: [string]
              minLength: 1
              description: Base position.
            effect_allele:
              type: [string]
              minLength: 1
              description: The allele that the effect and the frequency refer to.
            other_allele:
              type: [string]
              minLength: 1
              description: The other allele.
            beta:
              type: [string]
              minLength: 1
              description: The effect, which is the score's weight.
            odds_ratio:
              type: [string]
              minLength: 1
              description: In place of `beta`; its log is taken.
            se:
              type: [string]
              minLength: 1
              description: The standard error of `beta`, or of the log odds ratio.
            eaf:
              type: [string]
              minLength: 1
              description: The effect allele's frequency.
            p:
              type: [string]
              minLength: 1
              description: The p-value.
            neg_log10_p:
              type: [string]
              minLength: 1
              description: In place of `p`.
          description: The keys of `instrument_columns`, for this file alone.
          like: instrument_columns
        trait:
          type: [string]
          minLength: 1
          description: Which trait, gene, study or group of people to read, of a file that holds several.
        rows:
          type: [object]
          additionalProperties:
            type: [string, array]
            minLength: 1
            items: {type: string, minLength: 1}
            minItems: 1
          description: 'Read only the rows with one of these values, by column: `{sex: [both]}`.'
        chain:
          type: [string]
          minLength: 1
          description: A chain file that lifts the positions to the cohort's build.
        includes_cohort:
          type: [boolean]
        scale:
          type: [string]
          enum: [auto, log_hazard, log_odds, raw, standardised]
        n:
          type: [integer]
          minimum: 1
        n_cases:
          type: [integer]
          minimum: 1
      required: [file]
      minItems: 1
    minProperties: 1
    description: 'A pattern with `{outcome}`, or a mapping of outcome to its GWAS: a file, or the settings of an instrument file with
      `includes_cohort`, `scale`, `n` and `n_cases`.'
    like: instruments
    default: null
  strata:
    type: [string, 'null']
    minLength: 1
    description: A column of up to 20 levels, in each of which the tested pairs are estimated too.
    default: null
  id_column:
    type: [string, array, 'null']
    minLength: 1
    items: {type: string, minLength: 1}
    minItems: 1
    title: Reading tables
    description: The column, or candidate columns, of sample IDs. Unique IDs in it are matched without FID.
    default: null
  encoding: {type: string, minLength: 1, description: 'The code page of tables that are not Unicode, such as `cp1250`. `auto` takes
      1252 and warns.', default: auto}
  decimal:
    type: string
    enum: [auto, comma, point]
    description: '`point` or `comma`, for files whose numbers do not show which.'
    default: auto
  sheet:
    type: [string, array, 'null']
    minLength: 1
    items: {type: string, minLength: 1}
    minItems: 1
    description: The sheet, or candidate sheets, of a workbook. By default the first with the header.
    default: null
  missing:
    type: array
    items:
      type: [number, string]
    description: Numbers and words that mean missing in every trait and covariate, beside `NA` and the like.
    default: [-9]
  trait_table:
    type: [string, 'null']
    minLength: 1
    description: A table of `trait` and any of `label`, `unit` and `category`.
    default: null
  dictionary:
    type: [string, array, 'null']
    minLength: 1
    items: {type: string, minLength: 1}
    minItems: 1
    description: 'UK Biobank''s data dictionary and codings: labels, units, types and codes.'
    default: null
  traits:
    type: object
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        type:
          type: [string]
          enum: [auto, binary, continuous, skip]
          description: '`continuous`, `binary` or `skip`. By default (`auto`) the values decide.'
        case:
          type: [string]
          minLength: 1
          description: The value that is coded 1. It makes the trait binary.
        missing:
          type: [array]
          items:
            type: [number, string]
          description: Further missing codes. Applies to covariates too.
        not_missing:
          type: [array]
          items:
            type: [number, string]
          description: Codes of `missing` that are real values in this column.
        recode:
          type: [object]
          additionalProperties:
            type: [number]
          description: A mapping of values in the file to the numbers that they stand for.
        levels:
          type: [array]
          items: {type: string, minLength: 1}
          description: The words of an ordered trait, from the lowest. Read as 0, 1, 2.
        treated:
          type: [object]
          additionalProperties: false
          properties:
            column:
              type: [string, array]
              minLength: 1
              items: {type: string, minLength: 1}
              minItems: 1
              description: 'The column that tells who is treated, or names and globs: any one counts.'
            value:
              type: [number, string, array]
              items:
                type: [number, string]
              minItems: 1
              description: Its value, or values, for the treated.
            contains:
              type: [number, string, array]
              items:
                type: [number, string]
              minItems: 1
              description: Or, in a cell of several answers, those that mean treated.
            divide:
              type: [number]
              exclusiveMinimum: 0
              description: Their values are divided by this, such as 0.7 for LDL.
            add:
              type: [number]
              description: Or this is added, such as 15 for systolic pressure.
          required: [column]
          description: 'Corrects for medication, before any transform:'
        transform:
          type: [string]
          enum: [inverse_normal, log, none, standardise]
          description: '`standardise`, `log`, `inverse_normal` or `none`. Binary traits are left alone.'
        label:
          type: [string]
          minLength: 1
          description: The name shown in the report.
        unit:
          type: [string]
          minLength: 1
          description: The unit of the values in the file.
        category:
          type: [string]
          minLength: 1
          description: The group in the phenome-wide plot.
    description: Settings by column name or glob. Globs apply in order, then the exact name.
    default: {}
  diagnoses:
    type: [object, 'null']
    additionalProperties: false
    properties:
      files:
        type: [string, array, 'null']
        minLength: 1
        items: {type: string, minLength: 1}
        minItems: 1
        description: Long tables of records, or tables with UK Biobank's wide fields. Only date orders need none.
        default: null
      rows:
        type: object
        additionalProperties:
          type: [string, array]
          minLength: 1
          items: {type: string, minLength: 1}
          minItems: 1
        description: A mapping of columns to values. Only the records with one of them are read.
        default: {}
      define:
        type: object
        additionalProperties:
          type: [string, array]
          minLength: 1
          items: {type: string, minLength: 1}
          minItems: 1
        description: 'Further diseases: a mapping of names to codes and ranges, such as `I20-I25`.'
        default: {}
      phecodes:
        type: [string, array, 'null']
        minLength: 1
        items: {type: string, minLength: 1}
        minItems: 1
        description: A phecode map's files. Without them, outcomes are ICD-10 categories.
        default: null
      min_count:
        type: [integer, 'null']
        minimum: 1
        description: Distinct dates that make a case. By default 2 where the records can show repeats, else 1.
        default: null
      exclusions: {type: boolean, description: Whether a related phecode keeps a person from being a control., default: true}
      sex:
        type: [object, 'null']
        additionalProperties: false
        properties:
          column: {type: string, minLength: 1, description: 'The column of sex, in any input table.'}
          male:
            type: [string, 'null']
            minLength: 1
            description: Its value for a male. Not needed if it holds words.
            default: null
          female:
            type: [string, 'null']
            minLength: 1
            description: Its value for a female, if it has more than two.
            default: null
        required: [column]
        description: Restricts the diseases of one sex to it.
        default: null
      timing:
        type: string
        enum: [ever, incident]
        description: '`ever` gives binary outcomes, and `incident` times to event.'
        default: ever
      columns:
        type: object
        additionalProperties: false
        properties:
          code:
            type: [string, array]
            minLength: 1
            items: {type: string, minLength: 1}
            minItems: 1
            description: The ICD codes. A list names all the columns to be read.
          vocabulary:
            type: [string]
            minLength: 1
            description: Whether the code is of ICD-9 or ICD-10.
          date:
            type: [string]
            minLength: 1
            description: The record's date.
          count:
            type: [string]
            minLength: 1
            description: On how many dates the person had the code.
        description: The columns of a long table, if they are not recognised.
        default: {}
      date_order:
        type: string
        enum: [auto, day_first, month_first]
        description: '`day_first` or `month_first`, for any table in which no date such as 25/03/2015 shows it.'
        default: auto
      date_order_of:
        type: object
        additionalProperties:
          type: string
          enum: [day_first, month_first]
        description: The same for single tables, by their paths.
        default: {}
    title: Diseases
    description: 'Diagnosis records, from which disease outcomes are made:'
    default: null
  follow_up:
    type: [object, 'null']
    additionalProperties: false
    properties:
      start:
        type: [string, 'null']
        minLength: 1
        description: The column of the date, or of the age, at which follow-up starts.
        default: null
      death:
        type: [string, array, 'null']
        minLength: 1
        items: {type: string, minLength: 1}
        minItems: 1
        description: The column of the date of death, or a list of them.
        default: null
      end:
        type: [string, array, 'null']
        minLength: 1
        items: {type: string, minLength: 1}
        minItems: 1
        description: 'The date on which follow-up ends, a column of such dates, or a list: the earliest counts.'
        default: null
      end_by:
        type: [object, 'null']
        additionalProperties: false
        properties:
          column: {type: string, minLength: 1, description: The column of each person's centre or region.}
          dates:
            type: object
            additionalProperties: {type: string, minLength: 1}
            description: A mapping of some of its values to their earlier ends.
        required: [column, dates]
        description: For records that stop sooner in some places.
        default: null
      birth:
        type: [string, 'null']
        minLength: 1
        description: The column of the date or year of birth. Time is then age, with delayed entry.
        default: null
      lag_years: {type: number, minimum: 0, exclusiveMaximum: 100, description: 'The first years of follow-up, to be left out of every
          time to event.', default: 0}
    description: 'Needed by `diagnoses.timing: incident`:'
    default: null
  survival:
    type: object
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        time: {type: string, minLength: 1, description: 'The column of the time of the event, or of censoring.'}
        event: {type: string, minLength: 1, description: The column that tells an event from censoring.}
        entry:
          type: [string, 'null']
          minLength: 1
          description: The column of the time of entry, on the same scale.
          default: null
        end:
          type: [string, 'null']
          minLength: 1
          description: 'A column or a date: when those with neither the event nor a `time` are censored.'
          default: null
        case:
          type: [string, 'null']
          minLength: 1
          description: The event's value, if it is not 1 or a word such as `yes`.
          default: null
        unit:
          type: [string, 'null']
          enum: [days, months, weeks, years]
          description: '`years`, `months`, `weeks` or `days`. By default, years.'
          default: null
        time_from_entry:
          type: [boolean, 'null']
          description: Whether `time` is a length of follow-up, to be added to `entry`.
          default: null
      required: [time, event]
    description: 'Ready-made time-to-event outcomes, by name:'
    default: {}
  instrument_columns:
    type: object
    additionalProperties: false
    properties:
      exposure:
        type: [string]
        minLength: 1
        description: Not needed if `instruments` maps exposures to files.
      variant:
        type: [string]
        minLength: 1
        description: The variant's ID. Needed unless there are `chrom` and `pos`.
      chrom:
        type: [string]
        minLength: 1
        description: Chromosome.
      pos:
        type: [string]
        minLength: 1
        description: Base position.
      effect_allele:
        type: [string]
        minLength: 1
        description: The allele that the effect and the frequency refer to.
      other_allele:
        type: [string]
        minLength: 1
        description: The other allele.
      beta:
        type: [string]
        minLength: 1
        description: The effect, which is the score's weight.
      odds_ratio:
        type: [string]
        minLength: 1
        description: In place of `beta`; its log is taken.
      se:
        type: [string]
        minLength: 1
        description: The standard error of `beta`, or of the log odds ratio.
      eaf:
        type: [string]
        minLength: 1
        description: The effect allele's frequency.
      p:
        type: [string]
        minLength: 1
        description: The p-value.
      neg_log10_p:
        type: [string]
        minLength: 1
        description: In place of `p`.
    title: Instruments
    description: 'The columns of a format that is not recognised:'
    default: {}
  cis:
    type: [object, 'null']
    additionalProperties: false
    properties:
      genes:
        type: [string, 'null']
        minLength: 1
        description: A table of `exposure`, `chrom`, `start` and `end`, a BED file or a GTF, on the instruments' build. Without it,
          their own cis/trans column decides.
        default: null
      kb: {type: number, minimum: 0, maximum: 1000000.0, description: 'How far from either end of the gene, in kilobases.', default: 500}
    description: 'Use only the variants near each exposure''s own gene:'
    default: null
  coloc:
    type: [object, 'null']
    additionalProperties: false
    properties:
      kb: {type: number, maximum: 5000, exclusiveMinimum: 0, description: 'How far around each of the instrument''s variants, in kilobases.',
        default: 250}
    description: 'Colocalise the significant pairs of cis instruments:'
    default: null
  variants:
    type: object
    additionalProperties: false
    properties:
      min_call_rate: {type: number, minimum: 0, maximum: 1, description: Least share of the analysed samples with a genotype., default: 0.9}
      min_maf: {type: number, minimum: 0, maximum: 0.5, description: Least minor allele frequency among them., default: 0.001}
      min_info: {type: number, minimum: 0, maximum: 1, description: 'Least imputation quality of a dosage: MaCH''s r², among the analysed
          samples.', default: 0}
      palindromic:
        type: string
        enum: [drop, frequency, same_strand]
        description: 'A/T and C/G variants: resolve by `frequency`, trust that both sides use the `same_strand`, or `drop`.'
        default: frequency
    default: {}
  clump:
    type: object
    additionalProperties: false
    properties:
      apply:
        type: string
        enum: [always, auto, never]
        description: '`auto` thresholds and clumps whole GWAS results only. Or `always`, or `never`.'
        default: auto
      p: {type: number, maximum: 1, exclusiveMinimum: 0, description: Largest p-value of an instrument., default: 5.0e-08}
      r2: {type: number, maximum: 1, exclusiveMinimum: 0, description: A variant is dropped if its r² with a more significant one is
          at least this., default: 0.001}
      kb: {type: number, minimum: 0, description: 'Distance within which r² is looked at, in kilobases.', default: 10000}
    default: {}
  preset:
    type: string
    enum: [paper, robust]
    title: Statistics
    description: '`robust`, which we recommend, changes five defaults: `test.pleiotropy: auto`, `test.spread: pooled`, `test.anderson_rubin:
      true`, `ivw: debiased` and `binary_model: saddlepoint`.'
    default: paper
  estimator:
    type: string
    enum: [auto, ivw, score]
    description: '`ivw` or `score`. `auto` is the score where the exposure has weights.'
    default: auto
  ivw:
    type: string
    enum: [classical, debiased]
    description: '`debiased` removes the pull of many modest variants on IVW.'
    default: classical
  binary_model:
    type: string
    enum: [linear, logistic, saddlepoint]
    description: '`logistic` and `saddlepoint` give odds ratios; the second keeps its size with few cases.'
    default: linear
  adjust_for:
    type: object
    additionalProperties:
      type: [string, array]
      minLength: 1
      items: {type: string, minLength: 1}
      minItems: 1
    description: For an exposure, the traits to hold fixed by multivariable MR.
    default: {}
  negative_controls:
    type: array
    items: {type: string, minLength: 1}
    description: Outcomes that no exposure can cause. They are tested, and kept out of `q`.
    default: []
  screen:
    type: object
    additionalProperties: false
    properties:
      alpha: {type: number, maximum: 1, exclusiveMinimum: 0, description: The level at which an observational association selects a
          pair., default: 0.05}
      correction:
        type: string
        enum: [bonferroni, fdr, none]
        description: 'Over the pairs that could be estimated: `bonferroni`, or `fdr` (Benjamini-Hochberg).'
        default: none
      covariates:
        type: array
        items: {type: string, minLength: 1}
        description: Names and globs of further columns that adjust the screen, but not the MR estimate.
        default: []
      pairs:
        type: [string, 'null']
        minLength: 1
        description: A table of pairs to test with no screen, such as another cohort's pairs.tsv.
        default: null
    default: {}
  test:
    type: object
    additionalProperties: false
    properties:
      alpha: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1, description: 'The false discovery rate, and one minus the intervals''
          level.', default: 0.05}
      gamma0:
        type: [number]
        description: The causal effect under the null.
        default: 0
      method:
        type: string
        enum: [auto, conditional, decorrelated]
        description: '`decorrelated` or `conditional`. `auto` is decorrelated where there is an external slope.'
        default: auto
      pleiotropy:
        type: string
        enum: [auto, none, random]
        description: '`random` requires the random-effects test to pass too; `auto`, where `df_random` is at least 5.'
        default: none
      spread:
        type: string
        enum: [pooled, separate]
        description: '`pooled` learns the variants'' usual spread from all of an exposure''s tested pairs, for power.'
        default: separate
      anderson_rubin: {type: boolean, description: Whether the Anderson-Rubin test must pass too., default: false}
    default: {}
  mismatch:
    type: object
    additionalProperties: false
    properties:
      alpha: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1, description: The level at which a pair is flagged `external_mismatch`.,
        default: 0.01}
      between_study_sd:
        type: [number, string]
        minimum: 0
        pattern: ^(estimate)$
        description: Added in quadrature to the external error, in standardised slopes. `estimate` takes it from the scan.
        default: 0
    default: {}
  min_n: {type: integer, minimum: 3, description: Fewest complete cases of a pair., default: 100}
  min_cases: {type: integer, minimum: 1, description: Fewest samples at each level of a binary trait., default: 50}
  output: {type: string, minLength: 1, title: Output, description: The results folder. It holds no individual-level data., default: results}
  work:
    type: [string, 'null']
    minLength: 1
    description: The folder of intermediates, which do. By default `output` with `.work` added.
    default: null
  history:
    type: [integer, 'null']
    minimum: 0
    description: How many earlier scans to keep. By default, all.
    default: null
  block_size: {type: integer, minimum: 1, description: Most outcomes in one job., default: 1000}
  truth:
    type: [string, 'null']
    minLength: 1
    description: For a simulated cohort, a table of `exposure`, `outcome` and `effect`, to count false findings.
    default: null
  report:
    type: object
    additionalProperties: false
    properties:
      enabled: {type: boolean, description: Whether to write the report., default: true}
      pages:
        type: string
        enum: [significant, tested, top]
        description: 'Which pairs get a page: `tested`, `significant` or `top`.'
        default: tested
      top: {type: integer, minimum: 0, description: 'How many, with `top`.', default: 1000}
    default: {}
required: [genotypes, phenotypes, instruments]
