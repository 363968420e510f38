"""Whether new readings join a station's archive, or seem to be in another unit, datum, direction or year.

A file can be read exactly as it is written and still be wrong. The archive is the only evidence of that.
The signs here are not proof, so they give a warning and the readings are stored all the same.
"""

import enum
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from stageflow._arrays import Floats, Integers
from stageflow._readers.incoming import times_of
from stageflow._time import DAY, iso

_ADRIFT = 366 * DAY
_LEAST_JUMP = 0.15  # metres
_LEAST_SHIFT = 0.3  # metres between two versions of the same readings; less passes for a correction
_FEW = 4  # readings, which are too few to judge by
_NEAR, _RECENT = 8, 2_000  # readings beside the join that show its slope, and the river's steepest
_FACTORS = np.array([2.54, 1 / 0.3048, 10, 12, 25.4, 30.48, 1 / 0.0254, 100, 304.8, 1000])  # between units


class Misfit(enum.Enum):
    """Each value says what to check."""

    SCALE = "They seem to be on another scale. Check their unit"
    DATUM = "They may be on another datum. Check the sensor's offset, and that they are not distances"
    INVERTED = "They seem to be upside down. If they are distances to the water, give --distance-from"
    ADRIFT = "They are years adrift, as after a reset of the logger's clock. Check their dates"


class Misjoin(NamedTuple):
    file: str
    misfit: Misfit
    evidence: str

    def __str__(self) -> str:
        return (
            f"the readings of {self.file} do not join the archive: {self.evidence}. {self.misfit.value}. "
            "They were stored as they are."
        )


class StageRecord(NamedTuple):
    """Readings in order of time, without the missing ones."""

    times: Integers
    levels: Floats

    @classmethod
    def of(cls, frames: Iterable[pl.DataFrame]) -> Self:
        staged = [frame for frame in frames if "stage" in frame.columns]
        times = np.concatenate([np.empty(0, np.int64), *map(times_of, staged)])
        return cls.sorted(times, np.concatenate([np.empty(0), *(it["stage"].to_numpy() for it in staged)]))

    @classmethod
    def sorted(cls, times: Integers, levels: Floats) -> Self:
        if not (read := np.isfinite(levels)).all():
            times, levels = times[read], levels[read]
        if (times[1:] <= times[:-1]).any():
            times, last = np.unique(times[::-1], return_index=True)
            levels = levels[::-1][last]
        return cls(times, levels)


def first_misjoin(archive: StageRecord, files: list[tuple[str, list[pl.DataFrame]]]) -> Misjoin | None:
    """The first of the files that does not join the archive, as extended by the files before it."""
    if archive.times.size < _FEW:
        return None
    for number, (file, frames) in enumerate(files, 1):
        new = StageRecord.of(frames)
        if new.times.size and (found := _misfit(archive, new)):
            return Misjoin(file, *found)
        if number < len(files):
            archive = StageRecord.sorted(
                np.append(archive.times, new.times), np.append(archive.levels, new.levels)
            )
    return None


def _misfit(archive: StageRecord, new: StageRecord) -> tuple[Misfit, str] | None:
    at = np.searchsorted(archive.times, new.times).clip(max=archive.times.size - 1)
    shared = archive.times[at] == new.times
    was, now = archive.levels[at[shared]], new.levels[shared]
    if shared.any() and np.median(np.abs(now - was)) > 1e-6:
        found = _of_same_times(was, now) if was.size >= _FEW else None
        return None if not found or _mends(archive, at[shared], now) else found
    new = StageRecord(new.times[~shared], new.levels[~shared])
    return _of_new_times(archive, new) if new.times.size else None


def _mends(archive: StageRecord, replaced: Integers, levels: Floats) -> bool:
    """Whether new levels join the rest of the archive where the ones that they replace did not."""
    rest = StageRecord(np.delete(archive.times, replaced), np.delete(archive.levels, replaced))
    if rest.times.size < _FEW:
        return False
    old, new = (StageRecord(archive.times[replaced], it) for it in (archive.levels[replaced], levels))
    return _of_new_times(rest, old) is not None and _of_new_times(rest, new) is None


def _of_same_times(was: Floats, now: Floats) -> tuple[Misfit, str] | None:
    """Two versions of the same readings show how they differ."""
    old, new = float(np.median(was)), float(np.median(now))
    evidence = f"they are about {new:.3f} m at times when the archive has about {old:.3f} m"
    varies = min(np.ptp(was), np.ptp(now)) > 0
    if varies and np.ptp(was) > 0.02 and np.corrcoef(was, now)[0, 1] < -0.9:
        return Misfit.INVERTED, "they fall at the times when the archived readings rise"
    if varies and _is_a_unit_apart(old, new) and _is_a_unit_apart(float(was.std()), float(now.std())):
        return Misfit.SCALE, evidence
    if abs(new - old) > max(_LEAST_SHIFT, 3 * float(np.std(now - was))):
        return Misfit.DATUM, evidence
    return None


def _of_new_times(archive: StageRecord, new: StageRecord) -> tuple[Misfit, str] | None:
    """The new readings are set against the archived reading that is nearest to either of their ends."""
    before, after = np.searchsorted(archive.times, new.times[[0, -1]])
    gaps = (
        new.times[0] - archive.times[before - 1] if before else np.inf,
        archive.times[after] - new.times[-1] if after < archive.times.size else np.inf,
    )
    if np.isinf(gap := min(gaps)):  # the new readings lie all around the archive
        gap, edge, inner, outer = 0, 0, archive.levels, new.levels[new.times < archive.times[0]][::-1]
    elif gaps[0] <= gaps[1]:  # from here on, both `inner` and `outer` start at the join
        edge, inner, outer = before - 1, archive.levels[:before][::-1], new.levels
    else:
        edge, inner, outer = after, archive.levels[after:], new.levels[::-1]
    when = iso(int(archive.times[edge]))
    if gap > _ADRIFT:
        return Misfit.ADRIFT, f"they start at {iso(int(new.times[0]))}, and its nearest reading is at {when}"
    is_inverted = _rises_slowly(new.levels) and _rises_slowly(-archive.levels)
    old, level = _middle(inner[:3]), _middle(outer[:3])
    if abs(level - old) > _LEAST_JUMP or _is_a_unit_apart(old, level):
        step = np.median(np.diff(archive.times[max(edge - _NEAR, 0) : edge + _NEAR]))
        is_close = gap <= max(min(3 * step, DAY / 8), step)
        if (is_close and _jumps(inner, outer)) or _lies_apart(archive.levels, new.levels):
            evidence = (
                f"the archive has {old:.3f} m at {when}, and the new readings beside that are {level:.3f} m"
            )
            if is_inverted or abs(level + old) < 0.1 * abs(old):
                return Misfit.INVERTED, evidence
            return Misfit.SCALE if _is_a_unit_apart(
                old, level, 0.1 if is_close else 0.5
            ) else Misfit.DATUM, evidence
    if is_inverted:
        return Misfit.INVERTED, "they rise slowly and fall fast, and the archived readings do the opposite"
    return None


def _middle(levels: Floats) -> float:
    """The median of a few readings, which a single spike cannot move."""
    return float(sorted(levels.tolist())[len(levels) // 2])


def _is_a_unit_apart(one: float, other: float, tolerance: float = 0.1) -> bool:
    """Whether two values differ by the factor between two units of length."""
    if one * other <= 0:
        return False
    return bool(
        (np.abs(abs(np.log(one / other)) - np.log(_FACTORS)) < tolerance).any() and abs(one - other) > 1e-3
    )


def _jumps(inner: Floats, outer: Floats) -> bool:
    """Whether the step across the join is far more than those beside it, and more than any of late."""
    beside = max(np.abs(np.diff(side[:_NEAR])).max(initial=0) for side in (inner, outer))
    steepest = np.sort(np.abs(np.diff(inner[:_RECENT])))[-3:].min(initial=np.inf) if inner.size > 1 else 0
    return bool(abs(outer[0] - inner[0]) > max(_LEAST_JUMP, 5 * beside, 2 * steepest))


def _lies_apart(archived: Floats, new: Floats) -> bool:
    """Whether nearly all the new levels are well outside the archive's range. Floods get more room."""
    if new.size < _FEW:
        return False
    (low, high), (new_low, new_high) = np.quantile(archived, [0.001, 0.999]), np.quantile(new, [0.05, 0.95])
    is_shrunk = 0 < 8 * new_high < low and new_low < new_high  # a dry bed reads the same throughout
    above, below = max(2 * (high - low), 0.5), max((high - low) / 2, 0.3)
    return bool(new_low > high + above or new_high < low - below or is_shrunk)


def _rises_slowly(levels: Floats) -> bool:
    """Whether a record mostly rises, and has sudden falls. A river does the opposite."""
    steps = np.diff(levels)
    if steps.size < 48 or np.count_nonzero(steps > 0) < 2 * np.count_nonzero(steps < 0):
        return False
    ordered = np.sort(steps)
    return bool(-ordered[2] > max(2 * ordered[-3], 0.005))
