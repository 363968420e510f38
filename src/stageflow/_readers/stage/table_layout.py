"""Finds a stage table's headings, and what they say of each column."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from stageflow._errors import DataError
from stageflow._readers.incoming import GAUGES
from stageflow._readers.stage.facts import Facts
from stageflow._readers.stage.formats import facts_of
from stageflow._readers.stage.headings import TableColumn, describe
from stageflow._readers.stage.time_columns import NoTimeError, timing_of
from stageflow._readers.stage.timing import Timing, names_a_date
from stageflow._register.reading import Reading
from stageflow._tables.grid import Block, Grid
from stageflow._tables.heading_search import FIELD_WIDTH, Search, holds_values, is_column_number, shape_of
from stageflow._tables.times import has_date
from stageflow._tables.unit_names import key

MEASURED = (*GAUGES, "value", "elevation", "other")
_NUMBER = re.compile(r"[-+]?[\d.,]+")
_NAMES_A_TIME = 0.35  # a score that no row reaches without a heading for the time and one more sign


@dataclass(frozen=True)
class TableLayout:
    """The columns of one table. `last_heading_row` is the last row of units or widths under the headings."""

    facts: Facts
    columns: list[TableColumn]
    last_heading_row: int
    timing: Timing
    sample: Block  # the first rows of values

    def first(self, *roles: str) -> TableColumn | None:
        return next((column for role in roles for column in self.columns if column.says.role == role), None)

    @property
    def free(self) -> list[TableColumn]:
        """The columns that are no part of the time."""
        timed = {column.index for column in self.timing.columns}
        return [column for column in self.columns if column.index not in timed]


def search_for(reading: Reading) -> Search:
    """A table is looked for by its values where columns go by number, or where no row names a time."""
    times = [*filter(None, [reading.time_column]), *(reading.time_column or "").split(",")]
    gauges = [name for gauge in GAUGES if (name := getattr(reading, f"{gauge}_column"))]
    time_keys, gauge_keys = set(map(key, times)) - {""}, set(map(key, gauges))

    def score(cells: Sequence[str]) -> float:
        """1 for a row that names both a time and a measurement, less for one that names only one."""
        if len(cells) < 2:
            return 0
        words = [cell for cell in cells if not _NUMBER.fullmatch(cell)]
        roles = {describe(cell).role for cell in words}
        names = set(map(key, words if holds_values(cells) else cells))
        timed = "time" in roles or bool(names & time_keys) or names_a_date(words)
        # Where a row names a time, a later date may be a remark, and eight digits a station's id.
        suspects = [cell for cell in cells[:4] if not cell.isdigit()] if timed else cells[:50]
        if any(cell[:1].isdigit() and has_date(cell) for cell in suspects):
            return 0
        measured = bool(roles.intersection(MEASURED) or names & gauge_keys) or "agencycd" in names
        return (0.7 if timed else 0.1 * ("some_time" in roles)) + 0.3 * measured

    enough = 1 if any(map(is_column_number, [*times, *gauges])) else _NAMES_A_TIME
    return Search(
        score,
        reading.sheet,
        reading.skip_rows,
        headings_optional=True,
        enough=enough,
        width=lambda title, headings: facts_of(title, headings).width,
    )


def layout_of(grid: Grid, first: Block, reading: Reading) -> TableLayout:
    """The layout, from the title, the headings and the first block of rows."""
    facts = facts_of(grid.title, grid.headings)
    lead = _heading_rows(first, facts) if grid.heading_row or grid.kind == "frame" else []
    units = lead[0][1] if lead else [""] * len(grid.headings)
    columns = []
    for at, name in enumerate(grid.headings):
        if at in facts.meanings:
            columns.append(TableColumn(at, name, describe(facts.meanings[at]), "format", "format"))
        elif units[at] and not name:
            columns.append(TableColumn(at, name, describe(units[at])))
        elif units[at]:
            columns.append(TableColumn(at, name, describe(f"{name} ({units[at]})"), unit_from="units row"))
        else:
            columns.append(TableColumn(at, name, describe(name)))
    last_heading_row = lead[-1][0] if lead else 0
    sample = first.where(first.rows > last_heading_row) if lead else first
    _refuse_calendar(grid)
    if grid.heading_row and grid.title and len(sample.rows):
        _refuse_rows_in_title(grid, grid.heading_row, sample.row(0))
    if not any(grid.headings) and not reading.time_column and not _is_plain_pair(grid, facts):
        raise NoTimeError(
            f"{grid.source}: found no headings for a time and a stage; the values start at {grid.row_word} "
            f"{first.rows[0]}, with {' | '.join(first.row(0)).strip(' |')[:80]!r}. Give the numbers of the "
            "columns, counted from 1, to --time-column and --stage-column."
        )
    return TableLayout(facts, columns, last_heading_row, timing_of(grid, columns, sample, reading), sample)


def _is_plain_pair(grid: Grid, facts: Facts) -> bool:
    """Two columns need no headings if the title says what was measured."""
    return len(grid.headings) == 2 and describe(facts.parameter or "").role in MEASURED


def _refuse_rows_in_title(grid: Grid, heading_row: int, reading: list[str]) -> None:
    """A title may have dates of its own, as for a gauge zero, but they are not written as readings are."""
    for row in grid.title:
        dated = len(row) > 1 and has_date(row[0]) and any(map(_NUMBER.fullmatch, row[1:]))
        if dated and (shape_of(row[0]) == shape_of(reading[0]) or not has_date(reading[0])):
            raise DataError(
                f"{grid.source}: there are readings above the headings, such as {' '.join(row)[:60]!r}. "
                f"Put one row of headings above all readings, or leave those out with --skip-rows "
                f"{heading_row - 1}."
            )


def _refuse_calendar(grid: Grid) -> None:
    """Any one column of such a table would pass for a record, with the wrong times."""
    numbers = defaultdict(set)
    for heading in grid.headings if len(grid.headings) > 24 else ():
        if parts := re.fullmatch(r"([^\W\d]*)(\d\d?)(?:00)?", key(heading)):
            numbers[parts[1]].add(int(parts[2]))
    for stem, found in numbers.items():
        hours = stem in ("", "h", "hr", "hour", "hora") and found in (set(range(24)), set(range(1, 25)))
        if hours or found == set(range(1, 32)):
            span, step = ("day", "hour") if hours else ("month", "day")
            raise DataError(
                f"{grid.source}: each row holds a whole {span}, with a column for each {step}. That layout "
                "is not read. Export or rearrange it with one reading on each row, beside its time."
            )


def _heading_rows(first: Block, facts: Facts) -> list[tuple[int, list[str]]]:
    """The rows that go on with the headings: units, then perhaps a logger's processing codes; or widths."""
    lead: list[tuple[int, list[str]]] = []
    for at in range(min(len(first.rows), 4)):
        number, row = int(first.rows[at]), first.row(at)
        if not any(row):
            continue
        if not lead and sum(bool(FIELD_WIDTH.fullmatch(cell)) for cell in row) > 1:
            return [(number, [""] * len(row))]
        values = row[:2] if facts.notes_beside else row
        if len(lead) == 2 or any(map(_NUMBER.fullmatch, values)) or any(map(has_date, values)):
            break
        units = (describe(cell).unit or describe(cell).other or cell == "TS" for cell in row)
        if not (lead or facts.continued or any(units)):
            break
        lead.append((number, row))
    return lead
