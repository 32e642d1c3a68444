"""Tracing a function that is written in plain NumPy, and checking the trace against the function itself.

There are three parts.

- `_Array` stands in for an array or a number. Each operation on it is done twice: by NumPy on a sample, which
  settles the result's type and shape and whether it is a view, and by `jax.numpy`, which records it.
- NumPy hands most of its functions to `_Array` through `__array_ufunc__` and `__array_function__`, but not
  `np.asarray` or `np.zeros`, and `float` and `math` ask for a real number. So `_Copier` makes a private copy
  of the user's code in which those names mean stand-ins. No module and none of the user's objects is patched.
- `NumpyFunction` traces the copy, and refuses it if the original keeps state or gives other values.
"""

import abc
import builtins
import dataclasses
import dis
import functools
import importlib
import itertools
import math
import operator
import random
import sys
import types
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, Generic, NoReturn

import jax
import jax.numpy as jnp
import numpy as np

from jaxode._compile.compiler import compiled
from jaxode._compile.context import enable_x64
from jaxode._compile.tracing import Lifted, lift
from jaxode._compile.untraced import codes_in, fingerprint

# Python's loops are unrolled. Beyond this, compiling takes longer than most searches on the host.
_MOST_OPERATIONS = 4000
_MOST_COPIES = 20_000
# Rounding may change a value by this share of itself, and by a hundredth of this share of a typical value.
_TOLERANCE = {True: 1e-10, False: 1e-3}

_DRAWS = "it draws random numbers"
_KEEPS_STATE = "it keeps or changes state between calls"
_BRANCHES = "it branches on a value"


class UntraceableError(TypeError):
    """A function cannot run compiled. `reason` says why in a few words, such as "it branches on a value"."""

    def __init__(self, message: str, reason: str | None = None) -> None:
        super().__init__(message)
        self.reason = reason or message


class NumpyFunction:
    """`function`, written in NumPy, as a function that JAX can trace for arguments shaped like the samples.

    Each sample is a tuple of arguments, which may be arrays, numbers or pytrees. Their other leaves, such as
    strings and tables, stay as in the first sample. The function may write into its first argument only. It
    is called once with each sample, after it has been traced. Make this under the x64 flag of its use.

    Raises:
        UntraceableError: It cannot be traced, draws random numbers, keeps state, or gives other values.
    """

    def __init__(self, function: Callable[..., Any], samples: Sequence[tuple[Any, ...]]) -> None:
        self._function, self._sample, self._x64 = function, samples[0], jax.config.values["jax_enable_x64"]
        self._is_data = [_is_data(leaf) for leaf in jax.tree.leaves(samples[0])]
        inputs = self._inputs(samples[0])
        self._dtypes = [array.dtype for array in inputs]

        watch = StateWatch(function, [sample[1:] for sample in samples])
        self._lifted = self._lift(inputs)
        if self._lift(inputs).with_values().digest != self._lifted.with_values().digest:
            raise UntraceableError("it does something else at each call")
        wanted: list[np.ndarray] = []
        draws = []
        for sample in samples:
            if len(wanted) < 2:  # a function with state is called as seldom as can be
                watch.check(draws=False)
            before = global_generators()
            wanted.append(self._real_values(sample))
            draws.append(global_generators() != before)
        watch.check(draws=False)
        if all(draws):  # another thread may have drawn during some calls
            raise UntraceableError(_DRAWS)

        code, devices = self._lifted.code, list(jax.device_put(0).devices())
        self._program = compiled(("numpy", code), code, (self._lifted.constants, inputs), devices)
        sizes = np.abs(np.nan_to_num([w for w in wanted if w.shape == wanted[0].shape], posinf=0, neginf=0))
        self._typical = np.median(sizes, axis=0)
        for sample, values in zip(samples, wanted, strict=True):
            self._compare(sample, values)

    def __call__(self, *args: Any) -> Any:
        leaves = itertools.compress(jax.tree.leaves(args), self._is_data)
        pairs = zip(leaves, self._dtypes, strict=True)
        return self._lifted([leaf if leaf.dtype == dtype else leaf.astype(dtype) for leaf, dtype in pairs])

    def check(self, *args: Any) -> np.ndarray:
        """The real function's values, flat. Raises `UntraceableError` if the compiled ones differ."""
        with enable_x64(self._x64):
            wanted = self._real_values(args)
            self._compare(args, wanted)
        return wanted

    def _inputs(self, args: tuple[Any, ...]) -> list[Any]:
        leaves = itertools.compress(jax.tree.leaves(args), self._is_data)
        return [leaf if _is_key(leaf) else _narrowed(np.asarray(leaf)) for leaf in leaves]

    def _lift(self, inputs: list[Any]) -> Lifted:
        attempt = _Attempt()
        token = _ATTEMPT.set(attempt)
        try:
            with np.errstate(all="ignore"):
                lifted = lift(self._call_copy, inputs)
        except Exception as error:
            raise UntraceableError(attempt.refusal or f"tracing it raised {_brief(error)}") from error
        finally:
            _ATTEMPT.reset(token)
        if attempt.refusal:  # a library caught it and went on
            raise UntraceableError(attempt.refusal)
        return lifted

    def _call_copy(self, inputs: list[jax.Array]) -> Any:
        copier, tracers = _Copier(), iter(inputs)
        _ATTEMPT.get().operations = 0

        def stand_in(is_first: bool, leaf: Any) -> Any:
            if not _is_data(leaf):
                return copier.copy(leaf)
            if _is_key(leaf):
                return next(tracers)
            if isinstance(leaf, np.ndarray | jax.Array):
                leaf = np.array(leaf) if is_first else _read_only(np.asarray(leaf))
            return _Array(leaf, next(tracers))

        args = [jax.tree.map(functools.partial(stand_in, i == 0), arg) for i, arg in enumerate(self._sample)]
        return jax.tree.map(_value_of, copier.copy(self._function)(*args))

    def _real_values(self, args: tuple[Any, ...]) -> np.ndarray:
        first = jax.tree.map(lambda leaf: leaf.copy() if isinstance(leaf, np.ndarray) else leaf, args[0])
        try:
            with np.errstate(all="ignore"):
                return _flat(self._function(first, *args[1:]))
        except Exception as error:
            raise UntraceableError(f"it raised {_brief(error)} at {_point(args[0])}") from error

    def _compare(self, args: tuple[Any, ...], wanted: np.ndarray) -> None:
        inputs, share = self._inputs(args), _TOLERANCE[self._x64]
        found = _flat(self._program(self._lifted.constants, inputs))
        if not found.shape == wanted.shape == self._typical.shape:
            raise UntraceableError("the number of its values changes")
        floor = share / 100 * self._typical + np.finfo(float).tiny
        if np.isclose(found, wanted, share, floor, equal_nan=True).all():
            return
        # At a cusp, as of sqrt(abs(x - 1)), the last digit of an argument changes the value by much more.
        eps = np.finfo(np.float64 if self._x64 else np.float32).eps
        nudged = [
            a if _is_key(a) or a.dtype.kind != "f" else (a * (1 + 16 * eps)).astype(a.dtype) for a in inputs
        ]
        with np.errstate(invalid="ignore"):
            change = np.nan_to_num(np.abs(_flat(self._program(self._lifted.constants, nudged)) - found))
        floor += np.minimum(change, np.sqrt(eps) * self._typical)
        agrees = np.isclose(found, wanted, share, floor, equal_nan=True)
        if not agrees.all():
            at = np.argmin(agrees)
            raise UntraceableError(f"it gives {wanted[at]} at {_point(args[0])}, but {found[at]} if compiled")


class StateWatch:
    """Tells whether a call has changed anything that these objects can reach, or drawn random numbers."""

    def __init__(self, *objects: Any) -> None:
        self._objects, self._before, self._generators = objects, fingerprint(objects), global_generators()

    def check(self, draws: bool = True) -> None:
        if draws and global_generators() != self._generators:
            raise UntraceableError(_DRAWS)
        if fingerprint(self._objects) != self._before:
            raise UntraceableError(_KEEPS_STATE)
        if self._before.unreadable:
            raise UntraceableError(f"it may keep state in a {self._before.unreadable[0]}")


def global_generators() -> tuple[Any, ...]:
    return random.getstate(), fingerprint(np.random.get_state(legacy=False))  # noqa: NPY002


def _is_key(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _is_data(leaf: Any) -> bool:
    if type(leaf) is np.ndarray or isinstance(leaf, np.generic):
        return leaf.dtype.kind in "biufc"
    return isinstance(leaf, jax.Array) or type(leaf) in (bool, int, float, complex)


def _narrowed(array: Any) -> Any:
    """A copy in the precision that JAX computes in."""
    narrow = array.astype(jax.dtypes.canonicalize_dtype(array.dtype))
    if array.dtype.kind in "iu" and not np.array_equal(narrow, array):
        _refuse("it uses integers beyond the 32 bits of a float32 run")
    return narrow


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


def _flat(output: Any) -> np.ndarray:
    return np.concatenate([np.zeros(0), *(np.ravel(leaf) for leaf in jax.tree.leaves(output))])


def _point(x: Any) -> str:
    return np.array2string(_flat(x), precision=6, threshold=8, max_line_width=200)


def _brief(error: Exception) -> str:
    return f"{type(error).__name__} ({str(error).strip().partition(chr(10))[0][:120]})"


# Arrays


@dataclasses.dataclass
class _Attempt:
    operations: int = 0
    refusal: str | None = None


_ATTEMPT: ContextVar[_Attempt] = ContextVar("numpy_tracing")


def _refuse(reason: str, *_: Any, **__: Any) -> NoReturn:
    attempt = _ATTEMPT.get(_Attempt())
    attempt.refusal = attempt.refusal or reason
    raise UntraceableError(reason)


class _Array:
    """An array or a number while a NumPy function is traced.

    `_sample` is what NumPy holds at the sample point. Until something traced is written into it, an array
    that does not depend on the arguments is a constant, and its sample is all there is to it. A view has no
    value of its own: `_view` gives it from that of `_base`, and `_traced` only marks a traced index.
    """

    __slots__ = ("_base", "_sample", "_traced", "_view")
    __pandas_priority__ = 5000

    def __init__(
        self, sample: Any, traced: Any = None, base: "_Array | None" = None, view: Any = None
    ) -> None:
        self._sample, self._traced, self._base, self._view = sample, traced, base, view

    def _is_traced(self) -> bool:
        return self._traced is not None or (self._base is not None and self._base._is_traced())

    def _read(self) -> Any:
        if not self._is_traced():
            return _narrowed(self._sample)
        return self._traced if self._base is None else self._view(self._base._read())

    def _write(self, value: jax.Array) -> None:
        if self._base is None:
            self._traced = value
            return
        whole = jnp.asarray(self._base._read())
        places = self._view(jnp.arange(whole.size).reshape(whole.shape))
        if self._sample.dtype != self._base._sample.dtype:
            _refuse("it writes into a view of another type")
        self._base._write(whole.ravel().at[places].set(value).reshape(whole.shape))

    def _known(self, reason: str) -> Any:
        return _refuse(reason) if self._is_traced() else self._sample

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **keywords: Any) -> Any:
        return _call(ufunc if method == "__call__" else getattr(ufunc, method), *args, **keywords)

    def __array_function__(self, function: Any, _: Any, args: Any, keywords: Any) -> Any:
        return _call(function, *args, **keywords)

    def __getitem__(self, index: Any) -> Any:
        def pick(array: Any, index: Any) -> Any:
            index = _as_index(index)
            if not any(isinstance(part, jax.Array) for part in index):
                return jnp.asarray(array)[index]
            if any(getattr(part, "dtype", None) == np.bool_ for part in index):
                _refuse("it picks elements by a condition")
            return jnp.asarray(array).at[index].get(mode="fill")  # NaN, where NumPy would raise

        return _apply(operator.getitem, pick, (self, index), {})

    def __setitem__(self, index: Any, new: Any) -> None:
        if not self._sample.flags.writeable:
            _refuse(_KEEPS_STATE)
        if _any_traced((self, index, new)):
            _count()
            old, places = jnp.asarray(self._read()), _as_index(_map(_value_of, index))
            value = jnp.asarray(_map(_value_of, new)).astype(old.dtype)
            value = value.reshape(()) if value.size == 1 else value
            mask = places[0] if len(places) == 1 else None
            if isinstance(mask, jax.Array) and mask.dtype == np.bool_ and value.ndim == 0:
                self._write(jnp.where(jnp.expand_dims(mask, range(mask.ndim, old.ndim)), value, old))
            else:
                self._write(old.at[places].set(value))
        self._sample[_map(_sample_of, index)] = _map(_sample_of, new)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        found = getattr(self._sample, name)
        if name in ("shape", "ndim", "size", "dtype"):
            return found
        if not callable(found):
            return _apply(operator.attrgetter(name), lambda a: getattr(jnp.asarray(a), name), (self,), {})

        def method(array: Any, *args: Any, **keywords: Any) -> Any:
            return getattr(array, name)(*args, **keywords)

        def in_jax(array: Any, *args: Any, **keywords: Any) -> Any:
            array = jnp.asarray(
                array, float if name in _AVERAGES and found.__self__.dtype.kind < "c" else None
            )
            return method(array, *map(_as_operand, args), **keywords)

        return lambda *args, **keywords: _apply(method, in_jax, (self, *args), keywords)

    def item(self, *index: int) -> Any:
        return _apply(
            lambda a: a.item(*index), lambda a: a[index] if index[1:] else a.ravel()[index or 0], (self,), {}
        )

    def tolist(self) -> Any:
        if not self._is_traced():
            return self._sample.tolist()
        return [row.tolist() for row in self] if self.ndim else self.item()

    @property
    def flat(self) -> Iterator[Any]:
        return iter(self.ravel())

    def fill(self, value: Any) -> None:
        self[...] = value

    def sort(self, *args: Any, **keywords: Any) -> None:
        self[...] = _call(np.sort, self, *args, **keywords)

    def __copy__(self, *_: Any) -> Any:
        return self.copy() if isinstance(self._sample, np.ndarray) else self

    __deepcopy__ = __copy__

    def __len__(self) -> int:
        return len(self._sample)

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    def __round__(self, digits: int | None = None) -> Any:
        return _apply(round, lambda a, digits: jnp.round(a, digits or 0), (self, digits), {})

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self._known("it hands a value to code that cannot be traced"), dtype, copy=copy)

    def __bool__(self) -> bool:
        return bool(self._known(_BRANCHES))

    def __float__(self) -> float:
        return float(self._known("it hands a value to code that cannot be traced"))

    def __int__(self) -> int:
        return int(self._known("it hands a value to code that cannot be traced"))

    def __index__(self) -> int:
        return operator.index(self._known("it uses a value as a count, or to index a list"))

    def __format__(self, spec: str) -> str:
        return format(self._known("it writes a value as text"), spec)

    def __repr__(self) -> str:
        return f"{self}" if _ATTEMPT.get(None) else "<a traced NumPy value>"

    __hash__ = None  # type: ignore[assignment]


def _define_operator(name: str, ufunc: np.ufunc) -> None:
    real = divmod if name == "divmod" else getattr(operator, f"__{name}__")

    def forward(*operands: Any) -> Any:
        return _apply(real, getattr(jnp, ufunc.__name__), operands, {}, ufunc.__name__, promotes=True)

    def in_place(self: _Array, other: Any) -> Any:
        if not isinstance(self._sample, np.ndarray):
            return forward(self, other)
        self[...] = forward(self, other)
        return self

    setattr(_Array, f"__{name}__", forward)
    if hasattr(np.ndarray, f"__r{name}__"):
        setattr(_Array, f"__r{name}__", lambda self, other: forward(other, self))
    if hasattr(np.ndarray, f"__i{name}__"):
        setattr(_Array, f"__i{name}__", in_place)


_OPERATORS = (
    "add:add sub:subtract mul:multiply truediv:divide floordiv:floor_divide mod:remainder divmod:divmod "
    "pow:power matmul:matmul and:bitwise_and or:bitwise_or xor:bitwise_xor lshift:left_shift "
    "rshift:right_shift lt:less le:less_equal gt:greater ge:greater_equal eq:equal ne:not_equal neg:negative "
    "pos:positive abs:absolute invert:invert"
)
for _pair in _OPERATORS.split():
    _define_operator(_pair.split(":")[0], getattr(np, _pair.split(":")[1]))


def _map(function: Callable[[Any], Any], tree: Any) -> Any:
    """Like `jax.tree.map`, for the containers that NumPy's arguments and results come in."""
    if isinstance(tree, list | tuple):
        items = [_map(function, item) for item in tree]
        return type(tree)(*items) if hasattr(tree, "_fields") else type(tree)(items)
    if type(tree) is dict:
        return {name: _map(function, item) for name, item in tree.items()}
    return function(tree)


def _leaves(tree: Any) -> list[Any]:
    found: list[Any] = []
    _map(found.append, tree)
    return found


def _any_traced(tree: Any) -> bool:
    return any(leaf._is_traced() for leaf in _leaves(tree) if isinstance(leaf, _Array))


def _sample_of(leaf: Any) -> Any:
    return leaf._sample if isinstance(leaf, _Array) else leaf._real if isinstance(leaf, _Callable) else leaf


def _value_of(leaf: Any) -> Any:
    if isinstance(leaf, _Array):
        return leaf._read()
    if type(leaf) is np.ndarray or (isinstance(leaf, np.generic) and _is_data(leaf)):
        return _narrowed(leaf)
    return _sample_of(leaf)


def _as_index(index: Any) -> tuple[Any, ...]:
    parts = index if isinstance(index, tuple) else (index,)
    return tuple(
        _as_operand(list(part)) if isinstance(part, list | tuple | range) else part for part in parts
    )


def _as_operand(value: Any) -> Any:
    """JAX takes no lists for arrays. A tuple of integers stays, since it may be a shape or some axes."""
    is_shape = isinstance(value, tuple) and all(isinstance(n, int | np.integer) for n in _leaves(value))
    if is_shape or not isinstance(value, list | tuple | range):
        return value
    is_traced = any(isinstance(leaf, jax.Array) for leaf in _leaves(value))
    return jnp.asarray(value) if is_traced else _narrowed(np.asarray(value))


def _count() -> None:
    attempt = _ATTEMPT.get()
    attempt.operations += 1
    if attempt.operations > _MOST_OPERATIONS:
        _refuse(f"its loops unroll to more than {_MOST_OPERATIONS} operations")


def _apply(
    real: Callable[..., Any],
    in_jax: Callable[..., Any],
    args: tuple[Any, ...],
    keywords: dict[str, Any],
    name: str = "",
    *,
    promotes: bool = False,
) -> Any:
    """One operation, by NumPy on the samples and by JAX on the traced values. NumPy decides the types."""
    if (out := keywords.pop("out", None)) is not None:
        [target] = out if isinstance(out, tuple) else [out]
        target[...] = _apply(real, in_jax, args, keywords, name, promotes=promotes)
        return target
    is_traced = _any_traced((args, keywords))
    if is_traced:
        _count()
        # The check against the real function finds where labels or missing values would have mattered.
        args = _map(lambda a: np.asarray(a) if _package(type(a)) == "pandas" else a, args)
    args = _map(_adopted, args)
    is_traced = is_traced or _any_traced(args)
    samples = _map(_sample_of, args)
    result = real(*samples, **_map(_sample_of, keywords))
    arrays = [a for a in _leaves(args) if isinstance(a, _Array) and isinstance(a._sample, np.ndarray)]

    def compute(base: _Array | None = None, instead: Any = None) -> list[Any]:
        values, named = _map(
            lambda a: instead if a is base and base is not None else _value_of(a), (args, keywords)
        )
        if promotes:
            values = _promoted(name, values, samples, _leaves(result)[0])
        outputs = _leaves(in_jax(*values, **named))
        if type(result) is float and (name in _RAISE_IN_PYTHON or _package(real) == "math"):
            # Python raises where JAX gives an infinity, which must not win a search.
            is_finite = functools.reduce(operator.and_, (jnp.isfinite(v).all() for v in _leaves(values)))
            return [jnp.where(is_finite & jnp.isinf(outputs[0]), np.nan, outputs[0])]
        return outputs

    computed, places = functools.cache(compute), itertools.count()

    def wrapped(sample: Any) -> Any:
        place = next(places)
        if type(sample) is np.ndarray and _is_data(sample):
            for base in arrays:
                if sample is base._sample:
                    return base
                if np.may_share_memory(sample, base._sample):
                    picked_by_value = True if is_traced and not base._is_traced() else None
                    return _Array(
                        sample, picked_by_value, base, lambda whole, base=base: compute(base, whole)[place]
                    )
            if not is_traced:
                return _Array(sample if sample.flags.owndata else _unshared(sample, samples))
        if not is_traced:
            return sample
        if not _is_data(sample) or np.shape(sample) != np.shape(computed()[place]):
            _refuse(
                f"JAX has no counterpart of {name or 'an operation'} that gives this {type(sample).__name__}"
            )
        value, dtype = jnp.asarray(computed()[place]), jax.dtypes.canonicalize_dtype(np.result_type(sample))
        return _Array(sample, value if value.dtype == dtype and not value.weak_type else value.astype(dtype))

    return _map(wrapped, result)


def _unshared(array: np.ndarray, operands: Any) -> np.ndarray:
    """A view of an array that has no stand-in may be read, but a write would reach the user's data."""
    shared = any(np.may_share_memory(array, a) for a in _leaves(operands) if hasattr(a, "__array__"))
    return _read_only(array) if shared else array


def _adopted(leaf: Any) -> Any:
    """What JAX's own functions return has no sample, so it gets ones."""
    if isinstance(leaf, jax.Array) and not _is_key(leaf):
        is_traced = isinstance(leaf, jax.core.Tracer)
        return _Array(np.ones(leaf.shape, leaf.dtype)[()], leaf) if is_traced else _Array(np.asarray(leaf))
    return leaf


def _promoted(name: str, values: Any, samples: Any, result: Any) -> list[Any]:
    """The operands of a ufunc in the type that NumPy computes it in. JAX would often take a narrower one."""
    kinds = [s if isinstance(s, int | float | complex) else np.asarray(s) for s in (*samples, result)]
    dtype = jax.dtypes.canonicalize_dtype(np.result_type(*kinds))
    operands = [jnp.asarray(value, dtype) for value in values]
    if name == "power" and isinstance(values[1], int | float | np.number) and values[1] in range(-64, 65):
        return [operands[0], int(values[1])]  # products, which are far quicker
    return operands


# Functions


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_COUNTERPARTS = {
    "numpy": "jax.numpy",
    "numpy.linalg": "jax.numpy.linalg",
    "numpy.fft": "jax.numpy.fft",
    "scipy.special": "jax.scipy.special",
    "scipy.linalg": "jax.scipy.linalg",
}
_AS_IN_NUMPY = _words(
    "acos acosh asin asinh atan atan2 atanh cbrt ceil copysign cos cosh degrees exp exp2 expm1 fabs floor "
    "fmod isfinite isinf isnan log10 log1p log2 pow prod radians sin sinh sqrt tan tanh trunc"
)
_OTHERWISE_NAMED: dict[tuple[str, str], Callable[..., Any] | str] = {
    ("math", "log"): lambda x, base=None: jnp.log(x) if base is None else jnp.log(x) / jnp.log(base),
    ("math", "hypot"): lambda *sides: functools.reduce(jnp.hypot, sides, jnp.zeros(())),
    ("math", "dist"): lambda a, b: jnp.linalg.norm(jnp.asarray(a) - jnp.asarray(b)),
    ("math", "fsum"): jnp.sum,
    ("math", "erf"): "erf",
    ("math", "erfc"): "erfc",
    ("math", "gamma"): "gamma",
    ("math", "lgamma"): "gammaln",
    ("scipy.special", "psi"): "digamma",
    ("scipy.linalg", "norm"): jnp.linalg.norm,
    ("scipy.optimize", "rosen"): lambda x: jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2, 0),
    **{("numpy", name): jnp.asarray for name in ("asanyarray", "asarray_chkfinite")},
    ("numpy", "ascontiguousarray"): lambda *args, **keywords: jnp.atleast_1d(jnp.asarray(*args, **keywords)),
}
_ONLY_OF_THE_FORM = _words("shape ndim size isscalar iscomplexobj isrealobj result_type zeros_like ones_like")
_JOINS = _words("concatenate stack hstack vstack dstack column_stack multi_dot")
_PRODUCTS = _words("dot vdot inner outer cross kron convolve")
_AVERAGES = _words("mean std var")
_RAISE_IN_PYTHON = _words("divide floor_divide power")


def _package(value: Any) -> str:
    module = getattr(value, "__module__", None) or type(value).__module__
    return str(module).partition(".")[0]


def _counterpart(function: Any) -> Callable[..., Any] | None:
    """JAX's form of a function of NumPy, SciPy or math."""
    name = getattr(function, "__name__", "")
    if isinstance(owner := getattr(function, "__self__", None), np.ufunc):
        ufunc = _counterpart(owner)
        if name == "outer" and ufunc is not None:
            return lambda a, b: ufunc(jnp.reshape(a, np.shape(a) + (1,) * np.ndim(b)), b)
        return getattr(ufunc, name, None) if name != "at" else None
    for module in ("math", "scipy.optimize", *_COUNTERPARTS):
        if getattr(sys.modules.get(module), "__dict__", {}).get(name) is not function:
            continue
        if isinstance(special := _OTHERWISE_NAMED.get((module, name)), str):
            module, name = "scipy.special", special
        elif special is not None:
            return special
        elif module == "math" and name in _AS_IN_NUMPY:
            module = "numpy"
        return (
            getattr(importlib.import_module(_COUNTERPARTS[module]), name, None)
            if module in _COUNTERPARTS
            else None
        )
    return None


def _call(function: Any, *args: Any, **keywords: Any) -> Any:
    """Call a function of NumPy, SciPy or math with stand-ins among its arguments."""
    name = getattr(function, "__name__", type(function).__name__)
    if function is np.empty or function is np.empty_like:  # what is left in memory would enter the trace
        return _call(getattr(np, name.replace("empty", "zeros")), *args, **keywords)
    if name in _ONLY_OF_THE_FORM or (function is np.full_like and not _any_traced((args[1:], keywords))):
        args = _map(_sample_of, args)
    elif function is np.fill_diagonal and np.ndim(args[0]) == 2 and len(args) == 2 and not keywords:
        return args[0].__setitem__((np.arange(min(args[0].shape)),) * 2, args[1])
    elif function is math.fsum or function is math.prod:
        args = (list(args[0]),)
    counterpart = _counterpart(function)
    if counterpart is None and _any_traced((args, keywords)):
        _refuse(f"JAX has no counterpart of {name}")

    def in_jax(*values: Any, **named: Any) -> Any:
        if counterpart is None:
            _refuse(f"JAX has no counterpart of {name}")
        if name in _JOINS and isinstance(values[0], list | tuple):
            parts = [jnp.asarray(part) for part in values[0]]
            return counterpart(parts, *values[1:], **named)
        # Elsewhere, a tuple of integers may be a shape or some axes.
        arrays = 2 if name in _PRODUCTS else 0 if name == "full" else 1
        operands = [
            _as_operand(list(v) if i < arrays and type(v) is tuple else v) for i, v in enumerate(values)
        ]
        if name in _AVERAGES and operands[0].dtype.kind < "c":
            operands[0] = operands[0].astype(float)
        return counterpart(*operands, **{key: _as_operand(value) for key, value in named.items()})

    if "where" in keywords and isinstance(function, np.ufunc):
        return _masked(function, *args, **keywords)
    return _apply(function, in_jax, args, keywords, name, promotes=isinstance(function, np.ufunc))


def _masked(ufunc: np.ufunc, *args: Any, where: Any, out: Any) -> Any:
    [target] = out if isinstance(out, tuple) else [out]
    target[...] = _call(np.where, where, _call(ufunc, *args), target)
    return target


def _converted(kind: type, *args: Any, **keywords: Any) -> Any:
    """`float(x)`, `int(x)`, `np.float64(x)` and the like."""
    if not _any_traced(args):
        return kind(*_map(_sample_of, args), **keywords)

    def in_jax(value: Any, *imaginary: Any) -> Any:
        value = jnp.asarray(value) + 1j * imaginary[0] if imaginary else jnp.asarray(value)
        return value if issubclass(kind, np.generic) else value.reshape(())

    return _apply(kind, in_jax, args, keywords, kind.__name__)


def _extreme(real: Callable[..., Any], *args: Any, **keywords: Any) -> Any:
    """Python's `min` or `max`, which keeps the earlier item unless the later one compares as better."""
    items = list(args[0]) if len(args) == 1 else list(args)
    if "key" in keywords or not _any_traced(items) or any(isinstance(i, list | tuple) for i in items):
        return real(items, **keywords)
    is_better = operator.lt if real is min else operator.gt
    return functools.reduce(lambda a, b: _call(np.where, is_better(b, a), b, a)[()], items)


def _sum(items: Any, start: Any = 0) -> Any:
    is_long = isinstance(items, _Array) and items._is_traced() and items.dtype.kind == "f"
    return start + items.sum(axis=0) if is_long else sum(items, start)


def _in_jax(function: Callable[..., Any], *args: Any, **keywords: Any) -> Any:
    args, keywords = _map(_value_of, (args, keywords))
    return _map(_adopted, function(*args, **keywords))


class _Callable:
    """Stands in for a function or a type. As an argument, as in `dtype=float`, it is the real one again."""

    def __init__(self, real: Any, call: Callable[..., Any]) -> None:
        self._real, self._call = real, call

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        return self._call(self._real, *args, **keywords)

    def __getitem__(self, parts: Any) -> Any:
        name, parts = "r_" if self._real is np.r_ else "c_", parts if isinstance(parts, tuple) else (parts,)
        return _apply(self._real.__getitem__, getattr(jnp, name).__getitem__, (parts,), {}, name)

    def __getattr__(self, name: str) -> Any:
        if isinstance(self._real, type):
            return np.dtype(self._real) if name == "dtype" else getattr(self._real, name)
        found = getattr(self._real, name)
        return _Callable(found, self._call) if callable(found) else found

    def __or__(self, other: Any) -> Any:
        return self._real | _sample_of(other)

    def __ror__(self, other: Any) -> Any:
        return other | self._real

    def __eq__(self, other: object) -> bool:
        return bool(self._real == _sample_of(other))

    def __hash__(self) -> int:
        return hash(self._real)


class _Namespace:
    """Stands in for a module, or for anything else whose attributes are to pass through `convert`."""

    def __init__(self, real: Any, convert: Callable[[Any], Any]) -> None:
        vars(self).update(_real=real, _convert=convert)

    def __getattr__(self, name: str) -> Any:
        return self._convert(getattr(self._real, name))

    def __setattr__(self, name: str, value: Any) -> None:
        _refuse(_KEEPS_STATE)


# The copy of the user's code

_NUMERICAL = _words("numpy scipy math")
_WRITTEN_IN_JAX = _words("jax jaxlib jaxode_functions")
_LEFT_ALONE = _NUMERICAL | _WRITTEN_IN_JAX | {"pandas", *sys.stdlib_module_names}
_OUTSIDE = _words("time datetime subprocess socket")
_REACHES_OUTSIDE = "it prints, or uses a file, a clock or another process"
_GENERATORS = (random.Random, np.random.RandomState, np.random.Generator)
_NOT_COPIED = _words("__dict__ __weakref__ _abc_impl __abstractmethods__")
# A copy of an object with one of these would be incomplete, or could act on the original's behalf.
_BARS_COPYING = _words("__slots__ __new__ __del__ __init_subclass__")


class _Copier:
    """Copies functions, and the objects that they reach, so that they see stand-ins for NumPy and math.

    What it leaves alone still traces as far as NumPy's dispatch goes.
    """

    def __init__(self) -> None:
        self._copies: dict[int, tuple[Any, Any]] = {}
        self._builtins = vars(builtins) | {
            **{kind.__name__: _Callable(kind, _converted) for kind in (bool, int, float, complex)},
            **{real.__name__: _Callable(real, _extreme) for real in (min, max)},
            **dict.fromkeys(("print", "open", "input"), functools.partial(_refuse, _REACHES_OUTSIDE)),
            "sum": _sum,
            "isinstance": lambda value, kinds: isinstance(_sample_of(value), _map(_sample_of, kinds)),
            "__import__": lambda *args, **keywords: self.copy(__import__(*args, **keywords)),
        }

    def copy(self, value: Any) -> Any:
        if value is None or isinstance(value, int | float | str):
            return value
        if id(value) not in self._copies:
            if len(self._copies) > _MOST_COPIES:
                _refuse("it reaches too many objects")
            self._keep(value, self._of_a_library(value) or self._made(value))
        return self._copies[id(value)][1]

    def _keep(self, value: Any, copy: Any) -> Any:
        """Note a copy before it is filled, since it may refer to itself. Holding `value` keeps its id."""
        return self._copies.setdefault(id(value), (value, copy))[1]

    def _of_a_library(self, value: Any) -> Any:
        """The stand-in for a module, a generator of random numbers or a library's function; else None."""
        is_module = isinstance(value, types.ModuleType)
        home = value.__name__ if is_module else str(getattr(value, "__module__", ""))
        owner = value.__self__ if isinstance(value, types.MethodType | types.BuiltinMethodType) else value
        if home.startswith("numpy.random") or home in ("random", "secrets") or isinstance(owner, _GENERATORS):
            refusal = functools.partial(_refuse, _DRAWS)
        elif home in _OUTSIDE:
            refusal = functools.partial(_refuse, _REACHES_OUTSIDE)
        elif is_module:
            return _Namespace(value, self.copy)
        elif isinstance(value, type):
            return _Callable(value, _converted) if issubclass(value, np.number) else None
        elif value is np.r_ or value is np.c_ or (callable(value) and _package(value) in _NUMERICAL):
            return _Callable(value, _call)
        else:
            return (
                _Callable(value, _in_jax)
                if callable(value) and {_package(value), _package(type(value))} & _WRITTEN_IN_JAX
                else None
            )
        return refusal if callable(value) else _Namespace(value, refusal)

    def _made(self, value: Any) -> Any:
        kind: Any = type(value)
        if kind is np.ndarray and _is_data(value):
            return _Array(_read_only(value))
        if kind is types.FunctionType:
            return self._function(value)
        if kind is types.MethodType:
            return types.MethodType(self.copy(value.__func__), self.copy(value.__self__))
        if kind is functools.partial:
            return kind(self.copy(value.func), *self.copy(value.args), **self.copy(value.keywords))
        if kind in (staticmethod, classmethod):
            return kind(self.copy(value.__func__))
        if kind is property:
            return property(self.copy(value.fget), self.copy(value.fset))
        if kind is tuple or (isinstance(value, tuple) and hasattr(kind, "_make")):
            return getattr(kind, "_make", tuple)(map(self.copy, value))
        if kind is list:
            items = self._keep(value, [])
            items += map(self.copy, value)
            return items
        if kind is dict:
            entries = self._keep(value, {})
            entries.update({name: self.copy(item) for name, item in value.items()})
            return entries
        if isinstance(value, type):
            return self._class(value) if _can_be_copied(value) else value
        if kind is types.SimpleNamespace or _can_be_copied(kind):
            instance = self._keep(value, kind.__new__(self.copy(kind)))
            vars(instance).update(self.copy(vars(value)))
            return instance
        return value

    def _class(self, kind: type) -> type:
        bases = tuple(self.copy(base) for base in kind.__bases__ if base is not Generic)
        if id(kind) not in self._copies:  # a base's methods may name it
            copy = self._keep(kind, type(kind)(kind.__name__, bases, {}))
            for name, member in vars(kind).items():
                if name not in _NOT_COPIED:
                    setattr(copy, name, self.copy(member))
        return self._copies[id(kind)][1]

    def _function(self, function: types.FunctionType) -> Callable[..., Any]:
        code, real = function.__code__, function.__globals__
        if str(real.get("__name__")).partition(".")[0] in _LEFT_ALONE:
            return function
        names, refusal = _survey(code)
        if refusal:
            return lambda *_, **__: _refuse(refusal)
        scope = real | {"__builtins__": self._builtins}
        cells = [cell for cell in function.__closure__ or () if id(cell) not in self._copies]
        closure = tuple(self._keep(cell, types.CellType()) for cell in function.__closure__ or ())
        copy = self._keep(function, types.FunctionType(code, scope, function.__name__, None, closure))
        for cell in cells:
            if cell != types.CellType():
                self._copies[id(cell)][1].cell_contents = self.copy(cell.cell_contents)
        scope.update({name: self.copy(real[name]) for name in names if name in real})
        copy.__defaults__, copy.__kwdefaults__ = self.copy((function.__defaults__, function.__kwdefaults__))
        vars(copy).update(self.copy(vars(function)))
        return copy


def _can_be_copied(kind: type) -> bool:
    own = [base for base in kind.__mro__ if base not in (object, abc.ABC, Generic)]
    is_plain = all(_package(base) not in _LEFT_ALONE and not _BARS_COPYING & set(vars(base)) for base in own)
    return bool(own) and is_plain and type(kind) in (type, abc.ABCMeta)


@functools.lru_cache(1024)
def _survey(code: types.CodeType) -> tuple[frozenset[str], str | None]:
    """The global names that the code reads, and why it must not be traced, if its text shows that."""
    steps = [step for inner in codes_in(code) for step in dis.get_instructions(inner)]
    names = frozenset(step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    kinds = [step.opname for step in steps]
    if "STORE_GLOBAL" in kinds:
        return names, _KEEPS_STATE
    # Compiled code raises nothing, so an `except` clause is a branch that it would never take.
    if "CHECK_EXC_MATCH" in kinds or ("PUSH_EXC_INFO", "POP_TOP") in itertools.pairwise(kinds):
        return names, "it catches exceptions"
    return names, None
