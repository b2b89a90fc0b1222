"""A male's X counts 0 or 2 however it is stored, but for the pseudo-autosomal ends."""

import numpy as np
import pytest
from bgen import BgenWriter
from numpy.testing import assert_allclose, assert_array_equal

from tests.io.helpers import HEADER, Cohort, said, write

N = 600
MALE = np.arange(N) % 2 == 0


def with_x(counts, chrom="X", pos=50_000_000, sexes=2 - MALE):
    cohort = Cohort(N)
    cohort.variants[5], cohort.counts[5] = (chrom, "rs5", pos, "A", "G"), counts
    cohort.write_genotypes()
    write("g.fam", "".join(f"0 {name} 0 0 {sex} -9\n" for name, sex in zip(cohort.ids, sexes, strict=True)))
    write("i.tsv", f"{HEADER}\nx\trs5\tA\tG\t1\ny\trs5\tG\tA\t1\n")
    return cohort


def haplotypes(frequency):
    return (np.random.default_rng(0).random((2, N)) < frequency).astype(int)


@pytest.mark.usefixtures("cohort")
@pytest.mark.parametrize(("frequency", "pos"), [(0.04, 50_000_000), (0.8, 50_000_000), (0.4, 2_750_000)])
@pytest.mark.parametrize("stored", ["0 or 1", "1 or 2", "0 or 2"])
def test_males_count_0_or_2(frequency, pos, stored):
    first, second = haplotypes(frequency)
    males = {"0 or 1": first, "1 or 2": 1 + first, "0 or 2": 2 * first}[stored]
    cohort = with_x(np.where(MALE, males, first + second), pos=pos)
    catalog, right = cohort.genotypes(), first + np.where(MALE, first, second)
    assert_array_equal([cohort.calls(catalog, name)[0] for name in "xy"], [right, 2 - right])
    assert ("stored as 0 or 1" in said(catalog, "notes"), catalog.warnings) == (stored != "0 or 2", [])


@pytest.mark.usefixtures("cohort")
@pytest.mark.parametrize(("chrom", "pos"), [("XY", 50_000_000), (25, 600_000), ("X", 600_000)])
def test_a_rare_pseudo_autosomal_variant_is_left_alone(chrom, pos):
    counts = haplotypes(0.04).sum(axis=0).clip(max=1)
    cohort = with_x(counts, chrom, pos)
    assert_array_equal(cohort.calls(cohort.genotypes())[0], counts)


@pytest.mark.usefixtures("cohort")
@pytest.mark.parametrize("copies", [1, 2])
def test_without_sexes_a_doubtful_x_is_a_warning(copies):
    first, second = haplotypes(0.3)
    cohort = with_x(np.where(MALE, copies * first, first + second), sexes=[0] * N)
    assert ("Fill in the sexes" in said(cohort.genotypes())) == (copies == 1)


@pytest.mark.usefixtures("cohort")
@pytest.mark.parametrize(("chrom", "pos"), [("XY", 600_000), ("PAR1", 600_000), ("X", 155_800_000)])
def test_pseudo_autosomal_quality_is_that_of_an_autosome(chrom, pos):
    counts = haplotypes(0.3).sum(axis=0)
    cohort, probabilities = with_x(counts), 0.97 * np.eye(3)[counts] + 0.01
    with BgenWriter("u.bgen", N) as writer:
        writer.add_variant("", "rs5", chrom, pos, ["G", "A"], probabilities)
    rows = "".join(f"{name} {name} 0 {2 - male}\n" for name, male in zip(cohort.ids, MALE, strict=True))
    write("u.sample", "ID_1 ID_2 missing sex\n0 0 0 D\n" + rows)
    catalog = cohort.genotypes(genotypes="u.bgen", variants={"min_info": 0.8})
    assert_allclose(cohort.calls(catalog)[0], probabilities @ [0, 1, 2], atol=0.01)
