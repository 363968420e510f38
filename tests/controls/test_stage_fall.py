"""Stage-fall ratings. Expected values are closed forms, and gaugings of the Rhone at Valence."""

import math

import numpy as np
import polars as pl
import pytest

import stageflow as sf
from stageflow import Flag
from tests.project import readings, station

SQUARE = [{"up_to": 9, "coefficient": 100, "offset": 0, "exponent": 2}]
CONTROL = """[[station.control]]
method = "stage_fall"
segments = [{ up_to = 9, coefficient = 100, offset = 0, exponent = 2 }]
"""
VALENCE = sf.StageFall(
    segments=[{"coefficient": 62.34, "offset": -7.36, "exponent": 5 / 3}], second_zero=0.02
)


def test_the_fall_decides_the_discharge_and_the_flags():
    flow = sf.StageFall(segments=SQUARE).flow([2.0] * 6, [-2, 1, 1.85, 1.99, 2.0, None])
    assert flow.discharge == pytest.approx([800, 400, 400 * 0.15**0.5, 40, math.nan, math.nan], nan_ok=True)
    reasons = [Flag.DROWNED | Flag.NO_SOLUTION, Flag.NO_SECOND_GAUGE | Flag.NO_SOLUTION]
    assert flow.flags.tolist() == [0, 0, 0, Flag.BELOW_LIMIT, *reasons]
    assert np.isnan(flow.uncertainty).all()
    assert sf.StageFall(segments=SQUARE).flow(2.0).flags[0] == reasons[1]


def test_the_optional_keys():
    rating = sf.StageFall(
        segments=SQUARE, reference_fall=0.5, fall_exponent=0.4, min_fall=0.3, second_zero=10
    )
    flow = rating.flow([2.0, 2.0], [11.5, 11.75])
    assert flow.discharge == pytest.approx([400, 400 * 0.5**0.4]) and flow.flags.tolist() == [
        0,
        Flag.BELOW_LIMIT,
    ]


@pytest.mark.parametrize("reference", [1.0, [[1, 0.2], [3, 0.6]]])
def test_uncertainty_has_the_slopes_of_both_gauges(reference):
    """Against central differences."""
    stated = {"rating": 3, "zero": 0.006, "sensor": 0.008}
    rating = sf.StageFall(segments=SQUARE, reference_fall=reference, uncertainty=stated)
    for h in (0.8, 2.0, 4.0):
        q = rating.flow([h, h + 1e-6, h - 1e-6, h, h], h - 0.3 + np.array([0, 0, 0, 1e-6, -1e-6])).discharge
        slopes = (q[1::2] - q[2::2]) / 2e-6 / q[0]
        assert rating.flow(h, h - 0.3).uncertainty[0] == pytest.approx(2 * math.hypot(3, *slopes), rel=1e-6)


def test_a_reference_fall_by_stage():
    rating = sf.StageFall(segments=SQUARE, reference_fall=[[1, 0.2], [3, 0.6]])
    assert rating.flow([0.5, 2, 4], [0.3, 1.6, 3.4]).discharge == pytest.approx([25, 400, 1600])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"reference_fall": 0}, "reference_fall: must be a fall above 0"),
        ({"reference_fall": [[2, 1], [1, 1]]}, "must rise"),
        ({"shift": [{"from": "2020-01-01", "points": [[0, 0.1]]}]}, "start a new control"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(sf.ConfigError, match=message):
        sf.StageFall(segments=SQUARE, **settings)


def test_a_run_reads_the_tailwater_unasked_and_a_table_is_at_the_reference_fall(project):
    project.register(station("007", CONTROL + "reference_fall = 0.5\nsecond_zero = 10"))
    project.store(readings("2020-01-01", [2.0, 2.0], tailwater=[10.0, 11.5]))
    assert project.computed()["discharge"].to_list() == pytest.approx([800, 400])
    table = sf.table(project.stations, "007", low=1, high=3, step=1)
    assert table["discharge"].to_list() == pytest.approx([100, 400, 900]) and table["flags"].max() == 0


def test_a_reference_value_at_valence():
    """From a separate calculation; 2600 m3/s was gauged."""
    assert VALENCE.flow(3.04, 2.34).discharge[0] == pytest.approx(2621, abs=0.5)


def test_the_scatter_of_the_gaugings_at_valence(real):
    gauged = pl.read_csv(real / "structures/valence-gaugings.tsv", separator="\t")
    flow = VALENCE.flow(gauged["h1"], gauged["h2"])
    residuals = 100 * np.log(gauged["Q"].to_numpy() / flow.discharge)
    small = (gauged["h1"] - gauged["h2"]).to_numpy() < 0.15
    assert residuals.size == 68
    assert (residuals[~small].std(), residuals[small].std()) == pytest.approx((5.9, 11.6), abs=0.06)
