"""A station's gaugings to its rating: the outliers, the stable periods, and how fast the rating ages."""

import datetime as dt
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from stageflow._arrays import Floats, Integers
from stageflow._errors import ConfigError
from stageflow._gauging.fitting import rating_warnings
from stageflow._gauging.fitting.fitted_rating import estimate
from stageflow._gauging.fitting.gauging_series import GaugingSeries
from stageflow._gauging.fitting.movement import Movement, movement_of
from stageflow._gauging.fitting.outliers import Marks, confirmed_in_time, outliers_among, robust_estimate
from stageflow._gauging.fitting.sample import Knowledge
from stageflow._gauging.fitting.stable_periods import Division, History, StablePeriod
from stageflow._time import YEAR, micros

# Without periods, consecutive gaugings that show a change of control keep their weight, unless they are
# further than this factor from the rating.
_LARGEST_CHANGE = 5.0


@dataclass(frozen=True)
class StationFit:
    """The `rows` of each period count the gaugings in `gauged.trusted`. Without dates, `movement` is None."""

    gauged: GaugingSeries
    periods: list[StablePeriod]
    movement: Movement | None
    warnings: list[str]

    @property
    def shares_rating(self) -> bool:
        """Whether the periods differ only by shifts, or there is just one."""
        return self.periods[0].rating is self.periods[-1].rating

    @cached_property
    def starts(self) -> list[dt.datetime | None]:
        """When each period after the first began: halfway between two gaugings, or None without dates."""
        times, rows = self.gauged.trusted["time"], [period.rows.start for period in self.periods[1:]]
        return [times[row] and _halfway(times[row - 1], times[row]) for row in rows]

    def limits(self, stage: Floats, own: Floats, time: Integers | None = None) -> Floats:
        """Rows of the rated discharge and its lower and upper limit, for gaugings whose variance is `own`.

        Each `time` chooses a period, and ages the rating. With none, it is that of the last gauging.
        """
        number, (bed, proportion) = np.full(stage.size, len(self.periods) - 1), np.zeros((2, stage.size))
        if time is not None:
            if not all(self.starts):
                raise ConfigError("the gaugings have no dates, so time= cannot choose a period")
            number = np.searchsorted([micros(start) for start in self.starts if start], time, "right")
            if self.movement and self.gauged.last_time:
                bed, proportion = self.movement.after((time - micros(self.gauged.last_time)) / YEAR)
        limits = np.empty((3, stage.size))
        for at in np.unique(number):
            (_, rating, shift), rows = self.periods[at], number == at
            limits[0, rows] = rating.discharge(stage[rows] + shift)
            limits[1:, rows] = rating.interval(stage[rows] + shift, own[rows], (bed[rows], proportion[rows]))
        return limits

    def period_table(self) -> pl.DataFrame:
        times, periods, kind = self.gauged.trusted["time"], self.periods, pl.Datetime("us", "UTC")
        shifts = [one.shift - periods[0].shift if self.shares_rating else None for one in periods]
        return pl.DataFrame(
            {
                "period": range(1, len(periods) + 1),
                "start": pl.Series([None, *self.starts], dtype=kind),
                "until": pl.Series([*self.starts, None], dtype=kind),
                "gaugings": [period.rows.stop - period.rows.start for period in periods],
                "first": pl.Series([times[period.rows].min() for period in periods], dtype=kind),
                "last": pl.Series([times[period.rows].max() for period in periods], dtype=kind),
                "shift": pl.Series(shifts, dtype=pl.Float64),
            }
        )


def _halfway(before: dt.datetime, after: dt.datetime) -> dt.datetime:
    """The time halfway between two gaugings, moved back to midnight UTC if that is still between them."""
    middle = before + (after - before) / 2
    midnight = middle.replace(hour=0, minute=0, second=0, microsecond=0)
    return midnight if midnight > before else middle.replace(microsecond=0)


def fit_station(gauged: GaugingSeries, knowledge: Knowledge, *, periods: bool) -> StationFit:
    """Raises `DataError` if no rating fits the gaugings."""
    gauged, division = _by_period(gauged, knowledge) if periods else _for_all_time(gauged, knowledge)
    warnings = [*rating_warnings.of_gaugings(gauged, division.periods)]
    if periods:
        warnings += rating_warnings.of_periods(gauged, division)
    else:
        warnings += rating_warnings.of_change_in_time(gauged, division.common)
    warnings += rating_warnings.of_ratings(division.periods)
    movement, dated = None, slice(0, gauged.dated)
    if gauged.dated:
        history = gauged.history(knowledge)
        movement = movement_of(division.common, history.sample.part(dated), history.visit[dated])
    return StationFit(gauged, division.periods, movement, warnings)


def _for_all_time(gauged: GaugingSeries, knowledge: Knowledge) -> tuple[GaugingSeries, Division]:
    history = gauged.history(knowledge)
    sample, knowledge = history.sample, knowledge.with_dry(history.dry_stage)
    knowledge.check(sample)
    found, marked = robust_estimate(sample, knowledge, gauged.trusted["keep"].to_numpy())
    ratio = found.discharge(sample.stage) / np.exp(sample.log_discharge)
    changed = confirmed_in_time(found, sample) & (ratio < _LARGEST_CHANGE) & (ratio > 1 / _LARGEST_CHANGE)
    changed[gauged.dated :] = False
    if (marked & changed).any():
        marked &= ~changed
        found = estimate(sample.part(~marked), knowledge)
    return gauged.without(marked), Division.undivided(found)


def _by_period(gauged: GaugingSeries, knowledge: Knowledge) -> tuple[GaugingSeries, Division]:
    """The outliers are judged twice: against one rating for all time, and then against their own periods."""
    gauged.check_order()
    history, keep = gauged.history(knowledge), gauged.trusted["keep"].to_numpy()
    if not history.sample.most_segments():  # a large shift can hide even that discharge rises with stage
        knowledge.check(history.sample)
    guess, marked = robust_estimate(history.sample, Knowledge(), keep)
    marked &= ~confirmed_in_time(guess, history.sample)
    first = gauged.without(marked)
    division = first.history(knowledge).periods(guess)
    if division:
        outliers = _outliers_in_periods(history, first, division.periods, keep)
        if (outliers == marked).all():
            return first, division
        second = gauged.without(outliers)
        if division := second.history(knowledge).refitted(division, first.first_visits(division.periods)):
            return second, division
    return _for_all_time(gauged, knowledge)


def _outliers_in_periods(
    history: History, fitted: GaugingSeries, periods: list[StablePeriod], keep: Marks
) -> Marks:
    """The outliers among all the gaugings of `history`, given the periods that were found in `fitted`."""
    sample, visit = history.sample, history.visit
    # A gauging that was left out between two periods goes to the one whose rating it is nearer to.
    edges = np.concatenate([[-np.inf], fitted.trusted["visit"].to_numpy(), [np.inf]])
    distances = [
        np.where(
            (visit > edges[rows.start]) & (visit < edges[rows.stop + 1]),
            np.abs(rating.stage(sample.log_discharge) - shift - sample.stage),
            np.inf,
        )
        for rows, rating, shift in periods
    ]
    number = np.argmin(distances, axis=0)
    if periods[0].rating is periods[-1].rating:
        shifts = np.array([period.shift for period in periods])
        return outliers_among(replace(sample, stage=sample.stage + shifts[number]), keep)
    outliers = np.zeros(visit.size, np.bool_)
    for rows in (number == at for at in range(len(periods))):
        outliers[rows] = outliers_among(sample.part(rows), keep[rows])
    return outliers
