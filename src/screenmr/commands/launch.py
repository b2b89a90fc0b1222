"""Hand over to Snakemake."""

import gc
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr
from io import StringIO
from pathlib import Path

from screenmr.bundle import bundled
from screenmr.errors import InputError

_DEFAULT_CONFIGS = ("config/config.yaml", "config.yaml")


def find_config(given: Path | None, folder: Path = Path()) -> Path:
    for path in [given] if given else [folder / name for name in _DEFAULT_CONFIGS]:
        if given or path.is_file():
            return path
    raise InputError(
        "There is no config/config.yaml here. Pass --configfile, or start with `screenmr init DIR`."
    )


def run_snakemake(snakefile: str, folder: Path, ours: Sequence[str], flags: Sequence[str]) -> None:
    """Run it in this process, so that a signal reaches it and its exit code is ours."""
    # Loading Snakemake makes many objects and no garbage: looking for some would add a quarter to its start.
    gc.disable()
    from snakemake.cli import args_to_api, parse_args
    from snakemake.exceptions import print_exception

    chosen = any(
        flag.startswith(("--cores", "-c", "--jobs", "-j", "--profile", "--executor")) for flag in flags
    )
    arguments = [*ours, *([] if chosen else ["--cores", "all"])]
    arguments += ["--workflow-profile", str(bundled("workflow/profiles/default"))]
    arguments += ["--snakefile", str(bundled(f"workflow/{snakefile}")), "--directory", str(folder), *flags]
    sys.argv[1:] = arguments
    try:
        with _without_line("Using workflow specific profile"):
            parser, args = parse_args(arguments)
        gc.freeze()
        gc.enable()
        succeeded = args_to_api(args, parser)
    except Exception as error:
        print_exception(error)
        succeeded = False
    sys.exit(0 if succeeded else 1)


@contextmanager
def _without_line(start: str) -> Iterator[None]:
    """Snakemake prints this before it has a logger, about a profile that the user never chose."""
    said = StringIO()
    try:
        with redirect_stderr(said):
            yield
    finally:
        sys.stderr.writelines(line for line in said.getvalue().splitlines(True) if not line.startswith(start))
