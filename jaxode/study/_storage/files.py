"""Writes files whole or not at all, and words the error when that fails."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO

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
    """A file that replaces `path` once it is complete and on disk, or else leaves no trace."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise write_error(path, error) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def write_file(path: Path, content: str | bytes) -> Path:
    with atomic_file(path) as file:
        file.write(content.encode() if isinstance(content, str) else content)
    return path
