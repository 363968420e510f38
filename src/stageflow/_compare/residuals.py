"""What each method gives at the time and stage of each gauging."""

import math
from collections.abc import Iterable

import numpy as np

from stageflow._arrays import Floats, Integers
from stageflow._compare.fresh_fit import left_out_flow
from stageflow._compare.tables import Row, change, row
from stageflow._controls.control import Gauge
from stageflow._controls.rater import Flow
from stageflow._flags import EXCLUDED, NO_CONTROL
from stageflow._register.station import Period, Station
from stageflow._run.windows import Window
from stageflow._series.gaps import UNREAD
from stageflow._series.rated import Rated, rate
from stageflow._series.readings import SECOND_GAUGES, Readings
from stageflow._time import iso, micros

_STAGES_APART = 0.05  # m


def level_at(times: Integers, time: Integers, level: Floats, max_gap: int) -> Floats:
    """Linear between neighbouring records that are no more than `max_gap` apart."""
    before, after = np.searchsorted(time, times, "right") - 1, np.searchsorted(time, times)
    inside = (before >= 0) & (after < time.size)
    before, after = np.maximum(before, 0), np.minimum(after, time.size - 1)
    gap = time[after] - time[before]
    share = (times - time[before]) / np.maximum(gap, 1)
    return np.where(inside & (gap <= max_gap), level[before] + share * (level[after] - level[before]), np.nan)


class GaugedLevels:
    """A station's gaugings, with what its record showed at their times."""

    def __init__(self, station: Station, gaugings: list[Row]) -> None:
        self._station, self._gaugings = station, gaugings
        self._time = np.array([one["time"] for one in gaugings], np.int64)
        self._stage = np.array([one["stage"] for one in gaugings], np.float64)
        self._recorded = np.full(len(gaugings), np.nan)
        self._seconds: dict[Gauge, Floats] = {gauge: self._recorded.copy() for gauge in SECOND_GAUGES}

    def observe(self, window: Window, rated: Rated, periods: Iterable[Period]) -> None:
        """`periods` are those of every method. A reading that was set aside gives no gauging its level."""
        own = slice(*np.searchsorted(self._time, [window.start, window.end]).tolist())
        time, max_gap, flags = rated.readings.time, micros(self._station.max_gap), rated.flow.flags
        if own.start == own.stop:
            return
        self._recorded[own] = level_at(
            self._time[own], time, np.where(flags & UNREAD, np.nan, rated.stage), max_gap
        )
        for gauge, level in rated.readings.seconds.items():
            bounds = [
                one.control._plausible(gauge) for one in periods if one.control._declared_gauge() == gauge
            ]
            unread = (level < np.min(bounds, initial=np.inf)) | (level > np.max(bounds, initial=-np.inf))
            usable = np.where(unread | (flags & EXCLUDED != 0), np.nan, level)
            self._seconds[gauge][own] = level_at(self._time[own], time, usable, max_gap)

    def _levels(self) -> Floats:
        return np.where(np.isnan(self._stage), self._recorded, self._stage)

    def _flow(self, method: Station) -> Flow:
        """A gauging's own stage was read on site, so nothing that is done to the logger's applies to it."""
        on_site = method.model_copy(update={"correction": (), "screening": None, "edit": (), "quality": None})
        return rate(on_site, Readings(self._time, self._levels(), self._seconds)).flow

    def residuals(self, name: str, method: Station) -> list[Row]:
        return self._rows(name, self._flow(method))

    def fresh_residuals(self, name: str) -> list[Row]:
        """Of a rating fitted to the other gaugings of the control's period; none if there are too few."""
        period = np.searchsorted([one.start for one in self._station.periods], self._time, "right")
        period[self._flow(self._station).flags & (UNREAD | NO_CONTROL) != 0] = -1
        gauged = np.array([(one["discharge"], one["uncertainty"]) for one in self._gaugings], np.float64)
        flow = left_out_flow(self._levels(), gauged[:, 0], gauged[:, 1], period)
        return [] if flow is None else self._rows(name, flow)

    def _rows(self, name: str, flow: Flow) -> list[Row]:
        stage = self._levels()
        rows = []
        for i, gauging in enumerate(self._gaugings):
            gauged, discharge = gauging["discharge"], float(flow.discharge[i])
            residual = change(discharge, gauged)
            band = math.hypot(gauging["uncertainty"] or math.nan, flow.uncertainty[i] * discharge / gauged)
            rows.append(
                row(
                    "residuals",
                    station=self._station.id,
                    method=name,
                    gauging=gauging["gauging"],
                    time=iso(gauging["time"]),
                    stage=stage[i],
                    recorded_stage=self._recorded[i],
                    gauged=gauged,
                    gauged_uncertainty=gauging["uncertainty"],
                    discharge=discharge,
                    uncertainty=flow.uncertainty[i],
                    flags=flow.flags[i],
                    residual=residual,
                    inside=False if discharge == 0 else None if math.isnan(band) else abs(residual) <= band,
                    file=gauging["file"],
                )
            )
        return rows

    def warnings(self) -> list[str]:
        doubts = {
            f"the stage is over {_STAGES_APART} m from the record's; check its datum and units": (
                np.abs(self._stage - self._recorded) > _STAGES_APART
            ),
            "neither the gauging nor the record gives a stage": np.isnan(self._stage)
            & np.isnan(self._recorded),
        }
        return [
            f"at {rows.sum():,} of {rows.size:,} gaugings {what} "
            f"(first: gauging {self._gaugings[rows.argmax()]['gauging']})"
            for what, rows in doubts.items()
            if rows.any()
        ]
