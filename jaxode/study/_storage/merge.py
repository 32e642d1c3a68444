"""Gathers the cells of several result folders into one."""

from collections.abc import Sequence
from typing import Any

from jaxode.study._description import toml
from jaxode.study._errors import StudyError
from jaxode.study._storage.files import write_file
from jaxode.study._storage.store import Folder, Record, Store, is_stored
from jaxode.study._text import relative_path


def gather(folders: Sequence[Folder], merged: Store) -> dict[str, Any]:
    """Copies the cells of one study's shards into `merged`, and returns the study's manifest."""
    stores = [Store(folder) for folder in toml.as_list(folders)]
    if not stores:
        raise StudyError("Name the result folders to merge.")
    manifests = [store.read_manifest() for store in stores]
    files = [{record["file"] for record in manifest["cells"]} for manifest in manifests]
    for store, own in zip(stores, files, strict=True):
        if own != files[0]:
            raise StudyError(
                f"{store.folder} and {stores[0].folder} come from different studies or settings "
                f"({len(own ^ files[0])} cells differ). `jaxode compare` sets such folders side by side."
            )
    manifest = manifests[0]
    if file := manifest["study_file"]:
        manifest["study_file"] = relative_path(stores[0].folder / file, merged.folder)
    merged.adopt(manifest)
    for record in manifest["cells"]:
        if not is_stored(merged, record):
            copy_cell(record, stores, merged)
    return manifest


def copy_cell(record: Record, sources: Sequence[Store], destination: Store) -> None:
    """Copies a cell from the first folder that has it whole, or else the account of its failure."""
    for source in sources:
        if outcome := source.read_cell(record):
            destination.write_cell(record, outcome)
            return
        if source.failure_path(record).exists():
            write_file(destination.failure_path(record), source.failure_path(record).read_bytes())
