"""A fit's program, as XLA's real compiler makes it for a T4. No device runs it."""

import sys
from functools import partial

import jax
import numpy as np
import pytest
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from common import ROOT
from jaxode._compile.compiler import flat_trace
from jaxode._engine.state import EvaluationFields
from jaxode._fit import inputs, restart
from jaxode._fit.model import Traced
from jaxode._fit.rounds import FitSettings, Fitter
from jaxode._problem.problem import Problem


def ringing(p, t):
    return p[0] * np.exp(-p[1] * t) * np.cos(p[2] * t + p[3]) + p[4]


@pytest.mark.t4
def test_the_search_and_the_local_steps_wait_only_between_blocks(tmp_path):
    sys.path.append(str(ROOT / "experiments/speed"))
    import foreign

    t, box = np.linspace(0, 10, 200), Problem(None, [(0, 1)], told=EvaluationFields())
    data = inputs.read_data(t, np.ones((10_000, 200)), None)
    [parameters] = inputs.readings_of_bounds([(0, 5)] * 5, data, box.dtype)
    there = NamedSharding(Mesh(np.array([foreign.device_for("t4")]), ("device",)), PartitionSpec())
    with box.context():
        traced = Traced(ringing, t, False, data, parameters, box.dtype, host=False)
        fitter = Fitter(traced, box, FitSettings("linear", None, False, 1.0, 0, wants_vmap=True))
        rows = np.arange(fitter.rows, dtype=np.int32)
        curves = traced.curves(rows, np.ones(len(rows)))
        starts = restart.Start(rows, rows, curves.low, curves.low > 0, rows)
        args = (traced.model, np.zeros(2, np.uint32), np.int32(0), curves, starts)
        args = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=there), args)
        with jax.default_device(None):
            program = flat_trace(partial(restart.restarts, fitter.method), args, None)[0].lower()
            program.compile({"xla_dump_to": str(tmp_path)})

    text = next(tmp_path.glob("*gpu_after_optimizations.txt")).read_text()
    computations = foreign._computations(text)
    open_loops = [
        loop for loop in foreign._loops(computations, "ENTRY") if not foreign._turns(computations, loop)
    ]
    assert len(open_loops) == 2
    assert foreign._work(computations, "ENTRY")[1] == 2
    assert "solver" not in text
    for loop in open_loops:
        [block] = foreign._loops(computations, foreign._called(loop, "body"))
        assert foreign._turns(computations, block) == restart.DEVICE_BLOCK >= 8
