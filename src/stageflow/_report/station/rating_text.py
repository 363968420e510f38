"""A control as a hydrologist would copy it down: its equations or dimensions, and a rating table."""

import math
from typing import Any

import numpy as np

from stageflow._arrays import Floats
from stageflow._compare.display import Shown, figure, fixed
from stageflow._controls.control import Control
from stageflow._controls.ratings.segments import Segmented
from stageflow._report.marks import flag_words
from stageflow._report.page_units import Units
from stageflow._report.station.control_plots import InForce
from stageflow._series.rating_curve import rating_curve

_MOST_POINTS, _USUAL_ROWS = 30, 16
_GIVEN_ELSEWHERE = {"name", "reason", "by", "uncertainty", "shift", "segments", "points", "sections"}
_LEVELS = {"zero", "second_zero", "offsets", "breakpoints", "reference_fall"}
_FIXED_UNITS = {"angle": "°", "gravity": " m/s²"} | dict.fromkeys(
    ("coefficient", "notch_coefficient", "crest_coefficient"), " (in SI)"
)


def equations(control: Control, units: Units) -> list[dict[str, str]]:
    """The terms of Q = coefficient (h - offset)^exponent for each segment of a rating, and its range."""
    found, low, fall_exponent = [], None, dict(control).get("fall_exponent")
    for segment in control.segments if isinstance(control, Segmented) else ():
        coefficient = segment.coefficient * units.length.size**segment.exponent / units.flow.size
        offset = segment.offset / units.length.size
        top = "" if segment.up_to is None else f" up to {units.level(segment.up_to)}"
        found.append(
            {
                "coefficient": f"{coefficient:.8g}",
                "depth": f"(h {'-' if offset > 0 else '+'} {abs(offset):.8g})" if offset else "h",
                "exponent": f"{segment.exponent:.8g}",
                "fall_exponent": f"{fall_exponent:.8g}" if fall_exponent else "",
                "range": f"h above {units.level(segment.offset if low is None else low)}{top}",
            }
        )
        low = segment.up_to
    return found


def dimensions(control: Control, units: Units) -> list[str]:
    """The keys that were typed, such as `width 5 m`."""

    def text(key: str, value: Any) -> str:
        if isinstance(value, list):
            return (
                "[" + ", ".join(text(key, one) for one in value) + "]" if value[1:] else text(key, value[0])
            )
        if key in control._lengths or key in _LEVELS:
            return units.level(value)
        if isinstance(value, bool):
            return "yes" if value else "no"
        return f"{value:.8g}{_FIXED_UNITS.get(key, '')}" if isinstance(value, float) else str(value)

    settings = control._as_json()
    if fall := dict(control).get("reference_fall"):  # the equation needs it, even at its default
        settings.setdefault("reference_fall", fall)
    own = [
        f"{key.replace('_', ' ')} {text(key, value)}"
        for key, value in settings.items()
        if key not in _GIVEN_ELSEWHERE and not isinstance(value, dict)
    ]
    sections = [
        f"section {number}: {', '.join([one.method.replace('_', ' '), *dimensions(one, units)])}"
        for number, one in enumerate(dict(control).get("sections", ()), 1)
    ]
    if ageing := control._ageing():
        own.append(f"its uncertainty grows from the last gauging, on {ageing.last_gauging.date()}")
    return sections + own


def rating_table(now: InForce, units: Units) -> Shown:
    """At a short table's own points; otherwise at round stages over the range of the plot."""
    points = dict(now.period.control).get("points", ())
    if 0 < len(points) <= _MOST_POINTS:
        stage = np.array([level for level, _ in points])
    else:
        stage = _round_levels(*now.stage[[0, -1]] / units.length.size) * units.length.size
    flow, _ = rating_curve(now.period, now.time, stage)
    levels = np.round(stage / units.length.size, 6) + 0.0
    decimals = next(n for n in range(2, 7) if (np.round(levels, n) == levels).all())
    rows = [
        [
            f"{level:.{decimals}f}",
            figure(discharge / units.flow.size, 4),
            fixed(None if math.isnan(uncertainty) else uncertainty),
            flag_words(flags),
        ]
        for level, discharge, uncertainty, flags in zip(
            levels, flow.discharge.tolist(), flow.uncertainty.tolist(), flow.flags.tolist(), strict=True
        )
    ]
    headings = [f"Stage {units.length.name}", f"Discharge {units.flow.name}", "± %", "Flags"]
    note = f"{now.condition.capitalize()}, with any shift of that day."
    return Shown("Rating table", note, headings, rows, 0, [])


def _round_levels(low: float, high: float) -> Floats:
    decade = 10.0 ** math.floor(math.log10((high - low) / _USUAL_ROWS))
    step = next(decade * one for one in (1, 2, 5, 10, 20) if high - low <= _USUAL_ROWS * decade * one)
    return np.arange(math.ceil(low / step), math.floor(high / step) + 1, dtype=np.float64) * step
