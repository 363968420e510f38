"""`export --step`, on synthetic records."""

import datetime as dt

import numpy as np
import polars as pl
import pytest
import xarray as xr
from polars.testing import assert_frame_equal

import stageflow as sf
from stageflow import Flag
from stageflow._export import result_tables, step_means
from tests.project import CRUMP, IDENTITY, edit, readings, station, utc

RATED = IDENTITY + "uncertainty = { rating = 2, zero = 0, sensor = 0.03 }\n"
VALUES = ["mean", "uncertainty", "coverage", "flags"]


def test_hourly_means_by_trapezoids(project):
    """The rating's error stays. The sensor's five errors have the weights 1/8, 1/4, 1/4, 1/4 and 1/8."""
    stage = np.random.default_rng(0).uniform(1, 2, 4 * 48 + 1)
    project.register(station("007", RATED))
    project.store(readings("2020-01-01", stage))
    project.run()
    hours = project.exported("flow", step="1h", until="2020-01-03")
    means = np.array([np.trapezoid(stage[4 * hour : 4 * hour + 5]) / 4 for hour in range(48)])
    assert hours.columns == ["station", "time", *VALUES, "approved"]
    assert hours["time"].to_list() == [utc("2020-01-01") + dt.timedelta(hours=hour) for hour in range(48)]
    np.testing.assert_allclose(hours["mean"], means)
    np.testing.assert_allclose(hours["uncertainty"], np.hypot(4, 6 * (14 / 64) ** 0.5 / means), rtol=1e-5)
    assert set(hours.select("coverage", "flags").rows()) == {(1, 0)}


def test_steps_shorter_than_the_logger_s_and_what_each_says_of_a_gap(project):
    project.register(station("007", RATED))
    project.store(readings("2020-01-01", [1, 2, None, 4, 5, 6], [0, 60, 120, 180, 720, 780]))
    project.run()
    assert project.exported("flow", step="30min").select("mean", "flags").rows() == [
        *[(1.25, 0), (1.75, 0)],
        *[(2.25, Flag.BRIDGED), (2.75, Flag.BRIDGED), (3.25, Flag.MISSING), (3.75, Flag.BRIDGED)],
        *[(None, Flag.MISSING)] * 18,
        *[(5.25, 0), (5.75, 0), (None, 0)],
    ]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_step_of_a_day_gives_the_daily_table_however_the_record_is_cut(project, monkeypatch, seed):
    random = np.random.default_rng(seed)
    minutes = np.cumsum(random.choice([15, 100, 500, 5000], 6000, p=[0.989, 0.005, 0.005, 0.001]))
    stage = np.where(random.random(6000) < 0.01, np.nan, 0.2 + 0.21 * np.sin(np.arange(6000) / 99))
    record = readings("2019-11-20", stage, minutes)

    def when(row):
        return f"{record['time'][row]:%FT%R}"

    controls = f"{CRUMP}{CRUMP}from = 2020-01-05T05:00:00Z\nzero = 0.01\n"
    controls += edit("interpolate", when(100), when(130)) + edit("exclude", when(900), when(1200))
    controls += edit(
        "discharge", when(2000), when(2300), f"points = [[{when(2100)}:00Z, 2]]\nuncertainty = 9"
    )
    project.register(station("007", controls, 'day_start = "09:00"\nutc_offset = "+05:30"'))
    for year, rows in record.group_by(pl.col("time").dt.year()):
        project.store(rows, f"007/{year[0]}.parquet")
    daily = project.computed("daily")
    hourly = project.exported("flow", step="1h")
    monkeypatch.setattr(result_tables, "_ROWS_AT_ONCE", 1)
    monkeypatch.setattr(step_means, "_STEPS_AT_ONCE", 7)
    days = project.exported("flow", step="1d")
    assert_frame_equal(days.select(VALUES), daily.select(VALUES), rel_tol=1e-5)
    assert days["time"].to_list() == [utc(f"{date}T03:30") for date in daily["date"]]
    monkeypatch.setattr(step_means, "_STEPS_AT_ONCE", 97)
    assert_frame_equal(project.exported("flow", step="1h"), hourly)
    period = project.exported("flow", step="1h", start="2019-12-30", until="2020-01-02T10:00Z")
    wanted = pl.col("time").is_between(utc("2019-12-30"), utc("2020-01-02T10:00"), "left")
    assert_frame_equal(period, hourly.filter(wanted))


def test_a_step_is_approved_once_all_its_time_is(project):
    project.store(readings("2020-01-01", [0.5] * 97))
    project.run()
    sf.approve(project.pipeline, until="2020-01-01T13:00Z", by="Team")
    assert project.exported("flow", step="6h")["approved"].to_list() == [True, True, False, False, False]


def test_the_other_formats_say_how_long_a_step_is(network, tmp_path, cli):
    for ending in ("nc", "xml", "xlsx"):
        sf.export(network.pipeline, "flow", step="2h", station="008", output=tmp_path / f"out.{ending}")
    with xr.open_dataset(tmp_path / "out.nc") as file:
        assert file["time_bounds"].values[0, 1] == np.datetime64("2021-01-05T11:00")
        assert file["mean"].values[0, 0] == 80
    assert "<wml2:aggregationDuration>PT7200S<" in (tmp_path / "out.xml").read_text()
    printed = cli("export", network.pipeline, "--table", "flow", "--step", "2h", "--station", "008").stdout
    assert printed.splitlines()[:2] == [
        "station,time,mean,uncertainty,coverage,flags",
        "008,2021-01-05T09:00:00Z,80.0,4.0,1.0,",
    ]


@pytest.mark.parametrize(
    ("table", "step", "message"),
    [
        ("daily", "1h", "only for --table flow"),
        ("flow", "1", "with its unit"),
        ("flow", "0.5s", "whole number"),
    ],
)
def test_a_wrong_step_is_refused(network, table, step, message):
    with pytest.raises(sf.ConfigError, match=message):
        sf.export(network.pipeline, table, step=step)
