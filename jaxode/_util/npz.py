"""The container for results and checkpoints: an .npz file with a JSON header, and no pickle."""

import json
import os
import uuid
from pathlib import Path
from typing import Any

import numpy as np

from jaxode._version import __version__

_HEADER = "header"


def write(
    path: str | os.PathLike[str], kind: str, version: int, header: dict[str, Any], arrays: dict[str, Any]
) -> None:
    """Replace the file in one step: a crash or a full disk leaves the old one as it was."""
    path = Path(path)
    text = json.dumps({"format": f"jaxode {kind}", "version": version, "jaxode": __version__} | header)
    entries: dict[str, Any] = arrays | {_HEADER: np.array(text)}
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with temporary.open("wb") as file:
            np.savez(file, **entries)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise OSError(error.errno, f"Cannot write the {kind} ({error.strerror})", str(path)) from None
    finally:
        temporary.unlink(missing_ok=True)


def read(
    path: str | os.PathLike[str], kind: str, version: int
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    with open(path, "rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                arrays = dict(archive)
            header = json.loads(str(arrays.pop(_HEADER)))
            found, found_version = header["format"], int(header["version"])
        except Exception:  # zipfile and NumPy raise a dozen kinds on damaged bytes
            raise ValueError(f"{path} is not a jaxode {kind}, or is damaged: choose another path.") from None
    if found != f"jaxode {kind}":
        raise ValueError(f"{path} is a {found}, not a jaxode {kind}: choose another path.")
    if found_version > version:
        raise ValueError(
            f"{path} has format version {found_version}, and this jaxode reads up to {version}: upgrade it."
        )
    return header, arrays
