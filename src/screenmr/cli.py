"""The `screenmr` command."""

import argparse
import io
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from screenmr import __version__
from screenmr.commands.launch import find_config
from screenmr.commands.print_power import add_power_arguments, run_power
from screenmr.config import load_config
from screenmr.errors import InputError, describe
from screenmr.io.yaml_text import encoding_warnings

_PASSED_ON = (
    "Any other flag goes to Snakemake, for instance --cores 4, --dry-run or --profile profiles/slurm."
)


def main(arguments: Sequence[str] | None = None) -> int:
    # In the C locale, a name that cannot be printed is escaped.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    parser = _parser()
    args, flags = parser.parse_known_args(arguments)
    if flags and args.command not in ("run", "reproduce"):
        parser.error(f"unrecognized arguments: {' '.join(flags)}")
    try:
        return _dispatch(args, flags)
    except (InputError, OSError) as error:
        print(describe(error), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


def _dispatch(args: argparse.Namespace, flags: list[str]) -> int:
    """Import only the command that is wanted: some take half a second to load."""
    match args.command:
        case "run":
            from screenmr.commands.run_scan import run_scan

            configfile = find_config(args.configfile, args.directory)
            run_scan(
                configfile, flags, folder=args.directory, report=not args.no_report, verbose=args.verbose
            )
        case "reproduce":
            from screenmr.commands.reproduce_validation import run_reproduce

            run_reproduce(args.out, flags, quick=args.quick, seed=args.seed)
        case "init":
            from screenmr.commands.init_project import init_project

            config = init_project(args.folder, demo=args.demo)
            then = "Scan the demo with:" if args.demo else "Point it at your files, then:"
            steps = [f"cd {shlex.quote(str(args.folder))}", "screenmr check", "screenmr run"]
            print(f"Wrote {config}. {then}", *steps, sep="\n  ")
        case "check":
            from screenmr.commands.check_inputs import run_check

            configfile = find_config(args.configfile)
            return run_check(load_config(configfile), warnings=encoding_warnings(configfile))
        case "report":
            from screenmr.commands.report_pair import write_pair_report

            settings = load_config(find_config(args.configfile))
            print(write_pair_report(settings, args.exposure, args.outcome, args.out))
        case "export":
            from screenmr.commands.export_results import export_results

            settings = load_config(find_config(args.configfile))
            print(
                *export_results(settings, args.folder, min_count=args.min_count, force=args.force), sep="\n"
            )
        case "meta":
            from screenmr.commands.pool_cohorts import run_meta

            lines = run_meta(
                args.folders,
                args.out,
                names=None if args.names is None else args.names.split(","),
                settings={
                    key: value for key, value in vars(args).items() if "." in key and value is not None
                },
                report=not args.no_report,
                independent_list=args.independent_list,
                separate_gwas=args.separate_gwas,
            )
            print(*lines, sep="\n")
        case "power":
            return run_power(args)
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="screenmr", description="Phenome-wide Mendelian randomization that stays valid after screening."
    )
    parser.add_argument("--version", action="version", version=f"screenmr {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(
        name: str, text: str, *, config: bool = False, epilog: str | None = None
    ) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=text, description=text, epilog=epilog, allow_abbrev=False)
        if config:
            sub.add_argument("--configfile", type=Path, metavar="F", help="default: config/config.yaml")
        return sub

    init = command("init", "Write a commented config and the profiles.")
    init.add_argument("folder", type=Path, metavar="DIR")
    init.add_argument("--demo", action="store_true", help="also simulate the demo cohort")

    command("check", "Read the inputs; report every problem and what a run would test.", config=True)

    run = command("run", "Run the scan, or whatever part of it has changed.", config=True, epilog=_PASSED_ON)
    run.add_argument("--no-report", action="store_true", help="stop at the tables")
    run.add_argument("--verbose", action="store_true", help="show Snakemake's own messages")
    run.add_argument("-d", "--directory", type=Path, default=Path(), metavar="DIR", help="working directory")

    report = command("report", "Write one estimated pair as a self-contained HTML file.", config=True)
    report.add_argument("exposure")
    report.add_argument("outcome")
    report.add_argument("-o", "--out", type=Path, metavar="FILE", help="default: named after the pair")

    export = command("export", "Copy the results without history, paths or warnings, to share.", config=True)
    export.add_argument("folder", type=Path, metavar="DIR", help="new or empty")
    export.add_argument(
        "--min-count",
        type=int,
        metavar="N",
        help="withhold counts of 1 to N people, and round the rest; without it nothing is withheld",
    )
    export.add_argument("--force", action="store_true", help="even if the inputs have changed since the scan")

    _add_meta_arguments(command("meta", "Pool the results or exports of cohorts that share nobody."))

    add_power_arguments(command("power", "Print the size and power of the tests for a planned study."))

    reproduce = command(
        "reproduce", "Run the validation experiments and draw their figures.", epilog=_PASSED_ON
    )
    reproduce.add_argument("--out", type=Path, required=True, metavar="DIR")
    reproduce.add_argument("--quick", action="store_true", help="fewer replications")
    reproduce.add_argument("--seed", type=int, help="draw other random numbers")
    return parser


def _add_meta_arguments(meta: argparse.ArgumentParser) -> None:
    meta.add_argument("folders", type=Path, nargs="+", metavar="COHORT", help="a results folder or an export")
    meta.add_argument("--out", type=Path, required=True, metavar="DIR", help="new or empty")
    meta.add_argument("--names", metavar="A,B", help="of the cohorts; default: their folders'")
    meta.add_argument("--no-report", action="store_true", help="stop at the tables")
    meta.add_argument(
        "--independent-list",
        action="store_true",
        help="a cohort's screen.pairs owes nothing to these cohorts",
    )
    meta.add_argument(
        "--separate-gwas", action="store_true", help="the cohorts' GWAS of an outcome share nobody"
    )
    keys = meta.add_argument_group("The config's keys", "By default, the most cautious of the cohorts' own.")
    keys.add_argument("--screen-alpha", dest="screen.alpha", type=float, metavar="P")
    keys.add_argument("--screen-correction", dest="screen.correction", choices=["none", "bonferroni", "fdr"])
    keys.add_argument("--test-alpha", dest="test.alpha", type=float, metavar="P")
    keys.add_argument("--test-gamma0", dest="test.gamma0", type=float, metavar="EFFECT")
    keys.add_argument("--test-pleiotropy", dest="test.pleiotropy", choices=["none", "auto", "random"])
    keys.add_argument(
        "--test-anderson-rubin", dest="test.anderson_rubin", action=argparse.BooleanOptionalAction
    )
