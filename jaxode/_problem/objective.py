"""Evaluating a batch inside a compiled program."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxode import _random
from jaxode._compile.jaxprs import all_equations
from jaxode._compile.tracing import Code
from jaxode._engine.state import MOST_SCALES, Evaluation, Parts
from jaxode._problem.constraints import Limits, violations

# Skipping by eighths keeps a population that shrinks to 4 within 1.4 points evaluated for each that counts.
_BLOCKS = 8


class Data(NamedTuple):
    """The arrays that an objective reads. They are arguments of the program, never constants in it."""

    args: Any
    limits: tuple[Limits, ...] = ()
    equality_tol: Any = None
    captured: Any = None
    """What each of the user's functions captured, by "objective", "noise-free" or "constraint N"."""


@dataclasses.dataclass(frozen=True)
class Objective:
    """The structure of an objective and its constraints: hashable, and part of the compile key."""

    function: Code | Callable[..., Array]
    """The trace of a user's function, or a built-in benchmark's `formula(points, data, key)`."""
    parts: Parts = Parts()  # noqa: RUF009
    noisy: bool = False
    maximize: bool = False
    constraints: tuple[tuple[Code | None, bool], ...] = ()
    """Each constraint's function (None if linear), and whether it takes the objective's args."""
    chunk: int | None = None
    """The most points of one trial to evaluate at once."""
    noise_free: Code | None = None
    """A user's benchmark without its noise, if it is judged so."""

    @property
    def _codes(self) -> list[Code]:
        functions = (self.function, *(code for code, _ in self.constraints))
        return [function for function in functions if isinstance(function, Code)]

    @property
    def has_callbacks(self) -> bool:
        return any(code.identity.callbacks for code in self._codes)

    @property
    def has_loops(self) -> bool:
        equations = (equation for code in self._codes for equation in all_equations(code.jaxpr))
        return any(equation.primitive.name in ("scan", "while") for equation in equations)

    def evaluate(
        self,
        points: Array,
        data: Data,
        own_args: Any,
        key: _random.Stream | None = None,
        count: Array | None = None,
        block: int | None = None,
    ) -> Evaluation:
        """With `count`, the rows from there on are skipped, `block` at a time. Their results mean nothing."""
        keys = _random.jax_keys(key, (len(points),)) if self.noisy and key is not None else None
        if count is None:
            return self._evaluate_in_chunks(points, keys, data, own_args)
        rows = block or -(-len(points) // _BLOCKS)

        def add_block(index: Array, known: Evaluation) -> Evaluation:
            start = index * rows  # XLA moves a last block back until it fits
            cut = partial(lax.dynamic_slice_in_dim, start_index=start, slice_size=rows)
            found = self._evaluate_in_chunks(cut(points), jax.tree.map(cut, keys), data, own_args)
            return jax.tree.map(
                partial(lax.dynamic_update_slice_in_dim, start_index=start, axis=0), known, found
            )

        blank = jnp.zeros(len(points), points.dtype)
        unknown = Evaluation(blank, *(blank if present else None for present in self.parts))
        if self.constraints:
            outputs = jax.eval_shape(self.constraint_outputs, points, data, own_args)
            width = min(sum(output.shape[1] for output in outputs), MOST_SCALES)
            unknown = unknown._replace(excess=jnp.zeros((len(points), width), points.dtype))
        return lax.fori_loop(np.int32(0), (count + rows - 1) // rows, add_block, unknown)

    def _evaluate_in_chunks(self, points: Array, keys: Array | None, data: Data, own_args: Any) -> Evaluation:
        if self.chunk is None or self.chunk >= len(points):
            return self._evaluate_at_once(points, keys, data, own_args)

        def one(row: Any) -> Evaluation:
            points, keys = jax.tree.map(lambda array: array[None], row)
            return jax.tree.map(lambda array: array[0], self._evaluate_at_once(points, keys, data, own_args))

        return lax.map(one, (points, keys), batch_size=self.chunk)

    def _values(self, points: Array, keys: Array | None, args: Any, data: Data) -> Array:
        if isinstance(self.function, Code):
            call = partial(self.function, data.captured["objective"])
            if keys is None and self.noise_free is not None:
                call = partial(self.noise_free, data.captured["noise-free"])
            return jax.vmap(call, (0, 0, None))(points, keys, args).reshape(len(points))
        if keys is None:
            return self.function(points, args[0], None)
        return jax.vmap(self.function, (0, None, 0))(points, args[0], keys)

    def _evaluate_at_once(self, points: Array, keys: Array | None, data: Data, own_args: Any) -> Evaluation:
        args, sign = (*data.args, *own_args), -1 if self.maximize else 1
        evaluation = Evaluation(sign * self._values(points, keys, args, data))
        if self.parts.noise_free:
            evaluation = evaluation._replace(noise_free=sign * self._values(points, None, args, data))
        if not self.constraints:
            return evaluation
        outputs = self.constraint_outputs(points, data, own_args)
        inequality, equality, excess = violations(jnp, outputs, data.limits, data.equality_tol)
        equality = equality if self.parts.equality else None
        return evaluation._replace(inequality=inequality, equality=equality, excess=excess)

    def constraint_outputs(self, points: Array, data: Data, own_args: Any) -> list[Array]:
        """For each constraint, a row of its values at each point."""
        args, outputs = (*data.args, *own_args), []
        for index, (function, takes_args) in enumerate(self.constraints):
            if function is None:
                outputs.append(
                    jnp.matmul(points, data.limits[index].matrix.T, precision=lax.Precision.HIGHEST)
                )
            else:
                call = partial(function, data.captured[f"constraint {index}"])
                output = jax.vmap(call, (0, None, None))(points, None, args if takes_args else ())
                outputs.append(output.reshape(len(points), -1))
        return outputs
