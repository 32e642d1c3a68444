"""Algorithms by name."""

from typing import Any

from jaxode._util import checks
from jaxode.algorithms._ade import ADE
from jaxode.algorithms._auto import Auto
from jaxode.algorithms._base import Algorithm
from jaxode.algorithms._classic import CIDE, CODE, DE, DEPOB, DERPO, GODE, ODE, QODE, RDE, MicroDE
from jaxode.algorithms._cma import CMAES
from jaxode.algorithms._cnepsin import LSHADECnEpSin
from jaxode.algorithms._coevolution import CooperativeCoevolution
from jaxode.algorithms._fade import FADE
from jaxode.algorithms._ga import GA
from jaxode.algorithms._hunters import GWO, WOA
from jaxode.algorithms._jso_sqp import JSOWithSQP
from jaxode.algorithms._lsrtde import LSRTDE
from jaxode.algorithms._pso import PSO
from jaxode.algorithms._rdex import RDEx
from jaxode.algorithms._sade import SaDE
from jaxode.algorithms._self_adaptive import JDE, SDE
from jaxode.algorithms._success_history import JADE, JSO, LSHADE, SHADE

_FIXED_CONTROLS = (DE, ODE, RDE, CODE, GODE, CIDE, DEPOB, DERPO, QODE, MicroDE)
_ADAPTIVE = (JDE, SaDE, ADE, SDE, FADE, JADE, SHADE, LSHADE, JSO, LSRTDE, LSHADECnEpSin, RDEx)
_OTHERS = (CMAES, PSO, GA, GWO, WOA, Auto, CooperativeCoevolution)
_CLASSES: dict[str, type[Algorithm]] = {kind.name: kind for kind in (*_FIXED_CONTROLS, *_ADAPTIVE, *_OTHERS)}


def names() -> tuple[str, ...]:
    """The names that `get` and `minimize` accept."""
    return tuple(_CLASSES)


def get(name: str, **settings: Any) -> Algorithm:
    """The algorithm called `name`, with the given settings."""
    if name == JSOWithSQP.name:  # Only `Auto` chooses it, but results and saved files name it.
        return JSOWithSQP(**settings)
    return _CLASSES[checks.one_of("algorithm", name, _CLASSES)](**settings)


def resolve_algorithm(algorithm: object) -> Algorithm:
    if isinstance(algorithm, str):
        return get(algorithm)
    if isinstance(algorithm, type) and issubclass(algorithm, Algorithm):
        return algorithm()
    if not isinstance(algorithm, Algorithm):
        raise TypeError(
            f'algorithm must be a name such as "ode" or an object such as ODE(), got {algorithm!r}.'
        )
    return algorithm
