"""Narrows a study to some of its functions, algorithms and dimensions, or to a shard."""

import itertools
from collections.abc import Sequence

from jaxode.study._description import toml
from jaxode.study._description.function_list import function_ids
from jaxode.study._description.study import Study
from jaxode.study._errors import StudyError, abridge, find_name, suggest


def select(
    study: Study,
    functions: Sequence[str] | None = None,
    algorithms: Sequence[str] | None = None,
    dims: Sequence[int] | None = None,
    shard: tuple[int, int] | None = None,
) -> list[int]:
    """The positions of the cells that pass every filter."""
    chosen = set(range(len(study)))
    for wanted, matching in ((functions, _of_function), (algorithms, _of_algorithm)):
        if wanted is not None:
            chosen &= set().union(*(matching(study, name) for name in toml.as_list(wanted)))
    if dims is not None:
        chosen &= set().union(*(_of_dim(study, dim) for dim in toml.as_list(dims)))
    if not chosen:
        raise StudyError("No cell of the study has those functions, algorithms and dims together.")
    if shard is not None:
        index, count = shard
        if not 1 <= index <= count:
            raise StudyError(f"There is no shard {index}/{count}: shards are numbered from 1 to n.")
        # Dealt like cards from the dearest down, so that the shards take about as long as each other.
        chosen = set(sorted(chosen, key=lambda at: (-study._cells[at].work, at))[index - 1 :: count])
    return sorted(chosen)


def _of_function(study: Study, name: str) -> set[int]:
    try:
        names = {name.casefold(), *function_ids(name, withdrawn=True)}
    except StudyError:
        names = {name.casefold()}
    found = set()
    for at, record in enumerate(study._records):
        id = record["settings"]["function"]
        if names & {record["function"].casefold(), id, id.rpartition("/")[2]}:
            found.add(at)
    if not found:
        labels = (record["function"] for record in study._records)
        raise StudyError(f"The study has no function {name!r}. {suggest(name, labels)}")
    return found


def _of_algorithm(study: Study, name: str) -> set[int]:
    names = [(record["family"], record["algorithm"]) for record in study._records]
    name = find_name(name, list(itertools.chain(*names)), "algorithm")
    return {at for at, own in enumerate(names) if name in own}


def _of_dim(study: Study, dim: int) -> set[int]:
    dims = [record["dim"] for record in study._records]
    if dim not in dims:
        raise StudyError(f"The study has no D={dim}; it has {abridge(sorted(set(dims)), 20)}.")
    return {at for at, own in enumerate(dims) if own == dim}
