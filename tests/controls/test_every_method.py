"""What holds for every method."""

import math
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import stageflow as sf
from harness.cases import CASES
from stageflow import Flag
from stageflow._controls.methods import METHODS

every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
_GAUGED = {name: case for name, case in CASES.items() if case.control._gauges}
with_a_second_gauge = pytest.mark.parametrize("case", _GAUGED.values(), ids=_GAUGED)
NO_DISCHARGE = Flag.MISSING | Flag.NO_SOLUTION | Flag.BELOW_LIMIT | Flag.ABOVE_LIMIT | Flag.IMPLAUSIBLE


def test_every_method_has_a_case():
    assert {case.control.method for case in CASES.values()} == set(METHODS)


@every_case
@pytest.mark.slow
def test_agrees_with_the_standard_in_plain_numpy(case):
    levels = case.levels(30_000)
    flow, (discharge, uncertainty, flags) = case.control.flow(*levels), case.baseline(*levels)
    # Bisection may take either of the two roots near the joint of f's branches; see test_drowned.py.
    same_root = ~(np.abs(flow.discharge / discharge - 1) > 1e-9)
    assert same_root.mean() > (0.998 if case.submergence else 0.99999)
    np.testing.assert_allclose(flow.discharge, discharge, rtol=2e-3)
    np.testing.assert_allclose(flow.uncertainty[same_root], uncertainty[same_root], rtol=1e-4)
    np.testing.assert_array_equal(flow.flags, flags)


@every_case
def test_missing_readings(case):
    flow = case.control.flow(
        [
            math.nan,
            math.inf,
            -math.inf,
            None,
            -777,
            -999,
            -9999,
            -99999,
            -999999,
            99999,
            -6999,
            -1e300,
            1e6,
            1.7e308,
        ]
    )
    assert (flow.flags == Flag.MISSING).all()
    assert np.isnan(flow.discharge).all() and np.isnan(flow.uncertainty).all()


@every_case
def test_zero_and_negative_heads_are_dry(case):
    flow = case.control.flow([0.0, -0.0, -0.01, -49.0])
    assert (flow.flags == Flag.DRY).all()
    assert (flow.discharge == 0).all() and np.isnan(flow.uncertainty).all()


@every_case
def test_levels_that_cannot_be_real_have_no_discharge(case):
    flow = case.control.flow([-99.99, -51.0, 150.0, 999.9, 6999.0])
    assert (flow.flags == Flag.IMPLAUSIBLE).all()
    assert np.isnan(flow.discharge).all() and np.isnan(flow.uncertainty).all()


@with_a_second_gauge
@pytest.mark.slow
def test_a_second_gauge_that_cannot_be_real_is_absent(case):
    head = np.mean(case.heads)
    flow = case.control.flow([head] * 4, [math.nan, -6999.0, -99.99, 999.9])
    assert (flow.flags == flow.flags[0]).all() and flow.flags[0] & Flag.NO_SECOND_GAUGE
    np.testing.assert_array_equal(flow.discharge, flow.discharge[0])


@with_a_second_gauge
def test_a_tailwater_as_high_as_the_head_has_no_solution(case):
    head = np.mean(case.heads)
    flow = case.control.flow([head, head, 0.0, -0.2], [head, 1.5 * head, head, head])
    regime = Flag.DRY | Flag.DROWNED | Flag.UNREDUCED | Flag.NO_SOLUTION
    assert (flow.flags & regime == Flag.DROWNED | Flag.NO_SOLUTION).all()
    assert np.isnan(flow.discharge).all() and np.isnan(flow.uncertainty).all()
    assert (case.control.flow([-0.2, -0.2], [-0.1, 0.0]).flags == Flag.DRY).all()


@every_case
@pytest.mark.filterwarnings("ignore:.*has no use for")
def test_any_levels_give_a_value_or_a_reason(case):
    generator = np.random.default_rng(1)
    wild = generator.choice([-1, 1, 1], (2, 5000)) * 10 ** generator.uniform(-12, 4, (2, 5000))
    wild[:, ::50] = np.nan
    flow, modular = case.control.flow(wild[0], wild[1, ::-1]), case.control.flow(wild[0])
    absent = np.isnan(flow.discharge)
    assert (flow.flags[absent] & NO_DISCHARGE).all()
    assert (flow.discharge[~absent] >= 0).all()
    assert not (flow.discharge > modular.discharge).any()
    bound = flow.flags & Flag.UNREDUCED > 0
    np.testing.assert_array_equal(np.isfinite(flow.uncertainty), (flow.discharge > 0) & ~bound)


@every_case
def test_discharge_rises_with_head(case):
    stage = np.linspace(*case.heads, 20_001)
    discharge = case.control.flow(stage, **case.control._reference_levels(stage)).discharge
    discharge = discharge[~np.isnan(discharge)]
    # The real segments of the power rating do not quite meet.
    assert discharge.size > 15_000
    assert (discharge[1:] > discharge[:-1] * (0.99 if hasattr(case.control, "segments") else 1)).all()


@every_case
def test_a_record_does_not_depend_on_its_neighbours(case):
    levels = case.levels(30_011)
    order = np.random.default_rng(2).permutation(30_011)
    whole, shuffled = case.control.flow(*levels), case.control.flow(*(level[order] for level in levels))
    for name in ("discharge", "uncertainty", "flags"):
        np.testing.assert_array_equal(getattr(whole, name)[order], getattr(shuffled, name))
    assert case.control.flow(*(level[7] for level in levels)).discharge[0] == whole.discharge[7]


@every_case
def test_controls_are_values(case):
    assert pickle.loads(pickle.dumps(case.control)) == case.control
    assert len({case.control, case.control}) == 1


@pytest.mark.parametrize(
    "column",
    [
        [0.8, None],
        np.array([0.8, np.nan, 0.0, 0.0])[:2],
        np.array([0.8, 1.0, np.nan, 1.0])[::2],
        np.ma.array([0.8, 0.5], mask=[False, True]),
        pl.Series([0.8, None]),
        pl.concat([pl.Series([0.8]), pl.Series([None], dtype=pl.Float64)]),
        pa.array([0.8, None]),
        pa.chunked_array([[0.8], [None]], pa.float64()),
        pd.Series([0.8, np.nan]),
        pd.Series([0.8, None], dtype="Float64"),
    ],
    ids=lambda column: type(column).__module__,
)
def test_kinds_of_column(column):
    flow = sf.Crump(width=5.0, height=0.6).flow(column)
    assert flow.discharge[0] == pytest.approx(7.989958, rel=1e-6)  # from a separate slow implementation
    assert flow.flags.tolist() == [0, Flag.MISSING]


def test_shapes():
    weir = sf.Crump(width=5.0, height=0.6)
    assert weir.flow([]).discharge.shape == (0,)
    assert weir.flow(np.ones((2, 3)), tailwater=0.1).flags.shape == (2, 3)
    with pytest.raises(sf.ConfigError, match="tailwater has 2 values and stage has 3"):
        weir.flow([1, 1, 1], [0, 0])
    with pytest.raises(sf.ConfigError, match="stage must hold numbers"):
        weir.flow(["high"])


def test_bad_arguments_are_all_named():
    with pytest.raises(sf.ConfigError, match=r"width: must be greater than 0.*heigth: unknown key.*'height'"):
        sf.Crump(width=-1, heigth=0.6)


def test_an_unusable_second_gauge_warns():
    with pytest.warns(UserWarning, match="no use for crest_tapping"):
        sf.SquareEdge(width=1, height=0.3, length=0.5).flow(0.2, crest_tapping=0.1)
