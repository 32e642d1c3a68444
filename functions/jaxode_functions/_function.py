"""A benchmark function: its formula, its data, what is known of it, and its transforms."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from . import _checks, _seeded
from ._formulas.wrappers import Clipped, Formula, NoConstraints, Rotated, Shifted, Walled
from ._precision import enable_x64

LOWER_OUTSIDE = "lower outside its box"
ON_BOUNDS = "optimum on the bounds"
CENTRAL_TRAP = "local optimum at the centre"
CENTRED = "centred"  # the optimum is at or near the centre of the box
_PLACES = (ON_BOUNDS, CENTRAL_TRAP, CENTRED)


@partial(jax.jit, static_argnums=0)
def _evaluate(formula: Formula, x: jax.Array, data: Any, key: jax.Array | None) -> jax.Array:
    def in_dtype(leaf: jax.Array) -> jax.Array:
        return leaf.astype(x.dtype) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf

    return formula(x, jax.tree.map(in_dtype, data), key)


def _call_with_jax(formula: Formula, x: Any, data: Any, key: jax.Array | None) -> jax.Array:
    if isinstance(x, jax.Array) and not isinstance(x, jax.core.Tracer) and x.dtype == np.float64:
        with enable_x64():
            return _evaluate(formula, x, data, key)
    is_computable = isinstance(x, jax.Array) and x.dtype in (np.float32, np.float64)
    return _evaluate(formula, x if is_computable else jnp.asarray(x, float), data, key)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Function:
    """A function to minimise, in one dimension and one instance. Make one with `get`.

    Attributes:
        id: `suite/fN`, followed by `+shifted`, `+rotated` or `+bounds` for each transform.
        instance: BBOB's instance number; None in other suites.
        bounds: The box, (D, 2). For an unbounded function, its start range.
        bounded: False if a search may leave `bounds`.
        start_bounds: Where the first population is drawn, (D, 2).
        f_opt: The minimum, or None if it is unknown. With constraints, the best value known.
        x_opt: A point that attains it, or None.
        noisy: Whether the value depends on a random key.
        judged_without_noise: Select on the noisy value, but record the noise-free one.
        official: False if the function is transformed, has its noise switched off, or uses data
            that its suite's authors did not publish.
        error_floor: Errors below this count as 0 under the suite's rules.
        properties: Words such as "multimodal", "separable" and "rotated".
        note: What to know before comparing results with published ones; often empty.
        formula: `formula(x, data, key)`. Pure and hashable, and equal for all instances.
        data: The pytree of NumPy arrays that makes this instance.
        integrality: A boolean mask of the variables that are whole numbers, or None if there are none.
            The function rounds them itself, with halves going up.
        n_inequalities: The length of `inequalities(x)`.
        n_equalities: The length of `equalities(x)`.
        equality_tol: An equality counts as met if |h| is at most this, under the suite's rules.
    """

    id: str
    name: str
    dim: int
    instance: int | None = None
    bounds: np.ndarray
    bounded: bool = True
    start_bounds: np.ndarray
    f_opt: float | None
    x_opt: np.ndarray | None
    noisy: bool = False
    judged_without_noise: bool = False
    official: bool = True
    error_floor: float = 0.0
    properties: tuple[str, ...] = ()
    citation: str = ""
    note: str = ""
    formula: Formula
    data: Any = ()

    # Stored studies know a Function by a hash of its fields, so these are fields only in ConstrainedFunction.
    integrality = cast(np.ndarray | None, None)
    n_inequalities = 0
    n_equalities = 0
    equality_tol = 0.0
    inequality_formula = cast(Any, NoConstraints())
    equality_formula = cast(Any, NoConstraints())
    constraint_data = cast(Any, ())

    def __post_init__(self) -> None:
        # Arrays are shared between functions and with caches, so a write would corrupt others.
        for leaf in jax.tree.leaves(
            (self.bounds, self.start_bounds, self.x_opt, self.data, self.integrality)
        ):
            if isinstance(leaf, np.ndarray):
                leaf.flags.writeable = False

    def __repr__(self) -> str:
        parts = [f"D={self.dim}"]
        if self.instance is not None:
            parts.append(f"instance {self.instance}")
        if count := self.n_inequalities + self.n_equalities:
            parts.append(f"{count} constraint{'s' * (count > 1)}")
        word = "best known" if self.constrained else "minimum"
        parts.append("minimum unknown" if self.f_opt is None else f"{word} {self.f_opt:.10g}")
        if not self.official:
            parts.append("unofficial")
        return f"<Function {self.id} ({self.name}): {', '.join(parts)}>"

    def __call__(self, x: ArrayLike, key: jax.Array | None = None) -> Any:
        """Evaluate points of shape (..., D), giving values of shape (...).

        A JAX array gives a JAX array of its dtype. Anything else gives NumPy float64 (float32 for
        float32), whatever JAX's x64 flag says. A noisy function adds its noise only if given a `key`.
        A NaN coordinate gives NaN, unless it enters only the constraints.

        Rastrigin, Ackley, Weierstrass, Salomon, HappyCat, HGBat, Bohachevsky 1 and the Schaffer functions
        have forms that do not cancel near the optimum. At 1e-10 from it, Rastrigin is about 2e-18 for each
        coordinate, where the textbook form rounds to 0.
        """
        return self._call(self.formula, self.data, x, key if self.noisy else None)

    @property
    def constrained(self) -> bool:
        """Whether there is any inequality or equality, apart from the box."""
        return self.n_inequalities + self.n_equalities > 0

    def inequalities(self, x: ArrayLike) -> Any:
        """The values g, of shape (..., n_inequalities) and in the official order. Feasible means g <= 0.

        Points are taken as by a call of the function. Where the official code divides by zero, a value
        is infinite or NaN here too.
        """
        return self._call(self.inequality_formula, self.constraint_data, x)

    def equalities(self, x: ArrayLike) -> Any:
        """Likewise the values h, of shape (..., n_equalities). They should be 0; no tolerance is applied."""
        return self._call(self.equality_formula, self.constraint_data, x)

    def _call(self, formula: Formula, data: Any, x: ArrayLike, key: jax.Array | None = None) -> Any:
        if isinstance(x, list | tuple) and any(isinstance(v, jax.core.Tracer) for v in jax.tree.leaves(x)):
            x = jnp.asarray(x)
        points = x if isinstance(x, jax.Array) else np.asarray(x)
        self._check_points(points)
        if isinstance(points, jax.Array) or isinstance(key, jax.core.Tracer):
            return _call_with_jax(formula, points, data, key)
        if points.dtype != np.float32:
            points = points.astype(np.float64, copy=False)
        # eval_context gives a number even while a caller's jit is tracing.
        with enable_x64(), jax.core.eval_context():
            return np.array(_evaluate(formula, points, data, key))[()]

    def _check_points(self, x: Any) -> None:
        if not any(jnp.issubdtype(x.dtype, kind) for kind in (jnp.floating, jnp.integer, jnp.bool_)):
            raise ValueError(f"{self.id} takes real numbers, got an array of {x.dtype}")
        if x.shape[-1:] != (self.dim,):
            raise ValueError(
                f"{self.id} has dim={self.dim}, so x must have shape (..., {self.dim}), got {x.shape}; "
                "put one point in each row, or pass another dim to get()"
            )

    def shifted(self, offset: ArrayLike) -> "Function":
        """Return g(x) = f(x - offset) on the same box. `offset` is one number or D of them.

        If the optimum leaves the box, `x_opt` and `f_opt` become None. A function that is "lower
        outside its box" is walled in first, so that the shift uncovers no new minimum: beyond its
        old box it takes the value at the nearest point plus the squared distance to it.
        Constraints move along. After a shift or a rotation, `integrality` is None, because the whole
        numbers have moved too; the function still rounds.
        """
        vector = _checks.finite_array(offset, "offset")
        if vector.shape not in ((), (self.dim,)):
            raise ValueError(f"offset must be one number or have shape ({self.dim},), got {vector.shape}")
        vector = np.full(self.dim, vector)
        base = self._walled()
        return base._transformed(
            "shifted",
            **base._wrapped(Shifted, offset=vector),
            x_opt=None if self.x_opt is None else self.x_opt + vector,
            properties=base._revised_properties(add="shifted", drop=_PLACES),
        )

    def rotated(self, matrix: ArrayLike | None = None, *, seed: int = 0) -> "Function":
        """Return g(x) = f(p + (x - p) @ matrix), where p is `x_opt`, or the box's centre if it is unknown.

        Without a `matrix`, an orthogonal one is derived from `seed`; it is the same on every version
        of NumPy and JAX. A function that is "lower outside its box" is walled in first.
        """
        if matrix is None:
            label = f"rotated/{_checks.whole_number(seed, 'seed', 0, 2**64 - 1)}"
            matrix = _seeded.orthogonal(self.dim, _seeded.seed_for(label))
        pivot = self.bounds.mean(axis=1) if self.x_opt is None else self.x_opt
        base = self._walled()
        return base._transformed(
            "rotated",
            **base._wrapped(Rotated, pivot=pivot, matrix=_checks.orthogonal_matrix(matrix, self.dim)),
            properties=base._revised_properties(add="rotated", drop=("separable",)),
        )

    def with_bounds(self, bounds: ArrayLike) -> "Function":
        """Return the same formula confined to another box: one pair (low, high), or D of them.

        `x_opt` and `f_opt` become None if the box excludes `x_opt`, or if it reaches beyond the box
        of a function that is "lower outside its box".
        """
        box = _checks.box(bounds, self.dim)
        may_hold_lower = LOWER_OUTSIDE in self.properties and not _encloses(self.bounds, box.T)
        return self._transformed(
            "bounds",
            bounds=box,
            start_bounds=box,
            bounded=True,
            x_opt=None if may_hold_lower else self.x_opt,
            properties=self._revised_properties(drop=(*_PLACES, "unbounded")),
        )

    def _walled(self) -> "Function":
        if LOWER_OUTSIDE not in self.properties:
            return self
        return replace(
            self,
            **self._wrapped(Walled, low=self.bounds[:, 0], high=self.bounds[:, 1]),
            properties=self._revised_properties(drop=(LOWER_OUTSIDE,)),
        )

    def _wrapped(self, wrapper: Callable[[Formula], Formula], **arrays: np.ndarray) -> dict[str, Any]:
        """The fields that change when `wrapper` maps the points with these arrays."""
        return {"formula": wrapper(self.formula), "data": {"inner": self.data, **arrays}}

    def _revised_properties(self, *, add: str | None = None, drop: tuple[str, ...]) -> tuple[str, ...]:
        kept = tuple(word for word in self.properties if word != add and word not in drop)
        return kept if add is None else (*kept, add)

    def _transformed(self, label: str, **changes: Any) -> "Function":
        new = replace(self, id=f"{self.id}+{label}", official=False, **changes)
        if new.x_opt is None or (new.bounded and not _encloses(new.bounds, new.x_opt)):
            return replace(new, x_opt=None, f_opt=None)
        return new


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ConstrainedFunction(Function):
    """A function with constraints or integers.

    The two formulas are called as `formula(x, constraint_data, None)`, and are pure and hashable.
    """

    integrality: np.ndarray | None = None
    n_inequalities: int = 0
    n_equalities: int = 0
    equality_tol: float = 0.0
    inequality_formula: Formula = Function.inequality_formula
    equality_formula: Formula = Function.equality_formula
    constraint_data: Any = ()

    def _wrapped(self, wrapper: Callable[[Formula], Formula], **arrays: np.ndarray) -> dict[str, Any]:
        wrap = Clipped if wrapper is Walled else wrapper
        return super()._wrapped(wrapper, **arrays) | {
            "inequality_formula": wrap(self.inequality_formula),
            "equality_formula": wrap(self.equality_formula),
            "constraint_data": {"inner": self.constraint_data, **arrays},
            "integrality": None,
        }


def _encloses(box: np.ndarray, points: np.ndarray) -> bool:
    return bool(np.all((box[:, 0] <= points) & (points <= box[:, 1])))
