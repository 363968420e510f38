"""What a file states about its table, beyond the headings."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

from stageflow._readers.stage.headings import describe, stated_zone, statistic_named
from stageflow._tables.unit_names import key, unit_in_title

USGS_PARAMETERS = {"00065": "Gage height, feet", "00072": "Stage, meters", "00060": "Discharge"}
USGS_STATISTICS = {"00001": "maximum", "00002": "minimum", "00003": "mean"}

_TITLE_KEYS = {
    "station": "stationnumber stationno stationid sitenumber siteno siteid station site",
    "unit": "timeseriesunit tsunitsymbol tsunitname unit units einheit valueunits valueunit unitname "
    "unitsymbol unitofmeasure unitofmeasurement unitsofmeasure dataunits uom eenheid unite unidad unidades",
    "parameter": "parametertype parametertypename parametername stationparametername parameter",
    "zone": "timezone tz zeitzone utcoffset tijdzone fuseauhoraire zeitbezug zeitbasis timebase "
    "timereference zonahoraria fusoorario",
    "statistic": "statistic statistics statistik aggregation timeseriesname tsname exportzeitreihe",
    "missing": "missingvalue nodatavalue nodata",
}
# Names of title lines that may be about anything, and so count only if their value is a known quantity.
_LOOSE_PARAMETER_KEYS = re.compile(
    r"\w*(?:parameter|parametre|parametro|variable|quantity|grootheid|messgrosse)(?:name|description)?(?:eng?)?"
    r"|measurement(?:type)?|measure|datatype|sensor(?:type)?"
)
_ABOUT_TIMES = re.compile(
    r"(?i)\b(?:times|timestamps|(?:uhr)?zeiten|zeitangaben?|zeitstempel|tijden|heures|horas)\b"
)
_HAS_MOMENT = re.compile(r"(?<![-+\d])\d\d?:\d\d|\d{4}|\d[-/.]\d")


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
    statistic: str | None = None  # "maximum", "minimum" or "mean", if the values are not readings
    meanings: dict[int, str] = field(default_factory=dict)
    series: Callable[[str], tuple[str | None, str]] = (
        _plain_series  # splits a cell into station and parameter
    )
    stations: dict[int, str] = field(default_factory=dict)  # by column, where each may have its own
    usual_zone: str | None = None  # a zone that the title only hints at, so that an option overrides it
    usual_order: str | None = None
    zone_codes: dict[str, str] = field(default_factory=dict)
    unbroken: bool = False  # a logger's record, with no jump of a month from one reading to the next
    unvented: bool = False  # a logger that writes total pressure under the same heading as a level
    sparse: bool = False  # an empty cell means that the row belongs to another sensor or an event
    blank: str | None = None  # the format's spelling of an empty cell
    void: str | None = None  # the quality code of a value that is no reading
    width: int = 0  # of the table, where its last columns have no heading
    continued: bool = False  # the row under the headings may have more of them
    notes_beside: bool = False  # remarks may stand to the right of the table
    footnotes: bool = False  # or under it


@dataclass(frozen=True)
class Header:
    """The title and headings of a table. Each format's module is asked whether it recognises them."""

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
    parameter = stated["parameter"]
    if not parameter or parameter.isdigit():  # a parameter's name says more than its number
        parameter = next(quantities, parameter)
    return Facts(
        station=stated["station"],
        unit=stated["unit"] or _unit_in_prose(title),
        parameter=parameter,
        zone=stated["zone"] and stated_zone(stated["zone"].strip("()")),
        missing=stated["missing"],
        statistic=statistic_named(stated["statistic"] or ""),
        usual_zone=_zone_in_prose(title),
    )


def _pairs(title: list[list[str]]) -> dict[str, str]:
    """The title's `name: value` lines. A name that ends its line takes its value from the next line."""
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
    """The unit in a line such as "Water levels in feet". Lines with figures are about a datum or the like."""
    lines = [describe(cell) for row in title if len(row) == 1 for cell in row if not re.search(r"\d", cell)]
    units = {line.unit for line in lines if line.role == "stage" and line.unit}
    if units:
        return units.pop() if len(units) == 1 else None
    unit = unit_in_title(title[:200], "length", ("stage", "level", "gauge height", "gage height", "value"))
    return unit.symbol if unit else None


def _zone_in_prose(title: list[list[str]]) -> str | None:
    """As in "Alle Zeitangaben in MEZ". A line with a clock gives the time of the export, and is ignored."""
    lines = (" ".join(row) for row in title[:200])
    zones = {
        describe(line).zone for line in lines if _ABOUT_TIMES.search(line) and not _HAS_MOMENT.search(line)
    }
    zones -= {None}
    return zones.pop() if len(zones) == 1 else None
