"""What the user should be told about a stage file: one line on what was read, and any warnings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from stageflow._arrays import Integers
from stageflow._problems import first_few
from stageflow._readers.incoming import GAUGES, times_of
from stageflow._tables.grid import Grid
from stageflow._time import ALWAYS, FOREVER, iso

_ROWS_LISTED = 20


def disputed_times(times: Sequence[int]) -> str:
    return (
        f"different stages are given for the same time ({len(times):,} such, the first at {iso(times[0])}); "
        "the later row is used."
    )


@dataclass
class _UnreadableRows:
    example: str
    row_word: str
    count: int = 0
    rows: list[int] = field(default_factory=list)


@dataclass
class _TimeTally:
    """How many times have been seen, and the earliest and latest of them."""

    count: int = 0
    first: int = FOREVER
    last: int = ALWAYS

    def add(self, times: Integers) -> None:
        if times.size:
            self.count += times.size
            self.first, self.last = min(self.first, int(times.min())), max(self.last, int(times.max()))

    def __str__(self) -> str:
        return f"from {iso(self.first)} to {iso(self.last)}"


@dataclass
class ReadingNotes:
    """Filled in while a file is read. The dictionaries with no values are sets that keep their order."""

    stations: set[str] = field(default_factory=set)  # every id that the file states, wanted or not
    has_number: bool = False  # whether any cell held a level
    columns: dict[str, None] = field(default_factory=dict)  # a phrase for each column that was read
    zones: dict[str, None] = field(default_factory=dict)  # a phrase for each time zone that was applied
    _records: _TimeTally = field(default_factory=_TimeTally)
    _lowest: float = math.inf
    _highest: float = -math.inf
    _warnings: dict[str, None] = field(default_factory=dict)
    _unreadable: dict[tuple[str, str], _UnreadableRows] = field(default_factory=dict)
    _uncompensated: dict[str, _TimeTally] = field(default_factory=dict)

    def warn(self, text: str) -> None:
        self._warnings[text] = None

    def add_records(self, frame: pl.DataFrame) -> None:
        """Count a frame towards the span and the range of levels in the `summary`."""
        self._records.add(times_of(frame))
        levels = frame[next(gauge for gauge in GAUGES if gauge in frame.columns)].to_numpy()
        if not np.isfinite(highest := levels.max()):
            levels = levels[np.isfinite(levels)]
            highest = levels.max(initial=-math.inf)
        self._lowest, self._highest = levels.min(initial=self._lowest), max(highest, self._highest)

    def add_unreadable(self, grid: Grid, cause: str, rows: Integers, example: str) -> None:
        entry = self._unreadable.setdefault(
            (grid.source, cause), _UnreadableRows(example[:60], grid.row_word)
        )
        entry.count += len(rows)
        entry.rows += rows[: _ROWS_LISTED - len(entry.rows)].tolist()

    def add_uncompensated(self, source: str, times: Integers) -> None:
        if times.size:
            self._uncompensated.setdefault(source, _TimeTally()).add(times)

    @property
    def unreadable(self) -> int:
        return sum(entry.count for entry in self._unreadable.values())

    @property
    def uncompensated(self) -> int:
        """The number of readings that are missing because no barometer reading is near them."""
        return sum(times.count for times in self._uncompensated.values())

    def summary(self, conversion: str | None) -> str:
        """The columns and their units, any conversion, the zone, the span and the range of levels."""
        columns = ", ".join(filter(None, [first_few(list(self.columns), 3), conversion]))
        zones = first_few(list(self.zones), 3) or "the zone that each row states"
        levels = (
            f"{self._lowest:.3f} to {self._highest:.3f} m" if self._lowest <= self._highest else "missing"
        )
        rows = f"{self._records.count:,} row{'s' * (self._records.count != 1)}"
        return f"{columns}; times in {zones}; {rows} {self._records}; levels {levels}."

    @property
    def warnings(self) -> list[str]:
        lines = list(self._warnings)
        for (source, cause), entry in self._unreadable.items():
            plural, more = "s" * (entry.count > 1), " and more" * (entry.count > len(entry.rows))
            places = f"{entry.row_word}{plural} {', '.join(map(str, sorted(entry.rows)))}{more}"
            lines.append(
                f"{source}: {entry.count:,} unreadable row{plural} at {places} ({entry.example!r}): {cause}"
            )
        for source, times in self._uncompensated.items():
            lines.append(
                f"{source}: {times.count:,} reading{'s are' if times.count > 1 else ' is'} missing for lack "
                f"of a barometer, {times}. The barometer must have a reading on each side, no more than "
                "3 hours apart."
            )
        return list(dict.fromkeys(lines))
