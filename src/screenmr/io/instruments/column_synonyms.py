"""What GWAS files call each column. Names are compared by `squashed`; a final * stands for any ending."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

from screenmr.io.tables.layout import column_key
from screenmr.io.tables.numbers import MISSING, MISSING_AMONG_NUMBERS

# These say outright which allele the effect is of. A risk allele may stand beside the effect of another.
EFFECT_ALLELE = (
    "effect_allele.exposure effect_allele ea eff_allele tested_allele test_allele assessed_allele "
    "allele_assessed coded_allele coded_all counted_allele"
)
RAISING_ALLELE = "inc_allele increasing_allele trait_increasing_allele risk_allele"
# For each meaning, its names, best first. A format overrides these where its own names mean something else.
SYNONYMS = {
    "exposure": "exposure phenotype",
    "trait": "trait trait_name molecular_trait_id phenotype_id protein metabolite gene_id",
    "study": "id.exposure",
    "variant": (
        "variant snp rsid variant_id rsids rs_id rs_number rs snpid snp_name markername marker_id marker "
        "var_id rsid_ukb dbsnp chrposid id name"
    ),
    "chrom": (
        "chrom chromosome chr.exposure chr chr_name chr_id snp_chr hg19chrc hg18chr chr_b37 chr_b38 "
        "chromosome_b37 chromosome_b38 chr_hg19 chr_hg38 seqnames"
    ),
    "pos": (
        "pos.exposure pos position bp base_pair_location chr_position chr_pos snp_pos pos_b37 pos_b38 "
        "position_b37 position_b38 pos_hg19 pos_hg38 bp_hg19 bp_hg38 position_hg19 position_hg38 "
        "pos_grch37 pos_grch38 base_pair base_position chrom_start location"
    ),
    "effect_allele": f"{EFFECT_ALLELE} {RAISING_ALLELE}",
    "other_allele": (
        "other_allele.exposure other_allele nea oa non_effect_allele noneff_allele non_coded_allele "
        "noncoded_all non_tested_allele non_risk_allele dec_allele"
    ),
    "ref": "ref ref_allele reference_allele",
    "alt": "alt alt_allele alternate_allele alternative_allele",
    "beta": (
        "beta.exposure beta weight effect effect_size b es estimate effect_estimate log_or log_odds ln_or "
        "log_odds_ratio log_hr slope beta_hat est fixed_effects_beta main_effects effect_weight"
    ),
    "odds_ratio": "odds_ratio or",
    "hazard_ratio": "hazard_ratio hr",
    "se": (
        "se.exposure se standard_error stderr std_error sebeta beta_se log_or_se log_odds_se se_log_or "
        "stderr_log_or slope_se se_dgc fixed_effects_se main_se"
    ),
    "z": "z zscore z_stat z_value z_statistic",
    "chi_squared": "chisq chi2 chi_squared",
    "eaf": (
        "eaf.exposure eaf effect_allele_frequency effect_allele_freq effect_af freq_effect ea_freq eaf_hrc "
        "eaf_ukb freq_tested_allele* coded_allele_freq* af_coded_all freq frq frequency af allele_frequency"
    ),
    "p": (
        "p p_value pval.exposure pval pv p_dgc fixed_effects_p_value p_wald p_lrt pval_nominal p_nominal "
        "p_gc gc_pvalue p_meta meta_p main_p"
    ),
    "neg_log10_p": (
        "neg_log10_p neg_log_10_p_value neg_log10_pval pvalue_neg_log10 minus_log10_p minus_log10_pval "
        "mlog10p mlogp pvalue_mlog lp"
    ),
    # Either sign: METAL writes log10 p, and regenie its negative, under the same kind of name.
    "log10_p": "log10p log10_pval log10_pvalue log_p",
    "test": "test",
    "term": "term",
    "keep": "mr_keep.exposure",
    "also_keep": "mr_keep",
    "weight_type": "weight_type effect_type effect_measure estimate_type",
    "n": "n samplesize.exposure sample_size total_sample_size n_total num_samples n_samples obs_ct nmiss",
    "cis": "cis_trans cis_or_trans trans_cis cis_trans.exposure is_cis cis is_trans trans",
    "strand": "strand",
}
# The columns of our own table and of TwoSampleMR's.
OWN = (
    "exposure phenotype variant snp rsid variant_id chrom chromosome chr.exposure chr pos.exposure pos "
    "position bp effect_allele.exposure effect_allele other_allele.exposure other_allele beta.exposure beta "
    "weight odds_ratio or se.exposure se standard_error eaf.exposure eaf effect_allele_frequency p p_value "
    "pval.exposure pval neg_log10_p"
)
# Alleles named without their role. Most tools count the first of each pair, but not all.
UNLABELLED_PAIRS = (
    ("a1", "a2"),
    ("allele1", "allele2"),
    ("a1", "a0"),
    ("allele1", "allele0"),
    ("al1", "al2"),
    ("alleleB", "alleleA"),
)
LONE_ALLELES = "a1 allele1 allele"
BY_FREQUENCY = ("minor_allele", "major_allele")
# A frequency that says whose it is follows that allele's column, whichever role the column has.
FREQUENCY_OF = {
    "a1 allele1 al1": (
        "a1_freq freq1 freq_a1* af1 a1_af af_a1 a1_frq frq_a1 eaf_a1 af_allele1 freq_allele1* freq1_hapmap "
        "frq_u_* f_u"
    ),
    "a2 allele2 al2": "a2_freq freq2 freq_a2 af2 a2_af af_a2 af_allele2 freq_allele2",
    "alleleB": "freq_b alleleB_frequency",
    "alt alt_allele alternate_allele": "af_alt alt_af alt_freq* pooled_alt_af alt_allele_freq* aaf",
    "minor_allele": "minor_af maf",
    "risk_allele": "raf risk_allele_freq*",
    "effect_allele": "eaf effect_allele_frequency effect_allele_freq",
    "hm_effect_allele": "hm_effect_allele_frequency",
}
# A p-value under a name that no list could hold, such as P_EUR or Wald.p, and those of other tests.
LIKE_P = re.compile(r"(?i)(^|[\W_])p([\W_]?val(ue)?)?($|[\W_])")
# By `squashed` name: the ends of an interval, or both in one cell.
_OF = "(or|hr|beta|effect)?"
_END = _OF + "(95)?(ci|cl|conf)?(95)?({})(95)?(ci|cl|bound|limit)?(95)?" + _OF
INTERVAL = {
    "lower": re.compile(_END.format("l|lb|ll|lo|low|lower")),
    "upper": re.compile(_END.format("u|ub|ul|hi|high|up|upper")),
    "limits": re.compile(_OF + "(95)?(ci|confidenceinterval)(95)?"),
}
OTHER_TESTS = re.compile(r"(?i)het|hwe|hardy|log|miss|fdr|adj|bonf|cochran|(^|[\W_])(q|text)($|[\W_])")
_NO_VALUE = {*MISSING, *MISSING_AMONG_NUMBERS}


@lru_cache(maxsize=4096)
def squashed(name: str) -> str:
    """Return a name without case or punctuation, so that P-value, p.value and Pvalue are one."""
    return re.sub(r"[\W_]+", "", name).lower()


class Header:
    """A file's column names, looked up by their synonyms."""

    def __init__(self, names: Iterable[str], rows: Sequence[Sequence[str]] = ()) -> None:
        self.names, self.rows = list(names), rows
        self._by_key = {squashed(name): name for name in reversed(self.names)}
        self._cells: dict[str, list[str]] = {}

    def all(self, synonyms: str) -> list[str]:
        found: list[str] = []
        for synonym in synonyms.split():
            key = squashed(synonym)
            if synonym.endswith("*"):
                found += [name for name in self.names if squashed(name).startswith(key)]
            elif key in self._by_key:
                found.append(synonym if synonym in self.names else self._by_key[key])
        return list(dict.fromkeys(found))

    def first(self, synonyms: str) -> str | None:
        return next(iter(self.all(synonyms)), None)

    def cells(self, name: str) -> list[str]:
        """Return the column's first cells, missing ones aside."""
        if name not in self._cells:
            column = self.names.index(name)
            cells = (row[column].strip() for row in self.rows if row[column:])
            self._cells[name] = [cell for cell in cells if cell.lower() not in _NO_VALUE]
        return self._cells[name]

    def mostly(self, name: str, pattern: re.Pattern[str]) -> bool:
        """Whether most of the column's first cells, missing ones aside, start with the pattern."""
        cells = self.cells(name)
        return 2 * sum(bool(pattern.match(cell)) for cell in cells) > len(cells)

    def has(self, synonyms: str) -> bool:
        """Whether every one of the names is there."""
        return all(self.all(synonym) for synonym in synonyms.split())

    def frequency_of(self, allele: str | None) -> str | None:
        """Return the column that is, by its name, the frequency of the allele in column `allele`."""
        owner = Header([allele or ""])
        return self.first(" ".join(names for alleles, names in FREQUENCY_OF.items() if owner.all(alleles)))


def is_own(name: str) -> bool:
    return column_key(name) in OWN.split()
