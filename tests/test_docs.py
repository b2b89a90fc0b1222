"""The docs must say what the code does. `python -m tests.test_docs` rewrites the generated tables."""

import json
import re
from pathlib import Path

import pytest
import yaml

from screenmr.contracts.columns import FLAGS, PAIR_COLUMNS, STATUSES
from screenmr.key_schema import keys, schema

ROOT = Path(__file__).parents[1]
OUTPUTS = ROOT / "docs" / "outputs.md"
KEYS = ROOT / "config" / "README.md"
SCHEMA = ROOT / "workflow" / "schemas" / "config.schema.yaml"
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


def config_tables():
    """Return config/README.md from its first table on."""
    text = ""
    for key, rule in keys(schema()):
        if "title" in rule:
            text += f"\n## {rule['title']}\n\n| key | default | meaning |\n| --- | --- | --- |\n"
        if "description" in rule or "properties" not in rule:
            default = rule.get("default")
            shown = yaml.safe_dump(default, default_flow_style=True).split("\n")[0]
            shown = (
                "required" if key in schema()["required"] else "" if default in (None, {}) else f"`{shown}`"
            )
            text += f"| `{key}` | {shown} | {rule.get('description', '')} |\n".replace("|  |", "| |")
    return text


def generated():
    head = KEYS.read_text().partition("\n## ")[0]
    note = "# Made from src/screenmr/contracts/settings.py by `python -m tests.test_docs`.\n"
    plain = json.loads(json.dumps(schema()))
    return {
        OUTPUTS: with_current_tables(OUTPUTS.read_text()),
        KEYS: head + config_tables(),
        SCHEMA: note
        + yaml.safe_dump(plain, sort_keys=False, default_flow_style=None, width=130, allow_unicode=True),
    }


def test_every_column_status_flag_and_key_is_documented_as_declared():
    for path, text in generated().items():
        assert path.read_text() == text, path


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
    for path, text in generated().items():
        path.write_text(text)
