"""The 24 noiseless BBOB functions, with COCO's instances in any dimension up to 1000.

Above D = 64, the optimum that COCO stores for f19 is not its minimiser. x_opt here is.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from .. import _checks, _seeded
from .._description import Description, Dimensions
from .._formulas import bbob, competition, scalable
from .._formulas.arrays import ramp
from .._formulas.competition import Scaled
from .._formulas.wrappers import Biased, Formula, Placed
from .._function import ON_BOUNDS, Function

CITATION = "N. Hansen, S. Finck, R. Ros, A. Auger, the noiseless BBOB functions, 2009; instances of COCO"

_SECOND_SEED = 1_000_000
# COCO's seeds grow by 10000 per instance and must fit its 31-bit generator.
_MAX_INSTANCE = 200_000

_UNI, _MULTI = ("unimodal", "rotated"), ("multimodal", "rotated")
_ROWS: tuple[tuple[str, Formula, tuple[str, ...]], ...] = (
    ("Sphere", Placed(scalable.sphere), ("unimodal", "separable")),
    ("Separable ellipsoid", Placed(bbob.ellipsoid), ("unimodal", "separable")),
    ("Separable Rastrigin", Placed(bbob.separable_rastrigin), ("multimodal", "separable")),
    ("Bueche-Rastrigin", Placed(bbob.bueche_rastrigin), ("multimodal", "separable")),
    ("Linear slope", bbob.linear_slope, ("unimodal", "separable", ON_BOUNDS)),
    ("Attractive sector", bbob.attractive_sector, _UNI),
    ("Step ellipsoid", bbob.step_ellipsoid, (*_UNI, "discontinuous")),
    ("Rosenbrock", Placed(bbob.rosenbrock), ("multimodal",)),
    ("Rotated Rosenbrock", Placed(Scaled(scalable.rosenbrock, offset=1)), _MULTI),
    ("Ellipsoid", Placed(bbob.ellipsoid), _UNI),
    ("Discus", Placed(bbob.discus), _UNI),
    ("Bent cigar", bbob.bent_cigar, _UNI),
    ("Sharp ridge", Placed(bbob.sharp_ridge), _UNI),
    ("Different powers", Placed(bbob.different_powers), _UNI),
    ("Rastrigin", bbob.rastrigin, _MULTI),
    ("Weierstrass", bbob.weierstrass, _MULTI),
    ("Schaffer F7, condition 10", bbob.schaffer, _MULTI),
    ("Schaffer F7, condition 1000", bbob.schaffer, _MULTI),
    ("Griewank-Rosenbrock", Placed(Scaled(bbob.griewank_rosenbrock, offset=1)), _MULTI),
    ("Schwefel", bbob.schwefel, ("multimodal",)),
    ("Gallagher, 101 peaks", bbob.gallagher, _MULTI),
    ("Gallagher, 21 peaks", bbob.gallagher, _MULTI),
    ("Katsuura", Placed(competition.katsuura), _MULTI),
    ("Lunacek bi-Rastrigin", bbob.lunacek, _MULTI),
)

DESCRIPTIONS = tuple(
    Description(f"bbob/f{number}", name, 10, Dimensions(low=2, high=1000))
    for number, (name, _, _) in enumerate(_ROWS, 1)
)


def build(number: int, dim: int, instance: int = 1) -> Function:
    return _build(number, dim, _checks.whole_number(instance, "instance", 1, _MAX_INSTANCE))


@lru_cache(maxsize=4)
def _build(number: int, dim: int, instance: int) -> Function:
    name, formula, properties = _ROWS[number - 1]
    seed = {4: 3, 18: 17}.get(number, number) + 10_000 * instance
    data = _instance_data(number, dim, seed)
    penalty = {4: 100, 7: 1, 16: 10 / dim, 17: 10, 18: 10, 21: 1, 22: 1, 23: 1, 24: 1e4}.get(number)
    if penalty is not None:
        formula, data["penalty"] = bbob.Penalised(formula), np.array(float(penalty))
    ratio = _seeded.normal(1, seed)[0] / _seeded.normal(1, seed + 1)[0]
    data["bias"] = np.array(np.clip(np.floor(1e4 * ratio + 0.5) / 100, -1000, 1000))
    bounds = _checks.box((-5, 5), dim)
    return Function(
        id=DESCRIPTIONS[number - 1].id,
        name=name,
        dim=dim,
        instance=instance,
        bounds=bounds,
        start_bounds=bounds,
        f_opt=float(data["bias"]),
        x_opt=data["shift"],
        properties=(*properties, "shifted"),
        citation=CITATION,
        formula=Biased(formula),
        data=data,
    )


def _shift(dim: int, seed: int) -> np.ndarray:
    shift = 8 * np.floor(1e4 * _seeded.uniform(dim, seed)) / 1e4 - 4
    return np.where(shift == 0, -1e-5, shift)


def _instance_data(number: int, dim: int, seed: int) -> dict[str, Any]:
    """The report's R and Q act on columns. Points here are rows, so its products are transposed."""

    def r() -> np.ndarray:
        return _seeded.orthogonal(dim, seed + _SECOND_SEED).T.copy()

    def q(condition: float = 1) -> np.ndarray:
        return _seeded.orthogonal(dim, seed).T.copy() * bbob.conditioning(dim, condition)

    shift = _shift(dim, seed)
    match number:
        case 4:
            return {"shift": np.where(np.arange(dim) % 2 == 0, np.abs(shift), shift)}
        case 5:
            return {"shift": 5 * np.sign(shift)}
        case 6 | 13:
            return {"shift": shift, "matrix": q(10) @ r()}
        case 7:
            return {"shift": shift, "matrix": q(10), "second": r() * bbob.conditioning(dim, 100)}
        case 8:
            return {"shift": 0.75 * shift}
        case 9 | 19:
            rotation, zoom = q(), bbob.rosenbrock_zoom(dim)
            return {"shift": rotation.sum(axis=1) / (2 * zoom), "matrix": zoom * rotation}
        case 10 | 11 | 14:
            return {"shift": shift, "matrix": r()}
        case 12:
            return {"shift": _shift(dim, seed + _SECOND_SEED), "matrix": r()}
        case 15 | 16:
            rotation = r()
            return {"shift": shift, "matrix": rotation, "second": q(10 if number == 15 else 0.01) @ rotation}
        case 17 | 18:
            return {"shift": shift, "matrix": r(), "second": q(10 if number == 17 else 1000)}
        case 20:
            return {"shift": np.where(_seeded.uniform(dim, seed) < 0.5, -0.5, 0.5) * bbob.SCHWEFEL_PEAK}
        case 21:
            return _gallagher_data(q(), seed, peaks=101, first_condition=math.sqrt(1000), span=10)
        case 22:
            return _gallagher_data(q(), seed, peaks=21, first_condition=1000, span=9.8)
        case 23:
            return {"shift": shift, "matrix": q(100) @ r()}
        case 24:
            return {"shift": np.where(_seeded.normal(dim, seed) < 0, -1.25, 1.25), "matrix": q(100) @ r()}
    return {"shift": shift}


def _gallagher_data(
    rotation: np.ndarray, seed: int, *, peaks: int, first_condition: float, span: float
) -> dict[str, Any]:
    def shuffled_ramp(count: int, own_seed: int) -> np.ndarray:
        return ramp(count)[np.argsort(_seeded.uniform(count, own_seed), kind="stable")]

    dim = len(rotation)
    conditions = [first_condition, *1000 ** shuffled_ramp(peaks - 1, seed)]
    heights = np.array([10, *1.1 + 8 * ramp(peaks - 1)])
    scales = np.array([c ** (shuffled_ramp(dim, seed + 1000 * k) - 0.5) for k, c in enumerate(conditions)])
    scales /= 2 * dim
    centres = span * _seeded.uniform(peaks * dim, seed).reshape(peaks, dim) - span / 2
    centres[0] *= 0.8
    relative = (centres - centres[0]) @ rotation
    return {
        "shift": centres[0],
        "matrix": rotation,
        "quadratic": -scales.T.copy(),
        "linear": (2 * scales * relative).T.copy(),
        "constant": np.log(heights / 10) - (scales * relative**2).sum(axis=1),
    }
