"""Writes files whole or not at all, and words the error when that fails."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from jaxode._util import files
from jaxode.study._errors import StudyError


def write_error(path: str | Path, error: OSError) -> StudyError:
    return StudyError(
        f"Cannot write {path}: {os.strerror(error.errno) if error.errno else error}. Nothing stored is lost; "
        "put that right and run the same command again."
    )


@contextlib.contextmanager
def writing_to(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise write_error(path, error) from error


@contextlib.contextmanager
def atomic_file(path: Path) -> Iterator[IO[bytes]]:
    """An atomic file in a folder that is made if need be."""
    with writing_to(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with files.atomic_file(path) as file:
            yield file


def write_file(path: Path, content: str | bytes) -> Path:
    with atomic_file(path) as file:
        file.write(content.encode() if isinstance(content, str) else content)
    return path
