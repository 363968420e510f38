"""Which columns hold the time: one, a date and a clock, or a year, a day and so on."""

import contextlib
import itertools
import re
from dataclasses import replace

import polars as pl

from stageflow._errors import DataError
from stageflow._readers.stage import time_cells as cells
from stageflow._readers.stage.columns import Column, listed, named_place
from stageflow._readers.stage.timing import Timing, parts_among
from stageflow._register.reading import Reading
from stageflow._tables.grid import Block, Grid
from stageflow._tables.time_parts import are_day_numbers, has_clock

_DATE_PARTS = ("year", "month", "day", "day_of_year")
_NOT_DAYS = {
    "s",
    "sec",
    "secs",
    "seconds",
    "ms",
    "min",
    "minutes",
    "elapsed",
    "mjd",
    "julian",
    "epoch",
    "unix",
}


class NoTimeError(DataError):
    """A table with no times, such as a workbook's sheet of notes."""


def timing_of(grid: Grid, columns: list[Column], first: Block, reading: Reading) -> Timing:
    named = _named(grid, columns, reading.time_column) if reading.time_column else []
    if reading.time_format:
        timing = _by_format(grid, columns, named, first, reading.time_format)
    elif len(named) > 1:
        timing = _of_several(named, first)
    else:
        timing = _found(grid, columns, named[0] if named else None, first)
    halves = (it for it in columns if not it.says.role and cells.are_half_days(first.cells[it.index]))
    half = next(halves, None)
    if half and half not in timing.columns and "%p" not in (reading.time_format or ""):
        return replace(timing, parts={**timing.parts, "half": half})
    return timing


def _named(grid: Grid, columns: list[Column], names: str) -> list[Column]:
    """A comma separates names, unless it is part of one heading."""
    with contextlib.suppress(DataError):
        if "," in names and not re.fullmatch(r"[\d,\s]+", names):
            whole = columns[named_place(grid, names, "--time-column")]
            if "," in whole.name:
                return [whole]
    return [columns[named_place(grid, name.strip(), "--time-column")] for name in names.split(",")]


def _by_format(
    grid: Grid, columns: list[Column], named: list[Column], first: Block, time_format: str
) -> Timing:
    """The columns that were named, or else those that the format fits, alone or side by side."""
    parts = list(parts_among(columns).values())
    timed = [it for it in columns if it.says.role in ("time", "some_time") or it in parts][:8]
    alone = [(it,) for it in [*timed, *(it for it in columns[:50] if not it.says.role)]]
    beside = [tuple(named), *((named[0], it) for it in timed if it not in named)] if named else []
    for strung in beside or [*alone, *itertools.permutations(timed, 2), *[tuple(timed)] * bool(timed)]:
        timing = Timing(strung=strung, time_format=time_format, origin="option")
        if len(strung) == 1 and isinstance(first.cells[strung[0].index].dtype, pl.Datetime):
            return _found(grid, columns, strung[0], first)
        if timing.cells(cells.head(first, 200)).count():
            others = [it for it in columns if it not in strung]
            return timing if has_clock(time_format) else replace(timing, parts=_clock(grid, others, first))
    shown = (
        " ".join(first.row(0)[it.index] for it in named or timed or columns[:3]) if len(first.rows) else ""
    )
    raise DataError(
        f"{grid.source}: times such as {shown[:60]!r} do not fit --time-format {time_format!r}. Correct the "
        "format, or name all of the time's columns, as in --time-column 1,2."
    )


def _of_several(named: list[Column], first: Block) -> Timing:
    parts = parts_among(named)
    date = {part: column for part, column in parts.items() if part in _DATE_PARTS}
    if not _is_a_date(date):
        shapes = [cells.shape(first.cells[it.index]) for it in named]
        date = {
            "date": named[1 if shapes[0] in ("clock", "dummy") and shapes[1] in ("date", "midnight") else 0]
        }
    rest = [it for it in named if it not in date.values()]
    clock = _clock_parts(parts, first) or ({"clock": rest[0]} if len(rest) == 1 else {})
    if len(clock) != len(rest):
        return Timing(strung=tuple(named), origin="option")
    return _with_day_numbers(Timing({**date, **clock}, origin="option"), first)


def _is_a_date(parts: dict[str, Column]) -> bool:
    return "year" in parts and ("day_of_year" in parts or parts.keys() >= {"month", "day"})


def _clock_parts(parts: dict[str, Column], first: Block) -> dict[str, Column]:
    """The columns of the hour, minute and second, or of hhmm, where they hold whole numbers."""
    if "hhmm" in parts and cells.are_whole(first.cells[parts["hhmm"].index], 2400):
        return {"hhmm": parts["hhmm"]}
    if "hour" in parts and cells.are_whole(first.cells[parts["hour"].index], 24):
        finer = (
            it
            for it in ("minute", "second")
            if it in parts and cells.are_whole(first.cells[parts[it].index], 60)
        )
        return {part: parts[part] for part in ("hour", *finer)}
    return {}


def _clock(grid: Grid, columns: list[Column], first: Block, named: Column | None = None) -> dict[str, Column]:
    """The time of day that goes with a date, from among the other columns."""
    parts = parts_among(columns)
    if (in_parts := _clock_parts(parts, first)) and (named is None or named in in_parts.values()):
        return in_parts
    if named:
        return {"clock": named}
    hours = [parts[part] for part in ("hour", "hhmm") if part in parts]
    # Small whole numbers under "day" or "t" are no clock.
    timed = [it for it in columns if it.says.role in ("time", "some_time") or it in hours]
    shapes = {
        it: cells.shape(first.cells[it.index], beside_date=True)
        for it in timed
        if not it.says.words & {"day", "t", "data", "dt"}
        or it in hours
        or cells.are_clocks(first.cells[it.index])
    }
    fitting = [it for it, shape in shapes.items() if shape == "clock"]
    clocks = [it for it in fitting if it.says.role == "time"] or fitting
    # Dates alone would put a day's readings at midnight, so a clock is looked for under any heading.
    clocks = clocks or [it for it in columns if not it.says.role and _is_unheaded_clock(it, first)]
    # A time of day that cannot be read must make its row unreadable, and not midnight.
    clocks = clocks or [
        it
        for it, shape in shapes.items()
        if not shape and it.says.role != "some_time" and first.cells[it.index].count()
    ]
    if len(clocks) > 1:
        raise _several(grid, clocks)
    return {"clock": clocks[0]} if clocks else {}


def _is_unheaded_clock(column: Column, first: Block) -> bool:
    """Under a heading that is only a zone, as `PST` is, 2200 is a clock too."""
    return cells.are_clocks(first.cells[column.index]) or (
        column.says.zone is not None and cells.are_hhmm(first.cells[column.index])
    )


def _found(grid: Grid, columns: list[Column], named: Column | None, first: Block) -> Timing:
    """By the headings and the first cells. A column that the user named may be the date or the clock."""
    timed = [it for it in columns if it.says.role in ("time", "some_time") or it is named]
    origin = "heading"
    if len(timed) == 1 and cells.ends_with_a_moment(first.cells[timed[0].index]):
        return Timing({"date": timed[0]})
    shapes = {it: _shape(it, first) for it in timed}
    parts = {part: it for part, it in parts_among(columns).items() if part in _DATE_PARTS}
    if not {"moment", "midnight", "date"}.intersection(shapes.values()):
        if _is_a_date(parts):
            others = [it for it in columns if it not in parts.values()]
            return Timing({**parts, **_clock(grid, others, first, named if named in others else None)})
        unheaded = {it: cells.shape(first.cells[it.index]) for it in columns[:50] if not it.says.role}
        if dated := {
            it: shape
            for it, shape in unheaded.items()
            if shape != "dummy" and cells.are_dates(first.cells[it.index])
        }:
            shapes, origin = (
                shapes | (dated if named is None or shapes[named] in ("clock", "dummy") else {}),
                "cells",
            )

    def having(*wanted: str) -> list[Column]:
        fitting = [it for it, shape in shapes.items() if shape in wanted]
        return (
            [named]
            if named and named in fitting
            else [it for it in fitting if it.says.role == "time"] or fitting
        )

    moments, days = having("moment"), having("date", "midnight")
    if len(moments) == len(days) == 1 and cells.has_idle_date(
        first.cells[moments[0].index], first.cells[days[0].index]
    ):
        return Timing({"date": days[0], "clock": moments[0]}, origin=origin)
    if named and (shapes[named] == "moment" or not days or shapes[named] == ""):
        return _with_day_numbers(Timing({"date": named}), first)
    if days and (named or not moments or moments[0].says.role != "time"):
        others = [it for it in columns if it not in (*days, *moments)]
        clock = _clock(grid, others, first, None if named in days else named)
        days = having("midnight") or days if len(days) > 1 and not clock else days
        if clock or named or not moments:
            if len(days) > 1:
                raise _several(grid, days)
            return _with_day_numbers(Timing({"date": days[0], **clock}, origin=origin), first)
    if len(moments) > 1:
        raise _several(grid, moments)
    if moments or len(timed) == 1:
        return _with_day_numbers(Timing({"date": (moments or timed)[0]}, origin=origin), first)
    raise NoTimeError(
        f"{grid.source}: found no column of dates among {listed(columns)}. Name it with --time-column, or "
        "several as in --time-column 1,2, and give --time-format if its dates are written in a rare way."
    )


def _shape(column: Column, first: Block) -> str:
    counts = first.cells[column.index]
    if not column.says.words & _NOT_DAYS and are_day_numbers(counts):
        return "date" if cells.are_whole(counts, 100_000, mostly=False) else "moment"
    return cells.shape(counts)


def _with_day_numbers(timing: Timing, first: Block) -> Timing:
    """Beside a spreadsheet's day numbers, the time of day may be a fraction."""
    parts = dict(timing.parts)
    date = parts.get("date")
    if date is None or date.says.words & _NOT_DAYS or not are_day_numbers(first.cells[date.index]):
        return timing
    if "clock" in parts and cells.are_fractions(first.cells[parts["clock"].index]):
        parts["day_fraction"] = parts.pop("clock")
    return replace(timing, parts=parts, day_numbers=True)


def _several(grid: Grid, columns: list[Column]) -> DataError:
    return DataError(
        f"{grid.source}: {listed(columns, numbered=True)} could each be the time. "
        "Name the right one with --time-column."
    )
