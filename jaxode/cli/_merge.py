"""`jaxode merge`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from jaxode.cli._output import exit_status, print_written

SUMMARY = "gather the result folders of a study's shards into one"


def add_arguments(command: ArgumentParser) -> None:
    command.add_argument("folders", nargs="+", type=Path, metavar="DIR")
    command.add_argument("--out", type=Path, required=True, metavar="DIR", help="the merged result folder")
    command.add_argument("--no-report", action="store_true", help="do not write report.html")


def execute(arguments: Namespace) -> int:
    from jaxode import study
    from jaxode.study._storage.store import Store

    results = study.merge(arguments.folders, arguments.out, report=not arguments.no_report)
    print(results, end="\n\n")
    print_written([Store(arguments.out).trials_path, Store(arguments.out).report_path])
    return exit_status(results)
