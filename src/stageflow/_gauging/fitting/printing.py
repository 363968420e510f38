"""The fitted curve as a control of the register, rounded so that its segments still meet."""

import math
from typing import Any

from stageflow._units import METRES_PER, discharge_factor

Segment = dict[str, float]


def _figures(value: float, count: int) -> float:
    return float(f"{value:.{count}g}")


def control_table(segments: list[Segment], lowest: float, uncertainty: float, units: str) -> dict[str, Any]:
    """The keys of a `rating_power` control in `units`, from segments in SI.

    Levels are rounded to a ten-thousandth of the depth over the offset. Each coefficient is then
    worked out afresh, so that rounding cannot open a step between segments.
    """
    length = METRES_PER[units]
    start, first = round(lowest / length, 9), segments[0]
    flow = first["coefficient"] * (lowest - first["offset"]) ** first["exponent"] / discharge_factor(units)
    table: dict[str, Any] = {"min_stage": start, "segments": []}
    places = [max(4, 4 - math.floor(math.log10(depth / length))) for depth in _depths(segments, lowest)]
    for segment, decimals, next_decimals in zip(segments, places, [*places[1:], 9], strict=True):
        offset, exponent = round(segment["offset"] / length, decimals), _figures(segment["exponent"], 6)
        coefficient = _figures(flow / (start - offset) ** exponent, 7)
        start = round(segment["up_to"] / length, next_decimals)
        flow = coefficient * (start - offset) ** exponent
        table["segments"].append(
            {"up_to": start, "coefficient": coefficient, "offset": offset, "exponent": exponent}
        )
    return table | {"uncertainty": {"rating": _figures(uncertainty, 3)}}


def _depths(segments: list[Segment], lowest: float) -> list[float]:
    starts = [lowest, *(segment["up_to"] for segment in segments[:-1])]
    return [start - segment["offset"] for start, segment in zip(starts, segments, strict=True)]


def as_toml(table: dict[str, Any], gaugings: int, units: str) -> str:
    rows = (
        ", ".join(f"{key} = {value!r}" for key, value in segment.items()) for segment in table["segments"]
    )
    lines = [
        "[[station.control]]",
        f'# Fitted to {gaugings} gaugings. In {units} and {units}3/s, for a station with units = "{units}".',
        'method = "rating_power"',
        f"min_stage = {table['min_stage']!r}",
        "segments = [",
        *(f"  {{ {row} }}," for row in rows),
        "]",
        f"uncertainty = {{ rating = {table['uncertainty']['rating']!r} }}",
    ]
    return "\n".join(lines) + "\n"
