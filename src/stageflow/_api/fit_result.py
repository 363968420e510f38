"""What `fit` returns."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from stageflow._arrays import as_floats
from stageflow._controls.ratings.power import RatingPower
from stageflow._errors import ConfigError
from stageflow._gauging.fitting import register_text
from stageflow._gauging.fitting.gauging_series import GaugingSeries
from stageflow._gauging.fitting.rating_warnings import between
from stageflow._gauging.fitting.sample import log_variance
from stageflow._gauging.fitting.stable_periods import StablePeriod
from stageflow._model import as_moment
from stageflow._uncertainty import COVERAGE_FACTOR, Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TIME = pl.Datetime("us", "UTC")
_RESIDUALS = (
    *("gauging", "station", "stage", "discharge", "uncertainty", "rated", "lower", "upper", "residual"),
    *("inside", "file", "row", "time", "period"),
)


@dataclass(frozen=True)
class Fit:
    """A rating fitted to gaugings, as `fit` returns it. Printing it gives `toml`.

    Attributes
    ----------
    control : RatingPower
        The rating, in SI, with its uncertainty by stage. With `periods=True` it has the dated shifts, or it
        is the latest of `controls`.
    toml : str
        The same as text for the register, in the `units` of the fit, with every period.
    residuals : polars.DataFrame
        A row for each gauging that was fitted, in SI: `stage`, `discharge`, `uncertainty`, the `rated`
        discharge with its `lower` and `upper` limits, `residual` (gauged less rated, in percent), `inside`,
        `time` and `period`, and the `gauging`, `station`, `file` and `row` that it came from.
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
    _periods: list[StablePeriod] = field(repr=False)
    _units: str = field(repr=False)

    def __str__(self) -> str:
        return self.toml

    def interval(self, stage: Any, uncertainty: Any = None, *, time: Any = None) -> pl.DataFrame:
        """The rated discharge at each stage, and the limits within which 95 % of new gaugings should fall.

        The limits lie an equal factor either side of the rating, so the upper is the further. The
        uncertainty of the printed control is half the distance between them.

        Parameters
        ----------
        stage : float or array
            In metres, whatever the `units` of the fit. It may lie beyond the gaugings.
        uncertainty : float or array, optional
            Of the new gaugings, in percent at 95 %. By default they are like those fitted. It has no effect
            if those stated none, since their errors are then part of the scatter.
        time : str, date or datetime, optional
            Chooses the period, if the fit has several. By default it is the latest.

        Returns
        -------
        polars.DataFrame
            `stage` (m), and `discharge`, `lower` and `upper` (m3/s). The limits are null where the rating
            has no flow.
        """
        return self._interval(self._periods[self._period_at(time)], stage, uncertainty)

    def _period_at(self, time: Any) -> int:
        if time is None:
            return -1
        if self.periods["start"].null_count() > 1:
            raise ConfigError("the gaugings have no dates, so time= cannot choose a period")
        try:
            return int((self.periods["start"] <= as_moment(time)).sum())
        except ValueError as problem:
            raise ConfigError(f"time {problem} (found {str(time)!r})") from None

    @staticmethod
    def _interval(period: StablePeriod, stage: Any, uncertainty: Any = None) -> pl.DataFrame:
        levels, (_, rating, shift) = as_floats(stage).ravel(), period
        own = np.broadcast_to(as_floats(np.nan if uncertainty is None else uncertainty), levels.shape)
        lower, upper = rating.interval(levels + shift, log_variance(own))
        columns = {
            "stage": levels,
            "discharge": rating.discharge(levels + shift),
            "lower": lower,
            "upper": upper,
        }
        return pl.DataFrame(columns, nan_to_null=True)

    def plot(self) -> "Figure":
        """The rating and its interval, and the residuals against stage and time, as a Matplotlib figure."""
        from stageflow._report.fit_picture import rating_figure

        curves, breaks = [], []
        for period in self._periods:
            sample = period.rating.sample
            curves.append(
                self._interval(period, sample.lowest - period.shift + np.linspace(0, 1.2, 400) * sample.span)
            )
            breaks = [law["up_to"] - period.shift for law in period.rating.segments()[:-1]]
        return rating_figure(curves, self.residuals, breaks, self.periods["start"].drop_nulls(), self._units)

    def to_dict(self) -> dict[str, Any]:
        """What `fit --json` prints: `toml`, `warnings`, and the rows of the three tables, in SI."""
        as_text = pl.col(_TIME).dt.to_string("%Y-%m-%dT%H:%M:%S%.fZ")
        tables = {name: getattr(self, name) for name in ("periods", "residuals", "left_out")}
        finite = pl.when(pl.col(pl.Float64).is_finite()).then(pl.col(pl.Float64))
        rows = {name: table.with_columns(as_text, finite).to_dicts() for name, table in tables.items()}
        return {"toml": self.toml, "warnings": list(self.warnings), **rows}


def fitted(
    gauged: GaugingSeries,
    periods: list[StablePeriod],
    left_out: pl.DataFrame,
    warnings: Sequence[str],
    units: str,
) -> Fit:
    """A change is dated halfway between the gaugings on either side of it."""
    times, edges = gauged.distinct["time"], [period.rows.start for period in periods[1:]]
    starts = [times[at] and _halfway(times[at - 1], times[at]) for at in edges]
    whens = [between(gauged.distinct, at) for at in edges]
    keys = [register_text.control_keys(period, units) for period in periods]
    controls = tuple(_control(*each, units) for each in zip(keys, periods, strict=True))
    shared = periods[0].rating is periods[-1].rating
    control, lines = controls[-1], ["[[station.control]]"]
    lines += register_text.control_lines(keys[0], periods[0].rating.sample.stage.size, units)
    if shared:
        shifts = register_text.shift_keys(periods, starts, units)
        control = _control(keys[0] | {"shift": shifts}, periods[0], units) if all(starts) else control
        for shift, when in zip(shifts, whens, strict=True):
            lines += ["", "[[station.control.shift]]", *register_text.shift_lines(shift, when)]
    else:
        for period, own, start, when in zip(periods[1:], keys[1:], starts, whens, strict=True):
            lines += ["", "[[station.control]]", register_text.from_line(start, when)]
            lines += register_text.control_lines(own, period.rating.sample.stage.size, units)
    table = {
        "period": range(1, len(periods) + 1),
        "start": pl.Series([None, *starts], dtype=_TIME),
        "until": pl.Series([*starts, None], dtype=_TIME),
        "gaugings": [period.rows.stop - period.rows.start for period in periods],
        "first": pl.Series([times[period.rows].min() for period in periods], dtype=_TIME),
        "last": pl.Series([times[period.rows].max() for period in periods], dtype=_TIME),
        "shift": pl.Series(
            [one.shift - periods[0].shift if shared else None for one in periods], dtype=pl.Float64
        ),
    }
    return Fit(
        control,
        "\n".join(lines) + "\n",
        gauged.residuals(periods).select(_RESIDUALS),
        tuple(warnings),
        controls,
        pl.DataFrame(table),
        left_out.select("gauging", "station", "time", "stage", "discharge", "reason", "file", "row"),
        periods,
        units,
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


def _halfway(before: dt.datetime, after: dt.datetime) -> dt.datetime:
    """At midnight UTC, if there is one between them."""
    middle = before + (after - before) / 2
    midnight = middle.replace(hour=0, minute=0, second=0, microsecond=0)
    return midnight if midnight > before else middle.replace(microsecond=0)
