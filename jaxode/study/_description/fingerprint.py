"""Settings as JSON, in which anything that is no plain value stands as its name and a hash."""

import functools
import hashlib
import json
import uuid
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxode.study._core import fingerprint
from jaxode.study._errors import abridge, warn


def untraced_hash(value: Any) -> str:
    """A hash of the value, and of all code and data that it can reach. Where in doubt, it equals no other."""
    found, unreadable = fingerprint(value)
    if not unreadable:
        return found
    warn(
        f"{name_of(value)} holds objects whose state cannot be read ({abridge(unreadable)}), so a change "
        "would go unseen and its cells are computed anew in every run. Create them inside the function."
    )
    return uuid.uuid4().hex


def describe(value: Any, hashed: Callable[[Any], str] = untraced_hash) -> Any:
    """A JSON value that identifies a setting."""
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Mapping):
        return {str(key): describe(item, hashed) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [describe(item, hashed) for item in value]
    return f"{name_of(value)}#{hashed(value)[:12]}"


def name_of(value: Any) -> str:
    if isinstance(value, functools.partial):
        return name_of(value.func)
    return str(getattr(value, "__name__", type(value).__name__))


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
