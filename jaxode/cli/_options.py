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
        help="any of html, latex, markdown, csv, and for figures pdf, svg, png (default: not svg or png)",
    )
    command.add_argument(
        "--complexity", action="store_true", help="time the algorithms for the competitions' complexity table"
    )
    command.add_argument(
        "--search-history", action="store_true", help="run a trial again on each 2-D function, and draw it"
    )
    look = command.add_argument_group("how it looks")
    look.add_argument(
        "--name", action="append", type=_renaming, metavar="LABEL=NAME", help="show an algorithm by this name"
    )
    look.add_argument("--size", help="of the figures: column, page, a width such as 12cm, or 12x8cm")
    look.add_argument("--style", action="append", help="colour, grey, serif, or a Matplotlib style or file")
    look.add_argument("--font-size", metavar="POINTS", help="of the text in figures (default: 7)")
    narrow = command.add_argument_group("a part of the results")
    narrow.add_argument(
        "--functions", nargs="+", action=ListAction, metavar="ID", help="only these: f1, f4-f16"
    )
    narrow.add_argument(
        "--algorithms", nargs="+", action=ListAction, metavar="NAME", help="only these, in this order"
    )
    narrow.add_argument("--dims", nargs="+", action=ListAction, metavar="D", help="only these dimensions")
    rules = command.add_argument_group("statistics (default: what the study says)")
    rules.add_argument("--baseline", metavar="NAME", help="the algorithm that the others are tested against")
    rules.add_argument("--test", help="rank-sum, signed-rank or t-test")
    rules.add_argument("--correction", help="holm or none")
    rules.add_argument("--alpha", help="the significance level")
    rules.add_argument("--protocol", metavar="NAME", help="give this competition's score, such as cec2017")


def _renaming(text: str) -> list[str]:
    pair = re.split(r"=(?![^(]*\))", text, maxsplit=1)  # an = inside brackets belongs to a sweep's label
    if len(pair) != 2:
        raise argparse.ArgumentTypeError(f'write the label, = and the name, as in "ODE=Our DE", not {text!r}')
    return pair


def picked(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names}


def chosen_rules(arguments: Namespace) -> dict[str, Any]:
    return picked(arguments, "baseline", "test", "correction", "alpha")
