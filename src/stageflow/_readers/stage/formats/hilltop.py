"""XML from a Hilltop server, as New Zealand's regional councils publish it. Its times state no zone."""

import datetime as dt
from xml.etree.ElementTree import Element

from stageflow._errors import DataError
from stageflow._readers.stage.formats.point_series import Points, PointSeries, text_of

_START_OF_MOWSECS = dt.datetime(1940, 1, 1)


def collect(element: Element, parent: Element, points: dict[Element, Points]) -> bool:
    """Takes a finished element if it is a reading: `<E>` with its parts, or `<V>` with "time value"."""
    if element.tag not in ("E", "V") or parent.tag != "Data":
        return False
    if element.tag == "V":
        time, _, value = (element.text or "").strip().rpartition(" ")
    else:
        time, value = (
            element.findtext("T", "").strip(),
            element.findtext("I1") or element.findtext("Value", ""),
        )
    if parent.get("DateFormat") == "mowsecs" and time.isdecimal() and len(time) < 11:
        time = (_START_OF_MOWSECS + dt.timedelta(seconds=int(time))).isoformat()
    if parent not in points:
        points[parent] = Points()
    points[parent].add(time, value, [element.findtext("Q1"), element.findtext("QualityCode")])
    return True


def series_of(root: Element, points: dict[Element, Points]) -> list[PointSeries] | None:
    """The first item of each measurement. Series of quality codes and of check readings are left out."""
    if root.tag not in ("Hilltop", "HilltopServer"):
        return None
    if error := text_of(root.findtext(".//Error")):
        raise DataError(f"the Hilltop server sent an error, {error[:200]!r}. Download the series again.")
    found = []
    for measurement in root.iter("Measurement"):
        about, data = measurement.find("DataSource"), measurement.find("Data")
        if about is None or data is None or about.findtext("TSType", "StdSeries").strip() != "StdSeries":
            continue
        if (divisor := text_of(about.findtext("ItemInfo/Divisor"))) not in (None, "1", "1.0"):
            raise DataError(
                f"the series has a divisor of {divisor!r:.20}, and does not say whether it has been applied. "
                "Download it as CSV or WaterML."
            )
        names = [text_of(about.findtext("ItemInfo/ItemName")), text_of(about.get("Name"))]
        station, unit = text_of(measurement.get("SiteName")), text_of(about.findtext("ItemInfo/Units"))
        found.append(PointSeries(points.get(data, Points()), station, names, unit))
    return found
