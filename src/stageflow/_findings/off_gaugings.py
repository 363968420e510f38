"""Gaugings that lie off their control, with the shift that each implies."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from stageflow._arrays import Floats
from stageflow._compare.tables import Row
from stageflow._controls.control import Gauge
from stageflow._controls.ratings.rating import Rating
from stageflow._findings.finding import (
    Finding,
    FindingKind,
    Proposal,
    day_text,
    length_text,
    of_control,
    typed_length,
    with_proposal,
)
from stageflow._flags import ABOVE_LIMIT, NO_SECOND_GAUGE, UNREDUCED
from stageflow._register.amendments import finding_id
from stageflow._register.station import Period, Station
from stageflow._series.rated import rate
from stageflow._series.readings import Readings
from stageflow._time import SECOND, micros
from stageflow._units import METRES_PER

# In percent at 95 %, where a gauging or a rating states no uncertainty.
ASSUMED_OF_GAUGING, ASSUMED_OF_RATING = 8.0, 5.0
_TRIAL_SHIFTS = 2.0 * np.linspace(-1, 1, 401) ** 3  # m; they lie close together near zero


def gauging_findings(
    station: Station, gaugings: Sequence[Row], recorded: Readings, since: int
) -> Iterator[Finding]:
    """`gaugings` are in order of time. `recorded` has the station's own corrected levels at those times."""
    time = recorded.time
    stage = np.array([one["stage"] for one in gaugings], np.float64)
    stage = np.where(np.isnan(stage), recorded.stage, stage)
    # A gauging's stage was read on site, so nothing that is done to the logger's applies to it.
    on_site = station.model_copy(update={"correction": (), "screening": None, "edit": (), "quality": None})
    flow = rate(on_site, Readings(time, stage, recorded.seconds)).flow
    gauged = np.array([one["discharge"] for one in gaugings])
    own = np.array([one["uncertainty"] or ASSUMED_OF_GAUGING for one in gaugings])
    allowed = (
        np.hypot(own * gauged, np.nan_to_num(flow.uncertainty, nan=ASSUMED_OF_RATING) * flow.discharge) / 100
    )
    judged = ~np.isnan(flow.discharge) & (flow.flags & (UNREDUCED | NO_SECOND_GAUGE) == 0)
    off = judged & (np.abs(gauged - flow.discharge) > allowed)
    agreeing = time[judged & ~off].tolist()
    for at in np.flatnonzero(off & (time >= since)).tolist():
        gauging, when, rated = gaugings[at], int(time[at]), float(flow.discharge[at])
        message = f"Gauging {gauging['gauging']} found flow where the control gives none"
        size = 100 * (gauged[at] / rated - 1) if rated else None
        if size is not None:
            message = (
                f"Gauging {gauging['gauging']} is {abs(size):.0f} % {'above' if size > 0 else 'below'} the "
                f"control, where their uncertainties allow {100 * allowed[at] / rated:.0f} %"
            )
            if not gauging["uncertainty"] or math.isnan(flow.uncertainty[at]):
                message += " (assumed in part)"
        seconds = {gauge: float(level[at]) for gauge, level in recorded.seconds.items()}
        targets = gauged[at] * (1 + np.array([0, -1, 1]) * own[at] / 100)
        (period,) = station.periods_between(when, when)
        shift, low, high = _implied_shifts(on_site, period, when, stage[at], seconds, targets).tolist()
        proposal = None
        if not math.isnan(shift):
            message += f", which implies a shift of {length_text(station, shift, '+')}"
            if not math.isnan(low + high):
                message += f" ({length_text(station, low, '+')} to {length_text(station, high, '+')})"
            if not isinstance(period.control, Rating):
                message += "; a structure takes no shift, so check its crest and the gauge's zero"
            elif flow.flags[at] & ABOVE_LIMIT:
                message += "; it lies above the rating's range, so extend the rating instead"
            elif not (proposal := _shift(station, period, gauging, when, stage[at], shift, agreeing, since)):
                message += "; the register already has a shift in force at that time, so amend that one"
        name = finding_id(station.id, FindingKind.GAUGING, when, f"{gauged[at]:.6g}", gauging["stage"])
        percent = None if size is None else float(size)
        yield Finding(
            name, station.id, FindingKind.GAUGING, when, when + SECOND, f"{message}.", percent, proposal
        )


def _implied_shifts(
    station: Station, period: Period, time: int, stage: float, seconds: dict[Gauge, float], discharges: Floats
) -> Floats:
    """What must be added to the stage, beyond any shift in force, for the control to give each discharge."""
    in_force = period.shifts.amounts(np.array([time]), np.array([stage]))
    trials = stage + (0.0 if in_force is None else in_force[0]) + _TRIAL_SHIFTS
    bare = period.control._replace(shift=()) if isinstance(period.control, Rating) else period.control
    unshifted = station.model_copy(update={"periods": (Period(time, time + trials.size, bare),)})
    levels = {gauge: np.full(trials.size, level) for gauge, level in seconds.items()}
    flow = rate(unshifted, Readings(time + np.arange(trials.size), trials, levels)).flow.discharge
    rated = np.flatnonzero(~np.isnan(flow))
    rated = rated[np.append(flow[rated][1:] > 0, True)]  # of the dry stages, only the highest
    rising = np.maximum.accumulate(flow[rated])
    return np.asarray(np.interp(discharges, rising, _TRIAL_SHIFTS[rated], left=math.nan, right=math.nan))


def _shift(
    station: Station,
    period: Period,
    gauging: Row,
    time: int,
    stage: float,
    amount: float,
    agreeing: list[int],
    since: int,
) -> Proposal | None:
    """A shift that blends in from the last gauging that agreed, and out again to the next if there is one.

    The shifts in force at those two are restated, so that the rating is unchanged beyond them. None if one of
    the register's shifts holds across the gauging, since no entry can be put inside it.
    """
    assert isinstance(period.control, Rating)
    shifts = period.control.shift
    starts = [micros(one.start) for one in shifts]
    edges = sorted([*starts, *(micros(end) for one in shifts if (end := one.until or one.hold_until))])
    levels = np.array(sorted({level for one in shifts for level, _ in one.points} or {stage}))

    def entry(start: int, added: float, reason: str) -> dict[str, Any]:
        amounts = period.shifts.amounts(np.full(levels.size, start), levels)
        unit = METRES_PER[station.units]
        total = typed_length(station, added) + (np.zeros(levels.size) if amounts is None else amounts / unit)
        pairs = (
            zip(levels / unit, total, strict=True) if np.ptp(total) else [(round(stage / unit, 4), total[0])]
        )
        points = [[round(float(one), 10) + 0.0 for one in pair] for pair in pairs]
        return {"from": start, "points": points, "reason": reason}

    entries = [entry(time, amount, f"Gauging {gauging['gauging']}")]
    earlier = [one for one in agreeing if period.start <= one < time][-1:]
    if earlier or period.shifts.amounts(np.array([time]), levels[:1]) is not None:
        start = max(*earlier, since, period.start, *(edge for edge in edges if edge <= time))
        if start < time and start not in starts:
            why = f"The gauging of {day_text(start)} agreed" if start in earlier else "Start of a blend"
            entries.insert(0, entry(start, 0.0, why))
    next_shift = min((start for start in starts if start > time), default=period.end)
    if later := [one for one in agreeing if time < one < min(next_shift, period.end)]:
        entries.append(entry(later[0], 0.0, f"The gauging of {day_text(later[0])} agreed"))
        if next_shift < period.end and period.shifts.amounts(np.array(later[:1]), levels[:1]) is None:
            entries[-1]["until"] = next_shift  # or it would start a blend into that shift
    proposal = of_control(period, shift=entries)
    try:
        with_proposal(station, proposal)
    except ValueError:
        return None
    return proposal
