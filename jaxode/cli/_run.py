"""`jaxode run`."""

import argparse
import re
from argparse import ArgumentParser, Namespace
from pathlib import Path

from jaxode.cli._options import (
    add_running_options,
    chosen_parts,
    default_folder,
    run_options,
    study_options,
)
from jaxode.cli._output import exit_status, print_written

SUMMARY = "run or resume a study, and print its table"


def _shard(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text)
    if match is None or not 1 <= int(match[1]) <= int(match[2]):
        raise argparse.ArgumentTypeError(f"expected i/n with i from 1 to n, such as 3/8, not {text!r}")
    return int(match[1]), int(match[2])


def add_arguments(command: ArgumentParser) -> None:
    command.add_argument(
        "study", type=Path, metavar="STUDY", help="a .toml file, or a name from `jaxode list studies`"
    )
    command.add_argument("--out", type=Path, metavar="DIR", help="the result folder (default: results/STUDY)")
    command.add_argument(
        "--dry-run", action="store_true", help="list the cells, and estimate time and memory"
    )
    command.add_argument("--no-report", action="store_true", help="do not write report.html")
    command.add_argument(
        "--shard", type=_shard, metavar="i/n", help="run the i-th of n parts, counted from 1"
    )
    add_running_options(command)


def execute(arguments: Namespace) -> int:
    from jaxode import study
    from jaxode.study._description.selection import select
    from jaxode.study._errors import plural
    from jaxode.study._execution.estimate import plan_table
    from jaxode.study._report.markup import to_text
    from jaxode.study._storage.store import Store

    described = study.Study(arguments.study, **study_options(arguments))
    out = arguments.out or default_folder(arguments)
    selection = chosen_parts(arguments) | {"shard": arguments.shard}
    chosen = select(described, **selection)
    if arguments.dry_run:
        print(to_text(plan_table(described, chosen, out)))
        return 0
    results = study.run(described, out, **selection, **run_options(arguments), report=not arguments.no_report)
    if arguments.shard is None or results.missing:
        print(results, end="\n\n")
    reused = len(chosen) - results.computed - len(results.missing)
    print(
        f"{plural(results.computed, 'cell')} computed, {reused:,} reused, {len(results.failures):,} failed."
    )
    if arguments.shard is None:
        print_written([Store(out).trials_path, Store(out).report_path])
    return exit_status(results)
