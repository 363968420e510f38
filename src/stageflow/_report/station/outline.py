"""A record cut down for display, one file at a time, without losing a peak, a trough or a break."""

import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from stageflow._arrays import Floats, Integers, frozen
from stageflow._flags import EXCLUDED, MISSING, NO_CONTROL, SUSPECT, Flag
from stageflow._jit import kernel
from stageflow._report.marks import GAP
from stageflow._series.gaps import UNREAD
from stageflow._series.totals import Columns
from stageflow._time import ALWAYS, FOREVER

MOST_WHOLE = 50_000  # a record with no more rows than this is drawn in full
MOST_RUNS = 20_000  # a longer record is cut into this many runs of rows, of about three points each
MOST_SPELLS = 500  # of each flag
COLUMNS = ("time", "stage", "discharge", "uncertainty", "flags")
_MOST_EXCLUDED = 2_000  # readings drawn
# The attributes of an `Outline` that are lists with an entry for each file, and the columns in those entries.
_JOINED = {"_pieces": COLUMNS, "_excluded": ("time", "stage")}


def run_length(records: int) -> int:
    """The rows in each run, of which only the highest and the lowest are drawn; 1 if every row fits."""
    return 1 if records <= MOST_WHOLE else math.ceil(records / MOST_RUNS)


def extremes(values: Floats, run: int) -> Integers:
    """The rows to draw: the first, the last, and in each run the highest, the lowest and the first NaN."""
    kept = np.zeros(values.size, np.bool_)
    _mark_extremes(frozen(values), run, kept)
    return np.flatnonzero(kept)


@kernel
def _mark_extremes(values: Floats, run: int, kept: NDArray[np.bool_]) -> None:
    kept[0] = kept[values.size - 1] = True
    for start in range(0, values.size, run):
        highest, lowest, absent, high, low = start, start, -1, -math.inf, math.inf
        for row in range(start, min(start + run, values.size)):
            value = values[row]
            if value > high:
                highest, high = row, value
            if value < low:
                lowest, low = row, value
            if absent < 0 and math.isnan(value):
                absent = row
        kept[highest] = kept[lowest] = True
        if absent >= 0:
            kept[absent] = True


@dataclass
class Spells:
    """Spans of time, as rows of start and end. If there are too many, the closest are joined."""

    spans: Integers = field(default_factory=lambda: np.empty((0, 2), np.int64))
    records: int = 0
    joined: bool = False

    def add(self, starts: Integers, ends: Integers) -> None:
        spans = np.concatenate([self.spans, np.column_stack([starts, ends])])
        if not spans.size:
            return
        gaps = spans[1:, 0] - spans[:-1, 1]
        kept = np.flatnonzero(gaps > 0)
        if kept.size >= MOST_SPELLS:
            kept, self.joined = np.sort(np.argsort(gaps, kind="stable")[1 - MOST_SPELLS :]), True
        self.spans = np.column_stack([spans[np.append(0, kept + 1), 0], spans[np.append(kept, -1), 1]])


def _joined(pieces: list[Columns], names: tuple[str, ...]) -> Columns:
    return {name: np.concatenate([one[name] for one in pieces] or [np.empty(0)]) for name in names}


class Outline:
    """What a page shows of a record of that many `records`. Add each file's `COLUMNS`, in order of time."""

    def __init__(self, records: int, max_gap: int) -> None:
        self.records, self.run, self._max_gap = records, run_length(records), max_gap
        self.added = 0  # records so far
        self.spells = {name: Spells() for name in (GAP, *Flag.__members__)}
        self.first, self.last = FOREVER, ALWAYS  # times
        self.stages = (math.inf, -math.inf)  # lowest and highest, of used readings that are not suspect
        self.unrated_peak: int | None = None  # the time of that highest stage, if it has no discharge
        self.latest: dict[str, float] | None = None  # the last record that has a discharge
        self._pieces: list[Columns] = []
        self._excluded: list[Columns] = []
        self._previous: tuple[int, int] | None = None  # the last record's time and flags
        self._last_drawn: int | None = None

    def add(self, columns: Columns) -> None:
        time, flags = columns["time"], columns["flags"]
        if not time.size:
            return
        self.first, self.last = min(self.first, int(time[0])), int(time[-1])
        self.added += time.size
        self._add_spells(columns)
        self._add_excluded(columns)
        rated, used = ~np.isnan(columns["discharge"]), flags & UNREAD == 0
        columns = columns | {"stage": np.where(used, columns["stage"], np.nan)}
        self._add_stages(columns)
        if rated.any():
            row = rated.size - 1 - rated[::-1].argmax()
            self.latest = {name: columns[name][row].item() for name in COLUMNS}
        # As in the daily values, the lines bridge unused readings up to `max_gap`, and nothing else.
        present = used | rated | (flags & NO_CONTROL != 0)
        if present.any():
            line = self._broken_at_gaps({name: columns[name][present] for name in COLUMNS})
            kept = np.zeros(line["time"].size, np.bool_)
            for name in ("discharge", "stage"):
                _mark_extremes(frozen(line[name]), self.run, kept)
            rows = np.flatnonzero(kept)
            self._pieces.append({name: values[rows] for name, values in line.items()})

    def state(self) -> tuple[dict[str, Any], Columns]:
        """All that `restored` needs to carry on from here: JSON values, and arrays."""
        values = {key: value for key, value in vars(self).items() if key not in _JOINED}
        values["spells"] = {name: (one.records, one.joined) for name, one in self.spells.items()}
        arrays = {f"spells {name}": one.spans for name, one in self.spells.items()}
        for key, names in _JOINED.items():
            if pieces := getattr(self, key):
                arrays |= {f"{key} {name}": column for name, column in _joined(pieces, names).items()}
        return values, arrays

    @classmethod
    def restored(cls, values: dict[str, Any], arrays: Columns) -> Self:
        outline = cls(0, 0)
        vars(outline).update(values)
        outline.spells = {
            name: Spells(arrays[f"spells {name}"], *one) for name, one in values["spells"].items()
        }
        for key, names in _JOINED.items():
            if f"{key} time" in arrays:
                setattr(outline, key, [{name: arrays[f"{key} {name}"] for name in names}])
        return outline

    def points(self) -> Columns:
        return _joined(self._pieces, COLUMNS)

    def excluded(self) -> Columns:
        """The time and stage of excluded readings, but for any so far off that it would flatten the plot."""
        time, stage = _joined(self._excluded, ("time", "stage")).values()
        low, high = self.stages
        near = np.flatnonzero((stage >= low - (high - low)) & (stage <= high + (high - low)))
        if near.size > _MOST_EXCLUDED:
            near = near[extremes(stage[near], math.ceil(2 * near.size / _MOST_EXCLUDED))]
        return {"time": time[near], "stage": stage[near]}

    def _add_excluded(self, columns: Columns) -> None:
        rows = np.flatnonzero(columns["flags"] & UNREAD == EXCLUDED)
        if rows.size:
            rows = rows[extremes(columns["stage"][rows], self.run)]
            self._excluded.append({name: columns[name][rows] for name in ("time", "stage")})

    def _add_stages(self, columns: Columns) -> None:
        trusted = np.flatnonzero((columns["flags"] & SUSPECT == 0) & ~np.isnan(columns["stage"]))
        stage = columns["stage"][trusted]
        if stage.size and stage.max() > self.stages[1]:
            row = trusted[stage.argmax()]
            self.unrated_peak = int(columns["time"][row]) if np.isnan(columns["discharge"][row]) else None
        self.stages = stage.min(initial=self.stages[0]), stage.max(initial=self.stages[1])

    def _broken_at_gaps(self, line: Columns) -> Columns:
        time = line["time"]
        before = np.append(time[0] if self._last_drawn is None else self._last_drawn, time[:-1])
        self._last_drawn = int(time[-1])
        gaps = np.flatnonzero(time - before > self._max_gap)
        if not gaps.size:
            return line
        filling = {"time": (before[gaps] + time[gaps]) // 2, "flags": MISSING}
        return {name: np.insert(values, gaps, filling.get(name, np.nan)) for name, values in line.items()}

    def _add_spells(self, columns: Columns) -> None:
        counted = columns["flags"]
        time, flags = columns["time"], counted
        if self._previous:  # so that a spell or a gap may run on from the last file
            time, flags = np.append(self._previous[0], time), np.append(self._previous[1], flags)
        self._previous = int(time[-1]), int(flags[-1])
        gap = np.diff(time) > self._max_gap
        self.spells[GAP].add(time[:-1][gap], time[1:][gap])
        occurring = int(np.bitwise_or.reduce(flags))
        for name, flag in Flag.__members__.items():
            if occurring & flag.value:
                on = flags & flag.value != 0
                linked = on[1:] & on[:-1] & ~gap
                self.spells[name].add(
                    time[on & ~np.append(False, linked)], time[on & ~np.append(linked, False)]
                )
                self.spells[name].records += int(np.count_nonzero(counted & flag.value))
