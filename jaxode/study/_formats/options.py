"""What the user says about files that cannot say it themselves, and the notes that reading them leaves."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Generic, TypeVar

from jaxode import functions
from jaxode.study._description import toml
from jaxode.study._description.protocols import PROTOCOLS
from jaxode.study._errors import StudyError, suggest, warn
from jaxode.study._formats.readers.columns import ROLES, meaning, squashed
from jaxode.study._formats.readers.names import compiled_pattern
from jaxode.study._text import letters

Value = TypeVar("Value")


class PerAlgorithm(Generic[Value]):
    """One value for all files, or a dict by algorithm in which None stands for the rest."""

    def __init__(self, name: str, given: Any, check: Callable[[Any, str], Value]) -> None:
        self.name = name
        pairs = given.items() if isinstance(given, Mapping) else [] if given is None else [(None, given)]
        self._written = [str(algorithm) for algorithm, _ in pairs if algorithm is not None]
        self._values = {key if key is None else letters(str(key)): check(value, name) for key, value in pairs}

    def of(self, algorithm: str) -> Value | None:
        return self._values.get(letters(algorithm), self._values.get(None))

    def names(self, algorithm: str) -> bool:
        return letters(algorithm) in self._values

    def refuse_strangers(self, algorithms: set[str]) -> None:
        for name in self._written:
            if letters(name) not in map(letters, algorithms):
                raise StudyError(f"{self.name}: no file holds {name!r}. {suggest(name, sorted(algorithms))}")


def _one_of(*choices: str) -> Callable[[Any, str], str]:
    return lambda value, where: toml.choice(value, where, choices)


def _suite(value: Any, where: str) -> str:
    known = list(dict.fromkeys([*functions.suites(), *PROTOCOLS]))
    if letters(str(value)) not in known:
        raise StudyError(f"{where} cannot be {value!r}. Choose from: {', '.join(known)}.")
    return letters(str(value))


class Options:
    def __init__(self, encoding: str | None = None, **given: Any) -> None:
        self.encoding = encoding
        pattern = given.get("name_pattern")
        self.name_pattern = None if pattern is None else compiled_pattern(str(pattern))
        self._titles = given.get("columns") or {}
        if not isinstance(self._titles, Mapping):
            raise StudyError('columns must be a dict from titles to roles, such as {"loss": "error"}.')
        for title, role in self._titles.items():
            if not meaning(str(role)).role:
                raise StudyError(f"The column {title!r} cannot be {role!r}. {suggest(str(role), ROLES)}")
        self.columns = {squashed(str(title)): str(role) for title, role in self._titles.items()}
        self.titles_seen: set[str] = set()
        self.suite = PerAlgorithm("suite", given.get("suite"), _suite)
        self.numbering = PerAlgorithm("numbering", given.get("numbering"), _one_of("code", "report"))
        self.dim = PerAlgorithm("dim", given.get("dim"), toml.integer)
        self.budget = PerAlgorithm("budget", given.get("budget"), toml.size)
        self.runs = PerAlgorithm("runs", given.get("runs"), toml.integer)
        self.runs_in = PerAlgorithm("runs_in", given.get("runs_in"), _one_of("rows", "columns"))
        self.holds = PerAlgorithm("holds", given.get("holds"), _one_of("errors", "values"))

    def refuse_strangers(self, algorithms: Iterable[str]) -> None:
        known = set(algorithms)
        for title in self._titles:
            if squashed(str(title)) not in self.titles_seen:
                raise StudyError(f"columns: no table has a column {title!r}.")
        for option in vars(self).values():
            if isinstance(option, PerAlgorithm):
                option.refuse_strangers(known)


class Notes:
    """Sentences for the terminal and the report. One that is said of many subjects is written once."""

    def __init__(self) -> None:
        self._subjects: dict[tuple[str, bool], dict[str, None]] = defaultdict(dict)
        self._accounts: list[str] = []

    def add_account(self, source: object, sentence: str) -> None:
        """The one line on how a source was read. These come before the other remarks."""
        self._accounts.append(f"{source}: {sentence}")

    def add(self, subject: object, sentence: str) -> None:
        """Something that was assumed."""
        self._subjects[sentence, False][str(subject)] = None

    def warn(self, subject: object, sentence: str) -> None:
        """Something that may make a verdict wrong. It is also raised as a warning."""
        self._subjects[sentence, True][str(subject)] = None

    def rename(self, old: str, new: str) -> None:
        """In the subjects, so that no note names the temporary folder of an archive."""
        for key, subjects in self._subjects.items():
            self._subjects[key] = dict.fromkeys(subject.replace(old, new) for subject in subjects)

    def issue(self) -> tuple[list[str], list[str]]:
        """Raises the warnings. Returns them, and then the other sentences."""
        texts: dict[bool, list[str]] = {True: [], False: list(self._accounts)}
        for (sentence, is_warning), subjects in self._subjects.items():
            texts[is_warning].append(f"{_listed(list(subjects))}: {sentence}".removeprefix(": "))
        for text in texts[True]:
            warn(text)
        return texts[True], texts[False]


def _listed(subjects: list[str]) -> str:
    """With semicolons, since a subject such as "f1, D=10" has a comma of its own."""
    return "; ".join(subjects[:3]) + (f" and {len(subjects) - 3} more" if len(subjects) > 3 else "")
