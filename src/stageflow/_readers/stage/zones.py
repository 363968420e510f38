"""A table's times in UTC, by the zone in each cell, each row, the heading, the title or the options."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from stageflow import _time
from stageflow._arrays import Integers
from stageflow._clock import ClockError, near_change, to_utc
from stageflow._errors import DataError
from stageflow._readers.stage.findings import Findings
from stageflow._readers.stage.headings import stated_zone
from stageflow._readers.stage.layout import Layout
from stageflow._register.reading import Reading
from stageflow._store.archive.incoming import TIME
from stageflow._tables.grid import Block, Grid, trimmed
from stageflow._tables.numbers import CellError
from stageflow._tables.times import TimeReader, Times, joined


@dataclass
class Instants:
    grid: Grid
    layout: Layout
    findings: Findings
    reader: TimeReader
    zone: str | None
    remark: str | None  # on the choice of zone, made only if some time needs it
    _held: dict[str, list[pl.DataFrame]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        grid: Grid,
        layout: Layout,
        reading: Reading,
        findings: Findings,
        again: Callable[[], Iterator[Block]],
    ) -> "Instants":
        facts, given, remark = layout.facts, reading.timezone, None
        stated = (layout.clock and layout.clock.says.zone) or layout.time.says.zone or facts.zone
        if stated and given and _time.zone(stated) != _time.zone(given):
            remark = f"times are read in {stated}, as the file or its format states, not in {given}."
        elif not stated and facts.usual_zone and not given:
            remark = f"times are read in {facts.usual_zone}, this agency's habit. --timezone overrides that."
        elif not stated and facts.usual_zone and given and _time.zone(given) != _time.zone(facts.usual_zone):
            remark = f"times are read in {given}, though this agency writes them in {facts.usual_zone}."
        reader = TimeReader(
            reading.date_order,
            lambda: (_cells(block, layout) for block in again()),
            facts.usual_order,
            facts.unbroken,
        )
        return cls(grid, layout, findings, reader, stated or given or facts.usual_zone, remark)

    def fresh(self) -> "Instants":
        """The same rules for another series of the table, whose rows keep an order of their own."""
        return replace(self, _held={})

    def read(self, block: Block) -> Times:
        try:
            return self.reader.read(_cells(block, self.layout))
        except CellError as problem:
            raise DataError(f"{self.grid.place(block.rows[problem.index])}: {problem}") from None

    def in_utc(self, frame: pl.DataFrame, times: Times, block: Block) -> Iterator[pl.DataFrame]:
        """The frame with its `time`. Rows near a clock change wait for `held_back`."""
        micros, waiting = times.micros, np.zeros(frame.height, np.bool_)
        for zone, rows in self._zones(block, ~times.zoned):
            micros, wall = micros.copy(), times.micros[rows]
            near = near_change(wall, zone)
            if near.any():
                held = frame[rows[near]].with_columns(time=wall[near], row=block.rows[rows[near]])
                self._held.setdefault(zone, []).append(held)
                waiting[rows[near]] = True
                rows, wall = rows[~near], wall[~near]
            micros[rows] = to_utc(wall, zone)
        frame = _timed(frame, micros)
        yield frame.filter(~waiting) if waiting.any() else frame

    def held_back(self) -> Iterator[pl.DataFrame]:
        for zone, frames in self._held.items():
            held = pl.concat(frames, how="diagonal")
            for frame in held.partition_by("station") if "station" in held.columns else [held]:
                try:
                    yield _timed(frame.drop("time", "row"), to_utc(frame["time"].to_numpy(), zone))
                except ClockError as problem:
                    raise DataError(f"{self.grid.place(frame['row'][problem.row])}: {problem}") from None

    def _zones(self, block: Block, local: np.ndarray) -> Iterator[tuple[str, Integers]]:
        """Each zone in which some of the rows are, and those rows."""
        if (column := self.layout.first("zone")) and local.any():
            codes = trimmed(block.cells[column.index])
            for code in codes.drop_nulls().unique():
                if zone := self.layout.facts.zone_codes.get(code.upper()) or stated_zone(code):
                    rows = local & codes.eq_missing(code).to_numpy()
                    local = local & ~rows
                    yield zone, np.flatnonzero(rows)
                elif self.zone:
                    unknown = f"the zone {code[:20]!r} is not known, so its rows are read in {self.zone}."
                    self.findings.note(f"{self.grid.source}: {unknown}")
        if not local.any():
            return
        if not self.zone:
            at = int(local.argmax())
            raise DataError(
                f"{self.grid.place(block.rows[at])}: the time '{_cells(block, self.layout)[at]}' has no "
                "time zone that is known. Give --timezone: a name such as Europe/London if the clock follows "
                "summer time, or an offset such as +00:00 if it does not."
            )
        if self.remark:
            self.findings.note(f"{self.grid.source}: {self.remark}")
        yield self.zone, np.flatnonzero(local)


def _timed(frame: pl.DataFrame, micros: Integers) -> pl.DataFrame:
    return frame.hstack([pl.Series("time", micros).cast(TIME)])


def _cells(block: Block, layout: Layout) -> pl.Series:
    cells = block.cells[layout.time.index]
    if layout.clock:
        cells = joined(cells, block.cells[layout.clock.index])
    if layout.half_day:
        return trimmed(cells) + " " + trimmed(block.cells[layout.half_day.index]).str.replace_all(" ", "")
    if layout.clock:
        return cells
    if re.search("(?i)epoch|unix", layout.time.name) and not isinstance(cells.dtype, pl.Datetime):
        count = trimmed(cells).cast(pl.Float64, strict=False)
        # In milliseconds, any time since 1973 is a larger number than any time in seconds.
        micros = (count * 1e3).zip_with(count.abs() > 1e11, count * 1e6)
        return micros.round().cast(pl.Int64, strict=False).cast(TIME)
    return cells
