"""Draw every figure of a reproduction from its tables."""

from importlib import import_module
from pathlib import Path

import matplotlib

from screenmr.validation.experiment_list import FIGURES
from screenmr.validation.parts import Tables


def draw_figures(tables: Tables, folder: Path) -> None:
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rc("font", size=9)
        matplotlib.rc("axes", titlesize=10)
        matplotlib.rc("axes.spines", top=False, right=False)
        matplotlib.rc("legend", frameon=False)
        for name, module in FIGURES.items():
            draw = getattr(import_module(module), name)
            draw(tables).savefig(folder / f"{name}.png", dpi=120)
