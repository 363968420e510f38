"""The `transfer` edit: discharge follows a donor station's, by a power law that is fitted around the gap.

ln Q = a + b ln Q_donor. The exponent b is fitted; a is drawn straight from its value at one end of the gap to
that at the other, so that the estimate meets the record at both.
"""

import datetime as dt
import math

import numpy as np
from numpy.typing import NDArray

from stageflow._arrays import Floats, Integers, Singles
from stageflow._controls.limits import narrowest
from stageflow._errors import DataError
from stageflow._flags import ABOVE_LIMIT, BELOW_LIMIT, MISSING, NO_SECOND_GAUGE, NO_SOLUTION, UNREDUCED
from stageflow._register.edits import Edit
from stageflow._register.station import Station
from stageflow._series.estimates import trials
from stageflow._series.estimates.good_readings import GoodReadings
from stageflow._series.estimates.infill import Infill
from stageflow._series.rating_curve import rating_curve
from stageflow._time import DAY, iso, micros

_AROUND = 30 * DAY  # the exponent is fitted over this time on each side, or the gap's length if that is more
_SAMPLES = 720  # evenly spaced times on each side, at which the two stations' flows are compared
_EXPONENTS = (0.0, 3.0)  # a fitted exponent is kept within these
_TRICKLE = 1e-4  # a smaller share of the mean flow counts as dry and is raised to it: zero has no logarithm
_INHERITED = (ABOVE_LIMIT, BELOW_LIMIT, NO_SECOND_GAUGE)  # the donor's flags that cast doubt on its flow


def transferred(edit: Edit, good: GoodReadings, donor: GoodReadings, exponent: float | None) -> Infill:
    """The edit's rows. The `exponent` is fitted unless it is given."""
    lag = micros(edit.lag or dt.timedelta(0))
    first, last = _ends(edit, good, ~np.isnan(donor.at(good.time - lag, donor.discharge)))
    relation = _Relation(good, donor, lag, first, last)
    time = good.times_within(edit, first)
    given = relation.donor_flow(np.array([first, last]))
    if np.isnan(given).any() or np.isnan(relation.donor_flow(time)).all():
        where = f"at {iso((first, last)[np.isnan(given).argmax()])}" if np.isnan(given).any() else "within it"
        raise DataError(
            f"{good.station.source}: {edit} cannot be made, since the donor {edit.donor!r} has no measured "
            f"flow {where}. Choose another donor, or move the edit's ends to where both stations have one"
        )
    if (dry := relation.dry(np.array([first, last]))).any():
        raise DataError(
            f"{good.station.source}: {edit} cannot be tied to {iso((first, last)[dry.argmax()])}, when the "
            "station or its donor was dry. A transfer is scaled by the two flows at each of its ends. "
            'Move its ends to where both flow, or use action = "discharge"'
        )
    exponent = relation.exponent() if exponent is None else exponent
    discharge = relation.estimate(np.array([[first, *time, last]]), exponent)[0, 1:-1]
    too_high = np.isnan(donor.discharge) & (donor.flags & (ABOVE_LIMIT | NO_SOLUTION | UNREDUCED) != 0)
    unrated = donor.at(time - lag, too_high.astype(np.float64)) > 0
    flags = np.where(np.isnan(discharge), np.where(unrated, NO_SOLUTION, MISSING), 0).astype(np.uint32)
    for flag in _INHERITED:
        flags[~np.isnan(discharge) & (donor.at(time - lag, (donor.flags & flag).astype(np.float64)) > 0)] |= (
            flag
        )
    flags[discharge > _highest_rated(good.station, time)] |= ABOVE_LIMIT
    error = trials.errors(good, (first, last), time, relation.estimate)
    stage = np.full(time.size, math.nan)
    return Infill(
        edit.span, time, stage, error, {}, discharge, flags, _control_parts(good, discharge), exponent
    )


def _ends(edit: Edit, good: GoodReadings, donor_has_flow: NDArray[np.bool_]) -> tuple[int, int]:
    """The times to which the estimate is tied: the nearest on each side at which both stations have a flow.

    If the donor has none within `max_gap`, they are the station's own nearest, for the refusal to name.
    """
    has_flow = ~np.isnan(good.discharge)
    try:
        before, after = good.ends(edit, has_flow & donor_has_flow, "discharge")
    except DataError:
        before, after = good.ends(edit, has_flow, "discharge")
    return int(good.time[before]), int(good.time[after])


class _Relation:
    """The power law between a station's flow and its donor's, around the gap from `first` to `last`."""

    def __init__(self, good: GoodReadings, donor: GoodReadings, lag: int, first: int, last: int) -> None:
        self._own, self._donor, self._lag = good, donor, lag
        self._around = max(_AROUND, last - first)
        self._step = self._around // _SAMPLES
        offsets = self._step * np.arange(_SAMPLES + 1)
        self._near = np.concatenate([first - offsets, last + offsets])
        # What counts as dry is judged before the gap, so that later readings cannot move the estimate.
        flows = (self.donor_flow(first - offsets), good.at(first - offsets, good.discharge))
        means = (0.0 if np.isnan(flow).all() else float(np.nanmean(flow)) for flow in flows)
        self._donor_floor, self._floor = (_TRICKLE * mean or 1e-12 for mean in means)

    def donor_flow(self, times: Integers) -> Floats:
        return self._donor.at(times - self._lag, self._donor.discharge)

    def dry(self, times: Integers) -> NDArray[np.bool_]:
        own = self._own.at(times, self._own.discharge)
        return (self.donor_flow(times) <= self._donor_floor) | (own <= self._floor)

    def exponent(self) -> float:
        """The exponent for the gap itself.

        It uses no running sums, because their rounding would make it depend on readings far from the gap.
        """
        return float(_exponent(*_moments(*self._logarithms(self._near)).sum(axis=1)))

    def estimate(self, times: Integers, given: float | None = None) -> Floats:
        """The estimated discharges in each spell. `times` has a row for each, whose ends tie the estimate.

        The exponent is the `given` one, or else is fitted around each spell.
        """
        donor, own = self._logarithms(times)
        exponent = self._exponents(times[:, 0], times[:, -1])[:, None] if given is None else given
        level = own[:, [0, -1]] - exponent * donor[:, [0, -1]]
        share = (times - times[:, :1]) / (times[:, -1:] - times[:, :1])
        flow = np.exp(level[:, :1] + share * (level[:, 1:] - level[:, :1]) + exponent * donor)
        return np.where(flow <= self._floor * (1 + 1e-9), 0.0, flow)

    def _logarithms(self, times: Integers) -> tuple[Floats, Floats]:
        own = self._own.at(times, self._own.discharge)
        donor = self.donor_flow(times)
        return np.log(np.maximum(donor, self._donor_floor)), np.log(np.maximum(own, self._floor))

    def _exponents(self, starts: Integers, ends: Integers) -> Floats:
        """The exponent for each trial spell, fitted to the flows on both sides of it by running sums."""
        grid = np.arange(starts.min() - self._around, ends.max() + self._around, self._step)
        running = np.pad(np.cumsum(_moments(*self._logarithms(grid)), axis=1), ((0, 0), (1, 0)))
        edges = np.searchsorted(grid, [starts - self._around, starts + 1, ends, ends + self._around])
        before, spell_starts, spell_ends, after = (running[:, edge] for edge in edges)
        return _exponent(*(spell_starts - before + after - spell_ends))


def _moments(x: Floats, y: Floats) -> Floats:
    return np.where(np.isnan(x + y), 0.0, [np.ones(x.size), x, y, x * x, x * y])


def _exponent(count: Floats, x: Floats, y: Floats, xx: Floats, xy: Floats) -> Floats:
    """The least-squares slope, from the sums of `_moments`. Where the donor's flow hardly varied, it is 1."""
    spread = count * xx - x * x
    varied = spread > 1e-6 * count * count
    return np.where(varied, np.clip((count * xy - x * y) / np.where(varied, spread, 1.0), *_EXPONENTS), 1.0)


def _highest_rated(station: Station, time: Integers) -> Floats:
    """The discharge at the upper limit of each time's control."""
    highest = np.full(time.size, math.inf)
    for period in station.periods_between(int(time[0]), int(time[-1])):
        stage = period.control._datum() + narrowest(period.control._head_limits())[1]
        flow = rating_curve(period, int(time[0]), np.array([stage]))[0]
        highest[slice(*time.searchsorted([period.start, period.end]))] = flow.discharge[0]
    return highest


def _control_parts(good: GoodReadings, discharge: Floats) -> Singles:
    """The control's relative uncertainty for each estimate, from a good reading of like discharge.

    The estimate is tied to the station's rated flows, and so shares their errors.
    """
    wet = np.flatnonzero(good.discharge > 0)
    if not wet.size:
        return np.zeros((len(good.rated.parts), discharge.size), np.float32)
    wet = wet[np.argsort(good.discharge[wet], kind="stable")]
    like = wet[np.minimum(np.searchsorted(good.discharge[wet], discharge), wet.size - 1)]
    return np.asarray(good.rated.parts[:, good.rows[like]] / good.discharge[like], np.float32)
