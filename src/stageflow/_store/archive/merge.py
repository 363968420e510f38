"""Merges one station's records of one year into the archive.

A year is two files: the times that have a stage, and those that have only a second gauge. Each is replaced
in one step, and in an order such that a kill between steps leaves at worst a row in both, never in neither.
"""

import itertools
from typing import NamedTuple

import numpy as np
import polars as pl

from stageflow._arrays import Integers
from stageflow._store.archive.incoming import Counts, count, plain, settle, times_of
from stageflow._store.archive.year_files import StationFiles


class Merged(NamedTuple):
    counts: Counts
    disputed: Integers  # times that came in twice, with different stages
    overlaid: list[str]  # users' files that cover the same period and give way
    shadowing: list[str]  # those that cover it and, by their names, win


def merge_year(files: StationFiles, year: int, frames: list[pl.DataFrame]) -> Merged:
    """Of the frames' rows, later ones win. A file whose records stay the same is not touched."""
    incoming, disputed = settle(frames)
    files.claim_folder()
    first_name = files.name(year, late=False, second=True)
    held = {
        name: frame
        for late, second in itertools.product((False, True), (True, False))
        if (frame := files.read(name := files.name(year, late=late, second=second))) is not None
    }
    times = times_of(incoming)
    if old := [_stated(frame) for frame in held.values() if frame.height]:
        before = settle(old)[0]
        merged = settle([before, incoming])[0]
        counts = count(before, merged, times)
    else:
        merged, counts = incoming, Counts(added=len(times))

    users = files.users_files(first_name)
    late = bool(users) or files.name(year, late=True) in held
    names = files.name(year, late=late), files.name(year, late=late, second=True)
    files.require_free(names)
    changed = counts.unchanged < len(times)
    if changed or not set(held) <= set(names):
        parts = {name: part for name, part in zip(names, _split(merged), strict=True) if part.height}
        for name, part in parts.items():
            if name not in held or not (part.height == held[name].height and part.equals(held[name])):
                files.write(name, part)
        for name in held.keys() - parts.keys():
            files.remove(name)

    others = [name for name in users if files.may_hold(name, int(times[0]), int(times[-1]))]
    overlaid = [name for name in others if name < names[1] and changed]
    return Merged(counts, disputed, overlaid, [name for name in others if name > names[1]])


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
