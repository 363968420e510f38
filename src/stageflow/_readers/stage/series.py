"""The rows of one table as records: UTC, metres, and a station."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from stageflow._errors import DataError
from stageflow._readers.stage.checks import require_clock, require_headings, require_one_series
from stageflow._readers.stage.columns import Column
from stageflow._readers.stage.findings import Findings
from stageflow._readers.stage.gauge_columns import NotStageError, gauge_columns, quality_columns
from stageflow._readers.stage.headings import key
from stageflow._readers.stage.layout import Layout, layout_of
from stageflow._readers.stage.levels import LevelReader, Levels
from stageflow._readers.stage.unread_rows import account_for, is_empty
from stageflow._readers.stage.zones import Instants
from stageflow._register.reading import Reading
from stageflow._store.archive.incoming import UNREADABLE
from stageflow._tables.grid import Block, Grid, tidy, trimmed
from stageflow._tables.numbers import CellError


@dataclass(frozen=True)
class Request:
    """`only` leaves out the rows that state another station. `usual_unit` is for a file that states none."""

    reading: Reading
    findings: Findings
    only: str | None = None
    usual_unit: str | None = None


@dataclass(frozen=True)
class _Series:
    """The rows of a table that measure the same thing in the same unit."""

    station: str | None
    gauges: dict[str, tuple[Column, LevelReader]]
    quality: list[int]
    instants: Instants


def records(grid: Grid, again: Callable[[], Iterator[Block]], request: Request) -> Iterator[pl.DataFrame]:
    """Frames in the form that `merge_records` describes, each with `station` if the file states one."""
    first = next(grid.blocks, None)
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
        self, grid: Grid, layout: Layout, again: Callable[[], Iterator[Block]], request: Request
    ) -> None:
        self.grid, self.layout, self.request = grid, layout, request
        self.reading, self.findings = request.reading, request.findings
        self.instants = Instants.of(grid, layout, request.reading, request.findings, again)
        self.station_column = layout.first("station", "station_name")
        self.labels = [column for column in (layout.first("parameter"), layout.first("unit")) if column]
        self.series: dict[tuple[str | None, ...], _Series | NotStageError] = {}
        self.parameters: dict[tuple[str | None, str], str] = {}

    def read(self, block: Block) -> Iterator[pl.DataFrame]:
        block = block.where(block.rows > self.layout.last_heading_row)
        times = self.instants.read(block)
        good = times.readable & is_empty(block.cells[-1])
        if not good.all():
            require_headings(block, times.readable & ~good, self.grid)
            account_for(
                block.where(~good), times.readable[~good], self.grid, self.layout, self.reading, self.findings
            )
            block, times = block.where(good), times.where(good)
        for labels, rows in self._by_series(block):
            series = self.series[labels] = self.series.get(labels) or self._series(labels)
            if isinstance(series, _Series):
                stations, rows = self._stations(block, rows, series)
                if rows.any():
                    part, when = block.where(rows), times.where(rows)
                    frame = self._frame(part, series, stations)
                    require_clock(frame, when, self.grid, self.layout)
                    require_one_series(frame, when, part, self.grid, self.layout)
                    yield from series.instants.in_utc(frame, when, part)

    def finish(self) -> Iterator[pl.DataFrame]:
        levels = [series for series in self.series.values() if isinstance(series, _Series)]
        others = [(labels, it) for labels, it in self.series.items() if isinstance(it, NotStageError)]
        if others and not levels:
            raise others[0][1]
        for labels, _ in others[:5]:
            name = " ".join(filter(None, labels))
            self.findings.note(f"{self.grid.source}: left out the rows of {name!r}, which is not a stage.")
        for series in levels:
            yield from series.instants.held_back()

    def _by_series(self, block: Block) -> Iterator[tuple[tuple[str | None, ...], NDArray[np.bool_]]]:
        if not self.labels:
            yield (), np.ones(len(block.rows), np.bool_)
            return
        labels = pl.DataFrame({str(it.index): trimmed(block.cells[it.index]) for it in self.labels})
        for *names, found in (
            labels.with_row_index().group_by(labels.columns, maintain_order=True).all().rows()
        ):
            rows = np.zeros(len(block.rows), np.bool_)
            rows[found] = True
            yield tuple(names), rows

    def _series(self, labels: tuple[str | None, ...]) -> _Series | NotStageError:
        facts = self.layout.facts
        stated = {column.says.role: label or "" for column, label in zip(self.labels, labels, strict=True)}
        station, meaning = facts.series(stated["parameter"]) if "parameter" in stated else (None, None)
        if stated.get("unit"):
            meaning = f"{meaning or facts.parameter or 'level'} ({stated['unit']})"
        try:
            columns = gauge_columns(self.grid, self.layout, self.reading, meaning)
        except NotStageError as refusal:
            return NotStageError(f"{refusal} Its rows are of {meaning!r}.") if meaning else refusal
        for gauge in columns if stated.get("parameter") else ():
            earlier = self.parameters.setdefault((station, gauge), stated["parameter"])
            if key(earlier) != key(stated["parameter"]):
                raise DataError(
                    f"{self.grid.source}: the rows of {earlier!r} and of {stated['parameter']!r} could each "
                    f"be the {gauge}. Keep one of these series in the file."
                )
        if "stage" in columns and columns["stage"].says.role == "elevation" and not self.reading.stage_column:
            self.findings.note(
                f"{self.grid.source}: {columns['stage'].name!r} is taken as the stage, so the station's "
                "controls must be on its datum."
            )
        missing = (*self.reading.missing, *filter(None, [facts.missing]))
        gauges = {
            gauge: (it, LevelReader(self._unit(it), self.grid.separator, self.reading.decimal, missing))
            for gauge, it in columns.items()
        }
        quality = quality_columns(self.layout, columns["stage"]) if "stage" in columns else []
        return _Series(station or facts.station, gauges, quality, self.instants.fresh())

    def _unit(self, column: Column) -> str:
        stated, given, source = column.says.unit, self.reading.units, self.grid.source
        if stated and given and stated != given:
            self.findings.note(
                f"{source}: {column.name!r} is read in {stated}, as the file states, not {given}."
            )
        if unit := stated or given:
            return unit
        if not (usual := self.request.usual_unit):
            raise DataError(
                f"{source}: the file does not state the unit of {column.name!r}. "
                "Give --units m, cm, mm, ft or in."
            )
        self.findings.note(
            f"{source}: the file states no unit for {column.name!r}, so it is read in the station's units, "
            f"{usual}. Give --units if that is wrong."
        )
        return usual

    def _stations(
        self, block: Block, rows: NDArray[np.bool_], series: _Series
    ) -> tuple[pl.Series | str | None, NDArray[np.bool_]]:
        """The station of the wanted rows, and which rows those are."""
        only = self.request.only
        cells = block.cells[self.station_column.index].cast(pl.String) if self.station_column else None
        if cells is None or (cells.null_count() == len(cells) and self.findings.stations <= {series.station}):
            self.findings.stations.update(filter(None, [series.station]))
            return series.station, rows & (only is None or series.station in (only, None))
        if not cells.null_count() and (name := cells[0].strip()) and (cells == cells[0]).all():
            self.findings.stations.add(name)
            return name, rows & (only in (None, name))
        ids = trimmed(cells)
        if (nameless := rows & ids.is_null().to_numpy()).any():
            example = ",".join(tidy(block.row(int(nameless.argmax()))))
            self.findings.add_unreadable(
                self.grid, "the station is empty; left out.", block.rows[nameless], example
            )
        self.findings.stations.update(ids.filter(rows).drop_nulls().unique())
        rows = rows & (ids.is_not_null() if only is None else ids.eq_missing(only)).to_numpy()
        return ids.filter(rows), rows

    def _frame(self, block: Block, series: _Series, stations: pl.Series | str | None) -> pl.DataFrame:
        columns: dict[str, pl.Series | str] = {}
        for gauge, (column, reader) in series.gauges.items():
            levels = self._levels(block, column, reader)
            if gauge == "stage":
                unstated = levels.empty & self.layout.facts.sparse
                levels.metres[levels.unreadable] = UNREADABLE
                if (quality := self._quality(block, series, levels.marks)) is not None:
                    columns["quality"] = quality
                    unstated &= (quality.fill_null("") == "").to_numpy() if unstated.any() else False
            else:
                unstated = levels.empty | levels.unreadable
            values = pl.Series(levels.metres)
            columns[gauge] = values.scatter(np.flatnonzero(unstated), None) if unstated.any() else values
        return pl.DataFrame(columns if stations is None else {**columns, "station": stations})

    def _levels(self, block: Block, column: Column, reader: LevelReader) -> Levels:
        cells = block.cells[column.index]
        if isinstance(cells.dtype, pl.Datetime):
            raise DataError(f"{self.grid.source}: {column.name!r} holds times. Name the level's column.")
        try:
            levels = reader.read(cells)
        except CellError as problem:
            raise DataError(f"{self.grid.place(block.rows[problem.index])}: {problem}") from None
        self.findings.has_number = self.findings.has_number or bool(np.isfinite(levels.metres).any())
        if (bad := levels.unreadable).any():
            cause = (
                f"{column.name!r} is not a number; taken as missing. If it marks a gap, give it to --missing."
            )
            self.findings.add_unreadable(self.grid, cause, block.rows[bad], str(cells[int(bad.argmax())]))
        return levels

    def _quality(self, block: Block, series: _Series, marks: pl.Series | None) -> pl.Series | None:
        """The source's own codes, then whatever stood in place of the stage, joined by semicolons."""
        if not series.quality:
            return marks
        codes = [trimmed(block.cells[at]) for at in series.quality]
        if marks is not None:
            codes.append(marks.set(marks.eq_missing(self.layout.facts.blank) & codes[0].is_not_null(), None))
        if len(codes) == 1:
            return codes[0].fill_null("")
        return pl.select(pl.concat_str(map(pl.lit, codes), separator=";", ignore_nulls=True)).to_series()
