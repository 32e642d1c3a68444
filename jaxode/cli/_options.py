"""Options that several commands share: how they are declared, and how they are read."""

import argparse
import re
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

RESULTS = Path("results")


class ListAction(argparse.Action):
    """Takes `a b c`, `a,b,c` or the option several times. Commas inside brackets belong to a label."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        items = [
            item.strip() for value in values for item in re.split(r",(?![^(]*\))", value) if item.strip()
        ]
        setattr(namespace, self.dest, [*(getattr(namespace, self.dest) or []), *items])


def add_running_options(command: ArgumentParser) -> None:
    narrow = command.add_argument_group("a quick look")
    narrow.add_argument(
        "--functions", nargs="+", action=ListAction, metavar="ID", help="only these: f1, cec2014/f1-f16"
    )
    narrow.add_argument(
        "--algorithms", nargs="+", action=ListAction, metavar="NAME", help="only these algorithms"
    )
    narrow.add_argument("--dims", nargs="+", action=ListAction, metavar="D", help="only these dimensions")
    narrow.add_argument("--trials", metavar="N", help="this many trials instead")
    narrow.add_argument("--max-evals", metavar="SIZE", help='this budget instead: 1e4 or "100*D"')
    place = command.add_argument_group("where and how long")
    place.add_argument("--scheduler", metavar="ADDRESS", help="run the cells on this Dask cluster")
    place.add_argument("--jobs", metavar="N", help="cells under way at once (default: one per core, up to 8)")
    place.add_argument("--time-limit", metavar="SECONDS", help="start no further cell after this time")
    place.add_argument("--no-compile-cache", action="store_true", help="keep no compiled programs on disk")
    add_encoding(command)


def add_encoding(command: ArgumentParser) -> None:
    command.add_argument(
        "--encoding", metavar="NAME", help="the code page of non-Unicode files, such as cp1250"
    )


def add_report_options(command: ArgumentParser) -> None:
    command.add_argument(
        "--format",
        nargs="+",
        action=ListAction,
        help="any of html, latex, markdown, csv, and for figures pdf, svg (default: all but svg)",
    )
    command.add_argument(
        "--complexity", action="store_true", help="time the algorithms for the competitions' complexity table"
    )
    rules = command.add_argument_group("statistics (default: what the study says)")
    rules.add_argument("--baseline", metavar="NAME", help="the algorithm that the others are tested against")
    rules.add_argument("--test", help="rank-sum, signed-rank or t-test")
    rules.add_argument("--correction", help="holm or none")
    rules.add_argument("--alpha", help="the significance level")
    rules.add_argument("--protocol", metavar="NAME", help="give this competition's score, such as cec2017")


def picked(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names}


def study_options(arguments: Namespace) -> dict[str, Any]:
    return picked(arguments, "trials", "max_evals", "encoding")


def chosen_parts(arguments: Namespace) -> dict[str, Any]:
    from jaxode.study._description.toml import integer

    dims = arguments.dims and [integer(dim, "--dims") for dim in arguments.dims]
    return picked(arguments, "functions", "algorithms") | {"dims": dims}


def run_options(arguments: Namespace) -> dict[str, Any]:
    return picked(arguments, "scheduler", "jobs", "time_limit") | {
        "compile_cache": not arguments.no_compile_cache
    }


def chosen_rules(arguments: Namespace) -> dict[str, Any]:
    return picked(arguments, "baseline", "test", "correction", "alpha")


def default_folder(arguments: Namespace) -> Path:
    """A quick look gets a folder of its own, so that it leaves the full study's tables in place."""
    from jaxode.study._description.shipped import shipped_name

    name = shipped_name(arguments.study) or arguments.study.stem
    is_quick = arguments.trials is not None or arguments.max_evals is not None
    return RESULTS / f"{name}{'-quick' if is_quick else ''}"
