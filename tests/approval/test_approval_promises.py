"""What an approval covers besides discharges: its settings, its ends, and whose ledger it is in.

The records are synthetic. What is expected is always what was approved, or what a fresh output computes.
"""

import datetime as dt
import shutil

import numpy as np
import polars as pl
import pytest

import stageflow as sf
from tests.approval.test_approval import approve, approved, assert_same, reopen
from tests.project import IDENTITY, edit, readings, station, utc


def ingest(project, start, days, name="007", hours=6, level=None):
    count = days * 24 // hours
    stage = np.round(0.5 + 0.2 * np.sin(np.arange(count) / 17), 3) if level is None else [level] * count
    sf.ingest(readings(start, stage, 60 * hours), project.archive, station=name)


def settle(project, settings):
    project.register(station("007", IDENTITY, settings))


@pytest.fixture
def two_years(project):
    settle(project, "area_km2 = 50")
    ingest(project, "2021-09-25", 830)
    project.run()
    approve(project, "2023-10-01T00:00")
    project.frozen = approved(project)
    return project


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ("area_km2 = 80", "area_km2 changed from 50 to 80"),
        ("area_km2 = 50\nyear_start_month = 1", "years now start at another time"),
        ('area_km2 = 50\nday_start = "09:00"', "daily means"),
    ],
)
@pytest.mark.parametrize("lost", [False, True])
@pytest.mark.slow
def test_approved_rows_keep_the_settings_that_they_were_approved_under(two_years, settings, named, lost):
    settle(two_years, settings)
    if lost:
        shutil.rmtree(two_years.output)
    summary = sf.run(two_years.pipeline)
    assert [named in one["reason"] for one in summary.failed] == [True] and len(summary.reproduced) == lost
    assert_same(approved(two_years), two_years.frozen)
    settle(two_years, "area_km2 = 50")
    two_years.run()
    assert_same(approved(two_years), two_years.frozen)


@pytest.mark.parametrize(
    ("settings", "table"), [('day_start = "09:00"', "daily"), ("year_start_month = 4", "annual")]
)
def test_a_new_start_of_day_or_year_counts_no_approved_record_twice(project, settings, table):
    settle(project, "year_start_month = 1")
    ingest(project, "2021-01-01", 400)
    project.run()
    approve(project, "2022-01-01T00:00")
    settle(project, settings)
    sf.run(project.pipeline)
    assert sf.scan(project.output, table).collect()["approved"][0]


def test_each_approval_is_reproduced_with_its_own_area(two_years):
    settle(two_years, "area_km2 = 80")
    sf.run(two_years.pipeline)
    approve(two_years, "2023-12-01T00:00")
    frozen = approved(two_years)
    areas = (frozen[2]["volume"] / frozen[2]["runoff_mm"] / 1000).drop_nulls().round(6)
    assert areas.unique(maintain_order=True).to_list() == [50, 80]
    shutil.rmtree(two_years.output)
    assert sf.run(two_years.pipeline).reproduced
    assert_same(approved(two_years), frozen)


@pytest.mark.slow
def test_the_last_approved_day_month_and_year_outlive_their_next_reading_and_the_output(two_years):
    sf.ingest(readings("2023-10-01", [9.0]), two_years.archive, station="007")
    shutil.rmtree(two_years.output)
    assert two_years.run().reproduced[0]["other_values_differ"] == []
    assert_same(approved(two_years), two_years.frozen)


def test_a_month_that_would_lose_its_mean_is_a_conflict(project):
    """Three days are absent, so each day has a mean or none under either setting, but the month does not."""
    settle(project, "min_coverage = 0.85")
    ingest(project, "2020-01-01", 40)
    sf.ingest(readings("2020-02-10", [0.5]), project.archive, station="007")
    ingest(project, "2020-02-13", 80)
    project.run()
    for month in (3, 4):
        approve(project, f"2020-{month:02d}-01T00:00")
    settle(project, "min_coverage = 0.95")
    assert "1 monthly or annual mean from 2020-02-01" in sf.run(project.pipeline).failed[0]["reason"]


def test_an_approval_from_another_clone_is_not_taken_for_ours(project, tmp_path_factory):
    ingest(project, "2021-10-01", 800)
    project.run()
    clone = shutil.copytree(project.folder, tmp_path_factory.mktemp("clone"), dirs_exist_ok=True)
    approve(project, "2022-10-01T00:00")
    sf.run(clone / "pipeline.toml")
    sf.approve(clone / "pipeline.toml", until="2023-10-01", by="The other office")
    shutil.rmtree(project.folder / "approvals")
    shutil.copytree(clone / "approvals", project.folder / "approvals")
    assert "lacks these approved values" in sf.verify(project.pipeline).differing[0]["problem"]
    assert "by an approval that the folder of approvals does not have" in " ".join(project.run().warnings)
    assert_same(approved(project), approved(project, clone / "results"))
    assert project.run().warnings == [] and sf.verify(project.pipeline).differing == []


def test_restored_copies_are_laid_over_results_that_were_computed_without_them(two_years, tmp_path_factory):
    backup = shutil.copytree(two_years.output / "approved", tmp_path_factory.mktemp("backup") / "approved")
    ingest(two_years, "2022-01-01", 5, level=0.9)
    shutil.rmtree(two_years.output)
    assert "do not reproduce" in sf.run(two_years.pipeline).failed[0]["reason"]
    shutil.copytree(backup, two_years.output / "approved")
    with pytest.raises(sf.ConfigError, match="out of date"):
        approve(two_years, "2023-12-01T00:00")
    assert "were kept" in sf.run(two_years.pipeline).failed[0]["reason"]
    assert_same(approved(two_years), two_years.frozen)


def test_the_advised_reopening_covers_the_day_before_a_revised_midnight(two_years):
    sf.ingest(readings("2022-10-01", [9.0]), two_years.archive, station="007")
    reopen(two_years, sf.run(two_years.pipeline).failed[0]["reason"].partition("--from ")[2].split()[0])
    assert two_years.computed("daily").filter(date=dt.date(2022, 9, 30))["max"].to_list() == [9]


def test_a_row_in_the_future_does_not_carry_an_approval_past_the_record(project):
    def day(offset):
        return str(dt.datetime.now(dt.UTC).date() + dt.timedelta(offset))

    ingest(project, day(-60), 30)
    sf.ingest(readings(day(40), [0.5]), project.archive, station="007")
    project.run()
    (recorded,) = sf.approve(project.pipeline, until=day(-5), by="Team").recorded
    assert (recorded["until"], recorded["note"]) == (f"{day(-31)}T18:00:01Z", "its record ends there")
    ingest(project, day(-30), 20)
    assert project.computed("daily").filter("approved")["mean"].null_count() == 0


def test_a_station_that_fails_after_reopening_has_no_conflict(two_years):
    ingest(two_years, "2022-01-01", 5, level=0.9)
    assert sf.run(two_years.pipeline).failed[0]["approved"]
    reopen(two_years, "2000-01-01")
    two_years.register(station("007", IDENTITY + edit("interpolate", "2023-12-15T00:00", "2024-06-01T00:00")))
    assert [one.get("approved") for one in sf.run(two_years.pipeline).failed] == [None]


@pytest.mark.parametrize("start", ["as advised", "2023-04-01T12:00Z"])
@pytest.mark.slow
def test_a_reopened_transfer_is_fitted_afresh(project, start):
    """The edit starts before its first row, which is at noon."""

    def register(exponent):
        transfer = edit("transfer", "2023-04-01T09:20", "2023-04-05T00:00", 'donor = "d"')
        donor = IDENTITY.replace("exponent = 1", f"exponent = {exponent}")
        project.register(station("007", IDENTITY + transfer), station("d", donor))

    for name in ("007", "d"):
        ingest(project, "2023-01-01", 180, name)
    register(1.5)
    project.run()
    approve(project, "2023-06-01T00:00", station="007")
    register(2.2)
    advice = sf.run(project.pipeline).failed[0]["reason"].partition("--from ")[2].split()[0]
    assert advice == "2023-04-01T09:20:00Z"
    reopen(project, advice if start == "as advised" else start)
    flow = project.computed().filter(pl.col("time").is_between(utc("2023-04-01"), utc("2023-04-05")))
    # The two stations have the same stage, so a rightly fitted transfer gives the station's own flow.
    own, donor = (flow.filter(station=name) for name in ("007", "d"))
    np.testing.assert_allclose(own["discharge"], donor["stage"], rtol=1e-5)


def test_later_readings_leave_an_approved_transfer_from_a_drying_donor_alone(project):
    hours = np.arange(150 * 24)
    donor = np.round(0.2 + 0.1 * np.sin(hours / 50) + 0.3 * (hours > 3000), 3)
    own, donor[2736:2746] = np.round(0.3 + 0.2 * donor, 3), 0
    transfer = edit("transfer", "2023-09-20T00:00", "2023-09-26T00:00", 'donor = "d"')
    project.register(station("007", IDENTITY + transfer), station("d", IDENTITY))
    for rows in (slice(2952), slice(None)):
        for name, stage in (("007", own), ("d", donor)):
            sf.ingest(readings("2023-06-01", stage[rows], 60), project.archive, station=name)
        project.run()
        approve(project, "2023-10-01T00:00")
    assert len(project.run(output=project.folder / "fresh").reproduced) == 2


@pytest.mark.slow
def test_readings_from_before_an_approval_are_provisional_until_they_are_approved_too(two_years):
    project = two_years
    ingest(project, "2019-10-01", 725, level=3.0)  # up to the first approved record
    summary = project.run()
    assert "approved month of 2021-09-01 and water year of 2020-10-01 began before" in summary.warnings[0]
    assert_same(approved(project), project.frozen)
    earlier = project.table().filter(pl.col("time") < utc("2021-09-25"))
    assert earlier.height == 725 * 4 and not earlier["approved"].any()
    project.assert_as_if_fresh()

    assert "can have no hole" in approve(project, "2020-10-01T00:00").skipped[0]["reason"]
    assert approve(project, "2021-10-01T00:00").recorded[0]["until"] == "2023-10-01T00:00:00Z"
    assert project.run().warnings == []
    years = approved(project)[3]
    assert years["max"].to_list()[:2] == [3, 3] and years["coverage"].to_list() == pytest.approx([1] * 4)
    assert years[2:].equals(project.frozen[3][1:])
    project.assert_as_if_fresh()
