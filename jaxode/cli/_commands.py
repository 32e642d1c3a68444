"""The commands that start, run, report, audit, merge and export studies, and `list` and `check`.

Each has one function that declares its arguments and one that executes it. `jaxode.study` is imported on
execution, so that --help and --version do not wait for pandas and SciPy.
"""

import re
import shlex
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxode.cli._options import ListAction, add_encoding, add_report_options, chosen_rules, picked
from jaxode.cli._output import exit_status, print_report, print_written

if TYPE_CHECKING:
    from jaxode.study import Audit, Results

_RESULTS = Path("results")
_SELECTION = ("functions", "algorithms", "dims")
_QUICK_LOOK = ("trials", "max_evals", "encoding")


def init_arguments(command: ArgumentParser) -> None:
    command.add_argument("name", nargs="?", metavar="NAME", help="a study from `jaxode list studies` to copy")
    command.add_argument(
        "file", nargs="?", metavar="FILE.toml", help="the new file (default: study.toml, or the study's name)"
    )


def init(arguments: Namespace) -> int:
    from jaxode import study

    name, file = arguments.name, arguments.file
    if file is None and name is not None and name.lower().endswith(".toml"):
        name, file = None, name
    written = study.init(name, file)
    print_written(written)
    print(f"Edit it, then: jaxode run {shlex.quote(str(written[0]))}")
    return 0


def run_arguments(command: ArgumentParser) -> None:
    command.add_argument(
        "study", type=Path, metavar="STUDY", help="a .toml file, or a name from `jaxode list studies`"
    )
    command.add_argument("--out", type=Path, metavar="DIR", help="the result folder (default: results/STUDY)")
    command.add_argument("--no-report", action="store_true", help="do not write report.html")
    command.add_argument(
        "--shard", type=_shard, metavar="i/n", help="run the i-th of n parts, counted from 1"
    )
    command.add_argument("--part", metavar="NAME", help="run only this one of the study's [parts]")
    _add_running_options(command)


def run(arguments: Namespace) -> int:
    from jaxode import study

    described = study.Study(arguments.study, **picked(arguments, *_QUICK_LOOK))
    out, parts = arguments.out or _default_folder(arguments), picked(arguments, *_SELECTION, "shard")
    if arguments.part is not None:
        if arguments.part not in described.parts:
            raise study.StudyError(f"The study's parts are: {', '.join(described.parts) or 'none'}.")
        described, out = described.parts[arguments.part], out / arguments.part
    if arguments.dry_run:
        print(study.dry_run(described, out, **parts))
        return 0
    results = study.run(described, out, **parts, **_run_options(arguments), report=not arguments.no_report)
    return _print_run(results, out, is_shard=arguments.shard is not None)


def _print_run(results: "Results", out: Path, *, is_shard: bool = False) -> int:
    """Prints a study's results, and then those of its audit and its parts. Returns the exit status."""
    if not is_shard or results.missing:
        print(results, end="\n\n")
    computed, reused = results.computed, results._finished_cells() - results.computed
    cells = "cell" if computed == 1 else "cells"
    print(f"{computed:,} {cells} computed, {reused:,} reused, {len(results.failures):,} failed.")
    if not is_shard:
        print_written([out / "trials.csv", *(results._written or [out / "report.html"])])
    statuses = [exit_status(results)]
    if results.audit is not None:
        print()
        statuses.append(_print_audit(results.audit, out / "audit"))
    for name, part in results.parts.items():
        print()
        statuses.append(_print_run(part, out / name))
    return min(filter(None, statuses), default=0)


def _print_audit(verdict: "Audit", out: Path) -> int:
    print(verdict, end="\n\n")
    print_written([out / "audit.html", out / "audit.csv"])
    return exit_status(verdict.results)


def audit_arguments(command: ArgumentParser) -> None:
    probes = "without one, --algorithms are set against DE on three probe functions"
    command.add_argument("study", nargs="?", type=Path, metavar="STUDY.toml|DIR", help=probes)
    command.add_argument("--out", type=Path, metavar="DIR", help="default: DIR/audit, or results/STUDY/audit")
    command.add_argument(
        "--baseline", metavar="NAME", help="measure the gain over this (default: the study's)"
    )
    command.add_argument(
        "--shift", default=0.5, metavar="SHARE", help="of the box's half-width (default: 0.5)"
    )
    _add_running_options(command)


def audit(arguments: Namespace) -> int:
    from jaxode import study

    source = arguments.study
    folder = _RESULTS if source is None else source if source.is_dir() else _default_folder(arguments)
    out = arguments.out or folder / "audit"
    options = picked(arguments, *_SELECTION, *_QUICK_LOOK, "baseline", "shift")
    if arguments.dry_run:
        print(study.dry_run_audit(source, out, reuse=folder, **options))
        return 0
    verdict = study.audit(source, out, reuse=folder, **options, **_run_options(arguments))
    return _print_audit(verdict, out)


def report_arguments(command: ArgumentParser) -> None:
    command.add_argument("folder", type=Path, metavar="DIR")
    command.add_argument("--out", type=Path, metavar="DIR", help="where to (default: the result folder)")
    add_report_options(command)


def report(arguments: Namespace) -> int:
    from jaxode import study

    options = chosen_rules(arguments) | picked(arguments, "protocol", *_SELECTION)
    print_report(study.load(arguments.folder, **options), arguments)
    return 0


def export_arguments(command: ArgumentParser) -> None:
    command.add_argument("folder", type=Path, metavar="DIR")
    command.add_argument("--format", required=True, help="cec, cec-mat (CEC 2024 and 2025) or coco")
    command.add_argument("--out", type=Path, metavar="DIR", help="where to (default: DIR/FORMAT)")


def export(arguments: Namespace) -> int:
    from jaxode import study

    print_written(study.export(arguments.folder, arguments.format, arguments.out))
    return 0


def merge_arguments(command: ArgumentParser) -> None:
    command.add_argument("folders", nargs="+", type=Path, metavar="DIR")
    command.add_argument("--out", type=Path, required=True, metavar="DIR", help="the merged result folder")
    command.add_argument("--no-report", action="store_true", help="do not write report.html")


def merge(arguments: Namespace) -> int:
    from jaxode import study

    results = study.merge(arguments.folders, arguments.out, report=not arguments.no_report)
    print(results, end="\n\n")
    print_written([arguments.out / "trials.csv", arguments.out / "report.html"])
    return exit_status(results)


def list_arguments(command: ArgumentParser) -> None:
    command.add_argument(
        "what", nargs="?", metavar="NAME", help="algorithms, suites, functions, studies, or one of them"
    )


def list_(arguments: Namespace) -> int:
    from jaxode import study

    print(study.listing(arguments.what))
    return 0


def check_arguments(command: ArgumentParser) -> None:
    command.epilog = "It takes about a minute. Please put its output in a bug report."


def check(arguments: Namespace) -> int:
    from jaxode import study

    failed = False
    for line in study.check_device():
        print(line.text, flush=True)
        failed |= line.failed
    return int(failed)


def _add_running_options(command: ArgumentParser) -> None:
    command.add_argument(
        "--dry-run", action="store_true", help="list the cells, and estimate time and memory"
    )
    narrow = command.add_argument_group("a quick look")
    for option, metavar, meaning in (
        ("--functions", "ID", "only these: f1, cec2014/f1-f16"),
        ("--algorithms", "NAME", "only these algorithms"),
        ("--dims", "D", "only these dimensions"),
    ):
        narrow.add_argument(option, nargs="+", action=ListAction, metavar=metavar, help=meaning)
    narrow.add_argument("--trials", metavar="N", help="this many trials instead")
    narrow.add_argument("--max-evals", metavar="SIZE", help='this budget instead: 1e4 or "100*D"')
    place = command.add_argument_group("where and how long")
    place.add_argument("--scheduler", metavar="ADDRESS", help="run the cells on this Dask cluster")
    place.add_argument("--jobs", metavar="N", help="cells under way at once (default: one per core, up to 8)")
    place.add_argument("--time-limit", metavar="SECONDS", help="start no further cell after this time")
    place.add_argument("--no-compile-cache", action="store_true", help="keep no compiled programs on disk")
    add_encoding(command)


def _run_options(arguments: Namespace) -> dict[str, Any]:
    options = picked(arguments, "scheduler", "jobs", "time_limit")
    return options | {"compile_cache": not arguments.no_compile_cache}


def _shard(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text)
    if match is None or not 1 <= int(match[1]) <= int(match[2]):
        raise ArgumentTypeError(f"expected i/n with i from 1 to n, such as 3/8, not {text!r}")
    return int(match[1]), int(match[2])


def _default_folder(arguments: Namespace) -> Path:
    """A quick look gets a folder of its own, so that it leaves the full study's tables in place."""
    from jaxode import study

    name = arguments.study.as_posix().lower()
    if name not in study.shipped() or arguments.study.is_file():
        name = arguments.study.stem
    is_quick = arguments.trials is not None or arguments.max_evals is not None
    return _RESULTS / f"{name}{'-quick' if is_quick else ''}"
