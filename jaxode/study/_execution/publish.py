"""Writes the tables of a result folder, after a run or a merge."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxode.study._analysis.dataset import from_store
from jaxode.study._report.results import Results
from jaxode.study._report.writing import write_html, write_trials
from jaxode.study._storage.merge import gather
from jaxode.study._storage.store import Folder, Store


def publish(store: Store, manifest: Mapping[str, Any], *, report: bool) -> Results:
    """Writes the tables. Under the lock, so that they agree with study.json when two runs end at once."""
    with store.locked():
        store.adopt(manifest)
        results = Results(from_store(store, manifest, manifest["cells"]))
        write_trials(results._data, store.trials_path)
        if report and results._data.samples:
            write_html(results._analysis, store.report_path)
        else:
            store.report_path.unlink(missing_ok=True)  # it would no longer match trials.csv
    return results


def merge(folders: Sequence[Folder], out: Folder, *, report: bool = True) -> Results:
    """Gathers into `out` the cells that shards of one study wrote to separate folders."""
    merged = Store(out)
    return publish(merged, gather(folders, merged), report=report)
