"""Puts the times of a table in UTC. The zone comes from each cell or row, the heading, the title or the
user.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from stageflow import _time
from stageflow._arrays import Integers
from stageflow._clock import ClockError, near_change, to_utc
from stageflow._errors import DataError
from stageflow._readers.incoming import TIME
from stageflow._readers.stage.empty_cells import without_spare_rows
from stageflow._readers.stage.headings import stated_zone
from stageflow._readers.stage.reading_notes import ReadingNotes
from stageflow._readers.stage.series_rows import SeriesRows
from stageflow._readers.stage.table_layout import TableLayout
from stageflow._register.reading import Reading
from stageflow._tables.grid import Grid


@dataclass
class Zones:
    """`zone` is for the times that state none themselves, and `origin` says where it was found."""

    grid: Grid
    codes: dict[str, str]
    notes: ReadingNotes
    zone: str | None
    origin: str
    remark: str | None  # a warning about the choice of zone, given only if some time needs the zone
    is_optional: bool  # whether times with no zone are shown as written, rather than refused
    used: bool = False
    _held: dict[str, list[pl.DataFrame]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, grid: Grid, layout: TableLayout, reading: Reading, notes: ReadingNotes, *, is_optional: bool
    ) -> "Zones":
        facts, given, remark = layout.facts, reading.timezone, None
        headed = next(filter(None, (column.says.zone for column in reversed(layout.timing.columns))), None)
        stated = headed or facts.zone
        if stated and given and _time.zone(stated) != _time.zone(given):
            remark = f"times are read in {stated}, as the file or its format states, not in {given}."
        elif not stated and facts.usual_zone and not given:
            remark = (
                f"times are read in {facts.usual_zone}, as the title suggests. --timezone overrides that."
            )
        elif not stated and facts.usual_zone and given and _time.zone(given) != _time.zone(facts.usual_zone):
            remark = f"times are read in {given}, though the title suggests {facts.usual_zone}."
        origin = "heading" if headed else facts.zone_from if stated else "option" if given else "inferred"
        return cls(
            grid, facts.zone_codes, notes, stated or given or facts.usual_zone, origin, remark, is_optional
        )

    def fresh(self) -> "Zones":
        """The same rules for another series of the table, whose rows keep an order of their own."""
        return replace(self, _held={})

    def in_utc(self, rows: SeriesRows) -> pl.DataFrame:
        """The records, with their `time`. Those near a clock change wait for `held_back`."""
        frame = rows.frame.drop("zone") if "zone" in rows.frame.columns else rows.frame
        micros, waiting = rows.micros, np.zeros(frame.height, np.bool_)
        for zone, places in self._zones(rows):
            micros, wall = micros.copy(), rows.micros[places]
            near = near_change(wall, zone)
            if near.any():
                held = frame[places[near]].with_columns(time=wall[near], row=rows.lines[places[near]])
                self._held.setdefault(zone, []).append(held)
                waiting[places[near]] = True
                places, wall = places[~near], wall[~near]
            micros[places] = to_utc(wall, zone)
        frame = _timed(frame, micros)
        return frame.filter(~waiting) if waiting.any() else frame

    def held_back(self) -> Iterator[pl.DataFrame]:
        """The records near a clock change. Their order settles the repeated hour, so all are converted at
        once.
        """
        for zone, frames in self._held.items():
            held = pl.concat(frames, how="diagonal")
            for frame in held.partition_by("station") if "station" in held.columns else [held]:
                try:
                    yield self._converted(frame, zone)
                except DataError:  # a spare row for another sensor makes the repeated hour look wrong
                    yield self._converted(without_spare_rows(frame), zone)

    def _converted(self, held: pl.DataFrame, zone: str) -> pl.DataFrame:
        try:
            return _timed(held.drop("time", "row"), to_utc(held["time"].to_numpy(), zone))
        except ClockError as problem:
            raise DataError(f"{self.grid.place(held['row'][problem.row])}: {problem}") from None

    def _zones(self, rows: SeriesRows) -> Iterator[tuple[str, Integers]]:
        """Each zone that applies to some wall-clock times, with the indexes of their rows."""
        local = ~rows.zoned
        if "zone" in rows.frame.columns and local.any():
            codes = rows.frame["zone"]
            for code in codes.drop_nulls().unique(maintain_order=True).head(500):
                if zone := self.codes.get(code.upper()) or stated_zone(code):
                    within = local & codes.eq_missing(code).to_numpy()
                    local = local & ~within
                    yield zone, np.flatnonzero(within)
                elif self.zone:
                    unknown = f"the zone {code[:20]!r} is not known, so its rows are read in {self.zone}."
                    self.notes.warn(f"{self.grid.source}: {unknown}")
        if not local.any():
            return
        if not self.zone:
            at = int(local.argmax())
            need = (
                f"{self.grid.place(rows.lines[at])}: the time {_time.moment(rows.micros[at]):%Y-%m-%d %H:%M} "
                "has no time zone that is known. Give --timezone: a name such as Europe/London if the clock "
                "follows summer time, or an offset such as +00:00 if it does not."
            )
            if not self.is_optional:
                raise DataError(need)
            if not self.used:
                self.notes.warn(f"{need} The times are shown as written.")
            self.used = True
            return
        if self.remark:
            self.notes.warn(f"{self.grid.source}: {self.remark}")
        self.used = True
        mark = {"option": " (as given)", "inferred": " (inferred)"}.get(self.origin, "")
        self.notes.zones[f"{self.zone}{mark}"] = None
        yield self.zone, np.flatnonzero(local)


def _timed(frame: pl.DataFrame, micros: Integers) -> pl.DataFrame:
    return frame.hstack([pl.Series("time", micros).cast(TIME)])
