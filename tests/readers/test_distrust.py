"""Synthetic files that parse, and whose records would be wrong. Each is resolved or refused."""

import datetime as dt
import random

import numpy as np
import polars as pl
import pytest

import stageflow as sf
from stageflow._levels import no_reading
from stageflow._readers.stage import neighbours
from stageflow._tables import text

START = dt.datetime(2021, 6, 14, 1, tzinfo=dt.UTC)
USUAL = {"timezone": "UTC", "units": "m"}


def record(count, minutes=30):
    return [(START + dt.timedelta(minutes=minutes * n), round(0.4 + n / 1000, 3)) for n in range(count)]


def written(top, row, readings):
    return "\n".join([top, *(time.strftime(row).format(h=stage) for time, stage in readings)])


@pytest.mark.parametrize(
    ("top", "row", "minutes", "words", "remedy"),
    [
        (
            "date,obs,stage",
            "%F,%H%M,{h}",
            30,
            "'obs' holds it, give --time-column 1,2",
            {"time_column": "1,2"},
        ),
        (
            "date,obs,stage",
            "%F,%H%M,{h}",
            1440,
            "'obs' looks like a time of day.*--time-column 1,2",
            {"time_column": "1,2"},
        ),
        ("date,status,stage", "%F,%R,{h}", 1440, "'status' looks like a time of day", {"time_column": "1,2"}),
        (
            "date,k,stage",
            "%F,%H,{h}",
            60,
            "--time-column 1,2 with a --time-format",
            {"time_column": "1,2", "time_format": "%F %H"},
        ),
        (
            "time,k,stage",
            "%F %H:00,%M,{h}",
            15,
            "--time-column 1,2 and --time-format",
            {"time_column": "1,2", "time_format": "%F %H:00 %M"},
        ),
        ("date,time,stage", "%F 09:00,%R,{h}", 30, "--time-column 1,2", {"time_column": "1,2"}),
        ("time,stage", "%F %H:00,{h}", 30, "rows with different levels fall on only", None),
        ("time,stage", "2021-06-14 %R,{h}", 360, "fall on only 4 times", None),
        ("time,stage", "%F %I:%M,{h}", 30, "line 26.*no AM or PM", None),
        ("time,stage", "1900-01-01 %R,{h}", 15, "every time has the date 1900-01-01", None),
        (
            "time,level,value",
            "%F %R,2,{h}",
            30,
            "'level' holds only 2.*status codes",
            {"stage_column": "value"},
        ),
        ("time,stage,x1", "%F %R,0,{h}", 30, "status codes, while 'x1'", {"stage_column": 3}),
        ("Variable: Streamflow\ntime,value", "%F %R,{h}", 30, "is a discharge", None),
        ("Unit Name,cubic meter per second\ntime,value", "%F %R,{h}", 30, "is a discharge", None),
        ("Ford, in m3/s\ntime,value", "%F %R,{h}", 30, "is a discharge", None),
        ("time,Value (US Gal/d)", "%F %R,{h}", 30, "is a discharge", None),
        ("2021-01-01 00:00,1\ntime,stage", "%F %R,{h}", 30, "--skip-rows 1", {"skip_rows": 1}),
        (
            "time,stage",
            "%F %R,x,{h}",
            30,
            "--skip-rows 1, and the columns' numbers",
            {"skip_rows": 1, "time_column": 1, "stage_column": 3},
        ),
        ("time,stage", "%Y %j %R,{h}", 30, "give --time-format", {"time_format": "%Y %j %R"}),
        ("date," + ",".join(f"H{n}" for n in range(24)), "%F" + ",{h}" * 24, 1440, "a whole day", None),
    ],
)
def test_a_refusal_whose_advice_works(saved, top, row, minutes, words, remedy):
    file = saved(written(top, row, record(60, minutes)))
    with pytest.raises(sf.DataError, match=words):
        sf.read_stage(file, **USUAL)
    if remedy:
        assert sf.read_stage(file, **USUAL | remedy).select("time", "stage").rows() == record(60, minutes)


def test_a_count_of_seconds_is_no_day_number(saved):
    with pytest.raises(sf.DataError, match="time cannot be read"):
        sf.read_stage(saved("time,stage\n36000,1\n36900,2\n37800,3\n"), **USUAL)


def test_a_revised_copy_further_down_is_no_collapse(saved):
    revised = [(time, stage + 1) for time, stage in record(40)]
    with pytest.warns(UserWarning, match="the later row is used"):
        table = sf.read_stage(saved(written("time,stage", "%F %R,{h}", record(40) + revised)), **USUAL)
    assert table.rows() == revised


def test_the_stations_unit_is_not_put_in_place_of_an_unknown_one(project, saved):
    file = saved("Unit: Zoll\ntime,stage\n2021-03-04T12:00Z,10\n")
    with pytest.raises(sf.DataError, match=r"'Zoll' is not known.*--units"):
        sf.flow(file, project.folder / "stations.toml", "007")


@pytest.mark.parametrize("piece", [300, 1 << 20])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("rows", [47, 200])
def test_midnights_under_the_old_date(saved, monkeypatch, piece, order, rows):
    """With 47 rows, the only midnight is at the end of the record."""
    monkeypatch.setattr(text, "PIECE_BYTES", piece)
    lines = [
        f"{station},{time - dt.timedelta(seconds=1):%F} {time:%R},{stage}"
        for time, stage in record(rows)[::order]
        for station in "ab"
    ]
    with pytest.warns(UserWarning, match="read as 24:00"):
        table = sf.read_stage(saved("\n".join(["station,time,stage", *lines])), **USUAL)
    assert table.rows() == [(station, *reading) for station in "ab" for reading in record(rows)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(5))
def test_rows_in_any_order_keep_their_midnights(saved, seed):
    shuffled = random.Random(seed).sample(record(40, 420), 40)
    hourly = random.Random(seed).sample(record(100, 60), 100)
    for readings in (shuffled, hourly, sorted(hourly, reverse=True)):
        assert sf.read_stage(saved(written("time,stage", "%F %R,{h}", readings)), **USUAL).rows() == sorted(
            readings
        )


def levels(saved, unit, values, **options):
    times = [time for time, _ in record(len(values))]
    file = saved(written(f"time,stage ({unit})", "%FT%RZ,{h}", zip(times, values, strict=True)))
    return sf.read_stage(file, **options)


def test_a_code_among_its_neighbours_is_a_reading(saved):
    assert levels(saved, "mm", [99998, 99999, 100000])["stage"].to_list() == [99.998, 99.999, 100.0]
    assert levels(saved, "mm", [-770, -777, -781])["stage"].to_list() == [-0.77, -0.777, -0.781]


def test_the_users_codes_count_always_and_the_common_ones_still_do(saved):
    table = levels(saved, "mm", [-770, -777, -781, -9999, -785], missing=-777)
    assert table["stage"].to_list() == [-0.77, None, -0.781, None, -0.785]
    assert table["quality"].to_list() == [None, "-777", None, "-9999", None]


@pytest.mark.parametrize("seed", range(4))
def test_codes_are_judged_by_their_own_station_wherever_a_block_ends(saved, monkeypatch, seed):
    """The reference is the rule itself, applied to each station's readings alone and whole."""
    monkeypatch.setattr(text, "PIECE_BYTES", 400)
    monkeypatch.setattr(neighbours, "_RECENT_OF_SEVERAL", 6)
    chance, times = np.random.default_rng(seed), [time for time, _ in record(80)]
    readings = {
        "low": chance.choice([-900.0, -777, -777, -650], 80),
        "high": chance.choice([412.0, 415, -777, -9999], 80),
    }
    readings["low"][:15] = readings["high"][30:60] = -777
    lines = [f"{name},{time:%FT%RZ},{readings[name][n]}" for n, time in enumerate(times) for name in readings]
    table = sf.read_stage(saved("\n".join(["station,time,stage (mm)", *lines])))
    for name, values in readings.items():
        expected = np.where(no_reading(values, "mm"), np.nan, values / 1000)
        np.testing.assert_array_equal(table.filter(pl.col("station") == name)["stage"].to_numpy(), expected)
    assert table.filter(station="high")["stage"].min() == 0.412
    assert -0.777 in table.filter(station="low")["stage"]
