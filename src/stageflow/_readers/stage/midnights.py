"""Loggers that write the end of a day as 00:00 of that same day, so that the time jumps a day back."""

import numpy as np
from numpy.typing import NDArray

from stageflow._arrays import Integers
from stageflow._time import DAY

_IN_ORDER = 0.9  # of the steps, in a record whose order can be trusted


def may_be_early(times: Integers, after_others: bool) -> bool:
    """A quick test, which rows in rising order fail unless they start at a midnight `after_others`."""
    if after_others and times[0] % DAY == 0:
        return True
    return bool((times[1:] < times[:-1]).any() and (times % DAY == 0).any())


class Midnights:
    """Remembers whether the file has shown the habit, which settles a midnight at the start of a record."""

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
        # As the last row, it might instead be a revision of the day's first.
        is_next_step = (at == times.size - 1) & (end - before <= 2 * (before - earlier))
        is_next_step &= (times == times[-1]).sum() == 1
        shown = follows_its_day & ((end < after) | is_next_step)
        self.seen = self.seen or bool(shown.any())
        early = np.zeros(times.size, np.bool_)
        early[at] = shown | (self.seen & precedes_next_day & (before < end))
        return early
