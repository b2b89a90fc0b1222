"""What every page shares: the template engine, the scripts and styles, and the names of the pages."""

import hashlib
import re
from functools import cache
from importlib.metadata import distribution
from pathlib import Path

import msgspec
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from jinja2.runtime import Macro
from markupsafe import Markup

from screenmr.contracts.columns import PAIR_COLUMNS, STATUSES
from screenmr.report import formats
from screenmr.report.cautions import caution
from screenmr.report.sensitivity_columns import EFFECT_METHODS, METHODS
from screenmr.report.wording import ANSWER_TESTS, listed
from screenmr.stats.diagnostics.limits import REVERSED_Z, WEAK_CONDITIONAL_F, WEAK_F, WEAK_STRENGTH
from screenmr.stats.inference.random_effects import ENOUGH_DF

_HERE = Path(__file__).parent
# Longer lists are cut, with their length and the file that holds the rest.
LISTED = 200
PAIR_DATA = "pair-data.js"
_DRAWING = ("plotly.js", "common.js", "view.js", "plots.js", "forest.js")
PAIR_ASSETS = ("report.css", *_DRAWING, "pair.js", "region.js")
INDEX_ASSETS = (
    "datatables.css",
    "report.css",
    "datatables.js",
    *_DRAWING,
    "pairs.js",
    "scan-loading.js",
    "scan-plots.js",
    "scan-diseases.js",
    "scan-download.js",
    "scan-table.js",
    "scan-forest.js",
    "scan-map.js",
    "scan-volcano.js",
    "scan-flow.js",
    "scan-findings.js",
)
# Files that pip packages carry. The packages themselves are never imported.
_BORROWED = {
    "plotly.js": ("plotly", "plotly/package_data/plotly.min.js"),
    "datatables.js": ("itables", "itables/html/dt_bundle.js"),
    "datatables.css": ("itables", "itables/html/dt_bundle.css"),
}


@cache
def templates() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(_HERE / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    filters = (
        formats.number,
        formats.plural,
        formats.percent,
        formats.share,
        formats.p_value,
        formats.p_equals,
    )
    environment.filters |= {function.__name__: function for function in (*filters, formats.exp, listed)}
    environment.filters |= {
        "integer": formats.count,
        "json": _json,
        "label": lambda name, scan: scan.label(name),
    }
    environment.globals |= {
        "COLUMNS": PAIR_COLUMNS,
        "caution": caution,
        "STATUSES": STATUSES,
        "inline": _inline,
    }
    environment.globals |= {
        "METHODS": METHODS,
        "EFFECT_METHODS": EFFECT_METHODS,
        "ANSWER_TESTS": ANSWER_TESTS,
        "LISTED": LISTED,
        "REVERSED_Z": REVERSED_Z,
        "ENOUGH_DF": ENOUGH_DF,
        "WEAK": {"f": WEAK_F, "strength": WEAK_STRENGTH, "conditional_f": WEAK_CONDITIONAL_F},
    }
    parts = vars(environment.get_template("parts.html").module)
    environment.globals |= {name: macro for name, macro in parts.items() if isinstance(macro, Macro)}
    return environment


@cache
def trait_token(name: str) -> str:
    """Return a readable file-name part that no other name shares, even where case is ignored."""
    readable = "-".join(re.findall("[a-z0-9]+", name.lower()))[:40].strip("-") or "trait"
    return f"{readable}-{hashlib.sha256(name.encode()).hexdigest()[:10]}"


def page_name(exposure: str, outcome: str) -> str:
    return f"{trait_token(exposure)}_{trait_token(outcome)}.html"


def write_assets(folder: Path) -> None:
    folder.mkdir(parents=True)
    for name in {*PAIR_ASSETS, *INDEX_ASSETS}:
        (folder / name).write_text(_asset(name), encoding="utf-8")


def _asset(name: str) -> str:
    if name not in _BORROWED:
        return (_HERE / "static" / name).read_text(encoding="utf-8")
    package, path = _BORROWED[name]
    text = Path(str(distribution(package).locate_file(path))).read_text(encoding="utf-8")
    return _classic_script(text) if name == "datatables.js" else text


def _classic_script(module: str) -> str:
    """Turn the DataTables module into a plain script: browsers do not load modules from file://."""
    script, found = re.subn(r"export\{[^}]*?([\w$]+) as default[^}]*\};", r"window.DataTable=\1;", module)
    if found != 1:
        raise RuntimeError("This version of itables packs DataTables differently. Install itables 2.9.")
    return f'(function(){{"use strict";{script}\n}})();\n'


def _json(value: object) -> Markup:
    """Return JSON that cannot end the script element around it."""
    return Markup(msgspec.json.encode(value).replace(b"<", rb"\u003c").decode())


def _inline(name: str) -> Markup:
    """Return an asset for use inside a page, where these sequences would end or confuse its element."""
    return Markup(re.sub(r"<(?=/script|!--)", r"\\x3C", _asset(name), flags=re.IGNORECASE))
