"""Reads what `Result.save` wrote. A result knows its algorithm, but not the name of its function."""

import re
from pathlib import Path

import jax
import numpy as np

from jaxode import Result
from jaxode.study._analysis.classes import suite_id
from jaxode.study._analysis.history import ErrorHistory
from jaxode.study._formats.options import Notes
from jaxode.study._formats.readers import names
from jaxode.study._formats.readers.reading import FileReading, NotResults, trial_columns
from jaxode.study._text import letters

_UNNAMED = "objective"


def read_result(path: Path, name: names.Name, notes: Notes) -> FileReading:
    try:
        result = Result.load(path)
    except (ValueError, OSError) as error:
        raise NotResults(f"{path} cannot be read as a saved result: {error}") from None
    trials, sign = result.trials, -1 if result.maximize else 1
    algorithm, function = _labels(path, name, result.algorithm)
    if function == _UNNAMED:
        notes.warn(
            path.name,
            "saved results do not name their function, so all whose files do not name one either are taken "
            "to be of the same. Otherwise name the files as in DE_beam.npz.",
        )
    if result.maximize:
        notes.warn(function, "it was maximised, so the tables hold its values with a minus sign.")
    if trials.polish_nfev.any():
        notes.warn(algorithm, "its results were polished, with evaluations beyond the budget.")
    target, minimum = None if result.target is None else sign * result.target, result.f_opt or 0.0
    columns = trial_columns(
        len(trials),
        value=sign * trials.fun.astype(float),
        error=trials.error,
        nfev=trials.nfev.astype(float),
        success=trials.success,
        target=np.nan if target is None else target,
        **({"violation": trials.violation.astype(float)} if trials.violation.any() else {}),
    )
    best = sign * result.history.best.astype(float) - minimum
    return FileReading(
        path,
        algorithm,
        function,
        sum(np.size(leaf) for leaf in jax.tree.leaves(result.x)),
        columns,
        has_target=target is not None,
        says_errors=result.f_opt is not None,
        suite=names.contest(path),
        log=ErrorHistory(result.history.evals, best, None if target is None else target - minimum),
        budget=int(result.history.evals[-1]),
        name=name if name.function else None,
        account="saved results, with their values, violations and histories; "
        "the file's name as function and algorithm",
    )


def _labels(path: Path, name: names.Name, algorithm: str) -> tuple[str, str]:
    """The algorithm and the function. What is left of the file's name beside one of them is the other."""
    if name.function:
        name.check()
        is_labelled = name.is_certain or name.algorithm in path.stem
        return name.algorithm if is_labelled else algorithm, name.function
    if name.is_certain:
        return name.algorithm, _UNNAMED
    words = [word for word in name.algorithm.split("_") if not re.fullmatch(r"(?i)results?", word)]
    known = [at for at, word in enumerate(words) if suite_id(word)]
    own = [at for at, word in enumerate(words) if letters(word) == letters(algorithm)]
    if places := known or own:
        rest = "_".join(word for at, word in enumerate(words) if at != places[0])
        if known:
            return rest or algorithm, words[known[0]]
        return words[own[0]], rest or _UNNAMED
    if letters(path.absolute().parent.name) == letters(algorithm):
        return path.absolute().parent.name, "_".join(words) or _UNNAMED
    return "_".join(words) or algorithm, _UNNAMED
