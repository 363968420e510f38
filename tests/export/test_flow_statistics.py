"""`export --table statistics`. Records other than the Ray's and the Ngaruroro's are synthetic."""

import datetime as dt
import math
import statistics

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import stageflow as sf
from stageflow import Flag
from stageflow._export.flow_statistics import baseflow, low_flow_quantile
from tests.project import IDENTITY, edit, readings, station

TABLE = """[[station.control]]
method = "rating_table"
interpolation = "linear"
points = [[0.5, 0.5], [50, 50]]
"""


def with_daily_means(project, days, settings=""):
    """`days` has `date` and `discharge`, which an edit makes the station's daily means."""
    days.write_csv(project.folder / "days.csv")
    span = f"{days['date'][0]}T00:00", f"{days['date'][-1] + dt.timedelta(1)}T00:00"
    project.register(station("007", IDENTITY + edit("discharge", *span, 'file = "days.csv"'), settings))
    project.run()


def row_of(project, **options):
    return project.exported("statistics", **options).row(0, named=True)


def test_the_ray_s_baseflow_is_the_published_one(project, real):
    """Tallaksen and van Lanen (2004), through lfstat. In 1996 baseflow sums to 4.03, and flow to 19.93."""
    ray = pl.read_csv(real / "daily-flows/ray.csv", separator=";", decimal_comma=True)
    np.testing.assert_allclose(baseflow(ray["discharge"].to_numpy()), ray["baseflow"], atol=5.1e-5)
    with_daily_means(project, ray.select(pl.col("time").str.to_date("%d.%m.%Y").alias("date"), "discharge"))
    year = row_of(project, start="1996-01-01", until="1997-01-01")
    assert year["bfi"] == pytest.approx(4.03 / 19.93, abs=3e-4)
    assert year["mean"] * year["days"] == pytest.approx(19.93, abs=0.005)


def test_the_ngaruroro_s_mam7_is_the_published_one(project, real):
    """Tallaksen and van Lanen (2004) give 4.40 for September 1990 to August 2000."""
    days = pl.read_csv(
        real / "daily-flows/ngaruroro.csv", has_header=False, new_columns=["date", "discharge"]
    )
    days = days.with_columns(pl.col("date").str.to_date("%d-%m-%Y")).filter(pl.col("date").dt.year() > 1988)
    with_daily_means(project, days, "year_start_month = 9")
    row = row_of(project, start="1990-09-01", until="2000-09-01")
    assert (round(row["mam7"], 2), row["years"], row["notes"]) == (4.40, 10, None)


def years_of_flow(count):
    """Six-hourly from October 2000. Year n has a level fortnight of 1 + n / 10, and one reading of 20 + n."""
    stage = np.full(4 * (dt.date(2000 + count, 10, 1) - dt.date(2000, 10, 1)).days + 1, 5.0)
    for year in range(count):
        stage[1461 * year + 1000 :][:57], stage[1461 * year + 401] = 1 + year / 10, 20 + year
    return stage


def run_with(project, stage, absent=()):
    project.register(station("007", TABLE))
    project.store(readings("2000-10-01", stage, 360).filter(~pl.int_range(pl.len()).is_in(list(absent))))
    project.run()


def test_every_figure_of_eleven_years(project):
    run_with(project, stage := years_of_flow(11))
    row, logs = row_of(project), np.log(1 + np.arange(11) / 10)
    means = ((stage[1:] + stage[:-1]) / 2).reshape(-1, 4).mean(axis=1)
    cuts = statistics.quantiles(means, n=20, method="inclusive")
    assert list(row)[:12] == (
        [
            "station",
            "start",
            "end",
            "days",
            "mean",
            "q10",
            "q50",
            "q95",
            "mam7",
            "q7_10",
            "bfi",
            "median_annual_flood",
        ]
    )
    assert (row["start"], row["end"], row["days"]) == (dt.date(2000, 10, 1), dt.date(2011, 9, 30), means.size)
    assert [
        row[name] for name in ("mean", "q10", "q50", "q95", "mam7", "median_annual_flood")
    ] == pytest.approx([means.mean(), cuts[17], cuts[9], cuts[0], 1.5, 25])
    fitted = stats.pearson3(stats.skew(logs, bias=False), logs.mean(), logs.std(ddof=1))
    assert row["q7_10"] == pytest.approx(math.exp(fitted.ppf(0.1)))
    assert (row["coverage"], row["years"], row["flags"], row["notes"]) == (1, 11, 0, None)


def test_a_broken_year_and_a_year_outside_the_period_are_left_out(project):
    run_with(project, years_of_flow(4), absent=range(1461 + 100, 1461 + 500))
    row = row_of(project, until="2004-09-30")
    assert (row["years"], row["flags"]) == (2, Flag.MISSING) and row["coverage"] < 0.95
    assert (row["mam7"], row["median_annual_flood"], row["q7_10"]) == (pytest.approx(1.1), 21, None)
    assert row["notes"] == "q7_10: needs 10 complete water years, and there are 2"


def test_a_short_record_and_a_period_without_one(project):
    run_with(project, [5.0] * 49)
    row = row_of(project)
    assert [name for name, value in row.items() if value is None] == [
        *("q95", "mam7", "q7_10", "bfi", "median_annual_flood")
    ]
    assert "q95: needs 20 daily means" in row["notes"] and "bfi: the record is too short" in row["notes"]
    row = row_of(project, start="2020-01-01")
    assert (row["days"], row["mean"], row["start"]) == (0, None, None) and "no day has a mean" in row["notes"]


@pytest.mark.parametrize(("year", "median"), [(2, 21), (0, None)])
def test_a_flood_above_the_rating_matters_if_it_could_move_the_median(project, year, median):
    stage = years_of_flow(3)
    stage[1461 * year + 600] = 60
    run_with(project, stage)
    row = row_of(project)
    assert (row["median_annual_flood"], row["flags"]) == (median, Flag.INCOMPLETE)
    assert "mean: is too low" in row["notes"] and "bfi: is too high" in row["notes"]


def test_a_drought_below_the_rating_leaves_no_low_flow_figures(project):
    stage = years_of_flow(1)
    stage[1000:1100] = 0.2
    run_with(project, stage)
    row = row_of(project)
    assert (row["q95"], row["mam7"], row["q10"]) == (None, None, 5) and "too low to rate" in row["notes"]


def test_flows_below_a_limit_that_are_still_rated_keep_the_low_flow_figures(project):
    project.register(station("007", IDENTITY + "min_stage = 9"))
    project.store(readings("2000-10-01", years_of_flow(1), 360).filter(pl.int_range(pl.len()) != 99))
    project.run()
    assert row_of(project)["mam7"] == 1


@pytest.mark.parametrize("power", [0.5, 3])
@pytest.mark.parametrize("dry", [0, 1, 2])
def test_7q10_against_scipy_with_either_skew_and_dry_years(power, dry):
    logs = np.linspace(0, 1, 20 - dry) ** power
    fitted = stats.pearson3(stats.skew(logs, bias=False), logs.mean(), logs.std(ddof=1))
    expected = 0 if dry == 2 else math.exp(fitted.ppf((0.1 - dry / 20) / (1 - dry / 20)))
    assert low_flow_quantile(np.r_[np.zeros(dry), np.exp(logs)], 0.1) == pytest.approx(expected)


@given(*[st.lists(st.floats(0, 100), max_size=60)] * 2)
def test_baseflow_starts_afresh_after_a_gap_and_never_exceeds_the_flow(before, after):
    flow = np.r_[before, np.nan, after]
    base = baseflow(flow)
    np.testing.assert_array_equal(base, np.r_[baseflow(np.array(before)), np.nan, baseflow(np.array(after))])
    assert not (base > flow).any()


def test_figures_that_rest_on_flows_under_the_method_s_limit_say_so(project):
    """A Crump weir's least head is 0.06 m, and the last 40 days of the year are under it."""
    project.register(station("007", settings="year_start_month = 1"))
    stage = np.r_[np.full(325 * 4, 0.3), np.full(41 * 4, 0.02)]
    sf.ingest(readings("2021-01-01", stage, 360), project.archive, station="007")
    project.run()
    row = row_of(project)
    assert row["flags"] == Flag.BELOW_LIMIT
    assert "q95, mam7: rests on flows outside the method's limits" in row["notes"]
