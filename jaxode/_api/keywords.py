"""An unknown keyword gets an error that names ours, whether it is a slip or comes from SciPy."""

import difflib
import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

# For each of SciPy's keywords: the argument that serves here, and how.
_INSTEAD = {
    "func": ("fun", ""),
    "maxiter": ("max_evals", ", which counts evaluations and not generations"),
    "maxfun": ("max_evals", ""),
    "maxfev": ("max_evals", ""),
    "popsize": ("algorithm", "=jaxode.DE(population_size=...), which is the number of members itself"),
    "strategy": ("algorithm", '=jaxode.DE(strategy="best/1/bin")'),
    "mutation": ("algorithm", "=jaxode.DE(scale_factor=...), with scale_spread for dither"),
    "recombination": ("algorithm", "=jaxode.DE(crossover_rate=...)"),
    "init": ("initial_population", ", or the algorithm's initializer"),
    "updating": ("algorithm", ' alone: generations are always synchronous, as with updating="deferred"'),
    "method": ("algorithm", ""),
    "tol": ("f_tol", ", which is absolute, or x_tol"),
    "atol": ("f_tol", ""),
    "rng": ("seed", ", a whole number"),
    "random_state": ("seed", ", a whole number"),
    "disp": ("progress", "=True"),
    "jac": ("polish", "=True, which takes the gradient itself"),
}
_ONLY_FOR_MINIMIZE = ("algorithm", "trials", "polish", "f_tol", "x_tol", "patience", "checkpoint", "executor")


def naming_our_keywords(function: Callable[P, T]) -> Callable[P, T]:
    known = inspect.signature(function).parameters

    @functools.wraps(function)
    def call(*args: P.args, **keywords: P.kwargs) -> T:
        for name in (name for name in keywords if name not in known):
            ours, how = _INSTEAD.get(name, ("", ""))
            hint = "".join(f" Did you mean {near!r}?" for near in difflib.get_close_matches(name, known, n=1))
            hint = f" For SciPy's {name}, use {ours}{how}." if ours in known else hint
            if "effort" in known and ours not in known and (ours or name in _ONLY_FOR_MINIMIZE):
                hint = " It chooses the method and when to stop: raise effort for more, or call minimize."
                hint = " Pass it as workers." if name == "executor" else hint
            raise TypeError(f"{function.__qualname__}() got an unexpected keyword argument {name!r}.{hint}")
        return function(*args, **keywords)

    return call
