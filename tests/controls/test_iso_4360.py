"""The Crump weir. "Reference" values come from a separate slow implementation of the same equations."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

import stageflow as sf
from harness import baselines
from stageflow import Flag

WEIR = sf.Crump(width=5.0, height=0.6)


def test_the_example_of_clause_11():
    stated = {"width": {"triangular": [0.149, 0.151]}, "zero": 0.0004, "sensor": 0.0007}
    flow = sf.Crump(width=0.15, height=0.06, cd=0.633, uncertainty=stated).flow(0.2)
    # The standard reads Cv = 1.329 from a graph. Solved, it is 1.331.
    assert flow.discharge[0] == pytest.approx(0.0353, rel=0.004)
    assert flow.discharge[0] == pytest.approx(0.035405, abs=5e-7)
    assert flow.uncertainty[0] == pytest.approx(4.49, abs=0.03)
    assert flow.flags[0] == Flag.ABOVE_LIMIT  # b/h is under 2


@pytest.mark.parametrize(
    ("second", "discharge", "uncertainty", "flags"),
    [
        ({}, 7.989958, 2.4572, 0),
        ({"crest_tapping": 0.56}, 6.295105, 2.4572, Flag.DROWNED),
        ({"tailwater": 0.72}, 7.023814, 2.9230, Flag.DROWNED),
        ({"tailwater": 0.765}, 4.645791, 11.761, Flag.DROWNED),
        ({"tailwater": 0.795}, math.nan, math.nan, Flag.DROWNED | Flag.NO_SOLUTION),
        ({"tailwater": 0.72, "crest_tapping": 0.56}, 6.295105, 2.4572, Flag.DROWNED),
        ({"tailwater": 0.72, "crest_tapping": math.nan}, 7.023814, 2.9230, Flag.DROWNED),
        ({"tailwater": math.nan}, 7.989958, 2.4572, Flag.NO_SECOND_GAUGE),
        ({"tailwater": -0.59}, 7.989958, 2.4572, 0),
    ],
)
def test_reference_values(second, discharge, uncertainty, flags):
    flow = WEIR.flow(0.8, **second)
    assert flow.discharge[0] == pytest.approx(discharge, rel=1e-6, nan_ok=True)
    assert flow.uncertainty[0] == pytest.approx(uncertainty, rel=1e-3, nan_ok=True)
    assert flow.flags[0] == flags


@pytest.mark.parametrize("seed", range(10))
def test_the_residual_of_equations_1_and_2(seed):
    generator = np.random.default_rng(seed)
    width, height, widening, coriolis = generator.uniform([0.2, 0.06, 1, 1], [30, 2, 3, 1.1]).tolist()
    weir = sf.Crump(width=width, height=height, approach_width=width * widening, coriolis=coriolis)
    h = generator.uniform(0.001, 4.5 * height, 2000)
    q = weir.flow(h).discharge
    total = h + coriolis * (q / (width * widening * (h + height))) ** 2 / (2 * 9.81)
    np.testing.assert_allclose(
        q, 0.633 * (1 - 0.0003 / h) ** 1.5 * 9.81**0.5 * width * total**1.5, rtol=1e-12
    )


def test_up_to_the_critical_limit():
    """x^2 = 8/27 is the limit. An error e in x^2 moves the root by e / room^0.5, whatever the solver."""
    weir = sf.Crump(width=100.0, height=0.1, cd=0.633)
    for room in 10.0 ** -np.arange(1, 11):
        x = math.sqrt(8 / 27 * (1 - room))
        h = 0.1 * x / (0.633 - x)
        y = brentq(lambda y, x=x: 1 + x * x * y**3 / 2 - y, 1, 1.5, xtol=1e-15, rtol=1e-15)
        assert weir.flow(h).discharge[0] == pytest.approx(0.633 * 9.81**0.5 * 100 * (y * h) ** 1.5, rel=1e-9)
    beyond = weir.flow(h * (1 + 1e-6))
    assert math.isnan(beyond.discharge[0]) and beyond.flags[0] & Flag.NO_SOLUTION


def test_converges_where_the_iteration_does():
    h = np.linspace(0.001, 2.7, 5000)
    np.testing.assert_allclose(WEIR.flow(h).discharge, baselines.crump(h, 5.0, 0.6, 1e-15)[0], rtol=1e-12)


@pytest.mark.parametrize(
    ("settings", "stage", "flags"),
    [
        ({}, 0.06, 0),
        ({"zero": 0.3}, 0.36, 0),
        ({}, 0.059, Flag.BELOW_LIMIT),
        ({"crest": "metal"}, 0.03, 0),
        ({"crest": "metal"}, 0.029, Flag.BELOW_LIMIT),
        ({}, 2.5, 0),
        ({}, 2.501, Flag.ABOVE_LIMIT),
        ({"width": 20.0}, 2.7, 0),
        ({"width": 20.0}, 2.701, Flag.ABOVE_LIMIT),
        ({"height": 0.05}, 0.1, Flag.NONSTANDARD),
        ({"width": 0.09, "crest": "metal"}, 0.04, Flag.NONSTANDARD),
        ({"zero": 0.3}, 0.3, Flag.DRY),
        ({"second_gauge": "tailwater"}, 0.5, Flag.NO_SECOND_GAUGE),
    ],
)
def test_the_limits_of_9_3(settings, stage, flags):
    assert sf.Crump(**{"width": 5.0, "height": 0.6} | settings).flow(stage).flags[0] == flags


def test_a_head_inside_the_boundary_layer():
    flow = WEIR.flow(0.0002)
    assert (flow.discharge[0], flow.flags[0]) == (0, Flag.BELOW_LIMIT)


def test_each_gauge_has_its_own_zero():
    raised = sf.Crump(width=5.0, height=0.6, zero=10.0, second_zero=-2.0).flow(10.8, tailwater=-1.28)
    assert raised.discharge[0] == pytest.approx(7.023814, rel=1e-6)
    assert sf.Crump(width=5.0, height=0.6, zero=10.0).flow(10.8, 10.72).discharge[0] == pytest.approx(
        7.023814, rel=1e-6
    )


def test_a_tapping_reduces_before_it_flags():
    flow = WEIR.flow([0.8, 0.8, 0.8], crest_tapping=[0.1, 0.195, 0.22])  # hp/H1 of 0.12, 0.22 and 0.25
    assert flow.flags.tolist() == [0, 0, Flag.DROWNED]
    assert flow.discharge[0] == WEIR.flow(0.8).discharge[0] > flow.discharge[1] > flow.discharge[2]
