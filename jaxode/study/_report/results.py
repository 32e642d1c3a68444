"""The results of a study, as DataFrames, printed tables and report files."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxode.study._analysis import complexity as timing
from jaxode.study._analysis import frames, scores
from jaxode.study._analysis.analysis import GROUPINGS, MEASURES, Analysis
from jaxode.study._analysis.dataset import Dataset, Sample, from_store
from jaxode.study._analysis.search_history import SearchHistory, search_histories
from jaxode.study._description import toml
from jaxode.study._description.protocols import PROTOCOLS
from jaxode.study._errors import StudyError, abridge, find_name, warn
from jaxode.study._report import prose, tables, writing
from jaxode.study._report.canvas import Look, StylePart
from jaxode.study._report.markup import Table, to_text
from jaxode.study._report.names import displayed
from jaxode.study._storage.store import Store

if TYPE_CHECKING:
    from jaxode.study._audit.result import Audit


class Results:
    """What `run`, `load`, `merge` and `compare` return. Print it for the main table.

    Attributes:
        title: the study's title.
        folder: the result folder; None for a comparison.
        computed: how many cells this call computed, rather than found in the folder.
        missing: the cells that have no results, failed ones included.
        failures: the error message of each cell that failed.
        notes: what a reader of the verdicts must know, such as budgets that differ, and how files were read.
        parts, audit: after `run`, the results of the study's `[parts]` by name, and of its `audit` or None.
    """

    def __init__(self, data: Dataset) -> None:
        self._data = data
        self._analysis = Analysis(data)
        self._scratch: Any = None  # keeps a temporary folder alive
        self.title = data.title
        self.folder = data.folder
        self._written: list[Path] = []  # by the study's [report]
        self.computed = 0
        self.parts: dict[str, Results] = {}
        self.audit: Audit | None = None
        self.notes = [*data.notes, *data.remarks]
        self.missing = list(data.missing)
        self.failures = {cell: reason for cell, reason in data.missing.items() if reason}

    @cached_property
    def _shown(self) -> Analysis:
        """The analysis under the names that people read."""
        return self._renamed(None)

    def _renamed(self, names: Mapping[str, str] | None) -> Analysis:
        data = displayed(self._data, names)
        return self._analysis if data is self._data else Analysis(data)

    def __repr__(self) -> str:
        return f"<Results {self.title!r}: {prose.scope(self._data)}>"

    def __str__(self) -> str:
        data, analysis = self._shown.data, self._shown
        shown: list[Table | None] = []
        if data.samples:
            overview = tables.overview_table(analysis)
            overview.title = f"{self.title}: {prose.scope(data)}"
            shown.append(overview)
        if len(data.algorithms) > 1 and len(data.rows) > 1:
            # Where nothing reaches the target, only the errors tell the algorithms apart.
            measures = tables.ranked_measures(analysis)
            for measure in measures[: 1 if all(map(analysis.is_solved, data.rows)) else None]:
                shown.append(tables.ranking_table(analysis, measure))
                shown.append(tables.grouped_table(analysis, measure, "dim"))
        shown.append(tables.score_table(analysis))
        parts = [to_text(table) for table in shown if table and table.rows]
        return (
            "\n\n".join(
                filter(None, [*parts, "\n".join([*prose.cautions_on_tests(analysis), *data.remarks])])
            )
            or "No cells."
        )

    @cached_property
    def trials(self) -> pd.DataFrame:
        """A row per trial: the columns of trials.csv, and one for each swept setting."""
        return frames.trials_frame(self._data)

    def select(
        self,
        functions: str | Sequence[str] | None = None,
        algorithms: str | Sequence[str] | None = None,
        dims: int | Sequence[int] | None = None,
    ) -> "Results":
        """The results of only these functions, algorithms and dimensions, tested and ranked anew.

        A function is a label, an id, a suite, a number or a range such as "f1-f16". The algorithms come
        in the order given, and if their baseline is left out, the first of them takes its place.
        """
        chosen = Results(self._data.selected(functions, algorithms, dims))
        chosen._scratch = self._scratch
        return chosen

    def summary(self) -> pd.DataFrame:
        """A row per function, dimension and algorithm, with every statistic and its interval."""
        return frames.summary_frame(self._analysis)

    def checkpoints(self) -> pd.DataFrame:
        """The statistics of the error at each of the study's `checkpoints`."""
        return frames.checkpoints_frame(self._analysis)

    def comparisons(self, measure: str = "error") -> pd.DataFrame:
        """Each algorithm against its baseline on each function, by "error" or by "evaluations"."""
        return frames.comparisons_frame(self._analysis, self._checked(measure))

    def ranking(self, measure: str = "error", by: str | None = None) -> pd.DataFrame:
        """A row per algorithm: win/tie/loss, mean rank, and the tests over all functions.

        With `by` as "dim" or "class", the same for each dimension or for each class of function.
        """
        by = None if by is None else toml.choice(by, "by", GROUPINGS)
        return frames.ranking_frame(self._analysis, self._checked(measure), by)

    def posthoc(self, measure: str = "error", control: str | None = None) -> pd.DataFrame:
        """After Friedman's test, Holm's test of each mean rank against a control, by default the baseline."""
        return frames.posthoc_frame(self._analysis, self._checked(measure), control)

    def run_times(self) -> pd.DataFrame:
        """The wall time of a trial as the study ran, with any compiling. `complexity` measures without it."""
        return frames.run_times_frame(self._data)

    def scores(self, protocol: str | None = None) -> pd.DataFrame:
        """A row per algorithm with a competition's official score; by default the study's own."""
        protocol = protocol or self._data.protocol
        if protocol is None:
            raise StudyError(f"Name the competition whose score you want: {abridge(scores.SCORED, 10)}.")
        found = scores.official_scores(
            self._analysis, toml.choice(protocol, "The protocol of a score", scores.SCORED)
        )
        if not found.figures:
            raise StudyError(" ".join(found.caveats))
        for caveat in found.caveats:
            warn(caveat)
        return frames.scores_frame(found)

    def measures(self) -> pd.DataFrame:
        """What the protocols cec2006, cec2020rw and cec2013lsgo ask for, with the winners' published rows.

        Without such a protocol, it has the values and violations on any constrained problems.
        """
        return frames.measures_frame(self._data)

    def designs(self) -> pd.DataFrame:
        """Each algorithm's best point under constraints, with a row for each variable and constraint."""
        return frames.designs_frame(self._data)

    def complexity(self) -> pd.DataFrame:
        """The competitions' table of time complexity. The first call runs and times the algorithms."""
        return frames.complexity_frame(self._complexity)

    def _finished_cells(self) -> int:
        return sum(len(sample.cells) for sample in self._data.samples.values())

    def _complexity_text(self) -> str:
        return to_text(
            tables.complexity_table(
                self._complexity, dict(zip(self._data.algorithms, self._shown.data.algorithms, strict=True))
            )
        )

    @cached_property
    def _complexity(self) -> timing.Complexity:
        return timing.measure(self._data)

    def history(self, function: str, algorithm: str, dim: int | None = None) -> pd.DataFrame:
        """The best error so far, with a row per count of evaluations and a column per trial."""
        history = self._sample(function, algorithm, dim).history()
        return pd.DataFrame(history.errors.T, index=pd.Index(history.evals, name="evaluations"))

    def trace(self, function: str, algorithm: str, name: str, dim: int | None = None) -> pd.DataFrame:
        """A quantity that the algorithm traced, laid out like `history`. It is NaN where it is unknown."""
        sample = self._sample(function, algorithm, dim)
        if not sample.traces:
            raise StudyError(f"{sample.algorithm} traced nothing on {sample.row}.")
        evals, values = sample.trace(find_name(name, list(sample.traces), "trace"))
        return pd.DataFrame(values.T, index=pd.Index(evals, name="evaluations"))

    def _sample(self, function: str, algorithm: str, dim: int | None) -> Sample:
        function = find_name(function, [row.function for row in self._data.rows], "function")
        algorithm = find_name(algorithm, self._data.algorithms, "algorithm")
        samples = {
            row.dim: sample
            for (row, name), sample in self._data.samples.items()
            if (row.function, name) == (function, algorithm)
        }
        if dim is None and len(samples) == 1:
            (dim,) = samples
        if dim not in samples:
            raise StudyError(
                f"Give a dim at which {algorithm} ran on {function}: {abridge(samples, 20) or 'none'}."
            )
        return samples[dim]

    def report(
        self,
        out: str | os.PathLike[str] | None = None,
        formats: Sequence[str] = writing.DEFAULT_FORMATS,
        *,
        complexity: bool = False,
        search_history: bool = False,
        names: Mapping[str, str] | None = None,
        size: str | None = None,
        style: StylePart | Sequence[StylePart] | None = None,
        font_size: float | None = None,
    ) -> list[Path]:
        """Writes the report into `out`, by default the result folder, and returns the files.

        The names, the size, the style and the font size are by default those of the study's `[report]`.

        Args:
            formats: any of "html", "latex", "markdown", "csv", and for the figures "pdf", "svg" and "png".
            complexity: also time the algorithms, for the competitions' table of time complexity.
            search_history: also run the start of one trial again on each 2-D function, and draw its members.
            names: the name to show for an algorithm or a sweep, by its label. CSV files keep the labels.
            size: of the figures' files: "column" (8.4 cm wide), "page" (17.4 cm), a width such as "3.5in",
                or a width and a height such as "12x8cm". For a sheet, the height is the most it may take.
                By default a single plot fills a column, and a sheet a page.
            style: "colour", "grey", "serif", the name or file of a Matplotlib style, a dict of Matplotlib's
                settings, or a list of these.
            font_size: of all text in the figures, in points; by default 7.
        """
        given: dict[str, Any] = {"size": size, "style": style, "font_size": font_size}
        look = Look.parse(*(self._data.look.get(key) if own is None else own for key, own in given.items()))
        shown = self._shown if names is None else self._renamed(names)
        chosen = [toml.choice(format, "A format", writing.FORMATS) for format in toml.as_list(formats)]
        folder = Path(out) if out is not None else None if self._scratch else self.folder
        if folder is None:
            raise StudyError("These results have no folder of their own. Name one for the report.")
        if not self._data.samples:
            raise StudyError(f"There are no finished cells to report. {self}")
        searches = self._searches if search_history else []
        timings = self._complexity if complexity else None
        return writing.write_report(self._analysis, shown, folder, chosen, look, timings, searches)

    @cached_property
    def _searches(self) -> list[SearchHistory]:
        return search_histories(self._data)

    def _checked(self, measure: str) -> str:
        measure = toml.choice(measure, "measure", MEASURES)
        if measure not in self._analysis.measures:
            raise StudyError("Comparing evaluations needs trials that had a target.")
        return measure


def load(
    folder: str | os.PathLike[str],
    *,
    baseline: str | None = None,
    test: str | None = None,
    correction: str | None = None,
    alpha: float | None = None,
    protocol: str | None = None,
    functions: str | Sequence[str] | None = None,
    algorithms: str | Sequence[str] | None = None,
    dims: int | Sequence[int] | None = None,
) -> Results:
    """Opens a result folder, finished or not. The keywords replace what its study says.

    `protocol` names the competition whose score the report gives, such as "cec2017".
    `functions`, `algorithms` and `dims` keep only those, as in `Results.select`.
    """
    store = Store(folder)
    manifest = store.read_manifest()
    data = from_store(store, manifest, manifest["cells"]).selected(functions, algorithms, dims)
    if protocol is not None:
        data = replace(data, protocol=toml.choice(protocol, "protocol", PROTOCOLS))
    return Results(data.revised(baseline, test=test, correction=correction, alpha=alpha))
