"""The stations of a register as they were typed, and how a TOML file holds them."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

from stageflow._problems import suggestion
from stageflow._register.mistakes import Mistakes
from stageflow._register.station import Settings
from stageflow._register.toml import parse_toml, tables
from stageflow._storage.location import Location

NESTED = ("control", "alternative")

_STATION_HEADER = re.compile(r"\n[ \t]*\[\[[ \t]*station[ \t]*\]\]")
_OTHER_HEADER = re.compile(r"""\n[ \t]*\[\[?[ \t]*(?!station[.\]])[A-Za-z_"']""")


@dataclass(frozen=True)
class Entry:
    """One station's keys, not yet validated."""

    table: dict[str, Any]
    file: Location
    number: int  # of the station in its file, from 1

    @property
    def id(self) -> str | None:
        name = self.table.get("id")
        return name if isinstance(name, str) else None

    @property
    def home(self) -> str:
        """Where to find the station."""
        return str(self.file)

    def report(self, text: str, mistakes: Mistakes) -> None:
        """Add a mistake, whose `text` starts with the key that is wrong."""
        name = repr(self.table["id"]) if self.table.get("id") else f"number {self.number}"
        mistakes.at(self._place(text)).at(f"station {name}").add_of_station(name, text)

    def _place(self, text: str) -> str:
        return self.home


def context_of(table: dict[str, Any], file: Location) -> dict[str, Any]:
    """What validators need to know of a station: the unit of its lengths, and where its paths start."""
    return {"units": "ft" if table.get("units") == "ft" else "m", "folder": file.parent}


def toml_entries(
    text: str, file: Location, mistakes: Mistakes, only: Collection[str] | None = None
) -> Iterator[Entry]:
    """Each station, with the file's defaults. With `only`, other stations may be left out."""
    if only is not None and not (text := _excerpt(text, only)):
        return
    here = mistakes.at(file)
    content = parse_toml(text, here) or {}
    for key in sorted(content.keys() - {"station", "defaults"}):
        here.at(key).add(f"unknown key; {suggestion(key, ['station', 'defaults'])}")
    defaults = _valid_defaults(content.get("defaults", {}), file, here.at("defaults"))
    for number, table in enumerate(tables(content, "station", here), 1):
        yield Entry(_with_defaults(table, defaults), file, number)


def _excerpt(text: str, ids: Collection[str]) -> str:
    """The text without the stations that surely have none of the ids, so that they need no parsing."""
    # An id stands in its quotes as it is, unless it is written with an escape or over several lines.
    signs = ["\\", *(f"{quote}{name}{quote}" for name in ids for quote in "\"'")]
    if '"""' in text or "'''" in text or len(ids) > 20:
        return text
    if not any(sign in text for sign in signs):
        return ""
    top, *stations = _STATION_HEADER.split(f"\n{text}")
    kept = [one for one in stations if any(sign in one for sign in signs) or _OTHER_HEADER.search(one)]
    return "\n[[station]]".join([top, *kept])


def _valid_defaults(defaults: Any, file: Location, mistakes: Mistakes) -> dict[str, Any]:
    """A wrong default is reported here, once, and reaches no station."""
    if not isinstance(defaults, dict):
        mistakes.add("must be written as [defaults], with single brackets")
        return {}
    context, valid = context_of(defaults, file), {}
    for key, value in defaults.items():
        if key == "id":
            mistakes.add("id: cannot have a default; give each station its own")
        elif key in NESTED or mistakes.validated(Settings, {"id": "?", key: value}, NESTED, context):
            valid[key] = value
    return valid


def _with_defaults(table: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    """A table such as `screening` is filled key by key, unless it is empty, which turns the default off."""
    filled = {
        key: {**default, **own}
        for key, default in defaults.items()
        if isinstance(default, dict) and isinstance(own := table.get(key), dict) and own
    }
    return {**defaults, **table, **filled}
