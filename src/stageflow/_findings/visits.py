"""Staff-gauge readings set against the logger: the drift between visits, and how much they scatter."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from stageflow._arrays import Floats, Integers
from stageflow._findings.finding import (
    Finding,
    FindingKind,
    day_text,
    length_text,
    of_control,
    typed_length,
    with_proposal,
)
from stageflow._readers.visit_sheets import Visit
from stageflow._register.amendments import finding_id
from stageflow._register.station import Station
from stageflow._series.checked_readings import correction_amounts
from stageflow._time import SECOND, micros

_FEWEST_FOR_SCATTER = 5
_ROUNDING = 1e-6  # m, so that a difference of just the tolerance is judged the same on every machine
_STEP_ERROR = 0.005  # m, by which the search may mismeasure a step
_DRIFT = "Drift between visits"


@dataclass(frozen=True)
class Sighting:
    """What the staff gauge showed less what the logger did, as it was `found` and as it was `left`.

    Both are before any correction, and NaN if unknown. `time` is the first moment that `left` holds for.
    """

    visit: Visit
    time: int
    found: float
    left: float
    reset: bool


def sightings(
    station: Station,
    visits: Sequence[Visit],
    time: Integers,
    raw: Floats,
    bad_spells: Sequence[tuple[int, int]],
    tolerance: float,
) -> list[Sighting]:
    """`time` and `raw` are the usable readings around the visits.

    What a logger showed in one of the `bad_spells`, such as a flat line, says nothing of its drift.
    """
    found = []
    for visit in visits:
        sighting = _sighting(visit, time, raw, micros(station.max_gap), tolerance)
        if any(start < visit.time <= until for start, until in bad_spells):
            left = sighting.left if visit.logger_after is not None else math.nan
            sighting = Sighting(visit, visit.time, math.nan, left, sighting.reset)
        found.append(sighting)
    return found


def _sighting(visit: Visit, time: Integers, raw: Floats, max_gap: int, tolerance: float) -> Sighting:
    def carried(nearest: int, further: int) -> float:
        """The reading in the row `nearest`, carried along its trend to the time of the visit."""
        if not 0 <= nearest < time.size or abs(time[nearest] - visit.time) > max_gap:
            return math.nan
        if not 0 <= further < time.size or abs(time[further] - time[nearest]) > max_gap:
            return float(raw[nearest])
        share = min((visit.time - time[nearest]) / (time[nearest] - time[further]), 1.0)
        return float(raw[nearest] + share * (raw[nearest] - raw[further]))

    row, following = (int(time.searchsorted(visit.time, side)) for side in ("left", "right"))
    before, after = carried(row - 1, row - 2), carried(following, following + 1)
    exact = float(raw[row]) if following > row else math.nan
    # A reset that the sheet does not mention shows as a jump in the archive, back to the staff gauge.
    error = abs(visit.stage - (before if visit.logger is None else visit.logger))
    jumped = abs(after - before) > max(3 * tolerance, 0.01) and abs(visit.stage - after) < error / 4
    if visit.logger_after is None and not jumped:
        logger = exact if visit.logger is None else visit.logger
        if math.isnan(logger) and 0 < row < time.size and time[row] - time[row - 1] <= max_gap:
            logger = float(np.interp(visit.time, time[row - 1 : row + 1], raw[row - 1 : row + 1]))
        return Sighting(visit, visit.time, visit.stage - logger, visit.stage - logger, False)
    as_left = after if visit.logger_after is None else visit.logger_after
    as_found = before if visit.logger is None else visit.logger
    # A reading at the very time of the visit may have been logged just before the reset, or just after.
    logged_first = abs(exact - as_found) < abs(exact - as_left)
    if logged_first and visit.logger is None:
        as_found = exact
    switch = visit.time + SECOND if logged_first else visit.time
    return Sighting(visit, switch, visit.stage - as_found, visit.stage - as_left, True)


def _corrected_by(station: Station, time: int) -> float:
    corrections = station.corrections_between(time, time)
    return sum(float(np.sum(correction_amounts(one, np.array([time])))) for one in corrections)


def remaining(station: Station, sighting: Sighting) -> tuple[float, float]:
    """The differences as found and as left that the station's corrections do not account for."""
    found = sighting.found - _corrected_by(station, sighting.time - 1)
    return round(found, 7), round(sighting.left - _corrected_by(station, sighting.time), 7)


def checked_by_visit(station: Station, step: Finding, seen: Sequence[Sighting]) -> Finding:
    """A step's finding, with what the first visit during its correction says of it.

    A visit that nearly agrees measures the step better than the search can. One that disagrees shows that the
    logger was right after the step, so nothing is proposed.
    """
    assert step.proposal
    (entry,) = step.proposal["correction"]
    later = (one for one in seen if entry["from"] < one.time <= (entry["until"] or math.inf))
    if not (witness := next((one for one in later if not math.isnan(one.found)), None)):
        return step
    before = remaining(station, witness)[0]
    after = remaining(with_proposal(station, step.proposal), witness)[0]
    if abs(after) > abs(before):
        doubt = f", but the staff gauge on {day_text(witness.time)} does not support a correction."
        return replace(step, message=step.message.removesuffix(".") + doubt, proposal=None)
    if abs(after) < _STEP_ERROR:
        return replace(step, proposal={"correction": [entry | {"offset": typed_length(station, before)}]})
    return step


def drift_findings(
    station: Station, seen: Sequence[Sighting], since: int, tolerance: float
) -> Iterator[Finding]:
    """A finding for each visit at which, or since the one before which, the logger was off."""
    seen = [one for one in seen if not (math.isnan(one.found) and math.isnan(one.left))]
    for earlier, sighting in pairwise([None, *seen]):
        if sighting is None or (sighting.time <= since and sighting is not seen[-1]):
            continue
        found, left = remaining(station, sighting)
        began = remaining(station, earlier)[1] if earlier else math.nan
        is_off, was_off, stays_off = (abs(one) >= tolerance - _ROUNDING for one in (found, began, left))
        start, corrections = sighting.visit.time, []
        if sighting.time <= since:
            # Only what follows the approval can be corrected, so that is where the difference is judged.
            is_off, left = False, sighting.left - _corrected_by(station, since)
            stays_off = abs(left) >= tolerance - _ROUNDING
        elif earlier and not math.isnan(began + found) and (is_off or (was_off and earlier.time >= since)):
            start = max(earlier.time, since)
            began += (found - began) * (start - earlier.time) / (sighting.time - earlier.time)
            offset = [typed_length(station, began), typed_length(station, found)]
            corrections.append({"from": start, "until": sighting.time, "offset": offset, "reason": _DRIFT})
        drifted, holds = bool(corrections), stays_off and sighting is seen[-1]
        if holds:
            offset_since = {"from": max(sighting.time, since), "offset": typed_length(station, left)}
            corrections.append(offset_since | {"reason": "Logger off since the last visit"})
        if not (is_off or corrections):
            continue
        size = found if is_off else began if drifted else left
        message = _drift_message(
            station, sighting, found if is_off or drifted else left, began, drifted, holds
        )
        # A corrected sheet or a new correction changes the differences, and so raises the finding afresh.
        identity = (sighting.visit.time, f"{found + 0.0:.4f}", earlier and earlier.visit.time)
        yield Finding(
            finding_id(station.id, FindingKind.VISIT, *identity),
            station.id,
            FindingKind.VISIT,
            start,
            sighting.time if drifted else max(sighting.time, since) + SECOND,
            message,
            size,
            {"correction": corrections} if corrections else None,
        )


def _drift_message(
    station: Station, sighting: Sighting, found: float, began: float, drifted: bool, holds: bool
) -> str:
    def reading(difference: float) -> str:
        if abs(difference) < 0.0005:
            return "true"
        return f"{length_text(station, abs(difference))} {'low' if difference > 0 else 'high'}"

    message = f"The logger read {reading(found)} against the staff gauge on {day_text(sighting.visit.time)}"
    if drifted:
        message += f", having read {reading(began)} at the start of this span"
    elif not holds:
        message += ", and no earlier visit shows when that began"
    if holds:
        return f"{message}, and it was left so."
    return f"{message}, and it was reset." if sighting.reset else f"{message}."


def scatter_finding(station: Station, seen: Sequence[Sighting], since: int) -> Finding | None:
    """Whether the visits that are not yet approved scatter more than the latest control's `sensor` allows.

    Corrections are not applied, since those made from the visits would hide their scatter. A steady drift is
    taken out, and a few large differences, which are findings of their own, do not raise this one.
    """
    seen = [one for one in seen if one.time > since and not math.isnan(one.found)]
    periods = station.periods_between(seen[-1].time, seen[-1].time) if seen else []
    seen = [one for one in seen if periods and one.time >= periods[0].start]
    if len(seen) < _FEWEST_FOR_SCATTER:
        return None
    control = periods[0].control
    days = np.array([one.time - seen[0].time for one in seen]) / SECOND / 86_400
    differences = np.array([one.found for one in seen])
    off_trend = differences - np.polynomial.Polynomial.fit(days, differences, 1)(days)
    scatter = float(min(np.std(differences, ddof=1), np.std(off_trend, ddof=2)))
    head = float(np.median([one.visit.stage for one in seen])) - control._datum()
    stated = (
        estimate.value(single_reading=True, head=head) if (estimate := control._estimate("sensor")) else 0
    )
    # Near the 95th percentile of a sample's standard deviation, if the stated one is the truth.
    by_chance = stated * (1 + 1.645 / math.sqrt(2 * (len(seen) - 1)))
    if scatter <= by_chance or np.median(np.abs(np.diff(differences))) <= stated:
        return None
    message = (
        f"The logger scatters about the staff gauge by {length_text(station, scatter)} over {len(seen)} "
        f"visits, but the stated standard uncertainty of its sensor is {length_text(station, stated)}."
    )
    return Finding(
        finding_id(station.id, FindingKind.SCATTER, periods[0].start, f"{stated:.5f}"),
        station.id,
        FindingKind.SCATTER,
        seen[0].visit.time,
        seen[-1].visit.time + SECOND,
        message,
        scatter,
        of_control(periods[0], uncertainty={"sensor": typed_length(station, scatter)}),
    )
