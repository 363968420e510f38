"""Fitted ratings as controls of the register, rounded so that their segments still meet."""

import datetime as dt
import math
from collections.abc import Iterator
from itertools import zip_longest
from typing import Any

import numpy as np

from stageflow._gauging.fitting.rating_warnings import between
from stageflow._gauging.fitting.stable_periods import StablePeriod
from stageflow._gauging.fitting.station_fit import StationFit
from stageflow._time import iso
from stageflow._uncertainty import COVERAGE_FACTOR
from stageflow._units import METRES_PER, discharge_factor

Keys = dict[str, Any]

_REACH = 10.0  # the uncertainty table runs to this many times the depth of the highest gauging
_SHALLOWEST = 0.05  # and down to this share of the depth of the lowest
_UNKNOWN = 100.0  # or to this standard uncertainty in percent, beyond which more rows would say no more
_TABLE_TOLERANCE = 0.03  # of the uncertainty
_ROWS_IN_LINE = 5


def _figures(value: float, count: int) -> float:
    return float(f"{value:.{count}g}")


def control_keys(found: StationFit, units: str) -> list[Keys]:
    """The keys of each period's own `rating_power` control, with no shifts. Only the last one ages."""
    keys = [_rating_keys(period, units) for period in found.periods]
    if found.movement:
        keys[-1]["ageing"] = {
            "last_gauging": found.gauged.last_time,
            "stage": _figures(found.movement.bed / METRES_PER[units], 3),
            "percent": _figures(100 * found.movement.proportion, 3),
        }
    return keys


def shifted_keys(found: StationFit, keys: list[Keys], units: str) -> Keys:
    """The keys of one control for periods that share a rating: the first period's, with shifts and ageing."""
    ageing = {"ageing": keys[-1]["ageing"]} if found.movement else {}
    return keys[0] | ageing | {"shift": _shift_keys(found.periods, found.starts, units)}


def as_toml(found: StationFit, keys: list[Keys], units: str) -> str:
    """The text for the register, from the result of `control_keys`."""
    periods, lines = found.periods, ["[[station.control]]"]
    whens = [between(found.gauged.trusted, period.rows.start) for period in periods[1:]]
    first = shifted_keys(found, keys, units) if found.shares_rating else keys[0]
    lines += _control_lines(first, periods[0].rating.sample.stage.size, units)
    if found.shares_rating:
        for shift, when in zip(first["shift"], whens, strict=True):
            lines += ["", "[[station.control.shift]]", *_shift_lines(shift, when)]
    else:
        for period, own, start, when in zip(periods[1:], keys[1:], found.starts, whens, strict=True):
            lines += ["", "[[station.control]]", _from_line(start, when)]
            lines += _control_lines(own, period.rating.sample.stage.size, units)
    if not found.movement:
        lines.insert(2, "# The gaugings have no dates, so this uncertainty does not grow with time.")
    return "\n".join(lines) + "\n"


def _rating_keys(period: StablePeriod, units: str) -> Keys:
    """The keys of the period's `rating_power` control, in `units`.

    Levels are rounded to a ten-thousandth of the depth over the offset. Each coefficient is then
    worked out afresh, so that rounding cannot open a step between segments.
    """
    _, found, shift = period
    length, laws = METRES_PER[units], found.segments()
    starts = [found.sample.lowest, *(law["up_to"] for law in laws[:-1])]
    depths = [(start - law["offset"]) / length for start, law in zip(starts, laws, strict=True)]
    places = [max(4, 4 - math.floor(math.log10(depth))) for depth in depths]
    start, flow = (starts[0] - shift) / length, math.exp(found.curve.level) / discharge_factor(units)
    # Shifts are rounded too, which must not carry the lowest or the highest gauging past a limit.
    margin, ends = (1e-4, 4) if found.sample.period.any() else (0.0, 9)
    keys: Keys = {"min_stage": round(start - margin, ends), "segments": []}
    laws[-1]["up_to"] += margin * length
    for law, decimals, next_decimals in zip(laws, places, [*places[1:], ends], strict=True):
        # Upward, so that a stage that was seen to be dry stays dry.
        offset = math.ceil((law["offset"] - shift) / length * 10**decimals - 1e-4) / 10**decimals
        exponent = _figures(law["exponent"], 6)
        coefficient = _figures(flow / (start - offset) ** exponent, 7)
        start = round((law["up_to"] - shift) / length, next_decimals)
        flow = coefficient * (start - offset) ** exponent
        keys["segments"].append(
            {"up_to": start, "coefficient": coefficient, "offset": offset, "exponent": exponent}
        )
    return keys | {"uncertainty": {"rating": {"table": _uncertainty_table(period, length)}}}


def _uncertainty_table(period: StablePeriod, length: float) -> list[list[float]]:
    """As few rows of stage and percent as follow the interval closely."""
    _, found, shift = period
    zero, sample = found.zero_flow, found.sample
    low, high = sample.lowest - zero, sample.lowest + sample.span - zero
    corners = np.array([low, *(law["up_to"] - zero for law in found.segments())])
    depths = np.concatenate([np.geomspace(_SHALLOWEST * low, _REACH * high, 400), corners])
    decimals = max(3, 2 - math.floor(math.log10(_SHALLOWEST * low / length)))
    stages = np.unique(np.round((zero + depths - shift) / length, decimals))
    percent = found.percent(stages * length + shift) / COVERAGE_FACTOR
    first = np.flatnonzero((percent > _UNKNOWN) & (stages * length + shift < sample.lowest)).max(initial=0)
    stages, percent = stages[first:], percent[first:]
    rows = [0, stages.size - 1]
    while (
        errors := np.abs(np.interp(stages, stages[rows], percent[rows]) / percent - 1)
    ).max() > _TABLE_TOLERANCE:
        rows = sorted([*rows, int(errors.argmax())])
    return [[float(stages[row]), _figures(percent[row], 3)] for row in rows]


def _shift_keys(periods: list[StablePeriod], starts: list[dt.datetime | None], units: str) -> list[Keys]:
    """The shifts of the later periods from the rating of the first, which begin at `starts`."""
    length, first = METRES_PER[units], periods[0]
    stage = round((first.rating.sample.lowest - first.shift) / length, 3)
    return [
        {"from": start, **({"until": end} if end else {}), "points": [[stage, amount]]}
        for period, start, end in zip_longest(periods[1:], starts, starts[1:])
        for amount in [round((period.shift - first.shift) / length, 5)]
    ]


def _control_lines(keys: Keys, gaugings: int, units: str) -> Iterator[str]:
    yield f'# Fitted to {gaugings} gaugings. In {units} and {units}3/s, for a station with units = "{units}".'
    yield 'method = "rating_power"'
    yield f"min_stage = {keys['min_stage']!r}"
    yield "segments = ["
    for segment in keys["segments"]:
        yield "  { " + ", ".join(f"{key} = {value!r}" for key, value in segment.items()) + " },"
    yield "]"
    yield "uncertainty = { rating = { table = [  # stage, percent"
    rows = keys["uncertainty"]["rating"]["table"]
    for at in range(0, len(rows), _ROWS_IN_LINE):
        yield "  " + " ".join(f"{row!r}," for row in rows[at : at + _ROWS_IN_LINE])
    yield "] } }"
    if ageing := keys.get("ageing"):
        yield "# The uncertainty that is added a year after the last gauging. It goes on growing."
        sizes = f"stage = {ageing['stage']!r}, percent = {ageing['percent']!r}"
        yield f"ageing = {{ last_gauging = {iso(ageing['last_gauging'])}, {sizes} }}"


def _from_line(start: dt.datetime | None, when: str) -> str:
    """The `from` key. Without a date it is a comment, which the user must fill in for the register."""
    return (
        f"from = {iso(start)}  # the change came {when}"
        if start
        else f"# from = the date of the change {when}"
    )


def _shift_lines(keys: Keys, when: str) -> Iterator[str]:
    yield _from_line(keys["from"], when)
    if "until" in keys:
        yield f"until = {iso(keys['until'])}"
    elif keys["from"] is None:
        yield "# until = the date of the next change, if there is one"
    yield f"points = {keys['points']!r}"
