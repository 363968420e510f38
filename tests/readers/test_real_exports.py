"""Agencies' and loggers' own files. Expected values are read off each file, or are the agency's archive."""

import csv
import datetime as dt
import json

import numpy as np
import polars as pl
import pytest

import stageflow as sf


@pytest.mark.parametrize("station", ["F1204", "F0605"])
def test_wiski_gives_the_records_of_the_archive(real, tmp_path, station):
    summary = sf.ingest(real / "exports" / f"wiski-{station}.csv", tmp_path)
    assert (summary.failed, summary.unreadable, summary.stations) == ([], 0, [station])
    expected = sorted((real / "archive" / f"station={station}").iterdir())
    written = sorted((tmp_path / f"station={station}").iterdir())
    assert [file.name for file in written] == [file.name for file in expected]
    assert pl.read_parquet(written).equals(pl.read_parquet(expected))


@pytest.mark.parametrize(
    ("name", "options", "station", "rows", "time", "stage"),
    [
        ("ea-hydrology-F1204.csv", {}, "F1204", 299, "2025-08-19T02:30Z", 1.377),
        ("hobo-16397.csv", {}, "16397", 195, "2020-11-12T11:28:57-06:00", 1.287 * 0.3048),
        ("solinst-edge.csv", {"timezone": "-05:00"}, "Sutton_PO22B", 200, "2017-05-05T14:45-05:00", 19.2085),
        (
            "solinst-edge.lev",
            {"timezone": "-05:00"},
            "PO-06_XM20170307",
            200,
            "2017-03-09T20:45-05:00",
            14.513,
        ),
        ("kiwis-sepa.json", {}, "116011", 2, "2025-07-05T11:45Z", 1.214),
        ("usgs-03287500.rdb", {}, "03287500", 6871, "2014-03-13T15:30-04:00", 10.13 * 0.3048),
        ("wsc-08MF005.csv", {}, "08MF005", 576, "2025-10-22T23:55Z", 3.555),
        ("wsc-datamart.csv", {}, "02YD002", 5, "2020-01-17T00:00-03:30", 0.368),
        ("zrxp-05BJ004.zrx", {}, "1", 4, "2007-09-10T14:00-07:00", 0.2),
        ("zrxp-greim.zrx", {"station": "G"}, "G", 399, "2000-01-05T03:30+01:00", 1.88),
    ],
)
@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_the_last_reading(real, name, options, station, rows, time, stage):
    table = sf.read_stage(real / "exports" / name, **options)
    last = table.row(-1, named=True)
    assert (table.height, last["station"], last["time"]) == (rows, station, dt.datetime.fromisoformat(time))
    assert last["stage"] == pytest.approx(stage, abs=1e-12)


def test_usgs_json_gives_the_gauge_heights_and_not_the_discharge(real):
    file = real / "exports" / "usgs-iv.json"
    with pytest.warns(UserWarning, match="12010000.*discharge"):
        table = sf.read_stage(file)
    heights = [
        it["values"][0]["value"][0]["value"] for it in json.loads(file.read_text())["value"]["timeSeries"][1:]
    ]
    assert table["station"].to_list() == ["12010000", "12025100"]
    assert table["stage"].to_list() == [pytest.approx(float(heights[0]) * 0.3048), None]
    assert heights[1] == "-999999"


@pytest.mark.parametrize("name", ["CHA_02_HS_01", "HUA_01_HD_01", "PIU_03_HI_01"])
@pytest.mark.slow
def test_imhea_gives_the_level_in_centimetres_and_not_the_flow(real, name):
    file = real / "structures" / f"imhea-{name}.csv"
    rows = list(csv.reader(file.read_text(encoding="utf-8-sig").splitlines()))[1:]
    expected = {
        dt.datetime.strptime(f"{row[0]}-0500", "%d/%m/%Y %H:%M:%S%z"): float(row[1] or "nan") / 100
        for row in rows
    }
    table = sf.read_stage(file, timezone="-05:00")
    assert table["time"].to_list() == sorted(expected)
    np.testing.assert_allclose(table["stage"].to_numpy(), [expected[time] for time in sorted(expected)])


def test_usgs_steps_evenly_through_the_clock_change(real):
    times = sf.read_stage(real / "exports" / "usgs-03287500.rdb")["time"]
    night = times.filter(times.dt.date() == dt.date(2014, 3, 9))
    assert night.diff().drop_nulls().to_list() == [dt.timedelta(minutes=15)] * 95


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("toa5-weir.dat", {"timezone": "UTC", "units": "m"}, "pressure"),
        ("toa5-weir.dat", {"timezone": "UTC", "units": "m", "stage_column": "Lvl_psi"}, "pressure"),
        ("kiwis-discharge-not-stage.csv", {"units": "m"}, "discharge"),
        ("kiwis-discharge-not-stage.csv", {"units": "m", "stage_column": "Value"}, "discharge"),
        ("solinst-edge.csv", {}, "--timezone"),
    ],
)
def test_refusals(real, name, options, cause):
    with pytest.raises(sf.DataError) as refusal:
        sf.read_stage(real / "exports" / name, **options)
    assert cause in str(refusal.value).partition(name)[2]


@pytest.mark.filterwarnings("ignore:.*read in GMT")
def test_one_export_to_the_published_flows(real):
    ours = sf.flow(real / "exports" / "wiski-F1204.csv", real / "stations.toml", "F1204").drop_nulls(
        "discharge"
    )
    published = pl.read_parquet(next((real / "published").glob("F1204*.parquet")))
    both = ours.join(published, on="time", suffix="_published")
    assert both.height == 14_463
    assert both["discharge"].round_sig_figs(3).to_list() == pytest.approx(
        both["discharge_published"].to_list()
    )
