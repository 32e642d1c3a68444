"""Ways in which a function can read a number. Each gives a reader that says 1, and a way to change that."""

import functools
import types

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxode

WAYS = {}


def way(make):
    WAYS[make.__name__] = make
    return make


def attribute_of(holder, read=lambda holder: holder.value):
    holder.value = 1.0
    return lambda: read(holder), functools.partial(setattr, holder, "value")


@way
def module_attribute():
    return attribute_of(types.ModuleType("config"))


@way
def class_attribute():
    return attribute_of(type("Settings", (), {}), lambda kind: kind().value)


@way
def slot():
    return attribute_of(type("Slotted", (), {"__slots__": ["value"]})())


@way
def a_property():
    kind = type("Model", (), {"shown": property(lambda self: self.value)})
    return attribute_of(kind(), lambda model: model.shown)


@way
def redefined_helper():
    namespace = {}

    def define(value):
        exec(f"def helper(): return {value!r}", namespace)

    define(1.0)
    exec("def read(): return helper()", namespace)
    return namespace["read"], define


@way
def appended_item():
    values = [1.0]
    return lambda: values[-1], values.append


@way
def new_key():
    options = {}
    return lambda: options.get("centre", 1.0), functools.partial(options.__setitem__, "centre")


@way
def deep_and_wide():
    inner = [1.0] * 2000
    outer = functools.reduce(lambda value, _: [value], range(8), inner)
    return lambda: outer[0][0][0][0][0][0][0][0][-1], functools.partial(inner.__setitem__, -1)


@way
def table_with_text():
    table = pd.DataFrame({"site": ["a"], "y": [1.0]})
    return lambda: jnp.sum(table["y"].to_numpy()), functools.partial(table.__setitem__, "y")


def through(transform):
    """JAX keeps the traces of these functions, and converted copies of the array."""
    array = np.ones(2)
    return transform(lambda *_: jnp.mean(array)), array.fill


@way
def array_written_in_place():
    return through(lambda read: read)


@way
def jitted():
    return through(jax.jit)


@way
def inlined():
    return through(functools.partial(jax.jit, inline=True))


@way
def loop_body():
    return through(lambda read: lambda: jax.lax.fori_loop(0, 2, read, jnp.zeros(())))


@way
def branch():
    return through(lambda read: lambda: jax.lax.cond(jnp.ones(()) > 0, read, read))


@way
def rematerialised():
    return through(jax.checkpoint)


@way
def jitted_in_a_loop():
    def transform(read):
        body = jax.jit(read)
        return lambda: jax.lax.scan(lambda *_: (body(), None), jnp.zeros(()), length=2)[0]

    return through(transform)


def composed(ways):
    """An objective whose minimum is at the sum of what these ways read, and their setters."""
    readers, setters = zip(*(WAYS[name]() for name in ways), strict=True)
    return lambda x: (x[0] - sum(read() for read in readers)) ** 2, setters


def searched(objective):
    result = jaxode.minimize(objective, [(-20, 20)], jaxode.DE(population_size=8), max_evals=80)
    return [result.x[0].item(), result.fun]
