"""What each result file records of its making."""

from collections.abc import Iterable
from typing import Any

from stageflow import __version__
from stageflow._pipeline.digests import code_digest, digest
from stageflow._pipeline.jobs import Run
from stageflow._register.station import Station
from stageflow._store.archive.station_archive import Record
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


def made_by(run: Run) -> dict[str, Any]:
    return {"version": __version__, "run": run.id}


def station_provenance(
    run: Run, station: Station, record: Record, names: Iterable[str], first: int = ALWAYS, last: int = FOREVER
) -> dict[str, Any]:
    """For results made from the named files, between two times. Lengths are in metres."""
    periods = station.periods_between(first, last)
    settings = {key: getattr(station, key) for key in _SETTINGS}
    return {
        **made_by(run),
        "code": code_digest(periods),
        "archive": {**run.archive_format._as_json(), "path": str(run.archive)},
        "inputs": [{"file": name, "sha256": record.surveys[name].sha256} for name in names],
        "register": station.source,
        "controls": [{**period.dates(), **_in_brief(period.settings(first, last))} for period in periods],
        "corrections": [correction._as_json() for correction in station.corrections_between(first, last)],
        "screening": station.screening and station.screening._as_json(),
        "settings": {key: _plain(value) for key, value in settings.items()},
    }


def _plain(value: Any) -> Any:
    return f"{value.total_seconds():.15g}s" if hasattr(value, "total_seconds") else value


def _in_brief(control: dict[str, Any]) -> dict[str, Any]:
    """An expanded rating file has thousands of points, which would outweigh a year's results."""
    points = control.get("points", ())
    if "file" not in control or len(points) <= 100:
        return control
    return {
        **control,
        "points": {"count": len(points), "ends": [points[0], points[-1]], "digest": digest(points)},
    }
