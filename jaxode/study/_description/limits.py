"""The limits on a study's size. They are checked from the numbers alone, before any array is made."""

import itertools
from collections.abc import Iterator
from typing import TypeVar

from jaxode.study._core import check_run
from jaxode.study._description.cell import Cell
from jaxode.study._errors import StudyError

MAX_CELLS = 20_000
MAX_TRIALS = 5_000_000
MAX_DIM = 10**6
MAX_ROTATED_DIM = 4000  # its matrix takes 128 MB, and ten times that while it is made
MAX_EVALS = 2 * 10**9  # a trial counts its evaluations in 32 bits

Item = TypeVar("Item")


def listed(items: Iterator[Item], what: str) -> list[Item]:
    found = list(itertools.islice(items, MAX_CELLS + 1))
    if not found:
        raise StudyError(f"The study has no {what} to run.")
    if len(found) > MAX_CELLS:
        raise StudyError(f"The study's {what} alone pass the limit of {MAX_CELLS:,} cells. Split it.")
    return found


def refuse_excess(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise StudyError(f"The study has {count:,} {what}, and the limit is {limit:,}. Split it.")


def check_sizes(cell: Cell) -> None:
    problem = cell.problem
    if problem.dim > MAX_DIM:
        raise StudyError(f"{cell}: {_lack_of_memory(cell)}dims must be at most {MAX_DIM:,}.")
    if problem.rotate and problem.dim > MAX_ROTATED_DIM:
        raise StudyError(
            f"{problem}: rotating the axes takes a matrix of D x D numbers, so dims must be at most "
            f"{MAX_ROTATED_DIM:,}. Lower dims, or do without the rotation."
        )
    if problem.max_evals > MAX_EVALS:
        raise StudyError(
            f"{cell}: {_lack_of_memory(cell)}max_evals must be at most {MAX_EVALS:,}, "
            f"and here it is {problem.max_evals:,}. Give a smaller one; the default is 10000*D."
        )


def _lack_of_memory(cell: Cell) -> str:
    """The engine's own objection, if it has one: a default budget is too large only because D is."""
    problem = cell.problem
    if cell.entrant.is_outside:
        return ""
    try:
        check_run(cell.algorithm(), dim=problem.dim, trials=problem.trials, max_evals=2**62, dtype=cell.dtype)
    except (ValueError, TypeError) as error:
        return f"{error} Besides, "
    return ""
