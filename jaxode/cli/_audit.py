"""`jaxode audit`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from jaxode.cli._options import (
    RESULTS,
    add_running_options,
    chosen_parts,
    default_folder,
    picked,
    run_options,
    study_options,
)
from jaxode.cli._output import exit_status, print_written

SUMMARY = "test whether a gain survives a moved optimum, rotated axes and random points"


def add_arguments(command: ArgumentParser) -> None:
    command.add_argument(
        "study",
        nargs="?",
        type=Path,
        metavar="STUDY.toml|DIR",
        help="without one, --algorithms are set against DE on three probe functions",
    )
    command.add_argument("--out", type=Path, metavar="DIR", help="default: DIR/audit, or results/STUDY/audit")
    command.add_argument(
        "--baseline", metavar="NAME", help="measure the gain over this (default: the study's)"
    )
    command.add_argument(
        "--shift", default=0.5, metavar="SHARE", help="of the box's half-width (default: 0.5)"
    )
    command.add_argument(
        "--dry-run", action="store_true", help="list the cells, and estimate time and memory"
    )
    add_running_options(command)


def execute(arguments: Namespace) -> int:
    from jaxode import study
    from jaxode.study._audit.design import designed, probe_study, study_of_folder
    from jaxode.study._description.selection import select
    from jaxode.study._execution.estimate import plan_table
    from jaxode.study._report.markup import to_text

    source, filters, options = arguments.study, chosen_parts(arguments), study_options(arguments)
    if source is None:
        described, filters, folder = study.Study(probe_study(**filters), **options), {}, RESULTS
    elif source.is_dir():
        described, folder = study_of_folder(source, **options), source
    else:
        described, folder = study.Study(source, **options), default_folder(arguments)
    out = arguments.out or folder / "audit"
    if arguments.dry_run:
        derived, _ = designed(described, select(described, **filters), arguments.baseline, arguments.shift)
        print(to_text(plan_table(derived, select(derived), out, folder)))
        return 0
    design = picked(arguments, "baseline", "shift")
    verdict = study.audit(described, out, **filters, **design, reuse=folder, **run_options(arguments))
    print(verdict, end="\n\n")
    print_written([out / "audit.html", out / "audit.csv"])
    return exit_status(verdict.results)
