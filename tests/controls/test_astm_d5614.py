import math

import pytest
from scipy.optimize import brentq

import stageflow as sf
from stageflow import Flag

IDEAL = (2 / 3) ** 1.5 * 9.81**0.5
EXACT = {"width": 0, "zero": 0, "sensor": 0}
SUBMERGED = Flag.DROWNED | Flag.UNREDUCED
TABLE_1 = {
    0.1: 1.002,
    0.2: 1.009,
    0.3: 1.021,
    0.4: 1.039,
    0.5: 1.064,
    0.6: 1.098,
    0.7: 1.146,
    0.8: 1.218,
    0.9: 1.340,
}


@pytest.mark.parametrize(("ratio", "cv"), TABLE_1.items())
def test_table_1(ratio, cv):
    weir = sf.RoundNose(width=1.0, height=1 / ratio - 1, length=2.0, boundary_layer=0)
    assert weir.flow(1.0).discharge[0] / IDEAL == pytest.approx(cv, abs=0.001)


@pytest.mark.parametrize(
    ("weir", "stage", "discharge", "uncertainty"),
    [
        (sf.SquareEdge(width=1.2725, height=0.3, length=0.5), 0.4, 0.572623, 4.9320),
        (sf.RoundNose(width=1.0, height=0.3, length=0.6), 0.1, 0.0529782, 8.1657),
    ],
)
def test_reference_values(weir, stage, discharge, uncertainty):
    """From a separate slow implementation."""
    flow = weir.flow(stage)
    assert flow.discharge[0] == pytest.approx(discharge, rel=1e-6)
    assert flow.uncertainty[0] == pytest.approx(uncertainty, rel=1e-3)


def test_the_errors_of_11_4():
    square = sf.SquareEdge(width=2.0, height=1.0, length=2.0, uncertainty=EXACT)
    assert square.flow([0.3, 0.5, 0.75, 1.0, 1.6]).uncertainty == pytest.approx([3, 3, 3.5, 4, 5])
    rounded = sf.RoundNose(width=2.0, height=1.0, length=2.0, uncertainty=EXACT)
    cd = (1 - 2 * 0.003) * (1 - 0.003 * 2.0 / 0.12) ** 1.5
    assert rounded.flow([0.12, 0.8]).uncertainty == pytest.approx([2 * (21 - 20 * cd), 3])


@pytest.mark.parametrize(
    ("over_length", "limit"), [(0.2, 0.8), (0.3, 0.8), (0.5, 0.6), (0.7, 0.4), (1.0, 0.24), (1.59, 0.0728)]
)
def test_square_edge_submergence_7_4_2_2(over_length, limit):
    weir = sf.SquareEdge(width=2.0, height=1.0, length=0.4 / over_length)
    flow = weir.flow([0.4, 0.4], [0.4 * (limit - 0.002), 0.4 * (limit + 0.002)])
    assert flow.flags.tolist() == [0, SUBMERGED]
    assert flow.discharge[0] == flow.discharge[1]


@pytest.mark.parametrize("kind", [sf.SquareEdge, sf.BroadCrested])
def test_7_4_2_2_holds_for_a_tailwater_under_critical_depth(kind):
    """At h/L = 1.57 the limit is 0.079. The tailwater is 0.360 m deep, and critical depth is 0.368 m."""
    assert kind(width=1.0, height=0.3, length=0.3).flow(0.47, 0.128 * 0.47).flags[0] == SUBMERGED


@pytest.mark.parametrize(("over_drop", "limit"), [(0.1, 0.63), (0.5, 0.75), (1.0, 0.80)])
@pytest.mark.parametrize("sloped_back", [False, True])
def test_round_nose_submergence_7_4_2_3(over_drop, limit, sloped_back):
    shape = {"width": 2.0, "height": 1.0, "length": 1.5}
    q = sf.RoundNose(**shape).flow(0.4).discharge[0]
    upstream = 0.4 + (q / (2.0 * 1.4)) ** 2 / (2 * 9.81)
    drop, downstream = upstream / over_drop, upstream * (limit + 0.05 * sloped_back)
    tailwater = brentq(lambda h: h + (q / (2.0 * (h + drop))) ** 2 / (2 * 9.81) - downstream, 0.1, 0.4)
    weir = sf.RoundNose(**shape, downstream_height=drop, sloped_back=sloped_back)
    assert weir.flow([0.4, 0.4], [tailwater - 0.001, tailwater + 0.001]).flags.tolist() == [0, SUBMERGED]


@pytest.mark.parametrize(
    ("kind", "settings", "stage", "flags"),
    [
        (sf.SquareEdge, {"length": 0.5}, 0.0605, Flag.BELOW_LIMIT),
        (sf.SquareEdge, {"length": 0.5}, 0.062, 0),
        (sf.SquareEdge, {}, 0.09, Flag.BELOW_LIMIT),
        (sf.SquareEdge, {}, 0.8, Flag.ABOVE_LIMIT),
        (sf.SquareEdge, {"length": 0.2}, 0.33, Flag.ABOVE_LIMIT),
        (sf.SquareEdge, {"width": 0.29}, 0.2, Flag.NONSTANDARD),
        (sf.SquareEdge, {"height": 0.14, "length": 0.4}, 0.2, Flag.NONSTANDARD),
        (sf.SquareEdge, {"length": 2.1}, 0.3, Flag.NONSTANDARD),
        (sf.RoundNose, {}, 0.3, 0),
        (sf.RoundNose, {}, 0.055, Flag.BELOW_LIMIT),
        (sf.RoundNose, {"length": 3.0}, 0.14, Flag.BELOW_LIMIT),
        (sf.RoundNose, {}, 0.56, Flag.ABOVE_LIMIT),  # the total head is over 0.57 L
        (sf.RoundNose, {"length": 3.0}, 0.72, Flag.ABOVE_LIMIT),
        (sf.RoundNose, {"width": 0.4}, 0.4, Flag.ABOVE_LIMIT),
        (sf.RoundNose, {"radius": 0.05}, 0.26, Flag.ABOVE_LIMIT),
        (sf.RoundNose, {"height": 0.14}, 0.1, Flag.NONSTANDARD),
        (sf.RoundNose, {"width": 0.5, "length": 3.0}, 0.3, Flag.NONSTANDARD),
    ],
)
def test_the_limits_of_7_2_5_and_7_3_5(kind, settings, stage, flags):
    assert kind(**{"width": 2.0, "height": 0.5, "length": 1.0} | settings).flow(stage).flags[0] == flags


def test_a_head_inside_the_boundary_layer():
    flow = sf.RoundNose(width=1.0, height=0.3, length=0.6).flow(0.001)
    assert (flow.discharge[0], flow.flags[0]) == (0, Flag.BELOW_LIMIT)
    assert math.isnan(flow.uncertainty[0])
