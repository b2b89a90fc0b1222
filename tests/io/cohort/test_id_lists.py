"""What stands beside the IDs of a list is named where it may choose among them."""

import pytest

from tests.io.helpers import refusal, said, write, write_bed


@pytest.mark.parametrize("flags", [["Yes", ""], [1, 0, 0], ["TRUE", "FALSE"], ["1.0", "NA"], ["EUR", "AFR"]])
def test_a_flag_beside_keep_is_named(cohort, flags):
    path = cohort.write_table("k.tsv", unrelated=flags, score=cohort.x)
    (warning,) = cohort.phenotypes(keep=path).warnings
    assert "k.tsv counts for keep, whatever stands in 'unrelated'." in warning


def test_a_flag_beside_remove_is_named_and_a_reason_is_not(cohort):
    path = cohort.write_table("r.tsv", cohort.ids[:8], withdrawn=[1, 0], reason=["asked", "sex mismatch"])
    assert "whatever stands in 'withdrawn'." in said(cohort.phenotypes(remove=path))


def test_flags_without_a_header(cohort):
    lines = [f"{person} {i % 2}\n" for i, person in enumerate(cohort.ids)]
    assert "a flag beside each ID" in refusal(cohort.phenotypes, keep=write("k", "".join(lines)))
    assert "'column 3'" in said(cohort.phenotypes(keep=write("k", "".join("0 " + line for line in lines))))


def test_several_ids_a_line(cohort):
    assert "more IDs in 'column 3', 'column 4'" in said(
        cohort.phenotypes(remove=write("r", "s0001,s0002,s0003,s0004\n"))
    )


def test_files_of_samples_are_quiet_lists(cohort):
    people = list(enumerate(cohort.ids[:30]))
    for text in (
        "".join(f"{person} {person} 0 0 {1 + i % 2} {1 + i % 2}\n" for i, person in people),
        "".join(f"{person} {person} {i / 7} {-i / 9}\n" for i, person in people),
        "#IID\tSEX\n" + "".join(f"{person}\t{1 + i % 2}\n" for i, person in people),
        "IID,unrelated\n" + "".join(f"{person},Yes\n" for _, person in people),
    ):
        catalog = cohort.phenotypes(keep=write("k", text))
        assert (catalog.cohort.n, catalog.warnings) == (30, [])


def test_an_id_that_counts_the_rows_is_questioned(cohort):
    numbers = [str(i + 1) for i in range(41)]
    write_bed("g", cohort.counts, numbers, cohort.variants)
    write("p.tsv", "ID,SampleID,x\n" + "".join(f"{i},{42 - int(i)},{i}.5\n" for i in numbers))
    assert "counts its rows" in said(cohort.phenotypes())
    catalog = cohort.phenotypes(id_column="SampleID")
    assert (cohort.values(catalog, "x")[0], catalog.warnings) == (41.5, [])


def test_groups_without_a_header_are_refused_with_a_remedy_that_works(cohort):
    text = "".join(f"{person} EUR\n" for person in cohort.ids[:30])
    assert "Give it a header" in refusal(cohort.phenotypes, keep=write("k", text))
    assert cohort.phenotypes(keep=write("k", "IID group\n" + text)).cohort.n == 30
