"""The command line of each paper's summarize.py."""

import argparse
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TypeAlias

import pandas as pd
from matplotlib.figure import Figure

from jaxode.study import StudyError

# From the folder that holds a paper's result folders to one table or figure.
Maker: TypeAlias = Callable[[Path], pd.DataFrame | Figure]
Reader: TypeAlias = Callable[[str], pd.DataFrame]
Findings: TypeAlias = Iterable[tuple[str, str]]


def reader(folder: Path) -> Reader:
    return lambda name: pd.read_csv(folder / f"{name}.csv")


def write(made: pd.DataFrame | Figure, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(made, Figure):
        made.savefig(path, dpi=100)
    else:
        made.to_csv(path, index=False, float_format="%.6g", lineterminator="\n")


def main(script: str, files: Mapping[str, Maker], findings: Callable[[Reader], Findings]) -> None:
    results = Path(script).parent / "results"
    parser = argparse.ArgumentParser(
        description=f"Print the figures of {results.parent.name}/README.md from the tables in its results/."
    )
    parser.add_argument(
        "folder", nargs="?", type=Path, help="first make results/ anew from the studies in this folder"
    )
    parser.add_argument("--only", nargs="+", choices=files, default=files, metavar="FILE", help="of results/")
    arguments = parser.parse_args()
    if arguments.folder and not arguments.folder.is_dir():
        parser.error(f"{arguments.folder} is no folder. The paper's README has the studies to run.")
    for name in arguments.only if arguments.folder else ():
        try:
            write(files[name](arguments.folder), results / name)
        except (StudyError, FileNotFoundError) as error:
            print(f"Kept {name} as it is. {error}")
    for name, figure in findings(reader(results)):
        print(f"{name}: {figure}")
