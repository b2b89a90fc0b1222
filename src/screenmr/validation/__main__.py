"""The jobs of workflow/reproduce.smk. Paths are relative to the folder of the reproduction."""

import argparse
import logging
import sys
from pathlib import Path

from screenmr.validation.experiment_list import EXPERIMENTS, part_path


def simulate(args: argparse.Namespace) -> int:
    from threadpoolctl import threadpool_limits

    from screenmr.validation.parts import simulate_part

    with threadpool_limits(1):
        table = simulate_part(args.experiment, args.part, replications=args.replications, seed=args.seed)
    table.write_parquet(part_path(args.experiment, args.part))
    return 0


def tabulate(_: argparse.Namespace) -> int:
    import polars as pl

    from screenmr.validation.parts import assemble, write_table

    for name, experiment in EXPERIMENTS.items():
        parts = [pl.read_parquet(part_path(name, part)) for part in experiment.parts]
        for title, table in assemble(name, parts).items():
            write_table(table, Path(f"{title}.tsv"))
    return 0


def draw(_: argparse.Namespace) -> int:
    from screenmr.validation.figures.draw import draw_figures
    from screenmr.validation.parts import read_tables

    draw_figures(read_tables(Path()), Path())
    return 0


def check(_: argparse.Namespace) -> int:
    from screenmr.validation.checks import run_checks
    from screenmr.validation.parts import read_tables, write_table

    write_table(run_checks(read_tables(Path())), Path("checks.tsv"))
    return 0


def verdict(_: argparse.Namespace) -> int:
    """A job of its own, since Snakemake deletes the outputs of one that fails."""
    import csv

    with Path("checks.tsv").open(newline="") as file:
        checks = list(csv.DictReader(file, delimiter="\t"))
    failed = [row for row in checks if row["passed"] != "true"]
    for row in failed:
        print(f"FAILED {row['check']}: {row['claim']}")
        print(f"  {row['observed']} against limits {row['low']} to {row['high']}, at {row['worst_cell']}")
    print(f"{len(checks) - len(failed)} of {len(checks)} checks passed: see {Path('checks.tsv').resolve()}")
    print(f"Figures and their tables are in {Path.cwd()}")
    return int(bool(failed) or not checks)


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m screenmr.validation", description=__doc__)
    jobs = parser.add_subparsers(required=True)
    for job in (simulate, tabulate, draw, check, verdict):
        jobs.add_parser(job.__name__).set_defaults(job=job)
    add = jobs.choices["simulate"].add_argument
    add("experiment", choices=EXPERIMENTS)
    add("part")
    add("--replications", type=int, required=True)
    add("--seed", type=int, required=True)
    args = parser.parse_args(argv)
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    return args.job(args)


if __name__ == "__main__":
    sys.exit(main())
