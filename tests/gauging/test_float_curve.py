"""The velocity curve of ISO 748 B.5, against sums worked by hand."""

import polars as pl
import pytest
from pytest import approx

import stageflow as sf
from tests.gauging.tables import edge, frame, result


def _float(start, end, velocity):
    path = {"distance": float(start), "distance_downstream": float(end), "factor": 1.0}
    return path | {"travel_distance": 60.0, "travel_time": 60 / velocity}


# The mean bed falls from 0 to 2 m over the first 3 m, and rises again over the last 3. The floats cross the
# middle line at 3 m and 6 m.
RIVER = frame(
    [
        *(edge(0), edge(3, 1.0, depth_downstream=3.0), edge(6, 2.0), edge(9)),
        *(_float(2, 4, 1.0), _float(7, 5, 2.0)),
    ]
)


def test_each_equal_segment_takes_the_mean_of_the_curve():
    found = result(RIVER, method="float_curve", segments=3)
    assert (found["method"], found["verticals"], found["area"]) == ("float_curve", 2, approx(12))
    assert found["discharge"] == approx(3 * 0.5 + 6 * 1.5 + 3 * 1.0)
    assert found["uncertainty_iso"] == result(RIVER)["uncertainty_iso"]
    segments = sf.gauge_verticals(RIVER, method="float_curve", segments=3).filter(method="float")
    assert segments["distance"].to_list() == approx([1.5, 4.5, 7.5])
    assert segments["share"].sum() == approx(100)


def test_the_power_law_beside_the_banks_gives_formula_4():
    found = result(RIVER, method="float_curve", segments=3, edges="power", exponent=5)
    assert found["discharge"] == approx(3 * 5 / 6 + 6 * 1.5 + 3 * 2 * 5 / 6, rel=1e-4)


def test_many_segments_give_the_integral_of_depth_times_velocity():
    assert result(RIVER, method="float_curve", segments=900)["discharge"] == approx(2 + 9 + 4, rel=1e-5)


def test_a_float_between_soundings_takes_its_depth_from_them():
    table = frame([edge(0), _float(1, 1, 1.0), edge(4, 2.0), edge(6)])
    assert sf.gauge_verticals(table)["depth"].to_list() == approx([0, 0.5, 2, 0])


def test_areas_alone_give_no_curve():
    areas = frame([{"distance": 1.0}, {"distance": 2.0}], area=5.0, travel_distance=30.0, travel_time=30.0)
    both = pl.concat([areas.with_columns(gauging=1), RIVER.with_columns(gauging=2)], how="diagonal")
    with pytest.warns(UserWarning, match="needs depths"):
        found = sf.gauge(both, method="float_curve", segments=3)
    assert found["discharge"].to_list() == [None, approx(13.5)]
