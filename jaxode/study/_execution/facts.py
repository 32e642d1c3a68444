"""What a stored cell says about its function and its run."""

import platform
from functools import cache
from importlib import metadata
from typing import Any

from jaxode._version import __version__
from jaxode.study._description.cell import Cell


def facts_of(cell: Cell, seconds: float, code: dict[str, Any], *, device: str, dtype: str) -> dict[str, Any]:
    function = cell.problem.function()
    f_opt, target = function.f_opt, cell.problem.goal(function)
    return {
        "name": function.name,
        "f_opt": None if f_opt is None else float(f_opt),
        "target": None if target is None else float(target),
        "error_floor": float(function.error_floor),
        "official": function.official,
        "seconds": seconds,
        "code": code,
        "environment": {**_versions(), "device": device, "dtype": dtype},
    }


@cache
def _versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("jax", "jaxlib", "numpy")}
    return {"jaxode": __version__, **libraries, "python": platform.python_version()}
