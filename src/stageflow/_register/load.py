"""The register: a TOML file of stations, a folder of such files, or a spreadsheet."""

import codecs
import os
import re
from collections.abc import Collection, Iterator

from stageflow._errors import ConfigError
from stageflow._problems import suggestion
from stageflow._register import periods
from stageflow._register.amendments import SUFFIX, amended, read_amendments
from stageflow._register.entries import NESTED, Entry, context_of, toml_entries
from stageflow._register.mistakes import Mistakes
from stageflow._register.station import Settings, Station
from stageflow._register.toml import read_text
from stageflow._storage.location import Location

Register = dict[str, Station]
_TOML_STATIONS = re.compile(rb"""(?m)^(?:\xff\xfe|\xfe\xff)?[ \t]*(?:\[\[\W*station\W*\]\]|station *= *\[)""")


def load_register(path: str | os.PathLike[str] | Location) -> Register:
    """The stations by id. Raises `ConfigError`, listing every mistake."""
    mistakes = Mistakes()
    register = read_register(Location.of(path), mistakes)
    mistakes.refuse_if_any()
    return register


def load_station(path: str | os.PathLike[str] | Location, station: str) -> Station:
    """One station, in a time that hardly depends on how many others there are."""
    place, mistakes = Location.of(path), Mistakes()
    register = read_register(place, mistakes, only=[station] if isinstance(station, str) else None)
    mistakes.refuse_if_any()
    return pick(register, station, place)


def pick(register: Register, station: str, source: Location) -> Station:
    if not isinstance(station, str):
        raise ConfigError(f"a station id is text: write {str(station)!r}, with any leading zeros")
    if station not in register:
        raise ConfigError(f"{source}: there is no station {station!r}; {suggestion(station, register)}")
    return register[station]


def read_register(place: Location, mistakes: Mistakes, only: Collection[str] | None = None) -> Register:
    """The valid stations by id, with the register's amendments.

    With `only`, just those stations are validated and returned, if all are there and right. Otherwise the
    whole register is read, so that messages have the true line numbers and can suggest another id.
    """
    if only:
        trial, wanted = Mistakes(), set(only)
        entries = [entry for entry in _entries(place, trial, wanted) if entry.id in wanted]
        register = _validated(entries, trial)
        _amend(register, place, trial, wanted)
        if not trial.found and register.keys() == wanted:
            return register
    known_mistakes = len(mistakes.found)
    entries = list(_entries(place, mistakes))
    register = _validated(entries, mistakes)
    _amend(register, place, mistakes)
    _refuse_unknown_donors(register, {entry.id: entry for entry in entries if entry.id}, mistakes)
    if not register and len(mistakes.found) == known_mistakes:
        remedy = "add a row for each" if is_spreadsheet(place) else "add a [[station]] table"
        mistakes.at(place).add(f"the register has no stations; {remedy}")
    return register


def _amend(
    register: Register, place: Location, mistakes: Mistakes, only: Collection[str] | None = None
) -> None:
    """The amendments of a station that has left the register are passed over. `review` names them."""
    for amendment, here in read_amendments(place, mistakes, only):
        if amendment.id in register:
            try:
                register[amendment.id] = amended(register[amendment.id], amendment)
            except ValueError as clash:
                here.add(str(clash))


def _entries(place: Location, mistakes: Mistakes, only: Collection[str] | None = None) -> Iterator[Entry]:
    try:
        names = [name for name in sorted(place.files()) if not name.lower().endswith(SUFFIX)]
        files = [place / name for name in names if name.lower().endswith(".toml")]
    except OSError as problem:
        mistakes.at(place).add(f"cannot list the register ({problem}); check its name")
        return
    if not files and not place.remote and place.path.is_dir():
        mistakes.at(place).add(
            "the folder has no .toml files; if the register is a spreadsheet, name its file"
        )
        return
    if not files and is_spreadsheet(place):
        from stageflow._register.sheet.station_rows import sheet_entries  # TOML should not wait for Polars

        yield from sheet_entries(place, mistakes, only)
        return
    for file in files or [place]:
        if (text := read_text(file, mistakes)) is not None:
            yield from toml_entries(text, file, mistakes, only)


def is_spreadsheet(file: Location) -> bool:
    """TOML is known by its name or, under any other name, by its `[[station]]`."""
    if file.url.lower().endswith(".toml"):
        return False
    try:
        content = file.read_bytes()
    except OSError:
        return False
    return not _TOML_STATIONS.search(content.removeprefix(codecs.BOM_UTF8).replace(b"\0", b""))


def _validated(entries: list[Entry], mistakes: Mistakes) -> Register:
    register: Register = {}
    by_id: dict[str, Entry] = {}
    for entry in entries:
        own = Mistakes()
        if station := _station(entry, own):
            register[station.id] = station
        if entry.id is not None and (first := by_id.setdefault(entry.id, entry)) is not entry:
            own.add(f"id: duplicate; it is already used in {first.home}. Give each station its own")
        for mistake in own.found:
            entry.report(mistake.text, mistakes)
    _refuse_cycles(by_id, mistakes)
    return register


def _station(entry: Entry, mistakes: Mistakes) -> Station | None:
    table, context = entry.table, context_of(entry.table, entry.file)
    own = {key: value for key, value in table.items() if key not in NESTED}
    settings = mistakes.validated(Settings, own, NESTED, context)
    controls = periods.controls(table, context, mistakes)
    alternatives = periods.alternatives(table, context, mistakes)
    if settings is None:
        return None
    return Station.model_construct(
        **dict(settings.in_metres()), source=str(entry.file), periods=controls, alternatives=alternatives
    )


def _refuse_unknown_donors(register: Register, entries: dict[str, Entry], mistakes: Mistakes) -> None:
    for station in register.values():
        for edit in station.edit:
            if edit.donor is not None and edit.donor not in entries:
                others = (name for name in entries if name != station.id)
                remedy = suggestion(edit.donor, others) if len(entries) > 1 else "add it"
                text = f"edit: {edit} names the donor {edit.donor!r}, which is not in the register; {remedy}"
                entries[station.id].report(text, mistakes)


def _refuse_cycles(entries: dict[str, Entry], mistakes: Mistakes) -> None:
    below = {name: entry.table.get("downstream") for name, entry in entries.items()}
    links = {name: other for name, other in below.items() if isinstance(other, str)}
    followed: set[str] = set()
    for station in links:
        path = []
        while station in links and station not in followed:
            followed.add(station)
            path.append(station)
            station = links[station]
        if station in path:
            cycle = " -> ".join([*path[path.index(station) :], station])
            text = f"downstream: the links form a cycle, {cycle}; remove one of them"
            entries[station].report(text, mistakes)
