"""Gives functions the same name in every source, and tells namesake algorithms apart."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxode.study._analysis.classes import suite_id
from jaxode.study._analysis.dataset import Dataset, Row, Sample
from jaxode.study._description.baselines import Column
from jaxode.study._errors import StudyError, abridge
from jaxode.study._formats.readers.names import function_number
from jaxode.study._formats.readers.reading import FileReading


def align(readings: Sequence[FileReading], studies: list[Dataset]) -> list[Dataset]:
    """Renames the readings' functions in place, and fills in a dimension that one source leaves out."""
    first: dict[object, str] = {}

    def spelling(name: str) -> str:
        return first.setdefault(suite_id(name) or function_number(name) or name.casefold(), name)

    def renamed(sample: Sample) -> Sample:
        return replace(sample, row=sample.row._replace(function=spelling(sample.row.function)))

    studies = [_with_samples(one, map(renamed, one.samples.values())) for one in studies]
    for reading in readings:
        reading.function = spelling(reading.function)
    dims: dict[str, set[int]] = defaultdict(set)
    rows = [Row(one.function, one.dim) for one in readings] + [row for one in studies for row in one.rows]
    for function, dim in rows:
        if dim is not None:
            dims[function].add(dim)
    for reading in (one for one in readings if one.dim is None):
        known = sorted(dims[reading.function])
        if len(known) > 1:
            raise StudyError(
                f"{reading.function} has D = {abridge(known)}, and {reading.path} does not say which it "
                "holds. Give every file a `dim` column, or use --dim."
            )
        reading.dim = known[0] if known else None
    return studies


def tell_folders_apart(readings: list[FileReading]) -> None:
    """Within one source, as when a folder holds both the first and the corrected files of an entry."""
    alike = defaultdict(list)
    for one in readings:
        alike[Row(one.function, one.dim), one.algorithm].append(one)
    by_folder: dict[str, bool] = {}
    for (row, algorithm), own in ((key, own) for key, own in alike.items() if len(own) > 1):
        by_folder[algorithm] = len({one.path.parent.name for one in own}) == len(own)
        are_tables = len({one.path.name for one in own if one.records is None}) == len(own)
        if not (by_folder[algorithm] or are_tables):
            files = " and ".join(dict.fromkeys(str(one.path) for one in own[:2]))
            raise StudyError(
                f"{files}: {algorithm} on {row} is there twice, perhaps under two names or with and without "
                "its dim. Keep one, or tell them apart with --name-pattern."
            )
    for one in readings:
        if one.algorithm in by_folder:
            one.algorithm += f" [{one.path.parent.name if by_folder[one.algorithm] else one.path.name}]"


def _with_samples(part: Dataset, samples: Iterable[Sample], **changes: Any) -> Dataset:
    by_key: dict[tuple[Row, str], Sample] = {}
    for sample in samples:
        if by_key.setdefault((sample.row, sample.algorithm), sample) is not sample:
            raise StudyError(
                f"{part.title} holds {sample.algorithm} on {sample.row} under two names, "
                "or with and without its dim."
            )
    return replace(part, samples=by_key, **changes)


def told_apart(parts: list[Dataset], paths: list[Path]) -> list[Dataset]:
    counts = Counter(key for part in parts for key in part.samples)
    shared = {algorithm for (_, algorithm), count in counts.items() if count > 1}
    tags = [path.resolve().name for path in paths]
    tags = tags if len(set(tags)) == len(tags) else [str(path) for path in paths]
    told = []
    for part, tag in zip(parts, tags, strict=True):
        names = {column.label: f"{column.label} [{tag}]" for column in part.columns if column.label in shared}
        columns = [
            Column(names[column.label], f"{column.family} [{tag}]", column.swept)
            if column.label in names
            else column
            for column in part.columns
        ]
        samples = (
            replace(one, algorithm=names.get(one.algorithm, one.algorithm)) for one in part.samples.values()
        )
        told.append(_with_samples(part, samples, columns=columns))
    return told
