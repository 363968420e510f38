"""Each format, read back by a program that did not write it."""

import datetime as dt
import json
import sys
import xml.etree.ElementTree as ET

import duckdb
import numpy as np
import openpyxl
import polars as pl
import pyarrow.parquet as pq
import pytest
import xarray as xr
from owslib.swe.observation.sos200 import ObservationDecoder
from polars.testing import assert_frame_equal

import stageflow as sf
from stageflow._approval.extent import Extent, write_extent
from stageflow._export import excel
from stageflow._export.csv import write_csv
from stageflow._export.units_and_rounding import significant
from stageflow._storage.location import Location
from stageflow._time import DAY
from tests.export.conftest import AWKWARD
from tests.project import IDENTITY, readings, station, utc

TABLES = ["flow", "daily", "monthly", "annual", "balance", "duration", "peaks", "statistics"]
WML, XLINK = "{http://www.opengis.net/waterml/2.0}", "{http://www.w3.org/1999/xlink}"
CUSEC = 0.028316846592  # m3/s, exactly
SECOND_DAY = 2 + 0.5 / 24  # the mean by trapezoids: the last hour rises to 3


@pytest.fixture
def export(network, tmp_path):
    def write(table, ending, **options):
        sf.export(network.pipeline, table, output=tmp_path / f"out{ending}", **options)
        return tmp_path / f"out{ending}"

    return write


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.slow
def test_every_format_has_the_same_rows(network, tmp_path, table):
    endings = [".csv", ".XLSX", ".parquet", ".nc", *[".xml"] * (table not in ("duration", "statistics"))]
    counts = {sf.export(network.pipeline, table, output=tmp_path / f"out{ending}") for ending in endings}
    assert counts == {len(duckdb.read_parquet(str(tmp_path / "out.parquet")).fetchnumpy()["station"])}
    assert len(list(tmp_path.iterdir())) == len(endings)


def test_excel_has_units_dates_and_text(export):
    book = openpyxl.load_workbook(export("daily", ".xlsx"))
    headings, _, second, *_, last = book["daily"].rows
    assert [cell.value for cell in headings[:3]] == ["station", "date", "mean (m3/s)"]
    assert [cell.value for cell in second[:3]] == ["007", dt.datetime(2020, 12, 2), pytest.approx(SECOND_DAY)]
    assert (second[6].value, second[-1].value) == (4, False)
    assert (last[0].value, last[0].data_type) == (AWKWARD, "s")
    about = {heading.value: cell for heading, cell in zip(*list(book["stations"].rows)[:2], strict=True)}
    assert [about[key].value for key in ("name", "Basin no.", "note")] == ["<r>Wend & Co</r>", "027", "=1+1"]
    assert about["note"].data_type == "s"


def test_excel_in_us_units(export):
    rows = list(openpyxl.load_workbook(export("flow", ".xlsx", units="us"))["flow"].values)
    assert rows[0][1:4] == ("time (UTC)", "stage (ft)", "discharge (ft3/s)")
    assert (rows[1][1], rows[1][3]) == (dt.datetime(2020, 12, 1, 9), pytest.approx(1 / CUSEC))
    assert (rows[6][3], rows[6][5]) == (None, "MISSING")


def test_days_before_excels_calendar_are_text(project, tmp_path):
    project.store(readings("1900-02-28", [0.5] * 25, 60))
    project.run()
    sf.export(project.pipeline, "daily", output=tmp_path / "old.xlsx")
    dates = [row[1] for row in openpyxl.load_workbook(tmp_path / "old.xlsx")["daily"].values]
    assert dates == ["date", "1900-02-28", dt.datetime(1900, 3, 1)]


def test_parquet_is_the_table_with_its_units(export, network):
    file = export("flow", ".parquet")
    assert pl.read_parquet(file).select(network.table().columns).equals(network.table())
    schema = pq.read_schema(file)
    assert schema.field("discharge").metadata[b"unit"] == b"m3/s"
    assert json.loads(schema.metadata[b"stageflow_export"])["stations"]["007"]["attributes"]["note"] == "=1+1"


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    ("table", "stations"), [*((table, None) for table in TABLES), ("monthly", ["007", "008"])]
)
@pytest.mark.slow
def test_netcdf_passes_the_cf_checker(export, table, stations):
    """The file names no version of the standard names, so the checker uses its own copy and fetches none."""
    from compliance_checker.suite import CheckSuite

    suite = CheckSuite()
    suite.load_all_available_checkers()
    with suite.load_dataset(
        str(export(table, ".nc", station=stations, units="us" if table == "annual" else "si"))
    ) as file:
        results, crashes = suite.run_all(file, ["cf:1.8"])["cf:1.8"]
    assert results and not crashes
    assert [text for result in results if result.value[0] < result.value[1] for text in result.msgs] == []


def test_netcdf_is_a_grid_where_stations_share_a_clock(export):
    with xr.open_dataset(export("daily", ".nc", station=["007", "008"])) as file:
        day = file.sel(time="2020-12-02T09:00")
        assert day["mean"].values == pytest.approx([SECOND_DAY, np.nan], nan_ok=True)
        assert day["flags"].values.tolist() == [0, sf.Flag.MISSING]
        assert day["time_bounds"].values[1] == np.datetime64("2020-12-03T09:00")
        assert file["mean"].sel(station_id="008", time="2021-01-05T09:00") == 80
        assert file["mean"].attrs["units"] == "m3 s-1"
        wend = file.sel(station_id="007")
        assert (wend["latitude"], wend["attribute_basin_no_"]) == (53.73, "027")


def test_netcdf_keeps_each_stations_own_water_days(export):
    with xr.open_dataset(export("daily", ".nc")) as file:
        assert (file["station_id"].values[-1], file["row_size"].values.tolist()) == (AWKWARD, [71, 3, 3])
        assert (file["time"].values[-3], file["mean"].values[-3]) == (np.datetime64("2020-12-31T14:00"), 0.5)


def test_a_station_that_has_left_the_register_keeps_its_water_day(project, tmp_path):
    project.register(station("007", settings='day_start = "09:00"\nutc_offset = "-05:00"'))
    project.store(readings("2021-01-01T14:00", [0.5] * 25, 60))
    project.run()
    project.register(station("008"))
    with pytest.warns(UserWarning, match="out of date"):
        sf.export(project.pipeline, "daily", output=tmp_path / "out.nc")
    with xr.open_dataset(tmp_path / "out.nc") as file:
        assert file["time"].values[0] == np.datetime64("2021-01-01T14:00")


def test_netcdf_has_every_record(export, network):
    with xr.open_dataset(export("flow", ".nc")) as file:
        for (name,), records in network.table().group_by("station"):
            found = file.sel(station_id=name, time=records["time"].to_numpy())
            np.testing.assert_array_equal(found["discharge"], records["discharge"])
            assert found["quality"].values.tolist() == records["quality"].fill_null("").to_list()
        assert file["discharge"].count() == network.table()["discharge"].count()


def test_netcdf_of_loggers_that_share_no_times(project, tmp_path):
    project.register(*(station(name, IDENTITY) for name in "abcde"))
    for minute, name in enumerate("abcde", 1):
        project.store(readings(f"2021-01-01T00:0{minute}", [minute] * 2), f"station={name}/a.parquet")
    project.run()
    sf.export(project.pipeline, "flow", output=tmp_path / "out.nc")
    with xr.open_dataset(tmp_path / "out.nc") as file:
        assert file["discharge"].values.tolist() == [1, 1, 2, 2, 3, 3, 4, 4, 5, 5]
        assert file["time"].values[-1] == np.datetime64("2021-01-01T00:20")


def observations(file):
    members = ET.parse(file).getroot().findall(f"{WML}observationMember/*")
    return [ObservationDecoder().decode_observation(member) for member in members]


@pytest.mark.slow
def test_owslib_reads_the_records(export, network):
    discharge, stage, *others = observations(export("flow", ".xml"))
    records = network.table(station="007")
    assert [point.datetime for point in discharge.result] == records["time"].to_list()
    np.testing.assert_array_equal([point.value for point in discharge.result], records["discharge"])
    assert [one.result.defaultTVPMetadata.uom for one in (discharge, stage)] == ["m3/s", "m"]
    assert (discharge.featureOfInterest, len(others)) == ("#station.007", 4)


@pytest.mark.filterwarnings("ignore:left out")  # the discharge
@pytest.mark.parametrize("units", ["si", "us"])
@pytest.mark.slow
def test_our_reader_takes_the_stage_back(export, network, units):
    found = sf.read_stage(export("flow", ".xml", units=units))
    assert_frame_equal(*(one.select("station", "time", "stage") for one in (found, network.table())))


def test_waterml_means_start_with_the_water_day(export):
    file = export("daily", ".xml", station="007")
    (means,) = observations(file)
    second = means.result.points[1]
    assert (second.datetime, second.value) == (utc("2020-12-02T09:00"), pytest.approx(SECOND_DAY))
    assert means.result.defaultTVPMetadata.interpolationType.endswith("/AverageSucc")
    first = ET.parse(file).find(f".//{WML}MeasurementTVP//{WML}TVPMeasurementMetadata")
    assert [one.get(f"{XLINK}title") for one in first.findall(f"{WML}qualifier")][:2] == [
        "provisional",
        "MISSING",
    ]
    assert float(first.findtext(f"{WML}accuracy//{{*}}value")) == pytest.approx(4)


@pytest.mark.parametrize("table", ["flow", "daily", "monthly", "peaks"])
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*not known to be those that were approved")  # the extent is made up
def test_every_format_tells_approved_from_provisional(project, table):
    project.store(readings("2020-10-01", ([0.5] * 50 + [0.9] + [0.5] * 73) * 2, 360))
    project.run()
    end = dt.date(2020, 11, 1)
    days = (end - dt.date(1970, 1, 1)).days
    write_extent(
        Location.of(project.output),
        "007",
        Extent(days * DAY, {"daily": days, "monthly": days, "annual": 0}, 1, ""),
    )
    files = {ending: project.folder / f"out.{ending}" for ending in ("csv", "xlsx", "parquet", "nc", "xml")}
    for file in files.values():
        sf.export(project.pipeline, table, output=file)
    rows = pl.read_parquet(files["parquet"])
    when = rows["time" if table == "peaks" else rows.columns[1]].cast(pl.Date)
    expected = [False, True, False] if table == "peaks" else (when < end).to_list()  # its year is not over
    assert rows["approved"].to_list() == pl.read_csv(files["csv"]).to_series(-1).to_list() == expected
    assert [row[-1] for row in openpyxl.load_workbook(files["xlsx"])[table].values][1:] == expected
    with xr.open_dataset(files["nc"]) as file:
        assert file["approved"].values.ravel().tolist() == expected
    marks = [point.find(f".//{WML}qualifier") for point in ET.parse(files["xml"]).iter(f"{WML}point")]
    assert [mark.get(f"{XLINK}title") == "approved" for mark in marks][: len(expected)] == expected


def test_figures(export):
    rows = pl.read_csv(export("daily", ".csv", station="007", figures=2), infer_schema=False)
    assert rows.select("mean", "volume").row(1) == ("2.0", "170000.0")  # of 2.02 and 174,600
    records = pl.read_csv(export("flow", ".csv", figures=1, units="us", station="007"))
    assert records.select("stage", "discharge").row(0) == (3.281, 40.0)


def test_rounded_values_print_as_python_rounds_them():
    values = 10 ** np.random.default_rng(0).uniform(-8, 13, 5000)
    found = pl.select(significant(pl.lit(values), 3)).to_series()
    assert found.to_list() == [float(f"{value:.3g}") for value in values]


def test_rounding_never_makes_a_year_look_whole(project, tmp_path):
    project.store(readings("2020-10-01", [0.5] * (364 * 4 + 1), 360))
    project.run()
    sf.export(project.pipeline, "annual", figures=2, output=tmp_path / "out.csv")
    assert pl.read_csv(tmp_path / "out.csv")["coverage"].to_list() == [0.99]


def test_the_released_columns_keep_their_places(export):
    released = "station,start,mean,min,max,volume,uncertainty,coverage,flags,max_time,runoff_mm,runoff_in,"
    assert export("annual", ".csv", units="us").read_text("utf-8-sig").startswith(released)


@pytest.mark.parametrize("ending", [".json", ".xls", ".tsv", ".csv.gz", ".nc4", ".pdf", ".Ods"])
def test_no_other_ending_gets_csv(export, tmp_path, ending):
    with pytest.raises(sf.ConfigError, match=r"End the name with \.csv, \.xlsx"):
        export("daily", ending)
    with pytest.raises(sf.ConfigError, match="writes CSV"):
        write_csv(pl.DataFrame({"a": [1]}), tmp_path / f"out{ending}")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("ending", ["", ".txt", ".2021-03-01"])
def test_a_name_that_promises_nothing_gets_csv(export, ending):
    assert export("daily", ending, station="007").read_text().startswith("station,date,")


@pytest.mark.parametrize(
    ("table", "ending", "options", "words"),
    [
        ("flow", ".xlsx", {}, "sheet holds 1,000 rows.*--station"),
        ("duration", ".xml", {}, "WaterML holds time series"),
        ("daily", ".nc", {"start": "2030-01-01"}, "no rows to write"),
        ("daily", ".csv", {"threshold": 5}, "only for --table peaks"),
        ("daily", ".csv", {"figures": 0}, "figures: must be greater"),
        ("duration", ".csv", {"percent": 101}, "percent.*100"),
        ("peaks", ".csv", {"separation": "7"}, "separation: must be a length of time"),
    ],
)
def test_a_refusal_leaves_the_old_file(export, tmp_path, monkeypatch, table, ending, options, words):
    monkeypatch.setattr(excel, "MOST_ROWS", 1000)
    (old := tmp_path / f"out{ending}").write_text("old")
    with pytest.raises(sf.ConfigError, match=words):
        export(table, ending, **options)
    assert (list(tmp_path.iterdir()), old.read_text()) == ([old], "old")


@pytest.mark.parametrize(
    ("module", "ending", "extra"), [("xlsxwriter", ".xlsx", "excel"), ("netCDF4", ".nc", "netcdf")]
)
def test_a_missing_extra_is_named(export, monkeypatch, module, ending, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(sf.ConfigError, match=rf"stageflow\[{extra}\]"):
        export("daily", ending)


def test_waterml_months_and_years_start_on_the_stations_clock(export):
    """The station is at +10:00. In UTC, February would start on 31 January, and P1M would not end it."""
    for table, start in (("monthly", "2021-01-01T00:00:00+10:00"), ("annual", "2020-10-01T00:00:00+10:00")):
        assert ET.parse(export(table, ".xml", station=AWKWARD)).findtext(f".//{WML}time") == start


def test_waterml_states_the_longest_gap_to_interpolate(project):
    project.register(station("007", IDENTITY, 'max_gap = "2h"'))
    project.store(readings("2021-01-01", [1.0] * 3, [0, 60, 6000]))
    project.run()
    sf.export(project.pipeline, "flow", output=project.folder / "flow.xml")
    limits = ET.parse(project.folder / "flow.xml").iter(f"{WML}maxGapPeriod")
    assert [limit.text for limit in limits] == ["PT7200S"] * 2


def test_peaks_in_netcdf_have_a_feature_type(export):
    """CF 9.4 requires it of a ragged array."""
    with xr.open_dataset(export("peaks", ".nc")) as file:
        assert (file.attrs["featureType"], file["station_id"].cf_role) == ("timeSeries", "timeseries_id")
