"""Uncertainty after the last gauging. Expected values are closed forms, or from synthetic rivers."""

import datetime as dt
import tomllib
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from pytest import approx

import stageflow as sf

RESTLESS = Path(__file__).parent / "cases" / "restless-bed.csv"
LAST = dt.datetime(2000, 1, 1, tzinfo=dt.UTC)
YEAR = dt.timedelta(365.25)
AGEING = "ageing = { last_gauging = 2000-01-01, stage = 0.02, percent = 4.0 }"
REGISTER = """
[[station]]
id = "s"
year_start_month = 1
[[station.control]]
method = "rating_power"
segments = [{ up_to = 5.0, coefficient = 10.0, offset = 0.0, exponent = 2.0 }]
uncertainty = { rating = 3.0, zero = 0, sensor = 0 }
"""


def _expected(stage, years):
    """For Q = 10 h², a bed that is out by 0.02 m puts the flow out by 100 x 2 x 0.02 / h percent."""
    return 2 * np.sqrt(3**2 + np.sqrt(np.maximum(years, 0)) * (4**2 + (4 / stage) ** 2))


def _register(folder, text=REGISTER + AGEING):
    (path := folder / "stations.toml").write_text(text)
    return path


def test_a_records_uncertainty_grows_from_the_last_gauging(tmp_path):
    years, stage = np.array([-3, 0, 1, 16, 16.5]), np.array([1, 1, 1, 0.5, 4])
    frame = pl.DataFrame({"time": [LAST + float(one) * YEAR for one in years], "stage": stage})
    rated = sf.rate(frame, _register(tmp_path), station="s")
    assert rated["uncertainty"].to_list() == approx(_expected(stage, years), rel=1e-6)
    assert rated["discharge"].to_list() == approx(10 * stage**2)


def test_a_run_keeps_it_in_daily_and_annual_means_and_leaves_earlier_records_alone(tmp_path):
    """The stage is steady, so a mean's uncertainty is the mean of its records'."""
    time = pl.datetime_range(LAST - dt.timedelta(40), LAST + 2.1 * YEAR, "1h", eager=True)
    frame = pl.DataFrame({"time": time}).with_columns(station=pl.lit("s"), stage=1.0)
    frame.write_parquet(tmp_path / "levels.parquet")
    (pipeline := tmp_path / "pipeline.toml").write_text(
        'stations = "stations.toml"\noutput = "out"\n[archive]\npath = "levels.parquet"\n'
    )

    def run(text):
        _register(tmp_path, text)
        output = sf.run(pipeline, workers=1).output
        return [sf.scan(output, table).collect() for table in ("flow", "daily", "annual")]

    (plain, _, _), (flow, daily, annual) = run(REGISTER), run(REGISTER + AGEING)
    assert flow.filter(pl.col("time") <= LAST).equals(plain.filter(pl.col("time") <= LAST))
    assert flow["uncertainty"].equals(sf.rate(frame, tmp_path / "stations.toml")["uncertainty"])
    assert daily.filter(date=dt.date(2001, 1, 1))["uncertainty"][0] == approx(_expected(1, 1), rel=1e-3)
    second_year = _expected(1, np.linspace(1, 2, 1000)).mean()
    assert annual.filter(start=dt.date(2001, 1, 1))["uncertainty"][0] == approx(second_year, rel=1e-3)


def test_explain_and_table_show_it_at_their_time_and_in_the_stations_units(tmp_path):
    path, time = _register(tmp_path, (REGISTER + AGEING).replace('"s"', '"s"\nunits = "ft"')), LAST + YEAR
    found = sf.explain(path, "s", 1.0, time=time)
    assert found.uncertainty == approx(_expected(1, 1))
    assert {one.name: one.contribution for one in found.budget} == approx(
        {"rating": 3, "ageing": np.hypot(4, 4), "zero": 0, "sensor": 0}
    )
    assert sf.table(path, "s", low=1, high=2, step=1, time=time)["uncertainty"][0] == approx(_expected(1, 1))


def test_a_spreadsheet_register_takes_it(tmp_path):
    (path := tmp_path / "stations.csv").write_text(
        "id,method,coefficient,offset,exponent,uncertainty.rating,uncertainty.zero,uncertainty.sensor,"
        "ageing.last_gauging,ageing.stage (m),ageing.percent\ns,rating_power,10,0,2,3,0,0,2000-01-01,0.02,4\n"
    )
    assert sf.explain(path, "s", 1.0, time=LAST + YEAR).uncertainty == approx(_expected(1, 1))


def test_the_fall_of_a_stage_fall_rating_is_not_moved_by_the_bed():
    rating = sf.StageFall(
        segments=[{"coefficient": 10, "offset": 0, "exponent": 2}],
        uncertainty={"rating": 3, "zero": 0, "sensor": 0},
        ageing={"last_gauging": LAST, "stage": 0.02, "percent": 4},
    )
    assert rating.flow(2.0, 1.7, time=LAST + YEAR).uncertainty == approx(_expected(2, 1))
    assert rating.flow(2.0, 1.7).uncertainty == approx(6)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("rating = 3.0, ", "", "state uncertainty.rating"), (", stage = 0.02, percent = 4.0", "", "give stage")],
)
def test_an_ageing_that_would_do_nothing_is_refused(tmp_path, old, new, message):
    with pytest.raises(sf.ConfigError, match=message):
        sf.explain(_register(tmp_path, (REGISTER + AGEING).replace(old, new)), "s", 1.0)


def test_a_restless_bed_is_expected_to_move_again(tmp_path):
    found = sf.fit(RESTLESS, until="2014-08-01", periods=True)
    later = pl.read_csv(RESTLESS, try_parse_dates=True).filter(pl.col("date") > dt.date(2014, 8, 1))
    limits = found.interval(later["stage"], time=later["date"])
    assert later["discharge"].is_between(limits["lower"], limits["upper"]).mean() > 0.8

    frame = later.select("stage", time=pl.col("date").cast(pl.Datetime("us", "UTC")))
    rated = sf.rate(frame, _register(tmp_path, f'[[station]]\nid = "s"\n{found}'), station="s")
    assert (100 * (later["discharge"] / rated["discharge"] - 1).abs() < rated["uncertainty"]).mean() > 0.5
    in_python = found.control.flow(frame["stage"], time=frame["time"])
    assert in_python.uncertainty == approx(rated["uncertainty"].to_numpy(), rel=1e-5)


def _river(years, wander=0.0, seed=0, roughness=1.0):
    """60 gaugings to 2 % of Q = 10 (h - bed)^1.7. The bed wanders by `wander` metres in a year."""
    generator = np.random.default_rng(seed)
    depth = generator.uniform(0.4, 2.5, 60)
    bed = np.cumsum(generator.normal(0, wander * np.sqrt(years / 60), 60))
    time = [LAST - float(one) * YEAR for one in np.linspace(years, 0, 60)]
    discharge = roughness * 10 * depth**1.7 * generator.lognormal(0, 0.02, 60)
    return {"time": time, "stage": depth + bed, "discharge": discharge}


def test_it_follows_how_much_the_river_has_moved_and_how_long_it_was_watched():
    restless, new, old = (sf.fit(_river(*one)).control.ageing for one in ((10, 0.1), (0.5,), (30,)))
    assert restless.stage == approx(0.1, rel=0.6)
    assert restless.stage > new.stage > 2 * old.stage > 0 and new.percent > 2 * old.percent > 0


def test_the_printed_control_and_the_interval_age_alike():
    found, stage, time = sf.fit(_river(10, 0.01)), [0.8, 1.5, 2.4], LAST + 9 * YEAR
    limits, fresh = found.interval(stage, time=time), found.interval(stage)
    half_width = 50 * (limits["upper"] - limits["lower"]) / limits["discharge"]
    assert found.control.flow(stage, time=time).uncertainty == approx(half_width.to_numpy(), rel=0.05)
    assert (limits["upper"] > fresh["upper"]).all() and found.interval(stage, time=LAST).equals(fresh)


def test_only_the_last_of_several_ratings_ages_and_an_undated_one_does_not():
    table = _river(5, roughness=np.where(np.arange(60) < 30, 1, 0.8))
    controls = tomllib.loads(f"[[station]]\n{sf.fit(table, periods=True)}")["station"][0]["control"]
    assert ["ageing" in one for one in controls] == [False, True]
    undated = sf.fit({name: table[name][:30] for name in ("stage", "discharge")})
    assert undated.control.ageing is None and "does not grow with time" in undated.toml
