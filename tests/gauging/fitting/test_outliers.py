"""Blunders among gaugings. All the gaugings are synthetic, and each blunder was put there on purpose."""

import datetime as dt
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from pytest import approx

import stageflow as sf

CASES = Path(__file__).parent / "cases"


def _rating(stage):
    return 12 * (stage - 0.2) ** 1.8


def _gauged(count=30, seed=0):
    """Q = 12 (h - 0.2)^1.8 to 3 %, in order of stage from 0.5 to 3 m."""
    stage = np.geomspace(0.5, 3, count)
    return stage, _rating(stage) * np.random.default_rng(seed).lognormal(0, 0.03, count)


def _outliers(found):
    return found.residuals["outlier"].arg_true().to_list()


@pytest.mark.parametrize(("name", "row"), [("blunder-low", 2), ("blunder-mid", 32)])
def test_one_blunder_leaves_the_rating_and_its_interval_as_they_were_without_it(name, row):
    clean, found = sf.fit(CASES / "blunder-none.csv"), sf.fit(CASES / f"{name}.csv")
    stages = [4.0, 4.5, 12.0]
    assert found.interval(stages).to_numpy() == approx(clean.interval(stages).to_numpy(), rel=0.03)
    assert found.residuals.filter("outlier")["row"].to_list() == [row]
    assert found.warnings[0].startswith(f"far from the rating: row {row}. It was given no weight")
    assert clean.warnings == () and _outliers(clean) == []


@pytest.mark.parametrize("count", [8, 30])
@pytest.mark.parametrize(("place", "factor"), [(0, 0.025), (0, 10), (4, 0.1), (4, 2), (-1, 0.1), (-1, 35)])
def test_a_wrong_discharge_is_found_at_either_end_and_in_the_middle(count, place, factor):
    stage, discharge = _gauged(count)
    discharge[place] *= factor
    found = sf.fit({"stage": stage, "discharge": discharge})
    assert _outliers(found) == [place % count]
    assert found.control.flow(stage[1:-1]).discharge == approx(_rating(stage[1:-1]), rel=0.06)


@pytest.mark.parametrize("factor", [0.1, 10, 100])
def test_a_wrong_stage_does_not_stretch_the_range_of_the_rating(factor):
    stage, discharge = _gauged()
    stage[15] *= factor
    found = sf.fit({"stage": stage, "discharge": discharge})
    assert _outliers(found) == [15]
    assert (found.control.min_stage, found.control.segments[-1].up_to) == approx((0.5, 3))


def test_several_blunders_do_not_hide_each_other():
    stage, discharge = _gauged(40)
    discharge[[0, 1, 20, 21, 33]] /= 40
    found = sf.fit({"stage": stage, "discharge": discharge})
    assert _outliers(found) == [0, 1, 20, 21, 33]
    assert "second state of the control" in found.warnings[1]


@pytest.mark.parametrize(("top", "factor"), [(3.5, 1.6), (6, 0.5), (6, 1), (6, 3)])
@pytest.mark.slow
def test_a_lone_flood_over_a_flood_plain_or_under_a_bridge_is_evidence(top, factor):
    stage, discharge = _gauged()
    without = sf.fit({"stage": stage, "discharge": discharge}).interval(top)["discharge"][0]
    found = sf.fit({"stage": [*stage, top], "discharge": [*discharge, flood := factor * _rating(top)]})
    assert _outliers(found) == [] and found.control.segments[-1].up_to == top
    assert abs(found.interval(top)["discharge"][0] - flood) < abs(without - flood)


def test_sound_gaugings_keep_their_weight():
    for seed in range(12):
        stage, discharge = _gauged((6, 12, 40)[seed % 3], seed)
        rough = discharge * np.random.default_rng(100 + seed).lognormal(0, 0.1, stage.size)
        assert _outliers(sf.fit({"stage": stage, "discharge": rough}, segments=1)) == []


def test_keep_restores_a_gauging_and_the_plot_marks_one_that_lost_its_weight(cli):
    labels = sf.fit(CASES / "blunder-mid.csv").plot().axes[0].get_legend_handles_labels()[1]
    assert "outlier, given no weight" in labels
    said = cli("fit", CASES / "blunder-mid.csv", "--keep", "32").stderr
    assert "but kept in the fit: row 32" in said and "no weight" not in said


def _monthly(bed):
    stage, discharge = (np.random.default_rng(1).permutation(values) for values in _gauged(48))
    dates = pl.date_range(dt.date(2010, 1, 1), dt.date(2013, 12, 1), "1mo", eager=True)
    return {"date": dates, "stage": stage + bed, "discharge": discharge}


@pytest.mark.slow
def test_a_new_datum_is_a_period_and_a_blunder_within_it_is_an_outlier():
    table = _monthly(np.where(np.arange(48) < 39, 0.0, 1.0))
    table["discharge"][[10, 44]] *= 3
    found = sf.fit(table, periods=True)
    assert found.periods["shift"].to_list() == approx([0, -1], abs=0.02)
    assert _outliers(found) == [10, 44]


def test_an_outlier_that_is_the_latest_gauging_may_be_a_change_of_control():
    table = _monthly(0.0)
    table["discharge"][-1] /= 3
    found = sf.fit(table)
    assert "the control may have changed at row 48 (2013-12-01)" in found.warnings[1]
    assert found.control.ageing.last_gauging.date() == dt.date(2013, 11, 1)
