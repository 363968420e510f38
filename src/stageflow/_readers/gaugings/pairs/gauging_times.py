"""When each gauging of a table was made. A rating can be fitted without dates, so a bad one only warns."""

from dataclasses import replace
from typing import NamedTuple

import polars as pl

from stageflow._errors import DataError
from stageflow._readers.stage.headings import describe, stated_zone
from stageflow._register.reading import Reading
from stageflow._tables.dates import USGS_ZONES
from stageflow._tables.whole_table import Table
from stageflow._time import zone

_UNREAD = "the dates could not be read"
_DATE = ("date", "gauging_date", "measurement_date", "measurement_dt", "datum", "fecha", "data")
_TIME = (
    "time",
    "datetime",
    "date_time",
    "timestamp",
    "measurement_tm",
    "start_time",
    "zeit",
    "heure",
    "hora",
)


class GaugingTimes(NamedTuple):
    """`columns` are `time`, `day` and `zone_assumed`, or none if there are no times.

    `unread` is the reason, if there is a column of dates and none of them could be read.
    """

    columns: dict[str, pl.Series]
    roles: dict[int, str]
    warnings: list[str]
    unread: str | None = None


def times_of(table: Table, reading: Reading) -> GaugingTimes:
    if reading.time_column:
        whole = reading.time_column in table.headings
        names = [reading.time_column] if whole else reading.time_column.split(",")
        return _read(table, [table.column(name, "--time-column") for name in names], reading)
    try:
        return _read(table, _usual_columns(table), reading)
    except DataError as problem:
        unread = f"{_UNREAD}. {problem}"
        return GaugingTimes({}, {}, [unread], unread)


def _usual_columns(table: Table) -> list[int]:
    parts = [at for name in ("year", "month", "day") if (at := table.find(name)) is not None]
    found = [at for at in (table.find(*_DATE), table.find(*_TIME)) if at is not None]
    if found or len(parts) == 3:
        return found or parts
    # A longer heading, such as "Date of visit", serves if it is the only one that speaks of a date.
    dated = [at for at, text in enumerate(table.headings) if describe(text).words & {"date", "datetime"}]
    return dated if len(dated) == 1 else []


def _read(table: Table, places: list[int], reading: Reading) -> GaugingTimes:
    if not places:
        return GaugingTimes({}, {}, [])
    if stated := next(filter(None, (stated_zone(table.headings[at]) for at in places)), None):
        reading = reading.model_copy(update={"timezone": stated})
    roles, cells = dict.fromkeys(places, "time"), [table.cells[at] for at in places]
    if len(places) > 2 or (reading.time_format and len(places) > 1):
        cells = [pl.select(pl.concat_str(map(table.text, places), separator=" ")).to_series()]
    if len(cells) > 1 and cells[-1].dtype == pl.String:  # a database gives a bare time of day a dummy date
        cells[-1] = cells[-1].str.replace(r"^(?:01/01/1900|30/12/1899|1900-01-01|1899-12-3[01])[ T]", "")
    if cells[-1].dtype == pl.String:
        cells[-1] = cells[-1].str.replace(r"\[(UTC[^\]]*)\]$", "$1")  # 09:35 [UTC-07:00]
    if (codes := table.find("tz_cd")) is not None and cells[-1].dtype == pl.String:
        roles[codes] = "zone"
        code = table.text(codes).str.to_uppercase().replace(USGS_ZONES)
        timed = cells[-1].str.contains(":") & code.is_not_null()
        cells[-1] = pl.select(pl.when(timed).then(cells[-1] + " " + code).otherwise(cells[-1])).to_series()
    (times, errors), assumed = replace(table, cells=cells).times(
        len(cells) - 1,
        0,
        timezone=reading.timezone,
        date_order=reading.date_order,
        time_format=reading.time_format,
    )
    warnings = []
    if errors is not None:
        first = errors.is_not_null().arg_true()[0]
        what = f"{errors.count()} are taken as undated" if times.count() else _UNREAD
        warnings.append(f"{what}. {table.place(first)}: {errors[first]}.")
    written = (
        cells[0].cast(pl.String).str.extract(r"^(\d{4}-\d\d-\d\d)").str.to_date("%Y-%m-%d", strict=False)
    )
    day = written.fill_null(_local_day(times, reading))
    columns = {"time": times, "day": day, "zone_assumed": assumed}
    return GaugingTimes(columns, roles, warnings, warnings[0] if warnings and not times.count() else None)


def _local_day(times: pl.Series, reading: Reading) -> pl.Series:
    local = zone(reading.timezone or "UTC")
    return pl.Series([time and time.astimezone(local).date() for time in times], dtype=pl.Date)
