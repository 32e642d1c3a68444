"""The algorithms: immutable settings that `minimize` and `jaxode.pure` run."""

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
from jaxode.algorithms._lsrtde import LSRTDE
from jaxode.algorithms._pso import PSO
from jaxode.algorithms._rdex import RDEx
from jaxode.algorithms._registry import get, names
from jaxode.algorithms._sade import SaDE
from jaxode.algorithms._self_adaptive import JDE, SDE
from jaxode.algorithms._settings import LinearSchedule, setting
from jaxode.algorithms._shrinking import Shrinking
from jaxode.algorithms._success_history import JADE, JSO, LSHADE, SHADE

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
    "Auto",
    "CooperativeCoevolution",
    "LSHADECnEpSin",
    "LinearSchedule",
    "MicroDE",
    "RDEx",
    "SaDE",
    "Shrinking",
    "get",
    "names",
    "setting",
]
