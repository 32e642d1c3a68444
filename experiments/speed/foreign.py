"""Compiling a run for a GPU or a TPU that is not there, with XLA's real compilers, and reading the outcome.

A GPU needs jax-cuda12-plugin, jax-cuda12-pjrt and nvidia-cuda-nvcc-cu12. A TPU needs libtpu, which asks a
cloud's metadata server unless it is told not to: this module refuses to load it where there is a network.
"""

import dataclasses
import os
import re
import socket
import tempfile
import time
from pathlib import Path

os.environ |= {
    "JAX_PLATFORMS": "cpu",
    "JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1",
    "TPU_SKIP_MDS_QUERY": "1",
    "TPU_ACCELERATOR_TYPE": "v5litepod-4",
    "TPU_WORKER_HOSTNAMES": "localhost",
    "TPU_WORKER_ID": "0",
}

import jax
import numpy as np
from jax.experimental import topologies
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import jaxode
from jaxode._api.run import prepare
from jaxode._compile.compiler import flat_trace

_GPU = """gpu_device_info {{
threads_per_block_limit: 1024 threads_per_warp: 32 shared_memory_per_block: 49152
block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
registers_per_core_limit: 65536 registers_per_block_limit: 65536 fpus_per_core: 64
cuda_compute_capability {{ major: {} minor: {} }} core_count: {} threads_per_core_limit: {}
shared_memory_per_core: {} shared_memory_per_block_optin: {} memory_bandwidth: {} l2_cache_size: {}
clock_rate_ghz: {} device_memory_size: {} }}
platform_name: "CUDA" dnn_version_info {{ major: 9 minor: 10 }} device_description_str: "{}"
"""
_GPUS = {
    "t4": (7, 5, 40, 1024, 65536, 65536, 320_000_000_000, 4194304, 1.59, 15828320256),
    "a100": (8, 0, 108, 2048, 167936, 166912, 1_555_200_000_000, 41943040, 1.41, 42298834944),
}
TARGETS = (*_GPUS, "v5e")
_FREE = {"parameter", "get-tuple-element", "tuple", "constant", "bitcast"}


@dataclasses.dataclass(frozen=True)
class Figures:
    launches: int
    """Kernels and copies in a step. Those of an inner loop count as often as it turns."""
    waits: int
    """Open loops and conditionals in a step. A GPU waits for the host at each."""
    library_calls: tuple[str, ...]
    """Calls of solvers in a step, which may wait where the compiler cannot see it."""
    block: int
    """The steps between two turns of the one open loop."""
    memory: int
    seconds: float
    step: list[str]


def device_for(target):
    if target in _GPUS:
        config = _GPU.format(*_GPUS[target], target)
        return topologies.get_topology_desc(target, "cuda", topology="1x1x1", target_config=config).devices[0]
    if {name for _, name in socket.if_nameindex()} - {"lo", "sit0", "tunl0", "ip6tnl0"}:
        raise SystemExit("libtpu must not reach a network: run this inside `unshare -n`.")
    return topologies.get_topology_desc("v5e:2x2", "tpu").devices[0]


def _computations(text):
    """Each computation's instructions, as (opcode, line)."""
    found, name = {}, None
    for line in text.splitlines():
        if head := re.match(r"(ENTRY )?%?([\w.-]+) .*\{$", line):
            name = "ENTRY" if head[1] else head[2]
            found[name] = []
        elif opcode := re.search(r" = .*?[\])}] ([a-z][a-z-]*)\(", line):
            found[name].append((opcode[1], line.strip()))
    return found


def _called(line, role):
    return re.search(rf"{role}=%?([\w.-]+)", line)[1]


def _turns(computations, line):
    """How often a loop turns; None if the compiler does not know. A TPU's shows only in the condition."""
    if known := re.search(r'known_trip_count":\{"n":"(\d+)"', line):
        return int(known[1])
    condition = [item for item in computations[_called(line, "condition")] if item[0] != "parameter"]
    limits = [re.search(r"constant\((\d+)\)", line) for opcode, line in condition if opcode == "constant"]
    return int(limits[0][1]) if len(condition) == 3 and len(limits) == 1 and limits[0] else None


def _work(computations, name):
    """The instructions that one pass through a computation runs, and how many of them wait."""
    lines, waits = [], 0
    for opcode, line in computations[name]:
        if opcode in ("while", "call"):
            turns = _turns(computations, line) if opcode == "while" else 1
            inner, inner_waits = _work(
                computations, _called(line, "body" if opcode == "while" else "to_apply")
            )
            lines, waits = lines + inner * (turns or 1), waits + inner_waits * (turns or 1) + (turns is None)
        elif opcode not in _FREE and not opcode.endswith("-done"):
            lines, waits = [*lines, line], waits + (opcode == "conditional")
    return lines, waits


def _loops(computations, name):
    for opcode, line in computations[name]:
        if opcode == "while":
            yield line
        elif opcode == "call":
            yield from _loops(computations, _called(line, "to_apply"))


def usual_function(name):
    """Rastrigin for the algorithms with a fixed F and CR, and a rotated one for the others."""
    is_classic = name != "default" and isinstance(jaxode.algorithms.get(name), jaxode.DE)
    return "rastrigin" if is_classic else "cec2014/f9"


def usual_figures(target, name, **options):
    function = jaxode.functions.get(usual_function(name), 30)
    return figures(target, function, algorithm=None if name == "default" else name, **options)


def figures(target, function, /, bounds=None, **options):
    """The looping program that `minimize` would compile for these arguments on that device."""
    options = {"trials": 51, "dtype": "float32" if target == "v5e" else "float64"} | options
    runner = prepare(function, bounds, batching="vmap", **options).runner
    block = runner.plan.block
    there = NamedSharding(Mesh(np.array([device_for(target)]), ("device",)), PartitionSpec())

    def abstract(tree, *leading):
        return jax.tree.map(
            lambda a: jax.ShapeDtypeStruct((*leading, *a.shape), a.dtype, sharding=there), tree
        )

    began = time.process_time()
    with runner.problem.context(), jax.default_device(None), tempfile.TemporaryDirectory() as folder:
        trials = abstract(
            runner.stepper.shapes(runner.job.params, runner.plan.capacities[0]), runner.job.trials
        )
        args = (abstract(runner.shared), trials, abstract(runner.own_args), abstract(np.int32(0)))
        _, loop, donated = runner.loop()
        program = (
            flat_trace(loop, args, donated)[0]
            .lower()
            .compile({"xla_dump_to": folder} if target in _GPUS else {})
        )
        seconds = time.process_time() - began
        if target in _GPUS:
            text = next(Path(folder).glob("*gpu_after_optimizations.txt")).read_text()
            report = next(Path(folder).glob("*buffer-assignment.txt")).read_text()
            memory = sum(
                map(int, re.findall(r"^allocation \d+: (?:0x\w+, )?size (\d+)", report, re.MULTILINE))
            )
        else:
            text, usage = program.as_text(), program.memory_analysis()
            memory = usage.argument_size_in_bytes + usage.temp_size_in_bytes
    computations = _computations(text)
    [outer] = _loops(computations, "ENTRY")
    [inner] = _loops(computations, _called(outer, "body"))
    assert _turns(computations, inner) == block, "The compiler does not know the block's length."
    step, waits = _work(computations, _called(inner, "body"))
    calls = {call for line in step for call in re.findall(r'custom_call_target="([^"]*solver[^"]*)"', line)}
    return Figures(len(step), waits, tuple(sorted(calls)), block, memory, seconds, step)
