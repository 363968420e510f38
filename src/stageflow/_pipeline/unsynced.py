"""Surviving a power cut without waiting for the disk after every file.

A run leaves a durable mark before it writes any result, and takes it away once the disk has them all. The
files of a run whose mark is still there are checked against their checksums before they are trusted.
"""

from collections.abc import Iterable

from stageflow._location import Location
from stageflow._store.results.folder import STATE

_MARKS = f"{STATE}/unsynced"


def unsynced_runs(output: Location) -> frozenset[str]:
    """An object store has each file whole or not at all."""
    return frozenset() if output.remote else frozenset((output / _MARKS).files())


def mark_unsynced(output: Location, run: str) -> None:
    if not output.remote:
        (output / _MARKS / run).write_bytes(b"")
        output.sync([f"{_MARKS}/{run}"])


def mark_synced(output: Location, files: Iterable[str], runs: Iterable[str]) -> None:
    """Wait until the disk has those files, on which no doubt of those runs remains."""
    if not output.remote:
        output.sync(files)
        for run in runs:
            (output / _MARKS / run).remove()
