"""Where a table starts: at the row of headings, or, where it may have none, at the first row of values."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from stageflow._tables.units import with_units

# How much a row looks like the headings: 0 (or False) not at all, 1 (or True) surely.
HeadingTest = Callable[[Sequence[str]], float]

_VALUE = re.compile(r"[-+.,]?\d|\w{3,9}\.? \d\d?,? \d{4}")
_NUMBER = re.compile(r"[-+]?[\d.,]*\d[\d.,]*(?:[eE][-+]?\d+)?")
_ROWS_TO_AGREE = 5


@dataclass(frozen=True)
class Search:
    """What to look for. `sheet` is a name, or a number from 1. The first `skip_rows` rows are not looked at.

    With `headings_optional`, a table is found by its values if no row is surely its headings.
    """

    test: HeadingTest
    sheet: str | int | None = None
    skip_rows: int | None = None
    headings_optional: bool = False


class Start(NamedTuple):
    """Places among the rows that were searched. `heading` is None where the table has no headings."""

    heading: int | None
    values: int
    width: int


def start_of_values(rows: Sequence[Sequence[str]], test: HeadingTest) -> Start | None:
    """The first of a run of rows that hold values, and the row above them that may head them.

    `rows` has no empty row.
    """
    valued = [holds_values(row) for row in rows]
    runs = [at for at in range(len(rows)) if all(valued[at : at + _ROWS_TO_AGREE]) and valued[at]]
    if not any(valued):
        return None
    first = runs[0] if runs else valued.index(True)
    width = max(len(row) for row, holds in zip(rows[first:], valued[first:], strict=True) if holds)
    usual = len(rows[first])
    # A gap or a remark among the first readings must not turn those above it into a title.
    first = next(at for at in range(first + 1) if valued[at] and len(rows[at]) == usual)
    while first and _VALUE.match(rows[first - 1][0]) and _same_shape(rows[first - 1][0], rows[first][0]):
        first -= 1
    above = [at for at in range(max(first - 3, 0), first) if len(rows[at]) >= usual]
    named = [at for at in above if not with_units([""] * width, rows[at])]
    heading = max(named, key=lambda at: (test(rows[at]), at), default=None)
    return Start(heading, first, width)


def holds_values(row: Sequence[str]) -> bool:
    """Whether a row has a number, another cell that starts with a figure, and few words."""
    values = sum(bool(_VALUE.match(cell)) for cell in row)
    return values > 1 and 3 * values >= sum(map(bool, row)) and any(map(_NUMBER.fullmatch, row))


def _same_shape(first: str, second: str) -> bool:
    return re.sub(r"\d+", "0", first) == re.sub(r"\d+", "0", second)
