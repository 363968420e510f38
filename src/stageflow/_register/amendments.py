"""The register's amendments: what `accept` added to it, and what `dismiss` recorded.

They are a TOML file of their own, so that the user's files are never rewritten. It has a `[[station]]` table
for each decision, which holds ordinary edits, corrections and shifts.
"""

import datetime as dt
import hashlib
import json
from collections.abc import Collection, Iterator, Mapping
from pathlib import PurePosixPath
from typing import Any, Literal

from pydantic import Field

from stageflow._controls.ratings import shift
from stageflow._controls.ratings.rating import Rating
from stageflow._model import Model, Moment, Positive
from stageflow._register import edits
from stageflow._register.edits import Edit, Words
from stageflow._register.mistakes import Mistakes
from stageflow._register.station import Correction, Period, Station
from stageflow._register.toml import parse_toml, read_text, tables
from stageflow._storage.location import Location
from stageflow._time import ALWAYS, iso, micros
from stageflow._uncertainty import Estimate
from stageflow._units import METRES_PER

SUFFIX = ".amendments.toml"
HEADER = """\
# Written by `stageflow accept` and `stageflow dismiss`, and read with the register.
# Keep this file with the register. To undo a decision, delete its [[station]] table and the tables under it.
"""


class Decision(Model):
    """Who accepted or dismissed a finding, when and why, and what the finding said."""

    verdict: Literal["accepted", "dismissed"]
    finding: Words
    kind: Words
    start: Moment | None = Field(default=None, alias="from")
    until: Moment | None = None
    message: str = ""
    by: Words
    reason: Words | None = None
    made: Moment


class _Sensor(Model):
    sensor: Positive


class _ControlChange(Model):
    """Additions to the station's control that has the same `from`."""

    start: Moment | None = Field(default=None, alias="from")
    shifts: tuple[shift.Shift, ...] = Field(default=(), alias="shift")
    uncertainty: _Sensor | None = None


class Amendment(Model):
    """Its lengths are in its own `units`, so they keep their meaning if the station's units are changed."""

    id: str | None = None  # a decision about a file that could not be read has no station
    units: Literal["m", "ft"] = "m"
    decision: Decision | None = None
    edit: tuple[Edit, ...] = ()
    correction: tuple[Correction, ...] = ()
    control: tuple[_ControlChange, ...] = ()


def station_prefix(station: str | None) -> str:
    """How the ids of a station's findings start, so that `accept` need not review the whole network."""
    return hashlib.sha256(repr(station).encode()).hexdigest()[:3]


def finding_id(station: str | None, kind: str, *identity: object) -> str:
    """`identity` tells the finding from the station's others, and must not change as readings come.

    Decisions are stored under these ids, so no later version may give a finding another.
    """
    text = "\n".join(map(str, (station, kind, *identity)))
    return station_prefix(station) + hashlib.sha256(text.encode(errors="replace")).hexdigest()[:7]


def amendments_file(register: Location) -> Location:
    """Where new amendments go: beside `stations.xlsx` that is `stations.amendments.toml`."""
    if register.files() if register.remote else register.path.is_dir():
        return register / f"stageflow{SUFFIX}"
    name = register.url.rpartition("/")[2] if register.remote else register.path.name
    return register.parent / f"{PurePosixPath(name).stem}{SUFFIX}"


def _files(register: Location) -> list[Location]:
    if names := register.files():
        return [register / name for name in sorted(names) if name.lower().endswith(SUFFIX)]
    try:
        (file := amendments_file(register)).stamp()
    except (FileNotFoundError, NotADirectoryError):
        return []
    return [file]


def read_amendments(
    register: Location, mistakes: Mistakes, only: Collection[str] | None = None
) -> Iterator[tuple[Amendment, Mistakes]]:
    """Each valid amendment, in the order in which they were made, with the place to report its mistakes."""
    try:
        files = _files(register)
    except OSError as problem:
        mistakes.at(register).add(f"cannot look for the register's amendments ({problem}); mend the access")
        return
    for file in files:
        here = mistakes.at(file)
        content = parse_toml(read_text(file, mistakes) or "", here) or {}
        for key in sorted(content.keys() - {"station"}):
            here.at(key).add("unknown key; this file holds only [[station]] tables")
        for number, table in enumerate(tables(content, "station", here), 1):
            if only is None or str(table.get("id")) in only:
                place = here.at(f"amendment {number}, of station {table.get('id')!r}")
                context = {"units": "ft" if table.get("units") == "ft" else "m", "folder": file.parent}
                if amendment := place.validated(Amendment, table, context=context):
                    yield amendment, place


def read_decisions(register: Location) -> list[tuple[Amendment, Decision]]:
    """Of a register that has been loaded, and so has no mistakes."""
    return [(one, one.decision) for one, _ in read_amendments(register, Mistakes()) if one.decision]


def amended(station: Station, amendment: Amendment) -> Station:
    """The station with the amendment's entries. Raises `ValueError` if they clash with its own."""
    factor = METRES_PER[amendment.units]
    periods = {period.start: period for period in station.periods}
    for change in amendment.control:
        start = micros(change.start) if change.start else ALWAYS
        if start not in periods:
            which = f"from {iso(start)}" if change.start else "without a from"
            raise ValueError(
                f"the register has no control {which}; "
                "give this amendment the same `from` as the control that it amends"
            )
        periods[start] = _changed(periods[start], change, factor)
    added = [edit.in_metres(amendment.units) for edit in amendment.edit]
    return station.model_copy(
        update={
            "edit": edits.in_order([*station.edit, *added]) if added else station.edit,
            "correction": (*station.correction, *(one.scaled(factor) for one in amendment.correction)),
            "periods": tuple(periods.values()),
        }
    )


def _changed(period: Period, change: _ControlChange, factor: float) -> Period:
    control = period.control
    if change.shifts:
        if not isinstance(control, Rating):
            raise ValueError(f"only a rating takes a shift, and this control is {control.method}; remove it")
        added = [one.scaled(factor) for one in change.shifts]
        control = control._replace(shift=shift.in_order([*control.shift, *added]))
    if change.uncertainty:
        sensor = Estimate(standard=change.uncertainty.sensor * factor)
        control = control._replace(uncertainty={**control.uncertainty, "sensor": sensor})
    return Period(period.start, period.end, control)


def as_toml(table: Mapping[str, Any], path: str = "station") -> str:
    """The keys of the table `path`, and then the tables under it, laid out as in a register."""
    lines, nested = [], []
    for key, value in table.items():
        if isinstance(value, list) and all(isinstance(item, dict) for item in value):
            nested += [f"[[{path}.{key}]]\n{as_toml(item, f'{path}.{key}')}" for item in value]
        elif key == "decision":
            nested.append(f"[{path}.{key}]\n{as_toml(value)}")
        elif value is not None:
            lines.append(f"{key} = {_value(value)}\n")
    return "\n".join(filter(None, ["".join(lines), *nested]))


def _value(value: Any) -> str:
    if isinstance(value, dt.datetime):
        return iso(value)
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_value(one)}' for key, one in value.items())} }}"
    if isinstance(value, str):  # JSON's escapes are TOML's, but TOML also forbids a bare DEL
        text = value.encode(errors="replace").decode()
        return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
    return json.dumps(value)
