"""Digests of whatever a result depends on, by which a run notices what has changed."""

import datetime as dt
import functools
import importlib.resources
import json
import zoneinfo
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import xxhash

from stageflow._controls.methods import METHODS
from stageflow._register.pipeline import Archive
from stageflow._register.station import Period, Station
from stageflow._time import zone

_ROOT = Path(__file__).parents[1]
_ON_THE_PATH = (
    "",
    "_controls",
    "_run",
    "_register",
    "_series",
    "_storage",
    "_archive",
    "_results",
    "_approval",
)
_DESCRIPTIVE = {"name", "catchment", "river", "latitude", "longitude", "attributes", "downstream", "source"}
_APART = {"units", "periods", "alternatives", "correction", "edit", "area_km2"}
_JSON = json.JSONEncoder(default=repr, check_circular=False)


def digest(*values: Any) -> str:
    return xxhash.xxh3_128_hexdigest(_JSON.encode(values).encode())


@functools.cache
def _method_digests() -> dict[str, str]:
    """Of each method's own module, with all the code between archive and results that methods share."""
    own = {name: _ROOT.parent / f"{kind.__module__.replace('.', '/')}.py" for name, kind in METHODS.items()}
    paths = {path for part in _ON_THE_PATH for path in (_ROOT / part).glob("**/*.py" if part else "*.py")}
    shared = b"".join(path.read_bytes() for path in sorted(paths - {*own.values()}))
    methods = {name: xxhash.xxh3_128_hexdigest(path.read_bytes()) for name, path in own.items()}
    return {"": xxhash.xxh3_128_hexdigest(shared), **methods}


def code_digest(periods: Iterable[Period]) -> str:
    return _code_digest(frozenset(one.control.method for one in periods))


@functools.cache
def _code_digest(methods: frozenset[str]) -> str:
    return digest([_method_digests()[name] for name in sorted({"", *methods})])


class Configuration:
    """What a station's results of some span of time depend on, besides its readings."""

    def __init__(self, station: Station) -> None:
        self._station, self._settings = station, _settings_digest(station)
        datums = zip(station.datums(), station.datums("tailwater"), strict=True)
        self._datums = dict(zip((one.start for one in station.periods), datums, strict=True))
        self._controls: dict[int, str] = {}

    def between(self, first: int, last: int) -> dict[str, str]:
        """Digests, by the reason that a change gives."""
        periods = self._station.periods_between(first, last)
        controls = [
            (
                max(one.start, first),
                min(one.end, last + 1),
                self._control(one),
                one.shifts.settings(max(first, one.start), min(last, one.end - 1)),
                [
                    own - other
                    for own, other in zip(
                        self._datums[one.start], self._datums[periods[0].start], strict=True
                    )
                ],
            )
            for one in periods
        ]
        corrections = [
            (
                one.span
                if one.offset[0] != one.offset[1]
                else (max(one.span[0], first), min(one.span[1], last + 1)),
                (one.offset, one.name, one.reason, one.by),
            )
            for one in self._station.corrections_between(first, last)
        ]
        return {
            "a control changed": digest(controls),
            "a correction changed": digest(corrections) if corrections else "",
            "the station's settings changed": self._settings,
            "the code changed": code_digest(periods),
        }

    def edits(self, first: int, last: int) -> str:
        edits = self._station.edits_between(first, last)
        return digest(edits) if edits else ""

    def _control(self, period: Period) -> str:
        """Once for each period, since a rating table may have thousands of points."""
        if period.start not in self._controls:
            self._controls[period.start] = digest(period.unshifted)
        return self._controls[period.start]


def _settings_digest(station: Station) -> str:
    """Of the settings that bear on every record and day."""
    return digest({key: value for key, value in station if key not in _DESCRIPTIVE and key not in _APART})


def reading_digest(settings: Archive) -> str:
    """How the archive's files are decoded."""
    rules = settings.timezone and _zone_rules(zone(settings.timezone))
    columns = list(vars(settings.columns).values())
    return digest(settings.units, settings.timezone, rules, columns, settings.missing, code_digest([]))


@functools.cache
def _zone_rules(rules: dt.tzinfo) -> str:
    """Of the file that gives a zone's offsets, since governments change them and tzdata corrects the past."""
    if not isinstance(rules, zoneinfo.ZoneInfo):
        return ""
    for folder in zoneinfo.TZPATH:
        if (file := Path(folder, rules.key)).is_file():
            return xxhash.xxh3_128_hexdigest(file.read_bytes())
    packaged = importlib.resources.files("tzdata").joinpath("zoneinfo", *rules.key.split("/"))
    return xxhash.xxh3_128_hexdigest(packaged.read_bytes())


def station_digest(station: Station, settings: Archive) -> str:
    """Everything but readings that any result of the station depends on."""
    controls = [(period.start, period.end, period.settings()) for period in station.periods]
    own = _settings_digest(station), station.correction, station.edit, station.area_km2
    return digest(controls, own, code_digest(station.periods), reading_digest(settings))
