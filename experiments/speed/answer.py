"""The time to the answer: whole processes, beside minionpy and beside an earlier commit of jaxode.

    python experiments/speed/answer.py [--algorithm NAME] [--suite NAME] [--dim D]

As a script, it times one study. `run.py` times those that the manual lists.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path

from figures import Figure, ratios
from peers import CORES, rate, worker_pool

ROOT = Path(__file__).parents[2]
EARLIER_COMMIT = "9459fb5"
ROUNDS = 5
TRIALS = 51

WATCHED = """
import json, threading, time, jax, jax.numpy as jnp, jaxode
spans = []
def listen(event, began, ended, fun_name="", **_):
    if event.startswith("/jax/core/compile/"):
        spans.append((threading.get_ident(), began, ended, event + " " + fun_name))
jax.monitoring.register_event_time_span_listener(listen)
began = time.perf_counter()
{code}
seconds, compiling, reached = time.perf_counter() - began, 0.0, {{}}
# Traces nest, so only the part of a span beyond its thread's earlier ones counts.
for thread, first, last, _ in sorted(spans):
    compiling += max(0.0, last - max(first, reached.get(thread, first)))
    reached[thread] = max(last, reached.get(thread, last))
print(json.dumps(dict(call=seconds, compiling=compiling)))
"""
RASTRIGIN = "rastrigin = lambda x: jnp.sum(x**2 + 10 - 10 * jnp.cos(2 * jnp.pi * x))\n"
FIRST_CALL = RASTRIGIN + "jaxode.minimize(rastrigin, [(-5.12, 5.12)] * 10, {!r}, trials=30, target=1e-8)"
HEADLINE_ON_DEMAND = """
import sys, time, jaxode
f, de = jaxode.functions.get("rastrigin", 30), jaxode.DE(population_size=100)
for _ in sys.stdin:
    began = time.process_time()
    jaxode.minimize(f, None, de, trials=50, max_evals=100_000, progress=False)
    print(time.process_time() - began, flush=True)
"""
OWN_LSHADE = f"import sys; sys.path.append({str(ROOT / 'tests')!r}); from algorithms import own\n"
STUDY = """
from jaxode import study
cells = dict(functions={suite!r}, dims={dim}, algorithms={algorithm}, trials={trials}, max_evals="10000*D")
assert not study.run(cells, compile_cache=False, progress=False).failures
"""
STUDIES = (
    ("lshade", "cec2014"),
    ("jso", "cec2014"),
    ("lsrtde", "cec2017"),
    ("rdex", "cec2017"),
    ("jso", "cec2022"),
)


@cache
def write_bytecode() -> None:
    """pip does so when it installs. Without bytecode, importing JAX and SciPy takes seconds longer."""
    command = [sys.executable, "-c", "import jaxode.study, scipy.stats"]
    subprocess.run(command, env=os.environ | {"PYTHONDONTWRITEBYTECODE": ""}, check=True)


def process(code: str, **environment: str) -> dict[str, float]:
    """A new process's wall time, and the seconds of its call and of its compiling."""
    environment = os.environ | {"JAXODE_COMPILE_CACHE": "off"} | environment
    write_bytecode()
    began = time.perf_counter()
    command = [sys.executable, "-P", "-c", WATCHED.format(code=code)]
    done = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE, text=True)
    return {"wall": time.perf_counter() - began, **json.loads(done.stdout.splitlines()[-1])}


@contextmanager
def earlier() -> Iterator[dict[str, str]]:
    """The environment in which a process imports the earlier commit."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", EARLIER_COMMIT, "jaxode", "functions"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
        yield {"PYTHONPATH": os.pathsep.join([folder, f"{folder}/functions"])}


def minionpy_trial(algorithm: str, suite: str, dim: int, number: int, max_evals: int, seed: int) -> int:
    import minionpy

    function = getattr(minionpy, f"{suite.upper()}Functions")(number, dim)
    # Its own stopping rules are switched off; its other defaults are the published settings.
    options = {"x_tol": -1.0, "f_tol": -1.0}
    kind = {name.lower(): getattr(minionpy, name) for name in dir(minionpy)}[algorithm]
    return (
        kind(function.cpp_func, function.bounds, maxevals=max_evals, seed=seed, options=options)
        .optimize()
        .nfev
    )


def study(
    pool: ProcessPoolExecutor, algorithm: str = "lshade", suite: str = "cec2014", dim: int = 10
) -> Iterator[Figure]:
    """minionpy has nothing to compile, so one trial on each core gives its time for a function."""
    import jaxode

    def trials(number: int, max_evals: int) -> int:
        return sum(pool.map(partial(minionpy_trial, algorithm, suite, dim, number, max_evals), range(CORES)))

    trials(1, 1000)
    numbers, budget = [int(id.partition("/f")[2]) for id in jaxode.functions.ids(suite)], 10_000 * dim

    def peers_seconds() -> float:
        return sum(TRIALS * budget / rate(partial(trials, number, budget)) for number in numbers)

    code = partial(STUDY.format, suite=suite, dim=dim, trials=TRIALS)
    # The peer runs before and after, since the machine's speed drifts.
    before, ours, after = peers_seconds(), process(code(algorithm=repr(algorithm))), peers_seconds()
    peer, label = (before + after) / 2, f"{algorithm} on {suite} at D {dim}"
    yield Figure(f"{label}: jaxode, cold", [ours["wall"]], "s")
    yield Figure(f"{label}: minionpy, from its rate", [peer], "s")
    yield Figure(f"{label}, cold, against minionpy", [peer / ours["wall"]])
    yield Figure(
        f"{label}: the cores' time spent compiling", [100 * ours["compiling"] / CORES / ours["wall"]], "%"
    )
    if algorithm == "lshade":
        own = process(OWN_LSHADE + code(algorithm="dict(own=own.ShrinkingLSHADE())"))
        yield Figure(f"{label}: one from the public parts, time over ours", [own["wall"] / ours["wall"]])


def studies(pool: ProcessPoolExecutor) -> Iterator[Figure]:
    for algorithm, suite in STUDIES:
        yield from study(pool, algorithm, suite)


def first_calls(pool: ProcessPoolExecutor) -> Iterator[Figure]:
    default, auto = map(FIRST_CALL.format, (None, "auto"))
    with tempfile.TemporaryDirectory() as folder:
        cached = {"JAXODE_COMPILE_CACHE": "on", "XDG_CACHE_HOME": folder}
        process(default, **cached)
        rounds = [[process(default), process(auto), process(default, **cached)] for _ in range(ROUNDS)]
    first, of_auto, second = ([run["call"] for run in runs] for runs in zip(*rounds, strict=True))
    yield Figure("A first call with the default", first, "s")
    yield Figure("The same with the disk cache", second, "s")
    yield Figure("A first call with auto", of_auto, "s")
    yield Figure("A first call with auto: time over the default's", ratios(of_auto, first))


def since_the_release(pool: ProcessPoolExecutor) -> Iterator[Figure]:
    """Two processes take many short turns, since the machine's speed drifts by more than they differ."""

    def seconds(worker: subprocess.Popen) -> float:
        print(file=worker.stdin, flush=True)
        return float(worker.stdout.readline())

    command = [sys.executable, "-P", "-c", HEADLINE_ON_DEMAND]
    start = partial(subprocess.Popen, command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    with earlier() as environment, start() as now, start(env=os.environ | environment) as then:
        _, _, *rounds = [seconds(now) / seconds(then) for _ in range(43)]
    yield Figure(f"Headline, warm: CPU time over that of {EARLIER_COMMIT}", rounds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--algorithm", default="lshade", help="jade, lshade, jso, lsrtde or rdex")
    parser.add_argument("--suite", default="cec2014", help="cec2014, cec2017, cec2020 or cec2022")
    parser.add_argument("--dim", type=int, default=10)
    with worker_pool() as workers:
        print(*(f"{f.name}: {f}" for f in study(workers, **vars(parser.parse_args()))), sep="\n")
