"""The docs must say what the code does. `python -m tests.test_docs` rewrites the generated tables."""

import re
from pathlib import Path

import pytest

from screenmr.contracts.columns import FLAGS, PAIR_COLUMNS, STATUSES

ROOT = Path(__file__).parents[1]
OUTPUTS = ROOT / "docs" / "outputs.md"
TABLES = {
    "Column": {name: column.meaning for name, column in PAIR_COLUMNS.items()},
    "Status": STATUSES,
    "Flag": FLAGS,
}


def with_current_tables(text):
    for title, meanings in TABLES.items():
        head = f"| {title} | Meaning |\n| --- | --- |\n"
        rows = "".join(f"| `{name}` | {meaning} |\n" for name, meaning in meanings.items())
        text, found = re.subn(re.escape(head) + r"(\|.*\n)*", head + rows, text)
        assert found == 1
    return text


def test_every_column_status_and_flag_is_documented():
    assert OUTPUTS.read_text() == with_current_tables(OUTPUTS.read_text())


def test_the_api_examples_run():
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "api.md").read_text(), re.DOTALL)
    names = {}
    exec("\n".join(examples), names)
    assert names["log_p"].shape == (2,)


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", ROOT / "config" / "README.md", *sorted(ROOT.glob("docs/*.md"))]
)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


if __name__ == "__main__":
    OUTPUTS.write_text(with_current_tables(OUTPUTS.read_text()))
