"""Many proteins from one pattern or one table: their files, names and cis windows."""

import gzip
import tarfile
from pathlib import Path

import pytest

from screenmr.contracts.instrument_files import Region
from screenmr.io.instruments import file_reading, gwas_stream
from screenmr.io.instruments.spellings import match_names
from screenmr.pipeline import instrument_jobs
from screenmr.pipeline.jobs import rule_of
from tests.io.helpers import refusal, said, write

PATTERN = "pqtl/*_{exposure}_*.gz"
TRAITS = ["adm", "hla_dra", "dra", "il6", "y"]
CIS = {"genes": "genes", "kb": 0.05}
GENES = "exposure chrom start end\nADM chr1 150 210\nHLA-DRA 2 490 510\n"
PPP = "Variant ID (CHROM:GENPOS (hg37):A0:A1:imp:v1),CHROM,GENPOS (hg38),UKBPPP ProteinID,Assay Target,rsID,"


def pqtl(protein, chrom, strength=20, assay="OID20001"):
    """regenie's results for the cohort's three variants on a chromosome, the first the most significant."""
    Path("pqtl").mkdir(exist_ok=True)
    rows = [f"{chrom} {100 * (j + 1)} rs{j} G A 1 {strength - j}\n" for j in range(3 * chrom - 3, 3 * chrom)]
    text = "CHROM GENPOS ID ALLELE0 ALLELE1 BETA LOG10P\n" + "".join(rows)
    return write(f"pqtl/discovery_chr{chrom}_{protein}_P1_{assay}.gz", gzip.compress(text.encode()))


def ingest(cohort, traits=TRAITS, **keys):
    return cohort.genotypes(trait_names=traits, **{"instruments": PATTERN, "clump": {"kb": 0}} | keys)


def used(cohort, catalog):
    fates = cohort.fates(catalog).filter(fate="used")
    return {name: fates.filter(exposure=name)["cohort_variant"].to_list() for name in catalog.exposures}


@pytest.fixture
def proteins(cohort):
    write("genes", GENES)
    return [pqtl(protein, chrom) for protein in ("ADM", "HLA-DRA") for chrom in (1, 2)]


def test_names_match_only_where_that_is_unique():
    names = ["ADM", "HLA-DRA", "IL-6", "Tnf", "TNF", "CRP", "E11.1", "CD4-", "BMI", "bmi"]
    traits = ["adm", "hla_dra", "il6", "tnf", "crp", "Crp", "E111", "CD4", "bmi"]
    assert match_names(names, traits) == {"ADM": "adm", "HLA-DRA": "hla_dra", "IL-6": "il6", "bmi": "bmi"}


@pytest.mark.parametrize(
    "pattern", [PATTERN, "./pqtl/*{exposure}*", "pqtl/discovery_chr{chrom}_{exposure}_P*"]
)
def test_each_trait_that_a_pattern_matches_is_an_exposure(cohort, proteins, pattern):
    pqtl("IL6R", 1)
    catalog = ingest(cohort, instruments=pattern)
    assert used(cohort, catalog) == {name: [f"rs{j}" for j in range(6)] for name in ("adm", "hla_dra")}
    assert "'ADM is adm', 'HLA-DRA is hla_dra'" in said(catalog, "notes")
    assert "1 of the 5 files" in said(catalog)


def test_a_pattern_under_an_exposure_and_beside_one(cohort, proteins):
    catalog = ingest(
        cohort, instruments={"ADM": "pqtl/*chr2_{exposure}_*", "*": PATTERN, "y": "pqtl/*1_HLA*"}
    )
    assert {name: own[0] for name, own in used(cohort, catalog).items()} == {
        "adm": "rs3",
        "hla_dra": "rs0",
        "y": "rs0",
    }


def test_a_pattern_says_which_columns_of_the_phenotypes_to_read(cohort, proteins):
    cohort.write_table("p.tsv", adm=cohort.x, il6=cohort.x, other=cohort.x, y=cohort.y)
    assert set(cohort.phenotypes(instruments=PATTERN, outcomes="y").traits) == {"adm", "y"}
    write("genes", GENES + "IL6 7 1 2\n")
    assert set(cohort.phenotypes(instruments=PATTERN, outcomes="y", cis=CIS).traits) == {"adm", "il6", "y"}


@pytest.mark.parametrize(
    ("pattern", "traits", "message"),
    [
        ("pqtl/{exposure}.txt", TRAITS, "no file fits"),
        (PATTERN, ["y"], "in no file of"),
        (PATTERN, ["adm", "p1"], "could be 'adm', 'p1'"),
        (PATTERN, ["p1"], "differ in more than their chromosome"),
    ],
)
def test_a_pattern_that_does_not_settle_the_files_is_refused(cohort, proteins, pattern, traits, message):
    assert message in refusal(ingest, cohort, traits, instruments=pattern)


@pytest.mark.parametrize(
    "genes",
    [
        GENES,
        "Assay,HGNC.symbol,chr,gene_start,gene_end\nADM,X,1,150,210\nHLA-DRA,Y,2,490,510\nZ,Z,NA,NA,NA\n",
        "track name=genes\nchr1\t149\t180\tADM\t0\t+\nchr1\t170\t210\tADM\nchr2\t489\t510\tHLA-DRA\n",
        '#!build 38\n1\te\tgene\t150\t210\t.\t+\t.\tgene_id "E1.2"; gene_name "ADM";\n'
        '1\te\texon\t900\t910\t.\t+\t.\tgene_name "ADM";\n'
        '2\te\tgene\t490\t510\t.\t-\t.\tgene_name "HLA-DRA";\n',
        "##gff-version 3\n1\te\tgene\t150\t210\t.\t+\t.\tID=g1;Name=ADM\n"
        "2\te\tgene\t490\t510\t.\t-\t.\tName=HLA-DRA\n",
    ],
)
@pytest.mark.parametrize("listed_rows", [1000, 1])
def test_cis_windows(cohort, proteins, monkeypatch, genes, listed_rows):
    monkeypatch.setattr(gwas_stream, "LISTED_ROWS", listed_rows)
    write("genes", genes)
    catalog = ingest(cohort, cis=CIS)
    assert used(cohort, catalog) == {"adm": ["rs0", "rs1"], "hla_dra": ["rs4"]}
    assert catalog.cis == {"adm": [Region("1", 100, 260)], "hla_dra": [Region("2", 440, 560)]}
    assert {one.path for one in catalog.inputs if one.role != "genotypes"} == {"genes", *proteins[::3]}


def test_an_assay_of_two_genes_has_both_windows(cohort):
    write("i.tsv", "exposure variant effect_allele\n" + "".join(f"A_B rs{j} A\n" for j in range(6)))
    for genes in ("A 1 100 110\nB 2 600 610", "A_B 1;2 100;600 110;610"):
        write("genes", f"gene chr start end\n{genes}\n".replace(" ", "\t"))
        assert used(cohort, ingest(cohort, ["a_b"], instruments="i.tsv", cis=CIS)) == {"a_b": ["rs0", "rs5"]}


def test_an_exposure_with_no_gene_is_named_and_can_be_exempt(cohort, proteins):
    catalog = ingest(cohort, instruments={"*": PATTERN, "y": proteins[0]}, cis=CIS)
    assert (catalog.exposures["y"].n_variants, "has no gene for 1" in said(catalog)) == (0, True)
    catalog = ingest(cohort, instruments={"*": PATTERN, "y": {"file": proteins[0], "cis": False}}, cis=CIS)
    assert (catalog.exposures["y"].n_variants, list(catalog.cis)) == (3, ["adm", "hla_dra"])
    assert "no cis/trans column. Set cis.genes" in refusal(ingest, cohort, cis={})


def test_an_archive_of_chromosomes(cohort, proteins):
    expected = ingest(cohort, cis=CIS).exposures
    write(proteins[1], "not of the gene's chromosome, and so never read")
    for name, paths in (("ADM", proteins[:2]), ("HLA-DRA", proteins[2:])):
        with tarfile.open(f"{name}_P1.tar", "w") as archive:
            for path in paths:
                archive.add(path)
    assert ingest(cohort, instruments="{exposure}_*.tar", cis=CIS).exposures == expected
    assert "ADM_P1.tar/discovery_chr2" in refusal(ingest, cohort, instruments="{exposure}_*.tar")
    assert list(Path("work/scratch").iterdir()) == []
    write("ADM_P1.tar", Path("ADM_P1.tar").read_bytes()[:1600])
    assert "cut short" in refusal(ingest, cohort, instruments="{exposure}_*.tar", cis=CIS)


def test_of_several_assays_the_strongest_is_used_and_named(cohort):
    pqtl("IL6", 1), pqtl("IL6", 2, strength=40, assay="OID20002")
    catalog = ingest(cohort)
    assert (used(cohort, catalog)["il6"], "il6 (OID20002)" in said(catalog)) == (["rs3", "rs4", "rs5"], True)


@pytest.fixture
def supplement(cohort):
    rows = [(1, 100, "ADM", 1, "cis"), (2, 400, "ADM", 1, "trans"), (1, 200, "IL6", 2, "trans")]
    rows += [(2, 500, "HLA-DRA", 3, "cis"), (2, 600, "HLA-DRA", 4, "cis")]
    lines = [
        f"{chrom}:{pos}:G:A:imp:v1,{chrom},{pos + 5000},{name}:P1:OID2000{assay}:v1,{name},-,1,{pos},{kind}\n"
        for chrom, pos, name, assay, kind in rows
    ]
    return write("st9.csv", f"Table 9\n{PPP}BETA,log10(p),cis/trans\n" + "".join(lines))


@pytest.mark.parametrize("how", ["cis", "genes", "rows"])
def test_the_supplement_of_ukb_ppp(cohort, supplement, how):
    write("genes", "exposure chrom start end\nADM 1 5100 5100\nHLA-DRA 2 5500 5600\n")
    keys = {
        "cis": {"instruments": supplement, "cis": {}},
        "genes": {"instruments": supplement, "cis": CIS},
        "rows": {"instruments": {"file": supplement, "rows": {"cis/trans": "cis"}}},
    }
    catalog = ingest(cohort, **keys[how])
    assert used(cohort, catalog) == {"adm": ["rs0"], "hla_dra": ["rs5"], "il6": []}
    assert (list(catalog.cis), "'cis/trans'" in said(catalog)) == (["adm", "hla_dra"], False)


def test_the_supplement_by_other_settings(cohort, supplement):
    assert "'cis/trans' marks some variants as trans" in said(ingest(cohort, instruments=supplement))
    write("genes", GENES)
    assert used(cohort, ingest(cohort, instruments=supplement, cis=CIS))["adm"] == ["rs0"]
    write("genes", "exposure chrom start end\nADM 1 900 910\n")
    assert "on the genome build" in said(ingest(cohort, instruments=supplement, cis=CIS))
    chosen = {"*": supplement, "hla_dra": {"file": supplement, "trait": "HLA-DRA:P1:OID20003:v1"}}
    catalog = ingest(cohort, instruments=chosen, exposures=["hla*", "dra"], cis={})
    assert (used(cohort, catalog), "assays" in said(catalog)) == ({"dra": [], "hla_dra": ["rs4"]}, False)
    assert used(cohort, ingest(cohort, instruments={"il6": supplement})) == {"il6": ["rs1"]}


def test_what_many_files_share_is_said_once(cohort):
    names = [f"P{i}X" for i in range(30)]
    for i, name in enumerate(names):
        rows = f"rs1 A G 1 {1e-9 if i % 2 else 0.5} \xe9\nrs9 A G 1 1e-9 e\n" if i else ""
        write(f"{name}.txt", f"SNP A1 A2 BETA P note\n{rows}".encode("cp1252"))
    catalog = ingest(cohort, [name.lower() for name in names], instruments="{exposure}.txt")
    assert len(catalog.exposures) == 30
    assert "15 of the 30 exposures have no usable instrument" in said(catalog)
    for once in ("taken as the effect allele", "Not UTF-8", "not in the genotypes"):
        assert said(catalog).count(once) == 1
    assert (len(catalog.notes), len(catalog.decisions["Files of instruments"])) == (2, 1)


def test_files_are_shared_among_jobs_and_only_a_changed_one_is_read_again(cohort, proteins, monkeypatch):
    monkeypatch.setattr(instrument_jobs, "JOB_FILES", 2)
    read, stream = [], file_reading.stream
    monkeypatch.setattr(
        file_reading, "stream", lambda file, *rest: read.append(file.path) or stream(file, *rest)
    )
    before, jobs = ingest(cohort), cohort.ran
    assert (sorted(read), list(map(rule_of, jobs)).count("read_instruments") >= 2) == (sorted(proteins), True)
    read.clear()
    ingest(cohort, [*TRAITS, "another outcome"])
    assert (read, cohort.ran) == ([], jobs)
    pqtl("ADM", 1, strength=8)
    after = ingest(cohort)
    assert (read, len(set(cohort.ran) - set(jobs))) == (proteins[:1], 2)
    assert (after.exposures["adm"].n_variants, after.exposures["hla_dra"]) == (4, before.exposures["hla_dra"])
