"""What work costs: the one model from which every run is planned, and every study's time is estimated.

The figures are never measured at run time. A choice that can change rounding must follow from sizes and
operation counts, since one made by the clock would not repeat.
"""

from collections.abc import Collection

# One CPU core, for each point that an algorithm with an archive and a ranking proposes and selects.
_SECONDS_PER_POINT, _SECONDS_PER_COORDINATE = 150e-9, 12e-9
SHARE_IN_GROUPS = 0.45
"""Of that time, when trials share the start of each kernel."""
SHARE_OF_PLAIN_DE = 0.2
"""Of that time, for an algorithm that keeps nothing but its population."""
# The objective: by the bytes of its trace, or for a suite's function by its properties.
_SECONDS_PER_BYTE, _SECONDS_PER_MATRIX_ENTRY = 0.02e-9, 0.1e-9
_SECONDS_PER_TERM = 2e-9
_PARTS_OF_A_COMPOSITION = 4
SECONDS_PER_PYTHON_CALL = 50e-6
"""Between a batch at a time and a point at a time."""

EVALS_WORTH_COMPILING = 10_000
"""A NumPy function is compiled after so many calls, which have then taken about as long as that does."""

SECONDS_PER_COMPILE = 1.2
SECONDS_WORTH_A_CAPACITY = 0.4
"""Less than a compile takes, since programs are kept and used again."""
SECONDS_WORTH_A_CAPACITY_IN_GROUPS = 2.0
SECONDS_WORTH_A_LAST_CAPACITY = 1.0
"""For an algorithm that may or may not spend most of its steps on a few members."""

SEGMENT_SECONDS = 0.25
"""How often a run stops to report, to save, and to see whether it should end."""
SEGMENT_SECONDS_PER_TRIAL = {"cpu": 2e-3, "groups": 1e-2}
"""A segment must compute so long for each running trial, to be worth that trial's call."""

# A smaller step takes less time than waking XLA's threads does.
LEAST_BYTES_TO_SPLIT = 4e6
# Up to these sizes, of a population and of a step's arrays, a step spends its time between kernels.
MOST_TINY_NUMBERS, MOST_TINY_BYTES = 256, 64_000
# Beyond these, the code of a quick compile is slower by more than the compile saves.
MOST_QUICK_DIM, MOST_QUICK_COORDINATES, MOST_QUICK_BYTES = 12, 1e7, 1e6
# Beyond so many rows computed for each that counts, it pays to let the objective skip the others.
MOST_SPARE_ROWS, MOST_SPARE_ROWS_OF_A_BENCHMARK = 1.5, 2.5
SIMD_LANES = 8
# A smaller group spends its time between kernels, and a larger one waits for memory.
NUMBERS_IN_A_GROUP, FEWEST_TRIALS_IN_GROUPS, CELLS_AT_ONCE = 48_000, 8, 4
# A switch between a suite's functions slows a step by a tenth to a fifth. Beyond this many coordinates that
# costs more than compiling each function.
MOST_WORK_IN_A_SWITCH, LARGEST_DIM_IN_A_SWITCH = 3 * 10**9, 200
USUAL_BLOCK = 32
"""The steps that an accelerator takes without asking the host whether to go on."""


def seconds_per_point(dim: int, objective_bytes: float = 0) -> float:
    return _SECONDS_PER_POINT + _SECONDS_PER_COORDINATE * dim + _SECONDS_PER_BYTE * objective_bytes


def seconds_of_a_benchmark(dim: int, properties: Collection[str]) -> float:
    """For one point. It can be out by a factor of three."""
    seconds = _SECONDS_PER_TERM * dim + _SECONDS_PER_MATRIX_ENTRY * dim**2 * ("rotated" in properties)
    return seconds * (_PARTS_OF_A_COMPOSITION if "composition" in properties else 1)
