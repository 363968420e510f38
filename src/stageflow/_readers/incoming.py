"""Records on their way into the archive, and the rule by which later ones replace earlier ones.

A frame has `time` and any of `stage`, `tailwater`, `crest_tapping` (metres) and `quality`. It tells three
things apart that the archive does not need to:

- null: the source says nothing of this column at this time, so an earlier value stays;
- NaN, or "" for quality: the source says that there is no value, which replaces an earlier one;
- a stage of `UNREADABLE`: the cell was garbled. It is missing, but never replaces a reading.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from stageflow._arrays import Floats, Integers

TIME = pl.Datetime("us", "UTC")
GAUGES = ("stage", "tailwater", "crest_tapping")
COLUMNS = {"time": TIME, **dict.fromkeys(GAUGES, pl.Float64()), "quality": pl.String()}
UNREADABLE = math.inf
Mask = NDArray[np.bool_]

_SAME_LEVEL = 1e-9  # metres; the same reading through another unit differs in its last bits


class ConversionNote(NamedTuple):
    """How a file's stage was made from what its sensor measured."""

    kind: str  # "compensation", "distance" or "offset"
    method: str  # in words, with the figures


class Counts(NamedTuple):
    added: int = 0
    revised: int = 0
    unchanged: int = 0
    erased: int = 0  # of the revised: a stage that became missing


def times_of(frame: pl.DataFrame) -> Integers:
    return frame["time"].to_numpy().view(np.int64)


def stacked(frames: list[pl.DataFrame]) -> pl.DataFrame:
    if all(frame.columns == frames[0].columns for frame in frames):
        return functools.reduce(pl.DataFrame.vstack, frames)
    return pl.concat(frames, how="diagonal")


def settle(frames: list[pl.DataFrame]) -> tuple[pl.DataFrame, Integers]:
    """One row a time, sorted, each column from the last row that states it. Also the times in dispute."""
    frame = stacked(frames)
    times = times_of(frame)
    if (times[1:] > times[:-1]).all():
        return frame, np.empty(0, np.int64)  # a slice would keep all the times in memory
    order = np.argsort(times, kind="stable")
    frame, times = frame[order], times[order]
    ends = np.flatnonzero(np.append(times[1:] != times[:-1], True))
    starts = np.append(0, ends[:-1] + 1)
    stated = {name: frame[name].is_not_null().to_numpy() for name in frame.columns}
    disputed = np.zeros(len(times), np.bool_)
    if "stage" in stated:
        stage = frame["stage"].to_numpy()
        garbled = stage == UNREADABLE
        read = np.logical_or.reduceat(stated["stage"] & ~garbled, starts)
        overruled = garbled & np.repeat(read, ends - starts + 1)
        stated["stage"] = stated["stage"] & ~overruled
        previous = np.append(-1, _last(stated["stage"])[:-1])
        disputed = (
            stated["stage"]
            & (previous >= 0)
            & (times[previous] == times)
            & differ_in_level(stage, stage[previous])
        )
        if "quality" in stated:  # a code describes the stage that it came with, and goes with it
            stated["quality"] = (stated["quality"] & ~overruled) | disputed
            frame = frame.with_columns(pl.col("quality").fill_null(""))
    picks = {name: _last(rows)[ends] for name, rows in stated.items()}
    columns = [
        frame[name].gather(pl.Series(rows).set(pl.Series(rows < starts), None))
        for name, rows in picks.items()
    ]
    return pl.DataFrame(columns), np.unique(times[disputed])


def compare(old: pl.DataFrame, merged: pl.DataFrame, times: Integers) -> tuple[Integers, Mask, Mask]:
    """Those of `times` that `old` already has, and two masks over them.

    The first marks the rows that changed at all. The second marks those in which a value was replaced, as
    opposed to rows that only gained a column.
    """
    before = times_of(old)
    at = np.searchsorted(before, times)
    known = at < len(before)
    known[known] = before[at[known]] == times[known]
    changed, revised = np.zeros((2, int(known.sum())), np.bool_)
    if not known.any():
        return times[known], changed, revised
    old, new = old[at[known]], merged[np.searchsorted(times_of(merged), times[known])]
    for name in (name for name in new.columns if name != "time"):
        was = old[name] if name in old.columns else new[name].clear(old.height)
        if name == "quality":
            differ = (was.fill_null("") != new[name].fill_null("")).to_numpy()
        else:
            differ = differ_in_level(was.to_numpy(), new[name].to_numpy())
        changed |= differ
        if name == "stage":
            changed |= (was.is_null() & new[name].is_not_null()).to_numpy()
        revised |= differ & was.is_not_null().to_numpy()
    return times[known], changed, revised


def count(old: pl.DataFrame, merged: pl.DataFrame, times: Integers) -> Counts:
    """What became of the incoming `times`. A time that only gains a column counts as added."""
    known, changed, revised = compare(old, merged, times)
    erased = 0
    if revised.any() and "stage" in old.columns:
        was, now = (
            one["stage"].to_numpy()[np.searchsorted(times_of(one), known[revised])] for one in (old, merged)
        )
        erased = int((np.isfinite(was) & ~np.isfinite(now)).sum())
    unchanged = int((~changed).sum())
    return Counts(len(times) - unchanged - int(revised.sum()), int(revised.sum()), unchanged, erased)


def plain(frame: pl.DataFrame) -> pl.DataFrame:
    """The frame as users and the archive have it: every kind of absence is null."""
    columns = []
    for column in (frame[name] for name in COLUMNS if name in frame.columns):
        if column.name != "time":
            absent = column == "" if column.name == "quality" else ~np.isfinite(column.to_numpy())
            column = column.set(pl.Series(absent).fill_null(False), None) if absent.any() else column
        columns.append(column)
    return pl.DataFrame(columns)


def _last(rows: Mask) -> Integers:
    """For each row, the nearest marked row at or before it; -1 if there is none."""
    return np.maximum.accumulate(np.where(rows, np.arange(len(rows)), -1))


def differ_in_level(first: Floats, second: Floats) -> Mask:
    """Where two levels differ by more than rounding. Two missing levels are alike."""
    with np.errstate(invalid="ignore"):
        same = np.abs(first - second) <= _SAME_LEVEL
    return np.asarray(~same & (np.isfinite(first) | np.isfinite(second)))
