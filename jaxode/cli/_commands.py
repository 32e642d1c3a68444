"""What each command does: a thin layer over `jaxode.study`."""

from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from jaxode import study
from jaxode.cli._listing import listing
from jaxode.study._audit.design import probe_study, study_of_folder
from jaxode.study._errors import plural
from jaxode.study._estimate import plan_table
from jaxode.study._report.markup import to_text
from jaxode.study._selection import select
from jaxode.study._spec.toml import integer
from jaxode.study._store import Store

_CELL_FAILED = 1
_UNFINISHED = 3
_RESULTS = Path("results")


def _picked(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names}


def _study_options(arguments: Namespace) -> dict[str, Any]:
    return _picked(arguments, "trials", "max_evals", "encoding")


def _filters(arguments: Namespace) -> dict[str, Any]:
    dims = arguments.dims and [integer(dim, "--dims") for dim in arguments.dims]
    return _picked(arguments, "functions", "algorithms") | {"dims": dims}


def _run_options(arguments: Namespace) -> dict[str, Any]:
    return _picked(arguments, "scheduler", "jobs", "time_limit") | {
        "compile_cache": not arguments.no_compile_cache
    }


def _rules(arguments: Namespace) -> dict[str, Any]:
    return _picked(arguments, "baseline", "test", "correction", "alpha")


def _default_folder(arguments: Namespace) -> Path:
    """A quick look gets a folder of its own, so that it leaves the full study's tables in place."""
    is_quick = arguments.trials is not None or arguments.max_evals is not None
    return _RESULTS / f"{arguments.study.stem}{'-quick' if is_quick else ''}"


def _status(results: study.Results) -> int:
    return _CELL_FAILED if results.failures else _UNFINISHED if results.missing else 0


def _print_written(paths: Sequence[Path]) -> None:
    crowded = {folder: count for folder, count in Counter(path.parent for path in paths).items() if count > 4}
    names = [str(path) for path in paths if path.parent not in crowded and path.exists()]
    for name in (*names, *(f"{count} files in {folder}" for folder, count in crowded.items())):
        print(f"Wrote {name}")


def _print_report(results: study.Results, arguments: Namespace) -> None:
    written = results.report(arguments.out, *filter(None, [arguments.format]))
    print(results, end="\n\n")
    _print_written(written)


def _run(arguments: Namespace) -> int:
    described = study.Study(arguments.study, **_study_options(arguments))
    out = arguments.out or _default_folder(arguments)
    selection = _filters(arguments) | {"shard": arguments.shard}
    chosen = select(described, **selection)
    if arguments.dry_run:
        print(to_text(plan_table(described, chosen, out)))
        return 0
    results = study.run(
        described, out, **selection, **_run_options(arguments), report=not arguments.no_report
    )
    if arguments.shard is None or results.missing:
        print(results, end="\n\n")
    reused = len(chosen) - results.computed - len(results.missing)
    print(
        f"{plural(results.computed, 'cell')} computed, {reused:,} reused, {len(results.failures):,} failed."
    )
    if arguments.shard is None:
        _print_written([Store(out).trials_path, Store(out).report_path])
    return _status(results)


def _report(arguments: Namespace) -> int:
    _print_report(study.load(arguments.folder, **_rules(arguments)), arguments)
    return 0


def _audit(arguments: Namespace) -> int:
    source, filters, options = arguments.study, _filters(arguments), _study_options(arguments)
    if source is None:
        described, filters, folder = study.Study(probe_study(**filters), **options), {}, _RESULTS
    elif source.is_dir():
        described, folder = study_of_folder(source, **options), source
    else:
        described, folder = study.Study(source, **options), _default_folder(arguments)
    out = arguments.out or folder / "audit"
    design = _picked(arguments, "baseline", "shift")
    verdict = study.audit(described, out, **filters, **design, reuse=folder, **_run_options(arguments))
    print(verdict, end="\n\n")
    _print_written([out / "audit.html", out / "audit.csv"])
    return _status(verdict.results)


def _compare(arguments: Namespace) -> int:
    options = _rules(arguments) | _picked(arguments, "error_floor", "encoding")
    results = study.compare(arguments.sources, **options)
    if arguments.out or arguments.format:
        _print_report(results, arguments)
    else:
        print(results)
    return 0


def _export(arguments: Namespace) -> int:
    _print_written(study.export(arguments.folder, arguments.format, arguments.out))
    return 0


def _merge(arguments: Namespace) -> int:
    results = study.merge(arguments.folders, arguments.out, report=not arguments.no_report)
    print(results, end="\n\n")
    _print_written([Store(arguments.out).trials_path, Store(arguments.out).report_path])
    return _status(results)


def _list(arguments: Namespace) -> int:
    print("\n\n".join(map(to_text, listing(arguments.what))))
    return 0


COMMANDS: dict[str, Callable[[Namespace], int]] = {
    "run": _run,
    "report": _report,
    "audit": _audit,
    "compare": _compare,
    "export": _export,
    "merge": _merge,
    "list": _list,
}
