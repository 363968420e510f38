"""WaterML 2.0 (OGC 10-126), as a collection or within a sensor service's reply."""

import datetime as dt
import re
from urllib.parse import unquote
from xml.etree.ElementTree import Element

from stageflow._readers.stage.formats.point_series import Points, PointSeries, text_of
from stageflow._readers.stage.headings import statistic_named

_SERIES = ("MeasurementTimeseries", "MeasurementTimeSeries", "Timeseries")
_FIRST_KIND = "firstInterpolationType"  # an attribute in which `collect` leaves that of the first point
_LONGEST_CODE = 40  # a comment may hold the source's own code; a longer one is prose
_UCUM = {"[ft_i]": "ft", "[ft_us]": "ft", "[in_i]": "in", "[ft_i]3/s": "ft3/s", "[cft_i]/s": "ft3/s"}
_SPACING = re.compile(r"P(?:(\d{1,4})D)?(?:T(?:(\d{1,6})H)?(?:(\d{1,6})M)?(?:(\d{1,8})S)?)?")


def collect(element: Element, parent: Element, points: dict[Element, Points]) -> bool:
    """Takes a finished element if it is a reading.

    Each part is looked for only in its own place, since an accuracy or a qualifier has a value and a unit
    too.
    """
    if element.tag != "point" or parent.tag not in _SERIES:
        return False
    if parent not in points:
        points[parent] = Points()
    own, usual = _metadata(element, "*/metadata"), _usual_metadata(parent)
    reading = element.find("*/value")
    value = None if reading is None else text_of(reading.text)
    if value and reading is not None and (unit := _unit(reading.get("uom")) or _unit_in(own)):
        value += f" {unit}"  # a point's own unit stays with its value, so that it cannot pass as the series'
    # Each default applies unless the point has its own. A point with no value needs only its own reason.
    defaults = [] if value is None and _codes(own, "quality", "qualifier") else usual
    graded = [code for tag in ("quality", "qualifier") for code in _codes(own, tag) or _codes(defaults, tag)]
    comments = [part.text for part in own if part.tag == "comment" and len(part.text or "") <= _LONGEST_CODE]
    time = text_of(element.findtext("*/time")) or _spaced(parent, points[parent].count)
    if not points[parent].count and not _codes(usual, "interpolationType"):
        parent.set(_FIRST_KIND, " ".join(_codes(own, "interpolationType")))
    points[parent].add(time, value, [*graded, *_codes(own, "censoredReason"), *comments])
    return True


def _metadata(element: Element, path: str) -> list[Element]:
    return element.findall(f"{path}/*/*")


def _usual_metadata(series: Element) -> list[Element]:
    return _metadata(series, "defaultPointMetadata")


def _codes(parts: list[Element], *tags: str) -> list[str]:
    """The codes in the parts with these tags. A qualifier that is a measured quantity is no code."""
    wanted = (part for part in parts if part.tag in tags and part.find("Quantity") is None)
    return list(filter(None, map(_code, wanted)))


def _unit_in(parts: list[Element]) -> str | None:
    return next((_unit(part.get("code") or part.get("title")) for part in parts if part.tag == "uom"), None)


def _statistic(series: Element) -> str | None:
    """From the interpolation type, such as MaxPrec or "Average in preceding interval"."""
    kind = " ".join(_codes(_usual_metadata(series), "interpolationType")) or series.get(_FIRST_KIND, "")
    return statistic_named(re.sub("Prec|Succ", "", kind))


def series_of(root: Element, points: dict[Element, Points]) -> list[PointSeries] | None:
    places = {f"#{place.get('id')}": place for place in root.iter("MonitoringPoint")}
    found = []
    for observation in list(root.iter("OM_Observation")) or [root]:
        names = [_code(it) for it in observation.iterfind("observedProperty")]
        names += [_ending(it.get("href")) for it in observation.iterfind("observedProperty")]
        for series in (it for it in observation.iter() if it.tag in _SERIES):
            station, unit = (
                _station(observation.find("featureOfInterest"), places),
                _unit_in(_usual_metadata(series)),
            )
            found.append(
                PointSeries(points.get(series, Points()), station, names, unit, statistic=_statistic(series))
            )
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
    """An element's code: its text, or else the title of its link, or else the end of the link."""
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
