"""The limits on integration, the meter's size and ice, each tried on both sides of the standard's figure."""

import re
from pathlib import Path

import polars as pl
import pytest

import stageflow as sf
from stageflow._gauging import codes
from tests.gauging.tables import edge, frame, one_vertical, result, row, uniform, warnings_of


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"exposure": 100.0}, set()),  # 4 m in 100 s
        ({"exposure": 99.0}, {"FAST"}),
        ({"exposure": 99.0, "unmeasured_bottom": 0.1}, set()),
        ({"velocity": 0.4, "lowering_speed": 0.02}, set()),
        ({"velocity": 0.39, "lowering_speed": 0.02}, {"FAST"}),
        ({"exposure": 30.0, "lowering_speed": 0.01}, set()),
        ({"exposure": 29.0, "lowering_speed": 0.01}, {"SHORT"}),
        ({"depth": 1.0}, set()),
        ({"depth": 0.9}, {"SHALLOW"}),
    ],
    ids=str,
)
def test_integration_by_7_1_5(columns, expected):
    found = warnings_of(result(one_vertical([{"cycle": n, "velocity": 1.0} | columns for n in (1, 2)])))
    assert {name for name in found if "INTEGRATION" in name} == {f"INTEGRATION_TOO_{it}" for it in expected}


@pytest.mark.parametrize(
    ("river", "meter_type", "expected"),
    [
        ({"depth": 0.4}, "rotating", set()),  # A.2.1
        ({"depth": 0.39}, "rotating", {"TOO_SHALLOW_FOR_METER"}),
        ({"depth": 0.3}, "electromagnetic", set()),  # A.6
        ({"depth": 0.29}, "electromagnetic", {"TOO_SHALLOW_FOR_METER"}),
        ({"depth": 0.1}, "acoustic", set()),
        ({"points": (0.05, 0.2, 0.6, 0.8, 0.95)}, "rotating", set()),
        ({"points": (0.04, 0.2, 0.6, 0.8, 0.95)}, "rotating", {"METER_BREAKS_SURFACE"}),
        ({"spacing": 0.11}, "acoustic", set()),  # 7.1.2
        ({"spacing": 0.1}, "acoustic", {"VERTICALS_TOO_CLOSE"}),
    ],
    ids=str,
)
def test_depth_and_spacing_against_a_meter_of_100_mm(river, meter_type, expected):
    table = uniform(3, **river)
    usual = warnings_of(result(table))
    assert warnings_of(result(table, meter_size=0.1, meter_type=meter_type)) - usual == expected
    assert warnings_of(result(table.with_columns(meter_size=0.1), meter_type=meter_type)) - usual == expected


@pytest.mark.parametrize(("width", "fewest"), [(0.4, 5), (0.8, 6), (2, 7), (4, 13), (6, 22)])
def test_the_older_counts_of_verticals_in_7_1_2(width, fewest):
    for count in (fewest - 1, fewest):
        found = warnings_of(result(uniform(count, spacing=width / (count + 1))))
        assert ("VERY_FEW_VERTICALS" in found) == (count < fewest)


@pytest.mark.parametrize("method", ["floats", "float_curve"])
@pytest.mark.slow
def test_three_float_paths_by_b_1_3(method):
    for count in (2, 3):
        found = warnings_of(result(uniform(count, points=(0.0,)), method=method))
        assert ("UNDER_THREE_FLOAT_PATHS" in found, "VERY_FEW_VERTICALS" in found) == (count < 3, False)


def test_integration_by_a_meter_with_several_equations():
    def warned(rows, **options):
        table = one_vertical(rows, revolutions=80, exposure=40)
        return "SEVERAL_METER_EQUATIONS" in warnings_of(result(table, **options))

    equations = {"up_to": [1.0, None, None], "slope": [0.2, 0.25, 0.7], "intercept": [0.06, 0.01, 0.0]}
    meters = pl.DataFrame({"meter": ["A", "A", "B"], **equations})
    assert warned([{"cycle": 1, "meter": "A"}], meters=meters)
    assert not warned([{"cycle": 1, "meter": "B"}], meters=meters)
    assert not warned([{"point": 0.6, "meter": "A"}], meters=meters)
    assert warned([{"cycle": 1, "meter_slope": 0.2}, {"cycle": 2, "meter_slope": 0.21}])
    assert not warned([{"cycle": 1, "meter_slope": 0.2}, {"cycle": 2, "meter_slope": 0.2}])


@pytest.mark.parametrize(
    ("count", "river", "expected"),
    [
        (20, {"velocity": 0.11, "depth": 0.31}, set()),
        (19, {}, {"FEW_RADAR_VELOCITIES"}),
        (20, {"velocity": 0.1}, {"TOO_SLOW_FOR_RADAR"}),
        (20, {"depth": 0.3}, {"TOO_SHALLOW_FOR_RADAR"}),
    ],
    ids=str,
)
def test_a_radar_by_c_1(count, river, expected):
    table = uniform(count, points=(0.0,), **river)
    assert warnings_of(result(table, meter_type="radar")) - warnings_of(result(table)) == expected


@pytest.mark.parametrize(("profiled", "warned"), [((2, 3, 4), False), ((3, 4), True), ((1, 2, 4), True)])
def test_the_profiles_at_a_radars_axis_by_c_1_2(profiled, warned):
    """The third of five verticals is the fastest."""
    rows = [
        row(at, 1.0, 1.0 - 0.1 * abs(at - 3), point)
        for at in range(1, 6)
        for point in ((0.0, 0.2, 0.4, 0.6, 0.8, 1.0) if at in profiled else (0.0,))
    ]
    found = warnings_of(result(frame([edge(0), *rows, edge(6)]), meter_type="radar"))
    assert ("RADAR_AXIS_NOT_PROFILED" in found) == warned


def test_a_warning_stands_on_its_own_vertical_and_gauging():
    shallow = frame([edge(0), row(1, 0.2, 1.0), row(2, 1.0, 1.0), edge(3)], gauging="a", channel="left")
    table = pl.concat([shallow, shallow.with_columns(pl.col("depth") * 2, gauging=pl.lit("b"))])
    warned = pl.col("warnings").str.contains("TOO_SHALLOW_FOR_METER")
    assert sf.gauge(table, meter_size=0.1).filter(warned)["gauging"].to_list() == ["a"]
    assert sf.gauge_verticals(table, meter_size=0.1).filter(warned)["distance"].to_list() == [1]


@pytest.mark.parametrize(("slush", "warned"), [(0.25, False), (0.26, True)])
def test_slush_by_e_2_2(slush, warned):
    found = warnings_of(result(uniform(5, depth=1.2, ice=0.2 + slush, slush=slush)))
    assert ("SLUSH_OVER_25_PERCENT" in found, "UNDER_ICE" in found) == (warned, True)


def test_slush_is_part_of_the_ice():
    with pytest.warns(UserWarning, match="underside of the slush"):
        sf.gauge(uniform(5, ice=0.1, slush=0.3))


@pytest.mark.parametrize(("count", "ice", "warned"), [(10, 0.2, False), (9, 0.2, True), (9, 0.0, False)])
def test_dead_water_by_e_2_2(count, ice, warned):
    table = uniform(count, ice=ice).with_columns(pl.col("velocity") * (pl.col("distance") != 1))
    assert ("DEAD_WATER_OVER_10_PERCENT" in warnings_of(result(table))) == warned


def test_the_manual_explains_every_warning():
    page = (Path(__file__).parents[2] / "docs" / "gaugings.md").read_text("utf-8")
    assert re.findall(r"^\| `([A-Z_\d]+)` \|", page, re.MULTILINE) == list(codes.WARNINGS)
