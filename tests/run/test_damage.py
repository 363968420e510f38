"""Misfiled and misdated rows, new time zone data, power cuts, and silent damage."""

import datetime as dt
import importlib.resources
import json
import os

import numpy as np
import polars as pl
import pyarrow.parquet as pq
import pytest

import stageflow as sf
from stageflow._run import commit, plan
from stageflow._time import DAY
from tests.project import IDENTITY, readings, station, utc

DAY_OF_READINGS = readings("2020-01-01", [0.5] * 97)


def spoil(path):
    before, content = path.stat(), bytearray(path.read_bytes())
    content[len(content) // 8] ^= 1
    path.write_bytes(content)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize(
    ("value", "refused"), [("008", True), (8, True), ("007", False), (7.0, False), ("Mill", False)]
)
def test_a_station_column_must_agree_with_the_folder(project, value, refused):
    project.register(station("007", settings='name = "Mill"'))
    project.store(DAY_OF_READINGS.with_columns(station=pl.lit(value)))
    reasons = [one["reason"] for one in sf.run(project.pipeline).failed]
    assert [f"says {value!r}, but it is filed under '007'" in reason for reason in reasons] == [
        True
    ] * refused
    project.configure('columns = { station = "none" }')
    assert project.run().records == 97


@pytest.mark.parametrize("year", ["2062", "9020", "0202"])
@pytest.mark.parametrize("apart", [False, True])
def test_a_stray_date_is_named_and_left_out(project, year, apart):
    project.register(station("007"), station("b"))
    stray = readings(f"{year}-01-01", [0.5])
    project.store(DAY_OF_READINGS if apart else pl.concat([DAY_OF_READINGS, stray]))
    project.store(stray if apart else stray.clear(), "007/stray.parquet")
    project.store(readings("2020-02-01", [0.5]), "b.parquet")
    for _ in range(2):
        summary = project.run()
        assert f"has a row dated {year}-01-01T00:00:00Z" in summary.warnings[0]
        assert summary.silent == [{"station": "007", "last_reading": "2020-01-02T00:00:00Z"}]
        assert summary.newest_reading == "2020-02-01T00:00:00Z"
    assert project.table("daily", "007").height == 2


def test_a_row_a_little_ahead_is_computed_and_is_no_last_reading_until_its_time(project, monkeypatch):
    today = dt.datetime.now(dt.UTC).date()
    project.store(readings(str(today), [0.5, 0.5], [-10 * 1440, 30 * 1440]))
    summary = project.run()
    assert "a record is dated in the future" in summary.warnings[0] and summary.records == 2
    assert summary.newest_reading.startswith(str(today - dt.timedelta(10)))
    monkeypatch.setattr(plan, "_CLOCK_AHEAD", 40 * DAY)
    summary = project.run()
    assert summary.warnings == [] and summary.newest_reading.startswith(str(today + dt.timedelta(30)))


def test_a_projection_is_computed(project):
    project.store(readings("2080-01-01", [0.5] * 97))
    assert project.computed().height == 97


def test_new_time_zone_data_reach_an_archive_in_local_time(project, cli):
    project.configure('timezone = "Europe/London"')
    project.store(DAY_OF_READINGS.with_columns(pl.col("time").dt.replace_time_zone(None)))
    project.run()
    (project.folder / "zones/Europe").mkdir(parents=True)
    rules = importlib.resources.files("tzdata") / "zoneinfo/Europe/Paris"
    (project.folder / "zones/Europe/London").write_bytes(rules.read_bytes())
    assert (
        cli(
            "run", project.pipeline, env=os.environ | {"PYTHONTZPATH": str(project.folder / "zones")}
        ).returncode
        == 0
    )
    assert project.table()["time"][0] == utc("2019-12-31T23:00")


def test_a_page_that_fails_its_checksum_is_refused(project):
    frame = readings("2020-01-01", np.random.default_rng(0).uniform(0, 1, 5000))
    project.archive.mkdir()
    file = project.archive / "007.parquet"
    pq.write_table(frame.to_arrow(), file, compression="none", use_dictionary=False, write_page_checksum=True)
    assert project.run().records == 5000
    spoil(file)
    assert pl.read_parquet(file).height == 5000  # which Polars alone would not notice
    assert "checksum" in sf.run(project.pipeline).failed[0]["reason"]


@pytest.fixture
def pair(project):
    project.register(station("007", IDENTITY, 'downstream = "b"'), station("b"))
    project.store(DAY_OF_READINGS)
    project.store(DAY_OF_READINGS, "b.parquet")
    return project


def test_results_that_a_power_cut_spoilt_do_not_pass_as_current(pair, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(commit, "mark_synced", lambda *_: None)  # the run never gets that far
        pair.run()
    for name in ("flow/007/from-2020", "annual/b/annual", "balance/b/balance"):
        spoil(pair.output / f"{name}.parquet")
    with pytest.warns(UserWarning, match="out of date"):
        sf.export(pair.pipeline, "daily", output=pair.folder / "daily.csv")
    pair.run(station="b")
    assert pair.run().computed_records == 97
    assert sf.verify(pair.pipeline).differing == [] and not list(
        (pair.output / ".stageflow/unsynced").iterdir()
    )
    pair.assert_as_if_fresh()


def test_a_run_syncs_all_that_it_wrote(pair, monkeypatch):
    synced, fsync = set(), os.fsync
    monkeypatch.setattr(
        os, "fsync", lambda descriptor: (synced.add(os.fstat(descriptor).st_ino), fsync(descriptor))
    )
    pair.run()
    files = [*pair.output.rglob("*.parquet"), *pair.output.rglob("*.json"), *pair.output.rglob("*.bin")]
    assert [path for file in files for path in (file, file.parent) if path.stat().st_ino not in synced] == []


@pytest.mark.parametrize(
    "pattern",
    [
        "archive/b.parquet",
        "results/flow/007/from-2020.parquet",
        "results/monthly/b/monthly.parquet",
        "results/balance/b/balance.parquet",
        "results/approved/values/007/*/daily.parquet",
        "approvals/007/0001-approve.json",
    ],
)
@pytest.mark.slow
def test_verify_names_a_file_that_differs_and_its_remedy_works(pair, pattern):
    pair.run()
    sf.approve(pair.pipeline, until="2020-01-02", by="Team", station="007")
    assert sf.verify(pair.pipeline).differing == []
    (file,) = pair.folder.glob(pattern)
    original = file.read_bytes()
    spoil(file)
    (found,) = sf.verify(pair.pipeline).differing
    assert found["file"] == str(file)
    file.unlink() if "remove it" in found["problem"] else file.write_bytes(original)
    pair.run(force="--force" in found["problem"])
    assert sf.verify(pair.pipeline).differing == []


def test_verify_exits_1_for_damage_and_not_for_new_readings(pair, cli):
    pair.run()
    pair.store(readings("2020-01-01", [0.6] * 99))
    done = cli("verify", pair.pipeline, "--json")
    assert (done.returncode, json.loads(done.stdout)["newer"]) == (
        0,
        [str(pair.archive / "station=007/a.parquet")],
    )
    (pair.output / "daily/b/daily.parquet").unlink()
    done = cli("verify", pair.pipeline)
    assert done.returncode == 1 and "daily.parquet: is missing; run the pipeline" in done.stderr


@pytest.mark.parametrize("metadata", ["[" * 100_000, '{"run": ' + "9" * 5000 + "}"], ids=["deep", "long"])
def test_metadata_that_is_not_ours_after_all(project, metadata):
    project.archive.mkdir()
    pq.write_table(
        DAY_OF_READINGS.to_arrow().replace_schema_metadata({"stageflow": metadata}),
        project.archive / "007.parquet",
    )
    assert project.run().records == 97
    with pytest.raises(sf.DataError, match="did not write"):
        sf.provenance(project.archive / "007.parquet")
