"""What each agency's or logger's format states about its table, beyond the headings."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from stageflow._readers.stage.headings import describe, key, stated_zone
from stageflow._tables.grid import Grid

_USGS_PARAMETERS = {"00065": "Gage height, feet", "00072": "Stage, meters", "00060": "Discharge"}
_CANADIAN_PARAMETERS = {"46": "Water level (m)", "3": "Water level (m)", "47": "Discharge", "6": "Discharge"}
_TITLE_KEYS = {
    "station": "stationnumber stationno stationid sitenumber siteno siteid station site",
    "unit": "timeseriesunit tsunitsymbol tsunitname unit units einheit",
    "parameter": "parametertype parametertypename parametername stationparametername parameter",
    "zone": "timezone tz zeitzone",
    "missing": "missingvalue nodatavalue nodata",
}


def _plain_series(parameter: str) -> tuple[str | None, str]:
    return None, _USGS_PARAMETERS.get(parameter, parameter)


@dataclass(frozen=True)
class Facts:
    """What a file states. `meanings` restates, by column, any heading that does not speak for itself."""

    station: str | None = None
    unit: str | None = None
    parameter: str | None = None
    zone: str | None = None
    missing: str | None = None
    meanings: dict[int, str] = field(default_factory=dict)
    series: Callable[[str], tuple[str | None, str]] = _plain_series  # a parameter cell's station and meaning
    usual_zone: str | None = None  # the format's habit, which an option overrides
    usual_order: str | None = None
    zone_codes: dict[str, str] = field(default_factory=dict)
    unbroken: bool = False  # a logger's record, with no jump of a month from one reading to the next
    sparse: bool = False  # an empty cell means that the row belongs to another sensor or an event
    blank: str | None = None  # the format's spelling of an empty cell


def facts_of(grid: Grid) -> Facts:
    """The `name: value` lines of the title, as amended by the first dialect that knows the file."""
    pairs = _pairs(grid.title)
    stated = {
        fact: next((pairs[name] for name in names.split() if name in pairs), None)
        for fact, names in _TITLE_KEYS.items()
    }
    zone = stated["zone"] and stated_zone(stated["zone"])
    unit = stated["unit"] or _unit_in_prose(grid.title)
    facts = Facts(stated["station"], unit, stated["parameter"], zone, stated["missing"])
    names = [key(heading) for heading in grid.headings]
    for dialect in (_usgs, _environment_agency, _canada, _wiski, _toa5, _hobo, _solinst):
        if known := dialect(grid, names, pairs, facts):
            return known
    return facts


def _pairs(title: list[list[str]]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for row, following in zip(title, [*title[1:], [""]], strict=False):
        name, *rest = re.split("[:=]", row[0], maxsplit=1)
        values = [value.strip() for value in (*rest, *row[1:]) if value.strip()]
        if not values and rest and len(following) == 1 and ":" not in following[0]:
            values = following
        if values and values[0].strip("-"):
            pairs.setdefault(key(name), values[0])
    return pairs


def _unit_in_prose(title: list[list[str]]) -> str | None:
    """As in "Water levels in feet". A line with a figure is about something else, such as a datum."""
    lines = [describe(cell) for row in title if len(row) == 1 for cell in row if not re.search(r"\d", cell)]
    units = {line.unit for line in lines if line.role == "stage" and line.unit}
    return units.pop() if len(units) == 1 else None


def _usgs(grid: Grid, names: list[str], _: dict[str, str], facts: Facts) -> Facts | None:
    if "siteno" not in names or not {"agencycd", "tzcd"}.intersection(names):
        return None
    lines = (re.match(r"#\s+(\d+)\s+(\d{5})\s+(?:\d{5}\s+)?(.+)", ", ".join(row)) for row in grid.title)
    listed = {(line[1], line[2]): line[3] for line in lines if line}
    meanings = {at: "" for at, name in enumerate(names) if name == "agencycd"}
    for at, heading in enumerate(grid.headings):
        if code := re.fullmatch(r"(?i)(\d+)[_ ](\d{5})(?:[_ ]\d{5})?([_ ]cd)?", heading):
            meaning = listed.get((code[1], code[2])) or _USGS_PARAMETERS.get(code[2], "")
            meanings[at] = "status" if code[3] else meaning if describe(meaning).role else "distance"
    codes = {"CST": "-06:00", "AST": "-04:00", "SST": "-11:00", "GST": "+10:00", "CHST": "+10:00"}
    return Facts(meanings=meanings, zone_codes=codes, sparse=True)


def _environment_agency(_: Grid, names: list[str], __: dict[str, str], facts: Facts) -> Facts | None:
    if not {"measure", "datetime", "value"} <= set(names):
        return None
    return replace(facts, zone="+00:00", series=_measure)


def _measure(address: str) -> tuple[str | None, str]:
    """As in `.../measures/<uuid>_F1204-level-i-900-m-qualified`."""
    name = address.rpartition("/")[2]
    parts = re.fullmatch(r"(?i)(?:[0-9a-f-]{36}_)?(.+?)-(level|flow|rainfall|gw|temp\w*)-(.*)", name)
    return (parts[1], f"{parts[2]} {parts[3]}".replace("-", " ")) if parts else (None, name)


def _canada(grid: Grid, names: list[str], _: dict[str, str], facts: Facts) -> Facts | None:
    if "id" not in names or not any("niveaudeau" in name or name == "valuevaleur" for name in names):
        return None
    meanings = {names.index("id"): "station"}
    return replace(
        facts,
        meanings=meanings,
        series=lambda code: (None, _CANADIAN_PARAMETERS.get(code.removesuffix(".0"), code)),
    )


def _wiski(_: Grid, names: list[str], pairs: dict[str, str], facts: Facts) -> Facts | None:
    if "stateofvalue" not in names and "timeseriesname" not in pairs:
        return None
    # WISKI serves the world. Only the Environment Agency's exports are known to be day first and in GMT.
    british = "ngr" in pairs or "qualitycodedescription" in pairs
    return replace(
        facts, blank="---", usual_order="dmy" if british else None, usual_zone="GMT" if british else None
    )


def _toa5(grid: Grid, _: list[str], __: dict[str, str], facts: Facts) -> Facts | None:
    first = next((row for row in grid.title if row[0].upper() == "TOA5"), None)
    return Facts(station=first[1] if len(first) > 1 else None, missing="-7999") if first else None


def _hobo(grid: Grid, names: list[str], pairs: dict[str, str], facts: Facts) -> Facts | None:
    if "plottitle" not in pairs and not any("lgrsn" in name for name in names):
        return None
    return Facts(station=pairs.get("plottitle"), unbroken=True, sparse=True)


def _solinst(grid: Grid, names: list[str], pairs: dict[str, str], facts: Facts) -> Facts | None:
    if "serialnumber" not in pairs or "projectid" not in {
        key(row[0].partition(":")[0]) for row in grid.title
    }:
        return None
    meanings = {}
    for row, following in zip(grid.title, grid.title[1:], strict=False):
        name, _, unit = following[0].partition(":")
        if key(name) == "unit" and key(row[0]) in names:
            meanings[names.index(key(row[0]))] = f"{row[0]} ({unit.strip()})"
    return Facts(station=pairs.get("location"), meanings=meanings, unbroken=True)
