"""A column's name and unit, from its heading."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

from stageflow._errors import DataError
from stageflow._units import FOOT, METRES_PER, discharge_factor

_LENGTHS = METRES_PER | dict.fromkeys(["metres", "meters"], 1.0) | {"feet": FOOT}
_UNITS: dict[str, Mapping[str, float]] = {
    "length": _LENGTHS | dict.fromkeys(["maod", "masl", "mrev"], 1.0),
    "velocity": {f"{unit}{per}": metres for unit, metres in _LENGTHS.items() for per in ("s", "s1", "sec")}
    | {"mps": 1.0, "fps": FOOT},
    "area": {f"{unit}2": metres**2 for unit, metres in _LENGTHS.items()} | {"sqft": FOOT**2},
    "discharge": dict.fromkeys(["m3s", "m3s1", "cms", "cumec", "cumecs"], 1.0)
    | dict.fromkeys(["ft3s", "cfs", "cusecs"], FOOT**3)
    | {"ls": 0.001},
    "seconds": {"s": 1.0, "sec": 1.0, "seconds": 1.0, "min": 60.0},
    "degrees": {"deg": 1.0, "degrees": 1.0, "": 1.0},
    "fraction": {"d": 1.0, "fraction": 1.0, "%": 0.01},
    "percent": {"%": 1.0, "percent": 1.0, "95%": 1.0, "%95%": 1.0},
}
_LENGTH_OR_FLOW = {*_UNITS["length"], *_UNITS["velocity"], *_UNITS["discharge"]}
_PLAIN_UNIT = {
    "length": "m",
    "velocity": "m/s",
    "area": "m2",
    "discharge": "m3/s",
    "seconds": "seconds",
    "degrees": "degrees",
    "fraction": "a fraction of the depth",
    "percent": "percent",
}
_SUFFIXES = "|".join(sorted({unit for units in _UNITS.values() for unit in units if unit.isalnum()}))


class Heading(NamedTuple):
    name: str
    unit: str

    @classmethod
    def of(cls, text: str) -> Self:
        """`Depth (ft)`, `depth [ft]` and `depth_ft` are all the depth in feet."""
        text = text.casefold().replace("\u00b2", "2").replace("\u00b3", "3").strip()
        parts = re.fullmatch(r"(.+?)[\s_]*[(\[](.*)[)\]]", text) or re.fullmatch(
            rf"(.+?)[\s_]+({_SUFFIXES}|(?:c?m|ft)3?[/_]s)", text
        )
        name, unit = parts.groups() if parts else (text, "")
        return cls(re.sub(r"[\W_]+", "_", name).strip("_"), re.sub(r"[^a-z\d%]", "", unit))


def with_units(headings: list[str], row: Sequence[str | None]) -> list[str] | None:
    """The headings with the units that stand under them, or None if `row` is not a row of units."""
    units = [(cell or "").strip("()[] ") for cell in row[: len(headings)]]
    known = any(Heading.of(f"x ({unit})").unit in _LENGTH_OR_FLOW for unit in units)
    known |= not any(unit.strip("-") for unit in units)
    if not known or any(re.match(r"[-+.,]?\d", unit) for unit in units):
        return None
    return [
        f"{heading} ({unit})" if unit and not Heading.of(heading).unit else heading
        for heading, unit in zip(headings, units, strict=True)
    ]


def scale_to_si(heading: str, quantity: str, units: str, source: str) -> float:
    """From the unit in the heading, or else from the unit of length `units`."""
    if (unit := Heading.of(heading).unit) and quantity in _UNITS:
        if unit not in _UNITS[quantity]:
            raise DataError(
                f"{source}: the unit in the heading {heading!r} is not known. "
                f"Convert the column to {_PLAIN_UNIT[quantity]}, and take the unit out of its heading."
            )
        return _UNITS[quantity][unit]
    if quantity == "discharge":
        return discharge_factor(units)
    return METRES_PER[units] ** {"length": 1, "velocity": 1, "area": 2}.get(quantity, 0)
