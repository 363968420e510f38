"""Plots of a station's control: its rating, and its uncertainty against stage."""

from dataclasses import dataclass

import numpy as np

from stageflow._arrays import Floats
from stageflow._compare.tables import Row
from stageflow._flags import ABOVE_LIMIT, BELOW_LIMIT
from stageflow._register.station import Period, Station
from stageflow._report import plots
from stageflow._report.page_units import UNITS, Units
from stageflow._report.plots import Figure, axis, numbers
from stageflow._series.rating_curve import rating_curve, stage_range
from stageflow._time import iso
from stageflow._uncertainty import COVERAGE_FACTOR

_EARLIER_CONTROLS = 3
_LEAST_RANGE = 0.01  # metres of recorded stage, under which the control's own range is drawn


@dataclass(frozen=True)
class InForce:
    """A station's latest control within its record, and the stages, in metres, over which to draw it."""

    period: Period
    time: int
    earlier: list[Period]
    stage: Floats

    @classmethod
    def of(
        cls, station: Station, first: int, last: int, stages: tuple[float, float], gaugings: list[Row]
    ) -> "InForce":
        *earlier, period = station.periods_between(first, last) or station.periods[-1:]
        seen = [x for x in (*stages, *(one["stage"] for one in gaugings)) if x is not None and np.isfinite(x)]
        low, high = (min(seen), max(seen)) if seen and np.ptp(seen) > _LEAST_RANGE else stage_range(period)
        stage = low + (high - low) * 1.03 * np.linspace(0, 1, 240) ** 1.5
        return cls(period, _latest(period, last), earlier[-_EARLIER_CONTROLS:], stage)

    @property
    def condition(self) -> str:
        """Under which its curve is drawn."""
        return "at its reference fall" if self.period.control.method == "stage_fall" else "in free flow"


def _latest(period: Period, time: int) -> int:
    return max(min(time, period.end - 1), period.start)


def _hover(units: Units) -> str:
    return f"%{{x:.3~r}} {units.flow.name} at %{{y:.3f}} {units.length.name}<extra></extra>"


def rating(station: Station, now: InForce, gaugings: list[Row]) -> Figure:
    units = UNITS[station.units]
    levels, (flow, _) = now.stage / units.length.size, rating_curve(now.period, now.time, now.stage)

    def curve(discharge: Floats, name: str, line: Figure) -> Figure:
        x = numbers(np.where(discharge > 0, discharge / units.flow.size, np.nan))
        style = {"mode": "lines", "line": line, "hovertemplate": _hover(units)}
        return {"x": x, "y": numbers(levels), "name": name, **style}

    data = []
    if (known := ~np.isnan(flow.uncertainty)).any():
        q, error = flow.discharge[known] / units.flow.size, flow.uncertainty[known] / 100
        outline = np.append(q * np.maximum(1 - error, 0.01), (q * (1 + error))[::-1])
        data.append(plots.band(outline, np.append(levels[known], levels[known][::-1]), "95 % band"))
    outside = flow.flags & (BELOW_LIMIT | ABOVE_LIMIT) != 0
    data.append(curve(np.where(outside, np.nan, flow.discharge), "control", plots.line(0)))
    if (flow.discharge[outside] > 0).any():
        touching = np.convolve(outside, [1, 1, 1], "same") > 0
        dotted = plots.line(0) | {"dash": "dot"}
        data.append(curve(np.where(touching, flow.discharge, np.nan), "outside its limits", dotted))
    for number, period in enumerate(reversed(now.earlier)):
        former, _ = rating_curve(period, period.end - 1, now.stage)
        grey = plots.line(number) | {"color": "#7b8790", "width": 1.2}
        data.append(curve(former.discharge, f"until {iso(period.end)[:10]}", grey))
    for number, (name, periods) in enumerate(station.alternatives.items(), 1):
        period = next((one for one in reversed(periods) if one.start <= now.time), periods[0])
        other, _ = rating_curve(period, _latest(period, now.time), now.stage)
        data.append(curve(other.discharge, plots.label(name), plots.line(number)))
    if staged := [one for one in gaugings if one["stage"] is not None]:
        data.append(_gaugings(staged, units))
    return plots.figure(
        data, axis(units.flow_title, rangemode="tozero"), axis(units.stage_title, zeroline=False)
    )


def _gaugings(gaugings: list[Row], units: Units) -> Figure:
    stage, discharge, uncertainty = (
        np.array([one[key] for one in gaugings], float) for key in ("stage", "discharge", "uncertainty")
    )
    discharge /= units.flow.size
    return {
        "x": numbers(discharge),
        "y": numbers(stage / units.length.size),
        "error_x": plots.error_bars(discharge * uncertainty / 100) | {"width": 0},
        "text": [plots.label(f"{one['gauging']}, {iso(one['time'])[:10]}") for one in gaugings],
        "name": "gaugings",
        "mode": "markers",
        "marker": {"color": "white", "size": 6, "line": {"color": plots.INK, "width": 1.4}},
        "hovertemplate": "%{text}<br>" + _hover(units),
    }


def budget(now: InForce, units: Units) -> Figure | None:
    """Each part is expanded, so that the total is the root of the sum of their squares."""
    control, (flow, parts) = now.period.control, rating_curve(now.period, now.time, now.stage)
    discharge = np.where(flow.discharge > 0, flow.discharge, np.nan)
    dimensions = [(name or "").replace("_", " ") for name in control._sensitive_dimensions()]
    random = "sensor and random coefficient" if control._random_coefficient else "sensor"
    names = [control._coefficient_key, *dimensions, "gauge zero", "second zero", random]
    curves = [("total", flow.uncertainty, {"color": plots.INK, "width": 3})]
    for name, part, style in zip(names, parts, (0, 2, 4, 1, 5, 3), strict=True):
        curves.append((name, 100 * COVERAGE_FACTOR * np.abs(part) / discharge, plots.line(style)))
    shown = [one for one in curves if (one[1] > 0).any()]
    if not shown:
        return None
    # Near zero flow the relative uncertainty has no bound, and would flatten the rest.
    top = max(min(np.nanmax(values), max(4 * np.nanmedian(values), 10)) for _, values, _ in shown)
    stage = numbers(now.stage / units.length.size)
    data = [
        {"x": stage, "y": numbers(values), "name": name, "mode": "lines", "line": style}
        for name, values, style in shown
    ]
    return plots.figure(
        data,
        axis(units.stage_title, hoverformat=".3f", zeroline=False),
        axis("Uncertainty of discharge (%)", range=[0, 1.05 * float(top)], hoverformat=".2f"),
        hovermode="x unified",
    )
