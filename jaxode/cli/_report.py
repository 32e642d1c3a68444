"""`jaxode report`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from jaxode.cli._options import add_report_options, chosen_rules, picked
from jaxode.cli._output import print_report

SUMMARY = "write the HTML page, LaTeX, Markdown, CSV and figures of a result folder"


def add_arguments(command: ArgumentParser) -> None:
    command.add_argument("folder", type=Path, metavar="DIR")
    command.add_argument("--out", type=Path, metavar="DIR", help="where to (default: the result folder)")
    add_report_options(command)


def execute(arguments: Namespace) -> int:
    from jaxode import study

    options = chosen_rules(arguments) | picked(arguments, "protocol", "functions", "algorithms", "dims")
    print_report(study.load(arguments.folder, **options), arguments)
    return 0
