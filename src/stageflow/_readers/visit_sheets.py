"""Visit sheets: what the staff gauge and the logger showed when someone was at a station."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import polars as pl

from stageflow._errors import DataError
from stageflow._problems import suggestion
from stageflow._register.reading import Reading
from stageflow._register.station import Station
from stageflow._storage.location import Location
from stageflow._tables.heading_search import Search
from stageflow._tables.scales import scales, stated_scale
from stageflow._tables.whole_table import Table, has_headings, read_tables

_STATION = ("station", "station_id", "station_no", "site", "site_id", "site_no")
_TIME = ("time", "datetime", "date_time", "timestamp", "date")
_LEVELS = (
    ("stage", "staff", "staff_gauge", "staff_reading"),
    ("logger", "logger_before", "logger_as_found"),
    ("logger_after", "logger_as_left"),
)


class Visit(NamedTuple):
    """Levels are in metres. `stage` is the staff gauge's, and `logger_after` is given if it was reset."""

    time: int
    stage: float
    logger: float | None = None
    logger_after: float | None = None
    by: str | None = None
    remarks: str | None = None

    @property
    def levels(self) -> tuple[float, float | None, float | None]:
        return self.stage, self.logger, self.logger_after


def read_visits(
    place: Location, reading: Reading, register: Mapping[str, Station]
) -> tuple[list[tuple[str, Visit]], list[str]]:
    """Each visit with its station, and what is wrong with each row that was left out.

    Raises `DataError` if the file cannot be read at all. A row with no staff reading is only a remark.
    """
    search = Search(has_headings(_STATION, _TIME, _LEVELS[0]))
    visits: list[tuple[str, Visit]] = []
    problems: list[str] = []
    for table in read_tables(place, search, "a station, a time and a stage"):
        for index, (row, error) in enumerate(_rows(table, reading, register)):
            if error:
                problems.append(f"{table.place(index)}: {error}")
            elif row[2] is not None:
                visits.append((row[0], Visit(*row[1:])))
    return visits, problems


def _rows(
    table: Table, reading: Reading, register: Mapping[str, Station]
) -> list[tuple[tuple[Any, ...], str | None]]:
    """The station and the fields of a `Visit` for each row, with the first thing that is wrong with it."""
    station, when = table.find(*_STATION), table.find(*_TIME)
    assert station is not None and when is not None
    names, absent = table.text(station), pl.Series([None] * len(table.rows))
    (times, bad_times), unzoned = table.times(
        when, table.find("date"), timezone=reading.timezone, date_order=reading.date_order
    )
    columns = [table.find(*headings) for headings in _LEVELS]
    levels, errors = [], [table.overflow(), bad_times]
    sizes = _sizes(table, [at for at in columns if at is not None], reading, names, register)
    for at in columns:
        values, bad = (absent, None) if at is None else table.numbers(at, decimal=reading.decimal)
        levels.append(values if at is None else values * sizes[at])
        errors.append(bad)
    notes = [absent if (at := table.find(name)) is None else table.text(at) for name in ("by", "remarks")]
    undated = table.text(when).str.contains(r"^\d{1,4}[-/.]\w+[-/.]\d{1,4}$").fill_null(False)
    rows = []
    for index, row in enumerate(zip(names, times.dt.epoch("us"), *levels, *notes, strict=True)):
        error = next((column[index] for column in errors if column is not None and column[index]), None)
        if not error and row[2] is not None:
            if row[0] not in register:
                name = row[0] or ""
                error = f"there is no station {name!r} in the register; {suggestion(name, register)}"
            elif row[1] is None or undated[index]:
                error = "the visit has no time of day; write it as 2024-03-01T09:30:00Z"
            elif unzoned[index]:
                error = "the time has no zone; end it with Z for UTC, or give --timezone"
        rows.append((row, error))
    return rows


def _sizes(
    table: Table, columns: list[int], reading: Reading, names: pl.Series, register: Mapping[str, Station]
) -> dict[int, float]:
    """Metres in each column's unit. A sheet that states none is in metres, unless that is in doubt."""
    stated = {at: scale.to_si for at in columns if (scale := stated_scale(table, at, "length"))}
    if len(stated) < len(columns) and not reading.units:
        in_feet = [name for name in names if name in register and register[name].units == "ft"]
        if set(stated.values()) - {1.0} or (in_feet and not stated):
            heading = table.headings[next(at for at in columns if at not in stated)]
            why = "another column is not in metres" if stated else f"station {in_feet[0]!r} is in feet"
            raise DataError(
                f"{table.source}: the column {heading!r} states no unit, and {why}. Write the unit in its "
                f"heading, as in '{heading} (m)', or give --units"
            )
    found = scales(table, [(at, "length") for at in columns], reading.units)
    return {at: scale.to_si for at, scale in found.items()}
