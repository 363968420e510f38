"""Changing many files of the archive, so that neither a kill nor a power cut loses a reading.

The disk gets every new file whole before any takes its place. Then all the merges take their first step,
the disk gets that, and so on. A thousand merges therefore wait for the disk no more often than one.
"""

import contextlib
import datetime as dt
import enum
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from stageflow._location import Location
from stageflow._store.lock import Hold

K = TypeVar("K")
_DRAFT = ".stageflow-{}.tmp"


class Step(enum.IntEnum):
    """In this order, a reading is at worst in two files, and never in none."""

    REVISIONS = 0
    STAGE = 1
    SECOND_GAUGE = 2
    REMOVAL = 3


@dataclass
class Changes:
    """Those of one merge. An object store has each as soon as it is given, so give them in order."""

    hold: Hold
    made_at: dt.datetime
    folders: set[str] = field(default_factory=set)  # to sync even if nothing in them changes
    pending: list[tuple[Step, str, str | None]] = field(default_factory=list)  # each with its draft

    def write(self, step: Step, name: str, content: bytes) -> None:
        archive = self.hold.folder
        if archive.remote:
            self.hold.check()
            (archive / name).write_bytes(content)
            return
        draft = f"{name.rpartition('/')[0]}/{_DRAFT.format(uuid.uuid4().hex)}"
        self.pending.append((step, name, draft))
        try:
            (archive / draft).path.write_bytes(content)
        except FileNotFoundError:
            (archive / draft).path.parent.mkdir(parents=True, exist_ok=True)
            (archive / draft).path.write_bytes(content)

    def remove(self, name: str) -> None:
        if self.hold.folder.remote:
            self.hold.check()
            (self.hold.folder / name).remove()
        else:
            self.pending.append((Step.REMOVAL, name, None))

    def discard(self) -> None:
        for _, _, draft in self.pending:
            with contextlib.suppress(OSError):
                if draft:
                    (self.hold.folder / draft).remove()
        self.pending.clear()


def commit(archive: Location, merges: Mapping[K, Changes]) -> dict[K, OSError]:
    """Returns why each unfinished merge failed. The others are then safe from a power cut."""
    failed: dict[K, OSError] = {}
    try:
        archive.sync(draft for changes in merges.values() for _, _, draft in changes.pending if draft)
        # A killed ingest may have renamed a file that this one found to need no change.
        touched = [f"{folder}/" for changes in merges.values() for folder in changes.folders]
        for step in Step:
            for key, changes in merges.items():
                try:
                    touched += _take(step, changes, archive)
                except OSError as problem:
                    failed[key] = problem
                    changes.discard()
            if step >= Step.STAGE or any(name.startswith(".") for name in touched):
                archive.sync(touched, content=False)
                touched = []
    except OSError as problem:
        return dict.fromkeys(merges, problem)
    return failed


def _take(step: Step, changes: Changes, archive: Location) -> list[str]:
    due = [change for change in changes.pending if change[0] == step]
    for change in due:
        _, name, draft = change
        (archive / name).install((archive / draft).path) if draft else (archive / name).remove()
        changes.pending.remove(change)
    return [name for _, name, _ in due]


def sweep_drafts(folder: Location) -> None:
    """Remove the drafts of a writer that was killed. Call it under the lock, before any writing."""
    if not folder.remote:
        with contextlib.suppress(OSError):
            for draft in folder.path.glob(_DRAFT.format("*")):
                draft.unlink()
