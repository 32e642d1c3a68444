"""What several commands print, and their exit status."""

from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from jaxode.cli._options import picked

if TYPE_CHECKING:
    from jaxode.study import Results

_CELL_FAILED = 1
_UNFINISHED = 3


def exit_status(results: "Results") -> int:
    return _CELL_FAILED if results.failures else _UNFINISHED if results.missing else 0


def print_written(paths: Sequence[Path]) -> None:
    crowded = {folder: count for folder, count in Counter(path.parent for path in paths).items() if count > 4}
    names = [str(path) for path in paths if path.parent not in crowded and path.exists()]
    for name in (*names, *(f"{count} files in {folder}" for folder, count in crowded.items())):
        print(f"Wrote {name}")


def print_complexity(results: "Results") -> None:
    print(f"\n{results._complexity_text()}")


def print_report(results: "Results", arguments: Namespace) -> None:
    options = picked(arguments, "complexity", "search_history", "size", "style", "font_size")
    names = dict(arguments.name) if arguments.name else None
    written = results.report(arguments.out, *filter(None, [arguments.format]), names=names, **options)
    results._shown = results._renamed(names) if names else results._shown
    print(results)
    if arguments.complexity:
        print_complexity(results)
    print()
    print_written(written)
