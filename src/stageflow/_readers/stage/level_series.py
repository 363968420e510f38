"""The rows of a table that measure the same thing in the same unit."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from stageflow._arrays import Floats
from stageflow._errors import DataError
from stageflow._readers.incoming import TIME, UNREADABLE
from stageflow._readers.stage.file_findings import FileFindings
from stageflow._readers.stage.gauge_columns import gauge_columns, quality_columns
from stageflow._readers.stage.headings import TableColumn, describe
from stageflow._readers.stage.neighbours import Neighbours
from stageflow._readers.stage.series_rows import SeriesRows
from stageflow._readers.stage.table_layout import TableLayout
from stageflow._readers.stage.zones import Zones
from stageflow._register.reading import Reading
from stageflow._tables.description import Description
from stageflow._tables.grid import Block, Grid, trimmed
from stageflow._tables.numbers import DECIMAL_MARKS, CellError, NumberReader
from stageflow._tables.unit_names import LENGTHS
from stageflow._units import METRES_PER

# Punctuation alone, the usual words for no value, spreadsheet errors, and the USGS's reasons for a gap.
_TOKENS = (
    r"(?i)^(?:[^\w]+|_+|na|n/a|n\.a\.?|nd|[+-]?nan|[+-]?inf(?:inity)?|null|none|nil|m|miss(?:ing)?|"
    r"no ?data|gap|err(?:or)?|#[\w/]+[!?]?|l(?:ü|ue)cke|ice|eqp|ssn|dis|rat|mnt|fld|dry|bkw|zfl|pr|tst)$"
)


class Levels(NamedTuple):
    """`metres` is NaN for no value. `marks` holds the text that stood there, if any cell had some."""

    metres: Floats
    empty: NDArray[np.bool_]
    unreadable: NDArray[np.bool_]
    marks: pl.Series | None


class NoUnitError(DataError):
    """Neither the file nor the user says what unit the levels are in."""


@dataclass(frozen=True)
class ReadRequest:
    """`only` leaves out the rows that state another station. `usual_unit` is for a file that states none.

    If there is a list of `descriptions`, one is added for each table that is read.
    """

    reading: Reading
    findings: FileFindings
    only: str | None = None
    usual_unit: str | None = None
    descriptions: list[Description] | None = None


class LevelSeries:
    """`station` and `meaning` are what its rows' labels say. Raises `NotStageError` if it has no level."""

    def __init__(
        self,
        grid: Grid,
        layout: TableLayout,
        request: ReadRequest,
        zones: Zones,
        station: str | None,
        meaning: str | None,
    ) -> None:
        self._grid, self._layout, self._request, self._findings = grid, layout, request, request.findings
        reading, facts = request.reading, layout.facts
        found = gauge_columns(grid, layout, reading, meaning)
        stage = found.get("stage")
        if stage and stage.says.role == "elevation" and not reading.stage_column:
            self._note(f"{stage} is taken as the stage, so the station's controls must be on its datum.")
        if stage and stage.says.other and not describe(stage.name).other:
            self._note(f"{stage} is taken as the stage, though the file says that it is {stage.says.other}.")
        self.columns = {gauge: self._with_unit(column) for gauge, column in found.items()}
        self.quality = quality_columns(layout, stage) if stage else []
        self.station = station or facts.stations.get(
            next(iter(found.values())).index if not stage else stage.index, facts.station
        )
        self.zones = zones
        units = {gauge: str(column.says.unit) for gauge, column in self.columns.items()}
        missing = (*reading.missing, *filter(None, [facts.missing]))
        self._readers = {
            gauge: LevelReader(unit, grid.separator, reading.decimal, missing)
            for gauge, unit in units.items()
        }
        self._neighbours = Neighbours(units, self._note_midnight)
        self._first_midnight: int | None = None

    def frame(self, block: Block, stations: pl.Series | str | None) -> pl.DataFrame:
        """The `frame` of `SeriesRows`."""
        columns: dict[str, pl.Series] = {}
        for gauge in self.columns:
            levels = self._levels(block, gauge)
            metres, facts = levels.metres, self._layout.facts
            if gauge == "stage":
                unstated = levels.empty & facts.sparse
                if levels.unreadable.any():
                    metres = np.where(levels.unreadable, UNREADABLE, metres)
                if (quality := self._quality(block, levels.marks)) is not None:
                    columns["quality"] = quality
                    unstated &= (quality.fill_null("") == "").to_numpy() if unstated.any() else False
                    if facts.void:
                        metres = np.where(quality.eq_missing(facts.void).to_numpy(), np.nan, metres)
            else:
                unstated = levels.empty | levels.unreadable
            values = pl.Series(metres)
            columns[gauge] = values.scatter(np.flatnonzero(unstated), None) if unstated.any() else values
        if isinstance(stations, str):
            stations = pl.Series("", [stations], pl.String).new_from_index(0, len(block.rows))
        if stations is not None:
            columns["station"] = stations
        if zone := self._layout.first("zone"):
            columns["zone"] = trimmed(block.cells[zone.index])
        return pl.DataFrame(columns)

    def records(self, rows: SeriesRows | None) -> Iterator[pl.DataFrame]:
        """As many as can be settled yet. Give None at the end, for the rest."""
        if settled := self._neighbours.settle(rows):
            if not self._findings.has_number:
                levels = (settled.frame[gauge].to_numpy() for gauge in self.columns)
                self._findings.has_number = any(np.isfinite(metres).any() for metres in levels)
            yield self.zones.in_utc(settled)
        if rows is None:
            yield from self.zones.held_back()

    def _note(self, text: str) -> None:
        self._findings.note(f"{self._grid.source}: {text}")

    def _note_midnight(self, line: int) -> None:
        self._first_midnight = self._first_midnight or line
        self._note(
            f"at {self._grid.row_word} {self._first_midnight}, a midnight has the date of the day that it "
            "ends. Each such time is read as 24:00."
        )

    def _with_unit(self, column: TableColumn) -> TableColumn:
        stated, given = column.says.unit, self._request.reading.units
        if stated and given and stated != given:
            self._note(f"{column} is read in {stated}, as the file states, not {given}.")
        if stated:
            return column
        unit, origin = (given, "option") if given else self._unstated_unit(column)
        return replace(column, says=replace(column.says, unit=unit), unit_from=origin)

    def _unstated_unit(self, column: TableColumn) -> tuple[str, str]:
        usual, cells = self._request.usual_unit, self._layout.sample.cells[column.index].drop_nulls()
        suffix = re.fullmatch(r"[-+\d.,\s]+(\D{1,12})", str(cells[0])) if len(cells) else None
        if suffix and (unit := describe(suffix[1]).unit):
            return unit, "cells"
        if self._is_own_frame(column):
            if usual not in (None, "m"):
                self._note(
                    f"{column} is read in metres, as `read_stage` gives it. Give units if that is wrong."
                )
            return "m", "format"
        unknown = self._layout.facts.unit
        if not usual or (unknown and not describe(unknown).other):
            cause = (
                f"the unit {unknown[:40]!r} is not known for"
                if unknown
                else "the file does not state the unit of"
            )
            raise NoUnitError(f"{self._grid.source}: {cause} {column}. Give --units m, cm, mm, ft or in.")
        self._note(
            f"the file states no unit for {column}, so it is read in the station's units, {usual}. "
            "Give --units if that is wrong."
        )
        return usual, "assumed"

    def _is_own_frame(self, column: TableColumn) -> bool:
        """Whether this is a data frame with the names and types of `read_stage`, whose levels are metres."""
        time = self._layout.timing.columns[0]
        named = time.name == "time" and column.name in ("stage", "tailwater", "crest_tapping")
        return self._grid.kind == "frame" and named and self._layout.sample.cells[time.index].dtype == TIME

    def _levels(self, block: Block, gauge: str) -> Levels:
        column, grid = self.columns[gauge], self._grid
        cells = block.cells[column.index]
        if isinstance(cells.dtype, pl.Datetime):
            raise DataError(f"{grid.source}: {column} holds times. Name the level's column.")
        try:
            levels = self._readers[gauge].read(cells)
        except CellError as problem:
            raise DataError(f"{grid.place(block.rows[problem.index])}: {problem}") from None
        if (bad := levels.unreadable).any():
            cause = f"{column} is not a number; taken as missing. If it marks a gap, give it to --missing."
            self._findings.add_unreadable(grid, cause, block.rows[bad], str(cells[int(bad.argmax())]))
        return levels

    def _quality(self, block: Block, marks: pl.Series | None) -> pl.Series | None:
        """The source's own codes, then whatever stood in place of the stage, joined by semicolons."""
        if not self.quality:
            return marks
        codes = [trimmed(block.cells[at]) for at in self.quality]
        if marks is not None:
            codes.append(marks.set(marks.eq_missing(self._layout.facts.blank) & codes[0].is_not_null(), None))
        if len(codes) == 1:
            return codes[0].fill_null("") if codes[0].null_count() else codes[0]
        return pl.select(pl.concat_str(map(pl.lit, codes), separator=";", ignore_nulls=True)).to_series()


class LevelReader:
    def __init__(
        self, unit: str, separator: str, decimal: str | None, missing: Iterable[str | float]
    ) -> None:
        self._unit = unit
        self._numbers = NumberReader(separator, thousands=unit in ("mm", "cm"), mark=DECIMAL_MARKS[decimal])
        self._tokens = [str(value).strip().lower() for value in missing]
        numeric = (token for token in self._tokens if re.fullmatch(r"[-+]?\d*[.,]?\d+(e[-+]?\d+)?", token))
        self._sentinels = [float(token.replace(",", ".")) for token in numeric]

    def read(self, cells: pl.Series) -> Levels:
        numbers = self._numbers.read(cells)
        if numbers.null_count() > cells.null_count():  # perhaps "1.25 m" or "412 [mm]"
            unit = rf"(?i)(\d)\s*[(\[]?(?:{LENGTHS[self._unit]})[)\]]?\s*$"
            numbers = self._numbers.read(cells.str.replace(unit, "${1}"))
        values, nothing = numbers.to_numpy(), np.zeros(len(cells), np.bool_)
        sentinel = np.isin(values, self._sentinels) if self._sentinels else nothing
        absent = sentinel | ~np.isfinite(values)
        if not absent.any():
            return Levels(self._metres(values), nothing, nothing, None)
        rows = np.flatnonzero(absent)
        text = trimmed(cells.gather(rows).fill_nan(None) if cells.dtype.is_float() else cells.gather(rows))
        known = (text.str.contains(_TOKENS) | text.str.to_lowercase().is_in(self._tokens)).fill_null(True)
        empty, unreadable = nothing.copy(), nothing.copy()
        empty[rows] = text.is_null().to_numpy()
        unreadable[rows] = ~known.to_numpy() & ~sentinel[rows]
        # A sentinel is kept in one spelling, whatever decimals a spreadsheet gave it.
        plain = numbers.gather(rows).cast(pl.String).str.strip_suffix(".0")
        text = plain.zip_with(pl.Series(sentinel[rows]), text.str.head(80))
        marks = None if empty[rows].all() else text.clear(len(cells)).scatter(rows, text)
        return Levels(self._metres(np.where(absent, np.nan, values)), empty, unreadable, marks)

    def _metres(self, values: Floats) -> Floats:
        factor = METRES_PER[self._unit]
        # Dividing makes 1234 mm the very number that 1.234 m is.
        return values / round(1 / factor) if self._unit in ("m", "cm", "mm") else values * factor
