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
