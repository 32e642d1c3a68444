"""Is a gain real? Reruns a study with the optimum moved and the axes rotated, beside random points."""

import contextlib
import copy
import math
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict, TypeGuard, Unpack

from jaxode.study._audit.evidence import Design, condition_label
from jaxode.study._audit.result import Audit
from jaxode.study._core import afresh
from jaxode.study._description import toml
from jaxode.study._description.baselines import pair_baselines
from jaxode.study._description.cell import Cell
from jaxode.study._description.entrants import Entrant
from jaxode.study._description.problem import ProblemSpec
from jaxode.study._description.study import Study, StudyLike, as_study, select, study_of_folder
from jaxode.study._errors import StudyError, abridge, warn
from jaxode.study._execution.carrying_over import carry_over
from jaxode.study._execution.estimate import plan_table
from jaxode.study._execution.runner import run
from jaxode.study._report.markup import to_text
from jaxode.study._storage.store import Folder, Store

if TYPE_CHECKING:
    from distributed import Client

_TITLE = "Audit: "
_SHIFT = 0.5
# Their optimum is at the centre and all are separable, so that both biases have room to show.
_PROBES = {
    "title": "Probe functions",
    "functions": ["sphere", "hyperellipsoid", "ackley"],
    "dims": 30,
    "trials": 20,
    "target_error": 1e-8,
}


class _RunOptions(TypedDict, total=False):
    scheduler: "str | Client | None"
    jobs: int | None
    time_limit: float | None
    compile_cache: bool
    progress: bool | None


def audit(
    study: StudyLike | None = None,
    out: Folder | None = None,
    *,
    functions: Sequence[str] | None = None,
    algorithms: Sequence[str] | None = None,
    dims: Sequence[int] | None = None,
    baseline: str | None = None,
    shift: float = _SHIFT,
    reuse: Folder | None = None,
    trials: int | None = None,
    max_evals: int | str | None = None,
    encoding: str | None = None,
    **run_options: Unpack[_RunOptions],
) -> Audit:
    """Tests whether algorithms owe their results to the optimum's place or to the axes.

    Args:
        study: a `Study`, a TOML file, a dict, or the result folder of a study file.
            Without one, `algorithms` are set against DE on three probe functions, or on `functions`.
        out: the folder for the audit's cells and its report. It resumes like a study.
            For a result folder, the default is `audit` inside it.
        functions, algorithms, dims: audit only these parts of the study.
        baseline: the algorithm over which a gain is measured, instead of the study's.
        shift: how far the optimum moves in each coordinate, as a share of the box's half-width.
        reuse: the study's own result folder, whose finished cells need not be computed again.
        trials, max_evals, encoding: as in `Study`.
        **run_options: `scheduler`, `jobs`, `time_limit`, `compile_cache` and `progress`, as in `run`.
    """
    if _is_folder(study):
        out, reuse = Path(study, "audit") if out is None else out, study if reuse is None else reuse
    earlier = Store(reuse) if reuse is not None and Store(reuse).manifest_path.exists() else None
    is_in_use = out is not None and Store(out).manifest_path.exists()
    if out and is_in_use and not Store(out).read_manifest()["title"].startswith(_TITLE):
        raise StudyError(f"The audit needs a folder of its own, such as {Path(out, 'audit')}.")
    options = {"trials": trials, "max_evals": max_evals, "encoding": encoding}
    derived, design = audit_design(study, functions, algorithms, dims, baseline, shift, **options)
    if earlier and out is not None:
        carry_over(derived, earlier, Store(out))
        for record in derived._records:
            if earlier.has(record) and not Store(out).has(record):
                Store(out).copy_cell(record, [earlier])
    verdict = Audit(run(derived, out, report=False, **run_options), design)
    if out is not None:
        verdict.report(out)
    return verdict


def dry_run_audit(study: StudyLike | None, out: Folder, *, reuse: Folder, **options: Any) -> str:
    """A table of the cells that `audit` would compute, and their rough time and memory."""
    derived, _ = audit_design(study, **options)
    return to_text(plan_table(derived, derived._cells, out, reuse))


def _is_folder(study: StudyLike | None) -> TypeGuard[Folder]:
    return isinstance(study, str | os.PathLike) and os.path.isdir(study)


def _probe_study(
    algorithms: Sequence[str] | None, functions: Sequence[str] | None, dims: Sequence[int] | None
) -> dict[str, Any]:
    if not algorithms:
        raise StudyError("Name a study, a result folder, or the algorithms to audit.")
    others = [name for name in toml.as_list(algorithms) if str(name).lower() != "de"]
    own = {"functions": functions, "dims": "D"} if functions else {}
    return {**_PROBES, **own, **({"dims": dims} if dims else {}), "algorithms": ["de", *others]}


def audit_design(
    source: StudyLike | None,
    functions: Sequence[str] | None = None,
    algorithms: Sequence[str] | None = None,
    dims: Sequence[int] | None = None,
    baseline: str | None = None,
    shift: float = _SHIFT,
    **options: Any,
) -> tuple[Study, Design]:
    """The study that audits the chosen cells, and what its verdicts must know about it."""
    if source is None:
        source, functions, algorithms, dims = _probe_study(algorithms, functions, dims), None, None, None
    if isinstance(source, Study):
        if given := [name for name, value in options.items() if value is not None]:
            raise StudyError(f"Give {abridge(given)} to the Study itself, or audit its file.")
        study = as_study(source)
    else:
        study = study_of_folder(source, **options) if _is_folder(source) else Study(source, **options)
    shift = toml.number(shift, "shift", 0.01, 1)
    baselines = study._baselines if baseline is None else pair_baselines(study._columns, baseline)
    cells = select(study, functions, algorithms, dims)
    wanted = {cell.entrant.label for cell in cells}
    wanted |= {baselines[label] or label for label in wanted}
    # A baseline's own baseline is not audited with it.
    baselines = {label: theirs if theirs in wanted else None for label, theirs in baselines.items()}
    entrants = {cell.entrant.label: cell.entrant for cell in study._cells if cell.entrant.label in wanted}
    problems, centres = _movable(list({id(cell.problem): cell.problem for cell in cells}.values()))
    controls = _controls(list(entrants.values()), problems[0])
    with_controls = {**entrants, **{control.label: control for control in controls.values()}}
    audited: list[Cell] = []
    template = replace(cells[0], protocol=None, published={})
    for problem in problems:
        shifted = replace(problem, label=condition_label(problem.label, "shifted"), shift=shift)
        rotated = replace(problem, label=condition_label(problem.label, "rotated"), rotate=True)
        for variant, runners in ((problem, entrants), (shifted, with_controls), (rotated, entrants)):
            audited += [
                replace(template, problem=variant, entrant=one, baseline=baselines.get(label))
                for label, one in runners.items()
            ]
    derived = copy.copy(study)
    derived.title, derived._sources, derived._path = _TITLE + study.title, [], None
    derived._protocol, derived._notes = None, []
    derived.parts, derived._part, derived._audit = {}, None, None
    derived._report = study._report and {"names": study._report["names"], "style": []}
    derived._baselines = {label: baselines[label] for label in entrants}
    derived._set_cells(audited)
    control_labels = {label: control.label for label, control in controls.items()}
    return derived, Design(derived._baselines, control_labels, centres, shift)


def _movable(problems: list[ProblemSpec]) -> tuple[list[ProblemSpec], dict[tuple[str, int], list[float]]]:
    """The problems whose optimum is known, and their errors at the centre of the box."""
    kept, skipped = [], []
    centres: dict[tuple[str, int], list[float]] = {}
    for problem in problems:
        function = problem.function()
        if function.x_opt is None or function.f_opt is None or problem.options:
            skipped.append(problem.label)
            continue
        kept.append(problem)
        # JAX would reuse an earlier trace of the user's code.
        with contextlib.nullcontext() if isinstance(problem.source, str) else afresh():
            centre = function.bounds.mean(axis=1)
            error = float(function(centre)) - function.f_opt
            if function.constrained:
                excess = [
                    *function.inequalities(centre),
                    *abs(function.equalities(centre)) - function.equality_tol,
                ]
                error = error if all(own <= 0 for own in excess) else math.inf
        centres.setdefault((problem.label, problem.dim), []).append(error)
    reason = "moving an optimum needs x_opt and f_opt, and an objective without `options`"
    if not kept:
        raise StudyError(f"There is nothing to audit in {abridge(dict.fromkeys(skipped))}: {reason}.")
    if skipped:
        warn(f"The audit leaves out {abridge(dict.fromkeys(skipped))}: {reason}.")
    return kept, centres


def _controls(entrants: list[Entrant], problem: ProblemSpec) -> dict[str, Entrant]:
    """For each entrant with opposition, the same algorithm with random points in place of opposite ones."""
    controls = {}
    for entrant in (one for one in entrants if not one.is_outside):
        if entrant.algorithm(problem.dim, problem.settings).opposition not in (None, "random"):
            # A sweep over the schemes shares one control.
            swept = {
                name: value for name, value in entrant.swept.items() if not name.startswith("opposition")
            }
            family = f"{entrant.family} [random points]"
            controls[entrant.label] = replace(entrant, family=family, swept=swept, scheme="random")
    return controls
