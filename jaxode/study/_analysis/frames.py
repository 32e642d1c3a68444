"""An analysis as pandas DataFrames, at full precision."""

import math
from typing import Any

import numpy as np
import pandas as pd

from jaxode.study._analysis.analysis import Analysis, Comparison
from jaxode.study._analysis.competition import best_design, competition_lines
from jaxode.study._analysis.complexity import Complexity
from jaxode.study._analysis.dataset import TRIAL_COLUMNS, Dataset, Row
from jaxode.study._analysis.scores import OfficialScores
from jaxode.study._analysis.statistics import holm
from jaxode.study._description.published import MEASURES as PUBLISHED_MEASURES
from jaxode.study._errors import StudyError, find_name

_NAMES = ["function", "dim", "algorithm"]


def trials_frame(data: Dataset) -> pd.DataFrame:
    samples = [one for one in data.samples.values() if one.reported is None]
    if not samples:
        return pd.DataFrame(columns=[*_NAMES, *TRIAL_COLUMNS])
    names = pd.DataFrame([(*one.row, one.algorithm) for one in samples], columns=_NAMES)
    frame = names.loc[names.index.repeat([len(one) for one in samples])].reset_index(drop=True)
    for name in data.trial_columns:
        frame[name] = np.concatenate([one.columns.get(name, np.full(len(one), np.nan)) for one in samples])
    frame["instance"] = frame["instance"].astype("Int64")
    return _with_swept(frame, data)


def summary_frame(analysis: Analysis) -> pd.DataFrame:
    samples = analysis.data.samples
    published = [
        name for name in PUBLISHED_MEASURES if any(name in one.published for one in samples.values())
    ]
    rows = []
    for key, sample in samples.items():
        row: dict[str, Any] = dict(zip(_NAMES, (*sample.row, sample.algorithm), strict=True))
        row |= {
            "trials": sample.trials or math.nan,
            "statistic_of": "error" if sample.has_errors else "value",
        }
        for name, value in analysis.summaries[key].items():
            row[name] = value
            if name in analysis.intervals[key]:
                row[f"{name}_low"], row[f"{name}_high"] = analysis.intervals[key][name]
        row |= {f"published_{name}": sample.published.get(name, math.nan) for name in published}
        rows.append(row | {"official": sample.official})
    return _with_swept(pd.DataFrame(rows, columns=None if rows else _NAMES), analysis.data)


def checkpoints_frame(analysis: Analysis) -> pd.DataFrame:
    rows = [
        (*row, name, count, *figures.values())
        for (row, count), by_algorithm in analysis.checkpoints.items()
        for name, figures in by_algorithm.items()
    ]
    names = ["mean", "std", "best", "median", "worst", *["feasible_rate"] * analysis.data.has_constraints]
    return pd.DataFrame(rows, columns=[*_NAMES, "evaluations", *names])


def designs_frame(data: Dataset) -> pd.DataFrame:
    rows = [
        (*one.row, one.algorithm, name, value)
        for one in data.samples.values()
        for name, value in best_design(one).items()
    ]
    return pd.DataFrame(rows, columns=[*_NAMES, "quantity", "value"])


def measures_frame(data: Dataset) -> pd.DataFrame:
    return pd.DataFrame(
        {**dict(zip(_NAMES, (*one.row, one.algorithm), strict=True)), "published": one.is_published}
        | {"budget": one.budget, **one.figures}
        for one in competition_lines(data)
    )


def comparisons_frame(analysis: Analysis, measure: str) -> pd.DataFrame:
    rows = [(*row, name, *one) for (row, name), one in analysis.comparisons(measure).items()]
    return pd.DataFrame(rows, columns=[*_NAMES, *Comparison._fields])


def ranking_frame(analysis: Analysis, measure: str, by: str | None = None) -> pd.DataFrame:
    if by is None or not analysis.data.rows:
        return _ranking_frame(analysis, measure, analysis.data.rows)
    parts = []
    for name, rows in analysis.groups(by).items():
        parts.append(_ranking_frame(analysis, measure, rows))
        parts[-1].insert(0, by, name)
    return pd.concat(parts, ignore_index=True)


def posthoc_frame(analysis: Analysis, measure: str, control: str | None = None) -> pd.DataFrame:
    """Holm's test of each mean rank against a control's (Demšar 2006), the smallest p-value first.

    The control is by default the first baseline that has a rank.
    """
    ranking, alpha = analysis.ranking(measure), analysis.data.rules.alpha
    ranks = dict(ranking.ranks)
    if len(ranks) < 2 or ranking.functions < 2:
        raise StudyError("A post-hoc test needs two functions on which every algorithm has results.")
    usual = next(name for name in (*analysis.data.baselines.values(), *ranks) if name in ranks)
    control = find_name(control or usual or "", list(ranks), "control")
    error, theirs = math.sqrt(len(ranks) * (len(ranks) + 1) / (6 * ranking.functions)), ranks.pop(control)
    frame = pd.DataFrame({"algorithm": list(ranks), "control": control, "mean_rank": list(ranks.values())})
    frame["z"] = (theirs - frame["mean_rank"]) / error
    frame["p_value"] = [math.erfc(abs(z) / math.sqrt(2)) for z in frame["z"]]
    frame = frame.sort_values("p_value", kind="stable", ignore_index=True)
    frame["level"] = alpha / np.arange(len(frame), 0, -1)
    frame["adjusted_p_value"] = holm(frame["p_value"].to_numpy())
    differs = (frame["adjusted_p_value"] < alpha) & (ranking.friedman_p_value < alpha)
    frame["outcome"] = np.where(differs, np.where(frame["z"] > 0, "win", "loss"), "tie")
    return frame.assign(friedman_p_value=ranking.friedman_p_value)


def run_times_frame(data: Dataset) -> pd.DataFrame:
    rows = [
        (*one.row, one.algorithm, sum(outcome.facts["seconds"] for _, outcome in one.outcomes()) / len(one))
        for one in data.samples.values()
        if one.cells
    ]
    return pd.DataFrame(rows, columns=[*_NAMES, "seconds_per_trial"])


def scores_frame(scores: OfficialScores) -> pd.DataFrame:
    return pd.DataFrame({"algorithm": scores.algorithms, "place": scores.places, **scores.figures})


def complexity_frame(complexity: Complexity) -> pd.DataFrame:
    return pd.DataFrame(complexity.timings)


def _ranking_frame(analysis: Analysis, measure: str, ranked: list[Row]) -> pd.DataFrame:
    ranking = analysis.ranking(measure, ranked)
    rows = [{"algorithm": name, **standing._asdict()} for name, standing in ranking.standings.items()]
    return pd.DataFrame(rows).assign(
        ranked_functions=ranking.functions,
        friedman_p_value=ranking.friedman_p_value,
        critical_difference=ranking.critical_difference,
        kendall_w=ranking.concordance,
    )


def _with_swept(frame: pd.DataFrame, data: Dataset) -> pd.DataFrame:
    for setting in dict.fromkeys(name for column in data.columns for name in column.swept):
        values = {column.label: column.swept[setting] for column in data.columns if setting in column.swept}
        frame[setting] = frame["algorithm"].map(values)
    return frame
