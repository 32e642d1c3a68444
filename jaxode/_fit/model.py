"""The user's model as a function that a program can call and differentiate, however it was written."""

import dataclasses
import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxode._compile.compiler import compiled
from jaxode._compile.jaxprs import all_equations
from jaxode._compile.numpy_tracing import UntraceableError
from jaxode._compile.tracing import Lifted, lift
from jaxode._fit.inputs import Data, Parameters
from jaxode._problem.arguments import Arguments, NeedsHostError
from jaxode._problem.arrays import real_array
from jaxode._problem.space import Box, unflatten
from jaxode._problem.tracing import NumpyTrace, traced

_PROBES = 6
_NONLINEAR = {
    "exp",
    "exp2",
    "expm1",
    "log",
    "log1p",
    "pow",
    "sin",
    "cos",
    "tan",
    "tanh",
    "atan",
    "erf",
    "erfc",
}


class ShapeError(ValueError):
    """The model does not fit this reading of x and the bounds."""


class Curve(NamedTuple):
    """All that differs by curve. In a batch each array has a leading axis."""

    x: tuple[Any, ...]
    y: Any
    weight: Any
    scale: Any
    low: Any
    high: Any


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Model:
    """A pytree whose structure is the model's code. Its methods take all parameters in one flat array."""

    function: Lifted
    shared_x: tuple[Any, ...]
    whitener: Any
    free: tuple[int, ...] = dataclasses.field(metadata={"static": True})
    is_opaque: bool = dataclasses.field(metadata={"static": True})
    """It has a solver's loop or runs on the host: costly to evaluate, and with no derivative to rely on."""

    def __call__(self, params: Array, curve: Curve) -> Array:
        values = self.function(params, None, (*self.shared_x, *curve.x))
        return jnp.broadcast_to(values.ravel(), curve.y.shape)

    def comparable(self, values: Array, curve: Curve) -> Array:
        """The values as they are compared with `curve.y`: 0 at a missing point, and whitened."""
        values = jnp.where(curve.weight > 0, values.ravel(), 0)
        return values if self.whitener is None else jnp.sum(self.whitener * values, axis=1)

    def along_linear(self, points: Array, curve: Curve) -> Array:
        """The comparable values at points that differ only in linear parameters.

        No exponential or sine depends on those, so each is computed at the first point, for all of them.
        """
        jaxpr, constants, x = self.function.code.jaxpr, self.function.constants, (*self.shared_x, *curve.x)
        shared = [out for eqn in jaxpr.eqns if eqn.primitive.name in _NONLINEAR for out in eqn.outvars]
        rest = [eqn for eqn in jaxpr.eqns if eqn.primitive.name not in _NONLINEAR]
        inputs = jax.tree.leaves(x)
        known = jax.core.eval_jaxpr(jaxpr.replace(outvars=shared), constants, points[0], *inputs)
        jaxpr = jaxpr.replace(invars=[*jaxpr.invars, *shared], eqns=rest)

        def values_at(point: Array) -> Array:
            [values] = jax.core.eval_jaxpr(jaxpr, constants, point, *inputs, *known)
            return self.comparable(values, curve)

        return jax.vmap(values_at)(points)

    def linearised(self, params: Array, curve: Curve) -> tuple[Array, Array]:
        """The values, and the slopes of their comparable form, with a row for each free parameter."""
        free = np.array(self.free)
        directions = np.eye(len(params), dtype=params.dtype)[free]
        is_free = (curve.low < curve.high)[free, None]

        def comparable(rows: Array) -> Array:
            return jnp.where(is_free, jax.vmap(self.comparable, (0, None))(rows, curve), 0)

        def by_differences() -> tuple[Array, Array]:
            width = curve.high - curve.low
            size = jnp.clip(jnp.abs(params), jnp.where(curve.low > 0, 0, 1e-3 * width), width)
            steps = np.finfo(params.dtype).eps ** 0.3 * size * directions
            up, down = (jnp.clip(params + step, curve.low, curve.high) for step in (steps, -steps))
            # One call for all points, since each copy of a solver takes seconds to compile.
            values = jax.vmap(self.__call__, (0, None))(jnp.vstack([params, up, down]), curve)
            above, below = jnp.split(values[1:], 2)
            return values[0], comparable((above - below) / (up - down).sum(axis=1, keepdims=True))

        if self.is_opaque:
            return by_differences()
        along = partial(jax.jvp, lambda point: self(point, curve), (params,))
        values, exact = jax.vmap(along, out_axes=(None, 0))((directions,))
        exact = comparable(exact)
        # At x = 0 the chain rule makes 0 times infinity of (x / tau)**0.5, whose true slope is 0.
        return values, lax.cond(
            jnp.isfinite(exact.sum()),
            lambda: exact,
            lambda: jnp.where(jnp.isfinite(exact), exact, by_differences()[1]),
        )


class Traced:
    """A model with the curves that it is to fit. Make and use it under the run's context."""

    def __init__(
        self,
        function: Callable[..., Any],
        x: Any,
        x_by_curve: bool,
        data: Data,
        parameters: Parameters,
        dtype: np.dtype,
        host: bool,
    ) -> None:
        self.function, self.x, self.x_by_curve, self.data = function, x, x_by_curve, data
        self.parameters, self.dtype = parameters, dtype
        self.refusal: str | None = None
        """Why the model runs on the host, if the user did not ask for that."""
        self.errors: list[Exception] = []
        """What it raised there."""
        self._first = first = int(np.argmax(np.isfinite(data.y).sum(axis=1)))
        low, high = parameters.low[first].astype(dtype), parameters.high[first].astype(dtype)
        self._box = Box(low, high, low, high)
        point, lifted = self._box.samples(_PROBES)[0], None
        if not host:
            try:
                arguments = Arguments((), (x,), dtype) if x_by_curve else Arguments((x,), (), dtype)
                layout = parameters.space.layout
                lifted = traced("model", function, layout, point, arguments, box=self._box, strict=True)
                shared, self._own, shape = arguments.shared, arguments.own, lifted.code.result.shape
            except (UntraceableError, NeedsHostError) as error:
                self.refusal = getattr(error, "reason", str(error))
        self.on_host = lifted is None
        if lifted is None:
            shared, self._own, shape = (), (np.arange(len(data.y), dtype=np.int32),), self._shape_on_host()
            lifted = lift(self._callback, point, None, (np.int32(0),))
        if shape != data.shape and (shape != () or x_by_curve or len(parameters.free) > 1):
            hint = " Each row of y is a curve: transpose y if its columns are." * data.is_batch
            hint += " The model is called as model(params, x), with the parameters first."
            raise ShapeError(
                f"The model returns shape {shape} for x of shape {jax.tree.map(np.shape, x)}, but "
                f"{'a curve of ' * data.is_batch}y has shape {data.shape}.{hint}"
            )
        self._check = lifted.check if isinstance(lifted, NumpyTrace) else None
        whitener = None if data.whitener is None else data.whitener.astype(dtype)
        function, free = Lifted(lifted.code, lifted.constants), tuple(parameters.free.tolist())
        self.model = Model(
            function,
            shared,
            whitener,
            free,
            self.on_host or not _has_derivative(function, point, shared, self._own),
        )

    @property
    def column(self) -> np.ndarray | None:
        """x, if it is one number for each point."""
        is_column = (
            isinstance(self.x, np.ndarray) and self.x.shape[self.x_by_curve :] == self.data.y.shape[1:]
        )
        return self.x if is_column and len(self.data.shape) == 1 else None

    def _on_host(self, point: np.ndarray, row: int) -> np.ndarray:
        x = jax.tree.map(lambda part: part[row], self.x) if self.x_by_curve else self.x
        with np.errstate(all="ignore"):
            values = self.function(unflatten(self.parameters.space.layout, np.array(point)), x)
        return real_array("The model's values", values)

    def _shape_on_host(self) -> tuple[int, ...]:
        for point in self._box.samples(_PROBES):
            try:
                return self._on_host(point, self._first).shape
            except Exception as error:
                failure = error
        raise ShapeError(
            f"The model raised {type(failure).__name__}: {failure}. It is called as model(params, x), with "
            f"params in the structure of the bounds, and here x has shape {jax.tree.map(np.shape, self.x)}."
        ) from failure

    def _callback(self, point: Array, key: None, own: tuple[Array]) -> Array:
        size = math.prod(self.data.shape)

        def evaluate(points: Array, rows: Array) -> np.ndarray:
            values, flat = (
                np.full((rows.size, size), np.nan, self.dtype),
                np.asarray(points).reshape(rows.size, -1),
            )
            for index, row in enumerate(np.asarray(rows).ravel()):
                try:
                    if not self.errors and np.isfinite(flat[index]).all():
                        values[index] = self._on_host(flat[index], row).ravel()
                except (ArithmeticError, ValueError):  # as math.exp and math.log do, where NumPy gives NaN
                    pass
                except Exception as error:
                    self.errors.append(error)
            return values.reshape(*rows.shape, size)

        result = jax.ShapeDtypeStruct((size,), self.dtype)
        return jax.pure_callback(evaluate, result, point, own[0], vmap_method="broadcast_all")

    def curves(self, rows: np.ndarray, scale: np.ndarray) -> Curve:
        numbers = (*self.data.weighted(rows), scale, self.parameters.low[rows], self.parameters.high[rows])
        return Curve(tuple(part[rows] for part in self._own), *(a.astype(self.dtype) for a in numbers))

    def check(self, params: np.ndarray, row: int) -> None:
        """Raises `UntraceableError` if a NumPy model gives other values there than its compiled form."""
        if self._check is not None:
            self._check(params.astype(self.dtype), row)

    def linear_parameters(self, devices: list[jax.Device]) -> tuple[int, ...]:
        """The parameters in which the model is linear, all together: amplitudes and baselines.

        They are found by trial. A mistake costs only speed, since the local step assumes nothing.
        """
        free, points = self.model.free, self._box.samples(_PROBES)
        curve = jax.tree.map(lambda array: array[0], self.curves(np.array([self._first]), np.ones(1)))
        args = (self.model, points[0], curve)
        program = compiled("fit values", Model.__call__, args, devices, quickly=True)

        sides = [(points[0], points[1]), (points[2], points[3]), (points[4], points[0])]

        def change(at: np.ndarray, to: np.ndarray, moves: tuple[int, ...]) -> np.ndarray:
            moved = at + (to - at) * np.bincount(np.array(moves, int), minlength=len(at)) / 2
            return np.asarray(program(self.model, moved.astype(self.dtype), curve), float)

        def is_straight(i: int, j: int) -> bool:
            """Whether the second difference along these two vanishes, and the first does not."""
            matters = False
            for at, to in sides:
                corners = np.array([change(at, to, moves) for moves in ((), (i,), (j,), (i, j))])
                a, b, c, d = corners = corners[:, np.isfinite(corners).all(axis=0)]
                noise = 1e3 * np.finfo(self.dtype).eps * np.abs(corners).max(initial=0)
                if (np.abs(a - b - c + d) > noise).any():
                    return False
                matters |= bool((np.abs(a - b) > 10 * noise).any())
            return matters

        linear: list[int] = []
        for place in free:
            if all(itertools.starmap(is_straight, ((place, other) for other in (place, *linear)))):
                linear.append(place)
        return tuple(linear)


def _has_derivative(
    function: Lifted, point: np.ndarray, shared: tuple[Any, ...], own: tuple[Any, ...]
) -> bool:
    if any(equation.primitive.name == "while" for equation in all_equations(function.code.jaxpr)):
        return False
    x = (*shared, *(part[0] for part in own))
    try:
        # A rule for reverse mode only, as diffrax has by default, fails no sooner than it is lowered.
        jax.jit(lambda p: jax.jvp(lambda q: function(q, None, x), (p,), (p,))).lower(point)
    except Exception:
        return False
    return True
