"""The commands and their options."""

import argparse
import difflib
import re
from pathlib import Path
from typing import Any, NoReturn

from jaxode._version import __version__

_EPILOG = """\
a first study, in a file first.toml:
  functions = ["sphere", "rastrigin", "cec2014/f9"]
  dims = 10
  algorithms = ["DE", "ODE"]

examples:
  jaxode run first.toml
  jaxode report results/first
  jaxode audit --algorithms gode
  jaxode list cec2014

exit status: 0 done, 1 a cell failed, 2 bad input or a file error,
  3 stopped by --time-limit, 130 interrupted"""


class _Parser(argparse.ArgumentParser):
    """Suggests the nearest command or option."""

    known: set[str]

    def error(self, message: str) -> NoReturn:
        wrong = re.search(r"invalid choice: '(.*?)'|unrecognized arguments: (--[\w-]+)", message)
        nearest = wrong and difflib.get_close_matches(wrong[1] or wrong[2], getattr(self, "known", ()), n=1)
        super().error(f"{message}. Did you mean {nearest[0]}?" if nearest else message)


def _shard(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text)
    if match is None or not 1 <= int(match[1]) <= int(match[2]):
        raise argparse.ArgumentTypeError(f"expected i/n with i from 1 to n, such as 3/8, not {text!r}")
    return int(match[1]), int(match[2])


class _List(argparse.Action):
    """Takes `a b c`, `a,b,c` or the option several times. Commas inside brackets belong to a label."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        items = [
            item.strip() for value in values for item in re.split(r",(?![^(]*\))", value) if item.strip()
        ]
        setattr(namespace, self.dest, [*(getattr(namespace, self.dest) or []), *items])


def _add_running_options(command: argparse.ArgumentParser) -> None:
    narrow = command.add_argument_group("a quick look")
    narrow.add_argument(
        "--functions", nargs="+", action=_List, metavar="ID", help="only these: f1, cec2014/f1-f16"
    )
    narrow.add_argument("--algorithms", nargs="+", action=_List, metavar="NAME", help="only these algorithms")
    narrow.add_argument("--dims", nargs="+", action=_List, metavar="D", help="only these dimensions")
    narrow.add_argument("--trials", metavar="N", help="this many trials instead")
    narrow.add_argument("--max-evals", metavar="SIZE", help='this budget instead: 1e4 or "100*D"')
    place = command.add_argument_group("where and how long")
    place.add_argument("--scheduler", metavar="ADDRESS", help="run the cells on this Dask cluster")
    place.add_argument("--jobs", metavar="N", help="cells under way at once (default: one per core, up to 8)")
    place.add_argument("--time-limit", metavar="SECONDS", help="start no further cell after this time")
    place.add_argument("--no-compile-cache", action="store_true", help="keep no compiled programs on disk")
    _add_encoding(command)


def _add_encoding(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--encoding", metavar="NAME", help="the code page of non-Unicode files, such as cp1250"
    )


def _add_report_options(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--format",
        nargs="+",
        action=_List,
        help="any of html, latex, markdown, csv, and for figures pdf, svg (default: all but svg)",
    )
    rules = command.add_argument_group("statistics (default: what the study says)")
    rules.add_argument("--baseline", metavar="NAME", help="the algorithm that the others are tested against")
    rules.add_argument("--test", help="rank-sum, signed-rank or t-test")
    rules.add_argument("--correction", help="holm or none")
    rules.add_argument("--alpha", help="the significance level")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="jaxode",
        description="Opposition-based differential evolution in JAX: run studies and publish their tables.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"jaxode {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def add(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")

    run = add("run", "run or resume a study, and print its table")
    run.add_argument("study", type=Path, metavar="STUDY.toml")
    run.add_argument("--out", type=Path, metavar="DIR", help="the result folder (default: results/STUDY)")
    run.add_argument("--dry-run", action="store_true", help="list the cells, and estimate time and memory")
    run.add_argument("--no-report", action="store_true", help="do not write report.html")
    run.add_argument("--shard", type=_shard, metavar="i/n", help="run the i-th of n parts, counted from 1")
    _add_running_options(run)

    report = add("report", "write the HTML page, LaTeX, Markdown, CSV and figures of a result folder")
    report.add_argument("folder", type=Path, metavar="DIR")
    report.add_argument("--out", type=Path, metavar="DIR", help="where to (default: the result folder)")
    _add_report_options(report)

    audit = add("audit", "test whether a gain survives a moved optimum, rotated axes and random points")
    audit.add_argument(
        "study",
        nargs="?",
        type=Path,
        metavar="STUDY.toml|DIR",
        help="without one, --algorithms are set against DE on three probe functions",
    )
    audit.add_argument("--out", type=Path, metavar="DIR", help="default: DIR/audit, or results/STUDY/audit")
    audit.add_argument("--baseline", metavar="NAME", help="measure the gain over this (default: the study's)")
    audit.add_argument("--shift", default=0.5, metavar="SHARE", help="of the box's half-width (default: 0.5)")
    _add_running_options(audit)

    compare = add("compare", "compare result folders and CSV files of per-trial results")
    compare.add_argument("sources", nargs="+", type=Path, metavar="DIR|FILE.csv")
    compare.add_argument("--out", type=Path, metavar="DIR", help="also write a report into this folder")
    compare.add_argument(
        "--error-floor", metavar="ERROR", help="smaller errors count as 0 (default: the suite's)"
    )
    _add_encoding(compare)
    _add_report_options(compare)

    export = add("export", "write the CEC result matrices, or COCO's format for cocopp")
    export.add_argument("folder", type=Path, metavar="DIR")
    export.add_argument("--format", required=True, help="cec or coco")
    export.add_argument("--out", type=Path, metavar="DIR", help="where to (default: DIR/cec or DIR/coco)")

    merge = add("merge", "gather the result folders of a study's shards into one")
    merge.add_argument("folders", nargs="+", type=Path, metavar="DIR")
    merge.add_argument("--out", type=Path, required=True, metavar="DIR", help="the merged result folder")
    merge.add_argument("--no-report", action="store_true", help="do not write report.html")

    listing = add("list", "list the algorithms and suites, a suite's functions, or an algorithm's settings")
    listing.add_argument(
        "what", nargs="?", metavar="NAME", help="algorithms, suites, functions, or one of them"
    )

    options = {name for command in commands.choices.values() for name in command._option_string_actions}
    parser.known = {*commands.choices, *options}
    return parser
