"""A hydrologist's own discharges for an edit, as a table of time and discharge."""

import datetime as dt

from stageflow._errors import DataError
from stageflow._storage.location import Location
from stageflow._tables.heading_search import Search
from stageflow._tables.scales import scales
from stageflow._tables.whole_table import has_headings, read_tables

_TIME = ("time", "datetime", "date_time", "timestamp", "date")
_DISCHARGE = ("discharge", "flow", "q")


def read_discharges(place: Location, units: str) -> tuple[list[tuple[dt.datetime, float]], bool]:
    """The points in m3/s and in order of time, and whether the file gives only dates.

    A date comes back as its midnight in UTC. A column that states no unit has that of the station.
    """
    table, *others = read_tables(place, Search(has_headings(_TIME, _DISCHARGE)), "a time and a discharge")
    if others:
        raise DataError(f"{place}: several sheets hold discharges; keep one")
    when, flow = table.find(*_TIME), table.find(*_DISCHARGE)
    assert when is not None and flow is not None
    (times, bad_times), unzoned = table.times(when, table.find("date"))
    values, bad_values = table.numbers(flow, large=True)
    for errors in (table.overflow(), bad_times, bad_values):
        table.refuse(errors)
    only_dates = bool((unzoned & (times == times.dt.truncate("1d"))).all())  # a workbook's date is a midnight
    problems = {
        "has no time or no discharge; fill it in or remove it": times.is_null() | values.is_null(),
        "has a negative discharge; correct it or remove it": values < 0,
        "has a time with no zone; end it with Z for UTC, or an offset such as -05:00": unzoned
        & (not only_dates),
    }
    for problem, rows in problems.items():
        if rows.any():
            raise DataError(f"{table.place(rows.arg_true()[0])}: {problem}")
    to_si = scales(table, [(flow, "discharge")], units, option=None)[flow].to_si
    return sorted(zip(times, values * to_si, strict=True)), only_dates
