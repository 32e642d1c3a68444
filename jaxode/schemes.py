"""Opposition schemes: small objects with settings, which any algorithm takes as its `opposition`.

In the formulas x is a member, [a, b] is the members' range or the box, as the setting `limits` says, c is
its centre, o = a + b - x, and r is uniform in [0, 1].
"""

from jaxode.algorithms._scheme import JumpPopulation, Opposites, Scheme
from jaxode.algorithms._schemes import (
    ALIASES,
    Beta,
    CentreBased,
    Classic,
    Comprehensive,
    CurrentOptimum,
    Dynamic,
    Elite,
    Extended,
    FitnessBased,
    Lens,
    RandomOBL,
    ReflectedExtended,
    get,
    names,
    opposites,
)
from jaxode.algorithms._settings import setting

__all__ = [
    "ALIASES",
    "Beta",
    "CentreBased",
    "Classic",
    "Comprehensive",
    "CurrentOptimum",
    "Dynamic",
    "Elite",
    "Extended",
    "FitnessBased",
    "JumpPopulation",
    "Lens",
    "Opposites",
    "RandomOBL",
    "ReflectedExtended",
    "Scheme",
    "get",
    "names",
    "opposites",
    "setting",
]
