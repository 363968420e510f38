"""Reading pairs of stage and discharge. The synthetic tables follow Q = 10 h^2 in their own units."""

import datetime as dt
import random
from pathlib import Path

import polars as pl
import pytest
from pytest import approx

import stageflow as sf
from stageflow._readers.gaugings.pairs import PairColumns, read_pairs
from stageflow._register.reading import GaugingReading

CASES = Path(__file__).parent / "cases"
FOOT = 0.3048


def _table(folder, headings, *more, title=""):
    rows = [",".join(map(str, [h, 10 * h * h, *(column[h - 1] for column in more)])) for h in range(1, 9)]
    (path := folder / "pairs.csv").write_text(title + "\n".join([headings, *rows]).lstrip() + "\n", "utf-8")
    return path


def _read(path):
    return read_pairs(path, GaugingReading(), PairColumns())[:2]


@pytest.mark.parametrize("name", ["f01_usgs_measurements.rdb", "f02_usgs_no_widths.tsv"])
def test_usgs_columns_are_in_feet(name):
    assert sf.fit(CASES / name).control.flow(4 * FOOT).discharge == approx(160 * FOOT**3, rel=0.005)


def test_usgs_measurements_that_were_not_used_are_left_out_and_named():
    found = sf.fit(CASES / "f03_usgs_unused_ice.tsv", units="ft")
    assert found.control.flow(4 * FOOT).discharge == approx(160 * FOOT**3, rel=0.005)
    assert found.left_out["row"].to_list() == [14, 15, 16, 17]
    assert found.warnings[0].startswith("left out 4 marked as not used: row 14 (2021-01-10), row 15")


def test_a_usgs_download_reads_as_it_comes(real):
    """The file's first measurement: 521, at 08:15 CST, of 42,300 ft3/s at 21.76 ft, and graded Good."""
    pairs, warnings = _read(real / "more-rating-sets" / "usgs-03320000.rdb")
    assert (pairs.height, pairs["time"].count(), warnings) == (390, 390, [])
    first = pairs.row(0, named=True)
    assert (first["station"], first["gauging"]) == ("03320000", "521")
    assert first["time"] == dt.datetime(1960, 3, 23, 14, 15, tzinfo=dt.UTC)
    assert (first["stage"], first["discharge"], first["uncertainty"]) == approx(
        (21.76 * FOOT, 42300 * FOOT**3, 5)
    )


def test_a_stated_uncertainty_is_used():
    found = sf.fit(CASES / "f09_stated_uncertainty.csv")
    _, discharge, lower, upper = found.interval(3).row(0)
    assert discharge == approx(90, rel=0.005) and upper / lower < 1.1


def test_an_ehsn_file_with_no_verticals_gives_its_pair():
    pairs, _ = _read(CASES / "g08_ehsn_summary.xml")
    assert pairs.select("station", "stage", "discharge").rows() == [("99ZZ001", 1.25, 7.4)]
    with pytest.raises(sf.DataError, match=r"too few gaugings\. There are 1 "):
        sf.fit(CASES / "g08_ehsn_summary.xml")


@pytest.mark.parametrize("headings", ["Stage (ft),Discharge", "Stage,Discharge (cfs)"])
def test_units_are_not_assumed_across_systems(tmp_path, headings):
    with pytest.raises(sf.DataError, match="--units ft"):
        sf.fit(_table(tmp_path, headings))
    assert sf.fit(_table(tmp_path, headings), units="ft").residuals["discharge"][0] == approx(10 * FOOT**3)


@pytest.mark.parametrize(
    ("headings", "title", "options", "expected"),
    [
        ("Gauge height (cm),Flow (l/s)", "", {}, (0.01, 0.01)),
        ("h,Q\nft,ML/d", "", {}, (FOOT, 10 / 86.4)),
        ("stage,discharge", "# Stage in feet, discharge in cfs\n", {}, (FOOT, 10 * FOOT**3)),
        (
            "Staff (ft),ADCP (cfs)",
            "",
            {"stage_column": "staff", "discharge_column": "ADCP"},
            (FOOT, 10 * FOOT**3),
        ),
        ("", "", {"stage_column": 1, "discharge_column": "2"}, (1, 10)),
    ],
)
def test_columns_and_units_are_found_wherever_they_are_stated(tmp_path, headings, title, options, expected):
    residuals = sf.fit(_table(tmp_path, headings, title=title), **options).residuals
    assert residuals.height == 8 and residuals.select("stage", "discharge").row(0) == approx(expected)


@pytest.mark.parametrize(
    ("heading", "cells", "percent", "said"),
    [
        ("uQ", [0.3 * h * h for h in range(1, 9)], 6, "standard error"),
        ("uQ", [7] * 8, 7, "as percent"),
        ("discharge_uncertainty", [0.3 * h * h for h in range(1, 9)], None, "is not used"),
        ("Std error", [2] * 8, None, "is not used"),
    ],
)
def test_an_uncertainty_that_could_mean_two_things_is_never_taken_in_silence(
    tmp_path, heading, cells, percent, said
):
    pairs, (warning,) = _read(_table(tmp_path, f"h,Q,{heading}", cells))
    assert pairs["uncertainty"].to_list() == approx([percent] * 8) and said in warning


@pytest.mark.parametrize(
    ("heading", "marked", "others"),
    [
        (
            "control_type_cd",
            ["IceCover", "IceShore", "Anchor ice"],
            ["Clear", "Sluice", "No ice", "Ice-free", ""],
        ),
        ("Used", ["no", "N", "0"], ["yes", "Y", "1", "", "true"]),
        ("Remarks", ["under ice", "Ice cover", "ice"], ["nice day", "not under ice", "service", "", "-"]),
    ],
)
def test_a_sources_marks(tmp_path, heading, marked, others):
    pairs, _ = _read(_table(tmp_path, f"h,Q,{heading}", marked + others))
    assert pairs["unused"].is_not_null().to_list() == [True] * 3 + [False] * 5


def test_a_gauging_goes_by_the_date_that_its_file_shows(tmp_path):
    times = [f"2020-03-{day:02} 20:00:00 [UTC-07:00]" for day in range(1, 9)]
    found = sf.fit(_table(tmp_path, "h,Q,datetime", times), exclude="2020-03-02", until="2020-03-08")
    assert found.left_out["stage"].to_list() == [2, 8]
    assert found.residuals["time"][0] == dt.datetime(2020, 3, 2, 3, tzinfo=dt.UTC)


@pytest.mark.parametrize(
    "name", ["f03_usgs_unused_ice.tsv", "f09_stated_uncertainty.csv", "g08_ehsn_summary.xml"]
)
@pytest.mark.slow
def test_a_damaged_file_gives_pairs_or_a_clear_error(tmp_path, name):
    generator, content, read = random.Random(name), (CASES / name).read_bytes(), 0
    pieces = [
        b"",
        b"\t",
        b"\n",
        b";",
        b",",
        b'"',
        b"\0",
        b"\xff",
        b"-",
        b"1e999",
        b"nan",
        b"(",
        b":",
        b"9" * 30,
    ]
    for _ in range(60):
        damaged = bytearray(content)
        for _ in range(generator.randint(1, 3)):
            at = generator.randrange(len(damaged))
            damaged[at : at + generator.randint(0, 6)] = generator.choice(pieces)
        (path := tmp_path / name).write_bytes(damaged)
        try:
            pairs, _ = _read(path)
        except sf.StageflowError:
            continue
        read += 1
        assert pairs["stage"].is_finite().all() and pairs["discharge"].is_finite().all()
    assert read


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stage,q\n1,1\n2,x\n", "row 3: 'x' in the column 'q'"),
        ('stage,q\n1,950\n2,"1,200"\n', "may group thousands"),
        ("stage,q,uncertainty (m3/s)\n1,1,0.1\n", "Convert the column to percent"),
        ("stage,q,uncertainty\n1,1,0\n", "must be over 0"),
        ("stage,q\n1,9\n2,7\n3,5\n4,3\n5,1\n", "does not rise"),
        ("stage,q\n", "too few gaugings"),
        ("a,b\n1,2\n", "--stage-column"),
    ],
)
def test_a_table_that_cannot_be_fitted(tmp_path, text, message):
    (path := tmp_path / "pairs.csv").write_text(text)
    with pytest.raises(sf.DataError, match=message):
        sf.fit(path)


def test_a_standard_error_in_units_of_discharge_becomes_percent():
    table = pl.DataFrame({"h": range(1, 13)}).with_columns(discharge=10.0 * pl.col("h") ** 2)
    table = table.select("h", Q="discharge", q_sigma=0.03 * pl.col("discharge"))
    for each in table, table.rename({"Q": "Q (l/s)"}):
        assert sf.fit(each, units="ft").residuals["uncertainty"].to_list() == approx([6] * 12)


def test_gaugings_under_ice_are_known_in_ehsn_files_and_in_the_output_of_gauge(real):
    files = sorted((real / "gaugings").rglob("*.xml"))
    (iced,) = [file.stem for file in files if "_Ice_" in file.name]
    for source in files, sf.gauge(files):
        assert _read(source)[0].drop_nulls("unused")["gauging"].to_list() == [iced]
