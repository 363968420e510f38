"""Signs that a table is not what its headings suggest. To read on would give wrong records."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from stageflow._arrays import Integers
from stageflow._errors import DataError
from stageflow._readers.stage import time_cells
from stageflow._readers.stage.file_findings import FileFindings
from stageflow._readers.stage.headings import TableColumn, listed
from stageflow._readers.stage.series_rows import SeriesRows
from stageflow._readers.stage.table_layout import TableLayout
from stageflow._register.reading import Reading
from stageflow._tables.grid import Block, Grid, tidy, trimmed
from stageflow._time import DAY, iso

_SAMPLE = 6_000  # rows of each block
_REPEATED = 1.5  # different readings for each time, on average
_COLLAPSED = 3  # as many as no revision of a record gives
_FEW = 4  # repeats, which are a warning's business
_HOUR = DAY // 24
_DUMMY_DAYS = (
    np.array(["1899-12-30", "1899-12-31", "1900-01-01", "1904-01-01"], "datetime64[D]").astype(int).tolist()
)


def require_headings(block: Block, surplus: NDArray[np.bool_], grid: Grid) -> None:
    """Where most rows have too many cells, the others are likely to be shifted too, and merely shorter."""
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
    findings: FileFindings,
) -> None:
    """Where every time is a midnight, a column of clock times is unlikely to mean anything else."""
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
            findings.note(message)


def require_sensible_times(grid: Grid, layout: TableLayout, rows: SeriesRows, block: Block) -> None:
    """Refuses times that have lost their date, their clock or their half of the day, or that hide a label."""
    first, last = rows.micros[0], rows.micros[-1]
    if first // DAY in _DUMMY_DAYS and first != last and (rows.micros // DAY == first // DAY).all():
        raise DataError(
            f"{grid.source}: every time has the date {iso(first)[:10]}, which programs give to a time of day "
            "on its own. Export the dates too, or name their column first, as in --time-column 1,2."
        )
    times = rows.micros[:_SAMPLE]
    if (times[1:] > times[:-1]).all() or (times[1:] < times[:-1]).all():
        return
    frame = rows.frame[:_SAMPLE].with_columns(time=times)
    if not rows.zoned[0] and (hours := times % DAY // _HOUR).min() >= 1 and hours.max() == 12:
        for places in rows.take(slice(_SAMPLE)).by_station():
            _require_half_day(grid, times[places], rows.lines[places])
    moments = frame.select(name for name in ("station", "time") if name in frame.columns)
    if frame.height >= _REPEATED * (count := moments.n_unique()):
        readings = frame.drop("quality", "zone", strict=False).n_unique()
        _require_one_series(grid, layout, rows, moments, readings >= _REPEATED * count, block)
        _require_few_repeats(grid, layout, frame, moments, readings)


def _lacks_clock(rows: SeriesRows, layout: TableLayout) -> bool:
    if layout.timing.has_clock_column or rows.micros[-1] % DAY or rows.zoned[-1]:
        return False
    return not (rows.micros % DAY).any()


def _numbers(columns: list[TableColumn]) -> str:
    return ",".join(str(column.index + 1) for column in columns)


def _with_clock(layout: TableLayout, clock: TableColumn) -> str:
    return f"--time-column {_numbers([*layout.timing.columns, clock])}"


def _require_half_day(grid: Grid, times: Integers, lines: Integers) -> None:
    """From 12:45 to 01:00 of the same date, among hours that all lie from 1 to 12."""
    for ordered, numbers in ((times, lines), (times[::-1], lines[::-1])):
        steps = np.diff(ordered)
        back = (ordered[:-1] % DAY // _HOUR == 12) & (steps < -10 * _HOUR) & (steps > -12 * _HOUR)
        if back.any() and (steps > 0).sum() > 2 * (steps < 0).sum():
            raise DataError(
                f"{grid.place(numbers[back.argmax() + 1])}: the clock goes from 12 back to 1 on the same "
                "date, and has no AM or PM. Export the times with those, or on a 24-hour clock."
            )


def _require_one_series(
    grid: Grid, layout: TableLayout, rows: SeriesRows, moments: pl.DataFrame, differ: bool, block: Block
) -> None:
    """A column that is not used may hold the clock, or tell apart records that must not be merged."""
    least, dates_alone = _REPEATED * moments.n_unique(), _lacks_clock(rows, layout)
    for column in (it for it in layout.free[:50] if it.says.role in ("", "code", "some_time", "time")):
        labels = block.cells[column.index][:_SAMPLE]
        if moments.with_columns(label=labels).n_unique() < least:
            continue
        hhmm = time_cells.are_hhmm(labels)
        if dates_alone and (hhmm or (differ and time_cells.are_whole(labels, 24))):
            hours = "" if hhmm else " with a --time-format that ends in %H"
            raise DataError(
                f"{grid.source}: there are several rows for each date, and no time of day. If {column} holds "
                f"it, give {_with_clock(layout, column)}{hours}. "
                "If that is the station, give it the heading 'station'."
            )
        if differ and not dates_alone and labels.n_unique() <= len(labels) / 2:
            raise DataError(
                f"{grid.source}: there are several levels for each time, told apart by {column}. If that "
                "is the station, give it the heading 'station'. If it is part of the time, give "
                f"{_with_clock(layout, column)} and --time-format. Else keep one series in the file."
            )
    if differ and dates_alone:
        raise DataError(
            f"{grid.source}: {listed(layout.timing.columns)} has dates but no time of day, and several "
            "levels for each date. Export the times too, or name the column that holds them after the "
            "date's, as in --time-column 1,2. If the rows are of several stations, head their column "
            "'station'."
        )


def _require_few_repeats(
    grid: Grid, layout: TableLayout, frame: pl.DataFrame, moments: pl.DataFrame, readings: int
) -> None:
    """A revision repeats a time further down, or with another quality. A lost minute repeats it at once."""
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
