"""The runs whose files in tests/stored were written by the release 9459fb5."""

import jaxode
from algorithms import own

_USUAL = {"trials": 2, "max_evals": 1200}
RUNS = {
    "default": _USUAL | {"constraints": lambda x: x[0] - 2, "patience": 900, "x0": [0, 0, 0, 1]},
    "restarts": _USUAL
    | {"algorithm": jaxode.Auto(opposition="min-max", jump_policy="adaptive"), "traces": True},
    "auto-constrained": _USUAL | {"algorithm": "auto", "constraints": lambda x: x[0] - 0.5},
    "own-code": _USUAL | {"algorithm": own.Swarm(), "integrality": [1, 0, 0, 0]},
    "host": _USUAL | {"algorithm": jaxode.ODE(population_size=20), "host": True, "f_tol": 1e-9},
}


def step(optimizer):
    x = optimizer.ask()
    optimizer.tell(-(x["a"] ** 2) - ((x["b"] - 4) ** 2).sum(axis=1), x["b"] - 3)


FIXED_BOX = [(-3.0, 5.0), (0.25, 0.25), (-8.0, 2.0), (1.0, 1.0)]
FIXED_RUN = {"algorithm": "lshade", "trials": 2, "max_evals": 600}
