"""Turns the rows of one table into records: times in UTC, levels in metres, and a station.

A row that gives no record is empty, a remark or a repeat of the headings, or else it is counted and
located.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from stageflow._errors import DataError
from stageflow._problems import first_few
from stageflow._readers.stage.facts import USGS_STATISTICS
from stageflow._readers.stage.gauge_columns import NotStageError
from stageflow._readers.stage.headings import TableColumn, named_place, statistic_named
from stageflow._readers.stage.level_series import LevelSeries, ReadRequest, SeriesLabels
from stageflow._readers.stage.mixed_series import MixedSeries
from stageflow._readers.stage.reading_notes import ReadingNotes
from stageflow._readers.stage.sensors import Measure
from stageflow._readers.stage.series_rows import SeriesRows
from stageflow._readers.stage.table_layout import MEASURED, TableLayout, layout_of, search_for
from stageflow._readers.stage.time_checks import (
    ClockResets,
    require_clock_used,
    require_distinct_times,
    require_headings,
    require_whole_times,
)
from stageflow._readers.stage.zones import Zones
from stageflow._register.reading import Reading
from stageflow._tables import size_limits
from stageflow._tables.description import ColumnUse, Description, plain_format
from stageflow._tables.grid import Grid, RowBlock, is_constant, present, tidy, trimmed
from stageflow._tables.heading_search import HeadingTest
from stageflow._tables.numbers import CellError
from stageflow._tables.times import TimeReader
from stageflow._tables.unit_names import key, unit_of
from stageflow._tables.whole_table import as_text

_SeriesKey = tuple[tuple[str | None, ...], TableColumn | None]  # its label cells; its wide column

_UNIT_AT_END = re.compile(r"[(\[][^(\[]*[)\]]$|(?:, ?|[_ ])[a-z]+$")
_UNTIMED = "the time cannot be read; left out. If all are written so, give --time-format."
_SURPLUS = "there are more cells than headings, as with a decimal comma outside quotes; left out."


def records(
    grid: Grid, again: Callable[[], Iterator[RowBlock]], request: ReadRequest
) -> Iterator[pl.DataFrame]:
    """The table's records, in the form in which they go to the archive, with `station` if the file states
    one.

    `again` reads the table's blocks afresh. It is called if the first block leaves the order of day and
    month open.
    """
    first = next(grid.blocks, None)
    if grid.code_page not in (None, "cp1252"):
        request.notes.warn(
            f"{grid.source}: the file is not UTF-8, and its words are taken to be in {grid.code_page}. "
            "If its station or codes come out wrong, save it as UTF-8."
        )
    if first is not None:
        reader = _TableReader(grid, layout_of(grid, first, request.reading, request.only), again, request)
        yield from reader.read(first)
        del first
        for block in _read_ahead(grid.blocks):
            yield from reader.read(block)
        yield from reader.finish()


def _read_ahead(blocks: Iterator[RowBlock]) -> Iterator[RowBlock]:
    """Cuts the next block while the caller works on this one. A small file starts no thread."""
    if (block := next(blocks, None)) is None:
        return
    with ThreadPoolExecutor(1) as pool:
        while block is not None:
            following = pool.submit(next, blocks, None)
            yield block
            block = following.result()


class _TableReader:
    def __init__(
        self, grid: Grid, layout: TableLayout, again: Callable[[], Iterator[RowBlock]], request: ReadRequest
    ) -> None:
        self.grid, self.layout, self.request = grid, layout, request
        self.reading, self.notes = request.reading, request.notes
        self.times = TimeReader(
            request.reading.date_order,
            lambda: map(layout.timing.cells, again()),
            layout.facts.usual_order,
            layout.facts.unbroken,
        )
        self.zones = Zones.of(grid, layout, self.reading, self.notes, is_optional=request.is_inspection)
        self.station_column = layout.first("station", "station_name")
        self.labels = list(filter(None, map(layout.first, ("parameter", "unit", "statistic"))))
        self.series: dict[_SeriesKey, LevelSeries | NotStageError] = {}
        self.watches: dict[LevelSeries, tuple[ClockResets, MixedSeries]] = {}
        self.conditions = _conditions(grid, self.reading)
        self.stations = _wide_stations(grid, layout, request)
        self.first_labels: dict[tuple[str | None, str, int], str] = {}  # by station, gauge and column
        self.checked = False

    def read(self, block: RowBlock) -> Iterator[pl.DataFrame]:
        block = block.where(block.rows > self.layout.last_heading_row)
        for index, values in self.conditions.items():
            block = block.where(as_text(block.cells[index]).fill_null("").is_in(values).to_numpy())
        if not len(block.rows):
            return
        try:
            times = self.times.read(self.layout.timing.cells(block))
        except CellError as problem:
            raise DataError(f"{self.grid.place(block.rows[problem.index])}: {problem}") from None
        good = (
            times.readable if self.layout.facts.notes_beside else times.readable & is_empty(block.cells[-1])
        )
        if not good.all():
            require_headings(block, times.readable & ~good, self.grid)
            account_for(
                block.where(~good), times.readable[~good], self.grid, self.layout, self.reading, self.notes
            )
            block, times = block.where(good), times.where(good)
        for (labels, wanted), column in itertools.product(self._by_series(block), self.stations or [None]):
            series = self.series.get((labels, column)) or self._series(labels, column)
            self.series[labels, column] = series
            if isinstance(series, LevelSeries):
                stations, wanted = self._stations(block, wanted, series)
                if wanted.any():
                    part, when = block.where(wanted), times.where(wanted)
                    rows = SeriesRows(series.frame(part, stations), when.micros, when.zoned, part.rows)
                    yield from series.records(self._checked(rows, part, series))

    def finish(self) -> Iterator[pl.DataFrame]:
        levels = [series for series in self.series.values() if isinstance(series, LevelSeries)]
        others = [(labels, it) for labels, it in self.series.items() if isinstance(it, NotStageError)]
        if others and not levels:
            raise others[0][1]
        if self.conditions and not self.series:
            held = (as_text(self.layout.sample.cells[index]).drop_nulls() for index in self.conditions)
            values = [repr(value[:40]) for cells in held for value in cells.unique(maintain_order=True)[:11]]
            self.notes.warn(
                f"{self.grid.source}: no row fits --where. The values are {first_few(values, 10)}."
            )
        for (labels, column), _ in others[:5]:
            name = column or f"the rows of {' '.join(filter(None, labels))!r}"
            self.notes.warn(f"{self.grid.source}: left out {name}, which is not a stage.")
        for series in levels:
            yield from series.records(None)
        if self.request.descriptions is not None and levels:
            self.request.descriptions.append(described(self.grid, self.layout, levels, self.reading))

    def _checked(self, rows: SeriesRows, block: RowBlock, series: LevelSeries) -> SeriesRows:
        """The rows, but for any that a clock reset has spoilt. Raises `DataError` if none can be trusted."""
        grid, layout, used = self.grid, self.layout, self._used_by(series)
        if series not in self.watches:
            self.watches[series] = ClockResets(grid, self.notes), MixedSeries(grid, layout, used)
        resets, mixture = self.watches[series]
        require_whole_times(grid, layout, rows, block)
        mixture.check(rows, block)
        require_distinct_times(grid, layout, rows, block, used)
        if not self.checked:
            gauges = {column.index for column in series.columns.values()}
            require_clock_used(grid, layout, rows, gauges, self.reading, self.notes)
            self.checked = True
        sound = resets.sound(rows)
        return rows if sound.all() or not sound.any() else rows.take(np.flatnonzero(sound))

    def _used_by(self, series: LevelSeries) -> set[int]:
        """The indexes of the columns that are accounted for, apart from the time's."""
        known = [*series.columns.values(), *self.labels, self.station_column, self.layout.first("zone")]
        known += self.layout.free if self.reading.wide else []
        return {column.index for column in known if column} | {*series.quality, *self.conditions}

    def _by_series(self, block: RowBlock) -> Iterator[tuple[tuple[str | None, ...], NDArray[np.bool_]]]:
        """Each parameter, unit and statistic that the block's rows state, with a mask of its rows."""
        if not self.labels:
            yield (), np.ones(len(block.rows), np.bool_)
            return
        labels = pl.DataFrame({str(it.index): trimmed(block.cells[it.index]) for it in self.labels})
        groups = labels.with_row_index().group_by(labels.columns, maintain_order=True).all()
        if groups.height > size_limits.SERIES:
            raise DataError(
                f"{self.grid.source}: {self.labels[0]} names more than the limit of {size_limits.SERIES:,} "
                "series. If it is not the parameter or the unit, give it another heading."
            )
        for *names, found in groups.rows():
            rows = np.zeros(len(block.rows), np.bool_)
            rows[found] = True
            yield tuple(names), rows

    def _series(self, cells: tuple[str | None, ...], wide: TableColumn | None) -> LevelSeries | NotStageError:
        """The series whose rows have these `cells` in the label columns, or why it is not a level."""
        facts = self.layout.facts
        stated = {column.says.role: cell or "" for column, cell in zip(self.labels, cells, strict=True)}
        station, parameter = facts.series(stated["parameter"]) if "parameter" in stated else (None, None)
        if stated.get("unit"):
            parameter = f"{parameter or facts.parameter or 'level'} ({stated['unit']})"
        code = stated.get("statistic", "")
        statistic = USGS_STATISTICS.get(code) or statistic_named(code)
        labels = SeriesLabels(self.stations[wide] if wide else station, parameter, statistic, wide)
        try:
            series = LevelSeries(self.grid, self.layout, self.request, self.zones.fresh(), labels)
        except NotStageError as refusal:
            measured = parameter or facts.parameter
            return NotStageError(f"{refusal} Its rows are of {measured[:80]!r}.") if measured else refusal
        for gauge, column in itertools.product(series.columns, self.labels):
            if (cell := stated[column.says.role]) and column.says.role != "unit":
                earlier = self.first_labels.setdefault((labels.station, gauge, column.index), cell)
                if key(earlier) != key(cell) and column.index not in self.conditions:
                    condition = f"{column.index + 1}={earlier}"
                    raise DataError(
                        f"{self.grid.source}: the rows of {earlier[-80:]!r} and of {cell[-80:]!r} could "
                        f"each be the {gauge}. To read the first, give --where {condition!r}."
                    )
        return series

    def _stations(
        self, block: RowBlock, rows: NDArray[np.bool_], series: LevelSeries
    ) -> tuple[pl.Series | str | None, NDArray[np.bool_]]:
        """The station (one name, or a name for each row), and a mask of the `rows` of a wanted station."""
        only = self.request.only
        cells = block.cells[self.station_column.index].cast(pl.String) if self.station_column else None
        if cells is None or (cells.null_count() == len(cells) and self.notes.stations <= {series.station}):
            self.notes.stations.update(filter(None, [series.station]))
            return series.station, rows & (only is None or series.station in (only, None))
        if not cells.null_count() and (name := cells[0].strip()) and is_constant(cells):
            self.notes.stations.add(name)
            return name, rows & (only in (None, name))
        names = cells.unique()
        if only is None and rows.all() and not names.has_nulls() and trimmed(names).equals(names):
            self.notes.stations.update(names)
            return cells, rows
        ids = trimmed(cells)
        if (nameless := rows & ids.is_null().to_numpy()).any():
            example = ",".join(tidy(block.row(int(nameless.argmax()))))
            self.notes.add_unreadable(
                self.grid, "the station is empty; left out.", block.rows[nameless], example
            )
        self.notes.stations.update(ids.filter(rows).drop_nulls().unique())
        rows = rows & (ids.is_not_null() if only is None else ids.eq_missing(only)).to_numpy()
        return ids.filter(rows), rows


def _conditions(grid: Grid, reading: Reading) -> dict[int, list[str]]:
    """The values that `--where` allows, by the index of each column that it names."""
    allowed = defaultdict(list)
    for condition in reading.where or ():
        heading, _, value = condition.partition("=")
        allowed[named_place(grid, heading, "--where")].append(value.strip())
    return allowed


def _wide_stations(grid: Grid, layout: TableLayout, request: ReadRequest) -> dict[TableColumn, str]:
    """Each column of a wide table that is to be read, with its station: the heading without its unit."""
    reading = request.reading
    if not reading.wide or request.measure is Measure.AIR_PRESSURE:
        return {}
    columns = [it for it in layout.free if it.says.role in MEASURED]
    if reading.barometer_column and not reading.barometer:
        barometer = named_place(grid, reading.barometer_column, "--barometer-column")
        columns = [it for it in columns if it.index != barometer]
    stations: dict[TableColumn, str] = {}
    for column in columns:
        name = column.name
        if (unit := _UNIT_AT_END.search(name)) and unit_of(unit[0].strip(" ,_"), "length"):
            name = name[: unit.start()].strip()
        elif column.unit_from == "heading" and not re.search(r"[(\[]", name):
            column = replace(column, says=replace(column.says, unit=None))  # "Site M" is a name
        if name in stations.values():
            raise DataError(f"{grid.source}: two columns are both of station {name!r}. Rename or remove one.")
        cells = present(layout.sample.cells[column.index]).drop_nulls()
        if len(cells) and not cells.str.contains(r"^[-+]?[.,]?\d").any() and cells.n_unique() > 1:
            request.notes.warn(f"{grid.source}: left out {column}, which holds text and no numbers.")
        elif name:
            stations[column] = name
        elif len(cells):
            request.notes.warn(f"{grid.source}: left out {column}, which has no heading to name its station.")
    if not stations:
        raise NotStageError(f"{grid.source}: --wide needs a column for each station, headed by its id.")
    request.notes.stations.update(name for it, name in stations.items() if not it.says.other)
    wanted = {it: name for it, name in stations.items() if name == request.only}
    return wanted or stations


def is_empty(cells: pl.Series) -> NDArray[np.bool_]:
    if cells.null_count() == len(cells):
        return np.ones(len(cells), np.bool_)
    return trimmed(cells).is_null().to_numpy()


def account_for(
    block: RowBlock,
    timed: NDArray[np.bool_],
    grid: Grid,
    layout: TableLayout,
    reading: Reading,
    notes: ReadingNotes,
) -> None:
    """Count and locate the rows of `block`, which were all left out. The `timed` ones had too many cells."""
    filled = np.zeros(len(block.rows), np.int32)
    for cells in block.cells:
        if cells.null_count() < len(cells):
            filled += ~is_empty(cells)
    # "#" starts a remark, but "#N/A" and "#####" are a spreadsheet's lost dates, and must be counted.
    remark = (
        trimmed(block.cells[0]).str.contains(r"^#(?:$|[^#A-Z]|#[^#]|[A-Z][a-z])").fill_null(False).to_numpy()
    )
    when = trimmed(block.cells[layout.timing.columns[0].index]).fill_null("")
    worded = (filled > 0) & ~when.str.contains(r"^\d").to_numpy()
    lost = (filled > 0) & ~remark
    if layout.facts.footnotes:
        lost &= ~(worded & (filled == 1) & (when != "").to_numpy())
    test = search_for(reading).test
    for at in np.flatnonzero(worded & (filled > 1))[:1000]:
        lost[at] &= not _repeats_headings(block, at, grid, layout, test)
    for rows in (lost & ~timed, lost & timed):
        if rows.any():
            at = int(rows.argmax())
            example = (grid.separator or ",").join(tidy(block.row(at)))
            notes.add_unreadable(grid, _SURPLUS if timed[at] else _UNTIMED, block.rows[rows], example)


def _repeats_headings(block: RowBlock, at: int, grid: Grid, layout: TableLayout, test: HeadingTest) -> bool:
    """Whether a row repeats the headings, as where files were joined end to end.

    Raises `DataError` if the rows below it may be of another station or unit: that is so under new
    headings, and under the same ones if a title said what they hold.
    """
    cells, facts = tidy(block.row(at)), layout.facts
    same = len(cells) == len(grid.headings) and list(map(key, cells)) == list(map(key, grid.headings))
    titled = facts.station or facts.unit or facts.zone or facts.parameter or layout.last_heading_row
    if (same and titled) or (not same and test(cells) >= 1):
        raise DataError(
            f"{grid.place(block.rows[at])}: a second table starts here, which may be of another "
            "station or unit. Put each table in a file of its own."
        )
    return same


def described(grid: Grid, layout: TableLayout, found: list[LevelSeries], reading: Reading) -> Description:
    """How the table was read, for `inspect`. The records are added later, for the whole file at once."""
    timing, series = layout.timing, found[0]
    roles = {it.index: (part.replace("_", " "), it.role_from) for part, it in timing.parts.items()}
    if timing.strung or len(roles) == 1:
        roles |= {it.index: ("time", it.role_from) for it in timing.strung or timing.columns}
    if (origin := "option" if reading.time_column else timing.origin) != "heading":
        roles = {at: (role, origin) for at, (role, _) in roles.items()}
    labels = [
        layout.first("station", "station_name"),
        *map(layout.first, ("parameter", "unit", "statistic", "zone")),
    ]
    roles |= {it.index: (it.says.role.removesuffix("_name"), it.role_from) for it in labels if it}
    roles |= {at: ("quality", layout.columns[at].role_from) for at in series.quality}
    uses = [ColumnUse(it.index + 1, it.name, *roles.get(it.index, ())) for it in layout.columns]
    for one in found if reading.wide else [series]:
        for gauge, it in one.columns.items():
            unit, role = it.says.unit, gauge.replace("_", " ")
            uses[it.index] = ColumnUse(it.index + 1, it.name, role, it.role_from, unit, unit and it.unit_from)
    if reading.barometer_column and not reading.barometer:
        at = named_place(grid, reading.barometer_column, "--barometer-column")
        uses[at] = ColumnUse(at + 1, grid.headings[at], "barometer", "option")
    zone, zone_from = series.zones.zone, series.zones.origin if series.zones.zone else None
    if not series.zones.used:
        zone, zone_from = None, "cells"
    name = grid.format or layout.facts.format or plain_format(grid.kind)
    return Description(grid.source, name, pl.DataFrame(), grid.heading_row, uses, zone, zone_from)
