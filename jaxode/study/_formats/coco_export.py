"""COCO's format for the BBOB functions, which `cocopp` reads."""

import math
from collections import defaultdict
from pathlib import Path

import numpy as np

from jaxode.study._analysis.dataset import Sample
from jaxode.study._description import protocols
from jaxode.study._errors import StudyError, warn
from jaxode.study._formats.export_key import write_key
from jaxode.study._storage.files import write_file
from jaxode.study._storage.store import CellRecord, StoredCell
from jaxode.study._text import file_names

_COCO_HEADER = (
    "% f evaluations | g evaluations | best noise-free fitness - Fopt ({f_opt:.12e}) + sum g_i+ | "
    "measured fitness | best measured fitness or single-digit g-values | x1 | x2..."
)


def write_coco(samples: list[Sample], folder: Path) -> list[Path]:
    by_function: dict[tuple[str, int], list[Sample]] = defaultdict(list)
    for sample in samples:
        member = protocols.suite_and_number(sample.cells[0][1])
        if member and member[0] == "bbob":
            by_function[sample.algorithm, member[1]].append(sample)
    if not by_function:
        raise StudyError("COCO's format is for the bbob suite, and these results have none of its functions.")
    kept = [sample for own in by_function.values() for sample in own]
    if len(kept) < len(samples):
        warn("Only the bbob functions were exported.")
    if unofficial := [(reason, one.row.function) for one in kept for reason in _why_unofficial(one)]:
        warn(
            "Some bbob functions were transformed or run under other rules: "
            f"{protocols.grouped(unofficial)}. Do not set them beside COCO's archive."
        )
    names = file_names(list(dict.fromkeys(algorithm for algorithm, _ in by_function)))
    written = []
    for (algorithm, number), own in by_function.items():
        if len({sample.row.dim for sample in own}) < len(own):
            raise StudyError(
                f"bbob/f{number} is in the study under several labels, which COCO cannot tell apart."
            )
        written += _write_coco_function(own, number, folder / names[algorithm])
    return written


def _why_unofficial(sample: Sample) -> list[str]:
    record, outcome = next(sample.outcomes("nfev"))
    # The error floor is not applied to COCO's files.
    inexact = protocols.false_zeros({**record, "error_floor": None}, outcome.facts["environment"]["dtype"])
    return protocols.alterations(record) + inexact


def _write_coco_function(samples: list[Sample], number: int, folder: Path) -> list[Path]:
    index, written, exported = [], [], {}
    for sample in samples:
        data_file = Path(f"data_f{number}", f"bbobexp_f{number}_DIM{sample.row.dim}.dat")
        exported[folder / data_file] = sample
        runs, blocks = [], []
        for record, outcome in sample.outcomes("nfev", "history_evals", "history_best"):
            if outcome.facts["f_opt"] is None:
                raise StudyError(
                    "COCO's format needs each function's minimum, and a transform made one unknown."
                )
            runs += _coco_runs(record, outcome)
            blocks += [_coco_block(outcome, trial) for trial in range(len(outcome.arrays["nfev"]))]
        # COCO logs by target in .dat and by time in .tdat. The history is all we have, and serves as both.
        written += [
            write_file(folder / data_file.with_suffix(end), "".join(blocks)) for end in (".dat", ".tdat")
        ]
        index += [
            f"suite = 'bbob', funcId = {number}, DIM = {sample.row.dim}, Precision = 1.000e-08, "
            f"algId = '{folder.name}', logger = 'bbob', data_format = 'bbob-new2'",
            "% exported by jaxode" + "".join(f"; unofficial: {why}" for why in _why_unofficial(sample)),
            ", ".join([data_file.as_posix(), *runs]),
        ]
    write_key(folder, exported)
    return [write_file(folder / f"bbobexp_f{number}.info", "\n".join(index) + "\n"), *written]


def _counted_best(outcome: StoredCell) -> np.ndarray:
    """Each trial's best within its counted evaluations. Its final value may come from a polish."""
    return outcome.arrays["history_best"][:, -1]


def _coco_runs(record: CellRecord, outcome: StoredCell) -> list[str]:
    finals = zip(outcome.arrays["nfev"], _counted_best(outcome) - outcome.facts["f_opt"], strict=True)
    return [f"{record['instance']}:{nfev}|{error:.1e}" for nfev, error in finals]


def _coco_block(outcome: StoredCell, trial: int) -> str:
    arrays, f_opt = outcome.arrays, outcome.facts["f_opt"]
    nfev, lines, last = arrays["nfev"][trial], [], math.inf
    for evals, best in zip(arrays["history_evals"], arrays["history_best"][trial], strict=True):
        if evals < nfev and best < last:
            lines.append((evals, best))
            last = best
    lines.append((nfev, _counted_best(outcome)[trial]))
    rows = [f"{evals} 0 {max(best - f_opt, 0):+.16e} {best:+.9e} {best:+.9e}" for evals, best in lines]
    return "\n".join([_COCO_HEADER.format(f_opt=f_opt), *rows]) + "\n"
