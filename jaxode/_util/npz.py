"""The container for results and checkpoints: an .npz file with a JSON header, and no pickle."""

import contextlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxode._util.files import atomic_file
from jaxode._version import __version__

_HEADER = "header"


def write(
    path: str | os.PathLike[str], kind: str, version: int, header: dict[str, Any], arrays: dict[str, Any]
) -> None:
    """Replace the file in one step: a crash or a full disk leaves the old one as it was."""
    text = json.dumps({"format": f"jaxode {kind}", "version": version, "jaxode": __version__} | header)
    entries: dict[str, Any] = arrays | {_HEADER: np.array(text)}
    try:
        with atomic_file(Path(path)) as file:
            np.savez(file, **entries)
    except OSError as error:
        raise OSError(error.errno, f"Cannot write the {kind} ({error.strerror})", str(path)) from None


@contextlib.contextmanager
def reading(path: str | os.PathLike[str], kind: str) -> Iterator[None]:
    """Damage shows as almost any exception of zipfile, zlib, NumPy or a lookup. This names the file."""
    try:
        yield
    except Exception as error:
        raise ValueError(f"{path} is not a jaxode {kind}, or is damaged: choose another path.") from error


def read(
    path: str | os.PathLike[str], kind: str, version: int
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    with open(path, "rb") as file, reading(path, kind):
        with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            arrays = {name: archive[name] for name in archive.files}
            # NumPy stops short of an entry's checksum if a damaged header promises fewer numbers.
            assert archive.zip is not None
            if archive.zip.testzip() is not None or not all(
                isinstance(a, np.ndarray) for a in arrays.values()
            ):
                raise ValueError
        header = json.loads(str(arrays.pop(_HEADER)))
        found, found_version = header["format"], int(header["version"])
    if found != f"jaxode {kind}":
        raise ValueError(f"{path} is a {found}, not a jaxode {kind}: choose another path.")
    if found_version > version:
        raise ValueError(
            f"{path} has format version {found_version}, and this jaxode reads up to {version}: upgrade it."
        )
    return header, arrays
