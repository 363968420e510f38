"""The index: a line for each station, and their places on a map."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from stageflow._register.station import Station
from stageflow._report.page_units import UNITS, Units
from stageflow._report.station.page_job import PageSummary

_FLOWS = ("latest", "mean", "q95", "peak")


@dataclass(frozen=True)
class Line:
    station: Station
    summary: PageSummary

    @property
    def units(self) -> Units:
        return UNITS[self.station.units]

    @property
    def statuses(self) -> list[str]:
        """The choices of the index's status filter under which this station is listed."""
        figures, level = self.summary.figures, self.summary.level
        held = {
            "attention": level > 0,
            ("sound", "check", "act")[level]: True,
            "approved": figures.get("approved_until"),
            "provisional": figures.get("provisional"),
        }
        return [name for name, holds in held.items() if holds]

    @property
    def order(self) -> dict[str, Any]:
        """The value by which each column sorts. Flows are in SI, so that feet and metres sort together."""
        figures, size = self.summary.figures, self.units.flow.size
        flows = {key: figures.get(key) and float(f"{figures[key] * size:.6g}") for key in _FLOWS}
        return {
            "id": self.station.id,
            "name": self.station.name,
            "catchment": self.station.catchment,
            **{key: figures.get(key) for key in ("latest_time", "approved_until", "uncertainty", "coverage")},
            **flows,
        }


def by_urgency(stations: dict[str, Station], summaries: dict[str, PageSummary]) -> list[Line]:
    def urgency(name: str) -> tuple[int, int, str]:
        return -summaries[name].level, -sum(remark.level for remark in summaries[name].remarks), name

    return [Line(stations[name], summaries[name]) for name in sorted(summaries, key=urgency)]


def station_map(lines: list[Line]) -> dict[str, Any] | None:
    """The map's data. Each station with coordinates has those, and the index line of the next downstream."""
    placed = {
        line.station.id: (number, line.station)
        for number, line in enumerate(lines)
        if line.station.latitude is not None and line.station.longitude is not None
    }
    if not placed:
        return None
    east, north = np.array([(one.longitude, one.latitude) for _, one in placed.values()], float).T
    if np.ptp(east % 360) < np.ptp(east) - 1e-6:  # the network lies across the 180th meridian
        east %= 360
    places = {
        number: [round(x, 5), round(y, 5), placed[one.downstream][0] if one.downstream in placed else None]
        for (number, one), x, y in zip(placed.values(), east.tolist(), north.tolist(), strict=True)
    }
    middle = min(abs(north.min() + north.max()) / 2, 85.0)
    # A degree of latitude is this much longer than one of longitude, in the middle of the map.
    return {"places": places, "stretch": 1 / math.cos(math.radians(middle))}
