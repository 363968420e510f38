"""Which key of the register each heading of a spreadsheet stands for."""

import functools
import re
import typing
from collections.abc import Sequence
from typing import Any, NamedTuple

from pydantic import BaseModel

from stageflow._controls.control import Control
from stageflow._controls.methods import METHODS
from stageflow._register.station import Settings
from stageflow._tables.unit_names import Heading, fold, unit_of

Path = tuple[str, ...]
OwnMethods = tuple[type[Control], ...]  # the users' methods that a sheet names

_SYNONYMS = {
    **{f"{whose}_{key}": key for whose in ("station", "site") for key in ("id", "name")},
    **{f"{key}_name": key for key in ("river", "catchment")},
    "lat": "latitude",
    **dict.fromkeys(("lon", "long", "lng"), "longitude"),
}
# Words that mark a column of numbers as a setting, each with the key that is most likely meant.
_SETTING_WORDS = {
    **{key: key for key in ("width", "height", "offset", "diameter", "angle", "coefficient", "exponent")},
    "breadth": "width",
    **dict.fromkeys(("zero", "crest", "datum", "invert", "sill", "vertex", "level"), "zero"),
}
# Lengths that describe a site, and that no control takes.
_DESCRIPTIVE = re.compile(
    r"altitude|elevation|easting|northing|grid|chainage|distance|rain|precip|saar|runoff"
)
_OTHER_WORDS = ("altitude", "driver", "exist", "season", "section")  # look like keys, but are not


class Key(NamedTuple):
    """`path` is the place in a `[[station]]` table, without the numbers of any list's items."""

    path: Path
    unit: str = ""  # as the heading states it


def _fields(model: type[BaseModel]) -> dict[str, Any]:
    return {field.alias or name: field.annotation for name, field in model.model_fields.items()}


def kinds_in(annotation: Any) -> set[Any]:
    """The types of which an annotation is made, with `Literal` for any choice of words."""
    parts = typing.get_args(annotation) if typing.get_origin(annotation) is not typing.Literal else ()
    if typing.get_origin(annotation) is typing.Annotated:
        return kinds_in(parts[0])
    return {typing.get_origin(annotation) or annotation}.union(*map(kinds_in, parts))


@functools.cache
def known_keys(own: OwnMethods = ()) -> dict[Path, set[Any]]:
    """Every key, with the kinds of value that it takes."""
    keys: dict[Path, set[Any]] = {("alternative",): {str}}
    keys |= {("control", *within, "method"): {typing.Literal} for within in ((), ("sections",))}
    keys |= {("control", end): set() for end in ("from", "until")}

    def add(model: type[BaseModel], above: Path) -> None:
        for name, annotation in _fields(model).items():
            keys[*above, name] = kinds = keys.get((*above, name), set()) | kinds_in(annotation)
            for kind in kinds_in(annotation):
                if dict not in kinds and isinstance(kind, type) and issubclass(kind, BaseModel):
                    add(kind, (*above, name))

    add(Settings, ())
    for control in (*METHODS.values(), *own):
        add(control, ("control",))
        for source in (*control._dimensions, "zero", "sensor", control._coefficient_key):
            keys["control", "uncertainty", source] = {float}
        for rule in getattr(control, "_installation_rules", ()):
            keys["control", "installation", rule] = {float}
    return keys


@functools.cache
def _spellings(own: OwnMethods = ()) -> dict[str, Path]:
    """A control's keys need no prefix, unless the station has the same: `name`, but `control.name`."""
    keys = known_keys(own)
    spellings: dict[str, Path] = {path[2]: path for path in keys if path[:-1] == ("control", "segments")}
    spellings |= {".".join(path[1:]).lower(): path for path in keys if path[0] == "control"}
    return (
        spellings | {".".join(path).lower(): path for path in keys} | {"alternative.name": ("alternative",)}
    )


def _spelt(heading: str) -> tuple[str, str]:
    """The heading as a key would be written, and what follows it in brackets."""
    name, unit = (
        found.groups() if (found := re.fullmatch(r"(.+?)\s*[(\[](.*)[)\]]", heading)) else (heading, "")
    )
    name = ".".join("_".join(re.findall(r"[^\W_]+", fold(part.casefold()))) for part in name.split("."))
    name = _SYNONYMS.get(name.strip("."), name.strip("."))
    return ("area_km2", "") if (name, fold(unit)) == ("area", "km2") else (name, unit.strip())


def likeness(cells: Sequence[str]) -> float:
    """How much a row looks like a register's headings."""
    paths = {_spellings().get(_spelt(cell)[0], ()) for cell in cells if len(cell) < 200}
    if paths >= {("id",), ("control", "method")}:
        return 1.0
    return 0.5 * (sum(path == ("id",) or len(path) > 1 for path in paths) > 1)


def heads_the_methods(heading: str) -> bool:
    return _spellings().get(_spelt(heading.strip())[0]) == ("control", "method")


def key_of(heading: str, numeric: bool, own: OwnMethods = ()) -> Key:
    """Any other heading names an attribute. Raises `ValueError` for one that may mean a key."""
    heading = heading.strip()
    if found := re.fullmatch(r"(?is)attributes?\s*\.\s*(.+)", heading):
        return Key(("attributes", found[1]))
    (name, unit), spellings = _spelt(heading), _spellings(own)
    if name in spellings:
        return Key(spellings[name], unit)
    group, _, last = name.rpartition(".")
    if spellings.get(group, ())[:2] == ("control", "uncertainty") and group.count("."):
        return Key((*spellings[group], last), unit)  # a form, such as uncertainty.width.triangular
    if meant := _nearest(name, numeric, spellings):
        raise ValueError(
            f"unknown key; did you mean {meant!r}? To keep it as text, head it 'attributes.{heading}'"
        )
    if members := [one for one in spellings if one.startswith(f"{name.partition('.')[0]}.") and group]:
        raise ValueError(f"unknown key; use one of {', '.join(members[:20])}")
    if numeric:
        _refuse_a_setting(heading)
    return Key(("attributes", heading))


def _refuse_a_setting(heading: str) -> None:
    """As an attribute, a crest's level would leave `zero` at its default and every flow wrong."""
    words = re.findall(r"[a-z]+", fold(heading).replace("sea level", ""))
    meant = next((key for word, key in _SETTING_WORDS.items() if word in words), None)
    if meant or (unit_of(Heading.of(heading).stated, "length") and not _DESCRIPTIVE.search(fold(heading))):
        raise ValueError(
            "looks like a setting, but is not a key and would not be used. Head it with its key"
            f"{f', such as {meant!r}' if meant else ''}; or, to keep it as text, 'attributes.{heading}'"
        )


def _nearest(name: str, numeric: bool, spellings: dict[str, Path]) -> str | None:
    """The key that `name` was probably meant to be, or None.

    It may differ from the key by a typing slip, in its punctuation, by a unit, or in its first part.
    """
    if name in _OTHER_WORDS:
        return None
    if numeric and name == "area":
        return "area_km2"
    plain = re.sub(r"[._]", "", name)
    stem, _, ending = name.rpartition("_")
    for spelling in spellings:
        letters = re.sub(r"[._]", "", spelling)
        if _slips(plain, letters) <= (len(letters) > 3) + (len(letters) > 8):
            return spelling
        if stem == spelling and unit_of(ending):
            return f"{spelling} ({ending})"
    nested = (one for one in spellings if "." in one and one.endswith(f".{name}"))
    return next(nested, None) if numeric else None


def _slips(one: str, other: str, most: int = 3) -> int:
    """How many letters are added, lost, changed or swapped with a neighbour, counted up to `most`."""
    while one and other and one[0] == other[0]:
        one, other = one[1:], other[1:]
    if not (one and other and most) or abs(len(one) - len(other)) >= most:
        return min(max(len(one), len(other)), most)
    rests = [(one[1:], other), (one, other[1:]), (one[1:], other[1:])]
    rests += [(one[2:], other[2:])] * (one[:2] == other[1::-1])
    return 1 + min(_slips(*rest, most - 1) for rest in rests)
