"""Digests of whatever a result depends on, by which a run notices what has changed."""

import functools
import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from stageflow._controls.methods import METHODS
from stageflow._register.pipeline import Archive
from stageflow._register.station import Period, Station

_ROOT = Path(__file__).parents[1]
_ON_THE_PATH = ("", "_controls", "_pipeline", "_register", "_series", "_store")
_IDLE = {
    "name",
    "catchment",
    "river",
    "latitude",
    "longitude",
    "attributes",
    "downstream",
    "units",
    "source",
    "periods",
    "alternatives",
    "correction",
    "area_km2",
}


def digest(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values, default=repr).encode()).hexdigest()[:32]


@functools.cache
def _method_digests() -> dict[str, str]:
    """Of each method's own module, with all the code between archive and results that methods share."""
    own = {name: _ROOT.parent / f"{kind.__module__.replace('.', '/')}.py" for name, kind in METHODS.items()}
    shared = hashlib.sha256()
    for path in sorted(
        {path for part in _ON_THE_PATH for path in (_ROOT / part).glob("**/*.py" if part else "*.py")}
        - {*own.values()}
    ):
        shared.update(path.read_bytes())
    methods = {name: hashlib.sha256(path.read_bytes()).hexdigest() for name, path in own.items()}
    return {"": shared.hexdigest(), **methods}


def code_digest(periods: Iterable[Period]) -> str:
    return digest(
        [_method_digests()[name] for name in sorted({"", *(one.control.method for one in periods)})]
    )


def record_settings(station: Station) -> dict[str, Any]:
    """The station's settings that bear on every record and day."""
    return {key: value for key, value in station if key not in _IDLE}


def configuration_digests(station: Station, first: int, last: int) -> dict[str, str]:
    """What results of those times depend on besides readings, by the reason that a change gives."""
    periods = station.periods_between(first, last)
    controls = [(max(one.start, first), min(one.end, last + 1), one.settings(first, last)) for one in periods]
    corrections = [
        (
            one.span
            if one.offset[0] != one.offset[1]
            else (max(one.span[0], first), min(one.span[1], last + 1)),
            one.offset,
        )
        for one in station.corrections_between(first, last)
    ]
    return {
        "a control changed": digest(controls),
        "a correction changed": digest(corrections),
        "the station's settings changed": digest(record_settings(station)),
        "the code changed": code_digest(periods),
    }


def reading_digest(settings: Archive) -> str:
    """How the archive's files are decoded."""
    return digest(settings.units, settings.timezone, settings.columns, settings.missing, code_digest([]))


def station_digest(station: Station, settings: Archive) -> str:
    """Everything but readings that any result of the station depends on."""
    controls = [(period.start, period.end, period.settings()) for period in station.periods]
    own = record_settings(station), station.correction, station.area_km2
    return digest(controls, own, code_digest(station.periods), reading_digest(settings))
