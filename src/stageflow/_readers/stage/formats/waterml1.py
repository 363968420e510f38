"""WaterML 1.0 and 1.1, from the USGS and CUAHSI's services."""

from xml.etree.ElementTree import Element

from stageflow._readers.stage.facts import USGS_STATISTICS
from stageflow._readers.stage.formats.point_series import Points, PointSeries, text_of
from stageflow._readers.stage.headings import statistic_named

# The attributes by which one list of values may hold several series.
_SERIES = {
    "qualityControlLevelCode": "level",
    "qualityControlLevel": "level",
    "methodCode": "method",
    "methodID": "method",
}


def collect(element: Element, parent: Element, points: dict[Element, Points]) -> bool:
    """Takes a finished element if it is a reading."""
    if element.tag != "value" or parent.tag != "values":
        return False
    time = element.get("dateTime", "")
    if utc := element.get("dateTimeUTC"):
        time = f"{utc.removesuffix('Z')}Z"
    elif not any(mark in time[10:] for mark in "Z+-"):
        time += element.get("timeOffset", "")
    if parent not in points:
        points[parent] = Points()
    series = " ".join(f"{word} {code}" for name, word in _SERIES.items() if (code := element.get(name)))
    points[parent].add(time, element.text, element.get("qualifiers", "").split(), series)
    return True


def series_of(root: Element, points: dict[Element, Points]) -> list[PointSeries] | None:
    found = [series for series in root.iter("timeSeries") if series.find("variable") is not None]
    if not found and root.tag != "timeSeriesResponse":
        return None
    return [
        _of_method(series, points.get(values, Points()))
        for series in found
        for values in series.findall("values")
    ]


def _of_method(series: Element, points: Points) -> PointSeries:
    def text(*paths: str) -> str | None:
        return next(filter(None, (text_of(series.findtext(path)) for path in paths)), None)

    options = (
        USGS_STATISTICS.get(it.get("optionCode", "")) for it in series.iterfind("variable/options/option")
    )
    return PointSeries(
        points,
        station=text("sourceInfo/siteCode"),
        names=[text(f"variable/{name}") for name in ("variableCode", "variableDescription", "variableName")],
        unit=text(
            *(f"variable/{it}" for it in ("unit/unitCode", "unit/unitAbbreviation", "unit/unitName", "units"))
        ),
        missing=text("variable/noDataValue", "variable/NoDataValue"),
        statistic=next(filter(None, options), None) or statistic_named(text("variable/dataType") or ""),
    )
