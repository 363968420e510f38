"""A run recomputes only what a change touches, and always ends as a fresh run would."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import stageflow as sf
from tests.project import CRUMP, IDENTITY, readings, station
from tests.run.editor import Editor

TABLE = '[[station.control]]\nmethod = "rating_table"\nfile = "rating.csv"\n'
ROWS = 1400


def year(number, level=0.5):
    """Six-hourly to mid-December."""
    return readings(f"{number}-01-01", np.full(ROWS, level), minutes=360)


@pytest.fixture
def done(project):
    project.register(station("007", settings='downstream = "b"\ncatchment = "Upper"'), station("b", TABLE))
    (project.folder / "rating.csv").write_text("0,0\n2,20\n")
    for name in ("007", "b"):
        for number in (2018, 2019, 2020):
            project.store(year(number), f"{name}/{number}.parquet")
    assert project.run().computed_records == 6 * ROWS
    return project


def rewritten(project, **options):
    before = project.files()
    summary = project.run(**options)
    assert summary.records == len(project.table(station=options.get("station"))) or "catchment" in options
    return {name for name, time in project.files().items() if before.get(name) != time}, summary


def flows(names):
    return sorted(
        name.removeprefix("flow/").removesuffix(".parquet") for name in names if name.startswith("flow/")
    )


def test_nothing_to_do(done):
    done.register(done.stations.read_text().replace('"Upper"', '"Renamed"  # and a comment'))
    os.utime(done.archive / "007/2019.parquet")
    year(2020).write_parquet(done.archive / "b/2020.parquet", compression="gzip")
    changed, summary = rewritten(done)
    assert (changed, summary.computed_records, summary.records) == (set(), 0, 6 * ROWS)


def test_a_revision_that_keeps_size_and_time_is_seen(done):
    path = done.archive / "007/2019.parquet"
    year(2019).write_parquet(path, compression="uncompressed")
    done.run()
    before = path.stat()
    year(2019, 0.6).write_parquet(path, compression="uncompressed")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert path.stat().st_size == before.st_size
    changed, summary = rewritten(done)
    assert changed == {
        "flow/007/from-2019.parquet",
        "daily/007/daily.parquet",
        "monthly/007/monthly.parquet",
        "annual/007/annual.parquet",
        "balance/b/balance.parquet",
    } | {"flow/007/from-2018.parquet"}
    assert summary.computed_records == 2 * ROWS  # the day before the revision reaches into it
    done.assert_as_if_fresh()


def test_a_new_day_touches_the_last_year_alone(done):
    done.store(readings("2020-12-17", [0.7] * 4, 360), "007/2020-12-17.parquet")
    assert flows(rewritten(done)[0]) == ["007/from-2020"]
    done.assert_as_if_fresh()


@pytest.mark.parametrize(
    ("old", "new", "expected", "reason"),
    [
        (
            "height = 0.6",
            "height = 0.7",
            ["007/from-2018", "007/from-2019", "007/from-2020"],
            "a control changed",
        ),
        (CRUMP, f"{CRUMP}{IDENTITY}from = 2020-06-01\n", ["007/from-2020"], "a control changed"),
        (
            CRUMP,
            CRUMP + "[[station.correction]]\nfrom = 2019-03-01\nuntil = 2019-04-01\noffset = 0.1\n",
            ["007/from-2019"],
            "a correction changed",
        ),
        (
            TABLE,
            TABLE + "[[station.control.shift]]\nfrom = 2020-03-01\npoints = [[0, 0.1]]\n",
            ["b/from-2020"],
            "a control changed",
        ),
        ('id = "b"', 'id = "b"\narea_km2 = 5', [], "the station's settings changed"),
    ],
)
@pytest.mark.slow
def test_an_edited_register(done, old, new, expected, reason):
    done.register(done.stations.read_text().replace(old, new))
    everything = {path: path.stat().st_mtime_ns for path in done.output.rglob("*")}
    plan = done.run(dry_run=True)
    assert {path: path.stat().st_mtime_ns for path in done.output.rglob("*")} == everything
    assert plan.changes[0]["reason"] == reason
    changed, summary = rewritten(done)
    assert flows(changed) == expected
    assert changed == {change["file"] for change in plan.changes}
    assert plan.computed_records == summary.computed_records == len(expected) * ROWS
    done.assert_as_if_fresh()


def test_an_edited_rating_file(done, cli):
    (done.folder / "rating.csv").write_text("0,0\n2,22\n")
    assert (
        "station 'b': would write flow from-2018, flow from-2019, flow from-2020: a control changed"
        in cli("run", done.pipeline, "--dry-run").stdout
    )
    assert flows(rewritten(done)[0]) == ["b/from-2018", "b/from-2019", "b/from-2020"]
    assert done.table(station="b")["discharge"].unique().to_list() == [5.5]


@pytest.mark.slow
def test_an_edited_method(done, tmp_path_factory):
    """A copy of the package, whose kernels are compiled and cached, then has a coefficient corrected."""
    home = tmp_path_factory.mktemp("edited")
    package = Path(shutil.copytree(Path(sf.__file__).parent, home / "stageflow"))

    def run():
        command = [sys.executable, "-m", "stageflow", "run", done.pipeline, "--json"]
        return json.loads(subprocess.run(command, cwd=home, capture_output=True, check=True).stdout)

    assert run()["computed_records"] == 0
    before = done.table(station="007")["uncertainty"][0]
    crump = package / "_controls/weirs/crump.py"
    crump.write_text(crump.read_text().replace("5.0 * cv - 4.5", "5.0 * cv - 3.5"))
    changes = run()["changes"]
    assert flows(change["file"] for change in changes) == ["007/from-2018", "007/from-2019", "007/from-2020"]
    assert changes[0]["reason"] == "the code changed"
    assert done.table(station="007")["uncertainty"][0] > before + 1


@pytest.mark.parametrize("options", [{"station": "007"}, {"station": ["007"]}, {"catchment": "Upper"}])
@pytest.mark.slow
def test_force_and_selection(done, options):
    changed, summary = rewritten(done, force=True, **options)
    assert flows(changed) == ["007/from-2018", "007/from-2019", "007/from-2020"]
    assert (summary.stations, summary.records) == (1, 3 * ROWS)
    done.assert_as_if_fresh()


def test_no_orphans_and_only_our_own_files_are_removed(done):
    theirs = [
        done.output / "flow/b/notes.txt",
        done.output / "flow/b/from-1999.parquet",
        done.output / "flow/b/copy.parquet",
    ]
    theirs[0].write_text("mine")
    year(1999).write_parquet(theirs[1])
    shutil.copy(done.output / "flow/b/from-2018.parquet", theirs[2])
    (done.archive / "007/2020.parquet").unlink()
    done.register(station("007"))
    done.run(station="007")
    assert (done.output / "daily/b").exists()
    done.run()
    assert all(path.exists() for path in theirs)
    for path in theirs:
        path.unlink()
    done.assert_as_if_fresh()


@pytest.mark.parametrize(
    "name",
    [
        "flow/b/from-2019.parquet",
        "daily/b/daily.parquet",
        "annual/b/annual.parquet",
        "balance/b/balance.parquet",
        ".stageflow/stations/b.json",
        ".stageflow/balance.json",
    ],
)
@pytest.mark.parametrize("harm", [Path.unlink, lambda path: path.write_bytes(path.read_bytes()[:100])])
@pytest.mark.slow
def test_lost_or_damaged_results_are_mended(done, name, harm):
    harm(done.output / name)
    done.run()
    done.assert_as_if_fresh()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_any_sequence_of_changes_ends_as_a_fresh_run(project, seed):
    editor, spared, estimated = Editor(project, seed), 0, 0
    for _ in range(20):
        for _ in range(editor.random.integers(1, 3)):
            editor.edit()
        summary = sf.run(project.pipeline)
        if summary.failed:  # an edit that the record does not allow
            assert all("the edit" in one["reason"] for one in summary.failed), summary.failed
            editor.drop_edits(one["station"] for one in summary.failed)
            summary = project.run()
        spared += summary.records - summary.computed_records
        estimated += summary.flags.get("ESTIMATED", 0)
        project.assert_as_if_fresh()
    assert spared > 0 and estimated > 0
