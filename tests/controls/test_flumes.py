"""Parshall and long-throated flumes, against published tables and a slow solution."""

import math

import numpy as np
import polars as pl
import pytest
from scipy.optimize import brentq

import stageflow as sf
from stageflow import Flag

FOOT, INCH = 0.3048, 0.0254
SUBMERGED = Flag.DROWNED | Flag.UNREDUCED
RECTANGLE = {"width": 0.5, "length": 1.0, "height": 0.0, "approach_width": 1.0}


def rbc(width):
    sides = {"side_slope": 0.5, "approach_side_slope": 0.5}
    return sf.LongThroated(
        width=width, length=1.5 * width, height=width / 2, approach_width=width / 2, **sides
    )


@pytest.mark.parametrize(
    ("inches", "head", "published"),
    [(3, 0.1524, 0.009594), (9, 0.3048, 0.08694), (24, 0.1524, 0.07737), (120, 0.3048, 1.115)],
)
def test_parshall_discharges_published_by_openchannelflow(inches, head, published):
    for width in (inches * INCH, 1.009 * inches * INCH):
        flow = sf.Parshall(width=width).flow(head)
        assert flow.discharge[0] == pytest.approx(published, rel=9e-4) and flow.flags[0] == 0


def test_the_whole_parshall_tables(real):
    tables = pl.read_csv(real / "structures/parshall-tables.csv")
    assert tables.height == 3373
    for (inches,), rows in tables.group_by("throat_in"):
        discharge = sf.Parshall(width=inches * INCH).flow(rows["head_ft"] * FOOT).discharge
        np.testing.assert_allclose(1000 * discharge, rows["q_l_s"], rtol=9e-4)


@pytest.mark.parametrize("feet", [1, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 12, 15, 18, 20, 25, 30, 40, 50])
def test_parshall_sizes_follow_the_rules_in_feet(feet):
    """The USBR manual's rules, at a head of 2 ft."""
    cfs = 4 * feet * 2 ** (1.522 * feet**0.026) if feet <= 8 else (3.6875 * feet + 2.5) * 2**1.6
    flow = sf.Parshall(width=feet * FOOT).flow(2 * FOOT)
    assert flow.discharge[0] == pytest.approx(cfs * FOOT**3, rel=0.0008)
    assert flow.flags[0] == (Flag.NONSTANDARD if feet in (2.5, 18) else 0)


def test_a_metric_parshall_flume():
    """A flow meter's table gives 2.397 h^1.569 for 1 m."""
    flow = sf.Parshall(width=1.0).flow([0.2, 0.6])
    assert flow.discharge == pytest.approx(2.397 * np.array([0.2, 0.6]) ** 1.569, rel=0.003)
    assert not flow.flags.any()


def test_a_parshall_flume_with_no_known_rating_needs_one():
    for width in (0.1, 9 * FOOT, 20.0):
        with pytest.raises(sf.ConfigError, match=r"no rating is known.*give coefficient and exponent"):
            sf.Parshall(width=width)
    assert sf.Parshall(width=0.1, coefficient=0.25, exponent=1.5).flow(0.16).discharge[0] == pytest.approx(
        0.016
    )
    with pytest.raises(sf.ConfigError, match="exponent needs the coefficient"):
        sf.Parshall(width=FOOT, exponent=1.55)


@pytest.mark.parametrize(("inches", "limit"), [(3, 0.5), (9, 0.6), (36, 0.7), (120, 0.8)])
def test_parshall_modular_limits(inches, limit):
    flow = sf.Parshall(width=inches * INCH).flow([0.3, 0.3], [0.3 * limit, 0.3 * limit + 0.001])
    assert flow.flags.tolist() == [0, SUBMERGED] and flow.discharge[0] == flow.discharge[1]


@pytest.mark.parametrize(
    ("flume", "head", "expected"),
    [
        (rbc(0.1), 0.09144, 0.0072518),
        (rbc(0.2), 0.06096, 0.0058007),
        (rbc(0.2), 0.12192, 0.0193964),
        (rbc(0.2), 0.18288, 0.0410225),
        (sf.LongThroated(**RECTANGLE), 0.3, 0.144547),
    ],
)
def test_long_throated_reference_values(flume, head, expected):
    """From a separate slow implementation."""
    assert flume.flow(head).discharge[0] == pytest.approx(expected, rel=1e-5)


def test_the_rbc_tables(real):
    errors = []
    for (millimetres,), rows in pl.read_csv(real / "structures/rbc-tables.csv").group_by("throat_mm"):
        flume, head = rbc(millimetres / 1000), rows["head_ft"].to_numpy() * FOOT
        error = 100 * (1000 * flume.flow(head).discharge / rows["q_l_s"].to_numpy() - 1)
        errors += error[(head >= 0.2 * flume.length) & (head <= 0.67 * flume.length)].tolist()
    assert len(errors) == 133 and min(errors) > -2.05 and max(errors) < 2.75


@pytest.mark.parametrize("height", [0.001, 0.3, 5.0])
def test_a_rectangular_flume_is_a_round_nose_weir(height):
    shape = {"width": 1.0, "height": height, "length": 0.6, "boundary_layer": 0}
    head = np.geomspace(0.001, 3, 500)
    flume, weir = sf.LongThroated(**shape, approach_width=1.0), sf.RoundNose(**shape)
    np.testing.assert_allclose(flume.flow(head).discharge, weir.flow(head).discharge, rtol=1e-8)


def test_and_nearly_so_with_a_boundary_layer():
    """ASTM D5614 takes the layer as a share of the gauged head, so it shrinks the velocity head too."""
    shape, head = {"width": 1.0, "height": 0.3, "length": 0.6}, np.geomspace(0.001, 0.33, 500)
    flume, weir = sf.LongThroated(**shape, approach_width=1.0), sf.RoundNose(**shape)
    np.testing.assert_allclose(flume.flow(head).discharge, weir.flow(head).discharge, rtol=5e-4)


def slow_discharge(flume, h):
    """The least depth at which critical flow in the throat has the approach's energy."""
    layer, z = flume.boundary_layer * flume.length, flume.side_slope
    bed = flume.width - 2 * layer * (math.hypot(1, z) - z)
    approach = (h + flume.height) * (flume.approach_width + flume.approach_side_slope * (h + flume.height))

    def discharge(y):
        return np.sqrt(9.81 * (y * (bed + z * y)) ** 3 / (bed + 2 * z * y))

    def excess(y):
        throat = y + y * (bed + z * y) / (2 * (bed + 2 * z * y))
        return throat - (h - layer + flume.coriolis * (discharge(y) / approach) ** 2 / (2 * 9.81))

    trials = np.linspace(0, h - layer, 401)
    first = int(np.argmax(excess(trials) >= 0))
    return discharge(brentq(excess, trials[first - 1], trials[first], xtol=1e-15)) if first else math.nan


def test_any_flume_agrees_with_a_slow_solution():
    generator, unsolved = np.random.default_rng(5), 0
    for _ in range(150):
        width, height = 10 ** generator.uniform([-1.5, -3], [1, 0])
        slopes = generator.uniform(0, 3, 2) * generator.integers(0, 2, 2)
        flume = sf.LongThroated(
            width=width,
            length=1.0,
            height=height,
            approach_width=width * (1 + 10 ** generator.uniform(-3, 1)),
            side_slope=slopes[0],
            approach_side_slope=slopes[1],
            coriolis=generator.choice([1, 1.05]),
        )
        heads = 10 ** generator.uniform(-2, 0.7, 12)
        flow, expected = flume.flow(heads), [slow_discharge(flume, h) for h in heads]
        np.testing.assert_allclose(flow.discharge, expected, rtol=1e-10)
        np.testing.assert_array_equal(flow.flags & Flag.NO_SOLUTION > 0, np.isnan(expected))
        unsolved += np.isnan(expected).sum()
    assert 100 < unsolved < 900


@pytest.mark.parametrize(("exit", "limit"), [("abrupt", 0.75), ("gradual", 0.8)])
def test_long_throated_modular_limits(exit, limit):
    def total(h):
        return h + (0.144547 / h) ** 2 / (2 * 9.81)

    tailwater = brentq(lambda h: total(h) - limit * total(0.3), 0.14, 0.3)
    flow = sf.LongThroated(**RECTANGLE, exit=exit).flow(
        [0.3] * 3, [tailwater - 0.001, tailwater + 0.001, 0.02]
    )
    assert flow.flags.tolist() == [0, SUBMERGED, 0]  # the last is supercritical


@pytest.mark.parametrize(
    ("settings", "head", "flags"),
    [
        ({}, 0.002, Flag.BELOW_LIMIT),
        ({}, 0.05, 0),
        ({"length": 2}, 0.09, Flag.BELOW_LIMIT),
        ({}, 0.67, 0),
        ({}, 0.68, Flag.ABOVE_LIMIT),
        ({"width": 0.1}, 0.31, Flag.ABOVE_LIMIT),
        ({"width": 0.09}, 0.2, Flag.NONSTANDARD),
        ({"width": 0.85}, 0.3, Flag.ABOVE_LIMIT),  # a Froude number of about 0.55
        ({"width": 1, "approach_width": 3, "length": 4}, 2.1, Flag.ABOVE_LIMIT),
    ],
)
def test_long_throated_limits(settings, head, flags):
    assert sf.LongThroated(**RECTANGLE | settings).flow(head).flags[0] == flags


def test_a_throat_wider_than_its_approach_is_refused():
    with pytest.raises(sf.ConfigError, match="check approach_width and approach_side_slope"):
        sf.LongThroated(width=0.2, length=0.3, height=0.1, approach_width=0.1, side_slope=0.5)


def test_a_v_throat_is_critical_flow_in_a_triangle():
    """Q = (16/25) (2g/5)^0.5 z H^2.5. A boundary layer e on the sides lifts the vertex by e / sin 30."""
    shape = {"width": 0, "side_slope": 0.57735, "length": 1, "height": 0.2, "approach_width": 0.3}
    in_a_pool = sf.LongThroated(**shape | {"height": 1e3}, boundary_layer=0).flow(0.1)
    assert in_a_pool.discharge[0] == pytest.approx(0.0023146, rel=1e-4)
    head = np.array([0.005, 0.06, 0.3, 0.6])
    flow = sf.LongThroated(**shape, approach_side_slope=0.6).flow(head)
    approach = (head + 0.2) * (0.3 + 0.6 * (head + 0.2))
    total = np.maximum(head - 0.003 / 0.5 + (flow.discharge / approach) ** 2 / (2 * 9.81), 0)
    assert flow.discharge == pytest.approx(0.64 * (0.4 * 9.81) ** 0.5 * 0.57735 * total**2.5, rel=1e-6)
    assert flow.flags.tolist() == [sf.Flag.BELOW_LIMIT, 0, 0, 0]
    assert flow.uncertainty[2] == pytest.approx(2 * np.hypot(1.5, 2.5 * 100 * 0.0025 / 0.3))
    with pytest.raises(sf.ConfigError, match="the throat has no opening"):
        sf.LongThroated(**shape | {"side_slope": 0})
