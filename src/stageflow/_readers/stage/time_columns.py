"""Which column holds the time, and which the time of day if that stands apart."""

import re
from collections.abc import Callable

import polars as pl

from stageflow._errors import DataError
from stageflow._readers.stage.columns import Column, listed, named_column
from stageflow._register.reading import Reading
from stageflow._tables import dates
from stageflow._tables.grid import Block, Grid
from stageflow._tables.times import DAY_NUMBERS, has_date, is_day_number

_CLOCK = re.compile(rf"(?i){dates.CLOCK}\s*(?:{dates.ZONE})?")
_HALF = re.compile(r"(?i)[ap]\.? ?m\.?")


def _all(test: Callable[[str], object], cells: pl.Series) -> bool:
    """Whether a column's first cells pass, leaving room for two rows of units."""
    texts = [str(cell).strip() for cell in cells.drop_nulls().head(12)]
    return bool(texts) and all(map(test, texts[2:] or texts[-1:]))


def _shape(cells: pl.Series) -> str:
    """Whether a column holds a "moment", a "date" or a "clock"; "" for none of these."""
    if isinstance(cells.dtype, pl.Datetime):
        return "moment" if (cells.dt.time().cast(pl.Int64) != 0).any() else "midnight"
    texts = [str(cell).strip() for cell in cells.drop_nulls().head(12)]
    timed = [text for text in texts if re.search(rf"(?i){dates.CLOCK}|^\d{{12}}|\d[T ]\d+\.?\d\d", text)]
    if dated := [text for text in texts if has_date(text) and not text.startswith("1899-12-3")]:
        if not any(text in timed for text in dated):
            return "date"
        return "midnight" if all(re.search(r"[T ]0?0:00(:00)?$", text) for text in dated) else "moment"
    return (
        "clock" if timed or any(re.fullmatch(r"\d{1,6}|\d\d?\.\d\d(\.\d\d)?", text) for text in texts) else ""
    )


def half_day_column(columns: list[Column], first: Block) -> Column | None:
    """The column of AM and PM, where a 12-hour clock has one."""
    return next(
        (it for it in columns if not it.says.role and _all(_HALF.fullmatch, first.cells[it.index])), None
    )


def time_columns(
    grid: Grid, columns: list[Column], first: Block, reading: Reading
) -> tuple[Column, Column | None]:
    named = named_column(grid, columns, reading.time_column, "--time-column") if reading.time_column else None
    found = [column for column in columns if column.says.role in ("time", "some_time") or column is named]
    if len(found) == 1 and re.search(
        r"[1-9]\d?:\d\d|:(?!00)\d\d", first.row(len(first.rows) - 1)[found[0].index]
    ):
        return found[0], None
    shapes = {column.index: _shape(first.cells[column.index]) for column in found}
    if not {"moment", "clock"}.intersection(shapes.values()):
        # Dates alone would put a day's readings at midnight, so a clock is looked for under any heading.
        unnamed = [it for it in columns if not it.says.role and _all(_CLOCK.fullmatch, first.cells[it.index])]
        found, shapes = found + unnamed, shapes | {column.index: "clock" for column in unnamed}
    if len(found) == 1:
        return found[0], None

    def having(*wanted: str) -> list[Column]:
        fitting = [column for column in found if shapes[column.index] in wanted]
        plain = [column for column in fitting if column.says.role == "time"]
        return [named] if named and named in fitting else plain or fitting

    moments, days, clocks = having("moment"), having("date", "midnight"), having("clock")
    # A time of day that cannot be read must make its row unreadable, and not midnight.
    clocks = clocks or [it for it in having("") if it.says.role == "time" and first.cells[it.index].count()]
    if named and named not in (*days, *clocks):
        return named, None
    # Small whole numbers under "day" or "t" are no clock.
    clocks = [
        clock for clock in clocks if clock is named or not clock.says.words & {"day", "t", "data", "dt"}
    ]
    choices = (
        days if named or not moments or (days and clocks and moments[0].says.role != "time") else moments
    )
    if len(choices) == 1 and (choices is moments or len(clocks) < 2):
        return choices[0], clocks[0] if clocks and choices is days else None
    if choices is days and not clocks and len(midnights := having("midnight")) == 1:
        return midnights[0], None
    if not choices and any(_all(is_day_number, first.cells[column.index]) for column in found):
        raise DataError(f"{grid.source}: {DAY_NUMBERS}")
    cause = (
        f"{listed(found)} could each be the time"
        if choices
        else f"no column of dates among {listed(columns)}"
    )
    raise DataError(f"{grid.source}: {cause}. Name the right one with --time-column.")
