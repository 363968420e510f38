"""Counting what a run's summary says of a rated record: its flags, unconfirmed formulas and last reading."""

from collections import Counter

import numpy as np

from stageflow._arrays import Flags, Integers, frozen
from stageflow._flags import IMPLAUSIBLE, MISSING, Flag
from stageflow._jit import kernel
from stageflow._register.station import Station
from stageflow._series.gaps import step_beyond
from stageflow._series.rated import Rated
from stageflow._series.record_notes import RecordNotes
from stageflow._time import FOREVER, micros

_NAMES = list(Flag.__members__)


def notes_of(station: Station, rated: Rated, rows: slice, now: int = FOREVER) -> RecordNotes:
    """What the summary says of those rows. A row dated after `now` does not count as the last reading."""
    time, flags = rated.readings.time[rows], rated.flow.flags[rows]
    if not time.size:
        return RecordNotes()
    counts = np.zeros(len(_NAMES), np.int64)
    _count_bits(frozen(flags), counts)
    counted = {name: count for name, count in zip(_NAMES, counts.tolist(), strict=True) if count}
    first, last = int(time[0]), int(time[-1])
    edits = [edit for edit in station.edits_between(first, last) if edit.action != "exclude"]
    # An estimated row must not count as a reading. Nor has it used the control's formulas, unless its stage
    # was interpolated. Both counts skip MISSING rows, so copies of the flags are marked with that.
    if edits:
        flags, rated_flags = flags.copy(), flags.copy()
        for edit in edits:
            within = slice(*np.searchsorted(time, edit.span))
            flags[within] |= MISSING
            rated_flags[within] |= 0 if edit.action == "interpolate" else MISSING
    untried = [
        str(edit)
        for edit in edits
        for span, error in rated.estimates
        if edit.action != "discharge" and span == rated.readings.rows(*edit.span) and np.isnan(error).any()
    ]
    return RecordNotes(
        records=time.size,
        flags=counted,
        unconfirmed=_unconfirmed(station, time, rated_flags if edits else flags),
        long_step=step_beyond(time, micros(station.max_gap)),
        last_reading=_last_reading(time, flags, now),
        ahead=[int(time[due]), time.size - due]
        if (due := int(time.searchsorted(now, "right"))) < time.size
        else [],
        untried=untried,
    )


def _unconfirmed(station: Station, time: Integers, flags: Flags) -> dict[str, int]:
    counts = Counter[str]()
    for period in station.periods_between(int(time[0]), int(time[-1])):
        for formula in period.unconfirmed:
            own = flags[slice(*np.searchsorted(time, [period.start, period.end]))]
            counts[formula.what] += int(np.count_nonzero(formula.used_by(own)))
    return dict(+counts)


def _last_reading(time: Integers, flags: Flags, now: int) -> int | None:
    if time[-1] <= now and not flags[-1] & (MISSING | IMPLAUSIBLE):
        return int(time[-1])
    read = time[(flags & (MISSING | IMPLAUSIBLE) == 0) & (time <= now)]
    return int(read[-1]) if read.size else None


@kernel
def _count_bits(flags: Flags, counts: Integers) -> None:
    """Count the records that have each flag. Equal flags come in long runs, which are counted whole."""
    start = 0
    for i in range(1, flags.size + 1):
        if i == flags.size or flags[i] != flags[start]:
            for bit in range(counts.size):
                counts[bit] += (i - start) * ((flags[start] >> bit) & 1)
            start = i
