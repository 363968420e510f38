"""What each result file records of its making, and what two such records say has changed."""

import hashlib
import json
from typing import Any

from stageflow import __version__
from stageflow._register.station import Station
from stageflow._run.fingerprints import station_code
from stageflow._run.jobs import Run
from stageflow._run.reasons import Reason
from stageflow._time import ALWAYS, FOREVER

_SETTINGS = (
    "area_km2",
    "utc_offset",
    "day_start",
    "year_start_month",
    "max_gap",
    "min_coverage",
    "second_gauge_max_gap",
)
_CAUSES = {
    "controls": Reason.CONTROL,
    "corrections": Reason.CORRECTION,
    "edits": Reason.EDIT,
    "donors": Reason.DONOR_CONTROL,
    "screening": Reason.SCREENING,
    "plausible": Reason.PLAUSIBLE,
    "quality": Reason.QUALITY_CODES,
    "settings": Reason.SETTINGS,
}


def made_by(run: Run) -> dict[str, Any]:
    return {"version": __version__, "run": run.id}


class Provenance:
    """Makes the provenance of one station's files. Lengths are in metres."""

    def __init__(self, run: Run, station: Station, donors: dict[str, Station]) -> None:
        self._run, self._station, self._donors = run, station, donors
        self._archive = {**run.settings._as_json(), "path": str(run.archive)}
        optional = {"plausible": station.plausible and list(station.plausible)}
        self._settings = {
            "screening": station.screening and station.screening._as_json(),
            "settings": {key: _plain(getattr(station, key)) for key in _SETTINGS},
            **{key: value for key, value in optional.items() if value},
            **({"quality": station.quality._as_json()} if station.quality else {}),
        }

    def between(
        self, inputs: list[dict[str, str]], first: int = ALWAYS, last: int = FOREVER
    ) -> dict[str, Any]:
        """The provenance of results from `first` to `last`, made from the archive files `inputs`."""
        station, edits = self._station, self._station.edits_between(first, last)
        donors = {one.donor: _controls(self._donors[one.donor], *one.span) for one in edits if one.donor}
        return {
            **made_by(self._run),
            "code": station_code(station.periods_between(first, last)),
            "archive": self._archive,
            "inputs": inputs,
            "register": station.source,
            **({"span": [first, last]} if first > ALWAYS else {}),
            "controls": _controls(station, first, last),
            "corrections": [correction._as_json() for correction in station.corrections_between(first, last)],
            **({"edits": [_in_brief(edit._as_json()) for edit in edits]} if edits else {}),
            **({"donors": donors} if donors else {}),
            **self._settings,
        }

    def causes(
        self, old: dict[str, Any], span: tuple[int, int], inputs: list[dict[str, str]]
    ) -> list[Reason]:
        """What has changed since a file was made, by comparing its `old` provenance with today's."""
        new = self.between(inputs, *old.get("span", span))
        found = [cause for key, cause in _CAUSES.items() if _bearing(old.get(key)) != _bearing(new.get(key))]
        if old.get("donors", {}).keys() != new.get("donors", {}).keys():
            # The set of donors changes when a transfer is added or removed. The edit is then the cause.
            found = [cause for cause in found if cause is not Reason.DONOR_CONTROL]
        if _bearing(old.get("archive")) != _bearing(self._archive):
            found.append(Reason.ARCHIVE_SETTINGS)
        if not found and _users_code(old) != _users_code(new):
            found.append(Reason.CODE)
        if not found and old.get("inputs") != inputs:
            found.append(Reason.READINGS_OR_DONOR if new.get("donors") else Reason.READINGS)
        return found or [Reason.VERSION]


def _users_code(provenance: dict[str, Any]) -> list[Any]:
    """The package, version and digest of each user's method, at the station and at its donors."""
    lists = [provenance.get("controls", []), *provenance.get("donors", {}).values()]
    return [control["code"] for controls in lists for control in controls if "code" in control]


def _bearing(value: Any) -> Any:
    """Part of a provenance, without the keys that cannot move a discharge, and without a user's code."""
    if isinstance(value, dict):
        idle = ("name", "reason", "by", "uncertainty", "path", "code", "area_km2", "year_start_month")
        return {key: _bearing(one) for key, one in value.items() if key not in idle}
    return [_bearing(one) for one in value] if isinstance(value, list | tuple) else value


def _controls(station: Station, first: int, last: int) -> list[dict[str, Any]]:
    periods = station.periods_between(first, last)
    return [{**period.dates(), **_in_brief(period.settings(first, last))} for period in periods]


def _plain(value: Any) -> Any:
    return f"{value.total_seconds():.15g}s" if hasattr(value, "total_seconds") else value


def _in_brief(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings, with a digest in place of a file's points if those would outweigh a year's results."""
    points = settings.get("points", ())
    if "file" not in settings or len(points) <= 100:
        return settings
    brief = {"count": len(points), "ends": [points[0], points[-1]], "digest": _points_digest(points)}
    return {**settings, "points": brief}


def _points_digest(points: Any) -> str:
    return hashlib.sha256(json.dumps((points,)).encode()).hexdigest()[:32]
