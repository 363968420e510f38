"""The Water Survey of Canada's electronic hydrometric survey notes (eHSN), for mid-section gaugings."""

import datetime as dt
import math
import re
from collections.abc import Iterator
from typing import IO, NamedTuple
from xml.etree.ElementTree import Element

from stageflow._readers.gaugings import instrument
from stageflow._readers.gaugings.instrument import Part, Row, number, required
from stageflow._tables.grid import WrongKindError
from stageflow._tables.xml_json import read_xml

# As Canada uses these codes, in hours east of Greenwich.
_ZONES = {"UTC": 0, "NST": -3.5, "AST": -4, "EST": -5, "CST": -6, "MST": -7, "PST": -8}
_ICE = re.compile(r"(?i)(?<!no )\b(?:ice|slush)\b(?![ -]free)")


class FrontPage(NamedTuple):
    """The front page of the notes, in SI. `time` has no zone if the file's is not known."""

    station: str | None
    time: dt.datetime | None
    stage: float | None
    discharge: float | None
    under_ice: bool


def recognises(start: bytes) -> bool:
    """Whether a file that begins with these bytes is XML. `read` refuses any XML that is not eHSN."""
    text = start.replace(b"\0", b"").decode("ascii", "ignore").lstrip()
    return text.startswith(("<?xml", "<EHSN", "<!DOCTYPE", "<!--"))


def read(file: IO[bytes], source: str, timezone: str | None) -> Part:
    with instrument.damage(source, "eHSN"):
        root = _parse(file, source)
        channels = root.findall("MidsecMeas/DischargeMeasurement/Channels/Channel")
        rows = [
            row | {"channel": str(at)} for at, channel in enumerate(channels, 1) for row in _rows(channel)
        ]
        station, time, stage, discharge, _ = _summary(root)
        if not rows and stage is not None and discharge is not None:
            raise instrument.NoVerticalsError(
                f"{source}: this eHSN file holds no verticals, only a stage of {stage:g} m and a discharge "
                f"of {discharge:g} m3/s. There is nothing to compute; `stageflow fit` reads the pair."
            )
        return instrument.as_points(
            rows,
            source,
            "eHSN",
            station=station,
            time=time,
            timezone=timezone,
            stage=stage,
            reported=discharge,
        )


def read_summary(file: IO[bytes], source: str) -> FrontPage:
    """The hydrographer's own stage and discharge, which need no verticals."""
    with instrument.damage(source, "eHSN"):
        return _summary(_parse(file, source))


def _summary(root: Element) -> FrontPage:
    station = root.find("GenInfo/station")
    return FrontPage(
        station=None if station is None else station.get("number", "").strip() or None,
        time=_time(root),
        stage=number(root.findtext("DisMeas/mgh")),
        discharge=_first(root, ".//MmtSummary/TotalQ", "DisMeas/discharge"),
        under_ice=root.find(".//Panel/IceCovered/*") is not None
        or any(
            _ICE.search(root.findtext(path) or "") for path in ("DisMeas/condition", ".//DeploymentMethod")
        ),
    )


def _parse(file: IO[bytes], source: str) -> Element:
    root = read_xml(file, source, lambda element, parent: False)
    if root.tag != "EHSN":
        raise WrongKindError(f"{source}: this XML is not an eHSN file. Save the gauging as a gauging table.")
    return root


def _first(element: Element, *paths: str) -> float | None:
    return next((value for path in paths if (value := number(element.findtext(path))) is not None), None)


def _time(root: Element) -> dt.datetime | None:
    date = root.find("GenInfo/date")
    clock = re.match(r"\s*(\d+):(\d+)", root.findtext("DisMeas/startTime") or "")
    if date is None or not date.text or not clock:
        return None
    hours = _ZONES.get(date.get("timezone", ""))
    year, month, day = map(int, re.findall(r"\d+", date.text))
    zone = None if hours is None else dt.timezone(dt.timedelta(hours=hours))
    return dt.datetime(year, month, day, int(clock[1]), int(clock[2]), tzinfo=zone)


def _place(element: Element) -> Row:
    """Rows are numbered by the file's `panelId`."""
    return {"row": int(element.findtext("panelId") or 0), "distance": _first(element, "Tagmark")}


def _rows(channel: Element) -> Iterator[Row]:
    for edge in channel.findall("Edges/Edge"):
        velocity = _first(edge, "Velocity") or 0.0
        yield _place(edge) | {"depth": _first(edge, "Depth"), "velocity": velocity, "edge_factor": 1.0}
    for panel in channel.findall("Panels/Panel"):
        vertical = _place(panel) | _depths(panel)
        measurements = panel.findall("PointMeasurements/PointMeasurement")
        if not measurements:
            yield vertical | {"velocity": _first(panel, "AverageVelocity")}
        cosine = _first(panel, "AngleOfFlowCoefficient")
        for measurement in measurements:
            yield vertical | {
                "point": required(measurement.findtext("SamplingDepthCoefficient"), "the depth of a point"),
                "velocity": _velocity(panel, measurement),
                "factor": _first(measurement, "VelocityCoefficient"),
                "exposure": _first(measurement, "ElapsedTime") or None,
                "angle": None if cosine is None else math.degrees(math.acos(cosine)),
            }


def _velocity(panel: Element, measurement: Element) -> float | None:
    """The velocity, worked out again from the count, since the noted one has only three figures."""
    noted, turns, seconds = (_first(measurement, name) for name in ("Velocity", "Revolutions", "ElapsedTime"))
    if noted is None:
        return None
    equations = ((_first(panel, f"Slop{which}"), _first(panel, f"Intercept{which}")) for which in ("", "2"))
    return instrument.counted(noted, turns, seconds, equations, 0.0005 if abs(noted) < 1 else 0.005)


def _depths(panel: Element) -> Row:
    depth = _first(panel, "Open/TotalDepth", "DepthWithOffset", "DepthReading")
    if panel.find("IceCovered/*") is None or panel.find("Open/*") is not None:
        return {"depth": depth}
    effective = required(panel.findtext("IceCovered/EffectiveDepth"), "the effective depth under ice")
    total = max(depth or 0.0, effective)
    slush = min(_first(panel, "IceCovered/SlushThickness") or 0.0, total - effective)
    return {"depth": total, "ice": total - effective, "slush": max(slush, 0.0)}
