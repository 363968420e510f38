"""Merges one station's records of one year into the archive.

A year is two files: the times that have a stage, and those that have only a second gauge.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from stageflow._arrays import Integers
from stageflow._store.archive.commit import Changes, Step
from stageflow._store.archive.incoming import Counts, count, plain, settle, times_of
from stageflow._store.archive.revisions import replaced_readings, revision_file
from stageflow._store.archive.year_files import StationFiles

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
