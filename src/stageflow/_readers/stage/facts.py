"""What a file states about its table, beyond the headings."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

from stageflow._readers.stage.headings import describe, stated_zone
from stageflow._tables.unit_names import key, unit_in_title

USGS_PARAMETERS = {"00065": "Gage height, feet", "00072": "Stage, meters", "00060": "Discharge"}

_TITLE_KEYS = {
    "station": "stationnumber stationno stationid sitenumber siteno siteid station site",
    "unit": "timeseriesunit tsunitsymbol tsunitname unit units einheit valueunits valueunit unitname "
    "unitsymbol unitofmeasure unitofmeasurement unitsofmeasure dataunits uom eenheid unite unidad unidades",
    "parameter": "parametertype parametertypename parametername stationparametername parameter",
    "zone": "timezone tz zeitzone utcoffset tijdzone fuseauhoraire",
    "missing": "missingvalue nodatavalue nodata",
}
# These may be about anything, so they count only where their value is a known quantity.
_LOOSE_PARAMETER_KEYS = re.compile(
    r"\w*(?:parameter|parametre|parametro|variable|quantity|grootheid|messgrosse)(?:name|description)?"
    r"|measurement(?:type)?|measure|datatype|sensor(?:type)?"
)


def _plain_series(parameter: str) -> tuple[str | None, str]:
    return None, USGS_PARAMETERS.get(parameter, parameter)


@dataclass(frozen=True)
class Facts:
    """What a file states. `meanings` restates, by column, any heading that does not speak for itself."""

    format: str | None = None
    station: str | None = None
    unit: str | None = None
    parameter: str | None = None
    zone: str | None = None
    zone_from: str = "title"
    missing: str | None = None
    meanings: dict[int, str] = field(default_factory=dict)
    series: Callable[[str], tuple[str | None, str]] = _plain_series  # a parameter cell's station and meaning
    stations: dict[int, str] = field(default_factory=dict)  # by column, where each may have its own
    usual_zone: str | None = None  # the format's habit, which an option overrides
    usual_order: str | None = None
    zone_codes: dict[str, str] = field(default_factory=dict)
    unbroken: bool = False  # a logger's record, with no jump of a month from one reading to the next
    sparse: bool = False  # an empty cell means that the row belongs to another sensor or an event
    blank: str | None = None  # the format's spelling of an empty cell
    void: str | None = None  # the quality code of a value that is no reading
    width: int = 0  # of the table, where its last columns have no heading
    continued: bool = False  # the row under the headings may have more of them
    notes_beside: bool = False  # remarks may stand to the right of the table
    footnotes: bool = False  # or under it


@dataclass(frozen=True)
class Header:
    """All that stands above a table's values, as each format is asked whether it knows it."""

    title: list[list[str]]
    headings: list[str]
    names: list[str]  # the `key` of each heading
    pairs: dict[str, str]  # the title's `name: value` lines, by the `key` of each name
    facts: Facts  # what those lines state in any format

    @classmethod
    def of(cls, title: list[list[str]], headings: list[str]) -> "Header":
        pairs = _pairs(title)
        facts = _stated(title, pairs) if title else Facts()
        return cls(title, headings, list(map(key, headings)), pairs, facts)


def _stated(title: list[list[str]], pairs: dict[str, str]) -> Facts:
    stated = {
        fact: next((pairs[name] for name in names.split() if name in pairs), None)
        for fact, names in _TITLE_KEYS.items()
    }
    loose = (value for name, value in pairs.items() if _LOOSE_PARAMETER_KEYS.fullmatch(name))
    quantities = (value for value in loose if describe(value).role in ("stage", "elevation", "other"))
    parameter = stated["parameter"] or next(quantities, None)
    return Facts(
        station=stated["station"],
        unit=stated["unit"] or _unit_in_prose(title),
        parameter=parameter,
        zone=stated["zone"] and stated_zone(stated["zone"].strip("()")),
        missing=stated["missing"],
    )


def _pairs(title: list[list[str]]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for row, following in zip(title, [*title[1:], [""]], strict=False):
        name, *rest = re.split("[:=]", row[0], maxsplit=1)
        values = [text for value in (*rest, *row[1:]) if (text := value.strip().strip("\"'").strip())]
        if not values and rest and len(following) == 1 and ":" not in following[0]:
            values = following
        if values and values[0].strip("-"):
            pairs.setdefault(key(name), values[0])
    return pairs


def _unit_in_prose(title: list[list[str]]) -> str | None:
    """As in "Water levels in feet". A line with a figure is about something else, such as a datum."""
    lines = [describe(cell) for row in title if len(row) == 1 for cell in row if not re.search(r"\d", cell)]
    units = {line.unit for line in lines if line.role == "stage" and line.unit}
    if units:
        return units.pop() if len(units) == 1 else None
    unit = unit_in_title(title[:200], "length", ("stage", "level", "gauge height", "gage height", "value"))
    return unit.symbol if unit else None
