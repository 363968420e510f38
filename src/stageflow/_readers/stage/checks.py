"""Signs that a table is not what its headings suggest. To read on would give wrong records."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from stageflow._errors import DataError
from stageflow._readers.stage.layout import Layout
from stageflow._tables.grid import Block, Grid, tidy
from stageflow._tables.times import Times
from stageflow._time import DAY

_REPEATED = 1.5  # different readings for each time, on average


def require_headings(block: Block, surplus: NDArray[np.bool_], grid: Grid) -> None:
    """Where most rows have too many cells, the others are likely to be shifted too, and merely shorter."""
    if np.count_nonzero(surplus) > max(len(surplus) / 2, 1):
        at = int(surplus.argmax())
        row = grid.separator.join(tidy(block.row(at)))[:60]
        raise DataError(
            f"{grid.place(block.rows[at])}: {row!r} and most other rows have more cells than there are "
            "headings. Give each column a heading; with decimal commas, save it with semicolons."
        )


def require_clock(frame: pl.DataFrame, times: Times, grid: Grid, layout: Layout) -> None:
    """Several levels to each date, all at midnight, mean that the time of day was lost or not found."""
    if layout.clock or times.zoned[-1] or (times.micros[-8:] % DAY).any() or (times.micros % DAY).any():
        return
    rows = frame.drop("quality", strict=False).with_columns(time=times.micros).unique()
    if rows.height >= _REPEATED * rows.n_unique(
        [name for name in ("station", "time") if name in rows.columns]
    ):
        raise DataError(
            f"{grid.source}: {layout.time.name!r} has dates but no time of day, and several levels for "
            "each date. Export the times too, or head the column that holds them 'time', "
            "and write them as 09:00 or 0900."
        )


def require_one_series(frame: pl.DataFrame, times: Times, block: Block, grid: Grid, layout: Layout) -> None:
    """A column such as "id" or "sensor" may tell apart records that must not overwrite one another."""
    unknown = [column for column in layout.columns if not column.says.role and column != layout.clock]
    if not unknown or (times.micros[1:] > times.micros[:-1]).all():
        return
    rows = frame.drop("quality", strict=False).with_columns(time=times.micros)
    moments = rows.select(name for name in ("station", "time") if name in rows.columns)
    if rows.n_unique() < (least := _REPEATED * moments.n_unique()):
        return
    for column in unknown:
        labels = block.cells[column.index]
        if labels.n_unique() <= len(labels) / 2 and moments.with_columns(label=labels).n_unique() >= least:
            raise DataError(
                f"{grid.source}: there are several levels for each time, told apart by {column.name!r}. "
                "If that is the station, give it the heading 'station'; else keep one series in the file."
            )
