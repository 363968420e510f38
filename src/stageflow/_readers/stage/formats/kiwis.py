"""The JSON of KiWIS, WISKI's web service: a list of series, each with its `columns` and `data`."""

from typing import Any

from stageflow._readers.stage.formats.point_series import Points, PointSeries, listed, text_of, within
from stageflow._readers.stage.headings import describe, statistic_named
from stageflow._tables.unit_names import key

_NAMES = ("parametertype_name", "stationparameter_longname", "stationparameter_name")


def series_of(document: Any) -> list[PointSeries] | None:
    found = []
    for series in listed(document):
        columns = (text_of(within(series, "columns")) or "").split(",")
        names = list(map(key, columns))
        if not {"timestamp", "value"} <= set(names):
            return None
        time, value = names.index("timestamp"), names.index("value")
        codes = [at for at, name in enumerate(columns[:50]) if describe(name).role == "quality"]
        points = Points()
        for row in listed(within(series, "data")):
            points.add(within(row, time), within(row, value), (within(row, at) for at in codes))
        unit = text_of(series.get("ts_unitsymbol")) or text_of(series.get("ts_unitname"))
        station, measured = text_of(series.get("station_no")), [text_of(series.get(it)) for it in _NAMES]
        title = text_of(series.get("ts_name")) or text_of(series.get("ts_shortname")) or ""
        found.append(PointSeries(points, station, measured, unit, statistic=statistic_named(title)))
    return found or None
