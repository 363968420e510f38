"""One synthetic record, saved in many ways. Each must give the readings that it was written from."""

import datetime as dt
import gzip
import unicodedata
import zoneinfo

import openpyxl
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stageflow as sf
from stageflow._tables import text

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TIMES = [dt.datetime(2021, 3, 13, 22, tzinfo=dt.UTC) + dt.timedelta(minutes=390 * n) for n in range(8)]
STAGES = [0.312, 1.25, -0.004, 1.234, 2.0, 0.5, 10.125, 0.75]
EXPECTED = list(zip(TIMES, STAGES, strict=True))


def readings(file, **options):
    return sf.read_stage(file, **options).select("time", "stage").rows()


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    separator=st.sampled_from([",", ";", "\t", "|"]),
    comma=st.booleans(),
    quoted=st.booleans(),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from([[], ["Río Sé export", ""], ["# a remark, with a comma"]]),
    case=st.sampled_from([str.lower, str.upper, str.title]),
    spelling=st.sampled_from(
        [
            "%Y-%m-%dT%H:%M:%SZ",
            "%Y/%m/%d %H:%M",
            "%d.%m.%Y %H:%M",
            "%m/%d/%y %I:%M:%S %p",
            "%d %b %Y %H:%M",
            "%Y%m%d%H%M%S",
            "%d/%m/%Y~%H:%M",
            "%Y-%m-%d~%H%M",
        ]
    ),
)
def test_any_way_of_saving(tmp_path_factory, encoding, separator, comma, quoted, end, title, case, spelling):
    rows = [[case(it) for it in ["date"] * ("~" in spelling) + ["time", "stage (m)"]]]
    for time, stage in EXPECTED:
        rows.append([*time.strftime(spelling).split("~"), str(stage).replace(".", "," if comma else ".")])
    lines = [separator.join(f'"{it}"' if quoted or separator in it else it for it in row) for row in rows]
    file = tmp_path_factory.getbasetemp() / "saved.txt"
    file.write_bytes(end.join(title + lines).encode(encoding))
    assert readings(file, timezone="UTC") == EXPECTED


def test_workbook_parquet_and_gzip_are_told_by_content(tmp_path):
    table = pl.DataFrame({"time": TIMES, "Level [m]": STAGES})
    table.with_columns(pl.col("Level [m]").cast(pl.Float32)).write_parquet(tmp_path / "parquet.csv")
    (tmp_path / "gzip.csv").write_bytes(gzip.compress(table.write_csv().encode()))
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet()
    for row in [["Levels"], [], ["Date", "Time (UTC)", "Stage (m)"]]:
        sheet.append(row)
    for time, stage in EXPECTED:
        sheet.append([time.date(), time.time(), stage])
    book.save(tmp_path / "workbook.csv")
    for name in ("parquet", "gzip", "workbook"):
        assert readings(tmp_path / f"{name}.csv") == EXPECTED, name


TOA5 = '"TOA5","007","CR300"\n"TIMESTAMP","RECORD","BattV","Lvl"\n"TS","RN","Volts","cm"\n"","","Smp","Smp"\n'
RDB = "# USGS\nagency_cd\tsite_no\tdatetime\ttz_cd\t1_00060\t2_00065\t2_00065_cd\n"
RDB += "5s\t15s\t20d\t6s\t14n\t14n\t10s\n"
ZRXP = "#TZUTC+1|*|SANR007|*|CNAME{}|*|CUNIT{}|*|\n20210304130000 150\n"
HOBO = '"Plot Title: 007"\n"#","Date Time, GMT-06:00","Abs Pres, psi","Water Level, m (LGR S/N: 1)"\n'


@pytest.mark.parametrize(
    ("content", "options", "stage"),
    [
        (TOA5 + '"2021-03-04 12:00:00",0,12.4,150\n', {"timezone": "UTC"}, 1.5),
        (RDB + "USGS\t007\t2021-03-04 06:00\tCST\t900\t10\tP\n", {}, 3.048),
        ("Pasted title\n" + RDB + "USGS\t007\t2021-03-04 07:00\tEST\t900\t10\tP\n", {}, 3.048),
        (ZRXP.format("W", "cm"), {}, 1.5),
        (
            HOBO + "1,03/04/21 05:59:00 AM,14.5,\n2,03/04/21 06:00:00 AM,14.5,1.5\n",
            {"date_order": "mdy"},
            1.5,
        ),
        ("measure,dateTime,value\nx/007-level-i-900-m-qualified,2021-03-04T12:00:00,1.5\n", {}, 1.5),
        ("ID,Date,Parameter/Paramètre,Value/Valeur\n007,2021-03-04T12:00:00Z,46,1.5\n", {}, 1.5),
        ("Water levels in feet\nsite,time,stage\n007,2021-03-04T12:00Z,10\n", {}, 3.048),
        ("site,date,HH:MM,stage (m)\n007,2021-03-04,12:00,1.5\n", {"timezone": "UTC"}, 1.5),
        ("site time stage_mm\n007 2021-03-04 12:00 1500\n", {"timezone": "UTC"}, 1.5),
        (
            "site,a,b\n007,2021-03-04T12:00Z,18\n",
            {"time_column": "a", "stage_column": "b", "units": "in"},
            0.4572,
        ),
    ],
)
def test_dialects(saved, content, options, stage):
    rows = sf.read_stage(saved(content), **options).select("station", "time", "stage").rows()
    assert rows == [("007", dt.datetime(2021, 3, 4, 12, tzinfo=dt.UTC), pytest.approx(stage))]


def test_the_discharge_in_a_file_of_several_series_is_left_out(saved):
    with pytest.warns(UserWarning, match="discharge"):
        table = sf.read_stage(saved(ZRXP.format("W", "cm") + ZRXP.format("Q", "m3/s")))
    assert table["stage"].to_list() == [1.5]


def test_an_id_is_the_same_however_its_accents_are_stored(saved):
    content = "station,time,stage (m)\nRío Sé,2021-03-04T12:00Z,1\n"
    forms = [
        content.encode("cp1252"),
        unicodedata.normalize("NFD", content),
        content.replace("o S", "o\xa0S"),
    ]
    forms += [content.encode().replace("é".encode(), b"\xe9"), content.replace("é", "é\0\0")]
    assert {sf.read_stage(saved(form))["station"][0] for form in forms} == {"Río Sé"}


@pytest.mark.parametrize("zone", ["Europe/London", "America/New_York", "Australia/Lord_Howe"])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.slow
def test_a_year_on_the_wall_clock_loses_no_reading(saved, monkeypatch, zone, order):
    """The wall clock is zoneinfo's. Two stations take turns, and the file comes in pieces."""
    monkeypatch.setattr(text, "PIECE_BYTES", 100_000)
    times = [dt.datetime(2021, 1, 1, tzinfo=dt.UTC) + dt.timedelta(minutes=30 * n) for n in range(17_520)]
    wall = [time.astimezone(zoneinfo.ZoneInfo(zone)).replace(tzinfo=None) for time in times]
    lines = [f"{station},{time},{n / 4}" for n, time in enumerate(wall) for station in "ab"][::order]
    table = sf.read_stage(saved("\n".join(["station,time,stage (m)", *lines])), timezone=zone)
    assert table.rows() == [(station, time, n / 4) for station in "ab" for n, time in enumerate(times)]


def test_the_date_order_may_be_settled_far_down_the_file(saved, monkeypatch):
    monkeypatch.setattr(text, "PIECE_BYTES", 1000)
    times = [dt.datetime(2021, 3, 1, tzinfo=dt.UTC) + dt.timedelta(hours=n) for n in range(24 * 13)]
    file = saved("time,stage (m)\n" + "".join(f"{time:%m/%d/%Y %H:%M},1\n" for time in times))
    assert sf.read_stage(file, timezone="UTC")["time"].to_list() == times


def test_a_clock_without_leading_zeros(saved):
    file = saved(
        "date,time,stage (m)\n2021-03-04,0,1\n2021-03-04,15,1\n2021-03-04,100,1\n2021-03-04,2400,1\n"
    )
    times = sf.read_stage(file, timezone="UTC")["time"].dt.strftime("%d %H:%M")
    assert times.to_list() == ["04 00:00", "04 00:15", "04 01:00", "05 00:00"]


def test_tokens_and_sentinels_are_missing_and_kept_in_quality(saved):
    marks = ["---", "Ice", "Eqp", "***", "-9999", "-777", "99999", "-1", "dud"]
    lines = [f"2021-03-04T{hour:02}:00Z,{mark}" for hour, mark in enumerate([*marks, "", "10"])]
    table = sf.read_stage(saved("\n".join(["time,stage (ft)", *lines])), missing=[-1, "dud"])
    assert table["stage"].to_list() == [None] * 10 + [3.048]
    assert table["quality"].to_list() == [*marks, None, None]


@pytest.mark.parametrize(("heading", "between"), [("date,time", ","), ("timestamp", " ")])
def test_am_and_pm_in_a_column_of_their_own(saved, heading, between):
    rows = [f"{time:%Y-%m-%d}{between}{time:%I:%M,%p},{stage}\n" for time, stage in EXPECTED]
    assert readings(saved(f"{heading},AM/PM,stage (m)\n" + "".join(rows)), timezone="UTC") == EXPECTED
