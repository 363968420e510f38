"""Putting a station's new files in place.

Every new file is finished aside before any is moved, so a station that fails keeps its results. The state is
written last. It names the exact files, so after a kill the next run finds what is unfinished.
"""

import contextlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from stageflow._results.manifest import Written, checksum, state_files, station_results
from stageflow._run.jobs import Run, change
from stageflow._storage.location import Location
from stageflow._storage.scratch import Scratch
from stageflow._workers.tasks import check_cancelled


class Drafts:
    """The files that a job is to write, by their names within the output. A dry run has only the reasons."""

    def __init__(self, run: Run, station: str, scratch: Scratch) -> None:
        self._run, self._station, self._scratch = run, station, scratch
        self.reasons: dict[str, str] = {}
        self._files: dict[str, tuple[Path, str]] = {}  # with their checksums

    def add(self, name: str, content: bytes) -> None:
        self._files[name] = self._finished(content, str(len(self._files))), checksum(content)

    def content(self, name: str) -> bytes:
        """Of the draft, or else of the file that is in place."""
        return (
            self._files[name][0].read_bytes()
            if name in self._files
            else (self._run.output / name).read_bytes()
        )

    def install(self) -> dict[str, Written]:
        check_cancelled()
        if self._run.hold:
            self._run.hold.check()
        output = self._run.output
        for name, (draft, _) in self._files.items():
            (output / name).install(draft)
        listed = station_results(output, [self._station]).get(self._station, {}) if output.remote else {}
        stamps = {name: listed.get(name) or (output / name).stamp() for name in self._files}
        return {name: Written(*stamps[name][:2], summed) for name, (_, summed) in self._files.items()}

    def remember(self, status: bytes, state: bytes | None) -> list[str]:
        """Returns the names of the files."""
        names = state_files(self._station)
        for name, content in ((names[1], state), (names[0], status)):
            if content is not None:
                (self._run.output / name).install(self._finished(content, "state"))
        return list(names)

    def _finished(self, content: bytes, name: str) -> Path:
        draft = self._scratch() / f"{name}.draft"
        draft.write_bytes(content)
        return draft


def remove_results(run: Run, station: str, names: Iterable[str], reason: str) -> list[dict[str, Any]]:
    """Remove those of the named files that, by their own metadata, stageflow wrote for this station."""
    changes = []
    for name in names:
        file = run.output / name
        if is_ours(file, name.partition("/")[0], station):
            changes.append(change(station, name, "remove", reason))
            if not run.dry_run:
                file.remove()
                file.parent.remove_if_empty()
    return changes


def is_ours(file: Location, table: str, station: str) -> bool:
    from stageflow._results.result_file import read_description

    with contextlib.suppress(FileNotFoundError):
        described = read_description(file)
        return (described.get("table"), described.get("station")) == (table, station)
    return False
