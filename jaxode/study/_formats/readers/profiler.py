"""Reads the logs of COCO and of IOHprofiler: an index of runs, and a data file with a block for each."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxode.study._analysis import history, precision
from jaxode.study._errors import StudyError, abridge
from jaxode.study._formats import export_key
from jaxode.study._formats.options import Notes
from jaxode.study._formats.readers.cells import MAX_CSV_BYTES
from jaxode.study._formats.readers.columns import meaning
from jaxode.study._formats.readers.reading import FileReading, trial_columns
from jaxode.study._text import letters, read_text

_FINAL_TARGET = 1e-8
_IOH_BBOB = (
    (
        "Sphere Ellipsoid Rastrigin BuecheRastrigin LinearSlope AttractiveSector StepEllipsoid Rosenbrock "
        "RosenbrockRotated EllipsoidRotated Discus BentCigar SharpRidge DifferentPowers RastriginRotated "
        "Weierstrass Schaffers10 Schaffers1000 GriewankRosenbrock Schwefel Gallagher101 Gallagher21 Katsuura "
        "LunacekBiRastrigin"
    )
    .lower()
    .split()
)
_IOH_CEC2022 = range(1001, 1013)
_KNOWN_TITLE = re.compile(
    r"(?:function )?evaluations?|(?:current|best-so-far|best) a?f\(x\)(?:\+b)?"
    r"|(?:raw|transformed)_y(?:_best)?|x\d+"
)
_SETTING = re.compile(r"""(\w+)\s*=\s*(?:'([^']*)'|"([^"]*)"|([^,\s]*))""")
_ENTRY = re.compile(r"(\d+):(\d+)\|([^,\s]+)|([^,\n]+?\.dat)")


class _LoggedRun(NamedTuple):
    instance: int
    evaluations: int
    counts: np.ndarray
    results: np.ndarray


@dataclass
class _LoggedRuns:
    """The runs of one algorithm on one function in one dimension, which several files may hold."""

    path: Path
    has_errors: bool
    exported: export_key.ExportedFile | None
    runs: list[_LoggedRun] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)
    other_columns: dict[str, None] = field(default_factory=dict)


class _Scenario(NamedTuple):
    """An entry of an index. Each run has its instance, its evaluations, and perhaps its best record."""

    algorithm: str
    function: str
    has_errors: bool
    dim: int
    is_maximised: bool
    data_file: str
    runs: list[tuple[int, int, tuple[int, float] | None]]


def is_index(path: Path) -> bool:
    suffix = path.suffix.lower()
    return suffix == ".info" or (suffix == ".json" and path.name.lower().startswith("iohprofiler"))


def ioh_function(number: int, name: str) -> str | None:
    """The id of a function of which IOHprofiler logs the error. Its files often name no suite."""
    if 1 <= number <= len(_IOH_BBOB) and letters(name) == _IOH_BBOB[number - 1]:
        return f"bbob/f{number}"
    if number in _IOH_CEC2022 and letters(name).startswith("cec2022"):
        return f"cec2022/f{number - _IOH_CEC2022.start + 1}"
    return None


def read_logs(indexes: list[Path], encoding: str | None, notes: Notes) -> list[FileReading]:
    groups: dict[tuple[str, str, int], _LoggedRuns] = {}
    for path in indexes:
        text = read_text(path, max_bytes=MAX_CSV_BYTES, encoding=encoding)
        try:
            scenarios = list((_of_json if path.suffix.lower() == ".json" else _of_info)(path, text))
        except StudyError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            raise StudyError(f"{path} is not an index of COCO or IOHprofiler data ({error!r}).") from None
        taken: dict[str, int] = defaultdict(int)  # entries may share a data file
        for one in scenarios:
            exported = export_key.entry_of(_data_file(path, one))
            names = (exported.algorithm, exported.function) if exported else (one.algorithm, one.function)
            group = groups.setdefault((*names, one.dim), _LoggedRuns(path, one.has_errors, exported))
            _add_runs(group, path, one, taken[one.data_file], encoding)
            taken[one.data_file] += len(one.runs)
            if one.is_maximised:
                notes.warn(one.function, "it was maximised, so the tables hold its values with a minus sign.")
            if one.function in ("cec2022/f3", "cec2022/f5", "cec2022/f9"):
                notes.warn(
                    one.function, "IOHexperimenter 0.4.2 defines it otherwise than the organisers' code."
                )
    for (algorithm, *_), group in groups.items():
        if group.other_columns:
            notes.warn(
                algorithm,
                f"its log also has {abridge(group.other_columns, 20)}. Only the first objective is judged.",
            )
    return [_reading(*key, group) for key, group in groups.items() if group.runs]


def _function(suite: str, number: str, name: str) -> tuple[str, bool]:
    """Its name here, and whether the log holds errors."""
    if known := number.isdigit() and ioh_function(int(number), name):
        return known, True
    if suite.startswith("bbob"):
        is_noisy = suite == "bbob" and int(number) > len(_IOH_BBOB)
        return f"{'bbob-noisy' if is_noisy else suite.replace('-largescale', '')}/f{number}", True
    return name or f"{suite}/f{number}", False


def _of_json(path: Path, text: str) -> Iterator[_Scenario]:
    index = json.loads(text)
    suite = str(index.get("suite", "")).lower()
    function = _function(suite, str(index["function_id"]), str(index.get("function_name", "")))
    for one in index["scenarios"]:
        runs = [
            (int(run["instance"]), int(run["evals"]), (int(run["best"]["evals"]), float(run["best"]["y"])))
            for run in one["runs"]
        ]
        head = str(index["algorithm"]["name"]), *function, int(one["dimension"])
        yield _Scenario(*head, bool(index.get("maximization")), str(one["path"]), list(runs))


def _of_info(path: Path, text: str) -> Iterator[_Scenario]:
    if "bbob-biobj" in text:
        raise StudyError(f"{path} holds results on two objectives, which jaxode cannot compare.")
    parts = re.split(r"(?m)^(.*\bfuncId\b.*)$", text)
    if len(parts) == 1:
        raise ValueError("no line has a funcId")
    for header, body in zip(parts[1::2], parts[2::2], strict=True):
        keys = {name: "".join(values) for name, *values in _SETTING.findall(header)}
        # COCO's older archives name no suite, and hold only BBOB.
        suite = keys.get("suite", "ioh" if "funcName" in keys else "bbob").lower()
        function = _function(suite, keys["funcId"], keys.get("funcName", ""))
        by_file: dict[str, list[Any]] = {}
        for instance, evaluations, _, file in _ENTRY.findall(re.sub(r"(?m)^\s*%.*$", "", body)):
            if file or not by_file:
                runs = by_file.setdefault(file.strip(), [])
            if not file:
                runs.append((int(instance), int(evaluations), None))
        algorithm = keys.get("algId") or path.absolute().parent.name
        is_maximised = keys.get("maximization", "").upper().startswith("T")
        for file, runs in by_file.items():
            yield _Scenario(algorithm, *function, int(keys["DIM"]), is_maximised, file, runs)


def _data_file(index: Path, scenario: _Scenario) -> Path:
    data = index.parent / scenario.data_file.replace("\\", "/")
    if not data.resolve().is_relative_to(index.parent.resolve()) or not data.is_file():
        raise StudyError(f"{index} names the data file {scenario.data_file!r}, which is not in its folder.")
    return data


def _add_runs(group: _LoggedRuns, index: Path, scenario: _Scenario, skip: int, encoding: str | None) -> None:
    data = _data_file(index, scenario)
    # One file has a line for each target that was reached, and the other for certain counts.
    by_target, by_time = (
        _blocks(file, encoding, group.other_columns)[skip:] if file.is_file() else []
        for file in (data, data.with_suffix(".tdat"))
    )
    if len(by_target) < len(scenario.runs):
        raise StudyError(f"{index} lists {len(scenario.runs)} runs, but {data} holds only {len(by_target)}.")
    sign = -1 if scenario.is_maximised else 1
    for at, (instance, evaluations, best) in enumerate(scenario.runs):
        lines = by_target[at] + (by_time[at] if len(by_time) == len(by_target) else [])
        if best is None:
            group.texts += [text for _, text in lines[-3:]]
        else:  # the index has the best in full, and the data file has it rounded
            lines = [line for line in lines if line[0] < best[0] and sign * float(line[1]) > sign * best[1]]
            lines.append((best[0], repr(best[1])))
        counts = np.array([count for count, _ in lines] + [evaluations])
        results = sign * np.array([text for _, text in lines], dtype=float)  # without any, the run has failed
        group.runs.append(_LoggedRun(instance, evaluations, counts, np.append(results, np.nan)))


def _blocks(path: Path, encoding: str | None, other_columns: dict[str, None]) -> list[list[tuple[int, str]]]:
    """For each run, the counts of evaluations with the result that was printed at each.

    The titles of columns that are not known are added to `other_columns`.
    """
    blocks: list[list[tuple[int, str]]] = []
    column = 2
    violations: list[int] = []
    for number, line in enumerate(read_text(path, max_bytes=MAX_CSV_BYTES, encoding=encoding).split("\n"), 1):
        cells = line.split()
        if not cells:
            continue
        if not cells[0][0].isdigit():
            titles = re.findall(r'"([^"]*)"', line) or cells
            wanted = [title for title in ("best-so-far f(x)", "raw_y_best", "raw_y") if title in titles]
            column = titles.index(wanted[0]) if wanted else 2 if line.startswith("%") else 1
            if not line.startswith("%"):  # COCO's columns are fixed
                other_columns |= dict.fromkeys(title for title in titles if not _KNOWN_TITLE.fullmatch(title))
                violations = [at for at, title in enumerate(titles) if meaning(title).role == "violation"]
            blocks.append([])
            continue
        try:
            float(cells[column])
            is_infeasible = any(float(cells[at]) > 0 for at in violations)
            blocks[-1].append((int(float(cells[0])), cells[column]))
        except (ValueError, IndexError, OverflowError):
            raise StudyError(
                f"{path}, line {number}: expected a count of evaluations and a result."
            ) from None
        if is_infeasible:
            raise StudyError(
                f"{path}, line {number}: the point is infeasible, and the log's best value may be too. "
                "Give each run's result in a table with a column `violation`."
            )
    return blocks


def _reading(algorithm: str, function: str, dim: int, group: _LoggedRuns) -> FileReading:
    log = history.of_runs([(run.counts, run.results) for run in group.runs])._replace(is_stepwise=True)
    finals = np.array([np.fmin.reduce(run.results) for run in group.runs])
    nfev = np.array([run.evaluations for run in group.runs], dtype=float)
    exported = group.exported
    target = exported.target if exported else _FINAL_TARGET if group.has_errors else None
    success = np.zeros(len(finals), bool) if target is None else finals <= target
    for at in np.flatnonzero(
        success & (exported is None)
    ):  # as COCO counts it, though the run may have gone on
        nfev[at] = group.runs[at].counts[group.runs[at].results <= target].min()
    known: dict[str, Any] = {
        "error" if group.has_errors else "value": finals,
        "nfev": nfev,
        "success": success,
    }
    instances = [run.instance for run in group.runs]
    if exported:
        known |= {"error_floor": exported.error_floor, "official": exported.official}
    return FileReading(
        group.path,
        algorithm,
        function,
        dim,
        trial_columns(len(finals), instance=instances, **known),
        has_target=target is not None,
        says_errors=group.has_errors,
        log=log._replace(target=target),
        budget=exported.budget if exported else None,
        precision=precision.of_texts(group.texts),
        account="logs of COCO or IOHprofiler; the best logged number of each run as its "
        + ("error" if group.has_errors else "value"),
    )
