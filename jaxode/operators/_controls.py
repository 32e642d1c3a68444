"""The shapes of F, CR and p: a number for the whole population, or a column with a row for each member.

Broadcasting would take a flat array as one value for each coordinate, and go unnoticed where NP equals D.
"""

from typing import NoReturn

import jax.numpy as jnp
from jax.typing import ArrayLike


def _refuse(name: str, shape: tuple[int, ...], rows: int, more: str = "") -> NoReturn:
    raise ValueError(
        f"{name} must be a number, or a column of shape ({rows}, 1) with a row for each member; got shape "
        f"{shape}. For a value for each member, pass values[:, None]{more}."
    )


def check_column(name: str, value: ArrayLike, rows: int) -> None:
    if (shape := jnp.shape(value)) not in ((), (1,), (1, 1), (rows, 1)):
        _refuse(name, shape, rows)


def check_column_or_row(name: str, value: ArrayLike, points: tuple[int, ...]) -> None:
    """For a control that may also differ by coordinate. `points` is the population's shape."""
    (rows, dim), shape = points, jnp.shape(value)
    is_flat_row = shape == (dim,) and dim != rows
    if not is_flat_row and shape not in ((), (1,), (1, 1), (rows, 1), (1, dim), (rows, dim)):
        _refuse(name, shape, rows, "; for one for each coordinate, values[None, :]")


def flat_column(name: str, value: ArrayLike, rows: int) -> ArrayLike:
    """A control that cannot differ by coordinate, without its second axis. It may come flat already."""
    if jnp.shape(value) != (rows,):
        check_column(name, value, rows)
    return jnp.ravel(value) if jnp.ndim(value) == 2 else value
