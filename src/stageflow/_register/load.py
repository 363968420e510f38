"""The register: a TOML file of stations, or a folder of them."""

import os
from typing import Any

from stageflow._errors import ConfigError
from stageflow._location import Location
from stageflow._problems import suggestion
from stageflow._register import periods
from stageflow._register.station import Settings, Station
from stageflow._register.toml import Mistakes, read_toml, tables

Register = dict[str, Station]
_NESTED = ("control", "alternative")


def load_register(path: str | os.PathLike[str] | Location) -> Register:
    """The stations by id. Raises `ConfigError`, listing every mistake."""
    mistakes = Mistakes()
    register = read_register(Location.of(path), mistakes)
    mistakes.refuse_if_any()
    return register


def load_station(path: str | os.PathLike[str] | Location, station: str) -> Station:
    return pick(load_register(path), station, Location.of(path))


def pick(register: Register, station: str, source: Location) -> Station:
    if not isinstance(station, str):
        raise ConfigError(f"a station id is text: write {str(station)!r}, with any leading zeros")
    if station not in register:
        raise ConfigError(f"{source}: there is no station {station!r}; {suggestion(station, register)}")
    return register[station]


def read_register(place: Location, mistakes: Mistakes) -> Register:
    known_mistakes = len(mistakes.found)
    try:
        files = [place / name for name in sorted(place.files()) if name.lower().endswith(".toml")]
    except OSError as problem:
        mistakes.at(place).add(f"cannot list the register ({problem}); check its name")
        return {}
    register: Register = {}
    links: dict[str, tuple[str, Mistakes]] = {}
    homes: dict[str, Location] = {}
    for file in files or [place]:
        content = read_toml(file, mistakes) or {}
        for key in sorted(content.keys() - {"station"}):
            mistakes.at(file).at(key).add(f"unknown key; {suggestion(key, ['station'])}")
        for number, table in enumerate(tables(content, "station", mistakes.at(file)), 1):
            name, below = table.get("id"), table.get("downstream")
            here = mistakes.at(file).at(f"station {name!r}" if name else f"station number {number}")
            if station := _station(table, file, here):
                register[station.id] = station
            if isinstance(name, str):
                if name in homes:
                    here.add(f"id: duplicate; it is already used in {homes[name]}. Give each station its own")
                homes.setdefault(name, file)
                if isinstance(below, str):
                    links[name] = below, here
    _refuse_cycles(links)
    if not register and len(mistakes.found) == known_mistakes:
        mistakes.at(place).add("the register has no stations; add a [[station]] table")
    return register


def _station(table: dict[str, Any], file: Location, mistakes: Mistakes) -> Station | None:
    own = {key: value for key, value in table.items() if key not in _NESTED}
    settings = mistakes.validated(Settings, own, _NESTED)
    context = {"units": "ft" if table.get("units") == "ft" else "m", "folder": file.parent}
    controls = periods.controls(table, context, mistakes)
    alternatives = periods.alternatives(table, context, mistakes)
    if settings is None:
        return None
    return Station.model_construct(
        **dict(settings.in_metres()), source=str(file), periods=controls, alternatives=alternatives
    )


def _refuse_cycles(links: dict[str, tuple[str, Mistakes]]) -> None:
    followed: set[str] = set()
    for station in links:
        path = []
        while station in links and station not in followed:
            followed.add(station)
            path.append(station)
            station = links[station][0]
        if station in path:
            cycle = " -> ".join([*path[path.index(station) :], station])
            links[station][1].add(f"downstream: the links form a cycle, {cycle}; remove one of them")
