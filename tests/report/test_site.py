import re

import pytest
from msgspec.structs import replace

from screenmr.report.site import page_name
from screenmr.report.whole_report import write_report
from tests.report.scans import HOSTILE


def test_page_names_are_safe_and_distinct_where_case_is_ignored():
    names = [*HOSTILE, "a_b", "a b", "身長", "体重", "CON", "x" * 500, "x" * 501, ".", "-rf"]
    pages = [page_name(exposure, outcome) for exposure in names for outcome in names]
    assert len({page.lower() for page in pages}) == len(pages)
    assert all(re.fullmatch(r"[a-z0-9][a-z0-9_-]{1,110}\.html", page) for page in pages)


@pytest.mark.parametrize("name", HOSTILE)
def test_names_stay_text(built, name):
    page = built.page("bmi", name)
    assert page.text("h1") == f"Body mass index → {name}"
    assert page.data["name"] == f"bmi on {name}"
    assert "img" not in {tag for tag, _ in page.tags}


def test_pages_refer_only_to_files_of_the_results(built):
    site = built.out / "report"
    for folder, page in ((site, built.index()), (site / "pairs", built.page("bmi", "sbp"))):
        files = [
            (folder / target).resolve() for target in page.targets() if not target.startswith(("#", "data:"))
        ]
        beside = [path for path in files if not path.is_relative_to(site)]
        assert files and all(path.is_file() for path in files if path not in beside)
        assert all(path.parent == built.out and (built.results / path.name).is_file() for path in beside)


def test_the_output_does_not_depend_on_the_blocks(built, tmp_path):
    def contents(out):
        return {path.relative_to(out): path.read_bytes() for path in out.rglob("*") if path.is_file()}

    singles = [replace(block, pairs=[pair]) for block in built.analyses for pair in block.pairs]
    write_report(built.results, singles[::-1], tmp_path / "again")
    assert contents(tmp_path / "again") == contents(built.out)


def test_a_missing_block_is_an_error_and_not_a_broken_link(built, tmp_path):
    with pytest.raises(RuntimeError, match="no sensitivity analyses"):
        write_report(built.results, built.analyses[1:], tmp_path)
