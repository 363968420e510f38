"""Kills, full disks, rival runs and lost mounts."""

import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import stageflow as sf
from tests.project import CRUMP, assert_same_results, readings, station

pytestmark = pytest.mark.slow


def assert_every_file_is_whole(output):
    for path in output.rglob("*.parquet"):
        assert pl.read_parquet(path).height


@pytest.mark.parametrize("undone", [False, True], ids=["edits kept", "edits undone"])
def test_a_kill_between_any_two_changes_to_the_output(project, tmp_path_factory, monkeypatch, undone):
    """The output is copied as it stands before each rename and removal. A run must mend every copy."""
    project.register(station("a", settings='downstream = "b"'), station("b"), station("c"))
    for name in "abc":
        for year in (2018, 2019, 2020):
            project.store(readings(f"{year}-01-01", [0.5] * 9, 360), f"{name}/{year}.parquet")
    project.run()
    original = project.stations.read_text()
    project.register(station("a", CRUMP + "zero = 0.1", 'downstream = "b"'), station("b"))
    (project.archive / "b/2018.parquet").rename(project.folder / "set-aside")
    project.store(readings("2021-01-01", [0.7] * 9, 360), "b/2021.parquet")

    moments, copies = [], tmp_path_factory.mktemp("kills")

    def copying(operation):
        def copy_first(path, *arguments, **options):
            moments.append(Path(shutil.copytree(project.output, copies / str(len(moments)))))
            return operation(path, *arguments, **options)

        return copy_first

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", copying(Path.replace))
        patch.setattr(Path, "unlink", copying(Path.unlink))
        project.run(workers=1)
    assert len(moments) > 20
    if undone:
        (project.folder / "set-aside").rename(project.archive / "b/2018.parquet")
        (project.archive / "b/2021.parquet").unlink()
        project.register(original)
    for moment in moments:
        assert_every_file_is_whole(moment)
        project.run(output=moment)
        project.assert_as_if_fresh(moment)
        assert not list(moment.rglob("*.draft"))


@pytest.fixture
def busy(project):
    """A run of many stations, stopped with SIGSTOP once its first results are in place."""
    names = [f"s{number}" for number in range(60)]
    project.register(*map(station, names))
    project.store(readings("2010-01-01", np.random.default_rng(0).uniform(0, 1, 60_000)), "s0.parquet")
    for name in names[1:]:
        os.link(project.archive / "s0.parquet", project.archive / f"{name}.parquet")
    command = [sys.executable, "-m", "stageflow", "run", project.pipeline, "--workers", "1"]

    def hear_interrupts():  # a shell's background jobs ignore them
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=hear_interrupts) as process:
        try:
            while not (project.output / "annual").exists() and process.poll() is None:
                time.sleep(0.002)
            process.send_signal(signal.SIGSTOP)
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize(("ending", "status"), [(signal.SIGKILL, "started"), (signal.SIGINT, "interrupted")])
def test_the_next_run_finishes_the_job(project, busy, ending, status):
    with pytest.raises(sf.ConfigError, match="another stageflow run is writing"):
        sf.run(project.pipeline)
    busy.send_signal(ending)
    busy.send_signal(signal.SIGCONT)
    assert "Traceback" not in busy.communicate(timeout=60)[1]
    assert busy.returncode in (130, -signal.SIGKILL)
    (record,) = (project.output / "runs").iterdir()
    assert json.loads(record.read_text())["status"] == status
    assert_every_file_is_whole(project.output)
    summary = project.run()
    assert 0 < summary.computed_records <= summary.records == 60 * 60_000
    project.assert_as_if_fresh()


def test_a_full_disk(project, cli):
    """A limit on the size of files fails a write just as a full disk does."""
    project.register(station("007"), station("small"))
    project.store(readings("2019-01-01", [0.5] * 10))
    project.store(readings("2020-01-01", np.random.default_rng(0).uniform(0, 1, 50_000)), "007/b.parquet")
    project.store(readings("2020-01-01", [0.5] * 10), "small.parquet")
    project.run()
    earlier = project.table(station="007")
    project.register(*(station(name, CRUMP + "zero = 0.1") for name in ("007", "small")))

    done = cli(
        "run", project.pipeline, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (300_000,) * 2)
    )
    assert done.returncode == 1 and "station '007': storage failed" in done.stderr
    assert project.table(station="007").equals(earlier)
    assert project.table(station="small")["discharge"][0] < earlier["discharge"][0]
    assert not list(project.output.rglob("*.draft"))
    done = cli("run", project.pipeline, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0)))
    assert done.returncode == 2 and "cannot write here" in done.stderr
    assert project.run().computed_records == 50_010
    project.assert_as_if_fresh()


@pytest.mark.parametrize("fault", ["damaged", "broken link"])
def test_a_failed_station_keeps_its_results(project, tmp_path_factory, fault):
    project.register(station("007"), station("b"))
    for name in ("007/2019", "007/2020", "b/2020"):
        project.store(readings(f"{name[-4:]}-01-01", [0.5] * 10), f"{name}.parquet")
    project.run()
    earlier = shutil.copytree(project.output, tmp_path_factory.mktemp("earlier"), dirs_exist_ok=True)
    if fault == "damaged":
        project.store(readings("2019-01-01", [0.9] * 10), "007/2019.parquet")
        (project.archive / "007/2020.parquet").write_text("damaged")
    else:
        shutil.rmtree(project.archive / "007")
        (project.archive / "007").symlink_to(project.folder / "unmounted")
    for _ in range(2):
        summary = sf.run(project.pipeline)
        assert [failure["station"] for failure in summary.failed] == ["007"]
        assert summary.records == 30
        assert_same_results(project.output, earlier)


@pytest.mark.parametrize("left", ["nothing", "an empty folder", "other stations"])
def test_a_lost_mount_deletes_nothing(project, cli, left):
    project.configure('[inbox]\nfiles = "*.csv"')
    project.store(readings("2020-01-01", [0.5] * 10))
    project.run()
    before = project.files()
    (project.folder / "new.csv").write_text("station,time,stage (m)\n007,2021-01-01T00:00Z,0.5\n")
    shutil.rmtree(project.archive)
    if left == "an empty folder":
        project.archive.mkdir()
    elif left == "other stations":
        project.store(readings("2020-01-01", [0.5]), "other.parquet")
    done = cli("run", project.pipeline)
    assert done.returncode == 2 and "Nothing was changed" in done.stderr
    assert project.files() == before and not (project.archive / "station=007").exists()
