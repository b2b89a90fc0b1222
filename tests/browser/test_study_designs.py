"""The regional plots, and the forest of strata, as Chromium draws them."""

import pytest

from tests.browser.chromium import resize
from tests.browser.reading import downloaded, drawn, find, open_report, texts
from tests.browser.test_layout import GEOMETRY
from tests.report.designs import LEAD, SMALL_SITE, protein_config
from tests.report.scans import Built

pytestmark = pytest.mark.browser


@pytest.fixture(scope="module")
def protein(tmp_path_factory):
    return Built(tmp_path_factory.mktemp("protein"), protein_config)


def test_both_traits_are_plotted_and_coloured_by_ld(window, protein, downloads):
    open_report(window, protein, "protein", "linked")
    assert {"region-plot", "groups-plot"} <= drawn(window)
    assert texts(window, "#region-plot .annotation-text") == ["protein", "linked"]
    traces = window.execute_script(
        "return document.getElementById('region-plot').data.map((t) => [t.yaxis, t.name, t.hovertext])"
    )
    for panel in ("y", "y2"):
        own = {name: notes for axis, name, notes in traces if axis == panel}
        assert len(own.pop(f"rs{LEAD}")) == len(own.pop("Conditioned on")) == 1
        assert sum(map(len, own.values())) == 39
        for name, notes in own.items():
            low, high = map(float, name.split()[1].split("\N{EN DASH}"))
            assert all(low <= float(note.split()[-1]) <= high for note in notes)
    find(window, "#colocalisation .save").click()
    assert "Conditioned on" in downloaded(window, downloads, "*region.svg").read_text(encoding="utf-8")


def test_the_forest_names_a_small_stratum_as_text_and_fits_a_phone(window, protein):
    resize(window, 320, 800)
    open_report(window, protein, "protein", "stroke")
    assert texts(window, "#groups-plot .annotation-text") == [
        f"{SMALL_SITE} · Too small for an estimate",
        "north",
        "south",
        "Main estimate, carved test",
    ]
    assert len(texts(window, "#groups-plot .point")) == 3
    assert window.execute_script(f"{GEOMETRY}; return layoutFaults()") == []
