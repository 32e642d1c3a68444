"""Options that several commands share: how they are declared, and how they are read."""

import argparse
import re
from argparse import ArgumentParser, Namespace
from typing import Any


class ListAction(argparse.Action):
    """Takes `a b c`, `a,b,c` or the option several times. Commas inside brackets belong to a label."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        items = [
            item.strip() for value in values for item in re.split(r",(?![^(]*\))", value) if item.strip()
        ]
        setattr(namespace, self.dest, [*(getattr(namespace, self.dest) or []), *items])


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


def chosen_rules(arguments: Namespace) -> dict[str, Any]:
    return picked(arguments, "baseline", "test", "correction", "alpha")
