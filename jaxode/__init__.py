"""Opposition-based differential evolution in JAX: all trials in one batched call."""

from jaxode import algorithms, functions, operators, parts, pure, schemes
from jaxode._api.check_algorithm import AlgorithmError, check_algorithm
from jaxode._api.minimize import minimize
from jaxode._api.optimizer import Optimizer
from jaxode._api.solve import solve
from jaxode._compile.disk import compile_cache
from jaxode._engine.state import Status
from jaxode._fit.fit import fit
from jaxode._fit.result import FitResult
from jaxode._fit.statistics import FitStatus
from jaxode._problem.variables import Choice, Integer, Log
from jaxode._storage.names import alias_moved_modules as _alias_moved_modules
from jaxode._storage.result import History, Result, Solution, Trials
from jaxode._version import __version__
from jaxode.algorithms import (
    ADE,
    CIDE,
    CMAES,
    CODE,
    DE,
    DEPOB,
    DERPO,
    FADE,
    GA,
    GODE,
    GWO,
    JADE,
    JDE,
    JSO,
    LSHADE,
    LSRTDE,
    ODE,
    PSO,
    QODE,
    RDE,
    SDE,
    SHADE,
    WOA,
    Algorithm,
    Auto,
    CooperativeCoevolution,
    LinearSchedule,
    LSHADECnEpSin,
    MicroDE,
    RDEx,
    SaDE,
)

_alias_moved_modules()

__all__ = [
    "ADE",
    "CIDE",
    "CMAES",
    "CODE",
    "DE",
    "DEPOB",
    "DERPO",
    "FADE",
    "GA",
    "GODE",
    "GWO",
    "JADE",
    "JDE",
    "JSO",
    "LSHADE",
    "LSRTDE",
    "ODE",
    "PSO",
    "QODE",
    "RDE",
    "SDE",
    "SHADE",
    "WOA",
    "Algorithm",
    "AlgorithmError",
    "Auto",
    "Choice",
    "CooperativeCoevolution",
    "FitResult",
    "FitStatus",
    "History",
    "Integer",
    "LSHADECnEpSin",
    "LinearSchedule",
    "Log",
    "MicroDE",
    "Optimizer",
    "RDEx",
    "Result",
    "SaDE",
    "Solution",
    "Status",
    "Trials",
    "__version__",
    "algorithms",
    "check_algorithm",
    "compile_cache",
    "fit",
    "functions",
    "minimize",
    "operators",
    "parts",
    "pure",
    "schemes",
    "solve",
]
