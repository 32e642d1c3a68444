"""Whether a device gives the CPU's results, and how fast it is in each precision."""

import dataclasses
import platform
import time
from collections.abc import Iterator
from importlib import metadata
from typing import Any

import jax
import numpy as np

from jaxode import algorithms, functions
from jaxode._api.minimize import minimize
from jaxode._storage.result import Result
from jaxode._util.machine import core_count, resolve_dtype, run_devices
from jaxode._version import __version__

# Between them they gather, sort, scatter, multiply matrices and take sines.
_CASES = (("de", "rastrigin"), ("code", "ackley"), ("lshade", "cec2014/f9"))
_DIM, _SIZE, _TRIALS = 10, 40, 8
# A rounding can tip a comparison, after which two runs part. In so few steps that is rare.
_STEPS = 10
_LEAST_SHARE_AGREEING = 0.75
_ROUNDING = {"float64": 1e-9, "float32": 1e-3}

_TIMED_TRIALS, _TIMED_DIM, _TIMED_EVALS = 51, 30, 100_000
_GAIN_WORTH_FLOAT32 = 1.5


@dataclasses.dataclass(frozen=True)
class ReportLine:
    text: str
    failed: bool = False


def _versions() -> str:
    names = ["jax", "jaxlib", "numpy", "libtpu", "jax-cuda12-plugin", "jax-cuda13-plugin", "jax-metal"]
    found = [f"{name} {package.version}" for name in names for package in metadata.distributions(name=name)]
    return ", ".join([f"jaxode {__version__}", *found, f"Python {platform.python_version()}"])


def _dtypes(device: Any) -> list[str]:
    return sorted({resolve_dtype(None, device.platform).name, "float32"}, reverse=True)


def _compared(algorithm: str, function: str, dtype: str) -> ReportLine:
    """The accelerators' runner on the device, against the CPU's runner and the CPU's float64 values."""
    benchmark = functions.get(function, _DIM)

    def run(batching: str) -> Result:
        options: dict[str, Any] = {"trials": _TRIALS, "max_evals": _STEPS * _SIZE, "dtype": dtype}
        chosen = algorithms.get(algorithm, population_size=_SIZE)
        return minimize(benchmark, None, chosen, batching=batching, progress=False, **options)

    label, rounding = f"{algorithm:<7}{function:<12}{dtype}", _ROUNDING[dtype]
    try:
        there = run("vmap")
    except Exception as error:  # whatever a device's compiler raises belongs in the report
        return ReportLine(
            f"{label}  FAILED: {type(error).__name__}: {str(error).strip().splitlines()[0]}", True
        )
    with jax.default_device(jax.devices("cpu")[0]):
        here, values = run("auto"), benchmark(there.trials.x.astype(np.float64))
    agreeing = int(np.isclose(there.history.best, here.history.best, rtol=rounding).all(axis=1).sum())
    faults = {
        "other values than the CPU finds at the same points": not np.allclose(
            there.trials.fun, values, rounding
        ),
        "other counts": not np.array_equal(there.trials.nfev, here.trials.nfev),
        "other searches": agreeing < _LEAST_SHARE_AGREEING * _TRIALS,
    }
    verdict = ", ".join(fault for fault, found in faults.items() if found)
    text = f"{label}  {agreeing} of {_TRIALS} trials agree with the CPU  " + (
        f"FAILED: {verdict}" if verdict else "ok"
    )
    return ReportLine(text, bool(verdict))


def _rate(dtype: str) -> float:
    benchmark = functions.get("rastrigin", _TIMED_DIM)
    options: dict[str, Any] = {"trials": _TIMED_TRIALS, "max_evals": _TIMED_EVALS, "dtype": dtype}
    rates = []
    for _ in range(3):  # the first one compiles
        began = time.perf_counter()
        rates.append(
            minimize(benchmark, None, "de", progress=False, **options).nfev / (time.perf_counter() - began)
        )
    return max(rates)


def _advice(rates: dict[str, float]) -> str:
    limits = "float32 cannot tell apart values that differ by less than about 1e-7 of their size"
    if "float64" not in rates:
        return f"This device has only float32, and {limits}. Run on the CPU for tables with errors of 1e-8."
    gain = rates["float32"] / rates["float64"]
    if gain < _GAIN_WORTH_FLOAT32:
        return f"Use float64, the default: float32 is only {gain:.1f} times as fast here."
    return (
        f'dtype="float32" is {gain:.1f} times as fast here. Use it to explore, and float64 for tables with '
        f"errors of 1e-8, since {limits}."
    )


def check_device() -> Iterator[ReportLine]:
    """The lines of the report, each as soon as it is known."""
    devices = run_devices()
    yield ReportLine(_versions())
    yield ReportLine(f"{platform.platform()}, {core_count()} cores")
    yield ReportLine(
        f"Device: {len(devices)} x {devices[0].device_kind} ({devices[0].client.platform_version.strip()})\n"
    )
    if devices[0].platform == "cpu":
        yield ReportLine("JAX sees no accelerator, so the accelerators' runner is checked on the CPU.")
    dtypes = _dtypes(devices[0])
    cases = [(*case, dtypes[0]) for case in _CASES] + [(*_CASES[-1], dtype) for dtype in dtypes[1:]]
    failed = False
    for case in cases:
        line = _compared(*case)
        failed |= line.failed
        yield line
    if failed:
        yield ReportLine(
            "\nDo not trust results from this device. Please report it with the lines above.", True
        )
        return
    yield ReportLine(
        f"\n{_TIMED_TRIALS} trials of DE on Rastrigin in {_TIMED_DIM} dimensions, once compiled:"
    )
    rates = {}
    for dtype in dtypes:
        rates[dtype] = _rate(dtype)
        yield ReportLine(f"{dtype}  {rates[dtype] / 1e6:,.1f} million evaluations a second")
    yield ReportLine(f"\nThe device works. {_advice(rates)}")
