"""Uncertainty, against the standard's examples and a plainly written reference."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from tests.gauging.tables import edge, frame, random_river, result, row, uniform, warnings_of

SPEEDS, SECONDS = [0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 1.0], [30, 60, 120, 180]
# Table D.3, a list for each time
UPPER = [[25, 14, 8, 5, 4, 4, 4], [20, 11, 6, 4, 3, 3, 3], [15, 8, 5, 3, 3, 3, 3], [10, 7, 4, 3, 3, 2, 2]]
LOWER = [[40, 17, 9, 5, 4, 4, 4], [30, 14, 7, 4, 3, 3, 3], [25, 10, 5, 3, 3, 3, 3], [20, 8, 4, 3, 3, 2, 2]]
WEIGHTS = {1: [1], 2: [0.5, 0.5], 3: [0.25, 0.5, 0.25]}


def test_the_current_meter_example_of_9_2_2():
    found = result(uniform(20, points=(0.2, 0.8), velocity=0.31, exposure=180.0))
    assert round(found["uncertainty_iso"], 2) == 5.78
    parts = [
        found[f"iso_{name}"] / 2
        for name in ("verticals", "instruments", "width", "depth", "points", "exposure")
    ]
    assert parts == approx([2.5, 1.0, *(value / math.sqrt(20) for value in (0.5, 0.5, 3.5, 3.0))])


def test_the_float_example_of_9_3_3():
    floats = frame([{"distance": at} for at in range(5)], area=10.0, travel_distance=50.0, travel_time=40.0)
    assert round(result(floats)["uncertainty_iso"], 2) == 21.13
    assert result(floats, float_uncertainty=(15, 0, 0))["uncertainty_iso"] == approx(
        2 * math.sqrt(7.5**2 + 227 / 5)
    )


def _reference(table, group_rating):
    """Formula 19, IVE and the bed-slope estimator, one vertical at a time."""
    x, d, v, own = [], [], [], []
    for (distance,), rows in table.group_by("distance", maintain_order=True):
        points = rows.drop_nulls("velocity").to_dicts()
        n = len(points)
        x.append(distance)
        d.append(rows["depth"][0])
        v.append(np.dot(WEIGHTS[n], [each["velocity"] for each in points]) if n else 0.0)
        exposure = meter = 0.0
        for each in points:
            speed = each["velocity"]
            by_time = [np.interp(speed, SPEEDS, line) for line in (LOWER if each["point"] == 0.8 else UPPER)]
            exposure += np.interp(each["exposure"], SECONDS, by_time) ** 2
            line = [10, 5, 2.5, 2, 1.5] if group_rating else [10, 2.5, 1.25, 1, 0.5]
            fast = 1.0 if group_rating else 0.5
            meter += np.interp(speed, [0.03, 0.1, 0.12, 0.25, 0.5], line, right=fast) ** 2 / n
        velocity = {1: 7.5, 2: 3.5, 3: 3.17}[n] ** 2 + (meter + exposure) / n if n else 0
        own.append(0.5**2 + (1.5 if d[-1] <= 0.3 else 0.5) ** 2 + velocity)
    x, d, v, own = map(np.array, (x, d, v, own))
    left, right = np.diff(x, prepend=x[0]), np.diff(x, append=x[-1])
    b = (left + right) / 2
    q = b * d * v
    share = q / q.sum()
    count = np.interp(len(x) - 2, [5, 10, 15, 20, 25, 30, 35], [7.5, 4.5, 3, 2.5, 2, 1.5, 1])
    iso = count**2 + 1 + share**2 @ own

    def scatter(y):
        total = 0.0
        for i in range(2, len(x) - 2):
            w = (x[i + 1] - x[i]) / (x[i + 1] - x[i - 1])
            total += (y[i] - w * y[i - 1] - (1 - w) * y[i + 1]) ** 2 / (2 * (1 - w + w**2))
        return total / (len(x) - 5)

    ive = (
        1
        + 1e4
        * np.sum((0.005 * q) ** 2 + (b * v) ** 2 * scatter(d) + (b * d) ** 2 * scatter(v))
        / q.sum() ** 2
    )
    gradient = np.abs(np.diff(d)).sum() / np.ptp(x)
    depth = (100 * gradient * (left**2 + right**2) / (4 * math.sqrt(3) * (left + right)))[1:-1] / d[1:-1]
    slope = iso - count**2 + share[1:-1] ** 2 @ (1.25 * depth**2)
    return [q.sum(), *(2 * math.sqrt(variance) for variance in (iso, ive, slope))]


@settings(max_examples=30)
@given(st.integers(0, 10_000), st.integers(10, 45), st.booleans())
def test_all_three_estimates_against_the_reference(seed, count, group_rating):
    table = random_river(seed, count)
    found = result(table, meter_rating="group" if group_rating else "individual")
    names = ["discharge", "uncertainty_iso", "uncertainty_ive", "uncertainty_bed_slope"]
    assert [found[name] for name in names] == approx(_reference(table, group_rating), rel=1e-9)


@pytest.mark.parametrize(
    ("points", "table_d4"),
    [((0.0,), 15), ((0.0, 0.62), 3.5), ((0, 0.2, 0.6, 0.8, 1.0), 2.5), (np.arange(1, 10) / 10, 0.5)],
)
def test_the_uncertainty_of_each_velocity_method(points, table_d4):
    assert result(uniform(25, points=points))["iso_points"] == approx(2 * table_d4 / 5)


@pytest.mark.parametrize(
    ("points", "expected", "warned"),
    [
        ((0.15, 0.35, 0.55, 0.75), 3.0, False),  # 0.25 from the bed: between five points (0.2) and two (0.3)
        ((0.125, 0.375, 0.625, 0.875), 3.5 - 2 / 3, False),  # well spread, but between two points and five
        (
            (0.05, 0.1, 0.15, 0.2),
            11.25,
            True,
        ),  # 0.8 from the bed: between one point (0.6) and the surface (1)
        (np.linspace(0.05, 0.4, 30), 7.5, True),
        (np.linspace(0.05, 0.95, 19), 0.5, False),
    ],
)
def test_a_distribution_is_only_as_good_as_its_points_are_many_and_spread(points, expected, warned):
    """9.4 c, with the figures of Table D.4 interpolated by hand."""
    found = result(uniform(25, points=points))
    assert found["iso_points"] == approx(2 * expected / 5)
    assert ("PROFILE_INCOMPLETE" in warnings_of(found)) == warned


@settings(max_examples=30)
@given(st.sets(st.integers(0, 50), min_size=4, max_size=6))
def test_no_six_points_or_fewer_beat_the_six_point_method(fiftieths):
    assert result(uniform(1, points=[at / 50 for at in fiftieths]))["iso_points"] >= 2 * 2.5 - 1e-9


@pytest.mark.parametrize(("bottom", "expected"), [(0.1, 0.5), (0.6, 7.5)])
def test_an_integration_is_judged_by_its_unmeasured_zones(bottom, expected):
    found = result(uniform(25, points=(None,), unmeasured_bottom=bottom))
    assert found["iso_points"] == approx(2 * expected / 5)


def test_the_users_own_uncertainties_by_formula_20():
    own = {"u_m": 3.0, "u_s": 0.7, "u_b": 0.2, "u_d": 1.1, "u_p": 4.0, "u_c": 2.0, "u_e": 6.0}
    found = result(uniform(4, points=(0.2, 0.8)), **own)
    each = 0.2**2 + 1.1**2 + 4.0**2 + (2.0**2 + (6.0**2 + 6.0**2)) / 2
    assert found["uncertainty_iso"] == approx(2 * math.sqrt(3.0**2 + 0.7**2 + each / 4))
    assert "UNCERTAINTY_UNDERSTATED" not in warnings_of(found)
    assert result(uniform(16), u_s=3, u_b=0)["uncertainty_ive"] == approx(6)
    assert result(uniform(16), **dict.fromkeys(own, 0))["uncertainty_iso"] == 0


def test_floats_take_the_users_own_by_formula_23():
    floats = frame([{"distance": at} for at in range(5)], area=10.0, travel_distance=50.0, travel_time=40.0)
    found = result(floats, u_m=4, u_b=2, u_d=3)
    assert found["uncertainty_iso"] == approx(2 * math.sqrt(4**2 + (2**2 + 3**2 + 275) / 5))


@pytest.mark.parametrize(("width", "table_d1"), [(100, 0.15), (125, 0.2), (150, 0.2), (200, 0.25)])
def test_table_d1(width, table_d1):
    assert result(uniform(4, spacing=width / 5), u_b="range_finder")["iso_width"] == approx(table_d1)


@pytest.mark.parametrize(("depth", "table_d2"), [(0.35, 1.5), (0.4, 0.65), (6.0, 0.65), (10.0, 0.25)])
def test_table_d2(depth, table_d2):
    assert result(uniform(4, depth=depth), u_d="sounding")["iso_depth"] == approx(table_d2)


def test_ive_needs_ten_verticals_and_takes_a_floor():
    assert result(uniform(9))["uncertainty_ive"] is None
    assert result(uniform(10))["ive_depth"] == 0
    assert result(uniform(16), ive_depth_floor=0.02)["ive_depth"] == approx(2 * 2 / 4)


def test_a_given_bed_slope_and_soundings_between_the_verticals():
    plain = result(uniform(16), bed_slope=45)
    each = 100 * 2 / (4 * math.sqrt(3) * 2)
    assert (plain["bed_slope_depth"], plain["bed_slope_velocity"]) == approx((2 * each / 4, each / 4))
    rows = [row(at / 2, 1.0, None if at % 2 else 1.0, None if at % 2 else 0.6) for at in range(1, 34)]
    sounded = result(frame([edge(0), *rows, edge(17)]), bed_slope=45)
    assert (sounded["bed_slope_depth"], sounded["bed_slope_velocity"]) == approx((each / 4, each / 4))


def test_fewer_verticals_than_table_d6_covers():
    assert "UNCERTAINTY_UNDERSTATED" in warnings_of(result(uniform(4))) - warnings_of(result(uniform(5)))
