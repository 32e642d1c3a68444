"""Writes results in the formats of the CEC competitions and of COCO."""

import os
from pathlib import Path

from jaxode.study._description import toml
from jaxode.study._description.departures import is_polished
from jaxode.study._errors import StudyError, abridge, plural, warn
from jaxode.study._formats.cec_export import write_cec
from jaxode.study._formats.coco_export import write_coco
from jaxode.study._report.results import Results, load

_WRITERS = {"cec": write_cec, "coco": write_coco}


def export(
    results: Results | str | os.PathLike[str], format: str, out: str | os.PathLike[str] | None = None
) -> list[Path]:
    """Writes the results for other tools, and returns the files.

    Results that are not those of the official problem are kept apart or marked, with a warning.

    Args:
        results: results, or their folder.
        format: "cec" for the result files of the study's `protocol` (without one, those of CEC 2014 and
            2017), or "coco" for a folder per algorithm that `cocopp` reads.
        out: where to; by default a folder named after the format, inside the result folder.
    """
    format = toml.choice(format, "format", _WRITERS)
    results = results if isinstance(results, Results) else load(results)
    if out is None and (results.folder is None or results._scratch):
        raise StudyError("These results have no folder of their own. Name one for the export.")
    folder = Path(out) if out is not None else Path(results.folder or "") / format
    samples = [sample for sample in results._data.samples.values() if sample.cells]
    if not samples:
        raise StudyError("There are no finished cells to export.")
    if results.missing:
        warn(f"The export lacks {plural(len(results.missing), 'cell')}: {abridge(results.missing, 3)}.")
    if polished := [sample.row.function for sample in samples if is_polished(sample.cells[0][1])]:
        warn(
            f"The export holds the errors before the polish ({abridge(dict.fromkeys(polished), 3)}), "
            "since the polish's evaluations lie outside the budget."
        )
    return _WRITERS[format](samples, folder)
