"""Show that a change leaves every trial as it was, bit for bit, for every algorithm, feature and runner.

    PYTHONPATH=OLD:OLD/functions python tests/same_trials.py store trials.npz    # OLD is an earlier checkout
    python tests/same_trials.py compare trials.npz [PATTERN]

Bits agree only on one machine and one version of JAX, so the stored trials are not kept in the repository.
"""

import re
import sys
import tempfile
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

import jaxode
from algorithms import own
from common import BOX, bowl
from jaxode import pure, study

RUNNERS = {"cpu": {}, "device": {"batching": "vmap"}, "host": {"host": True}}
SMALL = jaxode.ODE(population_size=12)
CONSTRAINTS = [lambda x: x[0] + x[1] - 2, NonlinearConstraint(lambda x: x[2] * x[3], -3, -3)]
FEATURES = {
    "default": {"algorithm": None},
    "constraints": {"algorithm": None, "constraints": CONSTRAINTS},
    "band": {"constraints": LinearConstraint([[1, 1, 1, 1]], 1, 1.001), "maximize": True},
    "rules": {"f_tol": 1e-3, "x_tol": 1e-4, "patience": 300, "target": 1e-5, "x0": [0, 0, 0, 1.0]},
    "integers": {"integrality": [1, 0, 0, 1], "dtype": "float32", "history_evals": [5, 5, 100, 999]},
    "restarts": {"algorithm": jaxode.LSHADE(restarts=True, opposition="partial"), "traces": True},
    "adaptive jumps": {"algorithm": jaxode.JADE(opposition="centroid", jump_policy="adaptive")},
    "ipop": {"algorithm": jaxode.CMAES(restarts="ipop"), "max_evals": 6000},
    "growth": {"algorithm": own.Swarm(opposition="min-max")},
    "own restarts": {"algorithm": own.CrossEntropy(), "traces": True},
    "own lshade": {"algorithm": own.OwnLSHADE()},
    "own scheme": {"algorithm": jaxode.DE(population_size=12, opposition=lambda key, x, c: 2 * c.best - x)},
}


def arrays(result):
    found = {name: np.asarray(value) for name, value in vars(result.trials).items()}
    return found | result.traces | {"best": result.history.best, "population": result.population}


def minimized(fun=bowl, bounds=BOX, **options):
    usual = {"algorithm": SMALL, "trials": 3, "max_evals": 1500}
    return arrays(jaxode.minimize(fun, bounds, **usual | options))


def noisy_bowl(x, key, shift):
    return bowl(x - shift) + jax.random.normal(key)


def by_ask_and_tell():
    optimizer = jaxode.Optimizer(BOX, trials=2, max_evals=900, constrained=True, patience=500)
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell(bowl(points), points[:, :2] - 1)
    return arrays(optimizer.result())


def by_pure_functions():
    state = pure.init(SMALL, pure.trial_key(0, 1), BOX, max_evals=600, x0=jnp.zeros(4), target=1e-3)
    return {"population": np.asarray(jax.jit(lambda state: pure.run(SMALL, state, bowl))(state).population)}


def by_a_study(**keys):
    keys |= {"functions": ["cec2022/f4", "cec2022/f9"], "dims": 10, "trials": 9, "max_evals": 20_000}
    with tempfile.TemporaryDirectory() as folder:
        return {"error": np.asarray(study.run(keys, folder, report=False).trials.error)}


def cases():
    for runner, options in RUNNERS.items():
        for name in jaxode.algorithms.names() if runner != "host" else ["ode", "auto"]:
            yield f"{runner} {name}", partial(minimized, algorithm=name, **options)
        for name, feature in FEATURES.items():
            yield f"{runner} {name}", partial(minimized, **feature | options)
        if runner != "host":
            noisy = {"noisy": True, "trial_args": (np.arange(3.0),)}
            yield f"{runner} noise", partial(minimized, noisy_bowl, **noisy | options)
    yield "cpu polish", partial(minimized, polish=True, max_evals=100)
    yield "cpu chunks", partial(minimized, memory_limit=2000)
    rotated = jaxode.functions.get("cec2014/f9", 30)
    yield "cpu padding", partial(minimized, rotated, None, algorithm="ode")
    long_run = {"algorithm": "lshade", "max_evals": 300_000, "trials": 4}
    yield "cpu capacities", partial(minimized, rotated, None, **long_run)
    yield "ask and tell", by_ask_and_tell
    yield "pure", by_pure_functions
    yield "study groups", partial(by_a_study, algorithms=["lshade", "de"])
    yield "study stacks", partial(by_a_study, algorithms=["de"], batching="vmap")


def main(action, path, pattern=""):
    stored, changed = {} if action == "store" else dict(np.load(path)), []
    for case, run in cases():
        if re.search(pattern, case):
            for name, array in run().items():
                if stored.setdefault(f"{case}: {name}", array).tobytes() != array.tobytes():
                    changed.append(f"{case}: {name}")
            print(case, "differs" if changed and changed[-1].startswith(f"{case}:") else "", flush=True)
    if action == "store":
        np.savez(path, **stored)
    sys.exit(f"Changed: {', '.join(changed)}" if changed else None)


if __name__ == "__main__":
    main(*sys.argv[1:])
