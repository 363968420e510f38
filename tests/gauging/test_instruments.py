"""Instrument files. Expected values are the instruments' and the agency's own, from `reported.csv`."""

import datetime as dt
import json
import re
import zipfile

import polars as pl
import pytest
from pytest import approx

import stageflow as sf
from tests.gauging.tables import result, warnings_of

DIS = "03250215.65.dis"
PIERS = "01DC005_Open_Bridge_Piers_1meter_ReverseFlow.xml"


@pytest.fixture(scope="module")
def reported(real):
    return pl.read_csv(real / "gaugings" / "reported.csv").rows_by_key("file", named=True, unique=True)


def _error(path):
    with pytest.warns(UserWarning, match="could not be computed"):
        (error,) = sf.gauge(path)["error"]
    assert str(path) in error
    return error


@pytest.mark.parametrize(("name", "floor"), [("30_09_25-2_20250930.ft", 0.02), ("DemoData.ft", 0.03048)])
def test_flowtracker2_discharge_and_ive(real, reported, name, floor):
    found, own = result(real / "gaugings" / name, ive_depth_floor=floor), reported[name]
    assert [found["discharge"], found["area"]] == approx([own["discharge"], own["area"]], rel=1e-9)
    assert found["reported_discharge"] == approx(own["discharge"], rel=1e-9)
    assert found["uncertainty_ive"] / 2 == approx(own["ive_percent_k1"], rel=1e-9)


def test_flowtracker_to_the_precision_of_its_points(real, reported):
    found, own = result(real / "gaugings" / DIS, timezone="America/New_York"), reported[DIS]
    # Each velocity is printed to 0.0001 ft/s, and the area is 41.48 ft2.
    assert found["discharge"] == approx(own["discharge"], abs=0.00005 * 41.48 * 0.3048**3)
    assert found["area"] == approx(own["area"], rel=1e-9)
    assert round(found["uncertainty_ive"] / 2, 1) == own["ive_percent_k1"]
    assert (found["stage"], found["time"]) == (
        approx(3.28 * 0.3048),
        dt.datetime(2018, 5, 23, 19, 43, 46, 0, dt.UTC),
    )
    assert "TIME_ZONE_ASSUMED" in warnings_of(result(real / "gaugings" / DIS)) - warnings_of(found)


def test_ehsn_to_three_figures(real, reported):
    names = [name for name in reported if name.endswith(".xml")]
    assert len(names) == 3
    for name in names:
        found = result(real / "gaugings" / name)
        assert [float(f"{found[key]:.3g}") for key in ("discharge", "area")] == [
            reported[name][key] for key in ("discharge", "area")
        ]


def test_the_kind_of_file_is_found_from_its_content(real, reported, tmp_path):
    for number, name in enumerate(reported):
        (tmp_path / f"{number}.csv").write_bytes((real / "gaugings" / name).read_bytes())
    expected = [own["discharge"] for own in reported.values()]
    assert sf.gauge(tmp_path / "*.csv")["discharge"].to_list() == approx(expected, rel=3e-3)


def test_the_reported_discharge_is_compared_and_never_used(real, tmp_path):
    path = tmp_path / "edited.dis"
    path.write_text((real / "gaugings" / DIS).read_text().replace("102.3251 cfs", "200.0 cfs"))
    found = result(path)
    assert found["discharge"] == approx(102.3251 * 0.3048**3, rel=1e-5)
    assert "DIFFERS_FROM_REPORTED" in warnings_of(found)


def test_an_ehsn_velocity_that_its_count_does_not_give_is_used_as_noted(real, tmp_path):
    path = tmp_path / "edited.xml"
    path.write_text((real / "gaugings" / PIERS).read_text().replace("<Velocity>1.96<", "<Velocity>1.5<"))
    assert sf.gauge_verticals(path).filter(distance=16.0)["velocity"].item() == 1.5


@pytest.mark.parametrize("name", ["DemoData.ft", DIS, PIERS])
@pytest.mark.parametrize("share", [0.3, 0.6, 0.97])
def test_a_file_cut_short_is_refused(real, tmp_path, name, share):
    content = (real / "gaugings" / name).read_bytes()
    (path := tmp_path / name).write_bytes(content[: int(len(content) * share)])
    assert "damaged" in _error(path)


def _flowtracker2(path, stations):
    data = {"Properties": {"StartTime": "2024-03-01T09:00:00Z", "SiteNumber": "007"}, "Stations": stations}
    with zipfile.ZipFile(path, "w") as package:
        package.writestr("DataFile.json", json.dumps(data))
    return path


def _station(kind, location, depth, velocity=None, factor=1.0):
    point = {"FractionalDepth": 0.6, "Calculations": {"Velocity (m/s)": {"X": velocity}}}
    station = {"StationType": kind, "Location (m)": location, "Depth (m)": depth, "CorrectionFactor": factor}
    return station | {"PointMeasurements": [point] if velocity else []}


def test_a_synthetic_flowtracker2_file_with_an_island_and_no_closing_bank(tmp_path):
    stations = [
        _station("RightBank", 9, 1, factor=0.5),
        _station("OpenWater", 8, 1, 2.0),
        _station("IslandEdge", 7, 0),
        _station("IslandEdge", 3, 0),
        _station("OpenWater", 2, 1, 0.4, factor=-1),
        _station("OpenWater", 1, 1, 1.0, factor=None),
    ]
    found = result(_flowtracker2(tmp_path / "island.ft", stations))
    assert (found["station"], found["discharge"], found["width"]) == ("007", approx(0.5 + 2 - 0.4 + 0.5), 4)
    assert "NO_EDGE" in warnings_of(found)


def test_an_oversized_zip_member_is_refused(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "large.ft", "w", zipfile.ZIP_DEFLATED) as package:
        package.writestr("DataFile.json", b" " * (33 << 20))
    assert "DataFile.json is larger than the limit" in _error(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_an_xml_entity_declaration_is_refused(tmp_path, encoding):
    text = '<?xml version="1.0"?><!DOCTYPE EHSN [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]><EHSN>&b;</EHSN>'
    (path := tmp_path / "entities.xml").write_text(text, encoding)
    assert re.search("entities, which are not read", _error(path))
