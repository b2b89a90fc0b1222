"""docs/proteome.md, with its own config and commands, on made-up files in the real layouts."""

import gzip
import io
import re
import shlex
import tarfile
from pathlib import Path

import numpy as np
import polars as pl
from bgen import BgenWriter
from scipy.stats import norm

from screenmr.cli import main
from screenmr.validation.experiments.linked_variants import linked_genotypes
from tests.workflow.study import ROOT, SCREENMR, execute
from tests.workflow.test_uk_biobank import dates

PAGE = (ROOT / "docs" / "proteome.md").read_text()
N, MEASURED, VARIANTS, LEAD, LINKED, LOG_RATIO = 4000, 1500, 41, 15, 27, 0.5
CHROMOSOMES = {"ADM": 11, "HLA-DRA": 6}
HG19 = 10_000_000 + 2000 * np.arange(VARIANTS)
HG38 = HG19 + 32_101


def gzipped(table, separator):
    return gzip.compress(table.write_csv(separator=separator, null_value="NA").encode())


def expected_slopes(counts, variant, effect, information):
    """Return another study's slopes and errors, where one variant acts."""
    covariance = np.cov(counts.T)
    return effect * covariance[variant] / np.diag(covariance), (information * np.diag(covariance)) ** -0.5


def write_protein(folder, name, chrom, counts, ids):
    """Its region's genotypes, and regenie's results in UKB-PPP's archive. The counted allele is G."""
    prefix = folder / "imputed" / f"ukb22828_c{chrom}_b0_v3"
    with BgenWriter(f"{prefix}.bgen", n_samples=N) as file:
        for j, pos in enumerate(HG19.tolist()):
            chances = 0.97 * np.eye(3)[counts[:, j]] + 0.01
            file.add_variant(f"{chrom}:{pos}_A_G", f"rs{chrom}0{j}", f"{chrom:02}", pos, ["A", "G"], chances)
    rows = "".join(f"{i} {i} 0 1\n" for i in ids)
    Path(f"{prefix}.sample").write_text(f"ID_1 ID_2 missing sex\n0 0 0 D\n{rows}")
    beta, se = expected_slopes(counts, LEAD, 0.9, 34_000)
    columns = {"CHROM": chrom, "GENPOS": HG38, "ID": [f"{chrom}:{pos}:A:G:imp:v1" for pos in HG19]}
    columns |= {"ALLELE0": "A", "ALLELE1": "G", "A1FREQ": counts.mean(axis=0) / 2, "INFO": 0.98, "N": 34_000}
    columns |= {"TEST": "ADD", "BETA": beta, "SE": se, "CHISQ": (beta / se) ** 2}
    columns |= {"LOG10P": -norm.logsf(beta / se) / np.log(10), "EXTRA": None}
    content, stem = gzipped(pl.DataFrame(columns), " "), f"{name}_P353{chrom}_OID214{chrom}_v1_Oncology"
    with tarfile.open(folder / "ukb-ppp" / f"{stem}.tar", "w") as archive:
        member = tarfile.TarInfo(f"{stem}/discovery_chr{chrom}_{stem.replace('_', ':')}.gz")
        member.size = len(content)
        archive.addfile(member, io.BytesIO(content))


def write_finngen(folder, rng, counts):
    """On GRCh38, with A as the alternative allele, and without the variant that acts on ADM."""
    parts = []
    for name, chrom in CHROMOSOMES.items():
        beta, se = expected_slopes(counts[name], LEAD, 0.9 * LOG_RATIO * (name == "ADM"), 2000)
        beta += rng.multivariate_normal(0 * beta, np.corrcoef(counts[name].T)) * se
        columns = {"#chrom": chrom, "pos": HG38, "ref": "G", "alt": "A"}
        columns |= {"rsids": [f"rs{chrom}0{j}" for j in range(VARIANTS)], "nearest_genes": name}
        p, frequency = 2 * norm.sf(np.abs(beta / se)), 1 - counts[name].mean(axis=0) / 2
        columns |= {"pval": p, "mlogp": -np.log10(p), "beta": -beta, "sebeta": se}
        columns |= dict.fromkeys(("af_alt", "af_alt_cases", "af_alt_controls"), frequency)
        parts.append(pl.DataFrame(columns).filter(pl.col("rsids") != f"rs110{LEAD}"))
    (folder / "finngen" / "finngen_R12_I9_MI_STRICT.gz").write_bytes(gzipped(pl.concat(parts), "\t"))


def write_study(folder):
    """ADM causes I21. E11 has its own variant beside HLA-DRA's. J44 is confounded. IL6 has no pQTL."""
    rng = np.random.default_rng(20)
    for name in ("ukb", "imputed", "ukb-ppp", "finngen"):
        (folder / name).mkdir()
    ids, (hidden, noise), start = 1_000_000 + np.arange(N), rng.normal(size=(2, N)), rng.integers(0, 1200, N)
    counts = {name: linked_genotypes(rng, N, VARIANTS) for name in CHROMOSOMES}
    levels = {"IL6": noise}
    for name, chrom in CHROMOSOMES.items():
        write_protein(folder, name, chrom, counts[name], ids)
        levels[name] = 0.9 * (counts[name][:, LEAD] - 0.6) + 0.5 * hidden + 0.6 * rng.normal(size=N)
    write_finngen(folder, rng, counts)
    genes = [
        f"{name}:P1:OID2:v1\t{name}\t{name}\t{CHROMOSOMES.get(name, 7)}\t{HG38[10]}\t{HG38[20]}\n"
        for name in levels
    ]
    head = "UKBPPP_ProteinID\tAssay\tHGNC.symbol\tchr\tgene_start\tgene_end\n"
    (folder / "olink_protein_map_3k_v1.tsv").write_text(head + "".join(genes))

    risks = {"I219": LOG_RATIO * levels["ADM"], "E119": 0.7 * (counts["HLA-DRA"][:, LINKED] - 0.6)}
    episodes, died = [], start + 1 + rng.exponential(60_000, N).astype(int)
    for index, (code, risk) in enumerate((risks | {"J449": 0.6 * hidden}).items()):
        onset = (rng.exponential(25_000, N) / np.exp(risk)).astype(int)
        episode = pl.DataFrame({"eid": ids, "ins_index": index, "diag_icd10": code, "epistart": dates(onset)})
        episodes.append(episode.filter(onset < np.minimum(died, 5700)))
    participant = {"eid": ids, "p31": rng.choice(["Female", "Male"], N), "p21022": rng.integers(40, 70, N)}
    participant |= {
        "p53_i0": dates(start),
        "p21001_i0": rng.normal(27, 4, N),
        "p22009_a1": rng.normal(size=N),
    }
    olink = {"eid": ids} | {name.lower().replace("-", "_"): values for name, values in levels.items()}
    tables = {
        "participant": pl.DataFrame(participant),
        "olink": pl.DataFrame(olink).head(MEASURED),
        "hesin": pl.concat(episodes).drop("diag_icd10"),
        "hesin_diag": pl.concat(episodes).drop("epistart"),
        "death": pl.DataFrame({"eid": ids, "ins_index": 0, "date_of_death": dates(died)}).filter(died < 5700),
    }
    for name, table in tables.items():
        table.write_csv(folder / "ukb" / f"{name}.csv", float_precision=4)


def test_the_page_goes_from_olink_and_finngen_to_colocalised_findings(tmp_path, monkeypatch):
    write_study(tmp_path)
    monkeypatch.chdir(tmp_path)
    Path("config.yaml").write_text(re.search(r"```yaml\n(.*?)```", PAGE, re.DOTALL)[1])
    check, run = map(shlex.split, re.search(r"```sh\n(.*?)```", PAGE, re.DOTALL)[1].splitlines())
    assert main(check[1:]) == 0
    execute([*SCREENMR, *run[1:]], tmp_path)

    def rows(name):
        table = pl.read_csv(f"results/{name}.tsv", separator="\t", null_values="NA")
        return {(row["exposure"], row["outcome"]): row for row in table.iter_rows(named=True)}

    caused, linked, confounded = ("adm", "icd10_I21"), ("hla_dra", "icd10_E11"), ("adm", "icd10_J44")
    pairs, coloc, findings = rows("pairs"), rows("coloc"), rows("findings")
    assert {pair for pair, row in pairs.items() if row["significant"]} == set(coloc) == {caused, linked}
    assert (pairs[caused]["test"], coloc[caused]["source"], coloc[linked]["source"]) == (
        "carved",
        "gwas",
        "cohort",
    )
    assert abs(np.log(pairs[caused]["hazard_ratio"]) - LOG_RATIO) < 0.12
    assert rows("outcome_gwas")[caused]["proxy"] in (f"rs110{LEAD - 1}", f"rs110{LEAD + 1}")
    assert pairs[confounded]["selected"]
    assert pairs[confounded]["n_others"] > pairs[confounded]["n"]
    assert pairs["il6", "icd10_I21"]["status"] == "no_instruments"
    assert "distinct_variants" in pairs[linked]["flags"]
    assert findings[caused]["pp_h4"] > 0.8 > 0.1 > findings[linked]["pp_h4"]
