"""Which columns hold the time of day, where the date has none."""

from stageflow._errors import DataError
from stageflow._readers.stage import time_cells
from stageflow._readers.stage.columns import Column, listed
from stageflow._readers.stage.timing import parts_among
from stageflow._tables.grid import Block, Grid

_COUNTS = {"day", "t", "data", "dt"}  # small whole numbers under these are no clock


def clock_of_table(
    grid: Grid, columns: list[Column], first: Block, named: Column | None = None
) -> dict[str, Column]:
    """The parts of the clock, as `Timing` has them, from among the columns that are not the date."""
    parts = parts_among(columns)
    if (in_parts := clock_in_parts(parts, first)) and (named is None or named in in_parts.values()):
        return in_parts
    clocks = (
        [named] if named else _clocks(columns, [parts[it] for it in ("hour", "hhmm") if it in parts], first)
    )
    if len(clocks) > 1:
        raise several_times(grid, clocks)
    return {"clock": clocks[0]} if clocks else {}


def clock_in_parts(parts: dict[str, Column], first: Block) -> dict[str, Column]:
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


def several_times(grid: Grid, columns: list[Column]) -> DataError:
    return DataError(
        f"{grid.source}: {listed(columns, numbered=True)} could each be the time. "
        "Name the right one with --time-column."
    )


def _clocks(columns: list[Column], hours: list[Column], first: Block) -> list[Column]:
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


def _is_clock(column: Column, first: Block) -> bool:
    """Under a heading that is only a zone, as `PST` is, 2200 is a clock too."""
    cells = first.cells[column.index]
    return time_cells.are_clocks(cells) or (column.says.zone is not None and time_cells.are_hhmm(cells))
