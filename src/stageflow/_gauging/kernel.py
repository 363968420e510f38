"""The passes over a block of gaugings: build the verticals, sum and weigh them, check the result.

Each pass is a kernel of its own, because Numba optimises a function again for every caller above it, and
so that a method is compiled only when someone uses it. Later passes skip a gauging that has a fault.
"""

import math

import numpy as np

from stageflow._arrays import Floats, Integers
from stageflow._gauging import codes, edges, profile, section_discharge, uncertainty, vertical
from stageflow._gauging.kernel_records import Record, Records
from stageflow._gauging.planes import horizontal_planes
from stageflow._jit import kernel, subroutine

_UNNAMED_CHANNEL = 0.0
_IMPLAUSIBLE_VELOCITY = 10.0
_BEYOND_ANY_RIVER = 1e15


@kernel
def build_verticals(
    columns: Floats,
    fields: Integers,
    starts: Integers,
    choices: Record,
    rows: Records,
    cells: Floats,
    readings: Records,
    verticals: Records,
    totals: Records,
) -> tuple[int, bool]:
    """Build the verticals of the gaugings that begin at the rows `starts` of `columns`.

    `fields` says which field of `POINT` each of the `columns` holds.

    The rows are in order. `rows` is room for one gauging, and `cells` is `rows` as plain numbers. Returns
    the number of `verticals` written, and whether any needs `integrate_profiles`. Their `index` is their
    gauging's place in `totals`.
    """
    written, profiles = 0, False
    for index in range(len(totals)):
        total, offset, count = totals[index], starts[index], starts[index + 1] - starts[index]
        for column in range(len(fields)):
            field = np.uint64(fields[column])
            for row in range(count):
                cells[np.uint64(row), field] = columns[column, np.uint64(offset + row)]
        if rows[0]["channel"] == _UNNAMED_CHANNEL != rows[count - 1]["channel"]:
            total["fault"], total["fault_row"] = codes.CHANNEL_UNNAMED, rows[0]["row"]
        total["first"], start = written, 0
        while start < count and not total["fault"]:
            first, here, end = rows[start], verticals[written], start + 1
            while (
                end < count
                and rows[end]["distance"] == first["distance"]
                and rows[end]["channel"] == first["channel"]
            ):
                end += 1
            here["index"], here["first_reading"] = index, offset + start
            total["fault"] = vertical.build(rows[start:end], here, readings[offset + start :], choices)
            total["fault_row"] = here["row"]
            profiles |= codes.DISTRIBUTION <= here["method"] <= codes.INTEGRATION
            written, start = written + 1, end
        total["end"] = written
    return written, profiles


@kernel
def integrate_profiles(verticals: Records, readings: Records, choices: Record, totals: Records) -> None:
    for position in range(len(verticals)):
        here = verticals[position]
        if codes.DISTRIBUTION <= here["method"] <= codes.INTEGRATION and not totals[here["index"]]["fault"]:
            first = here["first_reading"]
            profile.integrate(here, readings[first : first + here["points"]], choices)


@subroutine
def _take_stock(verticals: Records, choices: Record, total: Record) -> None:
    """Count the measured verticals, average their stage and settle the method."""
    count = floats = areas = stages = 0
    stage = 0.0
    for position in range(len(verticals)):
        here = verticals[position]
        if not math.isnan(here["stage"]):
            stages += 1
            stage += (here["stage"] - stage) / stages
        if edges.measured(here):
            count += 1
            floats += here["method"] == codes.FLOAT
            areas += not math.isnan(here["given_area"])
    total["verticals"], total["stage"] = count, stage if stages else math.nan
    total["method"] = codes.FLOATS if floats else choices["section_method"]
    if total["fault"]:
        return
    total["fault_row"] = verticals[0]["row"]
    if count == 0:
        total["fault"] = codes.NO_FLOW_AREA if total["width"] == 0 else codes.NO_VELOCITY
    elif 0 < floats < count or 0 < areas < count:
        total["fault"] = codes.MIXED_FLOATS


@subroutine
def _check(verticals: Records, total: Record) -> None:
    """Gather the verticals' warnings, and add those on their number and spacing (7.1.2 and B.1.3)."""
    width, floats = total["width"], total["method"] == codes.FLOATS
    fewest = 5 if floats else 15 if width < 0.5 else 20 if width <= 5 else 22
    warnings = codes.FEW_VERTICALS if total["verticals"] < fewest else 0
    if floats:
        warnings |= codes.UNDER_THREE_FLOAT_PATHS * (total["verticals"] < 3)
    else:  # the counts that 7.1.2 keeps from earlier editions
        older = 5 if width < 0.5 else 6 if width <= 1 else 7 if width <= 3 else 13 if width <= 5 else 22
        warnings |= codes.VERY_FEW_VERTICALS * (total["verticals"] < older)
    flow = math.inf if floats or total["discharge"] == 0 else abs(total["discharge"])
    for position in range(len(verticals)):
        here = verticals[position]
        segment, own = abs(here["discharge"]), here["warnings"]
        own |= codes.SEGMENT_OVER_10_PERCENT * (segment > (0.1 + 1e-9) * flow)
        own |= codes.SEGMENT_OVER_5_PERCENT * (
            (segment > (0.05 + 1e-9) * flow) & (segment <= (0.1 + 1e-9) * flow)
        )
        own |= codes.IMPLAUSIBLE_VELOCITY * (abs(here["velocity"]) > _IMPLAUSIBLE_VELOCITY)
        here["warnings"] = own
        warnings |= own
    total["warnings"], total["checked"] = warnings, True
    if not abs(total["discharge"]) + total["area"] < _BEYOND_ANY_RIVER:
        total["fault"] = codes.TOO_LARGE
    elif total["area"] <= 0:
        total["fault"] = codes.NO_FLOW_AREA


@kernel
def sum_mid_sections(verticals: Records, choices: Record, totals: Records) -> None:
    """Find the edges, and sum each gauging. The uncertainties use these mid-section or float segments."""
    for index in range(len(totals)):
        total = totals[index]
        own = verticals[total["first"] : total["end"]]
        if not total["fault"]:
            edges.find(own, total)
            _take_stock(own, choices, total)
        if not total["fault"] and total["method"] != codes.FLOATS:
            section_discharge.mid_section(own, total)
            if total["discharge"] != 0:
                uncertainty.iso(own, choices, total)
                uncertainty.interpolated_variance(own, choices, total)
                uncertainty.bed_slope(own, choices, total)
            if not choices["sum_again"]:
                _check(own, total)


@kernel
def sum_floats(verticals: Records, totals: Records) -> None:
    for index in range(len(totals)):
        total = totals[index]
        if not total["fault"] and total["method"] == codes.FLOATS:
            section_discharge.float_segments(verticals[total["first"] : total["end"]], total)


@kernel
def sum_as_chosen(verticals: Records, choices: Record, totals: Records) -> None:
    """Sum again, if the user chose the mean-section method or velocities at bathymetric verticals."""
    for index in range(len(totals)):
        total = totals[index]
        if not total["fault"] and total["method"] != codes.FLOATS:
            own = verticals[total["first"] : total["end"]]
            section_discharge.clear(own)
            if choices["estimate_velocities"]:
                section_discharge.estimate_velocities(own)
            if total["method"] == codes.MEAN_SECTION:
                section_discharge.mean_section(own, choices, total)
            else:
                section_discharge.mid_section(own, total)


@kernel
def sum_planes(verticals: Records, readings: Records, totals: Records) -> None:
    """Sum by horizontal planes. An earlier pass has given every vertical a velocity."""
    for index in range(len(totals)):
        total = totals[index]
        if not total["fault"] and total["method"] == codes.HORIZONTAL_PLANES:
            total["discharge"], start = 0.0, total["first"]
            for end in range(start + 1, total["end"] + 1):
                if end == total["end"] or verticals[end]["channel"] != verticals[start]["channel"]:
                    total["discharge"] += horizontal_planes(verticals[start:end], readings)
                    start = end


@kernel
def check(verticals: Records, totals: Records) -> None:
    """Add the warnings of the gaugings that were summed again after `sum_mid_sections`."""
    for index in range(len(totals)):
        total = totals[index]
        if not total["fault"] and not total["checked"]:
            _check(verticals[total["first"] : total["end"]], total)
