"""Draw every figure of a reproduction from its tables."""

from pathlib import Path

import matplotlib

import screenmr.validation.figures.extension_figures as extension_figures
import screenmr.validation.figures.paper_figures as paper_figures
from screenmr.validation.experiment_list import FIGURES, PAPER_FIGURES
from screenmr.validation.parts import Tables


def draw_figures(tables: Tables, folder: Path) -> None:
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rc("font", size=9)
        matplotlib.rc("axes", titlesize=10)
        matplotlib.rc("axes.spines", top=False, right=False)
        matplotlib.rc("legend", frameon=False)
        for name in FIGURES:
            draw = getattr(paper_figures if name in PAPER_FIGURES else extension_figures, name)
            draw(tables).savefig(folder / f"{name}.png", dpi=120)
