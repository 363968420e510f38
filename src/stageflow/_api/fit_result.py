"""What `fit` returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from stageflow._arrays import Floats, as_floats
from stageflow._controls.ratings.power import RatingPower
from stageflow._controls.ratings.rating import time_column
from stageflow._gauging.fitting import register_text
from stageflow._gauging.fitting.sample import log_variance
from stageflow._gauging.fitting.stable_periods import StablePeriod
from stageflow._gauging.fitting.station_fit import StationFit
from stageflow._uncertainty import COVERAGE_FACTOR, Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TIME = pl.Datetime("us", "UTC")
_RESIDUALS = (
    *("gauging", "station", "stage", "discharge", "uncertainty", "rated", "lower", "upper", "residual"),
    *("inside", "file", "row", "time", "period", "outlier"),
)


@dataclass(frozen=True)
class Fit:
    """A rating fitted to gaugings, as `fit` returns it. Printing it gives `toml`.

    Attributes
    ----------
    control : RatingPower
        The rating, in SI, with its uncertainty by stage and, if the gaugings have dates, its `ageing`. With
        `periods=True` it has the dated shifts, or it is the latest of `controls`.
    toml : str
        The same as text for the register, in the `units` of the fit, with every period.
    residuals : polars.DataFrame
        A row for each gauging with flow, in SI: `stage`, `discharge`, `uncertainty`, the `rated`
        discharge with its `lower` and `upper` limits, `residual` (gauged less rated, in percent), `inside`,
        `time` and `period`, and the `gauging`, `station`, `file` and `row` that it came from. `outlier` is
        true for one that was given no weight.
    warnings : tuple of str
        What was left out, and what makes the rating doubtful.
    controls : tuple of RatingPower
        The rating of each period on its own, with no shifts.
    periods : polars.DataFrame
        A row for each stable period: its number `period`, from 1; `start` and `until`, null at the ends of
        the record; its count of `gaugings`, and the times of the `first` and `last`; and the `shift` (m)
        that is added to stage, null if it has a rating of its own. One row unless `periods=True`.
    left_out : polars.DataFrame
        The gaugings that were not used, each with its `reason`.
    """

    control: RatingPower
    toml: str = field(repr=False)
    residuals: pl.DataFrame = field(repr=False)
    warnings: tuple[str, ...]
    controls: tuple[RatingPower, ...] = field(repr=False)
    periods: pl.DataFrame = field(repr=False)
    left_out: pl.DataFrame = field(repr=False)
    _units: str = field(repr=False)
    _found: StationFit = field(repr=False)
    _what_was_read: list[str] = field(repr=False)

    def __str__(self) -> str:
        return self.toml

    def interval(self, stage: Any, uncertainty: Any = None, *, time: Any = None) -> pl.DataFrame:
        """The rated discharge at each stage, and the limits within which 95 % of new gaugings should fall.

        The limits lie about an equal factor either side of the rating, so the upper is the further. The
        uncertainty of the printed control is half the distance between them.

        Parameters
        ----------
        stage : float or array
            In metres, whatever the `units` of the fit. It may lie beyond the gaugings.
        uncertainty : float or array, optional
            Of the new gaugings, in percent at 95 %. By default they are like those fitted. It has no effect
            if those stated none, since their errors are then part of the scatter.
        time : str, date, datetime or array, optional
            Of the new gaugings, once or for each stage. It chooses the period, and the interval widens with
            the time since the last gauging. By default it is the time of that gauging.

        Returns
        -------
        polars.DataFrame
            `stage` (m), and `discharge`, `lower` and `upper` (m3/s). Just under the fitted stage of zero
            flow the river may still run, so `lower` is 0 and `upper` is not. Both are null where it is surely
            dry.
        """
        levels = as_floats(stage).ravel()
        times = None if time is None else time_column(time, levels.size)
        own = np.broadcast_to(as_floats(np.nan if uncertainty is None else uncertainty), levels.shape)
        return _limit_table(levels, *self._found.limits(levels, log_variance(own), times))

    def plot(self) -> "Figure":
        """The rating and its interval, and the residuals against stage and time, as a Matplotlib figure."""
        from stageflow._report.fit_picture import rating_figure

        curves, breaks = [], []
        for _, rating, shift in self._found.periods:
            stage = rating.sample.lowest + np.linspace(0, 1.2, 400) * rating.sample.span
            curves.append(_limit_table(stage - shift, rating.discharge(stage), *rating.interval(stage)))
            breaks = [law["up_to"] - shift for law in rating.segments()[:-1]]
        return rating_figure(curves, self.residuals, breaks, self.periods["start"].drop_nulls(), self._units)

    def to_dict(self) -> dict[str, Any]:
        """What `fit --json` prints: `toml`, `warnings`, and the rows of the three tables, in SI."""
        as_text = pl.col(_TIME).dt.to_string("%Y-%m-%dT%H:%M:%S%.fZ")
        tables = {name: getattr(self, name) for name in ("periods", "residuals", "left_out")}
        finite = pl.when(pl.col(pl.Float64).is_finite()).then(pl.col(pl.Float64))
        rows = {name: table.with_columns(as_text, finite).to_dicts() for name, table in tables.items()}
        return {"toml": self.toml, "warnings": list(self.warnings), **rows}


def _limit_table(*columns: Floats) -> pl.DataFrame:
    names = ("stage", "discharge", "lower", "upper")
    return pl.DataFrame(dict(zip(names, columns, strict=True)), nan_to_null=True)


def fitted(
    found: StationFit, left_out: pl.DataFrame, warnings: Sequence[str], units: str, what_was_read: list[str]
) -> Fit:
    keys = register_text.control_keys(found, units)
    controls = tuple(_control(*each, units) for each in zip(keys, found.periods, strict=True))
    control = controls[-1]
    if found.shares_rating and all(found.starts):
        control = _control(register_text.shifted_keys(found, keys, units), found.periods[0], units)
    return Fit(
        control,
        register_text.as_toml(found, keys, units),
        found.gauged.residuals(found.periods).select(_RESIDUALS),
        tuple(warnings),
        controls,
        found.period_table(),
        left_out.select("gauging", "station", "time", "stage", "discharge", "reason", "file", "row"),
        units,
        found,
        what_was_read,
    )


class _ByStage(Estimate):
    """A table that can still be asked for one figure, as when a fit had only one: that of its gaugings."""

    _typical: float = 0.0

    def value(self, *, single_reading: bool = False, head: float | None = None) -> float:
        return self._typical if head is None else super().value(head=head)


def _control(keys: register_text.Keys, period: StablePeriod, units: str) -> RatingPower:
    control = RatingPower(**keys)._in_metres(units)
    rating = _ByStage(table=control.uncertainty["rating"].table)
    rating._typical = float(np.median(period.rating.percent(period.rating.sample.stage))) / COVERAGE_FACTOR
    return control._replace(uncertainty={**control.uncertainty, "rating": rating})
