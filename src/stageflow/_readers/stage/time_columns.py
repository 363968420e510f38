"""Which columns hold the time: one, a date and a clock, or a year, a day and so on."""

import contextlib
import itertools
import re
from dataclasses import replace

import numpy as np
import polars as pl

from stageflow._errors import DataError
from stageflow._readers.stage import time_cells
from stageflow._readers.stage.headings import TableColumn, listed, named_place
from stageflow._readers.stage.timing import Timing, parts_among
from stageflow._register.reading import Reading
from stageflow._tables.grid import Grid, RowBlock, WrongKindError
from stageflow._tables.time_parts import are_day_numbers, decimals, has_clock

_NOT_DAYS = re.compile(r"t|m?s|secs?|seconds|min|minutes|elapsed|mjd|julian|epoch|unix")
_SEARCHED = 50  # columns, for dates under a heading that is not known
_COUNTS = {"day", "t", "data", "dt"}  # small whole numbers under these are no clock


class NoTimeError(WrongKindError):
    """A table with no times, such as a workbook's sheet of notes."""


def timing_of(grid: Grid, columns: list[TableColumn], first: RowBlock, reading: Reading) -> Timing:
    named = _named(grid, columns, reading.time_column) if reading.time_column else []
    if reading.time_format:
        timing = _by_format(grid, columns, named, first, reading.time_format)
    elif len(named) > 1:
        timing = _of_several(named, first)
    else:
        timing = _found(grid, columns, named[0] if named else None, first)
    halves = (it for it in columns if not it.says.role and time_cells.are_half_days(first.cells[it.index]))
    half = next(halves, None)
    if half and half not in timing.columns and "%p" not in (reading.time_format or ""):
        return replace(timing, parts={**timing.parts, "half": half})
    return timing


def _named(grid: Grid, columns: list[TableColumn], names: str) -> list[TableColumn]:
    """The columns that `--time-column` names. Commas separate them, unless a heading has that comma."""
    with contextlib.suppress(DataError):
        if "," in names and not re.fullmatch(r"[\d,\s]+", names):
            whole = columns[named_place(grid, names, "--time-column")]
            if "," in whole.name:
                return [whole]
    return [columns[named_place(grid, name.strip(), "--time-column")] for name in names.split(",")]


def _by_format(
    grid: Grid, columns: list[TableColumn], named: list[TableColumn], first: RowBlock, time_format: str
) -> Timing:
    """The timing under `--time-format`: the named columns, or else those that fit it, alone or joined."""
    parts = parts_among(columns).values()
    timed = [it for it in columns if it.says.role in ("time", "some_time") or it in parts][:8]
    if any(isinstance(first.cells[it.index].dtype, pl.Datetime) for it in named or timed):
        return _found(grid, columns, named[0] if named else None, first)
    tries: list[list[tuple[TableColumn, ...]]]
    if named:
        tries = [[tuple(named)], [(*named, it) for it in timed if it not in named]]
    else:
        tries = [[(it,) for it in timed], [*itertools.permutations(timed, 2)], [tuple(timed)]]
        tries.append([(it,) for it in columns[:_SEARCHED] if not it.says.role and it not in timed])
    sample = time_cells.head(first, 200)
    for choices in tries:
        timings = [Timing(strung=it, time_format=time_format, origin="option") for it in choices if it]
        fitting = [timing for timing in timings if timing.cells(sample).count()]
        if len(fitting) > 1:
            raise several_times(grid, list(dict.fromkeys(it for timing in fitting for it in timing.strung)))
        if fitting:
            others = [it for it in columns if it not in fitting[0].strung]
            return replace(
                fitting[0], parts={} if has_clock(time_format) else clock_of_table(grid, others, first)
            )
    row = first.row(0) if len(first.rows) else [""] * len(columns)
    shown = " ".join(row[it.index] for it in named or timed or columns[:3])
    raise NoTimeError(
        f"{grid.source}: times such as {shown[:60]!r} do not fit --time-format {time_format!r}. Correct the "
        "format, or name all of the time's columns, as in --time-column 1,2."
    )


def _of_several(named: list[TableColumn], first: RowBlock) -> Timing:
    """The timing of several named columns: a date and a clock if they are, and else their cells joined."""
    shapes = [time_cells.shape(first.cells[it.index]) for it in named]
    clock_first = shapes[0] in ("clock", "dummy") and shapes[1] in ("date", "midnight")
    date = _date_in_parts(named) or {"date": named[1 if clock_first else 0]}
    rest = [it for it in named if it not in date.values()]
    clock = clock_in_parts(parts_among(rest), first) or ({"clock": rest[0]} if len(rest) == 1 else {})
    if len(clock) != len(rest):
        return Timing(strung=tuple(named), origin="option")
    return _timing({**date, **clock}, first, "option")


def _found(grid: Grid, columns: list[TableColumn], named: TableColumn | None, first: RowBlock) -> Timing:
    """The timing that the headings and first cells show. A `named` column may be the date or the clock."""
    timed = [it for it in columns if it.says.role in ("time", "some_time") or it is named]
    if len(timed) == 1 and time_cells.ends_with_a_moment(first.cells[timed[0].index]):
        return Timing({"date": timed[0]})
    shapes = {it: _shape(it, first) for it in timed}
    if parts := _dated(grid, columns, shapes, named, first):
        return _timing(parts, first)
    if date := _date_in_parts(columns):
        others = [it for it in columns if it not in date.values()]
        return Timing(date | clock_of_table(grid, others, first, named if named in others else None))
    unknown = [it for it in columns[:_SEARCHED] if not it.says.role and it is not named]
    shapes |= {it: _shape(it, first) for it in unknown if time_cells.are_dates(first.cells[it.index])}
    if parts := _dated(grid, columns, shapes, named, first):
        return _timing(parts, first, "cells")
    if named or len(timed) == 1:  # its rows will say what is wrong with them
        return _timing({"date": named or timed[0]}, first)
    raise NoTimeError(
        f"{grid.source}: found no column of dates among {listed(columns)}. Name it with --time-column, or "
        "several as in --time-column 1,2, and give --time-format if its dates are written in a rare way."
    )


def _dated(
    grid: Grid,
    columns: list[TableColumn],
    shapes: dict[TableColumn, str],
    named: TableColumn | None,
    first: RowBlock,
) -> dict[str, TableColumn]:
    """The column of dates among those in `shapes`, and any clock columns. Empty if none holds dates."""

    def having(*wanted: str) -> list[TableColumn]:
        fitting = [it for it, shape in shapes.items() if shape in wanted]
        plain = [it for it in fitting if it.says.role == "time"]
        return [named] if named and named in fitting else plain or fitting

    moments, days = having("moment"), having("date", "midnight")
    if len(moments) == len(days) == 1:
        moment, day = moments[0], days[0]
        if time_cells.has_idle_date(first.cells[moment.index], first.cells[day.index]):
            return {"date": day, "clock": moment}
    if named and (shapes[named] == "moment" or (not shapes[named] and (days or moments))):
        return {"date": named}
    clock: dict[str, TableColumn] = {}
    if days and (named or not moments or moments[0].says.role != "time"):
        others = [it for it in columns if it not in (*days, *moments)]
        clock = clock_of_table(grid, others, first, None if named in days else named)
    if clock or named or not moments:
        choices = days if clock or len(days) < 2 else having("midnight") or days
    else:
        choices = moments
    if len(choices) > 1:
        raise several_times(grid, choices)
    return {"date": choices[0], **clock} if choices else {}


def _date_in_parts(columns: list[TableColumn]) -> dict[str, TableColumn]:
    parts = parts_among(columns)
    for needed in (("year", "month", "day"), ("year", "day_of_year")):
        if parts.keys() >= set(needed):
            return {part: parts[part] for part in needed}
    return {}


def _shape(column: TableColumn, first: RowBlock) -> str:
    cells = first.cells[column.index]
    if _counts_days(column, first):
        return "date" if time_cells.are_whole(cells, 100_000, mostly=False) else "moment"
    return time_cells.shape(cells)


def _counts_days(column: TableColumn, first: RowBlock) -> bool:
    """Whether a column holds a spreadsheet's day numbers. Counts of seconds take far larger steps."""
    cells = first.cells[column.index]
    if any(map(_NOT_DAYS.fullmatch, column.says.words)) or not are_day_numbers(cells):
        return False
    steps = np.diff(np.unique(decimals(cells).drop_nulls().to_numpy()))
    return not steps.size or bool(np.median(steps) <= 31)


def _timing(parts: dict[str, TableColumn], first: RowBlock, origin: str = "heading") -> Timing:
    """The timing of these parts. Beside a spreadsheet's day numbers, the clock may be a fraction of a day."""
    day_numbers = "date" in parts and _counts_days(parts["date"], first)
    if day_numbers and "clock" in parts and time_cells.are_fractions(first.cells[parts["clock"].index]):
        parts["day_fraction"] = parts.pop("clock")
    return Timing(parts, day_numbers=day_numbers, origin=origin)


def clock_of_table(
    grid: Grid, columns: list[TableColumn], first: RowBlock, named: TableColumn | None = None
) -> dict[str, TableColumn]:
    """The columns that hold the time of day, by their names in `Timing.parts`. `columns` omits the date."""
    parts = parts_among(columns)
    if (in_parts := clock_in_parts(parts, first)) and (named is None or named in in_parts.values()):
        return in_parts
    clocks = (
        [named] if named else _clocks(columns, [parts[it] for it in ("hour", "hhmm") if it in parts], first)
    )
    if len(clocks) > 1:
        raise several_times(grid, clocks)
    return {"clock": clocks[0]} if clocks else {}


def clock_in_parts(parts: dict[str, TableColumn], first: RowBlock) -> dict[str, TableColumn]:
    """The columns of the hour, minute and second, or of hhmm, where their cells are such numbers."""

    def holds(part: str, highest: int) -> bool:
        return part in parts and time_cells.are_whole(first.cells[parts[part].index], highest)

    if holds("hhmm", 2400):
        return {"hhmm": parts["hhmm"]}
    if "hour" in parts and time_cells.are_decimal_hours(first.cells[parts["hour"].index]):
        return {"decimal_hours": parts["hour"]}
    if holds("hour", 24):
        return {"hour": parts["hour"]} | {
            part: parts[part] for part in ("minute", "second") if holds(part, 60)
        }
    return {}


def several_times(grid: Grid, columns: list[TableColumn]) -> DataError:
    return DataError(
        f"{grid.source}: {listed(columns, numbered=True)} could each be the time. "
        "Name the right one with --time-column."
    )


def _clocks(columns: list[TableColumn], hours: list[TableColumn], first: RowBlock) -> list[TableColumn]:
    shapes = {}
    for column in columns:
        cells = first.cells[column.index]
        is_timed = column.says.role in ("time", "some_time")
        if column in hours or (
            is_timed and (not column.says.words & _COUNTS or time_cells.are_clocks(cells))
        ):
            shapes[column] = time_cells.shape(cells)
    if headed := [column for column, shape in shapes.items() if shape in ("clock", "dummy")]:
        return [column for column in headed if column.says.role == "time"] or headed
    # Dates alone would put a day's readings at midnight, so a clock is looked for under any heading.
    if unheaded := [column for column in columns if not column.says.role and _is_clock(column, first)]:
        return unheaded
    # A time of day that cannot be read must make its row unreadable, and not midnight.
    unread = [column for column, shape in shapes.items() if not shape and column.says.role != "some_time"]
    return [column for column in unread if first.cells[column.index].count()]


def _is_clock(column: TableColumn, first: RowBlock) -> bool:
    """Whether a column holds times of day. Under a heading that is a zone, such as PST, 2200 is one."""
    cells = first.cells[column.index]
    return time_cells.are_clocks(cells) or (column.says.zone is not None and time_cells.are_hhmm(cells))
