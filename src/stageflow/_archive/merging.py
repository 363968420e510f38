"""Changing many files of the archive, so that neither a kill nor a power cut loses a reading.

The disk gets every new file whole before any takes its place. Then all the merges take their first step,
the disk gets that, and so on. A thousand merges therefore wait for the disk no more often than one.
"""

import contextlib
import datetime as dt
import enum
import itertools
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np
import polars as pl

from stageflow._archive.replaced_readings import replaced_readings, revision_file
from stageflow._archive.year_files import StationFiles
from stageflow._arrays import Integers
from stageflow._readers.incoming import Counts, count, plain, settle, times_of
from stageflow._storage.location import Location
from stageflow._storage.locks import WriteLock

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

    hold: WriteLock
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


Encode = Callable[[pl.DataFrame], bytes]


class Merged(NamedTuple):
    counts: Counts
    disputed: Integers  # times that came in twice, with different stages
    overlaid: list[str]  # users' files that cover the same period and give way
    shadowing: list[str]  # those that cover it and, by their names, win


def merge_year(
    files: StationFiles,
    year: int,
    deliveries: Sequence[tuple[str, list[pl.DataFrame]]],
    changes: Changes,
    encode: Encode,
) -> Merged:
    """Each delivery is a file's name and its rows; later rows win. A file that would not change is left."""
    incoming, disputed = settle([frame for _, frames in deliveries for frame in frames])
    files.require_listed()
    files.claim_folder()
    held = {
        name: frame
        for late, second in itertools.product((False, True), (True, False))
        if (frame := files.read(name := files.name(year, late=late, second=second))) is not None
    }
    users = files.users_files(files.name(year, late=False, second=True))
    late = bool(users) or files.name(year, late=True) in held
    names = files.name(year, late=late), files.name(year, late=late, second=True)
    files.require_free(names)
    changes.folders.add(files.folder)

    times = times_of(incoming)
    repeated = len(times) < sum(frame.height for _, frames in deliveries for frame in frames)
    if (
        not repeated
        and held.keys() == {names[0]}
        and (longer := _extended(held[names[0]], incoming)) is not None
    ):
        counts = Counts(added=len(times))
        changes.write(Step.STAGE, names[0], encode(longer))
    else:
        old = [_stated(frame) for frame in held.values() if frame.height]
        before = settle(old)[0] if old else None
        merged = incoming if before is None else settle([before, incoming])[0]
        counts = Counts(added=len(times)) if before is None else count(before, merged, times)
        may_replace = counts.revised or (repeated and len(deliveries) > 1)
        if may_replace and (replaced := replaced_readings(before, merged, deliveries)) is not None:
            changes.write(Step.REVISIONS, *revision_file(files.station, year, replaced, changes.made_at))
        # A killed ingest may have left a time in two files.
        doubled = before is not None and before.height < sum(frame.height for frame in old)
        if counts.unchanged < len(times) or doubled or not set(held) <= set(names):
            _replace(held, dict(zip(names, _split(merged), strict=True)), changes, encode)

    others = [name for name in users if files.may_hold(name, int(times[0]), int(times[-1]))]
    overlaid = [name for name in others if name < names[1] and counts.unchanged < len(times)]
    return Merged(counts, disputed, overlaid, [name for name in others if name > names[1]])


def _extended(held: pl.DataFrame, incoming: pl.DataFrame) -> pl.DataFrame | None:
    """The year with new rows at its end, as most nights bring. None if there is more to do than that."""
    if "stage" not in incoming.columns or incoming["stage"].null_count():
        return None
    times = times_of(held)
    if not (times.size and times[-1] < times_of(incoming)[0] and (times[1:] > times[:-1]).all()):
        return None
    new = _lean(incoming)
    return held.vstack(new) if new.columns == held.columns else None


def _replace(
    held: dict[str, pl.DataFrame], parts: dict[str, pl.DataFrame], changes: Changes, encode: Encode
) -> None:
    for step, (name, part) in zip((Step.STAGE, Step.SECOND_GAUGE), parts.items(), strict=True):
        if part.height and not (
            name in held and part.height == held[name].height and part.equals(held[name])
        ):
            changes.write(step, name, encode(part))
    for name in held:
        if name not in parts or not parts[name].height:
            changes.remove(name)


def _stated(frame: pl.DataFrame) -> pl.DataFrame:
    """A null stage in the archive says that there is no value, which a merge spells NaN."""
    if "stage" in frame.columns and frame["stage"].null_count():
        return frame.with_columns(frame["stage"].fill_null(np.nan))
    return frame


def _split(merged: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The two files' records, each without the optional columns that it has no use for."""
    if "stage" not in merged.columns:
        return pl.DataFrame(), _lean(merged)
    if not merged["stage"].null_count():
        return _lean(merged), pl.DataFrame()
    staged = merged["stage"].is_not_null()
    return _lean(merged.filter(staged)), _lean(merged.filter(~staged).drop("stage", "quality", strict=False))


def _lean(frame: pl.DataFrame) -> pl.DataFrame:
    frame = plain(frame)
    unused = [it.name for it in frame if it.name != "stage" and it.null_count() == frame.height]
    # A file of nothing but gaps keeps its gauge, or it would be a file of times alone.
    return frame.drop(unused) if 0 < len(unused) < frame.width - 1 else frame
