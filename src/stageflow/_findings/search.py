"""The search of a station's readings for spikes, flat lines, steps and gaps.

It has no settings. What counts as a fault follows from the resolution and roughness of the record, and from
what the station does habitually: a regulated river steps and stands still every day.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stageflow._arrays import Floats, Integers, frozen
from stageflow._findings.jumps import find_jumps, find_level_runs, last_within
from stageflow._register.station import Station
from stageflow._series.checked_readings import checked
from stageflow._series.readings import Readings
from stageflow._time import ALWAYS, DAY, FOREVER, micros

CONTEXT = 30 * DAY  # on each side of a fault, from which the station's habits are judged

_HOUR = DAY // 24
_SMALLEST_JUMP = 0.03  # m
_COARSEST = 0.01  # m: no gauge's resolution is taken to be worse
_SAMPLE = 2000  # intervals, from which the resolution and the usual interval are judged
_SHORTEST_FLAT = DAY
_SHORTEST_STICKING = 2 * _HOUR  # of a flat line that a jump begins or ends
_FEWEST_FLAT = 6  # readings
_HABITUAL_STEPS, _HABITUAL_SPIKES, _HABITUAL_FLATS = 16, 60, 12  # others like it, within its context


class Fault(NamedTuple):
    """From the first bad or absent reading until the next good one. A step lasts for one reading.

    `size` is in metres: how far a spike or step stands off the record, or how far the river moved during a
    flat line or a gap. A `restless` fault stands for a spike among too many to list.
    """

    kind: Literal["spike", "flat", "step", "gap", "restless"]
    start: int
    until: int
    size: float


class Usable:
    """The readings that have a stage and a control, and that no edit, code or screening has set aside."""

    def __init__(self, station: Station, readings: Readings) -> None:
        corrected = checked(station, readings).usable
        unusable = np.isnan(corrected)
        for span in without_control(station):
            unusable[readings.rows(*span)] = True
        self.station = station
        self.rows = np.flatnonzero(~unusable) if unusable.any() else slice(None)
        self.time: Integers = frozen(readings.time[self.rows])
        self.raw: Floats = frozen(readings.stage[self.rows])
        self.stage: Floats = frozen(corrected[self.rows])


def without_control(station: Station) -> list[tuple[int, int]]:
    return list(uncovered(ALWAYS, FOREVER, [(period.start, period.end) for period in station.periods]))


def uncovered(start: int, until: int, spans: Iterable[tuple[int, int]]) -> Iterator[tuple[int, int]]:
    """The parts of a span of time that lie in none of the `spans`."""
    for first, end in sorted(spans):
        if start < min(first, until):
            yield start, min(first, until)
        start = max(start, end)
    if start < until:
        yield start, until


def search(usable: Usable, start: int = ALWAYS, end: int = FOREVER) -> list[Fault]:
    """The faults that begin from `start` up to `end`, in order. Steps are not yet paired."""
    if usable.time.size < 2:
        return []
    found = _Search(usable)
    faults = [fault for fault in found.flats_and_jumps() if start <= fault.start < end]
    return sorted([*faults, *found.gaps(start, end)], key=lambda fault: fault.start)


class _Search:
    def __init__(self, usable: Usable) -> None:
        self.station, self.time, self.raw, self.stage = usable.station, usable.time, usable.raw, usable.stage
        every = self.time.size // _SAMPLE + 1
        intervals = np.sort(self.time[1::every] - self.time[:-1:every])
        self.interval = int(intervals[(intervals.size - 1) // 2])
        max_gap = micros(self.station.max_gap)
        self.longest = max_gap if self.interval <= max_gap else self.interval * 3 // 2
        changes = np.abs(self.raw[1::every] - self.raw[:-1:every])
        changes = np.sort(changes[changes > 1e-6])
        self.resolution = min(float(changes[changes.size // 50]), _COARSEST) if changes.size else _COARSEST
        bends = np.sort(np.abs(self.raw[2::every] - 2 * self.raw[1:-1:every] + self.raw[:-2:every]))
        roughness = float(bends[bends.size // 2]) if bends.size else 0.0
        self.least = max(_SMALLEST_JUMP, 3.5 * self.resolution, 4 * roughness)

    def gaps(self, first: int, end: int) -> Iterator[Fault]:
        """Those that a daily mean is not drawn across, less any part that an edit has dealt with."""
        for row in np.flatnonzero(self.time[1:] - self.time[:-1] > self.longest).tolist():
            last, following = self.time[row : row + 2].tolist()
            known = [edit.span for edit in self.station.edits_between(last, following)]
            lead = min(self.interval, micros(self.station.max_gap))
            if not first <= last + lead < end:
                continue
            for start, until in uncovered(last + lead, following, known + without_control(self.station)):
                if until - start + lead > self.longest:
                    yield Fault("gap", start, until, float(self.stage[row + 1] - self.stage[row]))

    def flats_and_jumps(self) -> Iterator[Fault]:
        rows, widths, sizes = self._jumps()
        floods = (widths == 0) & (sizes > 0)
        floods[floods] = self._are_floods(rows[floods], sizes[floods])
        rows, widths, sizes = rows[~floods], widths[~floods], sizes[~floods]
        flats = self._flats(dict(zip(rows[widths == 0].tolist(), sizes[widths == 0].tolist(), strict=True)))
        apart = np.ones(rows.size, np.bool_)
        for first, last in flats:  # a jump into or out of a flat line is part of it
            apart &= (rows < first) | (rows > last + 1)
            moved = self.stage[min(last + 1, self.time.size - 1)] - self.stage[last]
            yield Fault("flat", int(self.time[first]), self._after(last), float(moved))
        apart[apart] = [
            not self._is_crest(*jump)
            for jump in zip(rows[apart], sizes[apart], widths[apart] == 0, strict=True)
        ]
        spikes, steps = apart & (widths > 0), apart & (widths == 0)
        alike = self._alike(rows[spikes], sizes[spikes])
        for row, width, size, count in zip(rows[spikes], widths[spikes], sizes[spikes], alike, strict=True):
            kind: Literal["spike", "restless"] = "spike" if count < _HABITUAL_SPIKES else "restless"
            yield Fault(kind, int(self.time[row]), self._after(row + width - 1), float(size))
        alike = self._alike(rows[steps], sizes[steps])
        for row, size, count in zip(rows[steps], sizes[steps], alike, strict=True):
            often = count >= 5 or steps.sum() > 8
            if count < _HABITUAL_STEPS and not (often and self._moves_by_steps(row, rows[steps])):
                yield Fault("step", int(self.time[row]), self._after(row), float(size))

    def _after(self, row: int) -> int:
        """The time of the next reading, or when it was due if a gap follows."""
        time = int(self.time[row])
        if row + 1 < self.time.size and self.time[row + 1] - time <= self.longest:
            return int(self.time[row + 1])
        return time + self.interval

    def _jumps(self) -> tuple[Integers, Integers, Floats]:
        """Without those that the register itself makes or explains, and those of a dry control."""
        rows, widths = np.empty((2, self.time.size), np.int64)
        sizes = np.empty(self.time.size)
        count = find_jumps(self.time, self.stage, self.longest, self.least, rows, widths, sizes)
        rows, widths, sizes = rows[:count], widths[:count], sizes[:count]
        corrected = self.stage[rows] - self.raw[rows] - (self.stage[rows - 1] - self.raw[rows - 1])
        starts = [period.start for period in self.station.periods]
        before, after = (
            np.searchsorted(starts, self.time[row], "right") for row in (rows - 1, rows + widths)
        )
        wet = [not (self._is_dry(row - 1) and self._is_dry(row)) for row in rows.tolist()]
        kept = (np.abs(corrected) < self.least / 2) & ((before == after) | (widths > 0)) & np.array(wet, bool)
        return rows[kept], widths[kept], sizes[kept]

    def _is_dry(self, row: int) -> bool:
        """Whether the stage is under that of zero flow, or barely over it."""
        time = int(self.time[row])
        control = self.station.periods_between(time, time)[0].control
        dry = control._dry_head()
        return math.isfinite(dry) and bool(self.stage[row] <= control._datum() + dry + _COARSEST)

    def _context(self, times: Integers, time: int) -> slice:
        return slice(*times.searchsorted([time - CONTEXT, time + CONTEXT]))

    def _alike(self, rows: Integers, sizes: Floats) -> list[int]:
        """For each jump, how many others in its context are at least half its size."""
        times, sizes = self.time[rows], np.abs(sizes)
        return [
            int(np.count_nonzero(sizes[self._context(times, time)] >= size / 2)) - 1
            for time, size in zip(times.tolist(), sizes.tolist(), strict=True)
        ]

    def _is_crest(self, row: int, size: float, is_step: bool) -> bool:
        """Whether a jump is small beside the flood that it tops, and so may be the true peak."""
        near = self.stage[self._context(self.time, int(self.time[row]))]
        low, high = near.min(), near.max()
        crest = high - (high - low) / 4 if is_step else high
        return bool(self.stage[row] >= crest and abs(size) < 0.1 * (high - low))

    def _are_floods(self, rows: Integers, sizes: Floats) -> NDArray[np.bool_]:
        """Which upward steps are the river's own. It can rise within one interval, but then it recedes.

        A faulty step before or during a flood is also followed by a recession. It is told apart by the
        river's having been on the move already, unless sudden rises are common at the station.
        """
        time, hours = self.time[rows], np.array([1, 3, 6, 12, 24])
        before, after = self.stage[rows - 1, None], self.stage[rows, None]
        earlier = np.minimum(self.time.searchsorted(time[:, None] - hours * _HOUR), rows[:, None] - 2)
        later = np.maximum(self.time.searchsorted(time[:, None] + hours * _HOUR + 1) - 1, rows[:, None] + 1)
        # Over each of those spans, as shares of the step: the fall before it, and the extra fall after it.
        fell = (self.stage[earlier] - before) / sizes[:, None]
        receded = (after - self.stage[later]) / sizes[:, None] - np.maximum(fell, 0)
        at_once = (receded[:, 1:] > 0.006 * hours[1:]).all(axis=1)
        far = receded.max(axis=1) > 0.3
        from_rest = np.abs(fell[:, :3]).max(axis=1) < 0.5
        common = time[far].searchsorted(time + CONTEXT) - time[far].searchsorted(time - CONTEXT) >= 3
        changes = np.diff(self.stage[rows[:, None] + np.arange(-4, 4)])
        clean = np.ptp(np.delete(changes, 3, axis=1), axis=1) < sizes / 25
        still_rising = changes[:, 4:].sum(axis=1) - changes[:, :3].sum(axis=1) > 0.6 * sizes
        too_soon_to_tell = time + DAY > self.time[-1]
        from_dry = np.array([self._is_dry(row - 1) for row in rows.tolist()], np.bool_)
        likely = (far & (common | from_rest)) | too_soon_to_tell | from_dry
        return np.asarray(((at_once | still_rising) & from_rest) | (likely & ~clean))

    def _moves_by_steps(self, row: int, steps: Integers) -> bool:
        """Whether the river hardly moves but by steps in this one's context, as it does below a gate."""
        near = self._context(self.time, int(self.time[row]))
        changes = np.diff(self.stage[near], prepend=self.stage[near.start])
        own = steps[(steps >= near.start) & (steps < near.stop)] - near.start
        stepped = np.abs(changes[own]).sum()
        changes[own] = 0.0
        daily = np.cumsum(changes)[:: max(DAY // self.interval, 1)]
        return bool(stepped > 6 * np.abs(np.diff(daily)).sum())

    def _flats(self, steps: dict[int, float]) -> list[tuple[int, int]]:
        """The first and last bad rows of each flat line. `steps` gives the size of each step, by its row."""
        firsts, lasts = np.empty((2, self.time.size), np.int64)
        count = find_level_runs(self.time, self.raw, self.longest, _SHORTEST_STICKING, firsts, lasts)
        firsts, lasts = firsts[:count], lasts[:count]
        starts, lengths = self.time[firsts], self.time[lasts] - self.time[firsts]
        long = lengths >= _SHORTEST_FLAT
        if steps:
            long |= np.isin(firsts, list(steps)) | np.isin(lasts + 1, list(steps))
        flats, screened_after = [], self.station.screening.flat if self.station.screening else None
        for run in np.flatnonzero(long & (lasts - firsts >= _FEWEST_FLAT - 1)).tolist():
            first, last = int(firsts[run]), int(lasts[run])
            alike = np.count_nonzero((lengths >= _SHORTEST_FLAT / 2) & (self.raw[firsts] == self.raw[first]))
            if alike > 1 and first not in steps and self.raw[first] <= self.raw.min() + self.resolution:
                continue  # the level that the river falls back to, time after time
            if self._is_stuck(first, last, first in steps) and not self._stands_often(run, starts, lengths):
                # The first of the equal readings was true, unless the sensor jumped to it. If screening has
                # flagged it with the rest, an edit must cover it too, or it would stay suspect.
                is_screened = screened_after is not None and lengths[run] >= micros(screened_after)
                flats.append((first if first in steps or is_screened else first + 1, last))
        ends = {last + 1 for _, last in flats}
        trembling = (self._trembling_before(row, steps) for row in steps if row not in ends)
        for first, last in filter(None, trembling):
            flats = [(one, other) for one, other in flats if other < first or one > last] + [(first, last)]
        return flats

    def _is_stuck(self, first: int, last: int, jumped: bool) -> bool:
        """A river that is really steady comes to its level slowly, and so lingers at the next level too."""
        if self._is_dry(first) and not jumped:
            return False
        length = self.time[last] - self.time[first]
        band = 1.5 * self.resolution if length >= _SHORTEST_FLAT else self.least / 2
        if first > 0:
            lingering = self.time[first] - self.time[last_within(self.raw, first, -1, band)]
        elif last + 1 < self.time.size:
            lingering = self.time[last_within(self.raw, last, 1, band)] - self.time[last]
        else:
            return False  # nothing shows that this river ever moves
        return bool(length >= 3 * lingering)

    def _stands_often(self, run: int, starts: Integers, lengths: Integers) -> bool:
        """Whether runs of a like length are many in this one's context, or fill much of the rest of it."""
        start, length = int(starts[run]), int(lengths[run])
        first, last = max(start - CONTEXT, self.time[0]), min(start + length + CONTEXT, self.time[-1])
        inside = np.minimum(starts + lengths, last) - np.maximum(starts, first)
        inside[run] = 0
        many = np.count_nonzero((inside > 0) & (lengths >= length / 2)) >= _HABITUAL_FLATS
        filled = inside[(inside > 0) & (lengths >= min(length / 4, DAY))].sum()
        return bool(many or filled > 0.4 * (last - first - length))

    def _trembling_before(self, step: int, steps: dict[int, float]) -> tuple[int, int] | None:
        """The rows of a float that stuck but still trembled, if that is what this step ends."""
        last, band = step - 1, min(4.5 * self.resolution, self.least / 4)
        first = last_within(self.raw, last, -1, band)
        length = self.time[last] - self.time[first]
        if length < _SHORTEST_FLAT or first == 0 or first in steps or self._is_dry(last):
            return None
        # A slow recession also stays within the band, but it goes on falling.
        early, late = (np.median(half) for half in np.array_split(self.raw[first:step], 2))
        lingering = self.time[first] - self.time[last_within(self.raw, first, -1, 2 * band)]
        still = abs(late - early) < self.resolution / 2 + 1e-9
        # The step is the float catching up only if the river moves about that much in such a time.
        earlier, later = self.time.searchsorted([self.time[first] - length, self.time[step] + length])
        moves = max(np.ptp(self.stage[earlier : first + 1]), np.ptp(self.stage[step:later]))
        return (
            (first + 1, last) if still and length >= 6 * lingering and moves > abs(steps[step]) / 3 else None
        )
