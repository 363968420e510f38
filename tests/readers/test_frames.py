"""Data frames and Parquet files, whose columns have types. The records are synthetic."""

import datetime as dt
import zoneinfo

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import stageflow as sf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TIMES = [dt.datetime(2021, 6, 14, hour, tzinfo=dt.UTC) for hour in (21, 22, 23)]
EXPECTED = list(zip(TIMES, [0.7, 2.2, None], strict=True))
LOCAL = [time.astimezone(zoneinfo.ZoneInfo("Europe/London")) for time in TIMES]
WALL = [time.replace(tzinfo=None) for time in LOCAL]


@pytest.mark.parametrize(
    "form", [pl.DataFrame.clone, pl.DataFrame.lazy, pl.DataFrame.to_arrow, pl.DataFrame.to_pandas]
)
def test_the_frame_of_read_stage_comes_back_the_same(saved, form):
    file = saved(
        "station,time,stage (ft),flag,tailwater (ft)\n007,2021-03-04T12:00Z,10,E,1\n"
        "007,2021-03-04T13:00Z,-9999,,2\n"
        "012,2021-03-04T12:00Z,3,,\n"
    )
    table = sf.read_stage(file)
    assert sf.read_stage(form(table)).equals(table)


@pytest.mark.parametrize(
    "frame",
    [
        pl.DataFrame({"Time": LOCAL, "Level (m)": pl.Series([0.7, 2.2, None], dtype=pl.Float32)}),
        pl.DataFrame(
            {
                "date": [it.date() for it in WALL],
                "time": [it.time() for it in WALL],
                "stage_cm": [70, 220, -9999],
            }
        ),
        pa.table({"when": pa.array(WALL, pa.timestamp("s")), "h [mm]": ["700", "2200", "Ice"]}),
        pd.DataFrame({"stage (m)": [0.7, 2.2, float("nan")]}, index=pd.DatetimeIndex(LOCAL)),
        pd.Series([0.7, "2.2", "---"], index=pd.DatetimeIndex(WALL, name="Date"), name="stage (m)"),
    ],
    ids=["single precision", "date and time", "Arrow", "pandas index", "pandas series"],
)
def test_a_frame_is_read_as_a_file_would_be(frame):
    assert sf.read_stage(frame, timezone="Europe/London").select("time", "stage").rows() == EXPECTED


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (pl.DataFrame({"time": WALL, "stage (m)": [1, 2, 3]}), "row 1.*--timezone"),
        (pl.DataFrame({"time": TIMES, "level": [1, 2, 3]}), "--units"),
        (pl.DataFrame({"time": TIMES, "Q (m3/s)": [1, 2, 3]}), "discharge"),
        (pl.DataFrame({"stage (m)": [1, 2, 3]}), "no column of dates"),
        (pl.DataFrame(), "no readings"),
    ],
)
def test_a_frame_is_refused_as_a_file_would_be(frame, words):
    with pytest.raises(sf.DataError, match=f"the data frame.*{words}"):
        sf.read_stage(frame)


def test_something_that_is_neither():
    with pytest.raises(sf.ConfigError, match="of type int"):
        sf.read_stage(7)


def test_single_precision_parquet_gives_the_decimals_meant(tmp_path):
    pq.write_table(
        pa.table({"time": TIMES, "stage (m)": pa.array([0.7, 2.2, None], pa.float32())}), tmp_path / "a"
    )
    assert sf.read_stage(tmp_path / "a").rows() == EXPECTED


def test_an_int96_time_beyond_the_calendar_is_left_out_and_not_wrapped(tmp_path):
    times = pa.array([WALL[0], dt.datetime(2300, 1, 1)], pa.timestamp("us"))
    table = pa.table({"time": times, "stage (m)": [1.0, 2.0]})
    pq.write_table(table, tmp_path / "a", use_deprecated_int96_timestamps=True, store_schema=False)
    with pytest.warns(UserWarning, match="row 2.*2300"):
        assert sf.read_stage(tmp_path / "a", timezone="+01:00").rows() == [(TIMES[0], 1.0)]


@pytest.mark.parametrize("form", ["column", "index", "Arrow"])
def test_a_zone_that_polars_does_not_know(form):
    frame = pd.DataFrame({"time": pd.to_datetime(["2022-01-01T12:00+05:30"]), "stage": [1.5]})
    given = {"column": frame, "index": frame.set_index("time"), "Arrow": pa.table(frame)}[form]
    assert sf.read_stage(given, units="m").rows() == [(dt.datetime(2022, 1, 1, 6, 30, tzinfo=dt.UTC), 1.5)]
