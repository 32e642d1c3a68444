"""The `jaxode` command: its table of commands, and how errors, warnings and Ctrl-C reach the terminal."""

import argparse
import difflib
import os
import re
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from jaxode._version import __version__
from jaxode.cli import _commands, _compare

__all__ = ["main"]

_BAD_INPUT = 2
_INTERRUPTED = 130
# For each command: its summary, the function that declares its arguments, and the one that executes it.
_COMMANDS = {
    "init": (
        "write a commented study file to start from, or copy a shipped one",
        _commands.init_arguments,
        _commands.init,
    ),
    "run": ("run or resume a study, and print its table", _commands.run_arguments, _commands.run),
    "report": (
        "write the HTML page, LaTeX, Markdown, CSV and figures of a result folder",
        _commands.report_arguments,
        _commands.report,
    ),
    "audit": (
        "test whether a gain survives a moved optimum, rotated axes and random points",
        _commands.audit_arguments,
        _commands.audit,
    ),
    "compare": (_compare.SUMMARY, _compare.add_arguments, _compare.execute),
    "export": (
        "write a CEC competition's result files, or COCO's format for cocopp",
        _commands.export_arguments,
        _commands.export,
    ),
    "merge": (
        "gather the result folders of a study's shards into one",
        _commands.merge_arguments,
        _commands.merge,
    ),
    "list": (
        "list the algorithms, suites and shipped studies, or tell more of one",
        _commands.list_arguments,
        _commands.list_,
    ),
    "check": (
        "test this machine's GPU, TPU or CPU, and time it in float32 and float64",
        _commands.check_arguments,
        _commands.check,
    ),
}

_EPILOG = """\
a first study, in a file first.toml (`jaxode init` writes a fuller one):
  functions = ["sphere", "rastrigin", "cec2014/f9"]
  dims = 10
  algorithms = ["DE", "ODE"]

examples:
  jaxode run quickstart
  jaxode run first.toml
  jaxode report results/first
  jaxode audit --algorithms gode
  jaxode list cec2014
  jaxode check

exit status: 0 done, 1 a cell or a check failed, 2 bad input or a file error,
  3 stopped by --time-limit, 130 interrupted"""


def main(argv: Sequence[str] | None = None) -> int:
    """Runs a command and returns its exit status."""
    parser = _build_parser()
    arguments = parser.parse_args(argv)
    if arguments.command is None:
        parser.print_help()
        return 0
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a label must not crash a legacy console
    if argv is None:
        signal.signal(signal.SIGINT, _exit_at_once)
    try:
        return _dispatch(arguments)
    except BrokenPipeError:  # as in `jaxode list | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0


def _exit_at_once(*_: object) -> None:
    """Every file is written atomically, so there is nothing to tidy.

    KeyboardInterrupt would wait for threads that are compiling, and is lost if it strikes in JAX's
    garbage-collection callback.
    """
    os.write(2, b"\nInterrupted. Finished work is kept: run the same command to go on.\n")
    os._exit(_INTERRUPTED)


def _dispatch(arguments: argparse.Namespace) -> int:
    # Imported here so that --help and --version do not wait for pandas and SciPy.
    from tqdm import tqdm

    from jaxode.study import StudyError, StudyWarning

    shown = set()

    def show(message: Warning | str, category: type[Warning], *origin: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            kind = "note" if category is StudyWarning else "warning"
            tqdm.write(f"{kind}: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", StudyWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            *_, execute = _COMMANDS[arguments.command]
            status = execute(arguments)
            sys.stdout.flush()
            return status
        except StudyError as error:
            print(f"error: {error}", file=sys.stderr)
            return _BAD_INPUT


class _Parser(argparse.ArgumentParser):
    """Suggests the nearest command or option."""

    known: set[str]

    def error(self, message: str) -> NoReturn:
        wrong = re.search(r"invalid choice: '(.*?)'|unrecognized arguments: (--[\w-]+)", message)
        nearest = wrong and difflib.get_close_matches(wrong[1] or wrong[2], getattr(self, "known", ()), n=1)
        if wrong and nearest == [wrong[2]]:
            super().error(f"{message}. {wrong[2]} belongs to another command: see `jaxode COMMAND --help`.")
        super().error(f"{message}. Did you mean {nearest[0]}?" if nearest else message)


def _build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="jaxode",
        description="Opposition-based differential evolution in JAX: run studies and publish their tables.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"jaxode {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, (summary, add_arguments, _) in _COMMANDS.items():
        description = f"{summary[0].upper()}{summary[1:]}."
        add_arguments(commands.add_parser(name, help=summary, description=description))
    options = {name for command in commands.choices.values() for name in command._option_string_actions}
    parser.known = {*commands.choices, *options}
    return parser
