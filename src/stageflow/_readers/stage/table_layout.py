"""Finds a stage table's headings, and what they say of each column."""

import itertools
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from stageflow._errors import DataError
from stageflow._readers.incoming import GAUGES
from stageflow._readers.stage.facts import Facts
from stageflow._readers.stage.formats import facts_of
from stageflow._readers.stage.formats.hydstra import KINDS_OF_VALUE
from stageflow._readers.stage.headings import (
    TableColumn,
    describe,
    hints_at_station,
    named_place,
    statistic_named,
)
from stageflow._readers.stage.time_columns import NoTimeError, timing_of
from stageflow._readers.stage.timing import Timing, names_a_date
from stageflow._register.reading import Reading
from stageflow._tables.dates import month_number
from stageflow._tables.grid import Grid, RowBlock, tidy
from stageflow._tables.heading_search import FIELD_WIDTH, Search, holds_values, is_column_number, shape_of
from stageflow._tables.time_parts import decimals
from stageflow._tables.times import has_date
from stageflow._tables.unit_names import key
from stageflow._tables.whole_table import as_text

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
    sample: RowBlock  # the first rows of values

    def first(self, *roles: str) -> TableColumn | None:
        return next((column for role in roles for column in self.columns if column.says.role == role), None)

    @property
    def free(self) -> list[TableColumn]:
        """The columns that are no part of the time."""
        timed = {column.index for column in self.timing.columns}
        return [column for column in self.columns if column.index not in timed]


def search_for(reading: Reading) -> Search:
    """How to find the table. It is found by its values if columns go by number, or no row names a time."""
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
        # Of several rows that name only a time, the headings are the one that speaks of values or codes.
        of_values = not measured and timed and ("quality" in roles or bool(names & KINDS_OF_VALUE))
        return (0.7 if timed else 0.1 * ("some_time" in roles)) + 0.3 * measured + 0.1 * of_values

    enough = 1 if any(map(is_column_number, [*times, *gauges])) else _NAMES_A_TIME
    return Search(
        score,
        reading.sheet,
        reading.skip_rows,
        headings_optional=True,
        enough=enough,
        width=lambda title, headings: facts_of(title, headings).width,
    )


def layout_of(grid: Grid, first: RowBlock, reading: Reading, station: str | None) -> TableLayout:
    """The layout, from the title, the headings and the first block of rows. `station` is the user's."""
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
        # Loggers and Hydstra say "Avg" or "Max" in a row of its own.
        cells = [row[at] for _, row in lead] + [name] * (at in facts.meanings)
        if statistic := next(filter(None, (statistic_named(it) for it in cells if it.isalpha())), None):
            columns[at] = replace(columns[at], says=replace(columns[at].says, statistic=statistic))
    last_heading_row = lead[-1][0] if lead else 0
    sample = first.where(first.rows > last_heading_row) if lead else first
    if not reading.time_format:
        _refuse_clocks_alone(grid, sample)
    if not reading.wide:
        _refuse_calendar(grid)
    if grid.heading_row and grid.title and len(sample.rows):
        _refuse_rows_in_title(grid, grid.heading_row, sample.row(0))
    if not any(grid.headings) and not reading.time_column and not _is_plain_pair(grid, facts):
        raise NoTimeError(
            f"{grid.source}: found no headings for a time and a stage; the values start at {grid.row_word} "
            f"{first.rows[0]}, with {' | '.join(first.row(0)).strip(' |')[:80]!r}. Give the numbers of the "
            "columns, counted from 1, to --time-column and --stage-column."
        )
    if reading.station_column:
        columns = _with_station(
            columns, named_place(grid, reading.station_column, "--station-column"), "option"
        )
    layout = TableLayout(facts, columns, last_heading_row, timing_of(grid, columns, sample, reading), sample)
    if reading.wide:
        return _as_wide(layout)
    if station is not None and not layout.first("station", "station_name"):
        return _with_hinted_station(layout, station)
    return layout


def _with_station(columns: list[TableColumn], index: int, origin: str) -> list[TableColumn]:
    """The columns with the one at `index` as the only column of stations."""
    others = [_in_role(it, "") if it.says.role in ("station", "station_name") else it for it in columns]
    others[index] = replace(_in_role(columns[index], "station"), role_from=origin)
    return others


def _in_role(column: TableColumn, role: str) -> TableColumn:
    return replace(column, says=replace(column.says, role=role))


def _with_hinted_station(layout: TableLayout, station: str) -> TableLayout:
    """A heading such as `riverstation_id` is a hint. It counts if the user's id is one of several in it."""
    hinted = [it for it in layout.free if it.says.role in ("", "code") and hints_at_station(it.name)]
    ids = {it.index: as_text(layout.sample.cells[it.index]).drop_nulls().unique() for it in hinted}
    holding = [index for index, found in ids.items() if len(found) > 1 and station in found]
    if len(holding) != 1:
        return layout
    return replace(layout, columns=_with_station(layout.columns, holding[0], "inferred"))


def _as_wide(layout: TableLayout) -> TableLayout:
    """In a wide table a heading is a station's name, so its words say nothing. Only a unit still counts."""
    columns = list(layout.columns)
    for column in layout.free:
        says, cells = column.says, layout.sample.cells[column.index]
        if says.role in ("zone", "unit", "parameter") and not decimals(cells[:100]).count():
            continue
        is_stated = says.other and not says.other.is_hint and (says.other.unit or len(says.words) == 1)
        says = replace(says, role="other" if is_stated else "value", other=says.other if is_stated else None)
        columns[column.index] = replace(column, says=replace(says, unit_hint=None, statistic=None))
    return replace(layout, columns=columns)


def _is_plain_pair(grid: Grid, facts: Facts) -> bool:
    """Two columns need no headings if the title says what was measured."""
    return len(grid.headings) == 2 and describe(facts.parameter or "").role in MEASURED


def _refuse_rows_in_title(grid: Grid, heading_row: int, reading: list[str]) -> None:
    """Refuse a title that holds readings, which would be lost.

    A title may have dates of its own, as for a gauge zero, but those are not written like the first
    `reading`.
    """
    for row in grid.title:
        dated = len(row) > 1 and has_date(row[0]) and any(map(_NUMBER.fullmatch, row[1:]))
        if dated and (shape_of(row[0]) == shape_of(reading[0]) or not has_date(reading[0])):
            raise DataError(
                f"{grid.source}: there are readings above the headings, such as {' '.join(row)[:60]!r}. "
                f"Put one row of headings above all readings, or leave those out with --skip-rows "
                f"{heading_row - 1}."
            )


def _refuse_calendar(grid: Grid) -> None:
    """Refuse a table with a column for each day or hour. One column would pass for a record, at wrong
    times.
    """
    names = [name for name in map(key, grid.headings) if 3 <= len(name) <= 10 and name.isalpha()]
    months = [month for month in map(month_number, names) if month]
    if len(months) > 2 and all((later - earlier) % 12 == 1 for earlier, later in itertools.pairwise(months)):
        raise _calendar(grid, "year", "month")
    numbers = defaultdict(set)
    for heading in grid.headings if len(grid.headings) > 24 else ():
        if parts := re.fullmatch(r"([^\W\d]*)(\d\d?)(?:00)?", key(heading)):
            numbers[parts[1]].add(int(parts[2]))
    for stem, found in numbers.items():
        hours = stem in ("", "h", "hr", "hour", "hora") and found in (set(range(24)), set(range(1, 25)))
        if hours or found == set(range(1, 32)):
            raise _calendar(grid, "day", "hour") if hours else _calendar(grid, "month", "day")


def _calendar(grid: Grid, span: str, step: str) -> DataError:
    return DataError(
        f"{grid.source}: each row holds a whole {span}, with a column for each {step}. That layout "
        "is not read. Export or rearrange it with one reading on each row, beside its time."
    )


def _refuse_clocks_alone(grid: Grid, sample: RowBlock) -> None:
    """Refuse rows that start with a time of day and have nothing else that could be a date."""
    if not len(sample.rows) or has_date(str(sample.cells[0][-1])):
        return
    rows = [tidy(sample.row(at)) for at in range(min(len(sample.rows), 4))]
    timed = [row for row in rows if row and re.match(r"\d\d?:\d\d", row[0])]
    if len(timed) > len(rows) / 2 and all(len(row) < 3 and not any(map(_may_be_dated, row)) for row in timed):
        raise DataError(
            f"{grid.source}: the rows have a time of day but no date, as in {timed[0][0][:40]!r}. A date "
            "above the rows is not read. Export or rearrange the file with the date on every row."
        )


def _may_be_dated(cell: str) -> bool:
    return has_date(cell) or bool(re.search(r"\d{5}|\d[-/._]\w+[-/._]\d|\d[-/ ]\d{4}|\d{4}[-/ ]\d", cell))


def _heading_rows(first: RowBlock, facts: Facts) -> list[tuple[int, list[str]]]:
    """The numbered rows under the headings that hold no readings.

    They are a row of units and perhaps one of a logger's processing codes, or else a row of USGS field
    widths.
    """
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
