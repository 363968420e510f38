"""One series of a table: the rows that measure the same thing in the same unit, read as metres."""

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
from stageflow._readers.stage.empty_cells import EMPTY
from stageflow._readers.stage.gauge_columns import gauge_columns, is_measured, named_column, quality_columns
from stageflow._readers.stage.headings import DISTANCE, PRESSURE, TableColumn, describe, named_place
from stageflow._readers.stage.neighbours import Neighbours
from stageflow._readers.stage.reading_notes import ReadingNotes
from stageflow._readers.stage.sensors import Measure, pressure_unit, read_as
from stageflow._readers.stage.series_rows import SeriesRows
from stageflow._readers.stage.table_layout import TableLayout
from stageflow._readers.stage.zones import Zones
from stageflow._register.reading import Reading
from stageflow._tables.description import Description
from stageflow._tables.grid import Grid, RowBlock, trimmed
from stageflow._tables.numbers import DECIMAL_MARKS, CellError, NumberReader
from stageflow._tables.unit_names import EVERYDAY_WORDS, LENGTHS
from stageflow._units import METRES_PER

# Punctuation alone, the usual words for no value, spreadsheet errors, and the USGS's reasons for a gap.
_TOKENS = (
    r"(?i)^(?:[^\w]+|_+|na|n/a|n\.a\.?|nd|[+-]?nan|[+-]?inf(?:inity)?|null|none|nil|m|miss(?:ing)?|"
    r"no ?data|gap|err(?:or)?|#[\w/]+[!?]?|l(?:ü|ue)cke|ice|eqp|ssn|dis|rat|mnt|fld|dry|bkw|zfl|pr|tst)$"
)


class Levels(NamedTuple):
    """One column's cells. `metres` is NaN where there is no value, and `marks` has the text found there."""

    metres: Floats
    empty: NDArray[np.bool_]
    unreadable: NDArray[np.bool_]
    marks: pl.Series | None


@dataclass(frozen=True)
class ReadRequest:
    """What the caller wants of a file."""

    reading: Reading
    notes: ReadingNotes
    measure: Measure
    only: str | None = None  # leave out the rows that state another station
    usual_unit: str | None = None  # for levels whose unit neither the file nor the options state
    takes_extremes: bool = False  # whether maxima and minima may stand for readings
    descriptions: list[Description] | None = None  # for `inspect`: gains one for each table that is read

    @property
    def is_inspection(self) -> bool:
        """If so, a missing unit or time zone is a warning, and the figures are shown as written."""
        return self.descriptions is not None


class SeriesLabels(NamedTuple):
    """What a series' own rows say of it, in a long table. In a wide table, `column` is the station's."""

    station: str | None = None
    parameter: str | None = None
    statistic: str | None = None
    column: TableColumn | None = None


class LevelSeries:
    """Reads the levels and codes of one series. Raises `NotStageError` if the series is not a level."""

    def __init__(
        self,
        grid: Grid,
        layout: TableLayout,
        request: ReadRequest,
        zones: Zones,
        labels: SeriesLabels,
    ) -> None:
        station, parameter, _, column = labels
        self._grid, self._layout, self._request, self._notes = grid, layout, request, request.notes
        reading, facts, measure = request.reading, layout.facts, request.measure
        if column:
            found = {"stage": named_column(column, grid, layout, measure, parameter)}
        else:
            found = gauge_columns(grid, layout, reading, measure, parameter)
        stage = found.get("stage")
        main = stage or next(iter(found.values()))
        if stage and not column:
            self._note_doubts(stage)
        self.statistic = self._statistic(main, labels)
        self.columns = {gauge: self._with_unit(it, it is main) for gauge, it in found.items()}
        self.quality = quality_columns(layout, stage) if stage else []
        self.station = station or facts.stations.get(main.index, facts.station)
        self.zones = zones
        self._barometer_at = None
        if reading.barometer_column and not reading.barometer:
            self._barometer_at = named_place(grid, reading.barometer_column, "--barometer-column")
        read_in = {gauge: read_as(it.says.unit or "m") for gauge, it in self.columns.items()}
        self._factors = {gauge: factor for gauge, (_, factor) in read_in.items() if factor != 1}
        units = {gauge: unit for gauge, (unit, _) in read_in.items()}
        missing = (*reading.missing, *filter(None, [facts.missing]))
        self._readers = {
            gauge: LevelReader(unit, grid.separator, reading.decimal, missing)
            for gauge, unit in units.items()
        }
        self._neighbours = Neighbours(units, self._note_midnight)
        self._first_midnight: int | None = None

    def frame(self, block: RowBlock, stations: pl.Series | str | None) -> pl.DataFrame:
        """The block's levels, codes, stations and zone codes, as `SeriesRows.frame` holds them."""
        columns: dict[str, pl.Series] = {}
        for gauge in self.columns:
            levels = self._levels(block, gauge)
            if gauge == "stage":
                columns |= self._stage(block, levels)
            else:
                columns[gauge] = _with_nulls(levels.metres, levels.empty | levels.unreadable)
        if isinstance(stations, str):
            stations = pl.Series("", [stations], pl.String).new_from_index(0, len(block.rows))
        if stations is not None:
            columns["station"] = stations
        if zone := self._layout.first("zone"):
            columns["zone"] = trimmed(block.cells[zone.index])
        return pl.DataFrame(columns)

    def _stage(self, block: RowBlock, levels: Levels) -> dict[str, pl.Series]:
        """The stage, with its `quality` and `EMPTY` columns where it needs them."""
        metres, facts, columns = levels.metres, self._layout.facts, {}
        # In some tables, an empty cell means that the row belongs to another sensor or station.
        unstated = levels.empty & bool(facts.sparse or self._request.reading.wide)
        if self._barometer_at is not None:
            unstated |= levels.empty & trimmed(block.cells[self._barometer_at]).is_not_null().to_numpy()
        if levels.unreadable.any():
            metres = np.where(levels.unreadable, UNREADABLE, metres)
        if (quality := self._quality(block, levels.marks)) is not None:
            columns["quality"] = quality
            if unstated.any():
                unstated &= (quality.fill_null("") == "").to_numpy()
            if facts.void:
                metres = np.where(quality.eq_missing(facts.void).to_numpy(), np.nan, metres)
        if levels.empty.any():
            columns[EMPTY] = pl.Series(levels.empty)
        return columns | {"stage": _with_nulls(metres, unstated)}

    def records(self, rows: SeriesRows | None) -> Iterator[pl.DataFrame]:
        """The records of these rows, but for those that must wait for later rows. Give None at the end."""
        if settled := self._neighbours.settle(rows):
            if not self._notes.has_number:
                levels = (settled.frame[gauge].to_numpy() for gauge in self.columns)
                self._notes.has_number = any(np.isfinite(metres).any() for metres in levels)
                self._note_total_pressure(settled.frame)
            self._notes.columns |= dict.fromkeys(map(self._phrase, self.columns))
            yield self._finished(self.zones.in_utc(settled))
        if rows is None:
            yield from map(self._finished, self.zones.held_back())

    def _finished(self, frame: pl.DataFrame) -> pl.DataFrame:
        """With pressures in metres of water, and any statistic named in `quality`."""
        if self._factors:
            frame = frame.with_columns(pl.col(gauge) * factor for gauge, factor in self._factors.items())
        if self.statistic and "stage" in frame.columns:
            own = pl.col("quality") if "quality" in frame.columns else pl.lit(None, pl.String)
            named = (own.replace("", None) + ";").fill_null("") + self.statistic
            frame = frame.with_columns(
                quality=pl.when(pl.col("stage").is_finite()).then(named).otherwise(own)
            )
        return frame

    def _phrase(self, gauge: str) -> str:
        """A gauge's part in the summary, such as "stage from 'Depth' (inferred) in mm (as given)"."""
        column, measure = self.columns[gauge], self._request.measure
        name = (
            measure.value
            if gauge == "stage" or (len(self.columns) == 1 and measure is not Measure.LEVEL)
            else gauge.replace("_", " ")
        )
        role_mark = " (inferred)" if column.role_from == "inferred" else ""
        unit_mark = {"option": " (as given)", "assumed": " (inferred)"}.get(column.unit_from, "")
        return f"{name} from {column}{role_mark} in {column.says.unit}{unit_mark}"

    def _note_total_pressure(self, frame: pl.DataFrame) -> None:
        """Warn if an unvented logger's levels are about what the air and a shallow stream weigh together."""
        is_possible = self._layout.facts.unvented and self._request.measure is Measure.LEVEL
        if (
            is_possible
            and "stage" in frame.columns
            and frame["stage"].is_between(8, 13).sum() > 0.9 * frame.height
        ):
            self._note(
                f"{self.columns['stage']} is near 10 m, which is the weight of the air. If the logger is "
                "unvented and this file is not compensated, give --barometer."
            )

    def _note_doubts(self, stage: TableColumn) -> None:
        other, measure = stage.says.other, self._request.measure
        if stage.says.role == "elevation" and stage.role_from != "option":
            self._note(f"{stage} is taken as the stage, so the station's controls must be on its datum.")
        if not other or is_measured(stage, measure):
            return
        if not (other.is_hint and stage.says.unit) or other.quantity == DISTANCE:
            verb = "suggests" if other.is_hint else "says"
            self._note(f"{stage} is taken as the {measure.value}, though the file {verb} that it is {other}.")

    def _statistic(self, column: TableColumn, labels: SeriesLabels) -> str | None:
        """The statistic that the file says the values are, if any. Warns of it, or refuses it."""
        facts = self._layout.facts
        statistic = (
            column.says.statistic
            or labels.statistic
            or describe(labels.parameter or facts.parameter or "").statistic
            or facts.statistic
        )
        if not statistic or self._request.measure is Measure.AIR_PRESSURE:
            return None
        if self._request.measure is Measure.DISTANCE:  # the greatest distance is the lowest stage
            statistic = {"maximum": "minimum", "minimum": "maximum"}.get(statistic, statistic)
        said = f"the file says that each value of {column} is a {statistic} over a period, not a reading"
        if statistic != "mean" and not self._request.takes_extremes:
            raise DataError(
                f"{self._grid.source}: {said}. In an archive they would give wrong means and volumes. Export "
                "the readings instead, or rate these values on their own with `stageflow flow`."
            )
        self._note(f"{said}. Each has the code {statistic!r} in quality.")
        return statistic

    def _note(self, text: str) -> None:
        self._notes.warn(f"{self._grid.source}: {text}")

    def _note_midnight(self, line: int) -> None:
        self._first_midnight = self._first_midnight or line
        self._note(
            f"at {self._grid.row_word} {self._first_midnight}, a midnight has the date of the day that it "
            "ends. Each such time is read as 24:00."
        )

    def _with_unit(self, column: TableColumn, is_main: bool) -> TableColumn:
        """The column with its unit: the one that the file states, or else the user's."""
        reading, hint = self._request.reading, column.says.unit_hint
        is_pressure = is_main and self._request.measure.is_pressure
        stated = self._stated_pressure_unit(column) if is_pressure else None
        stated = stated or column.says.unit
        given = (reading.pressure_units if is_pressure else None) or reading.units
        if stated:
            if given and stated != given:
                self._note(f"{column} is read in {stated}, as the file states, not {given}.")
            unit, origin = stated, column.unit_from
        elif given:
            if hint and hint.unit != given and hint.word not in EVERYDAY_WORDS:
                self._note(f"{column} is read in {given}, as given, though its heading mentions {hint.unit}.")
            unit, origin = given, "option"
        else:
            return self._with_unstated_unit(column, is_pressure)
        return replace(column, says=replace(column.says, unit=unit), unit_from=origin)

    def _stated_pressure_unit(self, column: TableColumn) -> str | None:
        other = column.says.other
        if not other or other.quantity != PRESSURE or not other.unit or other.is_hint:
            return None
        if unit := pressure_unit(other.unit):
            return unit
        raise DataError(
            f"{self._grid.source}: {column} is in {other.unit}, so the air's pressure has already been taken "
            "off it. Export the water level instead, and leave out the barometer."
        )

    def _with_unstated_unit(self, column: TableColumn, is_pressure: bool) -> TableColumn:
        """For a column whose unit neither its heading nor the options give. A hint is not enough."""

        def in_unit(unit: str | None, origin: str) -> TableColumn:
            return replace(column, says=replace(column.says, unit=unit), unit_from=origin)

        usual, cells = self._request.usual_unit, self._layout.sample.cells[column.index].drop_nulls()
        suffix = re.fullmatch(r"[-+\d.,\s]+(\D{1,12})", str(cells[0])) if len(cells) else None
        if suffix and (unit := describe(suffix[1]).unit):
            return in_unit(unit, "cells")
        if self._is_own_frame(column):
            if usual not in (None, "m"):
                self._note(
                    f"{column} is read in metres, as `read_stage` gives it. Give units if that is wrong."
                )
            return in_unit("m", "format")
        titled, hint = self._layout.facts.unit, column.says.unit_hint
        is_unknown = titled and not describe(titled).other
        is_doubted = hint and (hint.unit != usual or hint.word in EVERYDAY_WORDS)
        if usual and not (is_unknown or is_doubted or is_pressure):
            self._note(
                f"the file states no unit for {column}, so it is read in the station's units, {usual}. "
                "Give --units if that is wrong."
            )
            return in_unit(usual, "assumed")
        cause = f"the file does not state the unit of {column}"
        if titled:
            cause = f"the unit {titled[:40]!r} is not known for {column}"
        elif hint:
            cause += f" ({hint.word!r} may be only part of a name)"
        option = "--barometer-units" if self._request.measure is Measure.AIR_PRESSURE else "--units"
        choices = "its unit, such as kPa, hPa, psi or cm" if is_pressure else "m, cm, mm, ft or in"
        need = f"{cause}. Give {option} {choices}."
        if not self._request.is_inspection or is_pressure:
            raise DataError(f"{self._grid.source}: {need}")
        self._note(f"{need} The levels are shown as written.")
        return in_unit(None, "assumed")

    def _is_own_frame(self, column: TableColumn) -> bool:
        """Whether this is a data frame with the names and types of `read_stage`, whose levels are metres."""
        time = self._layout.timing.columns[0]
        named = time.name == "time" and column.name in ("stage", "tailwater", "crest_tapping")
        return self._grid.kind == "frame" and named and self._layout.sample.cells[time.index].dtype == TIME

    def _levels(self, block: RowBlock, gauge: str) -> Levels:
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
            self._notes.add_unreadable(grid, cause, block.rows[bad], str(cells[int(bad.argmax())]))
        return levels

    def _quality(self, block: RowBlock, marks: pl.Series | None) -> pl.Series | None:
        """The source's own codes, then whatever stood in place of the stage, joined by semicolons."""
        if not self.quality:
            return marks
        codes = [trimmed(block.cells[at]) for at in self.quality]
        if marks is not None:
            codes.append(marks.set(marks.eq_missing(self._layout.facts.blank) & codes[0].is_not_null(), None))
        if len(codes) == 1:
            return codes[0].fill_null("") if codes[0].null_count() else codes[0]
        return pl.select(pl.concat_str(map(pl.lit, codes), separator=";", ignore_nulls=True)).to_series()


def _with_nulls(metres: Floats, unstated: NDArray[np.bool_]) -> pl.Series:
    values = pl.Series(metres)
    return values.scatter(np.flatnonzero(unstated), None) if unstated.any() else values


class LevelReader:
    """Reads one column's cells as metres. Codes such as -9999 are left in, for `Neighbours` to judge."""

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
