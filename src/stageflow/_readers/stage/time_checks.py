"""Signs that a table's times are not what they seem, so that reading on would give a wrong record."""

import itertools
from collections.abc import Collection, Iterator
from typing import NamedTuple, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from stageflow._arrays import Integers
from stageflow._errors import DataError
from stageflow._readers.stage import time_cells
from stageflow._readers.stage.empty_cells import EMPTY, beside_a_reading
from stageflow._readers.stage.headings import TableColumn, listed
from stageflow._readers.stage.mixed_series import mixed_series
from stageflow._readers.stage.reading_notes import ReadingNotes
from stageflow._readers.stage.series_rows import SeriesRows
from stageflow._readers.stage.table_layout import TableLayout
from stageflow._register.reading import Reading
from stageflow._tables.grid import Grid, RowBlock, tidy, trimmed
from stageflow._time import DAY, iso

_SAMPLE = 6_000  # rows of each block that are examined
_REPEATED = 1.5  # rows for each time, on average, from which repeats are examined
_COLLAPSED = 3  # rows for each time: more than a revision of a record would give
_FEW = 4  # repeats; fewer than this only give a warning
_HOUR = DAY // 24
_ADRIFT = 2 * 365 * DAY
_RESET_DAYS = (
    np.array(["1900", "1970", "1980", "1990", "2000", "2001", "2010"], "datetime64[D]").astype(int).tolist()
)
_DUMMY_DAYS = (
    np.array(["1899-12-30", "1899-12-31", "1900-01-01", "1904-01-01"], "datetime64[D]").astype(int).tolist()
)


def require_headings(block: RowBlock, surplus: NDArray[np.bool_], grid: Grid) -> None:
    """Refuse a table in which most rows have too many cells. The cells of the others may be shifted too."""
    if np.count_nonzero(surplus) > max(len(surplus) / 2, 1):
        at = int(surplus.argmax())
        row = grid.separator.join(tidy(block.row(at)))[:60]
        raise DataError(
            f"{grid.place(block.rows[at])}: {row!r} and most other rows have more cells than there are "
            "headings. If it has decimal commas, save it with semicolons. If not, give --skip-rows "
            f"{block.rows[at] - 1}, and the columns' numbers to --time-column and --stage-column."
        )


def require_clock_used(
    grid: Grid,
    layout: TableLayout,
    rows: SeriesRows,
    used: set[int],
    reading: Reading,
    notes: ReadingNotes,
) -> None:
    """Refuse a table whose times are all midnight, if an unused column looks like a time of day."""
    if not _lacks_clock(rows, layout):
        return
    for column in (
        it for it in layout.free[:50] if it.index not in used and it.says.role in ("", "quality", "value")
    ):
        cells = trimmed(layout.sample.cells[column.index][:_SAMPLE]).drop_nulls()
        padded = cells.str.contains(r"^(?:[01]\d|2[0-4])[0-5]\d$").all() and cells.str.starts_with("0").any()
        if time_cells.are_clocks(cells) or (padded and (cells.n_unique() > 1 or cells[0].endswith("00"))):
            message = (
                f"{grid.source}: the times are all midnight, and {column} looks like a time of day. "
                f"If it is, give {_with_clock(layout, column)}."
            )
            if not reading.time_column:
                raise DataError(f"{message} If not, give --time-column {_numbers(layout.timing.columns)}.")
            notes.warn(message)


def require_whole_times(grid: Grid, layout: TableLayout, rows: SeriesRows, block: RowBlock) -> None:
    """Refuse times that have lost their date, their clock or their half of the day."""
    first, last = rows.micros[0], rows.micros[-1]
    if first // DAY in _DUMMY_DAYS and first != last and (rows.micros // DAY == first // DAY).all():
        raise DataError(
            f"{grid.source}: every time has the date {iso(first)[:10]}, which programs give to a time of day "
            "on its own. Export the dates too, or name their column first, as in --time-column 1,2."
        )
    times = rows.micros[:_SAMPLE]
    if _are_in_order(times):
        return
    if not rows.zoned[0] and (hours := times % DAY // _HOUR).min() >= 1 and hours.max() == 12:
        for places in rows.take(slice(_SAMPLE)).by_station():
            _require_half_day(grid, times[places], rows.lines[places])
    if not _lacks_clock(rows, layout) or not (repeats := _Repeats.among(rows)):
        return
    for column, labels in repeats.told_apart(layout, block):
        hhmm = time_cells.are_hhmm(labels)
        if hhmm or (repeats.differ and time_cells.are_whole(labels, 24)):
            advice = "" if hhmm else " with a --time-format that ends in %H"
            raise DataError(
                f"{grid.source}: there are several rows for each date, and no time of day. If {column} holds "
                f"it, give {_with_clock(layout, column)}{advice}. "
                f"If that is the station, give --station-column {column.index + 1}."
            )


def require_distinct_times(
    grid: Grid, layout: TableLayout, rows: SeriesRows, block: RowBlock, used: Collection[int]
) -> None:
    """Refuse many different levels on few times, unless they look like one record and its revision."""
    if _are_in_order(rows.micros[:_SAMPLE]) or not (repeats := _Repeats.among(rows)) or not repeats.differ:
        return
    if _lacks_clock(rows, layout):
        raise DataError(
            f"{grid.source}: {listed(layout.timing.columns)} has dates but no time of day, and several "
            "levels for each date. Export the times too, or name the column that holds them after the "
            "date's, as in --time-column 1,2. If the rows are of several stations, give --station-column."
        )
    for column, labels in repeats.told_apart(layout, block):
        if column.index not in used and labels.n_unique() <= len(labels) / 2:
            sign = "there are several levels for the same time, told apart by that column"
            raise mixed_series(grid, layout, column, labels, sign)
    _require_few_repeats(grid, layout, *repeats)


class _Repeats(NamedTuple):
    """The first rows of a block in which times come more than once."""

    frame: pl.DataFrame
    moments: pl.DataFrame  # each row's station and time
    readings: int  # how many rows differ from one another in station, time or level

    @classmethod
    def among(cls, rows: SeriesRows) -> Self | None:
        frame = rows.frame[:_SAMPLE].with_columns(time=rows.micros[:_SAMPLE])
        moments = frame.select(name for name in ("station", "time") if name in frame.columns)
        if frame.height < _REPEATED * moments.n_unique():
            return None
        filled = frame.filter(~beside_a_reading(frame))
        return cls(frame, moments, filled.drop("quality", "zone", EMPTY, strict=False).n_unique())

    @property
    def differ(self) -> bool:
        return self.readings >= _REPEATED * self.moments.n_unique()

    def told_apart(self, layout: TableLayout, block: RowBlock) -> Iterator[tuple[TableColumn, pl.Series]]:
        """Each column of unknown use whose cells differ between the rows of one time, with those cells."""
        least = _REPEATED * self.moments.n_unique()
        for column in (it for it in layout.free[:50] if it.says.role in ("", "code", "some_time", "time")):
            labels = block.cells[column.index][:_SAMPLE]
            if self.moments.with_columns(label=labels).n_unique() >= least:
                yield column, labels


def _are_in_order(times: Integers) -> bool:
    return bool((times[1:] > times[:-1]).all() or (times[1:] < times[:-1]).all())


class ClockResets:
    """Finds the rows that a logger wrote while its clock was years out, as after a loss of power."""

    def __init__(self, grid: Grid, notes: ReadingNotes) -> None:
        self._grid, self._notes = grid, notes
        self._last: SeriesRows | None = None  # the block before

    def sound(self, rows: SeriesRows) -> NDArray[np.bool_]:
        """False for rows that leap years away, where the record then resumes. Those count as unreadable.

        Raises `DataError` if a record starts or ends at the date to which clocks are reset, years from the
        rest: the true times of those rows are unknown, and they may be most of the file.
        """
        last, self._last = self._last and self._last.take(slice(-3, None)), rows
        sound = np.ones(len(rows.micros), np.bool_)
        if (
            np.ptp(np.append(last.micros, [rows.micros.min(), rows.micros.max()]) if last else rows.micros)
            < _ADRIFT
        ):
            return sound
        both = last.then(rows) if last else rows
        kept = np.ones(len(both.micros), np.bool_)
        for places in both.by_station():
            kept[places] = self._of_station(both.micros[places], both.lines[places])
        sound = kept[-len(sound) :]
        if not sound.all():
            cause = "the time is years from those on either side, as after a reset of the clock; left out."
            self._notes.add_unreadable(
                self._grid, cause, rows.lines[~sound], iso(rows.micros[~sound][0])[:19]
            )
        return sound

    def _of_station(self, times: Integers, lines: Integers) -> NDArray[np.bool_]:
        steps, sound = np.diff(times), np.ones(times.size, np.bool_)
        leaps = np.flatnonzero(np.abs(steps) > _ADRIFT)
        usual = np.delete(steps, leaps)
        is_a_log = usual.size > 1 and np.median(np.abs(usual)) < DAY and abs(np.sign(usual).mean()) > 0.8
        if not leaps.size or not is_a_log:
            return sound
        if np.median(usual) < 0:
            return self._of_station(times[::-1], lines[::-1])[::-1]
        starts = [0, *(leaps + 1), times.size]
        for start, end in itertools.pairwise(starts):
            is_inside = start > 0 and end < times.size and sound[start - 1]
            if is_inside and 0 < times[end] - times[start - 1] < times[end - 1] - times[start] + 31 * DAY:
                sound[start:end] = False
        for start, end in itertools.pairwise(starts):
            # A record may truly start on such a date, but then it is more than a few days long.
            is_brief = start > 0 or times[end - 1] - times[start] < 31 * DAY
            is_apart = not (np.abs(np.delete(times, slice(start, end)) - times[end - 1]) < _ADRIFT).any()
            if sound[start] and times[start] // DAY in _RESET_DAYS and is_brief and is_apart:
                raise DataError(
                    f"{self._grid.place(lines[start])}: the time {iso(times[start])[:19]} is years from the "
                    "rest of the file, as if the logger's clock was reset. Correct the times of the rows "
                    f"from there to {self._grid.row_word} {lines[end - 1]}, or delete them. If they are "
                    "right, put them in a file of their own."
                )
        return sound


def _lacks_clock(rows: SeriesRows, layout: TableLayout) -> bool:
    if layout.timing.has_clock_column or rows.micros[-1] % DAY or rows.zoned[-1]:
        return False
    return not (rows.micros % DAY).any()


def _numbers(columns: list[TableColumn]) -> str:
    return ",".join(str(column.index + 1) for column in columns)


def _with_clock(layout: TableLayout, clock: TableColumn) -> str:
    return f"--time-column {_numbers([*layout.timing.columns, clock])}"


def _require_half_day(grid: Grid, times: Integers, lines: Integers) -> None:
    """Refuse a 12-hour clock with no AM or PM: it goes from 12:45 to 01:00 on the same date."""
    for ordered, numbers in ((times, lines), (times[::-1], lines[::-1])):
        steps = np.diff(ordered)
        back = (ordered[:-1] % DAY // _HOUR == 12) & (steps < -10 * _HOUR) & (steps > -12 * _HOUR)
        if back.any() and (steps > 0).sum() > 2 * (steps < 0).sum():
            raise DataError(
                f"{grid.place(numbers[back.argmax() + 1])}: the clock goes from 12 back to 1 on the same "
                "date, and has no AM or PM. Export the times with those, or on a 24-hour clock."
            )


def _require_few_repeats(
    grid: Grid, layout: TableLayout, frame: pl.DataFrame, moments: pl.DataFrame, readings: int
) -> None:
    """Refuse times that have lost their minutes or hours.

    Such times repeat on consecutive rows. A revision repeats a time further down, or with another quality
    code.
    """
    count = moments.n_unique()
    within = pl.col("time").diff().over("station") if "station" in frame.columns else pl.col("time").diff()
    at_once = frame.select((within == 0).sum()).item() >= (frame.height - count) / 2
    revised = "quality" in frame.columns and moments.hstack([frame["quality"]]).n_unique() >= readings
    most = _REPEATED if at_once and not revised else _COLLAPSED
    if readings - count >= _FEW and readings >= _REPEATED * count and frame.height >= most * count:
        raise DataError(
            f"{grid.source}: {frame.height:,} rows with different levels fall on only {count:,} "
            f"time{'s' * (count > 1)} in {listed(layout.timing.columns)}. If more columns hold parts of the "
            "time, name them all, as in --time-column 1,2. Else export one series, with its times in full."
        )
