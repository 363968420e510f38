"""Merging new readings into the archive, so that neither a kill nor a power cut loses a reading.

A station's year is up to two files: one of the times that have a stage, and one of the times that have only a
second gauge. A merge first drafts the new versions of those files. `store_years` then flushes all the drafts
to disk, and only then puts them in place.
"""

import contextlib
import datetime as dt
import enum
import hashlib
import itertools
from collections import Counter
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from stageflow._archive.conversions import conversion_file, conversions_folder
from stageflow._archive.delivered_readings import REPEATED, without_repeats
from stageflow._archive.joining import Misjoin, StageRecord, first_misjoin
from stageflow._archive.listing import MergedFile
from stageflow._archive.replaced_readings import replaced_readings, revision_file, station_folder
from stageflow._archive.staging import Delivery, StationYear
from stageflow._archive.year_files import StationFiles, year_content
from stageflow._arrays import Integers
from stageflow._errors import DataError
from stageflow._readers.incoming import Counts, count, plain, settle, times_of
from stageflow._storage import disk
from stageflow._storage.location import Draft
from stageflow._storage.locks import WriteLock


class Merged(NamedTuple):
    """What a merge did to one year of one station."""

    counts: Counts
    disputed: Integers  # times that came in twice, with different stages
    overruled: list[str]  # users' files that cover the same period, and lose to the ingested readings
    shadowing: list[str]  # users' files that cover it, and win because their names come later
    # By inbox file: how many of its readings were left out, because they have been replaced since.
    withheld: Counter[str]
    with_news: list[str]  # the files that had any value which the inbox had not delivered before
    misjoin: Misjoin | None = None  # a file whose readings do not join the archive


class Stored(NamedTuple):
    years: dict[StationYear, Merged | str]  # a text says why the year was not stored
    touched: list[str]  # the caller passes these to `Location.sync` before it reports success
    # The new files of the last year, with their rows. A run computes that year next, and is spared decoding
    # them. The rows of earlier years are dropped, to bound the memory.
    files: dict[str, MergedFile]


class _Step(enum.IntEnum):
    """The order in which a merge changes files. After a kill, a reading is at worst in two of them."""

    REVISIONS = 0
    STAGE = 1
    SECOND_GAUGE = 2
    REMOVAL = 3


@dataclass
class _Changes:
    """The drafts and removals of one merge, in the order of their steps."""

    lock: WriteLock
    made_at: dt.datetime
    keeps_files: bool
    pending: list[tuple[_Step, str, Draft | None]] = field(default_factory=list)  # None removes the file
    files: dict[str, MergedFile] = field(default_factory=dict)

    def write_year(self, step: _Step, name: str, frame: pl.DataFrame) -> None:
        self.write(step, name, content := year_content(frame))
        if self.keeps_files:
            self.files[name] = MergedFile(hashlib.sha256(content).hexdigest(), frame)

    def write(self, step: _Step, name: str, content: bytes) -> None:
        draft = Draft(self.lock.folder / name)
        self.pending.append((step, name, draft))
        self.pending.sort(key=lambda change: change[0])
        draft.write(content)

    def remove(self, name: str) -> None:
        self.pending.append((_Step.REMOVAL, name, None))

    def take(self, step: _Step) -> list[str]:
        """Make the changes of one step. Returns the names of the files."""
        names = []
        while self.pending and self.pending[0][0] == step:
            _, name, draft = self.pending[0]
            self.lock.check()
            if draft:
                draft.install()
            else:
                (self.lock.folder / name).remove()
            names.append(name)
            del self.pending[0]
        return names

    def discard(self) -> None:
        for _, _, draft in self.pending:
            if draft:
                draft.discard()
        self.pending.clear()


def store_years(
    lock: WriteLock,
    files: Mapping[str, StationFiles],
    deliveries: Mapping[StationYear, list[Delivery]],
    each: Callable[[Callable[[Any], Any], Any], Iterable[Any]] = map,
) -> Stored:
    """Merge the deliveries into the archive that `lock` holds. `each` is `map`, or a pool's version of it.

    All the merges take each step together, so a thousand of them wait for the disk no more often than one.
    """
    archive, now, last = lock.folder, dt.datetime.now(dt.UTC), max(deliveries)
    changes = {key: _Changes(lock, now, key == last) for key in deliveries}
    outcomes: dict[StationYear, Merged | Exception] = {}

    def merge(key: StationYear) -> None:
        try:
            outcomes[key] = _merge_year(
                files[key[0]], key[1], deliveries[key], changes[key], deliveries.keys()
            )
        except (DataError, OSError) as problem:
            outcomes[key] = problem
            changes[key].discard()

    def take(key: StationYear) -> list[str]:
        try:
            return changes[key].take(step)
        except (DataError, OSError) as problem:
            outcomes[key] = problem
            changes[key].discard()
            return []

    # Each station's folder is flushed even if nothing in it changes. A killed ingest of the same readings may
    # have renamed a file there that the disk does not have yet.
    touched = [f"{files[station].folder}/" for station in dict(deliveries.keys())]
    with contextlib.ExitStack() as stack:
        for one in changes.values():
            stack.callback(one.discard)
        list(each(merge, deliveries))
        try:
            if not archive.remote:
                disk.sync_all(draft.path for one in changes.values() for _, _, draft in one.pending if draft)
            for step in _Step:
                due = [key for key, one in changes.items() if one.pending and one.pending[0][0] == step]
                changed = [name for names in each(take, due) for name in names]
                if any(one.pending for one in changes.values()):
                    archive.sync(changed, content=False)
                else:
                    touched += changed
        except OSError as problem:
            outcomes = dict.fromkeys(deliveries, problem)
    years = {
        key: outcome if isinstance(outcome := outcomes[key], Merged) else not_stored(key, outcome)
        for key in deliveries
    }
    return Stored(years, touched, changes[last].files if isinstance(years[last], Merged) else {})


def not_stored(key: StationYear, cause: object) -> str:
    return f"{key[1]} of station {key[0]!r} was not stored: {cause}"


def sweep_drafts(files: StationFiles) -> None:
    """Remove the drafts of a writer that was killed. Call it under the lock, before any merge."""
    archive = files.archive
    for folder in (
        ()
        if archive.remote
        else (files.folder, station_folder(files.station), conversions_folder(files.station))
    ):
        with contextlib.suppress(OSError):
            for draft in (archive / folder).path.glob(Draft.NAME.format("*")):
                draft.unlink()


def _merge_year(
    files: StationFiles,
    year: int,
    deliveries: Sequence[Delivery],
    changes: _Changes,
    delivered: Container[StationYear],
) -> Merged:
    """Draft the year with the deliveries merged in, later rows winning. An unchanged file is left alone."""
    files.require_listed()
    files.claim_folder()
    stored = {
        name: frame
        for late, second in itertools.product((False, True), (True, False))
        if (frame := files.read(name := files.name(year, late=late, second=second))) is not None
    }
    users = files.users_files(files.name(year, late=False, second=True))
    late = bool(users) or files.name(year, late=True) in stored
    names = files.name(year, late=late), files.name(year, late=late, second=True)
    files.require_free(names)

    given = [(delivery.file, delivery.frames()) for delivery in deliveries]
    repeats, withheld = np.empty(0, np.int64), Counter[str]()
    if any(REPEATED in frame.columns for _, frames in given for frame in frames):
        given, repeats, withheld = without_repeats(given, _as_incoming(stored.values()))
        if not given:
            return Merged(Counts(unchanged=repeats.size), repeats[:0], [], [], withheld, [])
    incoming, disputed = settle([frame for _, frames in given for frame in frames])
    times = times_of(incoming)
    twice = len(times) < sum(frame.height for _, frames in given for frame in frames)

    only_stage = stored.keys() == {names[0]}
    if not twice and only_stage and (longer := _extended(stored[names[0]], incoming)) is not None:
        counts = Counts(added=len(times))
        changes.write_year(_Step.STAGE, names[0], longer)
    else:
        before = _as_incoming(stored.values())
        merged = incoming if before is None else settle([before, incoming])[0]
        counts = Counts(added=len(times)) if before is None else count(before, merged, times)
        may_replace = counts.revised or (twice and len(given) > 1)
        if may_replace and (replaced := replaced_readings(before, merged, given)) is not None:
            changes.write(_Step.REVISIONS, *revision_file(files.station, year, replaced, changes.made_at))
        # A killed ingest may have left a time in two files.
        doubled = before is not None and before.height < sum(frame.height for frame in stored.values())
        if counts.unchanged < len(times) or doubled or not set(stored) <= set(names):
            _replace(stored, dict(zip(names, _split(merged), strict=True)), changes)

    misjoin = None
    if counts.unchanged < len(times):
        methods = {delivery.file: delivery.conversion for delivery in deliveries}
        converted = [(file, method, frames) for file, frames in given if (method := methods[file])]
        if converted and (record := conversion_file(files.station, converted, changes.made_at)):
            changes.write(_Step.REVISIONS, *record)
        archived = StageRecord.of(stored.values() or _nearest_year(files, year, delivered))
        misjoin = first_misjoin(archived, given)

    others = [name for name in users if files.may_hold(name, int(times[0]), int(times[-1]))]
    overruled = [name for name in others if name < names[1] and counts.unchanged < len(times)]
    if repeats.size:
        counts = counts._replace(unchanged=counts.unchanged + np.setdiff1d(repeats, times).size)
    shadowing = [name for name in others if name > names[1]]
    return Merged(counts, disputed, overruled, shadowing, withheld, [file for file, _ in given], misjoin)


def _nearest_year(files: StationFiles, year: int, delivered: Container[StationYear]) -> list[pl.DataFrame]:
    """The archived readings to set a new year against. Empty if a nearer year is being merged too."""
    names = files.stage_files_by_year()
    if not names:  # a user's own files are usually named so that the latest comes last
        is_first = (files.station, year - 1) not in delivered
        return files.stage_in(max(files.names)) if files.names and is_first else []
    nearest = min(names, key=lambda other: abs(other - year))
    if nearest != year and (files.station, year + (1 if nearest > year else -1)) in delivered:
        return []
    return files.stage_in(names[nearest])


def _extended(stored: pl.DataFrame, incoming: pl.DataFrame) -> pl.DataFrame | None:
    """The stored year with the new rows added at its end. None if the merge needs more than that."""
    if "stage" not in incoming.columns or incoming["stage"].null_count():
        return None
    times = times_of(stored)
    if not (times.size and times[-1] < times_of(incoming)[0] and (times[1:] > times[:-1]).all()):
        return None
    new = _lean(incoming)
    return stored.vstack(new) if new.columns == stored.columns else None


def _replace(stored: dict[str, pl.DataFrame], parts: dict[str, pl.DataFrame], changes: _Changes) -> None:
    for step, (name, part) in zip((_Step.STAGE, _Step.SECOND_GAUGE), parts.items(), strict=True):
        if part.height and not (name in stored and part.equals(stored[name])):
            changes.write_year(step, name, part)
    for name in stored:
        if name not in parts or not parts[name].height:
            changes.remove(name)


def _as_incoming(stored: Iterable[pl.DataFrame]) -> pl.DataFrame | None:
    """A year's stored rows as one frame of the kind that `incoming` describes, or None if there are none.

    A null stage in the archive says that there is no value, which such a frame spells NaN.
    """
    frames = [
        frame.with_columns(frame["stage"].fill_null(np.nan))
        if "stage" in frame.columns and frame["stage"].null_count()
        else frame
        for frame in stored
        if frame.height
    ]
    return settle(frames)[0] if frames else None


def _split(merged: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The rows that have a stage, and the rows that have only a second gauge."""
    if "stage" not in merged.columns:
        return pl.DataFrame(), _lean(merged)
    if not merged["stage"].null_count():
        return _lean(merged), pl.DataFrame()
    staged = merged["stage"].is_not_null()
    return _lean(merged.filter(staged)), _lean(merged.filter(~staged).drop("stage", "quality", strict=False))


def _lean(frame: pl.DataFrame) -> pl.DataFrame:
    """The frame as it is stored: with null for every absence, and without empty optional columns."""
    frame = plain(frame)
    unused = [it.name for it in frame if it.name != "stage" and it.null_count() == frame.height]
    # A file of nothing but gaps keeps its gauge, or it would be a file of times alone.
    return frame.drop(unused) if 0 < len(unused) < frame.width - 1 else frame
