"""Two faults that only a station's neighbouring rows can reveal.

A value such as -777 may be a code for no reading or a true level, depending on the readings around it. And
some loggers write the end of a day as 00:00 of that same day, so that the time jumps a day back.
"""

from collections.abc import Callable

import numpy as np
import polars as pl
from numpy.typing import NDArray

from stageflow._arrays import Floats, Integers
from stageflow._levels import MISSING_CODES, is_calm, no_reading
from stageflow._readers.stage.series_rows import SeriesRows
from stageflow._tables.grid import is_constant
from stageflow._time import DAY
from stageflow._units import METRES_PER

_MOST_WAITING = 500_000  # rows; past that, a run of codes is judged by the readings before it alone
_RECENT = 64  # rows, among which the last two readings nearly always are
_RECENT_OF_SEVERAL = 8_192
_IN_ORDER = 0.9  # of the steps, in a record whose order can be trusted


class Neighbours:
    """Judges the rows of one series, in the file's order, with the same result wherever a block ends.

    `units` has each gauge's unit in the file. `moved` is called with the line of a midnight that is moved a
    day on.
    """

    def __init__(self, units: dict[str, str], moved: Callable[[int], None]) -> None:
        self._units, self._moved, self._midnights = units, moved, Midnights()
        self._earlier: list[SeriesRows] = []
        self._waiting: SeriesRows | None = None

    def settle(self, rows: SeriesRows | None) -> SeriesRows | None:
        """The rows that can be judged so far; the rest wait for later ones. Give None at the end."""
        final = rows is None
        if self._waiting is not None:
            rows, self._waiting = self._waiting if rows is None else self._waiting.then(rows), None
        if rows is None:
            return None
        before = self._before()
        doubtful = [gauge for gauge, unit in self._units.items() if not is_calm(self._raw(rows, gauge), unit)]
        if doubtful or self._midnights.seen or may_be_early(rows.micros, before is not None):
            rows = self._judged(before, rows, doubtful, final)
        if not rows.frame.height:
            return None
        self._earlier.append(rows)
        return rows

    def _raw(self, rows: SeriesRows, gauge: str) -> Floats:
        """A gauge's values in the file's own unit, with NaN for any cell that is not a number."""
        metres: Floats = rows.frame[gauge].to_numpy()
        if np.isinf(metres).any():
            metres = np.where(np.isinf(metres), np.nan, metres)
        return metres if self._units[gauge] == "m" else metres / METRES_PER[self._units[gauge]]

    def _sure(self, rows: SeriesRows, gauge: str) -> NDArray[np.bool_]:
        """Which rows have a value that is certainly a reading, and not one of the common codes."""
        raw, unit = self._raw(rows, gauge), self._units[gauge]
        return ~np.isnan(raw) if is_calm(raw, unit) else ~no_reading(raw, unit, MISSING_CODES)

    def _before(self) -> SeriesRows | None:
        """The earlier rows that matter: each station's last two, and its last two sure readings."""
        if not self._earlier:
            return None
        rows, *later = map(self._last_rows, self._earlier)
        self._earlier = [self._last_rows(rows.then(later[0])) if later else rows]
        return self._earlier[0]

    def _last_rows(self, rows: SeriesRows) -> SeriesRows:
        """Picks the rows that `_before` keeps. For speed, the end of the block is searched first."""
        size = rows.frame.height
        if "station" not in rows.frame.columns or is_constant(rows.frame["station"]):
            recent = rows.take(np.arange(max(size - _RECENT, 0), size))
            if all(self._sure(recent, gauge).sum() > 1 for gauge in self._units):
                return recent
        elif size > _RECENT_OF_SEVERAL:
            recent = rows.take(slice(-_RECENT_OF_SEVERAL, None))
            whole = np.logical_and.reduce([self._sure(recent, gauge) for gauge in self._units])
            stations = recent.frame["station"].filter(whole)
            served = stations.filter(stations.is_duplicated()).unique()
            others = ~rows.frame["station"][:-_RECENT_OF_SEVERAL].is_in(served.implode())
            rows = rows.take(others.arg_true().to_numpy().astype(np.intp)).then(recent)
        sure = [np.ones(rows.frame.height, np.bool_), *(self._sure(rows, gauge) for gauge in self._units)]
        kept = [places[it[places]][-2:] for places in rows.by_station() for it in sure]
        return rows.take(np.unique(np.concatenate(kept)))

    def _judged(
        self, before: SeriesRows | None, rows: SeriesRows, doubtful: list[str], final: bool
    ) -> SeriesRows:
        """The rows with their codes made missing and their midnights moved, less any that must wait."""
        known = before.frame.height if before else 0
        both = before.then(rows) if before else rows
        stations, waiting = both.by_station(), np.zeros(both.frame.height, np.bool_)
        frame, micros = rows.frame, rows.micros
        for gauge in doubtful:
            raw, sure, void = self._raw(both, gauge), self._sure(both, gauge), np.zeros_like(waiting)
            for places in stations:
                void[places] = no_reading(raw[places], self._units[gauge]) & ~np.isnan(raw[places])
                # A code near the end waits, since the next two readings may show that it is a true level.
                last_two = places[sure[places] & ~void[places]][-2:]
                unsettled = places[void[places] & (places > (last_two[0] if last_two.size > 1 else -1))]
                if unsettled.size:
                    waiting[places[places >= unsettled[0]]] = True
            frame = _voided(frame, gauge, void[known:], raw[known:])
        early = np.zeros_like(waiting)
        for places in stations:
            early[places] = self._midnights.early(both.micros[places])
        waiting, early = waiting[known:], early[known:]
        if early.any():
            self._moved(int(rows.lines[early.argmax()]))
            micros = micros + DAY * early
        judged = rows._replace(frame=frame, micros=micros)
        if final or not 0 < waiting.sum() <= _MOST_WAITING:
            return judged
        self._waiting = rows.take(np.flatnonzero(waiting))
        return judged.take(np.flatnonzero(~waiting))


def _voided(frame: pl.DataFrame, gauge: str, void: NDArray[np.bool_], raw: Floats) -> pl.DataFrame:
    """Makes the `void` values missing. A stage's code is kept in `quality`, as -9999 even if written
    -9999.0.
    """
    places = np.flatnonzero(void)
    if not places.size:
        return frame
    frame = frame.with_columns(frame[gauge].clone().scatter(places, np.nan))
    if gauge != "stage":
        return frame
    marks = pl.Series(raw[places]).round_sig_figs(11).cast(pl.String).str.strip_suffix(".0")
    quality = frame["quality"] if "quality" in frame.columns else marks.clear(frame.height)
    marks = (quality.gather(places).replace("", None) + ";").fill_null("") + marks
    return frame.with_columns(quality=quality.clone().scatter(places, marks))


def may_be_early(times: Integers, after_others: bool) -> bool:
    """A quick test of whether any midnight could be dated a day early.

    Rising times rule that out, unless the first is a midnight and there were earlier rows (`after_others`).
    """
    if after_others and times[0] % DAY == 0:
        return True
    return bool((times[1:] < times[:-1]).any() and (times % DAY == 0).any())


class Midnights:
    """Finds midnights that are dated a day early.

    Once a file has shown that habit (`seen`), a midnight that starts a record can be judged too.
    """

    def __init__(self) -> None:
        self.seen = False

    def early(self, times: Integers) -> NDArray[np.bool_]:
        """Which of one station's times, rising or falling, are midnights that belong a day later."""
        midnight = times % DAY == 0
        steps = np.diff(times[~midnight])
        if midnight.any() and steps.size:
            if (steps > 0).mean() >= _IN_ORDER:
                return self._early_in_rising(times, midnight)
            if (steps < 0).mean() >= _IN_ORDER:
                return self._early_in_rising(times[::-1], midnight[::-1])[::-1]
        return np.zeros(times.size, np.bool_)

    def _early_in_rising(self, times: Integers, midnight: NDArray[np.bool_]) -> NDArray[np.bool_]:
        at = np.flatnonzero(midnight)
        time, end = times[at], times[at] + DAY
        earlier, before, after = (times[np.clip(at + step, 0, times.size - 1)] for step in (-2, -1, 1))
        follows_its_day = (time < before) & (before < end)
        precedes_next_day = (end < after) & (after < end + DAY)
        # A midnight on the last row might instead revise the day's first reading, so it needs more proof.
        is_next_step = (at == times.size - 1) & (end - before <= 2 * (before - earlier))
        is_next_step &= (times == times[-1]).sum() == 1
        shown = follows_its_day & ((end < after) | is_next_step)
        self.seen = self.seen or bool(shown.any())
        early = np.zeros(times.size, np.bool_)
        early[at] = shown | (self.seen & precedes_next_day & (before < end))
        return early
