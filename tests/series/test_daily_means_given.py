"""An edit that gives daily means, and the bare dates of edits. The expected means are those given."""

import datetime as dt

import polars as pl
import pytest

import stageflow as sf
from stageflow import Flag
from stageflow._register.load import load_register
from tests.project import CRUMP, IDENTITY, edit, readings, station

GIVEN = [1.0, 0.0, 0.001, 9.0, 3.0, 1.0]
DATES = [dt.date(2024, 1, day) for day in range(10, 16)]
NEW_YORK = 'utc_offset = "-05:00"\nday_start = "09:00"'
FILE = 'file = "ice.csv"\nuncertainty = 15'


def write(project, rows):
    (project.folder / "ice.csv").write_text("date,discharge\n" + "".join(f"{day},{q}\n" for day, q in rows))


def given_days(project):
    return project.table("daily").filter(pl.col("date").is_in(DATES))


def with_bare_dates(action, more=""):
    dates = "from = 2024-01-10\nuntil = 2024-01-16"
    return f'[[station.edit]]\naction = "{action}"\n{dates}\nreason = "Ice"\n{more}\n'


@pytest.mark.parametrize(
    ("settings", "start", "minutes", "count"),
    [
        (NEW_YORK, "2024-01-10T14:00", 60, 744),
        ("", "2024-01-10T00:00", 15, 2000),
        ('utc_offset = "+12:45"', "2024-01-09T11:15", 360, 124),  # no reading falls on the start of a day
        ('max_gap = "2d"', "2024-01-10T00:00", 1440, 31),
        (NEW_YORK, "2024-01-10T14:00", 60, 24),  # the record stopped long before
    ],
)
def test_each_value_of_a_file_of_dates_is_that_water_day_s_mean(project, settings, start, minutes, count):
    write(project, zip(DATES, GIVEN, strict=True))
    until = f"{dt.datetime.fromisoformat(start) + dt.timedelta(6):%FT%R}"
    project.register(station("007", IDENTITY + edit("discharge", start, until, FILE), settings))
    project.store(readings("2024-01-01", [20.0] * count, minutes))
    assert project.run().warnings == []
    days = given_days(project)
    for column in ("mean", "min", "max"):
        assert days[column].to_list() == GIVEN
    assert days["volume"].to_list() == pytest.approx([86400 * q for q in GIVEN], rel=1e-13, abs=0)
    assert days["uncertainty"].to_list() == [pytest.approx(30) if q else None for q in GIVEN]
    assert set(days.select("coverage", "estimated", "flags").rows()) == {(1, 1, Flag.ESTIMATED)}


def test_a_date_that_is_left_out_is_interpolated_and_one_day_is_enough(project):
    write(project, [("2024-01-10", 1), ("2024-01-13", 4), ("2024-01-20", 7)])
    edits = [("2024-01-10T14:00", "2024-01-14T14:00"), ("2024-01-20T14:00", "2024-01-21T14:00")]
    project.register(
        station("007", CRUMP + "".join(edit("discharge", *one, FILE) for one in edits), NEW_YORK)
    )
    assert project.computed("daily")["mean"].drop_nulls().to_list() == [1, 2, 3, 4, 7]


@pytest.mark.parametrize(
    ("time", "values", "means"),
    [
        ("T00:00Z", FILE, [2, 3]),
        ("", FILE + "\ndaily = false", [2, 3]),
        (" 00:00:00", FILE, [1, 3]),
        ("", "points = [[2024-01-10, 1], [2024-01-11, 3]]", [2, 3]),
        ("", "points = [[2024-01-10, 1], [2024-01-11, 3]]\ndaily = true", [1, 3]),
    ],
)
def test_which_points_are_instants_and_which_are_daily_means(project, time, values, means):
    write(project, [(f"2024-01-10{time}", 1), (f"2024-01-11{time}", 3)])
    project.register(station("007", CRUMP + with_bare_dates("discharge", values)))
    assert project.computed("daily")["mean"][:2].to_list() == pytest.approx(means)


@pytest.mark.parametrize(
    ("rows", "more", "message"),
    [
        ([("2024-01-10", 1), ("2024-01-11T00:00Z", 3)], "", "row 2: has a time with no zone"),
        ([("2024-01-10T09:00Z", 1)], "daily = true", "daily means need dates"),
        ([("2023-01-10", 1)], "", "none of the points"),
    ],
)
def test_daily_means_that_are_in_doubt_are_refused(project, rows, more, message):
    write(project, rows)
    project.register(station("007", CRUMP + with_bare_dates("discharge", f"{FILE}\n{more}")))
    with pytest.raises(sf.ConfigError, match=message):
        sf.check(project.pipeline)


def test_an_edit_that_covers_part_of_a_given_day_is_named_and_the_remedy_works(project):
    write(project, zip(DATES, GIVEN, strict=True))
    project.register(station("007", CRUMP + with_bare_dates("discharge", FILE), NEW_YORK))
    project.store(readings("2024-01-01", [0.5] * 744, 60))
    (warning,) = project.run().warnings
    assert (
        "only part of the water day 2024-01-15" in warning and warning in sf.check(project.pipeline).warnings
    )
    remedy = warning.rpartition("Write ")[2]
    project.register(project.stations.read_text().replace("until = 2024-01-16", remedy))
    assert project.run().warnings == [] and given_days(project)["mean"].to_list() == GIVEN


@pytest.mark.parametrize(
    ("settings", "until", "remedies"),
    [
        (NEW_YORK, "2024-01-16", ["from = 2024-01-10T14:00:00Z", "until = 2024-01-16T14:00:00Z"]),
        (
            'utc_offset = "+10:00"',
            '"2024-01-16"',
            ["from = 2024-01-09T14:00:00Z", "until = 2024-01-15T14:00:00Z"],
        ),
        (NEW_YORK, "2024-01-16T00:00:00Z", ["from = 2024-01-10T14:00:00Z"]),
        ('utc_offset = "+09:00"\nday_start = "09:00"', "2024-01-16", []),
        ("", "2024-01-16", []),
    ],
)
def test_check_notes_a_bare_date_that_falls_within_a_water_day(project, settings, until, remedies):
    project.register(
        station("007", CRUMP + with_bare_dates("exclude").replace("2024-01-16", until), settings)
    )
    notes = [note for note in sf.check(project.pipeline).notes if "middle of a water day" in note]
    assert [note.rpartition("write ")[2] for note in notes] == remedies


def test_check_notes_the_bare_dates_of_a_spreadsheet_and_of_points(project):
    project.register(
        station("007", CRUMP + with_bare_dates("discharge", "points = [[2024-01-10, 1], [2024-01-11, 3]]"))
    )
    assert "add daily = true" in sf.check(project.pipeline).notes[-1]
    project.stations.write_text("")
    project.pipeline.write_text(project.pipeline.read_text().replace("stations.toml", "stations.csv"))
    (project.folder / "stations.csv").write_text(
        "id,day_start,method,width,height,edit.action,edit.until,edit.reason\n"
        "007,09:00,crump,5,0.6,exclude,2024-01-16,Ice\n"
    )
    assert sf.check(project.pipeline).notes[-1].endswith("until = 2024-01-16T09:00:00Z")


def test_an_edit_without_daily_means_is_digested_as_before(project):
    project.register(station("007", CRUMP + with_bare_dates("exclude")))
    (loaded,) = load_register(project.stations)["007"].edit
    assert repr(loaded).endswith("points=None, file=None, uncertainty=None)")
