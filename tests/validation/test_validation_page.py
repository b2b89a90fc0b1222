import re
from pathlib import Path

import pytest

from screenmr.cli import main
from screenmr.validation.checks import CHECKS
from screenmr.validation.experiment_list import FIGURES

DOCS = Path(__file__).parents[2] / "docs"
POWER = (DOCS / "power.md").read_text(encoding="utf-8")


def test_the_pages_show_every_figure_once_and_count_the_checks():
    pages = "".join(page.read_text(encoding="utf-8") for page in DOCS.glob("*.md"))
    assert sorted(re.findall(r"\(figures/(\w+)\.png\)", pages)) == sorted(FIGURES)
    assert f"All {len(CHECKS)} checks" in (DOCS / "validation.md").read_text(encoding="utf-8")


def test_the_power_example_is_what_the_command_prints(capsys):
    command, output = re.search(r"```console\n\$ screenmr (.*?)\n(.*?)```", POWER, re.DOTALL).groups()
    assert main(command.split()) == 0
    assert capsys.readouterr().out == output


def test_the_library_example_runs():
    names = {}
    exec(re.search(r"```python\n(.*?)```", POWER, re.DOTALL).group(1), names)
    assert names["fit"]["omega12"][0] == pytest.approx(names["limit"].omega12, rel=0.2)
