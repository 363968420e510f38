"""A register in a spreadsheet must give the stations that the same keys give in TOML."""

import csv
import datetime as dt
import io
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import stageflow as sf
from stageflow._register.load import load_register, load_station
from stageflow._register.sheet.heading_keys import key_of
from stageflow._time import iso
from tests.workbooks import workbook

TOML = """
[[station]]
id = "007"
name = "Wend, at Millbridge"
downstream = "021"
area_km2 = 48.5
day_start = "09:00"
utc_offset = "-05:00"
year_start_month = 1
screening = { range = [0.0, 3.0], spike = 0.1 }
attributes = { Basin = "027", Notes = "old; rebuilt" }
control = [
  { method = "crump", width = 5.0, height = 0.6, second_gauge = "tailwater" },
  { method = "end_depth_trapezoidal", from = 2004-03-01, width = 1.5, side_slope = 1, coefficient = 1.2 },
]

[[station]]
id = "021"
units = "ft"
correction = [{ offset = -0.25 }]
alternative = [{ name = "1998", method = "rating_table", points = [[1, 0], [2, 5]], extrapolate = true }]
[[station.control]]
method = "rating_power"
from = 1990-01-01
segments = [
  { up_to = 1.5, coefficient = 10.9, offset = 0, exponent = 1.56 },
  { up_to = 3, coefficient = 11, offset = 0.1, exponent = 1.7 },
  { coefficient = 12, offset = 0.2, exponent = 1.8 },
]
uncertainty = { rating = 3.5 }
shift = [{ from = 2020-05-01T09:00:00Z, points = [[0.4, -0.04]] }]
"""
SEGMENT = {"id": "021", "Method": "rating_power", "From": dt.date(1990, 1, 1), "correction.offset": -0.25}
ROWS = [
    {
        "id": "007",
        "NAME": "Wend, at Millbridge",
        "downstream": "021",
        "Area (km²)": 48.5,
        "Day start": dt.time(9),
        "utc_offset": -5,
        "year_start_month": 1,
        "Basin": "027",
        "Notes": "old",
        "screening.range": "[0.0, 3.0]",
        "Screening.Spike": 0.1,
        "second_gauge": "Tailwater",
        "Method": "Crump",
        "Width (m)": 5,
        "height": 0.6,
    },
    {**SEGMENT, "units": "ft", "up_to": 1.5, "coefficient": 10.9, "offset": 0, "exponent": 1.56},
    {**SEGMENT, "up_to": 3, "coefficient": 11, "offset": 0.1, "exponent": 1.7, "uncertainty.rating": 3.5},
    {"coefficient": 12, "offset": 0.2, "exponent": 1.8, "height": "n/a"},
    {"id": "021", "shift.from": "2020-05-01T09:00Z", "shift.points": "[[0.4, -0.04]]"},
    {
        "id": "021",
        "alternative": "1998",
        "Method": "rating_table",
        "points": "[[1, 0], [2, 5]]",
        "extrapolate": True,
    },
    {
        "id": "007",
        "Method": "end_depth_trapezoidal",
        "From": dt.date(2004, 3, 1),
        "Notes": "rebuilt",
        "Width (m)": 1.5,
        "side_slope": 1,
        "coefficient": 1.2,
    },
]
HEADINGS = list(dict.fromkeys(key for row in ROWS for key in row))
CELLS = [HEADINGS, *([row.get(key) for key in HEADINGS] for row in ROWS)]


def delimited(file, separator=",", mark=".", encoding="utf-8"):
    text = io.StringIO()
    rows = (
        [str(cell).replace(".", mark) if isinstance(cell, float) else cell for cell in row] for row in CELLS
    )
    csv.writer(text, delimiter=separator).writerows(rows)
    file.write_bytes(text.getvalue().encode(encoding))


def settings(station):
    return dict(station) | {"source": None}


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.csv", delimited),
        ("a.csv", lambda file: delimited(file, ";", ",", "cp1252")),
        ("a.txt", lambda file: delimited(file, "\t", encoding="utf-16")),
        ("a.xlsx", lambda file: workbook(file, Notes=[["id", "name"]], Weirs=[["Our stations"], [], *CELLS])),
        ("a.cfg", lambda file: file.write_text(TOML)),
    ],
)
def test_the_same_stations_as_in_toml(tmp_path, name, write):
    (tmp_path / "a.toml").write_text(TOML)
    write(tmp_path / name)
    expected = [settings(one) for one in load_register(tmp_path / "a.toml").values()]
    assert [settings(one) for one in load_register(tmp_path / name).values()] == expected
    assert [settings(load_station(tmp_path / name, one)) for one in ("007", "021")] == expected


WEIR = "id,method,width,height"
RATING = "id,method,from,up_to,coefficient,offset,exponent"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{WEIR}\na,crump,5,1\n\nb,crump,-5,1", r"row 4, column C \(width\): station 'b'.*greater than 0"),
        (f"{WEIR}\na,crump,5,", r"row 2, column D \(height\): .*is required"),
        (f"{WEIR}\na,crump,5 m,1", r"row 2, column C .*number"),
        (f"{WEIR}\na,crumb,5,1", r"row 2, column B .*did you mean 'crump'"),
        (f"{WEIR}\na,crump,5,1\n,crump,6,1", r"row 3, column A .*id: is required"),
        (f"{WEIR}\na,crump,5,1\na,crump,5,1", r"row 3.*overlaps control\[1\]"),
        (f"{WEIR}\na,crump,5,1\na,,6,1", r"row 3, column C .*differs from row 2"),
        (f"{WEIR},name\na,crump,5,1,Wend, at Mill", r"row 2.*more cells than headings"),
        (f"{WEIR},from,name\na,crump,5,1,,A\na,crump,6,1,2001-01-01,B", r"row 3, column F .*duplicate"),
        (f"{WEIR},from\na,crump,5,1,01/02/2004", r"row 2, column E .*such as 2004-03-01"),
        (f"{WEIR},from\na,crump,5,1,2004-03-01 09:00", r"row 2, column E .*no time zone"),
        (
            f"{WEIR},zeor\na,crump,5,1,0.2",
            r"row 1, column E \(zeor\): .*did you mean 'zero'.*attributes\.zeor",
        ),
        (f"{WEIR},Width\na,crump,5,1,6", r"row 1, column E .*the same as column C"),
        (f"{WEIR},zero (mm)\na,crump,5,1,200", r"row 2, column E .*says mm"),
        (f"{WEIR},zero (ft)\na,crump,5,1,2", r"row 2, column E .*units are m"),
        (f'{WEIR},area_km2\na,crump,5,1,"1,234"', r"column E .*thousands"),
        (f"{WEIR},screening.range\na,crump,5,1,[0 3]", r"row 2, column E .*as in a TOML"),
        (f"{WEIR},downstream\na,crump,5,1,a", r"row 2, column E .*cycle"),
        (f"{RATING}\na,rating_power,,1,9,0,2\na,rating_power,,,-9,0,2", r"row 3, column E .*greater than 0"),
        (
            f"{RATING}\na,rating_power,2001-01-01,1,9,0,2\na,rating_power,,,9,0,2",
            r"row 3, column C .*repeat from",
        ),
        ("id,width,height\na,5,1", "row 1: no column is headed method"),
        ("time,stage\n2020-01-01,1", "no row of headings with id and method"),
        ("Gauge;Kind\na;crump", "headings seem to be 'Gauge', 'Kind'"),
        (f"{WEIR}\na,rating,5,1", "did you mean 'rating_power' or 'rating_table'"),
        (f"{WEIR},Crest level (m)\na,crump,5,1,0.2", r"column E .*like a setting.*'zero'.*attributes\.Crest"),
        (f"{WEIR},Sill\na,crump,5,1,0.2 m", r"column E .*like a setting"),
        (f"{WEIR},uncertainty.coefficient\na,crump,5,1,0.03", r"row 2, column E .*stores 3%.*type 3"),
        (f"{RATING},uncertainty.rating\na,rating_power,,,9,0,2,0.1", r"row 2, column H .*type 10"),
        (f"{WEIR},zeor\na,crump,-5,1,0.2", r"did you mean 'zero'.*\n.*row 2, column C"),
        (WEIR, "no stations; add a row"),
    ],
)
def test_a_mistake_is_placed(tmp_path, text, message):
    (tmp_path / "stations.csv").write_text(text)
    with pytest.raises(sf.ConfigError, match=rf"stations\.csv.*{message}"):
        load_register(tmp_path / "stations.csv")


def test_a_workbook_names_its_sheet_and_says_one_mistake_once(tmp_path):
    rows = [WEIR.split(","), *([f"{n:03d}", "crump", "wide", 1] for n in range(300))]
    workbook(tmp_path / "a.xlsx", Weirs=rows)
    with pytest.raises(
        sf.ConfigError, match=r"^\S*a.xlsx, sheet 'Weirs', row 2, column C .* at 300 stations"
    ):
        load_register(tmp_path / "a.xlsx")


@pytest.mark.parametrize("typed", ["24/07/2023", "7/24/2023", "24.07.2023", "24 Jul 2023", "2023/07/24"])
def test_dates_that_leave_no_doubt(tmp_path, typed):
    (tmp_path / "a.csv").write_text(
        f"{WEIR},from\na,crump,5,1,\na,crump,6,1,{typed}\nb,crump,6,1,2020-01-02T09:00Z"
    )
    assert load_station(tmp_path / "a.csv", "a").periods[1].dates() == {"from": "2023-07-24T00:00:00Z"}


def test_an_id_on_two_sheets(tmp_path):
    rows = [WEIR.split(","), ["a", "crump", 5, 1]]
    workbook(tmp_path / "a.xlsx", North=rows, South=rows)
    with pytest.raises(sf.ConfigError, match=r"'South', row 2.*duplicate.*'North', row 2"):
        load_station(tmp_path / "a.xlsx", "a")


@pytest.mark.parametrize(
    "heading",
    ["Altitude", "Operator", "Notes", "Basin no.", "Grid ref", "Elevation (m)", "Easting", "Type", "Status"],
)
def test_other_headings_are_attributes(heading):
    assert key_of(heading, numeric=True).path == ("attributes", heading)


@pytest.mark.parametrize(
    "heading", ["area", "daystart", "uncertainty_rating", "spike", "zero_m", "screening.x"]
)
def test_nearly_a_key(heading):
    with pytest.raises(ValueError, match="unknown key"):
        key_of(heading, numeric=True)


@given(st.sampled_from(["zero", "day_start", "downstream", "uncertainty.sensor", "until"]), st.data())
def test_no_slip_of_the_hand_becomes_an_attribute(key, data):
    at = data.draw(st.integers(0, len(key) - 2))
    slip = data.draw(
        st.sampled_from([key[at + 1], key[at + 1] + key[at], "q" + key[at + 1], key[at] + key[at : at + 2]])
    )
    try:
        path = key_of(key[:at] + slip + key[at + 2 :], numeric=False).path
    except ValueError:
        return
    assert path[0] != "attributes"


WHOLE = ["segments", "shift", "uncertainty", "screening", "attributes", "correction", "edit", "attributes.a"]
ODD = [
    "",
    "1",
    "-1,5",
    "x",
    "[1]",
    "[{ a = 1 }]",
    "{ rating = 1 }",
    "{}",
    "[[1, 2]]",
    "9" * 400,
    "1/2/2003",
    "ft",
]


@given(st.data())
@pytest.mark.slow
def test_any_sheet_gives_stations_or_a_clear_error(tmp_path_factory, data):
    headings = HEADINGS + data.draw(st.lists(st.sampled_from(WHOLE), max_size=3, unique=True))
    rows = [[row.get(key) for key in headings] for row in data.draw(st.permutations(ROWS))]
    places = st.tuples(st.integers(0, len(rows) - 1), st.integers(-len(headings), -1), st.sampled_from(ODD))
    for row, column, text in data.draw(st.lists(places, max_size=12)):
        rows[row][column] = text
    file = tmp_path_factory.getbasetemp() / "odd.csv"
    with file.open("w", newline="", encoding="utf-8") as opened:
        csv.writer(opened).writerows([headings, *rows])
    try:
        assert all(station.periods for station in load_register(file).values())
    except sf.ConfigError as problem:
        assert "odd.csv, row " in str(problem)


@pytest.mark.parametrize(
    "heading", ["Datum", "Gauge zero", "Crest elevation (m)", "P (m)", "WeirWidth", "b_ft"]
)
def test_numbers_under_what_may_be_a_setting(heading):
    with pytest.raises(ValueError, match="looks like a setting"):
        key_of(heading, numeric=True)
    assert key_of(heading, numeric=False).path == key_of(f"attributes.{heading}", numeric=True).path


def test_usual_headings_are_keys_and_check_lists_the_rest(project):
    headings = [
        "Station ID",
        "Station name",
        "Lat",
        "Lon",
        "method",
        "width",
        "height",
        "datum",
        "Elevation (m)",
    ]
    workbook(project.folder / "a.xlsx", A=[headings, ["007", "Mill", 54, -2, "crump", 5, 1, "AOD", 80]])
    found = load_station(project.folder / "a.xlsx", "007")
    assert (found.name, found.latitude, found.longitude) == ("Mill", 54, -2)
    project.pipeline.write_text(project.pipeline.read_text().replace("stations.toml", "a.xlsx"))
    assert sf.check(project.pipeline).notes[0].endswith("affect no result: 'datum', 'Elevation (m)'")


def test_a_workbook_without_the_headings_shows_its_own(tmp_path):
    workbook(tmp_path / "a.xlsx", A=[["Our weirs"], ["Gauge", "Kind", "Size"], ["a", "crump", 5]])
    with pytest.raises(sf.ConfigError, match="headings seem to be 'Gauge', 'Kind', 'Size'"):
        load_register(tmp_path / "a.xlsx")


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("date-serial-register.csv", "Mill Bridge"),
        ("newline-in-text-register.csv", "Mill Bridge\nsecond line"),
    ],
)
def test_day_numbers_and_a_line_break_in_a_cell(file, name):
    """Synthetic registers. In a spreadsheet, day 43904 is 14 March 2020 and day 44288 is 2 April 2021."""
    first, second = (load_station(Path(__file__).parent / "cases" / file, it) for it in ("007", "008"))
    assert (first.name, first.area_km2) == (name, 1248.5)
    assert [iso(it.periods[0].start)[:10] for it in (first, second)] == ["2020-03-14", "2021-04-02"]
