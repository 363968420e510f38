"""What a heading says: the part its column plays, its unit, and its time zone."""

import functools
import re
from dataclasses import dataclass

from stageflow import _time
from stageflow._problems import first_few
from stageflow._tables import dates
from stageflow._tables.grid import Grid
from stageflow._tables.heading_search import column_at
from stageflow._tables.unit_names import DATUMS, fold


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_TIME = _set(
    "time date datetime timestamp tmstamp ts dt t day when epoch datum zeit uhrzeit zeitstempel zeitpunkt "
    "heure horodatage fecha hora data ora tijd"
)
_BESIDE_TIME = _set(
    "stamp local of and et und y iso unix reading sample measurement observation obs result utc gmt"
)
_LEVEL = _set(
    "stage level levels lvl waterlevel wl height gageheight gaugeheight gh ght hg sg depth head headwater "
    "wasserstand pegel pegelstand niveau hauteur cote nivel altura livello waterstand waterhoogte cota "
    "vannstand vattenstand vedenkorkeus"
)
_LEVEL_LETTERS = _set("h w s")
_VALUE = _set(
    "value values valeur wert messwert valor reading result measurement waarde numeriekewaarde"
    " meetwaarde resultat"
)
_ELEVATION = _set("elevation elev absolute maod masl aod navd navd88 ngvd ngvd29 ahd mahd nhn")
_TAILWATER = _set("tailwater tail tw downstage unterwasser")
_DOWNSTREAM = _set("downstream ds aval")
_QUALITY = _set("quality qual qualitat qualite qcode qc qa flag flags status state cd grade symbol approval")
_QUALITY |= _set("qualifier qualifiers qualification statut calidad qualita kwaliteit kwaliteitsoordeel")
_QUALITY |= _set("kvalitet prufstatus validity qualitycode qualityflag qcflag")
# Beside one of these, "level" is a rank and not a height.
_GRADING = _set("code consistency consistencia confidence validation processing review verification")
_RANKING = _set("alert alarm warning risk threshold class category id type log access")
_PLACE = _set("station site gauge gage location monitoring messstelle estacion meetpunt")
_IDENTIFIER = _set("id no nr number code ref reference identifier identificatie")
_OTHER_QUANTITIES = {
    "a discharge": _set(
        "discharge flow streamflow q debit abfluss durchfluss caudal portata runoff afvoer debiet vazao"
    ),
    "a pressure": _set("pressure pres press baro barom barometric druck pression presion"),
    "another quantity": _set(
        "temperature temp battery batt voltage rain rainfall precipitation precip snow wave velocity speed "
        "conductivity turbidity oxygen ph signal volume distance uncertainty error offset correction std sd"
    ),
}
_OTHER_UNITS = {
    "a discharge": r"(?:m|ft)\^?3\S*|k?cfs|cms|cumecs?|cusecs?|cubic \w+|m?l/(?:[sdh]\w*|min)|l s-1|lps|mld"
    r"|mgd|gpm|gal(?:lons?)?|(?:mega)?lit(?:er|re)s|ac(?:re)?[- ]?(?:ft|feet)\S*",
    "a pressure": r"psi[agd]?|[khm]?pa|[md]?bars?|(?:[cm]?m|ft|in) ?h2o|(?:mm|in) ?hg",
    "another quantity": r"m?v|volts?|ma|deg ?[cf]|celsius|%|percent|(?:[cm]?m|ft|in)/\w+|counts"
    r"|ntu|fnu|ppm|mg/l|\w?s/cm",
    "in a unit that is not supported": r"dm|km|yd|yards?|decimet\w+",
}
_LENGTHS = {
    "m": rf"m|\u043c|met(?:er|re|ro)s?|m\+?(?:ald|{DATUMS})",
    "cm": rf"cm|\u0441\u043c|[cz]entimet(?:er|re|ro)s?|cm\+?(?:{DATUMS})",
    "mm": r"mm|\u043c\u043c|millimet(?:er|re)s?",
    "ft": r"ft|feet|foot",
    "in": r"inch(?:es)?|(?<=[(\[])in(?=[)\]])|(?<=, )in$|^in$|(?<=stage )in$",
}
_LONGEST = 2_000  # characters of a heading that are looked at
_BELOW = re.compile(r"depth to|\bm?b(?:dat|gl|toc)\b|below (?:the )?(?:ground|land|top|measuring|well)")


@dataclass(frozen=True)
class Meaning:
    """`other` says what the column holds if that is surely not a level, as in "a pressure (psi)"."""

    role: str
    words: frozenset[str]
    unit: str | None
    other: str | None
    zone: str | None


@functools.lru_cache(maxsize=4096)
def describe(text: str) -> Meaning:
    text = text[:_LONGEST]
    folded = fold(re.sub(r"\((?:LGR|SEN) S/N[^)]*\)", "", text, flags=re.IGNORECASE))
    spelt = re.sub(r"\b(?:[a-z]\.){2,}(?:[a-z]\b)?", " ", folded)  # the v of t.o.v. is no volt
    words = frozenset(re.findall(r"[^\W\d]\w*", re.sub(r"(?<=[a-z]{3})\d+\b|/s\b", "", spelt)))
    other = next(
        (f"{kind} ({unit})" for kind, it in _OTHER_UNITS.items() if (unit := _find(it, spelt))), None
    )
    units = [unit for unit, pattern in _LENGTHS.items() if _find(pattern, folded)]
    if len(units) > 1:
        other = other or f"in two units at once ({' and '.join(units)})"
    unit = units[0] if units and not other else None
    other = other or next((kind for kind, names in _OTHER_QUANTITIES.items() if words & names), None)
    if _BELOW.search(folded):
        other = other or "a depth below a reference point"
    return Meaning(_role(folded, words, bool(units), other), words, unit, other, _zone_within(text))


def _find(pattern: str, folded: str) -> str | None:
    match = re.search(rf"(?<![a-z0-9])(?:{pattern})(?![a-z0-9])", folded)
    return match[0].rstrip(")]") if match else None


def _role(folded: str, words: frozenset[str], has_length: bool, other: str | None) -> str:
    bare = re.sub(rf"(?i)[(\[].*|\b(?:{dates.ZONE}|yy|yyyy|mm|dd|hh|ss|[cm]?m\b|ft)\b", " ", folded)
    plain = frozenset(re.findall(r"[^\W\d]+", bare))
    level = bool(words & _LEVEL) or (len(plain) == 1 and plain <= _LEVEL_LETTERS)
    level = level or (has_length and "stand" in words)
    if words & {"tz", "timezone", "zeitzone"} or words in ({"time", "zone"}, {"zone"}, {"utc", "offset"}):
        return "zone"
    if plain & _TIME and plain <= _TIME | _BESIDE_TIME and not has_length:
        return "time"
    if words & {"unit", "units", "uom", "einheit", "eenheid"} and not has_length:
        return "unit"
    if words & {"parameter", "variable", "parametre", "grootheid", "grandeur"} or plain == {"measure"}:
        return "parameter"
    if plain & _PLACE and plain <= _PLACE | _IDENTIFIER | {"name"} and not has_length:
        return (
            "station_name" if "name" in plain or plain in ({"location"}, {"gauge"}, {"gage"}) else "station"
        )
    if other:
        return "other"
    if words & _QUALITY or (level and words & _GRADING and not has_length):
        return "quality"
    if level and words & _RANKING and not has_length:
        return "code"
    if words & {"tapping", "cresttapping"} or {"crest", "tap"} <= words:
        return "crest_tapping"
    if words & _TAILWATER or (words & _DOWNSTREAM and (level or has_length)):
        return "tailwater"
    if words & _ELEVATION:
        return "elevation"
    if level:
        return "stage"
    if words & _VALUE:
        return "value"
    return "some_time" if words & _TIME and "series" not in words else ""


def stated_zone(text: str) -> str | None:
    """A whole cell such as `Europe/Berlin`, `UTC+1` or `EST`, as a zone that `to_utc` takes."""
    text = re.sub(r"(?i)^(UTC|GMT) ?0$", r"\1", text.strip())
    if (offset := dates.zone_offset(text)) is not None:
        minutes = abs(offset) // (60 * _time.SECOND)
        return f"{'-' if offset < 0 else '+'}{minutes // 60:02}:{minutes % 60:02}"
    try:
        return text if "/" in text and len(text) < 60 and _time.zone(text) else None
    except ValueError:
        return None


def _zone_within(text: str) -> str | None:
    spaced = re.sub(r"(?<=[a-z])(?=UTC|GMT)|_", " ", text)
    found = re.findall(r"[A-Z]\w+/[\w/+-]+", text) + re.findall(rf"(?i)(?<![\w:-])(?:{dates.ZONE})", spaced)
    zones = set(filter(None, map(stated_zone, found)))
    return zones.pop() if len(zones) == 1 else None  # "GMT/BST" names a clock that changes


@dataclass(frozen=True)
class TableColumn:
    """`role_from` and `unit_from` are where each part of `says` was found, as `ColumnUse` words it."""

    index: int
    name: str
    says: Meaning
    role_from: str = "heading"
    unit_from: str = "heading"

    def __str__(self) -> str:
        return repr(self.name[:60]) if self.name else f"column {self.index + 1}"


def named_place(grid: Grid, name: str, option: str) -> int:
    return column_at(grid.headings, name, option, grid.source)


def listed(columns: list[TableColumn], *, numbered: bool = False) -> str:
    """With `numbered`, each has the number by which an option can name it."""
    names = [f"{it} (column {it.index + 1})" if numbered and it.name else str(it) for it in columns[:21]]
    return first_few(names, 20)
