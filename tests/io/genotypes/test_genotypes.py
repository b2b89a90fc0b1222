"""Filesets of every kind give the true counts of the effect allele."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from screenmr.io import findings
from screenmr.io.genotypes import calls, locate
from screenmr.io.instruments import extraction
from tests.io.helpers import HEADER, SHARED, needs, needs_shared, plink, refusal, said, write, write_bed
from tests.io.zstd import zstd


def exported(*source):
    """plink2's own counts, as {(variant, counted allele): values}, in the order of the IDs."""
    plink("plink2", *source, "--export", "A", "--out", "raw")
    table = pl.read_csv("raw.raw", separator="\t", null_values="NA", infer_schema=False).sort("IID")
    return table["IID"].to_list(), {
        tuple(c.name.rsplit("_", 1)): c.cast(float).to_numpy() for c in table[:, 6:]
    }


def assert_matches_plink(cohort, catalog, counts, tolerance=0):
    for entry in catalog.exposures.values():
        stored = cohort.store.array(entry.genotypes).astype(float)
        for variant, row in zip(cohort.store.get(entry.variants, list), stored, strict=True):
            name, effect, other = variant["variant"], variant["effect_allele"], variant["other_allele"]
            expected = counts[name, effect] if (name, effect) in counts else 2 - counts[name, other]
            assert_allclose(np.where(row < 0, np.nan, row), expected, atol=tolerance)


def test_counts_and_score(cohort, monkeypatch):
    catalog = cohort.genotypes()
    entry, first, second = catalog.exposures["x"], cohort.counts[0], 2 - cohort.counts[4]
    assert cohort.calls(catalog).dtype == np.int8
    assert_array_equal(cohort.calls(catalog), [first, second])
    mean = first[first >= 0].mean()
    assert cohort.store.get(entry.variants, list)[0]["eaf"] == mean / 2
    assert {item.path for item in catalog.inputs} == {"g.bed", "g.bim", "g.fam", "i.tsv"}
    monkeypatch.setattr(extraction, "MAX_HELD_VARIANTS", 1)
    score = cohort.store.array(cohort.genotypes().exposures["x"].score)
    assert_allclose(score, 0.5 * np.where(first < 0, mean, first) + 0.25 * second)


def test_filesets_by_chromosome_in_any_sample_order(cohort, monkeypatch):
    expected = cohort.genotypes().exposures
    order = np.random.default_rng(0).permutation(41)
    write_bed("c[1]", cohort.counts[:3], cohort.ids, [("chr1", *v[1:]) for v in cohort.variants[:3]], " ")
    write_bed("c[3]", cohort.counts[3:, order], [cohort.ids[i] for i in order], cohort.variants[3:], "  ")
    monkeypatch.setattr(calls, "BATCH_CALLS", 1)
    catalog = cohort.genotypes(genotypes="c[{chrom}]")
    assert catalog.exposures == expected
    assert "no fileset for the chromosomes: '2'" in said(catalog)
    assert cohort.genotypes(genotypes=["c[3].bed", "c[1]"]).exposures == expected
    Path("g.fam").rename("all.fam")
    assert (
        cohort.genotypes(genotypes={"bed": "g.bed", "bim": "g.bim", "fam": "all.fam"}).exposures == expected
    )


def test_only_people_in_every_fileset_are_analysed(cohort):
    write_bed("x", cohort.counts[:1, 5:], cohort.ids[5:], [(23, "rsX", 1, "A", "C")])
    catalog = cohort.phenotypes(genotypes=["g", "x"])
    assert catalog.cohort.n == 36
    assert "different people" in said(catalog)


def test_one_exposure_does_not_change_another(cohort):
    before = cohort.genotypes().exposures["x"]
    write("i.tsv", f"{HEADER}\na\trs1\tA\tG\t1\nx\trs4\tG\tA\t0.25\na\trs0\tG\tA\t2\nx\trs0\tA\tG\t0.5\n")
    assert cohort.genotypes().exposures["x"] == before
    assert list(cohort.genotypes(exposures=["a"]).exposures) == ["a"]


def test_a_large_score_is_held_only_in_parts_by_chromosome(cohort, monkeypatch):
    write("i.tsv", HEADER + "".join(f"\nx\trs{j}\tA\tG\t{j}" for j in range(1, 6)))
    before = cohort.genotypes().exposures["x"]
    assert before.parts is before.score is None
    monkeypatch.setattr(extraction, "MAX_HELD_VARIANTS", 4)
    entry = cohort.genotypes().exposures["x"]
    assert (entry.genotypes, entry.variants) == (None, cohort.store.put([]))
    terms = np.arange(6)[:, None] * cohort.counts
    assert_array_equal(cohort.store.array(entry.score), terms.sum(axis=0))
    assert entry.part_chromosomes == ("1", "2")
    assert_array_equal(cohort.store.array(entry.parts), [terms[:3].sum(axis=0), terms[3:].sum(axis=0)])
    monkeypatch.setattr(extraction, "MAX_PARTS", 1)
    assert_array_equal(cohort.store.array(cohort.genotypes().exposures["x"].parts), [terms.sum(axis=0)])


@pytest.mark.parametrize(
    ("file", "damage", "message"),
    [
        ("g.bed", lambda b: b[:-1], "cut short"),
        ("g.bed", lambda b: b + b"\0" * 11, "do not belong together"),
        ("g.bed", lambda b: b"BAD" + b[3:], "not a PLINK 1 .bed"),
        ("g.bed", lambda b: b[:2] + b"\0" + b[3:], "sample-major"),
        ("g.bim", lambda b: b[b.index(b"\n") + 1 :], "do not belong together"),
        ("g.fam", lambda b: b[b.index(b"\n") + 1 :], "do not belong together"),
        ("g.fam", lambda b: b.replace(b"s0001", b"s0000"), "already on line 1"),
    ],
)
def test_a_fileset_that_does_not_fit_is_refused(cohort, file, damage, message):
    write(file, damage(Path(file).read_bytes()))
    assert message in refusal(cohort.genotypes)


def test_a_fam_short_of_one_line_is_refused_though_the_size_fits(cohort):
    write_bed("g", cohort.counts[:, :40], cohort.ids[:40], cohort.variants)
    write("g.fam", Path("g.fam").read_text().split("\n", 1)[1])
    assert "more people" in refusal(cohort.genotypes, cohort.store.put(cohort.ids[1:40]))


@pytest.mark.parametrize(
    ("file", "flags"),
    [("u.bcf", "--bcf u.bcf dosage=DS"), ("u.vcf.gz", "--vcf u.vcf.gz dosage=DS")],
)
def test_other_formats_get_their_conversion(cohort, file, flags):
    write(file, "")
    for given in (file, "u"):
        assert f"plink2 {flags} --make-pgen --out u" in refusal(cohort.genotypes, genotypes=given)


@needs("plink2")
def test_pgen_dosages_and_multiallelic_sites_match_plink2(cohort):
    rng = np.random.default_rng(2)
    dosages = [f"./.:{value:.3f}" for value in rng.uniform(0, 2, 40)] + ["./.:."]
    hard = [("0/0", "0/1", "1/1")[count] for count in cohort.counts[1]]
    three = [f"{a}/{b}" for a, b in np.sort(rng.integers(0, 3, (41, 2)))]
    sites = [
        ("1\t5\thard\tG\tA", "GT", hard),
        ("1\t6\tsoft\tC\tT", "GT:DS", dosages),
        ("1\t7\tthree\tA\tC,G", "GT", three),
    ]
    head = '##fileformat=VCFv4.2\n##FORMAT=<ID=DS,Number=A,Type=Float,Description="Dosage">\n'
    head += "\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *cohort.ids]) + "\n"
    lines = ["\t".join([site, ".\t.\t.", kind, *calls]) + "\n" for site, kind, calls in sites]
    # plink2 cannot import dosages and a multi-allelic site from one file.
    plink(
        "plink2",
        "--vcf",
        write("u.vcf", head + lines[0] + lines[1]),
        "dosage=DS",
        "--make-pgen",
        "vzs",
        "--out",
        "u",
    )
    plink("plink2", "--vcf", write("m.vcf", head + lines[2]), "--make-pgen", "--out", "m")
    ids, counts = exported("--pfile", "u", "vzs")
    counts |= exported("--pfile", "m")[1]
    counts["three", "G"] = np.array([call.count("2") for call in three])
    counts["three", "A"] = 2 - np.array([call.count("1") for call in three])  # against C, as y names it
    rows = [
        "x\thard\tA\tG",
        "x\tsoft\tT\tC",
        "x\tthree\tG\tA",
        "y\tsoft\tC\tT",
        "y\tthree\tA\tC",
        "z\thard\tG\tA",
    ]
    write("i.tsv", HEADER + "".join(f"\n{row}\t1" for row in rows))
    catalog = cohort.genotypes(cohort.store.put(ids), genotypes=["u", "m"])
    assert [cohort.calls(catalog, name).dtype for name in "xyz"] == [np.float32, np.float32, np.int8]
    assert set(cohort.fates(catalog)["fate"]) == {"used"}
    assert_matches_plink(cohort, catalog, counts, tolerance=1e-4)  # plink2 prints four decimals
    write("u.pgen", Path("u.pgen").read_bytes()[:-5])
    assert "u.pgen is damaged" in refusal(cohort.genotypes, genotypes="u")


@needs("plink2")
def test_pgen_equals_bed_on_the_x_chromosome_too(cohort):
    cohort.variants[5] = (23, "rs5", 5_000_000, "A", "G")
    cohort.counts[5] = 2 * (cohort.counts[5] > 0)
    cohort.write_genotypes()
    write("i.tsv", "exposure chrom pos effect_allele other_allele\nx chrX 5000000 A G\nx 1 100 G A\n")
    plink("plink2", "--bfile", "g", "--make-pgen", "--out", "u")
    catalog = cohort.genotypes(genotypes="u")
    assert catalog.exposures == cohort.genotypes().exposures
    assert catalog.exposures["x"].n_variants == 2
    assert_matches_plink(cohort, catalog, exported("--bfile", "g")[1])
    write("u.psam", Path("u.psam").read_text() + "extra\textra\t1\n")
    assert "does not belong" in refusal(cohort.genotypes, genotypes="u")


@needs_shared
@needs("plink2")
def test_the_mice_match_plink2(cohort):
    mice = SHARED / "mice"
    keys = {"genotypes": str(mice / "mice"), "instruments": str(mice / "instruments.tsv")}
    phenotypes = cohort.phenotypes(
        phenotypes=str(mice / "phenotypes.tsv"), keep=str(mice / "main.keep"), **keys
    )
    catalog = cohort.genotypes(phenotypes.cohort.samples, **keys)
    assert cohort.fates(catalog)["fate"].to_list() == ["used"] * 26
    wanted = write("wanted", "\n".join(cohort.fates(catalog)["variant"]))
    ids, counts = exported("--bfile", mice / "mice", "--keep", mice / "main.keep", "--extract", wanted)
    assert ids == cohort.store.get(phenotypes.cohort.samples, list)
    assert len(ids) == 907
    assert_matches_plink(cohort, catalog, counts)


@pytest.mark.parametrize("stored", [-1, 0])
def test_females_have_no_y_calls(cohort, stored):
    female = np.arange(41) % 2 == 1
    cohort.variants[5] = (24, "rs5", 600, "A", "G")
    cohort.counts[5] = np.where(female, stored, 2 * (np.arange(41) % 3 == 0))
    cohort.write_genotypes()
    write(
        "g.fam", "".join(f"0 {name} 0 0 {1 + sex} -9\n" for name, sex in zip(cohort.ids, female, strict=True))
    )
    write("i.tsv", f"{HEADER}\nx\trs5\tA\tG\t1\n")
    catalog = cohort.genotypes()
    assert_array_equal(cohort.calls(catalog)[0], np.where(female, -1, cohort.counts[5]))
    assert cohort.fates(catalog)["cohort_eaf"].item() == 1 / 3
    # In a species with a chromosome 29, the 24th is not Y.
    write("g.bim", Path("g.bim").read_text().replace("1\trs0", "29\trs0"))
    assert_array_equal(cohort.calls(cohort.genotypes(variants={"min_call_rate": 0})), cohort.counts[[5]])


def test_a_compressed_bim(cohort):
    expected = cohort.genotypes().exposures
    write("g.bim.zst", zstd.compress(Path("g.bim").read_bytes()))
    Path("g.bim").unlink()
    assert cohort.genotypes().exposures == expected


def test_a_psam_with_two_hashes(cohort):
    write("s.psam", "#FID\t#IID\tSEX\n" + "".join(f"0\t{name}\tNA\n" for name in cohort.ids))
    files = {"bed": "g.bed", "bim": "g.bim", "fam": "s.psam"}
    assert cohort.genotypes(genotypes=files).exposures == cohort.genotypes().exposures


def test_an_id_in_full_comes_before_one_that_holds_it(cohort):
    cohort.variants[3] = (2, "GSA-rs4", 500, "A", "G")
    cohort.write_genotypes()
    assert_array_equal(cohort.calls(cohort.genotypes())[1], 2 - cohort.counts[4])


def test_ids_of_another_kind_are_shown(cohort):
    cohort.variants = [(c, f"{c}:{pos}", pos, *alleles) for c, _, pos, *alleles in cohort.variants]
    cohort.write_genotypes()
    assert "like '1:100', and there are no positions" in said(cohort.genotypes())


def test_a_large_file_is_identified_by_the_calls_that_are_read(cohort, monkeypatch):
    def identity():
        return next(one for one in cohort.genotypes().inputs if one.path == "g.bed")

    monkeypatch.setattr(locate, "MAX_HASHED_BYTES", 10)
    hashed = []
    monkeypatch.setattr(findings, "file_sha256", lambda path: hashed.append(path) or "sum")
    before = identity()
    assert (before.sha256, before.bytes, "g.bed" in hashed, "g.bim" in hashed) == ("", 69, False, True)
    for variant, same in ((1, True), (4, False)):
        cohort.counts[variant, 0] = (cohort.counts[variant, 0] + 1) % 3
        cohort.write_genotypes()
        assert (identity() == before) == same
