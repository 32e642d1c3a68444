"""An analysis as pandas DataFrames, at full precision."""

import math
from typing import Any

import numpy as np
import pandas as pd

from jaxode.study._analysis.analysis import Analysis, Comparison
from jaxode.study._analysis.complexity import Complexity
from jaxode.study._analysis.dataset import TRIAL_COLUMNS, Dataset, Row
from jaxode.study._analysis.scores import OfficialScores
from jaxode.study._description.published import MEASURES as PUBLISHED_MEASURES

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
    return pd.DataFrame(rows, columns=[*_NAMES, "evaluations", "mean", "std", "best", "median", "worst"])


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
