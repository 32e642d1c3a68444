"""Which algorithm each algorithm is tested against."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jaxode.study._description import toml
from jaxode.study._errors import StudyError, find_name


class Column(NamedTuple):
    """An entrant as the tables know it."""

    label: str
    family: str
    swept: Mapping[str, Any]


def pair_baselines(
    columns: Sequence[Column], shared: Any, by_family: Mapping[str, str] | None = None
) -> dict[str, str | None]:
    """The baseline of each column, by label; None for a baseline itself.

    A swept baseline is paired: ODE (strategy=rand/2/bin) is held against DE (strategy=rand/2/bin).

    Args:
        shared: the study's baseline; None for the first algorithm.
        by_family: the baselines that `[algorithms.NAME]` tables name for themselves.
    """
    names: dict[str | None, str] = dict((by_family or {}).items())
    names[None] = columns[0].family if shared is None else toml.label(shared, "baseline")
    known = [name for column in columns for name in (column.label, column.family)]
    groups = {}
    for family, written in names.items():
        name = find_name(written, known, "baseline")
        groups[family] = [column for column in columns if name in (column.label, column.family)]
    is_one_sweep = len(groups[None]) == len(columns)
    pairs = {}
    for column in columns:
        is_own = column.family in groups
        group = groups[column.family if is_own else None]
        if len(group) == 1 or (column in group and (is_own or is_one_sweep)):
            baseline: Column | None = group[0]
        else:
            baseline = _partner(column, group, must_be_sure=is_own or shared is not None)
        pairs[column.label] = None if baseline is None or baseline == column else baseline.label
    return pairs


def _partner(column: Column, sweep: list[Column], *, must_be_sure: bool) -> Column | None:
    fitting = [
        member
        for member in sweep
        if all(column.swept.get(name, value) == value for name, value in member.swept.items())
    ]
    if len(fitting) > 1 and must_be_sure:
        raise StudyError(
            f"The baseline {sweep[0].family!r} is a sweep, and {column.label} fits {len(fitting)} of its "
            f'members. Name one: baseline = "{fitting[0].label}".'
        )
    return fitting[0] if fitting else None
