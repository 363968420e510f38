"""Digests of whatever a result depends on, by which a run notices what has changed."""

import datetime as dt
import functools
import importlib.resources
import json
import zoneinfo
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xxhash

from stageflow._code_digest import code_digest
from stageflow._errors import DataError
from stageflow._register.pipeline import Archive
from stageflow._register.station import Period, Station
from stageflow._run.reasons import Digests, Reason
from stageflow._time import zone

# The settings of a station that affect no result, and those that affect only some and are digested apart.
_DESCRIPTIVE = {"name", "catchment", "river", "latitude", "longitude", "attributes", "downstream", "source"}
_APART = {"units", "periods", "alternatives", "correction", "edit", "area_km2"}
_JSON = json.JSONEncoder(default=repr, check_circular=False)


def digest(*values: Any) -> str:
    return xxhash.xxh3_128_hexdigest(_JSON.encode(values).encode())


def require_same_code(here: str, sent: str) -> None:
    """A worker's check that a digest which covers code is the same `here` as the one that it was `sent`."""
    if here != sent:
        raise DataError(
            "a worker has other stageflow code than this command; install the same on both, and restart it"
        )


def station_code(periods: Sequence[Period]) -> str:
    """A digest of the code that computes a station with those controls, a user's own included."""
    ours = _code_of_methods(frozenset(kind for period in periods for kind in period.control._classes()))
    users = [period.unshifted["code"] for period in periods if "code" in period.unshifted]
    return digest(ours, users) if users else ours


@functools.cache
def _code_of_methods(methods: frozenset[type]) -> str:
    modules = {base.__module__ for kind in methods for base in kind.__mro__}
    ours = (module.removeprefix("stageflow.") for module in modules if module.startswith("stageflow."))
    return code_digest("_run.compute", *sorted(ours))


class Configuration:
    """What a station's results of some span of time depend on, besides its readings."""

    def __init__(self, station: Station) -> None:
        self._station, self._settings = station, _settings_digest(station)
        datums = zip(station.datums(), station.datums("tailwater"), strict=True)
        self._datums = dict(zip((one.start for one in station.periods), datums, strict=True))
        self._controls: dict[int, str] = {}

    def between(self, first: int, last: int) -> Digests:
        """Digests of the controls, corrections, settings and code that bear on those times."""
        periods = self._station.periods_between(first, last)
        controls = [self._control_within(period, periods[0], first, last) for period in periods]
        corrections = []
        for one in self._station.corrections_between(first, last):
            drifts = one.offset[0] != one.offset[1]  # its amount then depends on both of its ends
            span = one.span if drifts else (max(one.span[0], first), min(one.span[1], last + 1))
            corrections.append((span, one.offset, one.name, one.reason, one.by))
        return {
            Reason.CONTROL: digest(controls),
            Reason.CORRECTION: digest(corrections) if corrections else "",
            Reason.SETTINGS: self._settings,
            Reason.CODE: station_code(periods),
        }

    def _control_within(self, period: Period, earliest: Period, first: int, last: int) -> list[Any]:
        """A period cut to those times, so that a change outside them leaves their digest alone."""
        start, end = max(period.start, first), min(period.end, last + 1)
        datums = zip(self._datums[period.start], self._datums[earliest.start], strict=True)
        new_datums = [own - earlier for own, earlier in datums]
        return [start, end, self._control(period), period.shifts.settings(start, end - 1), new_datums]

    def edits(self, first: int, last: int) -> str:
        edits = self._station.edits_between(first, last)
        return digest(edits) if edits else ""

    def _control(self, period: Period) -> str:
        """The digest of a control.

        It is made only once, since a rating table may have thousands of points.
        """
        if period.start not in self._controls:
            self._controls[period.start] = digest(
                {key: value for key, value in period.unshifted.items() if key != "code"}
            )
        return self._controls[period.start]


def _settings_digest(station: Station) -> str:
    """A digest of the settings that bear on every record and day."""
    return digest({key: value for key, value in station if key not in _DESCRIPTIVE and key not in _APART})


def reading_digest(settings: Archive) -> str:
    """A digest of the settings and code by which the archive's files are decoded."""
    rules = settings.timezone and _zone_rules(zone(settings.timezone))
    columns = list(vars(settings.columns).values())
    return digest(
        settings.units,
        settings.timezone,
        rules,
        columns,
        settings.columns.stated(),
        settings.where,
        settings.columns.unit and settings.unit_of_blanks,
        settings.missing,
        code_digest("_archive.station_archive"),
    )


@functools.cache
def _zone_rules(rules: dt.tzinfo) -> str:
    """A digest of the file of a zone's offsets, which governments change and tzdata corrects."""
    if not isinstance(rules, zoneinfo.ZoneInfo):
        return ""
    for folder in zoneinfo.TZPATH:
        if (file := Path(folder, rules.key)).is_file():
            return xxhash.xxh3_128_hexdigest(file.read_bytes())
    packaged = importlib.resources.files("tzdata").joinpath("zoneinfo", *rules.key.split("/"))
    return xxhash.xxh3_128_hexdigest(packaged.read_bytes())


def station_digest(station: Station, settings: Archive) -> str:
    """A digest of everything but readings that any result of the station depends on."""
    controls = [(period.start, period.end, period.settings()) for period in station.periods]
    own = _settings_digest(station), station.correction, station.edit, station.area_km2
    return digest(controls, own, station_code(station.periods), reading_digest(settings))
