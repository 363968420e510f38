"""Rating tables in files: USGS RDB, base or expanded, and delimited text."""

import csv
import math
import re
from typing import Any

from stageflow._location import Location
from stageflow._text import decoded
from stageflow._units import FOOT, METRES_PER, discharge_factor

Row = tuple[int, list[str]]  # a line's number and its cells

_STAGE = re.compile(r"\b(indep|stage|level|height|head|gh|h)\b")
_DISCHARGE = re.compile(r"\b(dep|discharge|flow|q)\b")
_PLAIN_WORDS = re.compile(
    rf"{_STAGE.pattern}|{_DISCHARGE.pattern}|"
    r"\b(water|river|stream|gau?ge|rated|value|above|datum|in(?= \w))\b"
)
_LENGTHS = {
    "m": r"m|metres?|meters?",
    "cm": "cm",
    "mm": "mm",
    "ft": "ft|feet|foot",
    "in": "inch(es)?|in",
}
_FLOWS = {
    1.0: r"m\^?[3³]\W*(s|sec)|cumecs?|cms",
    FOOT**3: r"cfs|ft\^?[3³]\W*(s|sec)|cusecs?",
    0.001: r"l\W*s|lps",
}
_REMARK = re.compile(r'[" ]*#(?![A-Z/0]+[!?]|N/A)')  # but not a spreadsheet's error value
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)


def read_rating(place: Location, units: str) -> dict[str, Any]:
    """The settings of `rating_table` that a file holds, in `units`. Raises `ValueError`.

    An RDB file is in feet. Other files are in `units`, unless their headings say otherwise.
    """
    try:  # digits are the same in every code page
        return _settings(decoded(place.read_bytes(), "latin-1").split("\n"), units)
    except OSError as problem:
        raise ValueError(f"cannot read {place} ({problem.strerror or problem}); check the name") from None
    except (ValueError, csv.Error) as problem:
        raise ValueError(f"{place}, {problem}") from None


def _settings(lines: list[str], units: str) -> dict[str, Any]:
    separator, rows = _rows(lines)
    first = next((n for n, (_, cells) in enumerate(rows) if _columns(cells)), None)
    headings = [] if first is None else [_words(cell) for cell in rows[first][1]]
    stage, discharge = (first is not None and _columns(rows[first][1])) or (0, 1)
    rows = rows[0 if first is None else first + 1 :]
    if first is None and rows and (len(rows[0][1]) != 2 or not all(map(_NUMBER.fullmatch, rows[0][1]))):
        raise ValueError(f"line {rows[0][0]}: found no headings; name one column stage and one discharge")

    usgs = "indep" in headings
    length, flow = (FOOT, FOOT**3) if usgs else (METRES_PER[units], discharge_factor(units))
    if usgs:
        # Under the headings come the field widths, and in old files a row of zeros that is no point.
        rows = [
            row for row in rows if not re.fullmatch(r"(\s*\d+[a-z])+|(\s*0){2,}", " ".join(row[1]).lower())
        ]
    elif headings:
        length = _stated(
            headings[stage], {METRES_PER[unit]: words for unit, words in _LENGTHS.items()}, length
        )
        flow = _stated(headings[discharge], _FLOWS, flow)
    length, flow = length / METRES_PER[units], flow / discharge_factor(units)
    width = len(headings) or 2
    points = [
        (_number(row, stage, width, separator) * length, _number(row, discharge, width, separator) * flow)
        for row in rows
    ]
    return {"points": points, **(_usgs_settings(lines, length) if usgs else {})}


def _rows(lines: list[str]) -> tuple[str, list[Row]]:
    kept = [(n, line) for n, line in enumerate(lines, 1) if line.strip(' \t,;"') and not _REMARK.match(line)]
    if not kept:
        raise ValueError("line 1: the file has no rows; give stage and discharge on each line")
    separator = next((mark for mark in "\t;|," if mark in kept[-1][1]), " ")
    rows = [(n, next(csv.reader([line], delimiter=separator, skipinitialspace=True))) for n, line in kept]
    rows = [(n, [cell.strip() for cell in cells]) for n, cells in rows]
    return separator, [(n, cells[: max(i for i, cell in enumerate(cells) if cell) + 1]) for n, cells in rows]


def _words(heading: str) -> str:
    return heading.lower().replace("_", " ")


def _columns(cells: list[str]) -> tuple[int, int] | None:
    """Which cells head the stage and the discharge, if this is the row of headings."""
    flows = [n for n, cell in enumerate(cells) if _DISCHARGE.search(_words(cell))]
    stages = [n for n, cell in enumerate(cells) if _STAGE.search(_words(cell)) and n not in flows]
    return (stages[0], flows[0]) if len(stages) == len(flows) == 1 else None


def _stated(heading: str, known: dict[float, str], default: float) -> float:
    """The size in SI of the unit that a heading names. Any word that might be another unit is refused."""
    size, rest = default, _PLAIN_WORDS.sub(" ", heading)
    for candidate, words in known.items():
        if re.search(unit := rf"\b({words})\b", rest):
            size, rest = candidate, re.sub(unit, " ", rest)
            break
    if re.search(r"\w", rest):
        raise ValueError(f"heading {heading!r}: unknown unit; write only the name and m, ft, m3/s or ft3/s")
    return size


def _number(row: Row, column: int, width: int, separator: str) -> float:
    line, cells = row
    text = cells[column] if column < len(cells) else ""
    if len(cells) > width:
        raise ValueError(f"line {line}: has more cells than the {width} expected; check its separators")
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text) and separator != ";":
        raise ValueError(f"line {line}: the comma in {text!r} may mark thousands or decimals; use a point")
    if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text.replace(",", "."))):
        raise ValueError(f"line {line}: {text!r} is not a number; correct or remove the line")
    return value


def _usgs_settings(lines: list[str], length: float) -> dict[str, Any]:
    header = " ".join(line for line in lines if re.match(r'"?#\s*//RATING ', line, re.IGNORECASE)).lower()

    def series(name: str) -> list[float]:
        found = re.findall(rf'\b{name}(\d)="*([-+\d.e]+)', header)
        return [float(value) * length for _, value in sorted(found)]

    linear = re.search(r'expansion="*lin', header)
    return {
        "interpolation": "linear" if linear else "log",
        "offsets": series("offset"),
        "breakpoints": series("breakpoint"),
    }
