"""The `args` of a traced function: its numbers become arguments of the program, and the rest is fixed."""

import itertools
import numbers
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


class NeedsHostError(TypeError):
    """The data means something that JAX's arrays cannot hold. Called as plain Python, a function keeps it."""


def _is_table(value: Any) -> bool:
    return type(value).__module__.startswith("pandas") and hasattr(value, "iloc")


def _as_array(what: str, leaf: Any, dtype: np.dtype) -> Any:
    """None for what is no data, such as a string or a function."""
    if isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
        return leaf
    if isinstance(leaf, jax.core.Tracer):
        raise TypeError(f"{what} holds a value that JAX is tracing: inside jit or grad, use jaxode.pure.")
    if isinstance(leaf, str | type) or not (isinstance(leaf, numbers.Number) or hasattr(leaf, "__array__")):
        return None
    if np.ma.is_masked(leaf):
        raise NeedsHostError(
            f"{what} holds a masked array, and JAX has no masks. Pass its .compressed() values; or its "
            ".filled(0) values and its .mask, and leave those out with jnp.where."
        )
    array = np.asarray(leaf)
    if array.dtype.kind in "OSUMm":
        if _is_table(leaf):
            return None
        raise TypeError(f"{what} holds an array of {array.dtype}, which JAX cannot trace: pass host=True.")
    if dtype == np.float32:
        check_fits_32_bits(what, array)
    # A copy, since the user may write into an array while the run goes on.
    return array.astype(dtype if array.dtype.kind == "f" else array.dtype)


def check_fits_32_bits(what: str, array: np.ndarray) -> None:
    """A float32 run has 32-bit integers too. JAX would wrap larger ones, and make large floats infinite."""
    if array.dtype.kind in "iu" and array.itemsize > 4:
        lost = array != array.astype(f"{array.dtype.kind}4")
    elif array.dtype.kind in "fc":
        lost = np.isfinite(array) & (np.abs(array) > np.finfo(np.float32).max)
    else:
        return
    if lost.any():
        raise ValueError(
            f"{what} holds {array[lost].flat[0]}, which does not fit in the 32 bits of a float32 run. "
            'Subtract an offset or change the unit beforehand, or pass dtype="float64".'
        )


def _misaligned(a: Any, b: Any) -> bool:
    """Whether pandas would match these labels up otherwise than by position."""
    return len(a) == len(b) and not a.equals(b) and len(a.intersection(b)) > 0


class Arguments:
    """`shared` and `own` hold the arrays, with None in the place of all else. `own` has a row per trial."""

    def __init__(self, args: tuple[Any, ...], trial_args: tuple[Any, ...], dtype: np.dtype) -> None:
        self._given, self._tree = jax.tree.flatten(args)
        own, self._own_tree = jax.tree.flatten(trial_args)
        self._tables = [leaf for leaf in (*self._given, *own) if _is_table(leaf)]
        self.shared = tuple(_as_array("args", leaf, dtype) for leaf in self._given)
        self.own = tuple(_as_array("trial_args", leaf, dtype) for leaf in own)
        if any(array is None for array in self.own):
            raise TypeError("trial_args must hold arrays of numbers, with a row for each trial.")
        self._check_labels([leaf for leaf in own if _is_table(leaf)])

    def of_one_trial(self) -> tuple[Any, ...]:
        return (*self.shared, *(array[0] for array in self.own))

    def as_given(self, trial: int) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        """The user's own `args`, and this trial's row of `trial_args`."""
        rows = [array[trial % len(array)] for array in self.own]
        return jax.tree.unflatten(self._tree, self._given), jax.tree.unflatten(self._own_tree, rows)

    def readings(self) -> Iterator[str]:
        """The forms in which a function may want a pandas table, the most faithful first."""
        yield "as given"
        if any(map(_is_table, self._given)):
            self._check_labels(self._tables)
            yield from ("arrays", "columns")

    def restored(self, arrays: tuple[Any, ...], reading: str) -> tuple[Any, ...]:
        """The arguments for the user's function, from traced `arrays` like those `of_one_trial`."""
        count = len(self._given)
        leaves = [_read(*pair, reading) for pair in zip(self._given, arrays[:count], strict=True)]
        return (*jax.tree.unflatten(self._tree, leaves), *jax.tree.unflatten(self._own_tree, arrays[count:]))

    @staticmethod
    def _check_labels(tables: list[Any]) -> None:
        for first, second in itertools.combinations(tables, 2):
            if any(itertools.starmap(_misaligned, itertools.product(first.axes, second.axes))):
                raise NeedsHostError(
                    "Two pandas objects among the arguments have their labels in different orders, and JAX "
                    "would pair their values by position. Align them first, with a.align(b), or pass "
                    ".to_numpy() of each if position is what you mean."
                )


def _read(given: Any, array: Any, reading: str) -> Any:
    if _is_table(given) and given.ndim == 2 and reading == "columns":
        columns = ((name, np.asarray(column)) for name, column in given.items())
        return _TableColumns({name: jnp.asarray(c) for name, c in columns if c.dtype.kind in "biufc"})
    return given if array is None or (_is_table(given) and reading == "as given") else array


class _TableColumns(dict[Any, Any]):
    """A table's numeric columns, as `table["y"]` or `table.y`."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]
