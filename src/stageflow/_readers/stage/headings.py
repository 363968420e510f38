"""What a heading says of its column: the role, the unit and the time zone.

A heading either states a thing or hints at it. "Level (cm)" states a role and a unit. A word in the midst
of a longer name is a hint, as in "Black Head" or "Meter_Hydros21_Depth". The user's option beats any hint,
and a hint alone never settles a unit or picks one column from several like it.
"""

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from stageflow import _time
from stageflow._problems import first_few
from stageflow._tables import dates
from stageflow._tables.grid import Grid
from stageflow._tables.heading_search import column_at
from stageflow._tables.unit_names import DATUMS, EVERYDAY_WORDS, fold, is_stated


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
_BAROMETER = _set("baro barom barometer barometric luftdruck luchtdruk")
AIR_WORDS = _BAROMETER | _set("air atm atmos atmospheric")
# Words that say nothing of which place or instrument a column belongs to.
_PLAIN = _set(
    "water river stream gauge gage staff surface sensor logger raw corrected compensated observed measured "
    "daily hourly day mean avg average max maximum min minimum in of the de du d eau agua del rio"
)
_STATISTIC = _set("statistic statistics statistik aggregation")
_STATISTICS = {
    "maximum": _set("max maximum maxima maximal tagesmaximum hochstwert"),
    "minimum": _set("min minimum minima minimal tagesminimum tiefstwert"),
    "mean": _set("mean average avg mittel mittelwert tagesmittel tagesmittelwert moyenne moyen promedio"),
}

DISCHARGE, PRESSURE, DISTANCE = "a discharge", "a pressure", "a distance down to the water"
ANOTHER_QUANTITY = "another quantity"
_OTHER_QUANTITIES = {
    DISCHARGE: _set(
        "discharge flow streamflow q debit abfluss durchfluss caudal portata runoff afvoer debiet vazao"
    ),
    PRESSURE: _set("pressure pres press druck wasserdruck pression presion druk") | _BAROMETER,
    DISTANCE: _set("distance dist range dtw ullage abstich abstand distanz distancia afstand"),
    ANOTHER_QUANTITY: _set(
        "temperature temp battery batt voltage rain rainfall precipitation precip snow wave velocity speed "
        "conductivity turbidity oxygen ph signal volume uncertainty error offset correction std sd"
    ),
}
_SUBJECTS = _LEVEL | _VALUE | _OTHER_QUANTITIES[PRESSURE]  # words after which "bar" is a unit
_OTHER_UNITS = {
    DISCHARGE: r"(?:m|ft)\^?3\S*|k?cfs|cms|cumecs?|cusecs?|cubic \w+|m?l/(?:[sdh]\w*|min)|l s-1|lps|mld"
    r"|mgd|gpm|gal(?:lons?)?|(?:mega)?lit(?:er|re)s|ac(?:re)?[- ]?(?:ft|feet)\S*",
    PRESSURE: r"psi[agd]?|[khm]?pa|[md]?bars?|mb|(?:[cm]?m|ft|in) ?h2o|(?:mm|in) ?hg",
    ANOTHER_QUANTITY: r"m?v|volts?|ma|deg ?[cf]|celsius|%|percent|(?:[cm]?m|ft|in)/\w+|counts"
    r"|ntu|fnu|ppm|mg/l|\w?s/cm",
    "in a unit that is not supported": r"dm|km|yd|yards?|decimet\w+",
}
_BELOW_GROUND = "b(?:dat|gl|gs|toc|mp|ls)"  # below datum, ground level, top of casing and so on
_LENGTHS = {
    "m": rf"m|\u043c|met(?:er|re|ro)s?|m\+?(?:ald|{DATUMS}|{_BELOW_GROUND})",
    "cm": rf"cm|\u0441\u043c|[cz]entimet(?:er|re|ro)s?|cm\+?(?:{DATUMS})",
    "mm": r"mm|\u043c\u043c|millimet(?:er|re)s?",
    "ft": rf"ft|feet|foot|ft{_BELOW_GROUND}",
    "in": r"inch(?:es)?|(?<=[(\[])in(?=[)\]])|(?<=, )in$|^in$|(?<=stage )in$",
}
_LONGEST = 2_000  # characters of a heading that are looked at
_BELOW = re.compile(
    rf"(?:depth|distance|range) to\b|\b(?:m|ft)?{_BELOW_GROUND}\b|\bair ?gap\b"
    r"|below (?:the )?(?:ground|land|top|measuring|well|sensor|bridge)"
)


class NotLevel(NamedTuple):
    """What a column holds in place of a level, such as `PRESSURE`, and the unit that shows it, if any."""

    quantity: str
    unit: str | None = None
    is_hint: bool = False

    def __str__(self) -> str:
        return f"{self.quantity} ({self.unit})" if self.unit else self.quantity


class UnitHint(NamedTuple):
    """A `word` in the midst of a heading that could be the unit of length `unit`."""

    word: str
    unit: str


@dataclass(frozen=True)
class Meaning:
    """What one heading, or the name of a parameter, says. `unit` is a unit of length that it states."""

    role: str  # such as "time", "stage", "quality" or "other"; "" if the heading is not known
    words: frozenset[str]
    unit: str | None
    other: NotLevel | None
    zone: str | None
    unit_hint: UnitHint | None = None
    statistic: str | None = None  # "maximum", "minimum" or "mean"
    name_words: frozenset[str] = frozenset()  # those that may name a place or a maker: the role is a hint


@functools.lru_cache(maxsize=4096)
def describe(text: str) -> Meaning:
    text = text[:_LONGEST]
    folded = fold(re.sub(r"\((?:LGR|SEN) S/N[^)]*\)", "", text, flags=re.IGNORECASE))
    spelt = re.sub(r"\b(?:[a-z]\.){2,}(?:[a-z]\b)?", " ", folded)  # the v of t.o.v. is no volt
    words = frozenset(_words(spelt))
    units, hint = _lengths_in(folded)
    name = [word for word in _words(re.split(r"(?<=.)[(\[,]", spelt)[0]) if not _is_length(word)]
    other = _other_unit(spelt)
    if len(units) > 1:
        other = other or NotLevel("in two units at once", " and ".join(units))
    unit = units[0] if units and (not other or other.is_hint) else None
    if not other or other.is_hint:
        named = _other_quantity(folded, words, name)
        other = named if named and not (other and named.is_hint) else other
    role = _role(folded, words, bool(units or hint), other)
    known = _PLAIN | _LEVEL | _VALUE | _ELEVATION | _TAILWATER | _DOWNSTREAM | {"h", "w", "crest", "tapping"}
    own = frozenset(name) - known
    return Meaning(role, words, unit, other, _zone_within(text), hint, _statistic_in(spelt, own), own)


def _words(folded: str) -> list[str]:
    return re.findall(r"[^\W\d]\w*", re.sub(r"(?<=[a-z]{3})\d+\b|/s\b", "", folded))


def _is_length(word: str) -> bool:
    return word not in EVERYDAY_WORDS and any(re.fullmatch(pattern, word) for pattern in _LENGTHS.values())


def _lengths_in(folded: str) -> tuple[list[str], UnitHint | None]:
    """The units of length that a heading states. If it states none, the first that it hints at."""
    stated: list[UnitHint] = []
    hinted: list[UnitHint] = []
    for unit, pattern in _LENGTHS.items():
        for found in _matches(pattern, folded):
            is_sure = is_stated(folded, *found.span(), _LEVEL | _VALUE | _ELEVATION)
            (stated if is_sure else hinted).append(UnitHint(found[0], unit))
    stated = [it for it in stated if it.word not in EVERYDAY_WORDS] or stated  # as in "Level Meter (cm)"
    return list(dict.fromkeys(it.unit for it in stated)), hinted[0] if hinted and not stated else None


def _other_unit(folded: str) -> NotLevel | None:
    units = [
        NotLevel(quantity, found[0].rstrip(")]"), not is_stated(folded, *found.span(), _SUBJECTS))
        for quantity, pattern in _OTHER_UNITS.items()
        for found in _matches(pattern, folded)
    ]
    return min(units, key=lambda unit: unit.is_hint, default=None)


def _other_quantity(folded: str, words: frozenset[str], name: list[str]) -> NotLevel | None:
    """A quantity's word is a hint in the midst of the name, or beside a word for a level."""
    if _BELOW.search(folded):
        return NotLevel(DISTANCE)
    for quantity, names in _OTHER_QUANTITIES.items():
        # "Range" is common in the names of places, so it counts only as the last word.
        if words & names - {"range"} or names.intersection(name[-1:]):
            ends = {*name[:1], *name[-1:]}
            is_plain = set(name) <= names | _PLAIN | (_LEVEL if quantity == DISTANCE else set())
            is_sure = bool(names.intersection(name) and is_plain) or bool(ends & names and not words & _LEVEL)
            return NotLevel(quantity, is_hint=not is_sure)
    return None


def statistic_named(text: str) -> str | None:
    """The statistic that a field of a format names, such as "Day.Max", "Avg" or "Daily mean"."""
    return _statistic_in(fold(text), frozenset())


def _statistic_in(folded: str, name_words: frozenset[str]) -> str | None:
    """In a heading with `name_words`, the statistic must end the name or stand beside the level's word."""
    words = re.findall(r"[^\W\d]+", re.sub(r"\d[ .-]?min\w*|min\d|(?:above|below) .*|mean sea", "", folded))
    words = [word for word in words if not _is_length(word)]
    found = {
        statistic
        for at, word in enumerate(words)
        for statistic, names in _STATISTICS.items()
        if word in names
        and (not name_words or at == len(words) - 1 or _LEVEL.intersection(words[max(at - 1, 0) : at + 2]))
    }
    return next((statistic for statistic in _STATISTICS if statistic in found), None)


def hints_at_station(heading: str) -> bool:
    """Whether a word for a station is part of a longer name, as in `riverstation_id` or `stationsname`."""
    return any(word in fold(heading) for word in (*_PLACE, "pegel", "stazione", "estacao"))


def _matches(pattern: str, folded: str) -> Iterator[re.Match[str]]:
    return re.finditer(rf"(?<![a-z0-9\u03bc])(?:{pattern})(?![a-z0-9])", folded)


def _role(folded: str, words: frozenset[str], has_length: bool, other: NotLevel | None) -> str:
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
    if words & _STATISTIC and plain <= _STATISTIC | _IDENTIFIER | {"name", "type"}:
        return "statistic"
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
    """A column of a stage table. `index` counts from 0.

    `role_from` and `unit_from` say where the role and the unit were found, in the words of `ColumnUse`.
    """

    index: int
    name: str
    says: Meaning
    role_from: str = "heading"
    unit_from: str = "heading"

    def __str__(self) -> str:
        return repr(self.name[:60]) if self.name else f"column {self.index + 1}"


def named_place(grid: Grid, name: str, option: str) -> int:
    """The index of the column that the user gave to `option`, by heading or by number."""
    return column_at(grid.headings, name, option, grid.source)


def listed(columns: list[TableColumn], *, numbered: bool = False) -> str:
    """The columns' names for a message. With `numbered`, each is followed by its number."""
    names = [f"{it} (column {it.index + 1})" if numbered and it.name else str(it) for it in columns[:21]]
    return first_few(names, 20)
