"""Works out which suite's function a bare number means, and a dimension that a file leaves out."""

from collections import defaultdict
from collections.abc import Sequence

from jaxode import functions
from jaxode.study._analysis.classes import function_id, suite_id
from jaxode.study._analysis.dataset import Sample
from jaxode.study._description.protocols import PROTOCOLS
from jaxode.study._errors import StudyError, abridge
from jaxode.study._formats.options import Notes, Options
from jaxode.study._formats.readers.names import function_number
from jaxode.study._formats.readers.reading import FileReading

_RENUMBERING = ("cec2024", "cec2025", "cec2026")
_WITHDRAWN, _LAST = 2, 30  # of CEC 2017, in the numbers of its code


def place(
    sources: Sequence[list[FileReading]], studied: Sequence[Sample], options: Options, notes: Notes
) -> None:
    """Gives each numbered reading its function's id, and leaves in `suite` what it was read as.

    Takes the files of problems that the suite does not have out of `sources`.
    """
    labels = {sample.row.function.casefold() for sample in studied}
    readings = [one for source in sources for one in source]
    for reading in readings:
        reading.dim = reading.dim or options.dim.of(reading.algorithm)
    groups: dict[tuple[int, str, str | None], list[FileReading]] = defaultdict(list)
    ids = [function_id(sample) for sample in studied]
    for at, source in enumerate(sources):
        for one in source:
            given = options.suite.of(one.algorithm)
            if function_number(one.function) is not None and (given or one.function.casefold() not in labels):
                groups[at, one.algorithm, given or one.suite].append(one)
            else:
                ids.append(suite_id(one.function) if "/" in one.function else None)
                one.suite = given or (None if one.log is None else one.suite)
    present = {id.partition("/")[0] for id in ids if id}
    others = {
        _suite_of(stated) if stated else _only_suite_of(group) for (*_, stated), group in groups.items()
    }
    for (_, algorithm, stated), group in groups.items():
        suite = stated or _inferred(group, present or set(filter(None, others)), notes)
        if suite is not None:
            _place(group, suite, options, notes, is_given=options.suite.of(algorithm) is not None)
    for source in sources:
        source[:] = [one for one in source if one.function]


def _suite_of(name: str) -> str:
    return PROTOCOLS[name].suite if name in PROTOCOLS else name


def _is_even(group: list[FileReading]) -> bool:
    """Whether the files have the 1000 records of the competitions since 2024."""
    return any(one.records is not None and one.records.errors.shape[1] in (1000, 1001) for one in group)


def _suites_of_layout(group: list[FileReading]) -> tuple[str, ...]:
    """The suites whose competitions ask for such files, the likeliest first; empty if it could be any."""
    records = group[0].records
    if records is None or records.counts is not None:
        return ()
    if records.errors.shape[1] == 16:
        return ("cec2020", "cec2022") if records.evaluations is None else ("cec2022",)
    return ("cec2017",) if _is_even(group) else ()


def _only_suite_of(group: list[FileReading]) -> str | None:
    return next(iter(_suites_of_layout(group)), None)


def _inferred(group: list[FileReading], present: set[str], notes: Notes) -> str | None:
    algorithm, possible = group[0].algorithm, _suites_of_layout(group)
    fitting = sorted(present.intersection(possible) if possible else present)
    if len(fitting) == 1:
        return fitting[0]
    if possible and not present:
        return possible[0]
    if possible and not fitting:
        raise StudyError(
            f"{group[0].path} has the layout of {' or '.join(possible)}, but the other sources hold "
            f"{abridge(sorted(present))}. Say which suite its numbers mean with --suite."
        )
    if present:
        raise StudyError(
            f"{group[0].path} gives its functions by number, which is ambiguous: the other sources hold "
            f"{abridge(fitting)}. Say which suite the numbers mean with --suite."
        )
    if group[0].records is not None:
        notes.warn(algorithm, "the files name no suite, so no suite's rules apply. Name it with --suite.")
    return None


def _place(group: list[FileReading], name: str, options: Options, notes: Notes, *, is_given: bool) -> None:
    algorithm, suite = group[0].algorithm, _suite_of(name)
    if suite not in functions.suites():
        for one in group:
            one.function, one.suite = f"{suite}/f{function_number(one.function)}", name
        notes.warn(
            algorithm, f"its path names {suite}, which jaxode does not have. If that is wrong, use --suite."
        )
        return
    if (likely := _suites_of_layout(group)) and suite not in likely:
        notes.warn(algorithm, f"it is read as {suite}, although its files have the layout of {likely[0]}.")
    _swap_if_dim_comes_first(group, suite, notes)
    numbers = [function_number(one.function) or 0 for one in group]
    if suite == "cec2017" and _closes_the_gap(group, set(numbers), name, options, notes):
        numbers = [number + (number >= _WITHDRAWN) for number in numbers]
    if not is_given:
        notes.add(
            algorithm, f"its function numbers are taken as those of {suite}. If they are not, use --suite."
        )
    for one, number in zip(group, numbers, strict=True):
        id = suite_id(f"{suite}/f{number}")
        if one.dim is None and id and functions.describe(id).milestones:  # it has only one dimension
            one.dim = functions.describe(id).default_dim
        if one.dim is None and _is_even([one]) and suite == "cec2017":
            (one.dim,) = PROTOCOLS["cec2024"].dims
            notes.add(
                algorithm, f"the files name no dimension, so it is the competition's {one.dim} (--dim)."
            )
        if id is None or (one.dim is not None and one.dim not in functions.describe(id).dims):
            problem = f"{suite} has no {one.function}" + (f" at D={one.dim}" if id else "")
            if (
                id
                and one.records
                and sum(own.dim == one.dim for own in group) > 1
                and _has_dim(suite, one.dim)
            ):
                notes.warn(
                    one.path, f"passed over, since {problem}."
                )  # entries fill such a file all the same
                one.function = ""
                continue
            if is_given or one.records is not None:
                raise StudyError(
                    f"{one.path}: {problem}. Check the file's name, or name its suite with --suite."
                )
            notes.warn(one.path, f"{problem}, so it stands apart.")
        else:
            one.function, one.suite = id, name


def _has_dim(suite: str, dim: int | None) -> bool:
    return any(dim in functions.describe(id).dims for id in functions.ids(suite))


def _swap_if_dim_comes_first(group: list[FileReading], suite: str, notes: Notes) -> None:
    def fit(pairs: list[tuple[int | None, int | None]]) -> bool:
        ids = [(suite_id(f"{suite}/f{number}"), dim) for number, dim in pairs]
        return all(id and dim in functions.describe(id).dims for id, dim in ids)

    pairs = [(function_number(one.function), one.dim) for one in group]
    is_bare = all(
        one.records and one.path.stem.endswith(f"_{a}_{b}") for one, (a, b) in zip(group, pairs, strict=True)
    )
    if is_bare and len(group) > 2 and not fit(pairs) and fit([(dim, number) for number, dim in pairs]):
        notes.warn(group[0].algorithm, "the files' names fit the suite only with the dimension first.")
        for one, (number, dim) in zip(group, pairs, strict=True):
            one.function, one.dim = f"F{dim}", number


def _closes_the_gap(
    group: list[FileReading], numbers: set[int], name: str, options: Options, notes: Notes
) -> bool:
    """CEC 2017's code keeps F1 to F30. Its final report drops F2, and counts the rest from 1 to 29."""
    algorithm, given = group[0].algorithm, options.numbering.of(group[0].algorithm)
    other = "If that is wrong, use --numbering {}."
    closed = "numbered as in CEC 2017's report, so from F2 on, each is the next function of the code. "
    if numbers == {1}:
        return False
    if _LAST in numbers:
        if given == "report":
            notes.warn(algorithm, "it has an F30, which only the code's numbering has, so that one is used.")
        return False
    if given is not None:
        if given == "report":
            notes.add(algorithm, closed.strip())
        return given == "report"
    if numbers == set(range(1, _LAST)) or (
        name in _RENUMBERING and (_is_even(group) or not group[0].records)
    ):
        (notes.add if len(numbers) == _LAST - 1 else notes.warn)(algorithm, closed + other.format("code"))
        return True
    if _is_even(group):
        number = min(numbers - {1})
        raise StudyError(
            f"The numbering of {group[0].path} is ambiguous. Since 2024, most entries leave out CEC 2017's "
            f"withdrawn F2, so that their F{number} is the code's F{number + 1}, but some do not. "
            f"Use --numbering report if F{number} is cec2017/f{number + 1}, or else --numbering code."
        )
    (notes.warn if _WITHDRAWN in numbers else notes.add)(
        algorithm, "numbered as in CEC 2017's code, which keeps the withdrawn F2. " + other.format("report")
    )
    return False
