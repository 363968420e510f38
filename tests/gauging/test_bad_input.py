"""Tables as people write them, and what one bad gauging costs."""

import datetime as dt

import fsspec
import openpyxl
import polars as pl
import pytest
from pytest import approx

import stageflow as sf
from stageflow._storage.location import Location
from tests.gauging.tables import one_vertical, profile, result, uniform

HEAD = "gauging,distance,depth,point,velocity\n"


def _good(name):
    """A discharge of 1 m3/s."""
    return f"{name},0,0,,\n{name},1,2,0.6,0.5\n{name},2,0,,\n"


def _written(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "field.csv").write_text(text, encoding)
    return path


@pytest.mark.parametrize(
    ("rows", "line", "reason"),
    [
        ("B,1,2,0.2,0.5\nB,1,2.1,0.8,0.4", 7, "two depths at one distance"),
        ("B,1,-2,0.6,0.5", 6, "depth is -2.0, but must be 0 or more"),
        ("B,1,2,0.2,0.5\nB,1,2,0.6,0.4", 6, "fit no method"),
        ("B,1,2,0.2,0.5\nB,1,2,0.8,", 6, "fit no method"),
        ("B,1,2,60,0.5", 6, "a fraction of the depth"),
        ("B,1,2,0.6,fast", 6, "'fast' in the column 'velocity'"),
        ("B,1,2,0.6,-9999", 6, "not a measured number"),
        ("B,1,2,0.6,inf", 6, "not a measured number"),
        ("B,1,2,0.6,1e308", 5, "too large to be a measurement"),
        ("B,1,,0.6,0.5", 6, "no depth"),
        ("B,,2,0.6,0.5", 6, "no distance"),
        (",1,2,0.6,0.5", 6, "no gauging id"),
        ("B,1,2,0.6,0,5", 6, "more cells than there are headings"),
        ("B,1,2,,", 5, "no row has a velocity"),
    ],
)
def test_a_bad_gauging_is_named_by_file_id_and_row_and_the_rest_are_computed(tmp_path, rows, line, reason):
    path = _written(tmp_path, f"{HEAD}{_good('A')}B,0,0,,\n{rows}\nB,2,0,,\n{_good('C')}")
    with pytest.warns(UserWarning, match="1 could not be computed"):
        found = sf.gauge(path)
    assert found["discharge"].to_list() == [1, None, 1]
    assert found["error"][1].startswith(f"{path}, gauging B, row {line}: ")
    assert reason in found["error"][1]


@pytest.mark.filterwarnings("ignore:.*could not be computed")
@pytest.mark.parametrize("method", ["mid_section", "horizontal_planes", "independent_verticals"])
@pytest.mark.parametrize(
    ("table", "reason"),
    [
        (profile({0.6: 1.0}, ice=2.5), "ice reaches below the bed"),
        (profile({0.6: float("inf")}), "not a measured number"),
        (one_vertical([{"point": 0.6, "revolutions": 30, "exposure": 40}]), "no calibration"),
        (one_vertical([{"velocity": 1.0}], unmeasured_top=1.0, unmeasured_bottom=1.0), "whole depth"),
        (one_vertical([{"travel_time": 30.0}]), "travel_distance"),
        (profile({0.6: 1.0}, channel="left"), "no channel"),
        (profile({0.6: 1.0}, edge_factor=0.5), "edge lies inside"),
        (profile({0.6: 1.0})[1], "only one distance"),
    ],
)
@pytest.mark.slow
def test_observations_that_cannot_be_used(table, reason, method):
    assert reason in sf.gauge(table, method=method)["error"].item()
    assert sf.gauge_verticals(table, method=method).is_empty()


@pytest.mark.parametrize(
    ("text", "encoding", "options"),
    [
        ("Survey of 3 May\n\nDistance;Depth;Point;Velocity\n0;0;;\n1;2,0;0,6;0,5\n2;0;;\n", "cp1252", {}),
        ("distance\tdepth\tpoint\tvelocity\r\n0\t0\t\t\r\n1\t2\t0.6\t0.5\r\n2\t0\tNA\tNA\r\n", "utf-16", {}),
        (
            "distance,depth,point,velocity\nm,cm,-,(cm/s)\n0,0,,\n1,200,0.6,50\n2,0,,\nTotal,200,,\n",
            "ascii",
            {},
        ),
        ("distance (m),depth_cm,point (%),velocity [cm/s]\n0,0,,\n1,200,60,50\n2,0,,\n", "utf-8-sig", {}),
        (
            'distance,depth,velocity\n0,0,\n"1,000","2,000",500\n"2,000",0,\n',
            "ascii",
            {"units": "mm", "decimal": "point"},
        ),
    ],
)
def test_a_table_in_any_spelling(tmp_path, text, encoding, options):
    assert result(_written(tmp_path, text, encoding), **options)["discharge"] == approx(1)


def test_workbooks_parquet_and_pandas(tmp_path):
    table = uniform(3).with_columns(station=pl.lit("007"), gauging=12)
    table.write_parquet(tmp_path / "a.parquet")
    book = openpyxl.Workbook()
    for cells in (table.columns, *table.rows()):
        book.active.append(cells)
    book.save(tmp_path / "b.xlsx")
    for source in tmp_path / "a.parquet", tmp_path / "b.xlsx", table.to_pandas(), table.lazy():
        assert sf.gauge(source).select("station", "gauging", "discharge").rows() == [("007", "12", 3)]
    assert result(table, units="ft")["discharge"] == approx(3 * 0.3048**3)


def test_a_pattern_in_an_object_store():
    for name in "a.csv", "b.csv", "old/c.csv":
        fsspec.filesystem("memory").pipe_file(f"/gauging-tests/{name}", (HEAD + _good(name)).encode())
    assert sf.gauge("memory://gauging-tests/*.csv")["gauging"].to_list() == ["a.csv", "b.csv"]


def test_two_stars_match_the_same_files_in_an_object_store_as_on_a_disk(tmp_path):
    for folder in str(tmp_path), f"memory://{tmp_path.name}":
        for name in "a.csv", "old/b.csv", ".c.csv", ".trash/d.csv":
            (Location.of(folder) / name).write_bytes((HEAD + _good(name)).encode())
        assert sf.gauge(f"{folder}/**/*.csv")["gauging"].to_list() == ["a.csv", "old/b.csv"]


def test_a_gauging_is_its_file_station_and_id_together(tmp_path):
    rows = [f"{station},{line}\n" for station in ("007", "7") for line in _good("1").split()]
    for name in "a.csv", "b.csv":
        (tmp_path / name).write_text(f"station,{HEAD}{''.join(rows)}")
    found = sf.gauge([tmp_path, tmp_path / "a.csv"])
    assert found.select("station", "discharge").rows() == [("007", 1), ("7", 1)] * 2


def test_a_date_and_a_time_in_two_columns(tmp_path):
    text = "date,time,distance,depth,velocity\n03/07/2024,09:30,0,0,\n,,1,2,0.5\n,,2,0,\n"
    found = result(_written(tmp_path, text), date_order="dmy", timezone="Europe/London")
    assert found["time"] == dt.datetime(2024, 7, 3, 8, 30, tzinfo=dt.UTC)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("", "field.csv"),
        (HEAD, "no rows"),
        ("time,stage\n2024-01-01,1\n", "distance, depth and velocity"),
        ("distance,depth,velocity (knots)\n0,0,\n", "unit in the heading"),
        ("distance,depth,point (m),velocity\n0,0,,\n", "a fraction of the depth"),
        ("distance,depth,Depth,velocity\n0,0,0,\n", "two columns"),
    ],
)
def test_a_bad_file_costs_only_itself(tmp_path, text, reason):
    (tmp_path / "good.csv").write_text(HEAD + _good("A"))
    _written(tmp_path, text)
    with pytest.warns(UserWarning, match=reason):
        assert sf.gauge(tmp_path)["discharge"].to_list() == [None, 1]


def test_a_misspelt_column_is_pointed_out():
    with pytest.warns(UserWarning, match="'angel' is not used. Did you mean 'angle'"):
        sf.gauge(uniform(3).with_columns(angel=10))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metod": "mean_section"}, "did you mean 'method'"),
        ({"method": "mean"}, "mean_section"),
        ({"edges": "power"}, "only to the method mean_section"),
        ({"at_stage": 1.0}, "only to the method independent_verticals"),
        ({"u_b": "tape"}, "or range_finder"),
        ({"u_m": -1}, "u_m"),
        ({"segments": 5}, "only to the method float_curve"),
        ({"exponent": 0}, "exponent"),
        ({"exponent": 5, "chezy": 40}, "only one"),
        ({"timezone": "Mars"}, "unknown time zone"),
        ({"gauging": "2"}, "no gauging '2'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(sf.ConfigError, match=message):
        sf.gauge(uniform(3), **options)
