import math
from pathlib import Path

import numpy as np
import pytest

import stageflow as sf
from stageflow import Flag

TABLE = np.loadtxt(Path(__file__).parent / "tables/iso-18481-table-1.csv", delimiter=",", skiprows=1)
RECTANGLE = {"width": 1.0, "nappe": "confined"}


def test_all_38_rows_of_table_1(tmp_path):
    register = tmp_path / "stations.toml"
    register.write_text(
        '[[station]]\nid = "a"\ncontrol = [{ method = "end_depth_circular", diameter = 1.0 }]'
    )
    found = [[step.value for step in sf.explain(register, "a", depth).steps] for depth in TABLE[:, 0]]
    assert len(found) == 38
    np.testing.assert_allclose(found, TABLE, atol=1e-4)


def test_the_example_of_13_7():
    stated = {"width": 0.0005, "zero": 0.006, "sensor": 0.006}
    assert sf.EndDepthRectangular(**RECTANGLE, uncertainty=stated).flow(0.3).uncertainty[0] == pytest.approx(
        10.05, abs=0.005
    )


@pytest.mark.parametrize(
    ("overfall", "depth", "discharge", "uncertainty"),
    [
        (sf.EndDepthRectangular(**RECTANGLE), 0.3, 0.851343, 5.9447),
        (sf.EndDepthRectangular(width=1.0, nappe="unconfined"), 0.3, 0.851343 * 1.70642 / 1.6542, 5.9447),
        (sf.EndDepthTriangular(side_slope=0.7), 0.2, 0.0533157, 8.2500),
        (sf.EndDepthTrapezoidal(width=1.0, side_slope=1.0), 0.3, 1.088105, 6.0844),
        (sf.EndDepthTrapezoidal(width=1.0, side_slope=0, coefficient=1.6542), 0.3, 0.851343, 5.9447),
        (sf.EndDepthCircular(diameter=1.0), 0.3, 0.502794, 6.6540),
        (sf.EndDepthParabolic(semi_latus_rectum=0.025), 0.1, 0.0127932, (11.358**2 - 5**2 + 12**2) ** 0.5),
    ],
)
def test_reference_values(overfall, depth, discharge, uncertainty):
    """From a separate slow implementation."""
    flow = overfall.flow(depth)
    assert flow.discharge[0] == pytest.approx(discharge, rel=1e-6, abs=5e-8)
    assert flow.uncertainty[0] == pytest.approx(uncertainty, rel=1e-3)
    assert flow.flags[0] == 0


@pytest.mark.parametrize(
    ("overfall", "depth", "flags"),
    [
        (sf.EndDepthRectangular(**RECTANGLE), 0.04, Flag.BELOW_LIMIT),
        (sf.EndDepthRectangular(**RECTANGLE), 0.041, 0),
        (sf.EndDepthRectangular(**RECTANGLE, max_end_depth=0.5), 0.51, Flag.ABOVE_LIMIT),
        (sf.EndDepthTriangular(side_slope=1.0), 0.05, Flag.BELOW_LIMIT),
        (sf.EndDepthTriangular(side_slope=1.0), 0.051, 0),
        (sf.EndDepthTriangular(side_slope=1.01), 0.2, Flag.NONSTANDARD),
        (sf.EndDepthTriangular(side_slope=0.46), 0.2, Flag.NONSTANDARD),
        (sf.EndDepthTrapezoidal(width=1.0, side_slope=1.6), 0.2, Flag.NONSTANDARD),
        (sf.EndDepthCircular(diameter=2.0), 0.19, Flag.BELOW_LIMIT),
        (sf.EndDepthCircular(diameter=2.0), 0.9, 0),
        (sf.EndDepthCircular(diameter=2.0), 1.2, Flag.ABOVE_LIMIT),
        (sf.EndDepthCircular(diameter=2.0), 1.201, Flag.ABOVE_LIMIT | Flag.NO_SOLUTION),
        (sf.EndDepthParabolic(semi_latus_rectum=0.04), 0.1, Flag.NONSTANDARD),
    ],
)
def test_limits(overfall, depth, flags):
    assert overfall.flow(depth).flags[0] == flags


@pytest.mark.parametrize(
    ("overfall", "least_drop"),
    [
        (sf.EndDepthRectangular(**RECTANGLE), 0.6 * 0.2),
        (sf.EndDepthRectangular(**RECTANGLE, max_end_depth=0.5), 0.6 * 0.5),
        (sf.EndDepthParabolic(semi_latus_rectum=0.025, max_end_depth=0.5), 0.6 * 0.2),
    ],
)
def test_the_drop_to_the_tailwater(overfall, least_drop):
    flow = overfall.flow([0.2, 0.2], tailwater=[-least_drop - 0.001, -least_drop + 0.001])
    assert flow.flags.tolist() == [0, Flag.DROWNED | Flag.UNREDUCED]
    assert flow.discharge[0] == flow.discharge[1]


def test_the_parabolas_uncertainty_covers_other_ratios_until_one_is_given():
    """Models of the brink give ratios down to 0.731. With a ratio given, 13.4's 5 % and 2 % apply."""
    exact = {"semi_latus_rectum": 0.025, "uncertainty": {"zero": 0, "sensor": 0}}
    usual = sf.EndDepthParabolic(**exact).flow(0.1)
    given = sf.EndDepthParabolic(**exact, end_depth_ratio=0.731).flow(0.1)
    assert usual.uncertainty[0] > 100 * (given.discharge[0] / usual.discharge[0] - 1) > 11
    assert given.uncertainty[0] == pytest.approx(math.hypot(5, 2))


def test_the_two_discs_of_9_3_2():
    """In a vee of half-angle a, the centre of a disc of radius r lies r / sin(a) above the vertex."""
    distance = (0.05 - 0.02) / math.sin(math.radians(35))
    assert sf.two_disc_angle(0.10, 0.04, distance) == pytest.approx(70)
    with pytest.raises(sf.ConfigError, match="further apart"):
        sf.two_disc_angle(0.10, 0.04, 0.02)
