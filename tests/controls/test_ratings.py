"""Power and table ratings, and their shifts. Expected values are closed forms."""

import math

import numpy as np
import pytest

import stageflow as sf
from stageflow import Flag

SEGMENTS = [
    {"up_to": 1.0, "coefficient": 10, "offset": 0.2, "exponent": 2},
    {"up_to": 2.0, "coefficient": 13, "offset": 0.5, "exponent": 1},
]


def test_power_segments_and_their_ends():
    flow = sf.RatingPower(segments=SEGMENTS, min_stage=0.3).flow([0.2, 0.25, 0.3, 1.0, 1.001, 2.0, 3.0])
    assert flow.discharge == pytest.approx([0, 0.025, 0.1, 6.4, 6.513, 19.5, 32.5])
    assert flow.flags.tolist() == [Flag.DRY, Flag.BELOW_LIMIT, 0, 0, 0, 0, Flag.ABOVE_LIMIT]
    assert np.isnan(flow.uncertainty).all()


def test_uncertainty_follows_the_local_slope():
    rating = sf.RatingPower(segments=SEGMENTS, uncertainty={"rating": 3, "zero": 0.006, "sensor": 0.008})
    assert rating.flow([0.7, 1.5]).uncertainty == pytest.approx([2 * math.hypot(3, 4), 2 * math.hypot(3, 1)])


def test_log_table_with_several_offsets():
    points = [[1, 0.5**2], [2, 1.5**2], [3, 2.25 * 2**3], [5, 2.25 * 4**3]]
    rating = sf.RatingTable(points=points, offsets=[0.5, 1.0], breakpoints=[2])
    assert rating.flow([1.5, 2.5, 4]).discharge == pytest.approx([1, 2.25 * 1.5**3, 2.25 * 3**3])
    assert rating.flow([1, 2, 3, 5]).discharge.tolist() == [q for _, q in points]


def test_linear_table_with_a_flat_step():
    rating = sf.RatingTable(points=[[-1, 2], [0, 4], [1, 4], [3, 10]], interpolation="linear")
    assert rating.flow([-0.5, 0.5, 2]).discharge == pytest.approx([3, 4, 7])


def test_a_log_table_is_linear_from_zero_flow():
    flow = sf.RatingTable(points=[[0.1, 0], [0.2, 0], [1, 4], [2, 16]]).flow([0.0, 0.2, 0.6, 1.5])
    assert flow.discharge == pytest.approx([0, 0, 2, 4 * (1.3 / 0.8) ** (math.log(4) / math.log(1.8 / 0.8))])
    assert flow.flags.tolist() == [Flag.DRY, Flag.DRY, 0, 0]


def test_a_log_table_takes_its_offset_from_the_point_of_zero_flow():
    points = [[152 + depth, 12 * depth**2] for depth in (0, 0.2, 0.5, 1, 2)]
    assert sf.RatingTable(points=points).flow([152.35, 153.5]).discharge == pytest.approx([1.47, 27])


def test_single_precision_stages_are_the_decimals_that_were_meant():
    table = sf.RatingTable(points=[[0.7, 1], [2.2, 9]]).flow(np.float32([0.7, 2.2]))
    assert table.discharge.tolist() == [1, 9] and not table.flags.any()
    steps = [SEGMENTS[0] | {"up_to": 1.1}, SEGMENTS[1]]
    assert sf.RatingPower(segments=steps).flow(np.float32(1.1)).discharge == pytest.approx([8.1])
    assert sf.Crump(width=5, height=0.6, zero=0.3).flow(np.float32([0.3])).flags[0] == Flag.DRY


def test_a_ratings_uncertainty_by_stage_is_linear_and_held_at_its_ends():
    stated = {"rating": {"table": [[0.5, 12], [0.9, 2], [1.5, 5]]}, "zero": 0, "sensor": 0}
    flow = sf.RatingPower(segments=SEGMENTS, uncertainty=stated).flow([0.3, 0.5, 0.8, 0.9, 1.3, 1.5, 9])
    assert flow.uncertainty == pytest.approx([24, 24, 9, 4, 8, 10, 10])


@pytest.mark.parametrize(("extrapolate", "expected"), [(False, [math.nan, math.nan]), (True, [1, 36])])
def test_outside_a_table(extrapolate, expected):
    flow = sf.RatingTable(points=[[1, 4], [2, 16]], extrapolate=extrapolate).flow([0.5, 3])
    assert flow.discharge == pytest.approx(expected, nan_ok=True)
    assert flow.flags.tolist() == [Flag.BELOW_LIMIT, Flag.ABOVE_LIMIT]


def test_zero_flow_that_is_only_extrapolated_is_not_dry():
    flow = sf.RatingTable(points=[[1, 5], [2, 15]], interpolation="linear", extrapolate=True).flow(
        [0.4, 0.75]
    )
    assert flow.discharge.tolist() == [0, 2.5] and (flow.flags == Flag.BELOW_LIMIT).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"points": [[1, 4], [2, 16], [3, 15]]}, r"point 3, \[3, 15\]: discharge falls"),
        ({"points": [[1, 4], [1, 5]]}, "point 2.*stage must rise"),
        ({"points": [[1, 4]]}, "at least 2"),
        ({"points": [[1, 4], [2, 5]], "offsets": [0, 0.1]}, "one more entry"),
        ({"points": [[1, 4], [2, 5]], "file": "a.csv"}, "not both"),
        ({"file": "absent.csv"}, r"absent\.csv.*No such file"),
        ({"segments": SEGMENTS[::-1]}, "segment 2 must have up_to above 2"),
        ({"segments": [SEGMENTS[0] | {"exponent": -1}]}, r"segments\[1\].exponent"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(sf.ConfigError, match=message):
        (sf.RatingPower if "segments" in settings else sf.RatingTable)(**settings)


def shift_on(days, shifts, stage=1.0):
    """With Q = stage, the discharge shows the shift."""
    rating = sf.RatingPower(segments=[{"coefficient": 1, "offset": 0, "exponent": 1}], shift=shifts)
    flow = rating.flow([stage] * len(days), time=[f"2020-01-{day:02d}T00:00:00Z" for day in days])
    assert ((flow.flags & Flag.ADJUSTED > 0) == (np.abs(flow.discharge - stage) > 1e-12)).all()
    return flow.discharge - stage


FIRST, SECOND = {"from": "2020-01-10", "points": [[0, 0.1]]}, {"from": "2020-01-20", "points": [[0, 0.3]]}


@pytest.mark.parametrize(
    ("ending", "expected"),
    [
        ({}, [0, 0.1, 0.18, 0.2, 0.26, 0.3, 0.3]),
        ({"hold_until": "2020-01-15"}, [0, 0.1, 0.1, 0.1, 0.22, 0.3, 0.3]),
        ({"until": "2020-01-15"}, [0, 0.1, 0.1, 0, 0, 0.3, 0.3]),
    ],
)
def test_shifts_in_time(ending, expected):
    days = [9, 10, 14, 15, 18, 20, 31]
    assert shift_on(days, [SECOND, FIRST | ending]) == pytest.approx(expected)
    assert shift_on(days[::-1], [FIRST | ending, SECOND]) == pytest.approx(expected[::-1])


def test_a_shift_is_linear_in_the_unshifted_stage():
    shift = [{"from": "2020-01-01", "points": [[1, 0.4], [3, 0.2]]}]
    assert [shift_on([2], shift, stage)[0] for stage in (0.5, 2, 9)] == pytest.approx([0.4, 0.3, 0.2])


def test_where_a_shift_is_zero_nothing_is_adjusted():
    shift = [{"from": "2020-01-01", "points": [[0, -0.1], [0.5, 0.2], [0.8, 0], [2, 0], [3, 0.1]]}]
    flow = sf.RatingPower(segments=SEGMENTS, shift=shift).flow([0.8, 1, 2], time=np.datetime64("2021-01-01"))
    assert not flow.flags.any()


def test_shifts_need_times_and_may_not_overlap():
    with pytest.raises(sf.ConfigError, match="needs time="):
        sf.RatingPower(segments=SEGMENTS, shift=[FIRST]).flow(1.0)
    with pytest.raises(sf.ConfigError, match="overlap"):
        sf.RatingPower(segments=SEGMENTS, shift=[FIRST | {"until": "2020-01-25"}, SECOND])
