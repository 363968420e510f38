"""Finds where a table starts, by its headings or its values, and the column that a user names."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from stageflow._errors import DataError
from stageflow._problems import first_few
from stageflow._tables.unit_names import Heading, key, with_units

# How much a row looks like the headings: 0 (or False) not at all, 1 (or True) surely.
HeadingTest = Callable[[Sequence[str]], float]

_VALUE = re.compile(r"[-+.,]?\d|\w{3,9}\.? \d\d?,? \d{4}")
_NUMBER = re.compile(r"[-+]?[.,]*\d[\d.,]*(?:[eE][-+]?\d+)?")
_ROWS_TO_AGREE = 5
FIELD_WIDTH = re.compile(r"(?i)\d+[sdn]")  # under the headings of a USGS RDB file
_SIMPLER = (
    str.strip,
    key,
    lambda text: key(re.split(r"[(\[,]", text)[0]),
    lambda text: Heading.of(text).name,
)


@dataclass(frozen=True)
class Search:
    """How to find a table. `sheet` is a name, or a number from 1. The first `skip_rows` rows are ignored.

    With `headings_optional`, the table is found by its values if no row scores at least `enough` in `test`.
    """

    test: HeadingTest
    sheet: str | int | None = None
    skip_rows: int | None = None
    headings_optional: bool = False
    enough: float = 1
    # Given the title and the headings, the number of columns, for formats whose last ones have no heading.
    width: Callable[[list[list[str]], list[str]], int] | None = None

    def widened(self, title: list[list[str]], headings: list[str]) -> list[str]:
        width = self.width(title, headings) if self.width and title else 0
        return headings + [""] * (width - len(headings))


class Start(NamedTuple):
    """Where a table starts, as indexes into the rows searched. `heading` is None if it has no headings."""

    heading: int | None
    values: int
    width: int


def start_of_values(rows: Sequence[Sequence[str]], test: HeadingTest) -> Start | None:
    """Finds the first run of rows that hold values, and any headings above it. No row may be empty."""
    valued = [holds_values(row) and test(row) < 0.5 for row in rows]
    if not any(valued):
        return None
    runs = (at for at in range(len(rows)) if all(valued[at : at + _ROWS_TO_AGREE]))
    first = next(runs, valued.index(True))
    if first + 1 < len(rows) and _VALUE.match(rows[first + 1][0]) and rows[first][0][:1].isalpha():
        first += 1  # headings that are numbers, as in "when,101,102"
    usual, shape = len(rows[first]), shape_of(rows[first][0])
    # A gap or a remark among the first readings must not turn those above it into a title.
    alike = (at for at in range(first) if valued[at] and shape_of(rows[at][0]) == shape)
    first = next((at for at in alike if len(rows[at]) == usual), first)
    while first and _VALUE.match(cell := rows[first - 1][0]) and shape_of(cell) == shape:
        if len(cell) > len(rows[first][0]) + 4 or test(rows[first - 1]):
            break
        first -= 1
    width = max(len(row) for at, row in enumerate(rows) if at == first or (at > first and valued[at]))
    above = []
    for at in reversed(range(max(first - 3, 0), first)):
        if any(char.isalnum() for cell in rows[at] for char in cell):  # not a rule under the headings
            if len(rows[at]) < usual or rows[at][0].endswith(":"):
                break
            above.append(at)
    named = [at for at in above if not with_units([""] * width, rows[at])]
    return Start(max(named or above, key=lambda at: (test(rows[at]), at), default=None), first, width)


def holds_values(row: Sequence[str]) -> bool:
    """Whether a row has a number, another cell that starts with a figure, and few words."""
    values = sum(bool(_VALUE.match(cell)) for cell in row)
    return values > 1 and 3 * values >= sum(map(bool, row)) and any(map(_NUMBER.fullmatch, row))


def shape_of(cell: str) -> str:
    """A cell's pattern, which is the same for all numbers, and for all dates that are written one way."""
    return "0" if _NUMBER.fullmatch(cell) else re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "0", cell))


def column_at(headings: Sequence[str], name: str | int, option: str, source: str) -> int:
    """The index of the column that the user gave to `option`.

    A heading matches by its exact text, or else ignoring case and punctuation, or else ignoring its unit
    too. A number counts the columns from 1, unless a heading has that text.
    """
    name = str(name)
    if is_column_number(name) and name.strip() not in headings:
        if not 0 < int(name) <= len(headings):
            raise DataError(
                f"{source}: there is no column {name} for {option}; there are {len(headings)} columns."
            )
        return int(name) - 1
    for simple in _SIMPLER:
        found = [at for at, heading in enumerate(headings) if simple(heading) == simple(name) != ""]
        if len(found) > 1:
            raise DataError(
                f"{source}: {listed([headings[at] for at in found])} all match {option} {name!r}. "
                f"Give the number of the right one: {' or '.join(str(at + 1) for at in found[:20])}."
            )
        if found:
            return found[0]
    known = f"there are {listed(headings)}" if any(headings) else "there are no headings, so give its number"
    raise DataError(f"{source}: there is no column {name!r} for {option}; {known}.")


def is_column_number(name: str | int | None) -> bool:
    return re.fullmatch(r"\s*[0-9]{1,6}\s*", str(name)) is not None


def listed(headings: Sequence[str]) -> str:
    return first_few([repr(heading[:60]) for heading in headings], 20)
