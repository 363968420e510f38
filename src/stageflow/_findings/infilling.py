"""Choosing how to fill a flat line or a gap: by interpolation, or by a transfer from the best neighbour.

Each way is tried just as a run would make it, so the uncertainty that is quoted is the one that results.
"""

import contextlib
import datetime as dt
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from stageflow._errors import DataError
from stageflow._findings.search import CONTEXT, Fault
from stageflow._register.edits import Edit
from stageflow._register.station import Station
from stageflow._series.estimates.edit_estimates import Read, reach
from stageflow._series.estimates.good_readings import GoodReadings
from stageflow._series.estimates.infill import Infill
from stageflow._series.estimates.interpolation import interpolated
from stageflow._series.estimates.transfer import transferred
from stageflow._series.rated import rate
from stageflow._series.readings import Readings
from stageflow._time import DAY, micros, moment
from stageflow._uncertainty import COVERAGE_FACTOR

SHORT = DAY // 2  # a spell up to this long is interpolated, and no neighbour is tried
LONGEST_LAG = DAY
_MOST_NEIGHBOURS = 6
_LAG_STEP = DAY // 48
_WORST_INTERPOLATION = 30.0  # percent, for a spell that is not short
_LEAST_COVERED = 0.9  # of a spell, by the donor's readings


class Infilling(NamedTuple):
    """An interpolation if there is no `donor`. `uncertainty` is the spell's mean, in percent at 95 %."""

    donor: str | None = None
    lag_minutes: int = 0
    uncertainty: float | None = None


def neighbours(station: Station, register: Mapping[str, Station]) -> list[Station]:
    """The stations that are worth trying as donors: those next to it on the river, and then the nearest."""

    def remoteness(other: Station) -> tuple[bool, bool, float]:
        linked = station.downstream == other.id or other.downstream == station.id
        distance = math.inf
        if not (
            station.latitude is None
            or station.longitude is None
            or other.latitude is None
            or other.longitude is None
        ):
            east = (other.longitude - station.longitude + 180) % 360 - 180
            distance = math.hypot(
                other.latitude - station.latitude, east * math.cos(math.radians(other.latitude))
            )
        return not linked, other.catchment != station.catchment, distance

    others = (other for other in register.values() if other.id != station.id)
    return sorted(others, key=remoteness)[:_MOST_NEIGHBOURS]


def trial_span(fault: Fault) -> tuple[int, int]:
    """The times whose readings, at the station and its neighbours, bear on the choice."""
    first, last = reach(_edit(fault))
    return first - LONGEST_LAG, last + LONGEST_LAG


def _edit(fault: Fault, donor: str | None = None, lag: int = 0) -> Edit:
    return Edit.model_construct(
        start=moment(fault.start),
        until=moment(fault.until),
        action="transfer" if donor else "interpolate",
        reason="Trial",
        donor=donor,
        lag=dt.timedelta(microseconds=lag),
    )


def best_infilling(
    station: Station,
    fault: Fault,
    donors: list[Station],
    read: Read,
    bad_spells: Callable[[Station, Readings], list[Fault]],
) -> Infilling | None:
    """None if no way is good enough. `bad_spells` gives a station's faults, which no estimate may lean on."""

    def known(one: Station) -> GoodReadings:
        readings = read(one, *trial_span(fault))
        stage = readings.stage.copy()
        for spell in bad_spells(one, readings):
            stage[readings.rows(spell.start, spell.until)] = math.nan
        return GoodReadings(
            one,
            rate(one, Readings(readings.time, stage, readings.seconds, readings.quality, readings.labels)),
        )

    own, ways = known(station), []
    with contextlib.suppress(DataError):
        ways.append(Infilling(uncertainty=_uncertainty(interpolated(_edit(fault), own))))
    if ways and fault.until - fault.start <= SHORT:
        return ways[0]
    ranked = []
    for donor in donors:
        try:
            other = known(donor)
            lag, likeness = _best_lag(own, other, fault)
            infill = transferred(_edit(fault, donor.id, lag), own, other, None)
        except (DataError, OSError):  # a neighbour whose own files are damaged is no donor
            continue
        if infill.discharge is not None and np.mean(~np.isnan(infill.discharge)) >= _LEAST_COVERED:
            minutes = lag // micros(dt.timedelta(minutes=1))
            ranked.append((-likeness, Infilling(donor.id, minutes, _uncertainty(infill))))
    # Where too few spells are known to measure any way, the donor whose flow is most like the station's wins.
    ways = [way for likeness, way in sorted(ranked) if way.uncertainty is not None or likeness < -0.5] + ways
    best = min(ways, key=lambda way: math.inf if way.uncertainty is None else way.uncertainty, default=None)
    if best and not best.donor and (best.uncertainty is None or best.uncertainty > _WORST_INTERPOLATION):
        return None
    return best


def _uncertainty(infill: Infill) -> float | None:
    mean = float(infill.error.mean()) if infill.error.size else math.nan
    return None if math.isnan(mean) else 100 * COVERAGE_FACTOR * mean


def _best_lag(own: GoodReadings, donor: GoodReadings, fault: Fault) -> tuple[int, float]:
    """The lag at which the stations' rises and falls near the fault agree best, and their correlation."""
    times = np.concatenate(
        [np.arange(end, end + CONTEXT, _LAG_STEP) for end in (fault.start - CONTEXT, fault.until)]
    )
    with np.errstate(all="ignore"):
        flows = np.log([known.at(times, known.discharge) for known in (own, donor)])
        changes = np.nan_to_num(flows[:, 6:] - flows[:, :-6], nan=0.0, posinf=0.0, neginf=0.0)
    most = LONGEST_LAG // _LAG_STEP
    agreement = np.correlate(np.pad(changes[0], most), changes[1])
    scale = float(np.prod(np.linalg.norm(changes, axis=1)))
    if not scale:
        return 0, 0.0
    best = int(agreement.argmax()) if agreement.max() > 1.01 * agreement[most] else most
    return (best - most) * _LAG_STEP, float(agreement[best]) / scale
