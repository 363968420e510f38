"""Finds a stage table's headings, and what they say of each column."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from stageflow._errors import DataError
from stageflow._readers.stage.columns import Column
from stageflow._readers.stage.dialects import Facts, facts_of
from stageflow._readers.stage.headings import describe, key
from stageflow._readers.stage.time_columns import half_day_column, time_columns
from stageflow._register.reading import Reading
from stageflow._store.archive.incoming import GAUGES
from stageflow._tables.grid import Block, Grid
from stageflow._tables.times import has_date

MEASURED = (*GAUGES, "value", "elevation", "other")
_NUMBER = re.compile(r"[-+]?[\d.,]+")
_FIELD_WIDTH = re.compile(r"(?i)\d+[sdn]")


@dataclass(frozen=True)
class Layout:
    """The columns of one table. `last_heading_row` is the last row of units or widths under the headings."""

    facts: Facts
    columns: list[Column]
    last_heading_row: int
    time: Column
    clock: Column | None
    half_day: Column | None

    def first(self, *roles: str) -> Column | None:
        return next((column for role in roles for column in self.columns if column.says.role == role), None)


def heading_score(cells: Sequence[str], reading: Reading) -> float:
    """1 for a row that names both a time and a measurement, less for one that names only one."""
    if len(cells) < 2 or any(cell[:1].isdigit() and has_date(cell) for cell in cells[:4]):
        return 0
    roles = {describe(cell).role for cell in cells if not _NUMBER.fullmatch(cell)}
    names = set(map(key, cells))
    asked = [key(name) for gauge in GAUGES if (name := getattr(reading, f"{gauge}_column"))]
    timed = "time" in roles or (reading.time_column is not None and key(reading.time_column) in names)
    measured = bool(roles.intersection(MEASURED) or names.intersection(asked)) or "agencycd" in names
    return (0.7 if timed else 0.1 * ("some_time" in roles)) + 0.3 * measured


def layout_of(grid: Grid, first: Block, reading: Reading) -> Layout:
    """The layout, from the title, the headings and the first block of rows."""
    _refuse_rows_in_title(grid)
    facts = facts_of(grid)
    sample = [(int(first.rows[at]), first.row(at)) for at in range(min(len(first.rows), 4))]
    lead = _heading_rows([(number, row) for number, row in sample if any(row)])
    units = lead[0][1] if lead else [""] * len(grid.headings)
    columns = [
        Column(at, name, describe(facts.meanings.get(at, f"{name} ({units[at]})" if units[at] else name)))
        for at, name in enumerate(grid.headings)
    ]
    time, clock = time_columns(grid, columns, first, reading)
    return Layout(facts, columns, lead[-1][0] if lead else 0, time, clock, half_day_column(columns, first))


def _refuse_rows_in_title(grid: Grid) -> None:
    dated = [
        row
        for row in grid.title
        if len(row) > 1 and has_date(row[0]) and any(map(_NUMBER.fullmatch, row[1:]))
    ]
    if dated:
        raise DataError(
            f"{grid.source}: there are readings above the headings, such as {' '.join(dated[0])[:60]!r}. "
            "Put one row of headings above all readings."
        )


def _heading_rows(rows: list[tuple[int, list[str]]]) -> list[tuple[int, list[str]]]:
    """The rows that go on with the headings: units, then perhaps a logger's processing codes; or widths."""
    if rows and sum(bool(_FIELD_WIDTH.fullmatch(cell)) for cell in rows[0][1]) > 1:
        return [(rows[0][0], [""] * len(rows[0][1]))]
    lead: list[tuple[int, list[str]]] = []
    for number, row in rows[:2]:
        if any(has_date(cell) or _NUMBER.fullmatch(cell) for cell in row):
            break
        if not lead and not any(describe(cell).unit or describe(cell).other or cell == "TS" for cell in row):
            break
        lead.append((number, row))
    return lead
