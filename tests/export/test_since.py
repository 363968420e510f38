"""`export --since`. A copy that is updated as the manual says must equal a whole export."""

import datetime as dt
import shutil
import warnings

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import stageflow as sf
from stageflow._results.manifest import with_change
from tests.project import CRUMP, TABLES, edit, readings, station, utc

RIVER = np.round(0.4 + 0.1 * np.sin(np.arange(24 * 60) / 30), 3)


@pytest.fixture
def first_run(project):
    """Two stations with hourly readings from 1 December 2019, in a file for each year."""
    project.register(station("007", settings='downstream = "008"'), station("008"))
    for name in ("007", "008"):
        project.store(readings("2019-12-01", RIVER[:744], 60), f"{name}/2019.parquet")
        project.store(readings("2020-01-01", RIVER[744:1200], 60), f"{name}/2020.parquet")
    return project.run().run


def firsts(project, run, tables=TABLES):
    """The station and the time or date of the first row, for each table that has any."""
    found = {table: project.exported(table, since=run) for table in tables}
    return {table: rows.row(0)[:2] for table, rows in found.items() if rows.height}


def test_a_night_gives_its_readings_and_the_periods_that_they_change(project, first_run, cli):
    project.store(readings("2020-01-01", RIVER[744:1224], 60), "007/2020.parquet")
    night = project.run().run
    assert firsts(project, first_run) == {
        "flow": ("007", utc("2020-01-20")),
        "daily": ("007", dt.date(2020, 1, 19)),  # its last hour is now covered
        "monthly": ("007", dt.date(2020, 1, 1)),
        "annual": ("007", dt.date(2019, 10, 1)),
        "balance": ("008", dt.date(2020, 1, 19)),
    }
    project.run(force=True)
    assert firsts(project, night) == {}
    shutil.rmtree(project.output / "runs")
    assert "no record of a run" in cli("export", project.pipeline, "--table", "flow", "--since", night).stderr


@pytest.mark.parametrize("change", [{"stage": [0.9]}, {"stage": [RIVER[100]], "quality": ["checked"]}])
def test_the_earliest_change_of_several_runs_counts(project, first_run, change):
    project.store(readings("2019-12-05T04:00", **change), "007/x.parquet")
    revised = project.run().run
    project.store(readings("2020-01-20", [0.5]), "007/y.parquet")
    project.run()
    assert project.exported("flow", since=first_run).equals(project.exported("flow", station="007")[100:])
    assert firsts(project, revised, ["flow"]) == {"flow": ("007", utc("2020-01-20"))}


def test_a_station_that_has_gone_is_named(project, first_run):
    project.register(station("008"))
    project.run()
    with pytest.warns(
        UserWarning, match="no longer have results, so delete all their rows from your copy: 007"
    ):
        assert project.exported("daily", since=first_run).is_empty()


def test_what_a_killed_run_changed_is_not_lost(project, first_run, tmp_path_factory):
    """The run is taken to have died after its results were in place, and before it remembered them."""
    remembered = shutil.copytree(project.output / ".stageflow", tmp_path_factory.mktemp("kept") / "state")
    project.store(readings("2020-01-05", [0.9]), "007/x.parquet")
    project.run()
    shutil.copytree(remembered, project.output / ".stageflow", dirs_exist_ok=True)
    for _ in ("before the next run", "after it"):
        with warnings.catch_warnings(action="ignore"):
            assert 0.9 in project.exported("flow", since=first_run)["stage"]
        project.run()


def test_since_is_refused_for_a_table_of_the_whole_record(project, first_run):
    with pytest.raises(sf.ConfigError, match="not for --table peaks"):
        project.exported("peaks", since=first_run)


def test_a_full_history_never_starts_an_export_too_late():
    history = {}
    for night in range(300):
        history = with_change(history, f"{night:03d}", night)
    starts = [min(first for run, first in history.items() if run > f"{night:03d}") for night in range(299)]
    assert len(history) == 100 and starts == [0] * 200 + list(range(201, 300))


def caught_up(project, copy, run, table, **options):
    """The manual's recipe: delete each station's rows from its first exported one, and add the export."""
    with warnings.catch_warnings(record=True, action="always") as said:
        rows = project.exported(table, since=run, **options)
    named = [str(one.message).rpartition(": ")[2] for one in said if "all their rows" in str(one.message)]
    key = pl.col(rows.columns[1])
    starts = rows.group_by("station").agg(first=key.min())
    kept = copy.join(starts, on="station", how="left").filter(
        pl.col("first").is_null() | (key < pl.col("first"))
    )
    kept = kept.filter(~pl.col("station").is_in(", ".join(named).split(", "))).drop("first")
    return pl.concat([kept, rows]).sort("station", key)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
def test_a_copy_that_catches_up_equals_a_whole_export(project, first_run, seed):
    random, run = np.random.default_rng(seed), first_run
    exports = [*((table, {}) for table in TABLES), ("flow", {"step": "3h"})]
    copies = [project.exported(table, **options) for table, options in exports]
    record, settings, edits, approved = readings("2019-12-01", RIVER[:1200], 60), {}, "", False
    for _ in range(4):
        for action in random.choice(9, 2):
            row = int(random.integers(record.height))
            day = f"{record['time'][row]:%F}"
            if action == 0:
                later = record["time"][-1] + dt.timedelta(hours=int(random.choice([1, 5, 100])))
                record = pl.concat([record, readings(f"{later:%FT%R}", RIVER[:30], 60)])
            elif action == 1:
                record[row, "stage"] = 0.9
            elif action == 2:
                record = pl.concat([record[:row], record[row + int(random.integers(1, 60)) :]])
            elif action == 3:
                record = record[40:] if random.random() < 0.5 else record[:-40]
            elif action == 4:
                settings |= [{"area_km2": row + 1}, {"min_coverage": 0.2}, {"year_start_month": 1}][row % 3]
            elif action == 5:
                edits = edit("exclude", f"{day}T03:00", f"{day}T20:00")
            elif action == 6:
                shutil.rmtree(project.output / random.choice([".stageflow/details", "daily/007"]))
            keys = "".join(f"{key} = {value}\n" for key, value in settings.items())
            project.register(station("007", CRUMP + edits, keys + 'downstream = "008"'), station("008"))
            shutil.rmtree(project.archive / "007")
            for (year,), rows in record.group_by(pl.col("time").dt.year()):
                project.store(rows, f"007/{year}.parquet")
            latest = sf.run(project.pipeline).run
            if action > 6:
                if approved:
                    sf.reopen(project.pipeline, "007", start="2019-01-01", by="Team", reason="Review")
                    latest = project.run().run
                else:
                    sf.approve(project.pipeline, station="007", until="2020-01-05", by="Team")
                approved = not approved
        for number, (table, options) in enumerate(exports):
            copies[number] = caught_up(project, copies[number], run, table, **options)
            assert_frame_equal(copies[number], project.exported(table, **options), check_exact=True)
        run = latest
