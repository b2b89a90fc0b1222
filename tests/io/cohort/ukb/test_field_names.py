import pytest

from screenmr.io.cohort.ukb.field_names import parse_field, same_field

BASELINE = ["p53_i0", "participant.p53_i0", "53-0.0", "f.53.0.0", "x53_0_0", "X53.0.0", "s_53_0_0"]
BASELINE += [
    "date_of_attending_assessment_centre_f53_0_0",
    "Date of attending assessment centre | Instance 0",
]


@pytest.mark.parametrize("name", BASELINE)
def test_every_style_names_one_column(name):
    assert parse_field(name).key == (53, 0, 0)
    assert same_field(name, ["eid", "p53_i1", "p54_i0", *BASELINE]) == BASELINE


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("p41270", (41270, None, None, None)),
        ("p41280_a12", (41280, None, 12, None)),
        ("4080-1.3", (4080, 1, 3, None)),
        ("Diagnoses - ICD10", (41270, None, None, "Diagnoses - ICD10")),
        ("Pulse rate | Instance 2 | Array 1", (None, 2, 1, "Pulse rate")),
        ("Date E11 first reported (diabetes)", (None, None, None, "Date E11 first reported (diabetes)")),
        ("bmi", None),
        ("pc1", None),
        ("", None),
    ],
)
def test_parts(name, parts):
    assert parse_field(name) == parts
