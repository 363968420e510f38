"""WaterML 2.0 (OGC 10-126), as a collection or within a sensor service's reply."""

import datetime as dt
import re
from urllib.parse import unquote
from xml.etree.ElementTree import Element

from stageflow._readers.stage.formats.point_series import Points, PointSeries, text_of

_SERIES = ("MeasurementTimeseries", "MeasurementTimeSeries", "Timeseries")
_LONGEST_CODE = 40  # a comment may hold the source's own code; a longer one is prose
_UCUM = {"[ft_i]": "ft", "[ft_us]": "ft", "[in_i]": "in", "[ft_i]3/s": "ft3/s", "[cft_i]/s": "ft3/s"}
_SPACING = re.compile(r"P(?:(\d{1,4})D)?(?:T(?:(\d{1,6})H)?(?:(\d{1,6})M)?(?:(\d{1,8})S)?)?")


def collect(element: Element, parent: Element, points: dict[Element, Points]) -> bool:
    """Takes a finished element if it is a reading."""
    if element.tag != "point" or parent.tag not in _SERIES:
        return False
    if parent not in points:
        points[parent] = Points()
    time, value, codes = None, None, []
    for part in element.iter():
        if part.tag == "time":
            time = part.text
        elif part.tag == "value" and value is None:
            value = part.text or ""
            # A point's own unit stays with its value, so that it cannot pass as the series' unit.
            value += f" {_unit(part.get('uom'))}" if value.strip() and part.get("uom") else ""
        elif part.tag == "uom" and value and value.strip():
            value += f" {_unit(part.get('code'))}"
        elif part.tag in ("quality", "qualifier"):
            codes.append(_code(part))
        elif part.tag == "comment" and len(part.text or "") <= _LONGEST_CODE:
            codes.append(part.text)
    points[parent].add(time or _spaced(parent, points[parent].count), value, codes)
    return True


def series_of(root: Element, points: dict[Element, Points]) -> list[PointSeries] | None:
    places = {f"#{place.get('id')}": place for place in root.iter("MonitoringPoint")}
    found = []
    for observation in list(root.iter("OM_Observation")) or [root]:
        names = [_code(it) for it in observation.iterfind("observedProperty")]
        names += [_ending(it.get("href")) for it in observation.iterfind("observedProperty")]
        for series in (it for it in observation.iter() if it.tag in _SERIES):
            usual = [part for block in series.iterfind("defaultPointMetadata") for part in block.iter()]
            unit = next((_unit(it.get("code") or it.get("title")) for it in usual if it.tag == "uom"), None)
            codes = ";".join(filter(None, (_code(it) for it in usual if it.tag in ("quality", "qualifier"))))
            station = _station(observation.find("featureOfInterest"), places)
            found.append(PointSeries(points.get(series, Points()), station, names, unit, usual_codes=codes))
    return found or None


def _station(feature: Element | None, places: dict[str, Element]) -> str | None:
    """The monitoring point's identifier; else the end of the address that stands for it; else its name."""
    if feature is None:
        return None
    address = feature.get("href", "")
    place = places.get(address, feature)
    identifier = text_of(place.findtext(".//identifier"))
    if identifier and not identifier.startswith(("http", "urn:")):
        return identifier
    linked = identifier or (address if not address.startswith("#") else None)
    return _ending(linked) or text_of(place.findtext(".//name")) or text_of(feature.get("title"))


def _ending(address: str | None) -> str | None:
    last = re.split(r"[/=#]|(?<=\w):(?=\w)", (address or "").strip().rstrip("/"))[-1]
    return text_of(unquote(last))


def _code(element: Element) -> str | None:
    """A code may be written out, be the title of a link, or be only the link."""
    written = text_of(element.findtext(".//value")) or text_of(element.text)
    return written or text_of(element.get("title")) or _ending(element.get("href"))


def _unit(code: str | None) -> str | None:
    code = text_of(code)
    return _UCUM.get(code or "", code)


def _spaced(series: Element, index: int) -> str | None:
    """The time of a point that has none, in a series of even steps."""
    base, spacing = (series.findtext(f"metadata//{name}", "").strip() for name in ("baseTime", "spacing"))
    if not (parts := _SPACING.fullmatch(spacing)):
        return None
    days, hours, minutes, seconds = (int(part or 0) for part in parts.groups())
    try:
        step = dt.timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
        return (dt.datetime.fromisoformat(base) + index * step).isoformat()
    except (ValueError, OverflowError):
        return None
