"""`jaxode compare`."""

import sys
import warnings
from argparse import ArgumentParser, Namespace
from pathlib import Path

from jaxode.cli._options import add_encoding, add_report_options, chosen_rules, picked
from jaxode.cli._output import print_complexity, print_report

SUMMARY = "compare result folders with other programs' result files"

_FACTS = {
    "suite": ("NAME", "the suite that function numbers mean, such as cec2017"),
    "numbering": ("code|report", "CEC 2017's code keeps the withdrawn F2; its report closes the gap"),
    "dim": ("D", "the dimension"),
    "budget": ("SIZE", 'the evaluations that a run was allowed: 2e5 or "10000*D"'),
    "runs": ("N", "how many runs a table of means and deviations stands for"),
    "runs_in": ("rows|columns", "where a matrix has its runs"),
    "holds": ("errors|values", "values still hold the function's bias"),
}


def add_arguments(command: ArgumentParser) -> None:
    command.add_argument(
        "sources",
        nargs="+",
        type=Path,
        metavar="DIR|FILE",
        help="result folders, competition files, COCO or IOH logs, tables, saved results, or archives",
    )
    command.add_argument("--out", type=Path, metavar="DIR", help="also write a report into this folder")
    command.add_argument(
        "--error-floor", metavar="ERROR", help="smaller errors count as 0 (default: the suite's)"
    )
    add_encoding(command)
    add_report_options(command)
    command.add_argument(
        "--column",
        action="append",
        metavar="TITLE=ROLE",
        help="what a column is: loss=error, NP=setting, x=ignore",
    )
    command.add_argument(
        "--name-pattern", metavar="PATTERN", help='how the files are named: "{algorithm}_{function}_{dim}_*"'
    )
    facts = command.add_argument_group(
        "what the files do not say", "Each can be repeated, and given for one algorithm: --runs jSO=51"
    )
    for name, (metavar, meaning) in _FACTS.items():
        facts.add_argument(f"--{name.replace('_', '-')}", action="append", metavar=metavar, help=meaning)


def execute(arguments: Namespace) -> int:
    from jaxode import study

    options = chosen_rules(arguments) | picked(arguments, "error_floor", "encoding", "protocol")
    options |= picked(arguments, "functions", "algorithms", "dims", "name_pattern")
    options["columns"] = dict(text.rpartition("=")[::2] for text in arguments.column or ())
    for name in _FACTS:
        pairs = (text.rpartition("=") for text in getattr(arguments, name) or ())
        options[name] = {algorithm or None: value for algorithm, _, value in pairs}
    with warnings.catch_warnings():
        if (
            sys.stdout.isatty()
        ):  # the notes stand under the tables too, and one screen need not show them twice
            warnings.filterwarnings("ignore", category=study.StudyWarning, module=r".*\._formats\.compare$")
        results = study.compare(arguments.sources, **options)
    if arguments.out or arguments.format:
        print_report(results, arguments)
        return 0
    print(results)
    if arguments.complexity:
        print_complexity(results)
    return 0
