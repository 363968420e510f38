from pathlib import Path

import numpy as np
import openpyxl
import polars as pl
import pytest

import stageflow as sf
from stageflow._controls.ratings.files.recognition import describe_rating
from stageflow._storage.location import Location
from tests.gauging.damage import damaged

FOOT = 0.3048
CASES = Path(__file__).parent / "rating-cases"  # synthetic


def rows_of(path):
    lines = [line.split("\t") for line in path.read_text().splitlines() if not line.startswith("#")]
    column = lines[0].index("DEP")
    return np.array([[float(cells[0]), float(cells[column])] for cells in lines[2:] if len(cells) > 1]).T


@pytest.mark.parametrize("name", ["01155500_exsa.rdb", "01554000_exsa.rdb", "01594440_base.rdb"])
def test_every_row_of_a_usgs_file(real, name):
    stage, discharge = rows_of(real / "ratings" / name)
    flow = sf.RatingTable(file=real / "ratings" / name).flow(stage * FOOT)
    np.testing.assert_allclose(flow.discharge / FOOT**3, discharge, rtol=1e-12)
    assert not flow.flags.any()


def test_the_stored_points_give_the_agencys_own_expansion(real):
    """This file marks its stored points, and rounds the rows between them to two or three figures."""
    path = real / "ratings/01155500_exsa.rdb"
    stored = [line.split("\t") for line in path.read_text().splitlines() if line.endswith("*")]
    read = sf.RatingTable(file=path)
    assert np.divide(read.offsets, FOOT) == pytest.approx([2.85, 3.0, 3.85])
    points = [(float(cells[0]) * FOOT, float(cells[2]) * FOOT**3) for cells in stored]
    base = sf.RatingTable(points=points, offsets=read.offsets, breakpoints=read.breakpoints)
    stage, printed = rows_of(path)
    last_place = 10 ** (np.floor(np.log10(printed)) - np.where(printed < 100, 1, 2))
    assert (np.abs(base.flow(stage * FOOT).discharge / FOOT**3 - printed) < last_place).all()


@pytest.mark.parametrize(
    "content",
    [
        b"stage,discharge\n0.5,1.25\n2,20\n",
        b"0.5,1.25\n2,20",
        b"# made in 2020, 2 points\n0.5,1.25\n# gauged, twice, in May\n2,20",
        b"# made in 2020, by eye, 2 points\n0.5,1.25\n2,20",
        b"stage,discharge\n# low, so less sure\n0.5,1.25\n2,20",
        b"stage;discharge\n0.5;1,250\n2;20,000",
        b"Stage in cm, discharge in l/s\nstage,discharge\n50,1250\n200,20000\n",
        b"# checked\n0,5;1,250\n2;20,000",
        "Wasserstand [cm];Abfluss [m³/s]\n50;1,25\n200;20\n".encode("cp1252"),
        b'Stage m above datum,l/s flow\n0.5,"1,250"\n2,"20,000"\n',
        b"Water level in metres,Rated flow in cumecs\n0.5,1.25\n2,20",
        b"0.5 1.25\r2   20\r",
        "\ufeffRating for the café\r\n\r\nQ (m³/s);Stage (m);note\r\n1,25;0,5;a\r\n20;2;\r\n;;\r\n".encode(
            "utf-16-le"
        ),
        b'"Level (mm)"\t"Flow (l/s)"\n500\t1250\n2000\t20000\n',
        f"gage_height_ft,discharge_cfs\n{0.5 / FOOT},{1.25 / FOOT**3}\n{2 / FOOT},{20 / FOOT**3}\n".encode(),
    ],
)
def test_delimited_files(tmp_path, content):
    (tmp_path / "rating.csv").write_bytes(content)
    assert sf.RatingTable(file=tmp_path / "rating.csv").flow(1.0).discharge[0] == pytest.approx(5.0)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        ("# a remark\nstage,discharge\n#VALUE!,1\n1,2\n2,3\n", "line 3: '#VALUE!' is not a number"),
        ("stage,discharge\n0.5,1.25\n2,n/a\n", "line 3: 'n/a' is not a number"),
        ("stage,discharge\n0,5,1,25\n2,20\n", "line 2: has more cells"),
        ('stage,discharge\n1,1\n2,"1,200"\n', "3: the mark .* Write it with a decimal point"),
        ("stage,discharge x1000 (m3/s)\n0.5,1\n2,3\n", "unknown unit"),
        ("stage,flow (m/s)\n0.5,1\n2,3\n", "a unit of velocity"),
        ("stage,discharge (cfs)\n0.5,1\n2,3\n", "does not state the unit of 'stage'"),
        ("Abfluss Wasserstand\n1,0.5\n3,2\n", "name one column stage"),
        ("# //RATING OFFSET1=0.1 OFFSET2=0.3\nINDEP\tDEP\n1\t2\n3\t4\n", "2 offsets and 0 breakpoints"),
        ('# //RATING_INDEP PARAMETER="Gage height (m)"\nINDEP\tDEP\n1\t2\n3\t4\n', "does not state the unit"),
        ("Stage (ft),0,.1,.2,.3\n1,1,2,3,4\n2,5,6,7,8\n", "Put a line such as"),
        ("Stage,0,1,2,3\n1,1,2,3,4\n2,5,6,7,8\n", "columns add up to 3"),
        ("Stage 0 .1 .2 .3\n1 1 2 3 4\n2 5 7 8\n3 9 10 11 12\n", "line 3: it is not plain which cells"),
        ("stage,flow_mgd\n0.5,1\n2,3\n", "unknown unit"),
        ("stage,discharge (1000 cfs)\n0.5,1\n2,3\n", "unknown unit"),
        ("stage (ft above m.s.l.),discharge\n0.5,1\n2,3\n", "does not state the unit"),
        ("a,b\n0.5,1\n2,3\n", "name one column stage"),
    ],
)
def test_refusals(tmp_path, content, message):
    (tmp_path / "rating.csv").write_text(content)
    with pytest.raises(sf.ConfigError, match=f"rating.csv.*{message}"):
        sf.RatingTable(file=tmp_path / "rating.csv")


def _discharge(register, stage):
    """In m3/s, at a stage in metres."""
    readings = pl.DataFrame({"time": ["2024-01-01T00:00Z"], "stage (m)": [float(stage)]})
    return sf.flow(readings, stations=register, station="s")["discharge"].item()


# Each table is Q = 10 (h - e)^2 in its own units.
@pytest.mark.parametrize(
    ("case", "stage", "expected"),
    [
        ("r01", 4 * FOOT, 160 * FOOT**3),
        ("r03", 2, 40),
        ("r06", 2.5 * FOOT, 40 * FOOT**3),
        ("r07", 1.15, 13.225),
        ("r08", 2, 40),
        ("r10", 2 * FOOT, 40 * FOOT**3),
        ("r11", 2, 40),
        ("r14", 2, 3456 / 86.4),
    ],
)
def test_tables_as_agencies_write_them(case, stage, expected):
    assert _discharge(CASES / f"{case}.toml", stage) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("case", "message"),
    [("r02", r"as in 'discharge \(ft3/s\)'"), ("r04", "not a stage-discharge rating"), ("r09", "CWMS")],
)
def test_tables_that_would_be_misread(case, message):
    with pytest.raises(sf.ConfigError, match=message):
        _discharge(CASES / f"{case}.toml", 1)


def test_a_table_on_a_sea_datum_is_warned_of():
    with pytest.warns(UserWarning, match="offset"):
        _discharge(CASES / "r05.toml", 100.6)


@pytest.mark.parametrize("marks", ["commas", "spaces"])
def test_thousands_marks(marks):
    assert sf.RatingTable(file=CASES / f"rating-thousands-{marks}.csv").flow(3.0).discharge[0] == 1098.5


def test_equal_offsets_need_no_breakpoint_and_the_register_may_supply_one(tmp_path):
    text = "# //RATING OFFSET1=0.5 OFFSET2={}\nINDEP\tDEP\n16N\t16N\n1.5\t10\n4.5\t160\n"
    (path := tmp_path / "rating.rdb").write_text(text.format(0.5))
    assert sf.RatingTable(file=path).flow(2.5 * FOOT).discharge[0] == pytest.approx(40 * FOOT**3)
    path.write_text(text.format(0.8))
    rating = sf.RatingTable(file=path, breakpoints=[4.5 * FOOT])
    assert rating.flow(2.5 * FOOT).discharge[0] == pytest.approx(40 * FOOT**3)


def _matrix(corner, headings, separator, title=""):
    """Q = 1000 h from 1.03 to 1.24, with empty cells before and after."""
    cells = [
        [f"{10 * h}" if 103 <= h <= 124 else "" for h in range(row, row + 10)] for row in (100, 110, 120)
    ]
    rows = [[corner, *headings], *([f"1.{n}", *row] for n, row in enumerate(cells))]
    return title + "".join(separator.join(row) + "\n" for row in rows)


HUNDREDTHS = [f".0{n}" for n in range(10)]


@pytest.mark.parametrize(
    ("text", "length", "flow"),
    [
        (_matrix("", HUNDREDTHS, ","), 1, 1),
        (_matrix("Stage (m)", HUNDREDTHS, "  "), 1, 1),
        (_matrix("Stage (m) / Flow (l/s)", list("0123456789"), "\t"), 1, 0.001),
        (_matrix("GH", [*HUNDREDTHS, "Diff"], ",", "Stage in ft; discharge in ft3/s\n"), FOOT, FOOT**3),
        (_matrix("W", [f"0{it}" for it in HUNDREDTHS], ";").replace(".", ","), 1, 1),
    ],
)
def test_the_printed_matrix(tmp_path, text, length, flow):
    (tmp_path / "rating.txt").write_text(text)
    expected = [(h / 100 * length, 10 * h * flow) for h in range(103, 125)]
    np.testing.assert_allclose(sf.RatingTable(file=tmp_path / "rating.txt").points, expected)


def test_a_workbook_of_several_ratings_needs_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    for name, flow in ("old", 4), ("new", 5):
        sheet = book.create_sheet(name)
        for cells in ("stage", "discharge"), (1, 1), (2, flow):
            sheet.append(cells)
    book.save(path := tmp_path / "ratings.xlsx")
    with pytest.raises(sf.ConfigError, match="'old', 'new' each hold a rating"):
        sf.RatingTable(file=path)
    assert sf.RatingTable(file=path, sheet="new").points[-1] == (2, 5)


def test_the_description_says_where_each_unit_came_from():
    (found,) = describe_rating(Location.of(CASES / "r01_units_in_comment.csv"), None)
    uses = [(use.role, use.unit, use.unit_from) for use in found.columns]
    assert uses == [("stage", "ft", "title"), ("discharge", "ft3/s", "title")]
    assert found.records.row(0) == pytest.approx((FOOT, 10 * FOOT**3))


@pytest.mark.parametrize(
    "name",
    [
        "r01_units_in_comment.csv",
        "r03_metric.rdb",
        "r06_two_offsets.rdb",
        "r07_matrix.csv",
        "r11_form_feed.txt",
    ],
)
@pytest.mark.slow
def test_a_damaged_file_gives_a_rating_or_a_refusal(tmp_path, name):
    refused = 0
    for content in damaged((CASES / name).read_bytes(), 50):
        (tmp_path / name).write_bytes(content)
        try:
            assert np.isfinite(sf.RatingTable(file=tmp_path / name).points).all()
        except sf.StageflowError:
            refused += 1
    assert 0 < refused < 50


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("FT,CFS\n1,10\n2,40\n", (FOOT, 10 * FOOT**3)),
        ("l/s,cm,note\n10,1,a\n40,2,b\n", (0.01, 0.01)),
        ("Stage_mean,Q_lower,Q_mean,Q_upper\n1,8,10,12\n2,30,40,50\n", (1, 10)),
        ("Stage_min,Stage_mean,Stage_max,Discharge\n0.9,1,1.1,10\n1.9,2,2.1,40\n", (1, 10)),
        ("h (cm),Q 2.5% (l/s),Q median (l/s),Q 97.5% (l/s)\n1,8,10,12\n2,30,40,50\n", (0.01, 0.01)),
    ],
)
def test_headings_that_are_only_units_or_stand_beside_their_bounds(tmp_path, text, expected):
    (path := tmp_path / "rating.csv").write_text(text)
    assert sf.RatingTable(file=path).points[0] == pytest.approx(expected)


def test_bounds_alone_are_not_a_rating(tmp_path):
    (path := tmp_path / "rating.csv").write_text("Stage,Q_lower,Q_upper\n1,8,12\n2,30,50\n")
    with pytest.raises(sf.StageflowError, match="name one column stage and one discharge"):
        sf.RatingTable(file=path)
