"""The interval, and the uncertainty that the printed control gives to records.

Expected values are the ratings that made the synthetic gaugings, and agencies' gaugings left out of the fit.
"""

import tomllib
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from pytest import approx

import stageflow as sf
from harness import holdout
from harness.synthetic import rivers as synthetic

CASES = Path(__file__).parent / "cases"


def _fit(river):
    return sf.fit(pl.DataFrame(river._asdict(), nan_to_null=True).drop("name"))


def _scores(known, new):
    limits = _fit(known).interval(new.stage, new.uncertainty)
    return np.array(holdout.scored(new.discharge, limits["lower"].to_numpy(), limits["upper"].to_numpy()))


def _printed(found):
    (keys,) = tomllib.loads(f"[[station]]\n{found}")["station"][0]["control"]
    del keys["method"]
    keys["uncertainty"] |= {"zero": 0, "sensor": 0}
    return sf.RatingPower(**keys)


@pytest.mark.slow
def test_the_highest_gaugings_of_real_rivers_lie_inside_a_narrow_interval(real):
    rivers = holdout.real_rivers()
    inside, score = np.hstack([_scores(one.part(~one.highest()), one.part(one.highest())) for one in rivers])
    assert inside.mean() >= 0.92 and score.mean() <= 0.5


@pytest.mark.slow
def test_the_interval_allows_for_a_change_of_control_above_the_gaugings():
    rivers = [synthetic.river(kind, 40, seed) for kind in synthetic.KINDS for seed in (100, 101, 102)]
    inside, _ = np.hstack([_scores(one.part(~one.highest()), one.part(one.highest())) for one in rivers])
    assert inside.mean() >= 0.88


@pytest.mark.parametrize("datum", [0.0, 312.4])
def test_the_printed_control_gives_records_the_width_of_the_interval(datum):
    river = synthetic.river(synthetic.riffle, 40, 0)
    found = _fit(river._replace(stage=river.stage + datum))
    stage = np.geomspace(0.8 * river.stage[0], 5 * river.stage[-1], 60) + datum
    limits = found.interval(stage)
    half_width = 50 * (limits["upper"] - limits["lower"]) / limits["discharge"]
    assert _printed(found).flow(stage).uncertainty == approx(half_width.to_numpy(), rel=0.05)


@pytest.mark.parametrize("worst", ["low", "high"])
def test_the_interval_follows_a_scatter_that_varies_with_stage(worst):
    generator = np.random.default_rng(5)
    stage = np.geomspace(0.1, 3, 300)
    scatter = np.hypot(0.02, 0.02 / stage if worst == "low" else 0.06 * stage**0.5)
    found = sf.fit({"stage": stage, "discharge": 10 * stage**1.7 * generator.lognormal(0, scatter)})
    limits = found.interval(stage)
    assert (np.log(limits["upper"] / limits["lower"]) / 4).to_numpy() == approx(scatter, rel=0.3)


def test_less_water_never_passes_more():
    found = sf.fit(CASES / "f05_flat_uncertainty.csv")
    limits = found.interval([-1, *np.linspace(0.19, 0.8, 50), np.nan])
    assert limits.row(0) == (-1, 0, None, None) and limits.row(-1) == (None,) * 4
    assert limits["upper"].max() == limits["upper"][-2]


def test_a_river_may_still_flow_under_the_fitted_zero_but_not_under_a_surveyed_one():
    free, surveyed = (sf.fit(CASES / "f05_flat_uncertainty.csv", zero_flow=zero) for zero in (None, 0.2))
    _, discharge, lower, upper = free.interval(free.control.segments[0].offset - 0.05).row(0)
    assert discharge == lower == 0 < upper < free.residuals["discharge"].min()
    assert surveyed.interval(0.15).row(0) == (0.15, 0, None, None)


def test_a_flood_far_above_a_few_gaugings_is_inside_the_stated_uncertainty():
    flow = _printed(sf.fit(CASES / "f05_flat_uncertainty.csv")).flow([1.0, 4.0])
    assert abs(100 * (12 * 3.8**1.8 / flow.discharge[1] - 1)) < flow.uncertainty[1]
    assert flow.uncertainty[1] > 5 * flow.uncertainty[0]


def test_a_top_that_bends_over_is_warned_of_and_an_ordinary_one_allowed_for():
    found = sf.fit(CASES / "f08_top_segment_bends_over.csv")
    assert any("top segment's exponent is 0." in text for text in found.warnings)
    _, _, lower, upper = found.interval(5.0).row(0)
    assert lower < 230.45 * ((5.0 - 0.2) / (3.6 - 0.2)) ** (5 / 3) < upper


@pytest.mark.parametrize("units", ["m", "ft"])
def test_a_stage_that_was_seen_dry_is_rated_dry(units):
    control = sf.fit(CASES / "f10_zero_flow_seen.csv", units=units).control
    metres = 0.3048 if units == "ft" else 1.0
    dry, wet = control.flow([0.28 * metres, 0.3 * metres]).discharge
    assert dry == 0 < wet
