"""Proteins from a pattern of files and a table of genes, through the workflow."""

import polars as pl

from tests.workflow.study import Study


def test_a_pattern_with_cis_windows(tmp_path):
    study = Study(
        tmp_path, instruments="{exposure}.pqtl", cis={"genes": "genes.bed", "kb": 0}, outcomes="caused"
    )
    sites = [line.split() for line in (tmp_path / "cohort.bim").read_text().splitlines()]
    # `noise` is given a variant of bmi, with an effect that it does not have. `a` has a gene and no file.
    genes = {"BMI": sites[0], "LDL": sites[3], "NOISE": sites[1], "A": sites[5]}
    bed = (f"{chrom}\t{int(pos) - 1}\t{pos}\t{name}\n" for name, (chrom, _, _, pos, *_) in genes.items())
    (tmp_path / "genes.bed").write_text("".join(bed))
    rows = "".join(f"{name} {chrom} {pos} A G 0.6\n" for chrom, name, _, pos, *_ in sites)
    for name in ("BMI", "LDL", "NOISE"):
        (tmp_path / f"{name}.pqtl").write_text(f"variant chrom pos effect_allele other_allele beta\n{rows}")
    study.run()

    pairs = study.pairs()
    assert pairs.filter(status="no_instruments", n_variants=0)["exposure"].to_list() == ["a"]
    assert pairs["beta_xy"].count() == 4
    used = pl.read_csv(study.results / "instruments.tsv", separator="\t").filter(fate="used")
    assert used.select("exposure", "variant").rows() == [("bmi", "v1"), ("ldl", "v4"), ("noise", "v2")]
    warnings = study.manifest()["warnings"]
    (doubt,) = (text for text in warnings if "hardly predict" in text)
    assert ("noise: F" in doubt, "bmi: F" in doubt, "ldl: F" in doubt) == (True, False, False)
