"""Each method in plain NumPy, written from the standards with no code of stageflow's.

The benchmarks time these beside the kernels, and the tests use them as independent references. Each returns
discharge, uncertainty and flags for positive heads, with the default uncertainties.
"""

from pathlib import Path

import numpy as np

G = 9.81
U_WIDTH, U_HEAD = 0.0015, np.hypot(0.0015, 0.002)
BELOW, ABOVE, DROWNED, NO_SOLUTION = 8, 16, 64, 256
CRITICAL = (2 / 3) ** 1.5
TABLE_1 = np.loadtxt(
    Path(__file__).parents[1] / "tests/controls/tables/iso-3846-table-1.csv", delimiter=",", skiprows=1
)[:, 1:]


def _expanded(*percentages):
    return 2 * np.sqrt(sum(part**2 for part in percentages))


def _weir_uncertainty(coefficient, width, h):
    return _expanded(coefficient, 100 * U_WIDTH / width, 1.5 * 100 * U_HEAD / h)


def _limits(below, above):
    return np.where(below, BELOW, 0) | np.where(above, ABOVE, 0)


def _total_head(h, scale, area, tolerance):
    """The standard's iteration: start from H = h, and add the velocity head until nothing changes."""
    total = h
    while True:
        previous, total = total, h + (scale * total**1.5 / area) ** 2 / (2 * G)
        if not np.nanmax(np.abs(total / previous - 1)) > tolerance:
            return total


def _crump_cd(h):
    return 0.633 * (1 - 0.0003 / h) ** 1.5


def crump(h, width, height, tolerance=1e-10):
    scale = _crump_cd(h) * G**0.5 * width
    total = _total_head(h, scale, width * (h + height), tolerance)
    uncertainty = _weir_uncertainty(5 * (total / h) ** 1.5 - 4.5, width, h)
    return scale * total**1.5, uncertainty, _limits(h < 0.06, (h > 4.5 * height) | (h > width / 2))


def crump_tailwater_factor(ratio):
    curved = 1.035 * np.maximum(0.817 - ratio**4, 0) ** 0.0647
    return np.clip(np.where(ratio <= 0.93, curved, 8.686 - 8.403 * ratio), 0, 1)


def crump_tapping_factor(ratio):
    return np.minimum(1.04 * np.maximum(0.945 - ratio**1.5, 0) ** 0.256, 1)


def broad_crested_factor(ratio):
    curved = 1.045 * np.maximum(0.76 - ratio**4.2, 0) ** 0.0645
    return np.clip(np.where(ratio <= 0.925, curved, 5.70 - 5.245 * ratio), 0, 1)


def _heads(q, h1, h2, width, height):
    return (h + (q / (width * (h + height))) ** 2 / (2 * G) for h in (h1, h2))


def _drowned(equation, h1, h2, modular, width, height, last):
    """Bisect Q = equation(h1, h2, Q) to 1e-10, since plain iteration can cycle. Then differentiate it.

    Returns Q, H1, H2/H1, which records are drowned, and the share of the two heads in the uncertainty.
    """
    upstream, downstream = _heads(modular, h1, h2, width, height)
    drowned = (downstream > 0.75 * upstream) & (h2 + height >= (modular**2 / (G * width**2)) ** (1 / 3))
    low, high = np.zeros_like(modular), modular
    for _ in range(34):
        middle = (low + high) / 2
        under = equation(h1, h2, middle) >= middle
        low, high = np.where(under, middle, low), np.where(under, high, middle)
    q = np.where(drowned, (low + high) / 2, modular)
    upstream, downstream = _heads(q, h1, h2, width, height)
    step, at_root = 1e-8, equation(h1, h2, q)
    feedback = 1 - (equation(h1, h2, q + step) - at_root) / step
    slopes = [
        (moved - at_root) / step / feedback
        for moved in (equation(h1 + step, h2, q), equation(h1, h2 + step, q))
    ]
    q = np.where(drowned & (downstream > last * upstream), np.nan, q)
    return q, upstream, downstream / upstream, drowned, 100 * U_HEAD * np.hypot(*slopes) / q


def _with_drowning(modular, q, drowned, uncertainty):
    flags = modular[2] | np.where(drowned, DROWNED, 0) | np.where(np.isnan(q), NO_SOLUTION, 0)
    return q, np.where(drowned, np.maximum(uncertainty, modular[1]), modular[1]), flags


def crump_drowned(h, tailwater, width, height):
    def equation(h1, h2, q):
        upstream, downstream = _heads(q, h1, h2, width, height)
        return crump_tailwater_factor(downstream / upstream) * _crump_cd(h1) * G**0.5 * width * upstream**1.5

    modular = crump(h, width, height)
    q, total, _, drowned, heads = _drowned(equation, h, tailwater, modular[0], width, height, 0.98)
    uncertainty = _expanded(5 * (total / h) ** 1.5 - 4.5, 100 * U_WIDTH / width, heads)
    return _with_drowning(modular, q, drowned, uncertainty)


def _flat_v_law(total, width):
    """At 1:10, for an effective total head: Q, the head above the V, and Z He^2.5."""
    over = np.maximum(total - width / 20, 0)
    shape = total**2.5 - over**2.5
    return 0.8 * np.where(over > 0, 0.620, 0.615) * G**0.5 * 10 * shape, over, shape


def _flat_v_total_head(h, width, height, start, factor):
    total = start
    while True:
        q = _flat_v_law(total, width)[0] * factor(total)
        previous, total = total, h - 0.0008 + (q / (width * (h + height))) ** 2 / (2 * G)
        if not np.nanmax(np.abs(total / previous - 1)) > 1e-11:
            return total


def flat_v(h, width, height, cross_slope):
    assert cross_slope == 10
    total = _flat_v_total_head(h, width, height, h - 0.0008, lambda _: 1)
    q, over, shape = _flat_v_law(total, width)
    by_head, by_width = 2.5 * total * (total**1.5 - over**1.5) / shape, 2.5 * width / 20 * over**1.5 / shape
    uncertainty = _expanded(1.5, by_width * 100 * U_WIDTH / width, by_head * 100 * U_HEAD / h)
    return q, uncertainty, _limits(h < 0.06, h > 4.5 * height)


def flat_v_tapped(h, tapping, width, height):
    """The discharge at 1:10, by plain iteration down from the modular total head."""

    def factor(total):
        return np.minimum(1.078 * np.maximum(0.909 - ((tapping - 0.0008) / total) ** 1.5, 0) ** 0.183, 1)

    modular = _flat_v_total_head(h, width, height, h - 0.0008, lambda _: 1)
    total = _flat_v_total_head(h, width, height, modular, factor)
    return np.where(tapping - 0.0008 <= 0.93 * total, _flat_v_law(total, width)[0] * factor(total), np.nan)


def compound(h, sections):
    """Two Crump sections, with the gauge at the lower."""
    (width, height), (flank_width, flank_height) = ((one["width"], one["height"]) for one in sections)
    rise, scale = sections[1]["zero"], _crump_cd(h) * G**0.5 * width
    total = _total_head(h, scale, width * (h + height), 1e-10)
    over = np.maximum(total - rise, 0.0003)
    low, flank = scale * total**1.5, _crump_cd(over) * G**0.5 * flank_width * over**1.5
    share = flank / (low + flank)
    total_by_head = 1 + 2 * (total - h) * (1.5 / h - 1 / (h + height))
    by_head = (1 - share) * 1.5 / h + share * 1.5 / over * total_by_head
    by_width = (1 - share) / width + share / flank_width
    uncertainty = _expanded(
        5 * (total / h) ** 1.5 - 4.5, share, 100 * U_WIDTH * by_width, 100 * U_HEAD * by_head
    )
    below = (h < 0.06) | ((total > rise) & (h - rise < 0.06))
    above = (h > min(4.5 * height, width / 2)) | (h - rise > min(4.5 * flank_height, flank_width / 2))
    return low + flank, uncertainty, _limits(below, above)


def table_1(over_length, over_height):
    x, y = np.clip(10 * over_length - 1, 0, 17), np.clip(10 * over_height - 1, 0, 15)
    column, row = np.minimum(x.astype(int), 16), np.minimum(y.astype(int), 14)
    x, y = x - column, y - row
    upper = (1 - x) * TABLE_1[row, column] + x * TABLE_1[row, column + 1]
    lower = (1 - x) * TABLE_1[row + 1, column] + x * TABLE_1[row + 1, column + 1]
    return np.where((over_length <= 0.3) & (over_height < 0.15), 0.85, (1 - y) * upper + y * lower)


def _square_crest(h, width, height, length):
    return CRITICAL * G**0.5 * width * table_1(h / length, h / height) * h**1.5


def broad_crested(h, width, height, length):
    flags = _limits((h < 0.06) | (h <= 0.1 * length), (h >= 1.6 * length) | (h >= 1.6 * height))
    uncertainty = _weir_uncertainty(0.75 + 0.5 * (h / height) ** 2, width, h)
    return _square_crest(h, width, height, length), uncertainty, flags


def broad_crested_drowned(h, tailwater, width, height, length):
    modular = broad_crested(h, width, height, length)

    def equation(h1, h2, q):
        upstream, downstream = _heads(q, h1, h2, width, height)
        free = modular[0] if h1 is h else _square_crest(h1, width, height, length)
        return broad_crested_factor(downstream / upstream) * free

    q, _, ratio, drowned, heads = _drowned(equation, h, tailwater, modular[0], width, height, 0.975)
    divisor = np.minimum(table_1(h / length, h / height), np.maximum(broad_crested_factor(ratio), 1e-9))
    uncertainty = _expanded(0.75 / divisor**3 + 0.5 * (h / height) ** 2, 100 * U_WIDTH / width, heads)
    return _with_drowning(modular, q, drowned, uncertainty)


def square_edge(h, width, height, length):
    flags = _limits((h <= 0.06096) | (h <= 0.1 * length), (h >= 1.6 * length) | (h >= 1.6 * height))
    uncertainty = _weir_uncertainty(np.interp(h / height, [0.5, 1, 1.6], [3, 4, 5]) / 2, width, h)
    return _square_crest(h, width, height, length), uncertainty, flags


def round_nose(h, width, height, length, tolerance=1e-10):
    cd = (1 - 2 * 0.003 * length / width) * (1 - 0.003 * length / h) ** 1.5
    scale = CRITICAL * cd * G**0.5 * width
    total = _total_head(h, scale, width * (h + height), tolerance)
    error = np.where(total < 0.2 * length, np.maximum(2 * (21 - 20 * cd), 3), 3)
    above = (total > 0.57 * length) | (total >= 1.5 * height) | (total > width)
    return (
        scale * total**1.5,
        _weir_uncertainty(error / 2, width, h),
        _limits((h < 0.06096) | (total < 0.05 * length), above),
    )


def end_depth_rectangular(de, width):
    uncertainty = _weir_uncertainty(np.hypot(2.5, 1), width, de)
    return 1.6542 * width * G**0.5 * de**1.5, uncertainty, _limits(de <= 0.04, de > 100)


def end_depth_triangular(de, side_slope):
    uncertainty = _expanded(2.5, 1, 2.5 * 100 * U_HEAD / de)
    return 1.3594 * G**0.5 * side_slope * de**2.5, uncertainty, _limits(de <= 0.05, de > 100)


def end_depth_trapezoidal(de, width, side_slope):
    bed, sides = 1.70642 * width * de**1.5, 1.3594 * side_slope * de**2.5
    share = bed / (bed + sides)
    uncertainty = _expanded(2.5, 1, share * 100 * U_WIDTH / width, (2.5 - share) * 100 * U_HEAD / de)
    return G**0.5 * (bed + sides), uncertainty, _limits(de <= 0.05, de > 100)


def end_depth_circular(de, diameter):
    critical = de / 0.75
    angle = 2 * np.arccos(1 - 2 * critical / diameter)
    top, area = diameter * np.sin(angle / 2), diameter**2 * (angle - np.sin(angle)) / 8
    exponent = critical * (1.5 * top / area - (diameter - 2 * critical) / top**2)
    uncertainty = _expanded(
        2.5, 1.5, (2.5 - exponent) * 100 * U_WIDTH / diameter, exponent * 100 * U_HEAD / de
    )
    flags = _limits((de <= 0.05) | (de < 0.1 * diameter), de > 0.45 * diameter)
    return np.sqrt(G * area**3 / top), uncertainty, flags


def end_depth_parabolic(de, semi_latus_rectum):
    discharge = (128 * G * semi_latus_rectum / 2 / 27) ** 0.5 * (de / 0.772) ** 2
    return discharge, _expanded(6, 1, 2 * 100 * U_HEAD / de), _limits(de <= 0.05, de > 100)


def rating_power(stage, segments, rating):
    """`segments` are rows of up_to, coefficient, offset and exponent."""
    up_to, coefficient, offset, exponent = np.array(segments).T
    chosen = np.searchsorted(up_to[:-1], stage)
    depth, power = stage - offset[chosen], exponent[chosen]
    return (
        coefficient[chosen] * depth**power,
        _expanded(rating, power * 100 * U_HEAD / depth),
        _limits(False, stage > up_to[-1]),
    )


def rating_table(stage, points, offset, rating):
    levels, flows = np.array(points).T
    exponents = np.diff(np.log(flows)) / np.diff(np.log(levels - offset))
    below = np.searchsorted(levels[1:-1], stage, side="right")
    flags = _limits(stage < levels[0], stage > levels[-1])
    discharge = flows[below] * ((stage - offset) / (levels[below] - offset)) ** exponents[below]
    uncertainty = _expanded(rating, exponents[below] * 100 * U_HEAD / (stage - offset))
    return np.where(flags, np.nan, discharge), np.where(flags, np.nan, uncertainty), flags


def stage_fall(stage, tailwater, segments, rating):
    """With a reference fall of 1 m and an exponent of 0.5."""
    up_to, coefficient, offset, exponent = np.array(segments).T
    chosen = np.searchsorted(up_to[:-1], stage)
    depth, power, fall = stage - offset[chosen], exponent[chosen], stage - tailwater
    uncertainty = _expanded(rating, 100 * U_HEAD * (power / depth + 0.5 / fall), 100 * U_HEAD * 0.5 / fall)
    return (
        coefficient[chosen] * depth**power * fall**0.5,
        uncertainty,
        _limits(fall < 0.15, stage > up_to[-1]),
    )


def _kindsvater_shen(h, angle):
    ce = np.polyval([6.10393334e-6, -8.74466963e-4, 0.607165052], angle)
    kh = 0.3048 * np.polyval([-1.06215442e-8, 3.29819003e-6, -3.3955535e-4, 0.0144902648], angle)
    return ce * 8 / 15 * (2 * G) ** 0.5 * np.tan(np.radians(angle / 2)) * (h + kh) ** 2.5


def v_notch(h, angle, height, approach_width):
    discharge = _kindsvater_shen(h, angle)
    above = (h > 0.38) | (h > 0.4 * height) | (h > 0.2 * approach_width)
    return discharge, _expanded(0.5, 2.5 * 100 * U_HEAD / h), _limits(h < 0.06, above)


def v_notch_drowned(h, tailwater, **dimensions):
    free, _, flags = v_notch(h, **dimensions)
    ratio = (tailwater / h) ** 2.5
    elasticity = 0.385 * 2.5 * ratio / (1 - ratio)
    heads = 100 * U_HEAD * (2.5 + elasticity) / h, 100 * U_HEAD * elasticity / tailwater
    solved = tailwater <= 0.9 * h
    return (
        np.where(solved, free * (1 - ratio) ** 0.385, np.nan),
        np.where(solved, _expanded(0.5, 4, *heads), np.nan),
        flags | DROWNED | np.where(solved, 0, NO_SOLUTION),
    )


def thin_plate(h, width, height):
    """Kindsvater-Carter, of full width."""
    discharge = (0.602 + 0.075 * h / height) * 2 / 3 * (2 * G) ** 0.5 * (width - 0.0009) * (h + 0.001) ** 1.5
    error = np.where(h <= height, 1.5, np.where(h <= 1.5 * height, 2, 3))
    return discharge, _weir_uncertainty(error / 2, width, h), _limits(h < 0.03, h > 2 * height)


def cipolletti(h, width, height):
    flags = _limits(h < 0.06, (h > width / 3) | (h > height / 2))
    return 1.859 * width * h**1.5, _weir_uncertainty(2.5, width, h), flags


def compound_notch(h, notch_depth, crest_width):
    """At 90 degrees."""
    u = np.maximum(h - notch_depth, 0)
    discharge = 1.37 * (h**2.5 - u**2.5) + 1.77 * crest_width * u**1.5
    slope = (2.5 * 1.37 * (h**1.5 - u**1.5) + 1.5 * 1.77 * crest_width * u**0.5) / discharge
    departure = np.abs(_kindsvater_shen(h, 90) / (1.37 * h**2.5) - 1)
    error = 1 + 100 * departure * 1.37 * (h**2.5 - u**2.5) / discharge
    uncertainty = _expanded(np.where(u > 0, np.maximum(error, 5), error) / 2, 100 * U_HEAD * slope)
    return discharge, uncertainty, _limits((h < 0.06) | ((u > 0) & (u < 0.03)), False)


def parshall_3_ft(h):
    uncertainty = _expanded(2.5, 100 * U_WIDTH / 0.9144, 1.566 * 100 * U_HEAD / h)
    return 2.184 * h**1.566, uncertainty, _limits(h < 0.046, h > 0.762)


def long_throated(h, width, length, height, approach_width, side_slope, approach_side_slope):
    """From Q = 0, add the velocity head until nothing changes. Each critical depth is a quadratic's root."""
    layer, z = 0.003 * length, side_slope
    bed = width - 2 * layer * ((1 + z**2) ** 0.5 - z)
    approach = (h + height) * (approach_width + approach_side_slope * (h + height))
    q = np.zeros_like(h)
    while True:
        total = h - layer + (q / approach) ** 2 / (2 * G)
        linear = 3 * bed - 4 * z * total
        y = 4 * bed * total / (linear + np.sqrt(linear**2 + 40 * z * bed * total))
        area, top = y * (bed + z * y), bed + 2 * z * y
        previous, q = q, np.sqrt(G * area**3 / top)
        if not np.max(np.abs(previous / q - 1)) > 1e-10:
            break
    froude = q / approach / np.sqrt(G * approach / (approach_width + 2 * approach_side_slope * (h + height)))
    by_width, by_head = width * y / area, total * top / area
    uncertainty = _expanded(
        np.where(h <= 0.5 * length, 1.5, 2.5), by_width * 100 * U_WIDTH / width, by_head * 100 * U_HEAD / h
    )
    above = (h > 0.67 * length) | (h > 3 * width) | (h > 2) | (froude > 0.5)
    return q, uncertainty, _limits((h < 0.05) | (h < 0.05 * length), above)
