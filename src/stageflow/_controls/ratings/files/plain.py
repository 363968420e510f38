"""The plainest rating files, read without the table layer, since a register may name thousands.

Only what leaves nothing to decide is read here: two columns of numbers, in the station's own units.
"""

import re

from stageflow._storage.location import Location

_MOST_BYTES = 1 << 18
_UNITS = {"m": ("m", "m3/s|m3s"), "ft": ("ft", "ft3/s|ft3s|cfs")}
# A stage has its point, so that 1,5 is never one number, and is too near zero to be a code for no value.
_ROWS = r"(?:(?:-\d\d?|\d{1,4})\.\d{1,20}, ?\d{1,9}(?:\.\d{1,20})?\n){2,}"


def _layout(length: str, flow: str) -> re.Pattern[str]:
    stage = rf"(?:[Ss]tage|[Ll]evel)(?: \({length}\)|_{length})?"
    discharge = rf"(?:[Dd]ischarge|[Ff]low)(?: \((?:{flow})\)|_(?:{flow}))?"
    return re.compile(rf"(?:{stage}, ?{discharge}\n)?({_ROWS})", re.ASCII)


_LAYOUTS = {units: _layout(*spellings) for units, spellings in _UNITS.items()}


def plain_points(place: Location, units: str) -> list[tuple[float, float]] | None:
    """None for any other file, and for one that cannot be read."""
    if place.remote or units not in _LAYOUTS:  # to fetch a file twice would cost more than is saved
        return None
    try:
        with place.path.open("rb") as file:
            content = file.read(_MOST_BYTES)
    except (OSError, ValueError):
        return None
    text = content.decode("utf-8-sig", "replace").replace("\r\n", "\n").rstrip("\n") + "\n"
    if len(content) == _MOST_BYTES or not (found := _LAYOUTS[units].fullmatch(text)):
        return None
    rows = (row.split(",") for row in found[1].splitlines())
    return [(float(stage), float(discharge)) for stage, discharge in rows]
