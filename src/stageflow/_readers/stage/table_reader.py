"""The rows of one table as records: UTC, metres, and a station."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
from numpy.typing import NDArray

from stageflow._errors import DataError
from stageflow._readers.stage.file_findings import FileFindings
from stageflow._readers.stage.gauge_columns import NotStageError
from stageflow._readers.stage.level_series import LevelSeries, ReadRequest
from stageflow._readers.stage.series_rows import SeriesRows
from stageflow._readers.stage.table_layout import TableLayout, layout_of, search_for
from stageflow._readers.stage.time_checks import require_clock_used, require_headings, require_sensible_times
from stageflow._readers.stage.zones import Zones
from stageflow._register.reading import Reading
from stageflow._tables.description import ColumnUse, Description, plain_format
from stageflow._tables.grid import Block, Grid, is_constant, tidy, trimmed
from stageflow._tables.heading_search import HeadingTest
from stageflow._tables.numbers import CellError
from stageflow._tables.times import TimeReader
from stageflow._tables.unit_names import key

_MOST_SERIES = 20_000  # in one long table
_UNTIMED = "the time cannot be read; left out. If all are written so, give --time-format."
_SURPLUS = "there are more cells than headings, as with a decimal comma outside quotes; left out."


def records(grid: Grid, again: Callable[[], Iterator[Block]], request: ReadRequest) -> Iterator[pl.DataFrame]:
    """Frames in the form that `incoming` describes, each with `station` if the file states one.

    `again` gives the table's blocks afresh, for when the first does not settle the order of its dates.
    """
    first = next(grid.blocks, None)
    if grid.code_page not in (None, "cp1252"):
        request.findings.note(
            f"{grid.source}: the file is not UTF-8, and its words are taken to be in {grid.code_page}. "
            "If its station or codes come out wrong, save it as UTF-8."
        )
    if first is not None:
        reader = _TableReader(grid, layout_of(grid, first, request.reading), again, request)
        yield from reader.read(first)
        del first
        for block in _read_ahead(grid.blocks):
            yield from reader.read(block)
        yield from reader.finish()


def _read_ahead(blocks: Iterator[Block]) -> Iterator[Block]:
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
        self, grid: Grid, layout: TableLayout, again: Callable[[], Iterator[Block]], request: ReadRequest
    ) -> None:
        self.grid, self.layout, self.request = grid, layout, request
        self.reading, self.findings = request.reading, request.findings
        self.times = TimeReader(
            request.reading.date_order,
            lambda: map(layout.timing.cells, again()),
            layout.facts.usual_order,
            layout.facts.unbroken,
        )
        self.zones = Zones.of(grid, layout, request.reading, request.findings)
        self.station_column = layout.first("station", "station_name")
        self.labels = [column for column in (layout.first("parameter"), layout.first("unit")) if column]
        self.series: dict[tuple[str | None, ...], LevelSeries | NotStageError] = {}
        self.parameters: dict[tuple[str | None, str], str] = {}
        self.checked = False

    def read(self, block: Block) -> Iterator[pl.DataFrame]:
        block = block.where(block.rows > self.layout.last_heading_row)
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
                block.where(~good), times.readable[~good], self.grid, self.layout, self.reading, self.findings
            )
            block, times = block.where(good), times.where(good)
        for labels, wanted in self._by_series(block):
            series = self.series[labels] = self.series.get(labels) or self._series(labels)
            if isinstance(series, LevelSeries):
                stations, wanted = self._stations(block, wanted, series)
                if wanted.any():
                    part, when = block.where(wanted), times.where(wanted)
                    rows = SeriesRows(series.frame(part, stations), when.micros, when.zoned, part.rows)
                    self._check(rows, part, series)
                    yield from series.records(rows)

    def finish(self) -> Iterator[pl.DataFrame]:
        levels = [series for series in self.series.values() if isinstance(series, LevelSeries)]
        others = [(labels, it) for labels, it in self.series.items() if isinstance(it, NotStageError)]
        if others and not levels:
            raise others[0][1]
        for labels, _ in others[:5]:
            name = " ".join(filter(None, labels))
            self.findings.note(f"{self.grid.source}: left out the rows of {name!r}, which is not a stage.")
        for series in levels:
            yield from series.records(None)
        if self.request.descriptions is not None and levels:
            self.request.descriptions.append(described(self.grid, self.layout, levels[0], self.reading))

    def _check(self, rows: SeriesRows, block: Block, series: LevelSeries) -> None:
        require_sensible_times(self.grid, self.layout, rows, block)
        if not self.checked:
            used = {column.index for column in series.columns.values()}
            require_clock_used(self.grid, self.layout, rows, used, self.reading, self.findings)
            self.checked = True

    def _by_series(self, block: Block) -> Iterator[tuple[tuple[str | None, ...], NDArray[np.bool_]]]:
        if not self.labels:
            yield (), np.ones(len(block.rows), np.bool_)
            return
        labels = pl.DataFrame({str(it.index): trimmed(block.cells[it.index]) for it in self.labels})
        groups = labels.with_row_index().group_by(labels.columns, maintain_order=True).all()
        if groups.height > _MOST_SERIES:
            raise DataError(
                f"{self.grid.source}: {self.labels[0]} names more than the limit of {_MOST_SERIES:,} series. "
                "If it is not the parameter or the unit, give it another heading."
            )
        for *names, found in groups.rows():
            rows = np.zeros(len(block.rows), np.bool_)
            rows[found] = True
            yield tuple(names), rows

    def _series(self, labels: tuple[str | None, ...]) -> LevelSeries | NotStageError:
        facts = self.layout.facts
        stated = {column.says.role: label or "" for column, label in zip(self.labels, labels, strict=True)}
        station, meaning = facts.series(stated["parameter"]) if "parameter" in stated else (None, None)
        if stated.get("unit"):
            meaning = f"{meaning or facts.parameter or 'level'} ({stated['unit']})"
        try:
            series = LevelSeries(self.grid, self.layout, self.request, self.zones.fresh(), station, meaning)
        except NotStageError as refusal:
            measured = meaning or facts.parameter
            return NotStageError(f"{refusal} Its rows are of {measured[:80]!r}.") if measured else refusal
        for gauge in series.columns if stated.get("parameter") else ():
            earlier = self.parameters.setdefault((station, gauge), stated["parameter"])
            if key(earlier) != key(stated["parameter"]):
                raise DataError(
                    f"{self.grid.source}: the rows of {earlier[-80:]!r} and of {stated['parameter'][-80:]!r} "
                    f"could each be the {gauge}. Keep one of these series in the file."
                )
        return series

    def _stations(
        self, block: Block, rows: NDArray[np.bool_], series: LevelSeries
    ) -> tuple[pl.Series | str | None, NDArray[np.bool_]]:
        """The station of the wanted rows, and which rows those are."""
        only = self.request.only
        cells = block.cells[self.station_column.index].cast(pl.String) if self.station_column else None
        if cells is None or (cells.null_count() == len(cells) and self.findings.stations <= {series.station}):
            self.findings.stations.update(filter(None, [series.station]))
            return series.station, rows & (only is None or series.station in (only, None))
        if not cells.null_count() and (name := cells[0].strip()) and is_constant(cells):
            self.findings.stations.add(name)
            return name, rows & (only in (None, name))
        names = cells.unique()
        if only is None and rows.all() and not names.has_nulls() and trimmed(names).equals(names):
            self.findings.stations.update(names)
            return cells, rows
        ids = trimmed(cells)
        if (nameless := rows & ids.is_null().to_numpy()).any():
            example = ",".join(tidy(block.row(int(nameless.argmax()))))
            self.findings.add_unreadable(
                self.grid, "the station is empty; left out.", block.rows[nameless], example
            )
        self.findings.stations.update(ids.filter(rows).drop_nulls().unique())
        rows = rows & (ids.is_not_null() if only is None else ids.eq_missing(only)).to_numpy()
        return ids.filter(rows), rows


def is_empty(cells: pl.Series) -> NDArray[np.bool_]:
    if cells.null_count() == len(cells):
        return np.ones(len(cells), np.bool_)
    return trimmed(cells).is_null().to_numpy()


def account_for(
    block: Block,
    timed: NDArray[np.bool_],
    grid: Grid,
    layout: TableLayout,
    reading: Reading,
    findings: FileFindings,
) -> None:
    """The block holds the rows that were left out; those that are `timed` had too many cells."""
    filled = np.zeros(len(block.rows), np.int32)
    for cells in block.cells:
        if cells.null_count() < len(cells):
            filled += ~is_empty(cells)
    # A "#" starts a remark, but also a spreadsheet's error, and the row of a column too narrow for its dates.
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
            findings.add_unreadable(grid, _SURPLUS if timed[at] else _UNTIMED, block.rows[rows], example)


def _repeats_headings(block: Block, at: int, grid: Grid, layout: TableLayout, test: HeadingTest) -> bool:
    """Joined files repeat their headings. Under other headings or another title, rows may mean anything."""
    cells, facts = tidy(block.row(at)), layout.facts
    same = len(cells) == len(grid.headings) and list(map(key, cells)) == list(map(key, grid.headings))
    titled = facts.station or facts.unit or facts.zone or facts.parameter or layout.last_heading_row
    if (same and titled) or (not same and test(cells) >= 1):
        raise DataError(
            f"{grid.place(block.rows[at])}: a second table starts here, which may be of another "
            "station or unit. Put each table in a file of its own."
        )
    return same


def described(grid: Grid, layout: TableLayout, series: LevelSeries, reading: Reading) -> Description:
    """Without its records, which are settled for the whole file at once."""
    timing = layout.timing
    roles = {it.index: (part.replace("_", " "), it.role_from) for part, it in timing.parts.items()}
    if timing.strung or len(roles) == 1:
        roles |= {it.index: ("time", it.role_from) for it in timing.strung or timing.columns}
    if (origin := "option" if reading.time_column else timing.origin) != "heading":
        roles = {at: (role, origin) for at, (role, _) in roles.items()}
    labels = [layout.first("station", "station_name"), *map(layout.first, ("parameter", "unit", "zone"))]
    roles |= {it.index: (it.says.role.removesuffix("_name"), it.role_from) for it in labels if it}
    roles |= {at: ("quality", layout.columns[at].role_from) for at in series.quality}
    uses = [ColumnUse(it.index + 1, it.name, *roles.get(it.index, ())) for it in layout.columns]
    for gauge, it in series.columns.items():
        role = gauge.replace("_", " ")
        uses[it.index] = ColumnUse(it.index + 1, it.name, role, it.role_from, it.says.unit, it.unit_from)
    zone, zone_from = (series.zones.zone, series.zones.origin) if series.zones.used else (None, "cells")
    name = grid.format or layout.facts.format or plain_format(grid.kind)
    return Description(grid.source, name, pl.DataFrame(), grid.heading_row, uses, zone, zone_from)
