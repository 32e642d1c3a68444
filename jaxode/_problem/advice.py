"""What to tell a user whose function JAX cannot trace. Each kind of failure has a fix of its own."""

import re
import traceback

from jax import errors

from jaxode._compile.numpy_tracing import UntraceableError
from jaxode._compile.untraced import is_library_file

_HOST = "To run plain Python, NumPy or a simulator as it is, pass host=True."

# The first that fits wins.
_BY_TYPE = (
    (
        errors.TracerBoolConversionError,
        "It branches on a number that is not known yet. Use jnp.where for `if`, jnp.maximum and jnp.minimum "
        f"for max and min, and & and | for `and` and `or`. {_HOST}",
    ),
    (
        errors.TracerIntegerConversionError,
        "It uses a number from x or args as a Python integer, to index a list or in range(). Index a "
        f"jax.numpy array with .astype(int), and capture a fixed count, not in args. {_HOST}",
    ),
    (
        errors.TracerArrayConversionError,
        "It hands x to NumPy, SciPy or pandas, or indexes one of their arrays with it. Use jax.numpy for "
        f"numpy, and turn a column, a masked array or a lookup table into a plain jnp array first. {_HOST}",
    ),
    (
        errors.NonConcreteBooleanIndexError,
        "It picks elements by a condition, which would give an array of unknown length. "
        f"Keep all elements, and zero the others with jnp.where(condition, values, 0). {_HOST}",
    ),
    (
        errors.ConcretizationTypeError,
        "It needs the value of a number that is not known yet, as float(), int(), the math module and an "
        f"array's size do. Use jax.numpy for math, and keep sizes fixed. {_HOST}",
    ),
    (
        errors.UnexpectedTracerError,
        "It reads a value from another JAX transformation. Call minimize outside jit, grad and vmap, or use "
        "jaxode.pure; and store no intermediate value in a global or an attribute.",
    ),
)
_BY_TEXT = (
    (
        r"[Ii]ndexer must have integer|indices must have an integer|[Ii]ndex type must be an integer",
        "It indexes with a float. Integer variables hold whole numbers but are floats here: "
        f"write x[i].astype(int). {_HOST}",
    ),
    (
        r"float32.*float64|float64.*float32|int32.*int64|int64.*int32",
        "It mixes float32 and float64. The search runs in float64, and a jnp array made beforehand has 32 "
        'bits. Keep constants in NumPy, convert them with .astype(x.dtype), or pass dtype="float32".',
    ),
    (
        r"immutable|does not support item assignment",
        f"It writes into an array. Write y = y.at[i].set(value) for y[i] = value. {_HOST}",
    ),
    (
        r"setting an array element with a sequence",
        f"It writes a number from x into a NumPy array. Build the array with jnp.stack instead. {_HOST}",
    ),
    (r"writes into a jax.Ref", f"A compiled search cannot keep state between evaluations. {_HOST}"),
    (r"masked array", f"JAX has no masks. Use the array's .compressed() or .filled(0) values. {_HOST}"),
    (
        r"pandas|Series|DataFrame",
        f"JAX does not compute with pandas objects. Take .to_numpy() of the columns that you need. {_HOST}",
    ),
    (
        r"Shapes must be|[Ss]lice (entries|indices) must|static (start|slice)|[Nn]on-hashable static",
        "A shape or a slice depends on x or on a number in args. Capture a fixed size instead of passing it "
        f"in args, or use a mask with jnp.where. {_HOST}",
    ),
    (
        r"positional argument|required keyword",
        "Check its parameters: it is called as f(x, *args), and with noisy=True as f(x, key, *args).",
    ),
)
_OTHERWISE = (
    "It is called with one point, as jax.numpy arrays in the structure of the bounds. "
    f"Call it on such a point yourself to find the fault. {_HOST}"
)


def tracing_error(what: str, error: Exception | None, reason: str) -> UntraceableError:
    """`error` is what JAX raised, if anything, and `reason` is why the function was refused in the end."""
    if error is None:
        return UntraceableError(f"The {what} cannot run compiled: {reason}. {_HOST}", reason)
    text = " ".join(str(error).split())
    by_type = (advice for kind, advice in _BY_TYPE if isinstance(error, kind))
    by_text = (advice for pattern, advice in _BY_TEXT if re.search(pattern, text))
    advice = next(by_type, None) or next(by_text, _OTHERWISE)
    own = [
        frame for frame in traceback.extract_tb(error.__traceback__) if not is_library_file(frame.filename)
    ]
    where = f" at line {own[-1].lineno} of {own[-1].filename}" if own else ""
    cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
    message = f"JAX cannot trace the {what}{where} ({cause}). {advice}"
    return UntraceableError(f"{message} It cannot be compiled as NumPy code either: {reason}.", reason)
