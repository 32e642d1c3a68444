"""The papers' study files, which come with the package and run by name."""

import os
from pathlib import Path

import jaxode
from jaxode.study._errors import StudyError, suggest

# pyproject.toml puts these files of experiments/ into the wheel.
_PATTERNS = ("quickstart.toml", "paper.toml", "*20??/*.toml")


def shipped() -> dict[str, Path]:
    """The study files that come with jaxode, by the names that `run` and `Study` accept.

    Example:
        >>> shipped()["ode2008/table4"].name
        'table4.toml'
    """
    package = Path(jaxode.__file__).parent
    root = package / "_studies" if (package / "_studies").is_dir() else package.parent / "experiments"
    files = (file for pattern in _PATTERNS for file in sorted(root.glob(pattern)))
    return {file.relative_to(root).with_suffix("").as_posix(): file for file in files}


def shipped_name(source: str | os.PathLike[str]) -> str | None:
    """The shipped study that `source` names. A file of that name comes first."""
    name = Path(source).as_posix().lower()
    return name if name in shipped() and not os.path.isfile(source) else None


def locate(source: str | os.PathLike[str]) -> Path:
    """The file of a study given by its path or by its name."""
    path = Path(source)
    if name := shipped_name(path):
        return shipped()[name]
    if not os.path.exists(path):
        stem = path.as_posix().lower().removesuffix(".toml").removeprefix("experiments/")
        if stem in shipped():
            raise StudyError(
                f"Cannot read {path}: there is no such file. The shipped study is called {stem}."
            )
        if os.path.isfile(f"{path}.toml"):
            raise StudyError(f"Cannot read {path}: there is no such file. Did you mean {path}.toml?")
        if not path.suffix:
            raise StudyError(f"Cannot read {path}: it is no file and no shipped study. {suggest_study(stem)}")
    return path


def suggest_study(name: str) -> str:
    """The studies of that paper or with that last part; failing those, the nearest name."""
    related = [known for known in shipped() if name in known.split("/")]
    return f"Did you mean {' or '.join(map(repr, related))}?" if related else suggest(name, shipped())
