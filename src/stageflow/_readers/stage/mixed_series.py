"""Finds a column that the reader does not use, but which splits the rows into several series.

Such a column may name a station, a sensor, a datum or a level of checking. Merging the series would give a
wrong record, so the user is asked. A column of remarks or states changes too, but does so without any of the
signs that are looked for here.
"""

import re
from collections.abc import Collection

import numpy as np
import polars as pl

from stageflow._arrays import Floats, Integers
from stageflow._errors import DataError
from stageflow._problems import first_few
from stageflow._readers.incoming import GAUGES
from stageflow._readers.stage.headings import TableColumn, describe, hints_at_station
from stageflow._readers.stage.series_rows import SeriesRows
from stageflow._readers.stage.table_layout import MEASURED, TableLayout
from stageflow._readers.stage.timing import part_named
from stageflow._tables.grid import Grid, RowBlock, is_constant
from stageflow._tables.times import has_date
from stageflow._tables.unit_names import DATUMS, fold
from stageflow._tables.whole_table import as_text
from stageflow._time import DAY

_HOUR = DAY // 24
_MOST_COLUMNS = _MOST_STATIONS = 50  # that are examined
_CARRIED = 2_000  # rows of a block that are examined again with the next, so that no change goes unseen
_NEAR = 8  # rows on each side of a change
_FAR_APART, _LEAST_JUMP = 5, 0.03  # a jump is this many times the usual step, and at least so many metres
_SENSOR = re.compile(r"sensor|probe|instrument|series|sonde|capteur")
_IDENTIFIER = re.compile(r"(?:\bid|\bno|nr|number|nummer|code|name|naam)\b")
_DATUM = re.compile(r"datum|hoedanigheid|hohensystem")
_DATUM_NAME = re.compile(rf"\b(?:{DATUMS})\b")


class MixedSeries:
    """Watches the unused columns of one series, a block at a time."""

    def __init__(self, grid: Grid, layout: TableLayout, used: Collection[int]) -> None:
        self._grid, self._layout = grid, layout
        self._columns = [it for it in layout.free if it.index not in used][:_MOST_COLUMNS]
        self._carried: dict[int, pl.DataFrame] = {}

    def check(self, rows: SeriesRows, block: RowBlock) -> None:
        """Raises `DataError` if a column splits the rows."""
        for column in self._columns:
            cells = block.cells[column.index]
            if not _are_labels(column, cells):
                continue
            level = rows.frame[next(gauge for gauge in GAUGES if gauge in rows.frame.columns)]
            table = pl.DataFrame({"time": rows.micros, "level": level, "label": cells.cast(pl.String)})
            table = table.with_columns(
                station=rows.frame["station"] if "station" in rows.frame.columns else pl.lit("")
            )
            if column.index in self._carried:
                table = pl.concat([self._carried[column.index], table])
            self._carried[column.index] = table.tail(_CARRIED)
            if is_constant(table["label"]):
                continue
            table = table.with_columns(pl.col("label").str.strip_chars()).drop_nulls("label")
            table = table.filter(pl.col("level").is_finite(), pl.col("label").n_unique().over("station") > 1)
            for part in table.partition_by("station")[:_MOST_STATIONS]:
                if sign := _sign_of_split(column, part):
                    raise mixed_series(self._grid, self._layout, column, part["label"], sign)


def mixed_series(
    grid: Grid, layout: TableLayout, column: TableColumn, cells: pl.Series, sign: str
) -> DataError:
    """The refusal, with a remedy for each thing that the column may be. `sign` says what shows the split."""
    labels = as_text(cells).drop_nulls().unique(maintain_order=True).head(7).to_list()
    is_plain = re.fullmatch(r"[^\W\d][\w ]{0,40}", column.name) and grid.headings.count(column.name) == 1
    name = column.name if is_plain else str(column.index + 1)
    condition = f"{name}={labels[0][:200]}"
    message = (
        f"{grid.source}: {column} splits the rows into series ({first_few([it[:40] for it in labels], 6)}): "
        f"{sign}. "
        f"To read one of them, give --where {condition!r}. If they are one record, give it for "
        f"each value. If they are stations, give --station-column {column.index + 1}."
    )
    if all(label[:1].isdigit() for label in labels):
        parts = ",".join(str(it.index + 1) for it in (*layout.timing.columns, column))
        message += f" If the column is part of the time, give --time-column {parts} and --time-format."
    return DataError(message)


def _are_labels(column: TableColumn, cells: pl.Series) -> bool:
    """Whether nearly every row has a name or a whole number here, and not a measurement or a time."""
    if cells.null_count() > len(cells) / 10 or cells.dtype.is_temporal():
        return False
    texts = [str(cell).strip() for cell in cells[:30].to_list() if cell is not None]
    if not texts or not texts[0] or has_date(texts[0]) or re.match(r"\d\d?:\d\d", texts[0]):
        return False
    numbers = [text for text in texts if re.fullmatch(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?", text)]
    if not numbers:
        return True
    if column.says.role in MEASURED or part_named(column.name):
        return False
    is_counter = len(set(numbers)) == len(numbers) > 3
    return not is_counter and all(re.fullmatch(r"\d+(?:\.0)?", text) for text in numbers)


def _sign_of_split(column: TableColumn, rows: pl.DataFrame) -> str | None:
    """What shows that one station's rows are of several series, if anything does."""
    heading, names = fold(column.name), rows["label"].unique()
    is_text = not names.str.contains(r"^[\d.]+$").all()
    if _repeats_times(rows):
        return "there are several levels for the same time, told apart by that column"
    if not rows["station"][0] and hints_at_station(column.name) and _IDENTIFIER.search(heading):
        return "its heading suggests that they are different stations"
    if len(names) > rows.height / 2:
        return None
    datums = {frozenset(_DATUM_NAME.findall(fold(name))) for name in names.head(20)} - {frozenset()}
    if len(datums) > 1 or (is_text and _DATUM.search(heading)):
        return "their levels are on different datums"
    if (
        len({describe(f"({name})").unit for name in names.head(20) if len(name) > 1 or name == "m"} - {None})
        > 1
    ):
        return "their levels seem to be in different units"
    rows = rows.sort("time", maintain_order=True)
    times, levels = rows["time"].to_numpy(), rows["level"].to_numpy()
    changes = np.flatnonzero((rows["label"][1:] != rows["label"][:-1]).to_numpy()) + 1
    is_sensor = bool(_SENSOR.search(heading) and column.says.role in ("", "code"))
    if len(changes) >= max(4, rows.height / 5):
        is_split = is_sensor or _take_turns(rows, changes, len(names))
        return "their rows take turns over the same period" if is_split else None
    if (is_text or is_sensor) and column.says.role != "quality" and _jumps_at(times, levels, changes):
        return "the level jumps where that column changes"
    return None


def _repeats_times(rows: pl.DataFrame) -> bool:
    """Whether times come again with another level and another label, beyond a clock change's one hour."""
    distinct = rows.unique(["time", "level"])
    repeated = distinct.filter(pl.col("time").is_duplicated())
    if (
        repeated.height < max(rows.height / 20, 2)
        or repeated.n_unique(["time", "label"]) < 0.9 * repeated.height
    ):
        return False
    if repeated.height == rows.height:
        return True
    return bool(np.ptp(repeated["time"].to_numpy()) > _HOUR and rows["label"].n_unique() <= rows.height / 2)


def _take_turns(rows: pl.DataFrame, changes: Integers, labels: int) -> bool:
    """Whether a row goes on from the last row with its label, rather than from the row just before it."""
    steps = rows.select(
        level=pl.col("level").diff().abs(),
        own_level=pl.col("level").diff().over("label").abs(),
        time=pl.col("time").diff(),
        own_time=pl.col("time").diff().over("label"),
    )[changes].drop_nulls()
    if not steps.height:
        return False
    level, own_level, _, own_time = np.median(steps.to_numpy(), axis=0)
    # Sensors that are read in one round, seconds apart, may show nearly the same level.
    in_rounds = ((steps["time"] > 0) & (steps["time"] < own_time / (4 * labels))).sum() > 0.4 * rows.height
    return bool(in_rounds or level > max(_FAR_APART * own_level, _LEAST_JUMP))


def _jumps_at(times: Integers, levels: Floats, changes: Integers) -> bool:
    """Whether the level jumps at nearly every change of label, though there is no gap in time."""
    steps, gaps = np.abs(np.diff(levels)), np.diff(times)
    at = changes[:200] - 1
    at = at[gaps[at] <= 3 * np.median(gaps)]
    within = steps.copy()
    within[changes - 1] = 0
    usual = np.array([within[max(step - _NEAR, 0) : step + _NEAR + 1].max() for step in at])
    return bool(at.size and np.mean(steps[at] > np.maximum(_FAR_APART * usual, _LEAST_JUMP)) >= 0.8)
