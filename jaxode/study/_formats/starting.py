"""Writes a study file to start from: a commented one, or a copy of a shipped one with its published table."""

import os
import re
from pathlib import Path

from jaxode.study._description.shipped import shipped, suggest_study
from jaxode.study._errors import StudyError
from jaxode.study._storage.files import write_file

_STARTER = Path(__file__).with_name("starter.toml")
_PUBLISHED_FILE = re.compile(r'^file = "(.+)"$', re.MULTILINE)


def init(name: str | None = None, out: str | os.PathLike[str] | None = None) -> list[Path]:
    """Writes a study file to edit, and returns the files. Nothing is overwritten.

    Args:
        name: a shipped study to copy, with its published table. Without one, a commented example.
        out: the new file; by default `study.toml`, or the shipped study's own file name.
    """
    if name is not None and name.lower() not in shipped():
        raise StudyError(
            f"No shipped study is called {name!r}, and a study file's name ends in .toml. "
            + suggest_study(name.lower())
        )
    source = _STARTER if name is None else shipped()[name.lower()]
    path = Path(out if out is not None else "study.toml" if name is None else source.name)
    if os.path.lexists(path):
        raise StudyError(f"{path} exists already. Name another file, such as mine.toml.")
    text = source.read_text("utf-8")
    tables: dict[Path, bytes] = {}
    for file in _PUBLISHED_FILE.findall(text):
        table = source.parent / file
        # A folder for each paper, since their tables share names. The README holds the authors' credit.
        folder = Path("published", table.parent.parent.name)
        text = text.replace(f'"{file}"', f'"{(folder / table.name).as_posix()}"')
        for original in (table, table.with_name("README.md")):
            tables[path.parent / folder / original.name] = original.read_bytes()
    for copy in [copy for copy in tables if os.path.lexists(copy)]:
        if not copy.is_file() or copy.read_bytes() != tables.pop(copy):
            raise StudyError(f"{copy} exists already, and differs from the shipped one. Use another folder.")
    return [write_file(path, text), *(write_file(copy, content) for copy, content in tables.items())]
