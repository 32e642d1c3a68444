"""The rules of the CEC competitions, and checks of where a cell departs from them."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from jaxode import functions
from jaxode.study._errors import StudyError, abridge

if TYPE_CHECKING:
    from jaxode.study._storage.store import CellRecord

ERROR_FLOOR = 1e-8
SOLVED = 1.001 * ERROR_FLOOR  # a function's bias rounds the target
# With constraints, values that agree with the best known one to so many digits equal it. A best point lies
# on its constraints, and how near it may come to them is a matter of rounding.
BEST_KNOWN_DIGITS = 10
USUAL_FILE = "{algorithm}_{number}_{dim}.txt"
_MAT_FILE = "{algorithm}_F{number}_Min_EV.mat"
_PERCENTS = (1, 2, 3, 5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 100)
_EVALS_PER_DIM = 10_000
_EVEN_RECORDS = 1000

Spacing = Literal["shares", "geometric", "even", "logarithmic"]
Score = Literal[
    "mean errors", "best errors", "time to solve", "U-score", "speed and accuracy",
    "success rate", "best, mean and median", "Formula One",
]  # fmt: skip
_ALTERATIONS = {
    "shift": "the optimum is moved",
    "rotate": "the axes are rotated",
    "bounds": "the box is another",
    "f_opt": "the study gives its own minimum",
    "x0": "the search starts from a given point",
    "integrality": "coordinates are held to whole numbers",
    "constraints": "the study adds constraints",
    "equality_tol": "the study gives its own tolerance for equalities",
}


class Recipe(NamedTuple):
    """How time complexity is measured. T1 and T2 are means over `functions`, and T2 also over `runs`."""

    functions: tuple[str, ...]
    evaluations: int = 200_000
    runs: int = 5
    loops: int | None = 1_000_000  # the rounds of T0; None if there is no T0


@dataclass(frozen=True)
class Protocol:
    """All rules of one competition: what is run, recorded, submitted, scored and timed."""

    name: str
    suite: str
    dims: tuple[int, ...]
    trials: int
    spacing: Spacing  # of the evaluations at which the best error is recorded
    score: Score | None
    timing: Recipe
    budgets: tuple[int, ...] = ()  # for each dimension; by default 10,000 D
    stops_at_floor: bool = True
    left_out: tuple[tuple[str, int], ...] = ()  # functions that it goes without in some dimension
    file_name: str | None = USUAL_FILE  # None if its records need violations, which no history holds
    mat_name: str | None = None  # of the MATLAB files, if its rules ask for those
    renumbers: bool = False  # its files close the gap that CEC 2017's withdrawn F2 left
    has_feterm: bool = False  # its files end in a row with the evaluation that solved each run
    error_floor: float | None = ERROR_FLOOR
    success_error: float | None = None  # a feasible point within it is a success, and the run goes on
    has_milestones: bool = False  # it reports the errors at its functions' milestones
    unscored: tuple[str, ...] = ()  # functions that are run, but count in no score or mean
    winners: str = ""  # whose rows winners.csv holds

    @property
    def title(self) -> str:
        return f"CEC {self.name[3:7]}{ {'': '', 'rw': ' real-world', 'lsgo': ' large-scale'}[self.name[7:]] }"

    @property
    def further_records(self) -> Spacing | None:
        """Beyond the shares of the budget. Logarithmic ones tell when a run succeeded, to within 1%."""
        return "logarithmic" if self.success_error else None if self.spacing == "shares" else self.spacing

    def problems(self) -> set[tuple[str, int]]:
        pairs = set(itertools.product(functions.ids(self.suite), self.dims)) - set(self.left_out)
        return {(id, dim) for id, dim in pairs if dim in functions.describe(id).dims}

    def budget(self, dim: int) -> int:
        return self.budgets[self.dims.index(dim)] if self.budgets else _EVALS_PER_DIM * dim

    def defaults(self) -> dict[str, Any]:
        """The keys of a study file that the protocol stands for, apart from the budget."""
        keys = {"dims": self.dims, "trials": self.trials, "error_floor": self.error_floor}
        return keys | ({"target_error": ERROR_FLOOR} if self.stops_at_floor else {})


_CEC2017 = Protocol(
    "cec2017", "cec2017", (10, 30, 50, 100), 51, "shares", "mean errors", Recipe(("cec2017/f18",))
)


def _of_own_dims(suite: str, score: Score, winners: str, **rules: Any) -> Protocol:
    """The rules for a suite whose functions each have one dimension, on which their budget depends."""
    budgets = {one.default_dim: one.budget or 0 for one in map(functions.describe, functions.ids(suite))}
    dims, counts = zip(*sorted(budgets.items()), strict=True)
    rules |= {"stops_at_floor": False, "error_floor": None, "winners": winners}
    return Protocol(suite, suite, dims, 25, "shares", score, _CEC2017.timing, counts, **rules)


_CEC2024 = Protocol(
    *("cec2024", "cec2017", (30,), 25, "even", "U-score"),
    timing=Recipe(functions.ids("cec2017"), evaluations=10_000, runs=1, loops=None),
    stops_at_floor=False,
    file_name=_MAT_FILE,
    mat_name=_MAT_FILE,
    renumbers=True,
)
PROTOCOLS = {
    protocol.name: protocol
    for protocol in (
        replace(_CEC2017, name="cec2014", suite="cec2014", score=None, timing=Recipe(("cec2014/f18",))),
        _CEC2017,
        Protocol(
            *("cec2020", "cec2020", (5, 10, 15, 20), 30, "geometric", "best errors", Recipe(("cec2020/f1",))),
            budgets=(50_000, 10**6, 3 * 10**6, 10**7),
            left_out=(("cec2020/f6", 5), ("cec2020/f7", 5)),
        ),
        Protocol(
            *("cec2022", "cec2022", (10, 20), 30, "geometric", "time to solve"),
            timing=Recipe(("cec2022/f1",), loops=200_000),
            budgets=(200_000, 10**6),
            has_feterm=True,
        ),
        _CEC2024,
        replace(_CEC2024, name="cec2025", file_name="{algorithm}_D{dim}_F{number}.txt"),
        replace(
            _CEC2024,
            name="cec2026",
            score="speed and accuracy",
            file_name="{algorithm}_CEC26_SOP_F{number}.txt",
            mat_name=None,
        ),
        _of_own_dims(
            "cec2006",
            "success rate",
            "epsilon-DE, the winner (Takahama and Sakai 2006), and jDE-2 (Brest, \u017dumer and Sepesy "
            "Mau\u010dec 2006), from their papers. The organisers know no feasible point of f20, although "
            "jDE-2's paper claims one.",
            success_error=1e-4,
            has_milestones=True,
            unscored=("cec2006/f20",),
            file_name=None,
        ),
        _of_own_dims(
            "cec2020rw",
            "best, mean and median",
            "the first three, SASS and sCMAgES (Kumar, Das and Zelinka 2020) and COLSHADE (Gurrola-Ramos, "
            "Hern\u00e1ndez-Aguirre and Dalmau-Cede\u00f1o 2020), from the organisers' ranking sheets. On "
            "f28, SASS and sCMAgES ran an older version of the problem, and are left out.",
            file_name=None,
        ),
        _of_own_dims(
            "cec2013lsgo",
            "Formula One",
            "SHADE-ILS (Molina, LaTorre and Herrera 2018; from a transcription of their table) and MOS "
            "(LaTorre, Muelas and Pe\u00f1a 2013). On f3, f6 and f10, MOS ran another version of Ackley's "
            "function, and is left out.",
            has_milestones=True,
            file_name="{algorithm}_results_f{number}.csv",
        ),
    )
}


def parse_protocol(study: Mapping[str, Any]) -> Protocol | None:
    if "protocol" not in study:
        return None
    name = str(study["protocol"]).casefold().replace(" ", "").replace("-", "").replace("_", "")
    if name not in PROTOCOLS:
        # The nearest spelling would be another year's competition, which is no help.
        raise StudyError(f"protocol cannot be {study['protocol']!r}. Choose from: {', '.join(PROTOCOLS)}.")
    return PROTOCOLS[name]


def record_counts(spacing: Spacing, dim: int, max_evals: int) -> list[int]:
    """The evaluations at which a competition records the best error. They scale with another budget."""
    if spacing == "shares":
        counts = [max_evals * percent // 100 for percent in _PERCENTS]
    elif spacing == "geometric":
        # floor(D^(k/5 - 3) * budget), in whole numbers: a float may fall just short of one.
        counts = [_fifth_root(max_evals**5 // dim ** (15 - k)) for k in range(16)]
    elif spacing == "logarithmic":
        first = min(100, max_evals)
        counts = [round(first * (max_evals / first) ** (k / _EVEN_RECORDS)) for k in range(_EVEN_RECORDS)]
    else:
        counts = [max_evals * k // _EVEN_RECORDS for k in range(1, _EVEN_RECORDS + 1)]
    return [max(1, count) for count in counts]


def initial_count(population_size: int, max_evals: int) -> int:
    """Where the evenly spaced records are preceded by the first population's best: never after them."""
    return max(1, min(population_size, max_evals // _EVEN_RECORDS))


def _fifth_root(number: int) -> int:
    nearest = round(number**0.2)
    return nearest - (nearest**5 > number)


def suite_and_number(record: "CellRecord") -> tuple[str, int] | None:
    """None for a user's own objective."""
    match = re.fullmatch(r"(\w+)/f(\d+)", str(record["settings"]["function"]))
    return (match[1], int(match[2])) if match else None


def alterations(record: "CellRecord") -> list[str]:
    """What makes the cell's problem another than the one that its suite poses."""
    settings = record["settings"]
    return [words for name, words in _ALTERATIONS.items() if _is_set(settings, name)]


def false_zeros(record: "CellRecord", dtype: str | None) -> list[str]:
    """What can show an error as 0 that a competition would count."""
    floor = record["error_floor"] or 0
    reasons = [f"errors up to {floor:g} count as 0"] if floor > ERROR_FLOOR else []
    return reasons + (["float32 cannot resolve errors of 1e-8"] if dtype == "float32" else [])


def is_polished(record: "CellRecord") -> bool:
    return _is_set(record["settings"], "polish")


def _is_set(settings: Mapping[str, Any], name: str) -> bool:
    value = settings.get(name)
    return bool(value) if name in ("shift", "rotate", "polish") else value is not None


def other_sizes(record: "CellRecord", protocol: Protocol) -> list[str]:
    """How the cell's runs differ from the protocol's in number, length and stopping rule."""
    settings, dim = record["settings"], record["dim"]
    reasons = [] if dim in protocol.dims else [f"it has no D={dim}"]
    if settings["trials"] != protocol.trials:
        reasons.append(f"it has {protocol.trials} runs, not {settings['trials']}")
    if settings["max_evals"] != protocol.budget(dim):
        where = f" at D={dim}"
        if protocol.winners:  # its functions have many dimensions, and few budgets
            alike = [own for own in protocol.dims if protocol.budget(own) == protocol.budget(dim)]
            where = f" at D={alike[0]} to {alike[-1]}" * (len(alike) < len(protocol.dims))
        reasons.append(f"its budget{where} is {protocol.budget(dim):,}, not {settings['max_evals']:,}")
    stop = settings.get("target_error")
    if "target" in settings or stop != (ERROR_FLOOR if protocol.stops_at_floor else None):
        reasons.append(
            "its runs stop at an error of 1e-8" if protocol.stops_at_floor else "its runs never stop early"
        )
    return reasons


def protocol_notes(records: list["CellRecord"], protocol: Protocol) -> list[str]:
    """The sentences that keep a study's results from being taken for the competition's, if they are not."""
    sizes = dict.fromkeys(reason for record in records for reason in other_sizes(record, protocol))
    notes = [f"The study departs from the {protocol.name} protocol: {'; '.join(sizes)}."] if sizes else []
    unofficial = grouped(
        (reason, record["function"])
        for record in records
        for reason in (
            *alterations(record),
            *false_zeros(record, record["settings"].get("dtype")),
            *(["the polish adds evaluations beyond the budget"] if is_polished(record) else []),
        )
    )
    if unofficial:
        notes.append(f"These results are not official under the {protocol.name} protocol: {unofficial}.")
    return notes


def grouped(findings: Iterable[tuple[str, str]]) -> str:
    """Pairs of a reason and a function, as "reason (function, function); reason (function)"."""
    functions: dict[str, dict[str, None]] = defaultdict(dict)
    for reason, function in findings:
        functions[reason][function] = None
    return "; ".join(f"{reason} ({abridge(names, 3)})" for reason, names in functions.items())
