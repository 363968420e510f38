"""Flow duration and peaks of synthetic records whose discharge equals their stage."""

import datetime as dt
import statistics

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stageflow as sf
from stageflow import Flag
from stageflow._export.floods import independent_floods, usual_separation
from stageflow._export.holes import with_gaps_flagged
from stageflow._time import DAY
from tests.project import edit, readings, station, utc

TABLE = """[[station.control]]
method = "rating_table"
interpolation = "linear"
points = [[0.5, 0.5], [50.0, 50.0]]
uncertainty = { rating = 2.0, zero = 0, sensor = 0 }
"""


@pytest.fixture
def table_of(project):
    """A table of readings six hours apart from 1 October 2020, rated from 0.5 to 50."""

    def export(name, stage, settings="", absent=(), **options):
        project.register(station("007", TABLE, settings))
        project.store(readings("2020-10-01", stage, 360).filter(~pl.int_range(pl.len()).is_in(list(absent))))
        project.run()
        return project.exported(name, **options)

    return export


def floods(days, **on_day):
    """A flow of 1, and at noon on each day such as `d10` a peak, with half of it before and after."""
    stage = np.ones(4 * days + 1)
    for day, peak in on_day.items():
        stage[4 * int(day[1:]) + 1 :][:3] = min(peak, 50) / 2, peak, min(peak, 50) / 2
    return stage


def test_duration_of_a_steady_rise(table_of):
    """The 101 daily means are 1.1, 1.3 ... 21.1, so Qp is 21.1 - 0.2 p."""
    table = table_of("duration", 1 + np.arange(405) * 0.05, until="2021-01-10")
    assert table["discharge"].to_list() == pytest.approx([21.1 - 0.2 * p for p in table["exceedance"]])
    assert {5, 10, 50, 95} < set(table["exceedance"])
    assert table["uncertainty"].to_list() == pytest.approx([4] * table.height)
    assert table.select("first", "days", "coverage", "flags").row(0) == (dt.date(2020, 10, 1), 101, 1, 0)


def test_duration_against_the_standard_library(network, tmp_path):
    sf.export(network.pipeline, "duration", station="007", percent=[75, 25], output=tmp_path / "out.csv")
    low, _, high = statistics.quantiles(
        network.table("daily", "007")["mean"].drop_nulls(), method="inclusive"
    )
    assert pl.read_csv(tmp_path / "out.csv")["discharge"].to_list() == pytest.approx([high, low])


@pytest.mark.parametrize(
    ("unrated", "flag", "biased"), [(60, Flag.INCOMPLETE, 0), (0.2, Flag.BELOW_LIMIT, 1)]
)
def test_days_that_could_not_be_rated_mark_the_figures_that_they_bias(table_of, unrated, flag, biased):
    steady = np.full(200, 10.0)
    tail = np.linspace(10, 40 if unrated > 10 else 1, 100)
    table = table_of("duration", np.r_[steady, tail, [unrated] * 40], percent=[5, 95])
    assert [bool(flags & flag) for flags in table["flags"]] == [biased == 0, biased == 1]
    assert table["uncertainty"].is_null().to_list() == [biased == 0, biased == 1]
    assert table["coverage"][0] < 0.9


def test_a_station_with_no_daily_means(table_of):
    table = table_of("duration", [1.0, 1.0], percent=50)
    assert table.select("discharge", "days", "flags").rows() == [(None, 0, Flag.MISSING)]
    assert table_of("peaks", [None, None]).select("kind", "discharge").rows() == [("annual", None)]


def test_annual_maxima_and_three_peaks_a_year(table_of):
    peaks = {
        "d10": 20,
        "d13": 30,
        "d100": 8,
        "d150": 3,
        "d200": 12,
        "d400": 9,
        "d500": 7,
        "d600": 6,
        "d700": 5,
    }
    table = table_of("peaks", floods(730, **peaks), until="2022-10-01")
    annual, over = table.partition_by("kind")
    assert annual.select("start", "time", "discharge", "flags").rows() == [
        (dt.date(2020, 10, 1), utc("2020-10-14T12:00"), 30, 0),
        (dt.date(2021, 10, 1), utc("2021-11-05T12:00"), 9, 0),
    ]
    assert (over["discharge"].to_list(), set(over["threshold"])) == ([30, 8, 12, 9, 7, 6], {6})
    assert table["uncertainty"].to_list() == pytest.approx([4] * 8)


@pytest.mark.parametrize(
    ("settings", "options", "expected"),
    [
        ("", {}, [20, 30]),
        ("area_km2 = 259.0", {}, [30]),  # 100 square miles: 5 + ln 100 = 9.6 days
        ("area_km2 = 259.0", {"separation": "2d"}, [20, 30]),
        ("", {"start": "2020-10-12"}, [30]),
        ("", {"threshold": 25 / 0.3048**3, "units": "us"}, [30 / 0.3048**3]),
    ],
)
def test_peaks_a_week_apart(table_of, settings, options, expected):
    table = table_of("peaks", floods(40, d10=20, d17=30), settings, **{"threshold": 5} | options)
    assert table.filter(kind="threshold")["discharge"].to_list() == pytest.approx(expected)


@pytest.mark.parametrize(("between", "expected"), [(14.9, [20, 30]), (15.1, [30])])
def test_the_flow_must_fall_under_three_quarters_of_the_smaller_peak(table_of, between, expected):
    stage = np.r_[[1] * 8, 20, [between] * 80, 30, [1] * 8]
    assert table_of("peaks", stage, threshold=5).filter(kind="threshold")["discharge"].to_list() == expected


def test_a_flood_above_the_rating_is_not_lost(table_of):
    table = table_of("peaks", floods(365, d10=60, d100=40), threshold=45, until="2021-10-01")
    annual, over = table.rows(named=True)
    assert (annual["discharge"], annual["uncertainty"], annual["flags"]) == (40, None, Flag.INCOMPLETE)
    assert (over["time"], over["stage"], over["discharge"]) == (utc("2020-10-11T12:00"), 60, None)
    assert over["flags"] & Flag.INCOMPLETE and over["flags"] & Flag.ABOVE_LIMIT


def test_peaks_that_may_have_been_missed_are_marked(table_of):
    table = table_of("peaks", floods(60, d10=20, d30=30, d50=25), absent=[122, 123], threshold=5)
    assert table.select("kind", "discharge", missing=pl.col("flags") & Flag.MISSING.value != 0).rows() == [
        ("annual", 25, True),  # of a sixth of a year
        ("threshold", 20, False),
        ("threshold", 15, True),  # the logger stopped on the rise
        ("threshold", 25, False),
    ]


def test_a_peak_is_marked_by_a_gap_that_ended_as_its_day_began(table_of):
    stage = floods(30)
    stage[40] = 20
    peak = table_of("peaks", stage, absent=range(34, 40), threshold=5).filter(kind="threshold")
    assert peak.select("time", "flags").rows() == [(utc("2020-10-11T00:00"), Flag.MISSING)]


@pytest.mark.parametrize(
    ("fault", "flag"),
    [
        ({}, 0),
        ({"absent": range(40)}, Flag.MISSING),  # the record starts ten days into the year
        ({"settings": edit("exclude", "2021-05-01T00:00", "2021-05-02T00:00")}, Flag.EXCLUDED | Flag.MISSING),
        ({"settings": edit("interpolate", "2021-05-01T00:00", "2021-05-02T00:00")}, Flag.BRIDGED),
        ({"settings": 'screening = { flat = "200d" }'}, Flag.BRIDGED),
    ],
)
def test_an_annual_maximum_says_if_a_flood_may_have_been_missed_in_another_month(table_of, fault, flag):
    stage = floods(365, d100=20)
    stage[1 : 4 * 120 : 2] += 0.001  # only the rest of the year is flat
    table = table_of("peaks", stage, until="2021-10-01", **fault)
    assert table.select("kind", "discharge", "flags").rows() == [("annual", 20, flag), ("threshold", 20, 0)]


def test_a_day_that_an_earlier_release_left_unflagged_still_counts_as_a_gap():
    daily = pl.DataFrame({"coverage": [0.5, 1, 0.1, 0.9, 0.5], "flags": [0, 0, 0, Flag.ABOVE_LIMIT.value, 0]})
    assert with_gaps_flagged(daily)["flags"].to_list() == [0, 0, Flag.MISSING, Flag.ABOVE_LIMIT, 0]


def plainly(flow, apart):
    """The rule, record by record."""

    def falls(side, peak, ties):
        for value in side:
            if value < 0.75 * peak:
                return True
            if value > peak or (ties and value == peak):
                return False
        return True

    crests = [
        at
        for at, q in enumerate(flow)
        if q and falls(flow[:at][::-1], q, True) and falls(flow[at + 1 :], q, False)
    ]
    kept = []
    for at in sorted(crests, key=lambda at: -flow[at]):
        if all(abs(at - other) >= apart for other in kept):
            kept.append(at)
    return kept


@given(st.lists(st.integers(0, 12), min_size=1, max_size=60), st.integers(1, 6), st.integers(1, 60))
def test_floods_follow_the_rule_however_the_record_is_cut(flow, apart, cut):
    records = readings("1970-01-01", flow, 1440).with_columns(discharge="stage", flags=pl.lit(0, pl.UInt32))
    chunked = pl.concat(records.iter_slices(3), rechunk=False)
    found = independent_floods(chunked.iter_slices(cut), apart * DAY)
    assert (found["time"].dt.epoch("us") // DAY).to_list() == plainly(flow, apart)


@pytest.mark.parametrize("options", [{"table": "peaks"}, {"table": "flow", "step": "1h"}])
def test_a_damaged_file_of_records_is_named(project, options):
    project.store(readings("2020-01-01", [0.5] * 9))
    project.run()
    (project.output / "flow/007/from-2020.parquet").write_bytes(b"PAR1 cut short")
    with pytest.warns(UserWarning), pytest.raises(sf.DataError, match=r"from-2020\.parquet: cannot read"):
        sf.export(project.pipeline, output=project.folder / "out.csv", **options)


def test_a_small_catchment_still_needs_five_days():
    assert usual_separation(0.1) == usual_separation(None) == 5 * DAY
