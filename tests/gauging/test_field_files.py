"""Field sheets with headings of their own, and the MF pro's and AquaCalc's files. `cases/` is synthetic."""

import datetime as dt
import io
import warnings
import zipfile
from pathlib import Path

import openpyxl
import pytest
from pytest import approx

import stageflow as sf
from stageflow._readers.gaugings.gauging_files import describe_gaugings
from stageflow._register.reading import Reading
from stageflow._storage.location import Location
from tests.gauging.damage import damaged
from tests.gauging.tables import result, warnings_of

CASES = Path(__file__).parent / "cases"
FOOT = 0.3048
ROWS = "0,0,0\n1,1,0.5\n2,2,1\n3,1,0.5\n4,0,0\n"  # 3 by formula 14

# Synthetic, in the instruments' layouts. Each carries 3 m3/s or ft3/s, by formula 14.
MF_PRO = """Profile Name: ALDER
09:30:00  05.13.2024
# of Stations: 4
Total Discharge: 3000 lps
Time|Station|Location (m)|Method|Depth (cm)|Edge Factor|0.2 (m/s)|0.6 (m/s)|0.8 (m/s)|Average Velocity (m/s)
09:00:00|1|0|Left edge water|200|0.5|0|0|0|0
09:01:00|2|1|1 point|200|-|0|1.0|0|1.0
09:02:00|3|2|2 point|100|-|1.0|0|0|0.5
09:03:00|4|3|Right edge water|0|-|0|0|0|0
""".replace("|", "\t")
AQUACALC = """AquaCalc Pro (tm)
Gage ID:, 007
Meter Const.S1:, 2.0
Meter Const.O1:, 0.004
Beg Time:, 05/01/24 09:30
Beg Gage height:, 1.00
End Gage height:, 1.10
Measure standard:, SAE
Vertical Count:, 6
Section Q:, 3.00

VERT,DIST,TDPTH,IDRFT,OBS,TIME,REVS,HA,HC:VF,METH,MVEL,VVEL
1,0,0,0,E,,,,,,,0
2,1,2,0,o2,40,20,0,1.00,1.00,1.00,
,,,,o8,40,20,0,1.00,1.00,1.00,1.00
3,2,1,0,W,,,,,,,0
4,5,1,0,W,,,,,,,0
5,6,2,0,o6,40,20,60,0.50,1.00,1.00,0.50
6,7,0,0,E,,,,,,,0
"""


def _written(tmp_path, text):
    (path := tmp_path / "field.csv").write_text(text)
    return path


def _error(path, **options):
    with pytest.warns(UserWarning, match="could not be computed"):
        return sf.gauge(path, **options)["error"].item()


def test_a_station_with_a_unit_of_length_is_the_distance():
    found = result(CASES / "g02_field_headings.csv")
    assert (found["discharge"], found["station"]) == (3, None)


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("g03_general_mode.ft", "General mode"),
        ("g04_general_mode_repeats.ft", "General mode"),
        ("g07_ft2_export.ft.dis.csv", "text export of a FlowTracker2"),
        ("g08_ehsn_summary.xml", "holds no verticals.*stageflow fit"),
    ],
)
def test_files_that_are_refused_by_name(name, reason):
    with pytest.warns(UserWarning, match=reason):
        assert sf.gauge(CASES / name)["discharge"].item() is None


@pytest.mark.parametrize(
    ("top", "options"),
    [
        ("Station,Depth,Velocity\n", {"column": "distance=Station"}),
        ("Abstand,Tiefe (m),v\n", {"column": {"distance": "abstand", "depth": "Tiefe", "velocity": 3}}),
        ("", {"column": ["distance=1", "depth=2", "velocity=3"]}),
        ("distance,depth,velocity\n9,9,9\nChainage,Depth,Vel\n", {"skip_rows": 2}),
        ("Distance,Area,Velocity\n", {"column": {"depth": "Area"}}),
    ],
)
def test_options_open_any_headings(tmp_path, top, options):
    assert result(_written(tmp_path, top + ROWS), **options)["discharge"] == 3


def test_a_column_can_be_left_out(tmp_path):
    path = _written(tmp_path, "distance,depth,velocity,area\n" + ROWS.replace("\n", ",1\n"))
    assert "only floats take an area" in _error(path)
    assert result(path, column="area=")["discharge"] == 3


def test_a_station_with_no_unit_may_be_a_mere_number(tmp_path):
    assert "--column ROLE=HEADING" in _error(_written(tmp_path, "Station,Depth,Velocity\n" + ROWS))


@pytest.mark.parametrize(("column", "message"), [("depht=d", "did you mean 'depth'"), ("d", "ROLE=HEADING")])
def test_a_bad_column_option(column, message):
    with pytest.raises(sf.ConfigError, match=message):
        sf.gauge(CASES / "g02_field_headings.csv", column=column)


def test_units_are_never_assumed_across_systems(tmp_path):
    path = _written(tmp_path, "distance (ft),depth (ft),velocity\n" + ROWS)
    assert "--units ft" in _error(path)
    assert result(path, units="ft")["discharge"] == approx(3 * FOOT**3)
    titled = _written(tmp_path, "Units: ft, ft/s\ndistance,depth,velocity\n" + ROWS)
    assert result(titled)["discharge"] == approx(3 * FOOT**3)


def test_a_sheet_and_a_time_format(tmp_path):
    book = openpyxl.Workbook()
    for name, speed in ("May", 1), ("June", 2):
        sheet = book.create_sheet(name)
        for cells in (
            ("time", "distance", "depth", "velocity"),
            ("123/2024", 0, 0),
            (None, 1, 1, speed),
            (None, 2, 0),
        ):
            sheet.append(cells)
    book.save(path := tmp_path / "field.xlsx")
    found = result(path, sheet="June", time_format="%j/%Y")
    assert (found["discharge"], found["time"]) == (2, dt.datetime(2024, 5, 2, tzinfo=dt.UTC))


@pytest.mark.parametrize(
    ("name", "discharge", "within", "area", "width"),
    [
        # The instruments' own results. The MF pro prints velocities to 1 mm/s, and the 5000 three figures.
        ("ott-mf-pro.tsv", 0.02876, 0.0005 * 0.164, 0.164, 0.92),
        ("aquacalc-5000-ice.csv", 1190 * FOOT**3, 5 * FOOT**3, 676 * FOOT**2, 289 * FOOT),
        ("aquacalc-pro.csv", 131.70 * FOOT**3, 0.05 * FOOT**3, 95.65 * FOOT**2, 88 * FOOT),
    ],
)
def test_real_files_from_their_raw_points(real, name, discharge, within, area, width):
    found = result(real / "more-gaugings" / name)
    assert (found["discharge"], found["reported_discharge"]) == (
        approx(discharge, abs=within),
        approx(discharge),
    )
    assert (found["area"], found["width"]) == (approx(area, rel=2e-3), approx(width))
    assert ("UNDER_ICE" in warnings_of(found)) == ("ice" in name)


def test_an_mf_pro_file_with_a_wall_and_a_still_point(tmp_path):
    found = result(_written(tmp_path, MF_PRO), timezone="+01:00")
    assert (found["discharge"], found["time"]) == (approx(3), dt.datetime(2024, 5, 13, 8, 30, tzinfo=dt.UTC))


def test_an_aquacalc_file_with_a_pier_is_computed_from_its_counts(tmp_path):
    found = result(path := _written(tmp_path, AQUACALC))
    assert [found[name] for name in ("discharge", "width", "stage")] == approx(
        [3 * 1.004 * FOOT**3, 4 * FOOT, 1.05 * FOOT]
    )
    assert (found["station"], found["time"].month, result(path, date_order="dmy")["time"].month) == (
        "007",
        5,
        1,
    )


@pytest.mark.parametrize("text", [MF_PRO, AQUACALC], ids=["mf_pro", "aquacalc"])
@pytest.mark.parametrize("lost", [8, 45])
def test_a_file_cut_short_is_refused(tmp_path, text, lost):
    assert "damaged" in _error(_written(tmp_path, text[:-lost]))


def test_the_description_of_a_sheet():
    (found,) = describe_gaugings(Location.of(CASES / "g02_field_headings.csv"), Reading())
    assert [(use.role, use.unit) for use in found.columns] == [
        ("distance", "m"),
        ("depth", "m"),
        ("velocity", "m/s"),
    ]
    assert found.records["depth"].to_list() == [0, 1, 2, 1, 0]


def _survives(path, contents):
    """A gauging has either a finite discharge or an error, and nothing else is raised."""
    for content in contents:
        path.write_bytes(content)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            found = sf.gauge(path)
        assert (found["discharge"].is_finite().fill_null(False) != found["error"].is_not_null()).all(), (
            content
        )


SHEET = "gauging,time,distance (m),depth,point,velocity,ice\n" + "".join(
    f"A,2024-05-01 09:30,{x},{depth},0.6,0.5,0\n" for x, depth in enumerate([0, 1, 2, 0])
)


@pytest.mark.parametrize("text", [SHEET, MF_PRO, AQUACALC], ids=["sheet", "mf_pro", "aquacalc"])
@pytest.mark.slow
def test_damaged_text(tmp_path, text):
    _survives(tmp_path / "field.csv", damaged(text.encode(), 60))


@pytest.mark.slow
def test_a_damaged_flowtracker2_file(tmp_path):
    def packed(member):
        with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as package:
            package.writestr(zipfile.ZipInfo("DataFile.json"), member)
        return content.getvalue()

    with zipfile.ZipFile(CASES / "g03_general_mode.ft") as package:
        member = package.read("DataFile.json").replace(b"General", b"Discharge")
    hostile = [b"[" * 100_000, b"[]," * 100_000]
    _survives(
        tmp_path / "a.ft", [*map(packed, [*damaged(member, 40), *hostile]), *damaged(packed(member), 30)]
    )


@pytest.mark.parametrize(
    "name",
    [
        "gaugings/03250215.65.dis",
        "gaugings/01DC005_Open_Bridge_Piers_1meter_ReverseFlow.xml",
        "more-gaugings/aquacalc-5000-ice.csv",
    ],
)
@pytest.mark.slow
def test_damaged_real_files(real, tmp_path, name):
    _survives(tmp_path / "field", damaged((real / name).read_bytes(), 25))


def test_xml_is_bounded(tmp_path):
    assert "limit" in _error(_written(tmp_path, "<EHSN>" + "<a>" * 10_000))


WALLS = """AquaCalc 5000 (tm)
GAGE ID#,1
DATE,01/03/2018
GH BEGIN,1.0
GH END,1.0
MEAS. SYSTEM,METRIC
TOTAL STATIONS,7
TOTAL DISCHARGE,12.1

OB,DIST,DEPTH,ICE,REVS,TIME,COS:VF,LOC,COEF,CLOCK,VEL,AREA,FLOW(Q),FLAGS
1,0,0,0,0,0,1.00,6,1,10:00,0,0,0,
2,2,1,0,0,40,1.00,6,1,10:01,1.0,2,2,
3,4,2,0,0,0,0.80,W,1,10:02,0,2,1.6,
4,7,2,0,0,0,0.50,W,1,10:03,0,2,2,
5,9,1.5,0,0,40,1.00,6,1,10:04,2.0,3,6,
6,11,1,0,0,0,0.25,W,1,10:05,0,1,0.5,
7,12,0,0,0,0,1.00,6,1,10:06,0,0,0,
"""


def test_an_aquacalc_wall_takes_its_wet_neighbours_velocity_times_its_factor(tmp_path):
    """Synthetic. By hand, each wall has 1 m of width, and there is no water in the pier or on the bank."""
    found = result(_written(tmp_path, WALLS))
    assert found["discharge"] == approx(2 * 1.0 + 2 * 0.8 * 1.0 + 2 * 0.5 * 2.0 + 3 * 2.0 + 1 * 0.25 * 2.0)
    assert (found["area"], found["width"]) == approx((10, 8))
    with pytest.warns(UserWarning, match="line 13: this wall has water on both sides"):
        sf.gauge(_written(tmp_path, WALLS.replace("0.50,W", "0.50,6")))
