"""WaterML 1.0 and 1.1, from the USGS and CUAHSI's services."""

from xml.etree.ElementTree import Element

from stageflow._readers.stage.formats.point_series import Points, PointSeries, text_of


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
    points[parent].add(time, element.text, element.get("qualifiers", "").split())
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

    return PointSeries(
        points,
        station=text("sourceInfo/siteCode"),
        names=[text(f"variable/{name}") for name in ("variableCode", "variableDescription", "variableName")],
        unit=text(
            *(f"variable/{it}" for it in ("unit/unitCode", "unit/unitAbbreviation", "unit/unitName", "units"))
        ),
        missing=text("variable/noDataValue", "variable/NoDataValue"),
    )
