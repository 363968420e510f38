"""The loop over gaugings: order the rows, build the verticals, sum the channels, check the result."""

import math

import numpy as np

from stageflow._arrays import Floats, Integers
from stageflow._gauging import codes, section, uncertainty, vertical
from stageflow._gauging.planes import horizontal_planes
from stageflow._gauging.records import Choices, Record, Records
from stageflow._jit import inline, kernel, subroutine

_UNNAMED_CHANNEL = 0.0


@inline
def _together(row: Record, other: Record) -> bool:
    return bool(row["distance"] == other["distance"] and row["channel"] == other["channel"])


@inline
def _precedes(row: Record, other: Record) -> bool:
    """By channel, distance and point. A row with no point comes first in its vertical."""
    if row["channel"] != other["channel"]:
        return bool(row["channel"] < other["channel"])
    if row["distance"] != other["distance"]:
        return bool(row["distance"] < other["distance"])
    return not (row["point"] >= other["point"] or math.isnan(other["point"]))


@subroutine
def _sort(rows: Records, spare: Records) -> None:
    """Shell sort in place by channel, distance and point. Rows from the far bank are turned round first."""
    count = len(rows)
    ordered = True
    for position in range(1, count):
        ordered &= not _precedes(rows[position], rows[position - 1])
    if ordered:
        return
    for position in range(count // 2 if rows[0]["distance"] > rows[-1]["distance"] else 0):
        spare[0] = rows[position]
        rows[position] = rows[count - 1 - position]
        rows[count - 1 - position] = spare[0]
    gap = 1
    while gap < count // 30:
        gap = 3 * gap + 1
    while gap:
        for start in range(gap, count):
            position = start
            while position >= gap and _precedes(rows[position], rows[position - gap]):
                spare[0] = rows[position]
                rows[position] = rows[position - gap]
                rows[position - gap] = spare[0]
                position -= gap
        gap //= 3


@inline
def _fail(total: Record, fault: int, row: float) -> None:
    total["fault"], total["fault_row"] = fault, int(row)


@subroutine
def _build_verticals(rows: Records, out: Records, store: Records, choices: Choices, total: Record) -> int:
    """Returns how many verticals were written."""
    if rows[0]["channel"] == _UNNAMED_CHANNEL != rows[-1]["channel"]:
        _fail(total, codes.CHANNEL_UNNAMED, rows[0]["row"])
        return 0
    count = start = 0
    while start < len(rows):
        end = start + 1
        while end < len(rows) and _together(rows[end], rows[start]):
            end += 1
        out[count]["first_reading"] = start
        fault, row = vertical.build(rows[start:end], out[count], store[start:], choices)
        if fault:
            _fail(total, fault, row)
            return 0
        count, start = count + 1, end
    return count


@inline
def _channel_end(verticals: Records, start: int) -> int:
    end = start + 1
    while end < len(verticals) and verticals[end]["channel"] == verticals[start]["channel"]:
        end += 1
    return end


@subroutine
def _close_channels(verticals: Records, total: Record) -> None:
    """Find the water's edges and add up the wet width, which stays unknown for floats without banks."""
    start, total["width"] = 0, 0.0
    while start < len(verticals):
        channel = verticals[start : _channel_end(verticals, start)]
        start += len(channel)
        if len(channel) == 1 and math.isnan(channel[0]["given_area"]):
            _fail(total, codes.NO_WIDTH, channel[0]["row"])
        last, shore, width = len(channel) - 1, 0.0, 0.0
        for position in range(len(channel)):
            here = channel[position]
            water_before = position > 0 and section.wet_width(channel[position - 1], here) > 0
            water_after = position < last and section.wet_width(here, channel[position + 1]) > 0
            if water_before and water_after and not math.isnan(here["edge_factor"]):
                _fail(total, codes.INNER_EDGE, here["row"])
            if position == 0 or position == last or section.dry(here):
                section.close_edge(channel, position, -1 if water_before else 1)
            if not water_before:
                shore = here["distance"]
            elif not water_after:
                width += here["distance"] - shore
        banks = math.isnan(channel[0]["given_area"]) and math.isnan(channel[-1]["given_area"])
        total["width"] += width if banks else math.nan


@subroutine
def _take_stock(verticals: Records, choices: Choices, total: Record) -> None:
    """Count the measured verticals, average their stage and settle the method."""
    count = floats = areas = stages = 0
    stage = 0.0
    for position in range(len(verticals)):
        here = verticals[position]
        if not math.isnan(here["stage"]):
            stages += 1
            stage += (here["stage"] - stage) / stages
        if section.measured(here):
            count += 1
            floats += here["method"] == codes.FLOAT
            areas += not math.isnan(here["given_area"])
    total["verticals"], total["stage"] = count, stage if stages else math.nan
    total["method"] = codes.FLOATS if floats else choices.section_method
    if count == 0:
        _fail(total, codes.NO_FLOW_AREA if total["width"] == 0 else codes.NO_VELOCITY, verticals[0]["row"])
    elif 0 < floats < count or 0 < areas < count:
        _fail(total, codes.MIXED_FLOATS, verticals[0]["row"])


@subroutine
def _sum_channels(
    verticals: Records, store: Records, method: int, estimate: bool, choices: Choices
) -> tuple[float, float]:
    """The discharge and the area."""
    start, discharge, area = 0, 0.0, 0.0
    while start < len(verticals):
        channel = verticals[start : _channel_end(verticals, start)]
        start += len(channel)
        if estimate:
            section.estimate_velocities(channel)
        if method == codes.FLOATS:
            section.float_segments(channel)
        elif method == codes.MEAN_SECTION:
            section.mean_section(channel, choices.power_law_edges)
        else:
            section.mid_section(channel)
        if method == codes.HORIZONTAL_PLANES:
            discharge += horizontal_planes(channel, store)
        for position in range(len(channel)):
            area += channel[position]["area"]
            discharge += 0.0 if method == codes.HORIZONTAL_PLANES else channel[position]["discharge"]
    return discharge, area


@subroutine
def _measure(verticals: Records, store: Records, choices: Choices, total: Record) -> None:
    method = total["method"]
    first = codes.FLOATS if method == codes.FLOATS else codes.MID_SECTION
    discharge, area = _sum_channels(verticals, store, first, False, choices)
    if discharge != 0 and method == codes.FLOATS:
        uncertainty.floats(choices.float_variance, total)
    elif discharge != 0:
        uncertainty.iso(verticals, discharge, total)
        uncertainty.interpolated_variance(verticals, discharge, choices.ive_depth_floor, total)
        uncertainty.bed_slope(verticals, discharge, choices.bed_gradient, total)
    estimate = choices.estimate_velocities or method == codes.HORIZONTAL_PLANES
    if method != codes.FLOATS and (estimate or method != first):
        discharge, area = _sum_channels(verticals, store, method, estimate, choices)
    total["discharge"], total["area"] = discharge, area
    if not area > 0:
        _fail(total, codes.NO_FLOW_AREA, verticals[0]["row"])


@subroutine
def _check(verticals: Records, total: Record) -> int:
    """The warnings of the verticals, and those of 7.1.2 and B.1.3 on their number and spacing."""
    count, width = total["verticals"], total["width"]
    warnings = uncertainty.table_warnings(count)
    floats = total["method"] == codes.FLOATS
    if count < (5 if floats else 15 if width < 0.5 else 20 if width <= 5 else 22):
        warnings |= codes.FEW_VERTICALS
    for position in range(len(verticals)):
        here = verticals[position]
        share = 0.0 if floats or total["discharge"] == 0 else abs(here["discharge"] / total["discharge"])
        if share > 0.1 + 1e-9:
            here["warnings"] |= codes.SEGMENT_OVER_10_PERCENT
        elif share > 0.05 + 1e-9:
            here["warnings"] |= codes.SEGMENT_OVER_5_PERCENT
        warnings |= here["warnings"]
    return warnings


@kernel
def gauge_block(
    columns: Floats,
    fields: Integers,
    starts: Integers,
    choices: Choices,
    points: Records,
    cells: Floats,
    store: Records,
    verticals: Records,
    keep_verticals: bool,
    totals: Records,
) -> int:
    """Compute the gaugings whose rows begin at `starts` in `columns`, which hold these `fields` of `POINT`.

    `points` and `store` are room for one gauging and a spare row, and `cells` is `points` as plain numbers.
    Returns the number of `verticals` kept; their `index` is their gauging's place in `totals`.
    """
    written = 0
    for index in range(len(totals)):
        start, count = starts[index], starts[index + 1] - starts[index]
        for column in range(len(fields)):
            field = np.uint64(fields[column])
            for row in range(count):
                cells[np.uint64(row), field] = columns[column, np.uint64(start + row)]
        rows, total = points[:count], totals[index]
        _sort(rows, points[count:])
        own = verticals[
            written : written + _build_verticals(rows, verticals[written:], store, choices, total)
        ]
        if not total["fault"]:
            _close_channels(own, total)
        if not total["fault"]:
            _take_stock(own, choices, total)
        if not total["fault"]:
            _measure(own, store, choices, total)
        if not total["fault"]:
            total["warnings"] = _check(own, total)
        if keep_verticals and not total["fault"]:
            for position in range(len(own)):
                own[position]["index"] = index
            written += len(own)
    return written
