"""The mean velocity in a vertical. Expected values are the formulas of ISO 748, worked by hand."""

import math

import numpy as np
import polars as pl
import pytest
from pytest import approx
from scipy.integrate import quad

import stageflow as sf
from tests.gauging.tables import edge, frame, one_vertical, profile, result, row, vertical, warnings_of

SIX = {0: 1.3, 0.2: 1.2, 0.4: 1.1, 0.6: 0.97, 0.8: 0.8, 1: 0.5}


@pytest.mark.parametrize(
    ("points", "method", "expected"),
    [
        ({0.6: 0.97}, "one_point", 0.97),
        ({0.2: 1.2, 0.8: 0.8}, "two_point", 1.0),  # formula 6
        ({0: 1.3, 0.62: 0.9}, "kreps", 0.9736),  # 7
        ({0.2: 1.2, 0.6: 0.97, 0.8: 0.8}, "three_point", 0.985),  # 8
        ({0: 1.3, 0.2: 1.2, 0.6: 0.97, 0.8: 0.8, 1: 0.5}, "five_point", 0.991),  # 9
        (SIX, "six_point", 0.994),  # 10
        ({0.05: 1.3, 0.2: 1.2, 0.4: 1.1, 0.6: 0.97, 0.8: 0.8, 0.95: 0.5}, "six_point", 0.994),
        ({0: 1.3, 0.6: 0.97}, "one_point", 0.97),
        ({0: 2.0}, "surface", 1.7),  # 7.2.5
    ],
)
def test_the_method_is_recognised_from_the_points(points, method, expected):
    found = vertical(profile(points))
    assert (found["method"], found["velocity"]) == (method, approx(expected))


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("one_point", 0.97),
        ("two_point", 1.0),
        ("three_point", 0.985),
        ("five_point", 0.991),
        ("surface", 1.105),
    ],
)
def test_a_reduced_method_can_be_taken_from_a_fuller_profile(method, expected):
    assert vertical(profile(SIX), velocity_method=method)["velocity"] == approx(expected)


def test_a_method_whose_points_are_absent_is_not_applied_and_says_so():
    found = vertical(profile({0.6: 0.97}), velocity_method="two_point")
    assert found["velocity"] == 0.97
    assert "METHOD_NOT_APPLIED" in warnings_of(found)


def test_distribution_by_trapezoids_and_formula_4():
    points = {0.15: 1.2, 0.35: 1.1, 0.55: 1.0, 0.75: 0.9}
    measured = 0.15 * 1.2 + 0.2 * (1.15 + 1.05 + 0.95)
    assert vertical(profile(points))["velocity"] == approx(measured + 0.25 * 0.9 * 6 / 7)
    assert vertical(profile(points), exponent=4)["velocity"] == approx(measured + 0.25 * 0.9 * 0.8)
    m = 40 / 9.81**0.5 * (2 * 9.81**0.5 / (9.81**0.5 + 40) + 0.3)  # formula 5
    for found in vertical(profile(points), chezy=40), vertical(profile(points, chezy=40.0)):
        assert found["velocity"] == approx(measured + 0.25 * 0.9 * m / (m + 1))


@pytest.mark.parametrize(
    ("law", "velocity"),
    [("power", lambda z: z ** (1 / 6)), ("log", lambda z: max(0.1 * math.log(z / 0.002), 0))],
)
def test_an_adcp_profile_gives_the_integral_of_its_law(law, velocity):
    cells = {point: velocity(1 - point) for point in np.linspace(0.01, 0.8, 80)}
    found = vertical(profile(cells), extrapolation=law)
    assert found["method"] == "distribution"
    assert found["velocity"] == approx(quad(velocity, 0, 1, points=[0.002])[0], rel=5e-5)


@pytest.mark.parametrize(("lowest", "warned"), [(0.8, False), (0.79, True)])
def test_neighbouring_points_over_20_percent_apart(lowest, warned):
    found = result(profile({0.15: 1.0, 0.35: 1.0, 0.55: 1.0, 0.75: lowest}))
    assert ("POINTS_OVER_20_PERCENT" in warnings_of(found)) == warned


def test_integration_adds_its_unmeasured_zones():
    cycles = [{"cycle": 1, "velocity": 0.98}, {"cycle": 2, "velocity": 1.02}]
    found = vertical(one_vertical(cycles, unmeasured_top=0.09, unmeasured_bottom=0.15))
    assert (found["method"], found["velocity"]) == ("integration", approx((1.76 + 0.1 + 0.1) / 2))  # A.1, A.2
    assert not warnings_of(found) & {"CYCLES_OVER_10_PERCENT", "ONE_CYCLE", "REPEATED_POINT"}
    apart = one_vertical([{"cycle": 1, "velocity": 0.89}, {"cycle": 2, "velocity": 1.0}])
    assert "CYCLES_OVER_10_PERCENT" in warnings_of(result(apart))
    assert "ONE_CYCLE" in warnings_of(result(one_vertical(cycles[:1])))


def test_a_factor_replaces_the_surface_coefficient():
    assert "COEFFICIENT_ASSUMED" in warnings_of(vertical(profile({0: 2.0})))
    given = vertical(profile({0: 2.0}), surface_coefficient=0.9)
    assert given["velocity"] == approx(1.8)
    assert "COEFFICIENT_ASSUMED" not in warnings_of(given)
    assert vertical(profile({0: 2.0}, factor=0.8), surface_coefficient=0.9)["velocity"] == approx(1.6)


def _at_stage(table, name, stage, station="007", **more):
    columns = {"gauging": name, "stage": stage, "station": station} | more
    return table.with_columns(pl.lit(value).alias(key) for key, value in columns.items())


def test_the_surface_coefficient_follows_stage_between_paired_gaugings():
    noon = {"time": "2024-03-01T12:00:00Z"}
    paired = pl.concat(
        [
            _at_stage(profile({0: 1.0, 0.6: 0.8}), "beside", 1.0),
            _at_stage(profile({0: 2.0}), "radar", 3.0, **noon),
            _at_stage(profile({0.6: 1.8}), "meter", 3.0, **noon),
        ],
        how="diagonal",
    )
    radar = profile({0: 1.0})
    floods = [
        _at_stage(radar, "mid", 1.5),
        _at_stage(radar, "high", 4.0),
        _at_stage(radar, "other", 1.5, "008"),
    ]
    found = sf.gauge(pl.concat(floods), paired=paired)
    assert found["mean_velocity"].to_list() == approx([0.825, 0.9, 0.85])
    notable = [
        warnings_of(each) & {"STAGE_OUTSIDE_RANGE", "COEFFICIENT_ASSUMED"} for each in found.to_dicts()
    ]
    assert notable == [set(), {"STAGE_OUTSIDE_RANGE"}, {"COEFFICIENT_ASSUMED"}]
    with pytest.raises(sf.ConfigError, match="give no surface coefficient"):
        sf.gauge(radar, paired=radar)


@pytest.mark.parametrize(("angle", "expected"), [(60.0, 0.5), (-60.0, 0.5), (180.0, -1.0)])
def test_oblique_flow_by_formula_2(angle, expected):
    assert vertical(profile({0.2: 1.2, 0.8: 0.8}, angle=angle))["velocity"] == approx(expected)


def test_the_stage_is_the_mean_of_the_two_banks():
    """5.2.4"""
    assert result(profile({0.6: 1.0}, stage=1.0, stage_opposite=1.1))["stage"] == approx(1.05)
    apart = frame([edge(0, stage=1.0), row(1, 1.0, 1.0, stage=1.0), edge(2, stage_opposite=1.1)])
    assert result(apart)["stage"] == approx(1.05)
    assert result(profile({0.6: 1.0}, stage_opposite=1.1))["stage"] == approx(1.1)


def test_unsteady_flow_is_scaled_to_the_mean_reference_velocity():
    rows = [
        row(at, 1.0, 0.5 * rise, 0.6, reference_velocity=rise) for at, rise in enumerate([1.0, 1.2, 1.4], 1)
    ]
    assert sf.gauge_verticals(frame([edge(0), *rows, edge(4)]))["velocity"][1:4].to_list() == approx(
        [0.6] * 3
    )


def test_counts_take_the_equation_for_their_rate():
    meters = pl.DataFrame(
        {
            "meter": ["A", "A", "B"],
            "up_to": [1.0, None, None],
            "slope": [0.2, 0.25, 0.7],
            "intercept": [0.06, 0.01, 0.0],
        }
    )
    for meter, turns, expected in (
        ("A", 20, 0.16),
        ("A", 80, 0.51),
        ("A", -80, -0.51),
        ("A", 0, 0),
        ("B", 40, 0.7),
    ):
        table = one_vertical([{"point": 0.6, "revolutions": turns, "exposure": 40, "meter": meter}])
        assert vertical(table, meters=meters)["velocity"] == approx(expected)
    own = one_vertical(
        [{"point": 0.6, "revolutions": 80, "exposure": 40}], meter_slope=0.5, meter_intercept=0.02
    )
    assert vertical(own)["velocity"] == approx(1.02)


@pytest.mark.parametrize(
    ("points", "factor", "expected"),
    [
        ({0.5: 1.0}, None, 0.88),
        ({0.6: 1.0}, None, 0.92),
        ({0.2: 1.0, 0.8: 1.2}, None, 1.1),
        ({0.5: 1.0}, 0.9, 0.9),
    ],
)
def test_ice_takes_its_coefficient_and_the_effective_depth(points, factor, expected):
    assert result(profile(points, ice=0.5, factor=factor))["discharge"] == approx(1.5 * expected)


@pytest.mark.parametrize("angle", [20.0, 35.0])
def test_a_sounding_line_against_the_length_of_a_catenary(angle):
    """Under water the line's slope falls evenly from tan(angle) to nothing at the weight."""
    slope = math.tan(math.radians(angle))
    wet = 4.0
    depth = quad(lambda along: 1 / math.hypot(1, slope * along / wet), 0, wet)[0]
    paid_out = wet + math.hypot(5, 5 * slope) - 5
    table = profile({0.6: 1.0}, depth=None, line_length=paid_out, line_angle=angle, reel_height=5.0)
    assert vertical(table)["depth"] == approx(depth)
    assert ("LINE_OVER_30_DEGREES" in warnings_of(result(table))) == (angle > 30)


@pytest.mark.parametrize(("seconds", "warned"), [(30.0, False), (29.0, True)])
def test_short_exposure(seconds, warned):
    assert ("SHORT_EXPOSURE" in warnings_of(result(profile({0.6: 1.0}, exposure=seconds)))) == warned


def test_repeats_at_one_point_are_averaged():
    rows = [{"point": 0.2, "velocity": 1.0}, {"point": 0.8, "velocity": 0.5}, {"point": 0.2, "velocity": 1.2}]
    found = vertical(one_vertical(rows))
    assert found["velocity"] == approx(0.8)
    assert "REPEATED_POINT" in warnings_of(found)


def three_verticals(points, wall_velocity=None, **columns):
    """A rectangular channel 4 m wide and 1 m deep."""
    inner = [(x, 1.0, point, velocity) for x in (1.0, 2.0, 3.0) for point, velocity in points.items()]
    rows = [(0.0, 1.0, None, wall_velocity), *inner, (4.0, 1.0, None, wall_velocity)]
    return pl.DataFrame(rows, ["distance", "depth", "point", "velocity"], orient="row").with_columns(
        **columns
    )


def test_one_point_is_no_distribution():
    found = sf.gauge(three_verticals({0.6: 1.0}), velocity_method="distribution").row(0, named=True)
    assert found["discharge"] == approx(3.0) and "METHOD_NOT_APPLIED" in found["warnings"]


def test_a_surface_coefficient_does_not_scale_another_methods_points():
    table = three_verticals({0.0: 1.2, 0.6: 1.0}, factor=pl.when(pl.col("point") == 0).then(0.9))
    assert sf.gauge(table)["discharge"][0] == approx(3.0)
    assert sf.gauge(table, velocity_method="surface")["discharge"][0] == approx(3 * 1.2 * 0.9)


def test_a_still_wall_is_an_edge_and_no_vertical():
    assert sf.gauge(three_verticals({0.6: 1.0}, wall_velocity=0.0))["verticals"][0] == 3  # 7.1.2


def test_a_short_exposure_given_as_an_option_warns():
    assert "SHORT_EXPOSURE" in sf.gauge(three_verticals({0.6: 1.0}), exposure=10)["warnings"][0]
