"""What each method gives at the time and stage of each gauging."""

import math

import numpy as np

from stageflow._arrays import Floats, Integers
from stageflow._compare.tables import Row, change, row
from stageflow._controls.control import Gauge
from stageflow._pipeline.windows import Window
from stageflow._register.station import Station
from stageflow._series.rated import Rated, rate
from stageflow._series.readings import SECOND_GAUGES, Readings
from stageflow._time import iso, micros

_STAGES_APART = 0.05  # m


def _at(times: Integers, time: Integers, level: Floats, max_gap: int) -> Floats:
    """Linear between neighbouring records that are no more than `max_gap` apart."""
    before, after = np.searchsorted(time, times, "right") - 1, np.searchsorted(time, times)
    inside = (before >= 0) & (after < time.size)
    before, after = np.maximum(before, 0), np.minimum(after, time.size - 1)
    gap = time[after] - time[before]
    share = (times - time[before]) / np.maximum(gap, 1)
    return np.where(inside & (gap <= max_gap), level[before] + share * (level[after] - level[before]), np.nan)


class Visits:
    """A station's gaugings, with what its record showed at their times."""

    def __init__(self, station: Station, gaugings: list[Row]) -> None:
        self._station, self._gaugings = station, gaugings
        self._time = np.array([one["time"] for one in gaugings], np.int64)
        self._stage = np.array([one["stage"] for one in gaugings], np.float64)
        self._recorded = np.full(len(gaugings), np.nan)
        self._seconds: dict[Gauge, Floats] = {gauge: self._recorded.copy() for gauge in SECOND_GAUGES}

    def observe(self, window: Window, rated: Rated) -> None:
        own = slice(*np.searchsorted(self._time, [window.start, window.end]).tolist())
        time, max_gap = rated.readings.time, micros(self._station.max_gap)
        self._recorded[own] = _at(self._time[own], time, rated.stage, max_gap)
        for gauge, level in rated.readings.seconds.items():
            self._seconds[gauge][own] = _at(self._time[own], time, level, max_gap)

    def residuals(self, name: str, method: Station) -> list[Row]:
        """A gauging's own stage was read on site, so the corrections to the logger's are not added to it."""
        stage = np.where(np.isnan(self._stage), self._recorded, self._stage)
        on_site = method.model_copy(update={"correction": (), "screening": None})
        flow = rate(on_site, Readings(self._time, stage, self._seconds)).flow
        rows = []
        for i, gauging in enumerate(self._gaugings):
            gauged, discharge = gauging["discharge"], float(flow.discharge[i])
            residual = change(discharge, gauged)
            band = math.hypot(gauging["uncertainty"] or math.nan, flow.uncertainty[i] * discharge / gauged)
            rows.append(
                row(
                    "residuals",
                    station=method.id,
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
            "there is no stage, nor has the record one": np.isnan(self._stage) & np.isnan(self._recorded),
        }
        return [
            f"at {rows.sum():,} of {rows.size:,} gaugings {what} "
            f"(first: gauging {self._gaugings[rows.argmax()]['gauging']})"
            for what, rows in doubts.items()
            if rows.any()
        ]
