"""A real scheduler with two worker processes, and an S3 server, all started here on loopback."""

import contextlib
import functools
import json
import socket
import subprocess
import sys
import time

import polars as pl
import pytest
from deltalake import write_deltalake
from distributed import Client

import stageflow as sf
from harness.synthetic.network import write_network
from stageflow._storage.location import Location
from stageflow._storage.locks import writing
from tests.project import IDENTITY, assert_same_results, edit, readings, station
from tests.storage.s3 import s3

pytestmark = pytest.mark.slow

__all__ = ["s3"]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@pytest.fixture
def dask(s3, tmp_path):
    """Start a scheduler or a worker. It inherits the settings of the S3 server."""
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with contextlib.ExitStack() as stack:

        def start(*arguments, has_stageflow=True):
            hide = "" if has_stageflow else "import sys; sys.modules['stageflow'] = None; "
            command = [sys.executable, "-c", f"{hide}from dask.__main__ import main; main()", *arguments]
            process = subprocess.Popen([*command, *local], cwd=tmp_path, stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield start


@pytest.fixture
def client(dask):
    """Of a scheduler that has no stageflow, and as yet no workers."""
    port = free_port()
    dask("scheduler", "--port", str(port), has_stageflow=False)
    with Client(f"tcp://127.0.0.1:{port}", timeout=60, set_as_default=False) as client:
        yield client


@pytest.fixture
def worker(dask, client):
    return functools.partial(dask, "worker", client.scheduler.address, "--nthreads", "1", "--no-nanny")


@pytest.fixture
def cluster(client, worker):
    """A client, and the workers' processes by name."""
    workers = {name: worker("--name", name) for name in "ab"}
    client.wait_for_workers(2, timeout=60)
    return client, workers


@pytest.fixture
def network(tmp_path, request):
    pipeline = write_network(
        tmp_path, stations=getattr(request, "param", 10), years=3, layout="year", mixed=True
    )
    register = tmp_path / "stations.toml"
    register.write_text(register.read_text().replace('id = "00001"', 'id = "00001"\ndownstream = "00002"'))
    sf.run(pipeline, output=tmp_path / "local")
    return pipeline


@pytest.mark.parametrize("network", [60], indirect=True)
def test_a_worker_is_killed_in_mid_run(cluster, network, tmp_path):
    client, workers = cluster
    killed_with = []

    def kill_one(done, total):
        """Once the first station is done, and another is half written."""
        if done and not killed_with:
            deadline = time.monotonic() + 0.2
            while (
                not list((tmp_path / "results/.stageflow/work").glob("*/*")) and time.monotonic() < deadline
            ):
                time.sleep(0.001)
            killed_with.append(sum(map(len, client.processing().values())))
            workers["a"].kill()

    summary = sf.run(network, client=client, progress=kill_one)
    assert killed_with[0] > 0 and summary.failed == []
    assert_same_results(tmp_path / "results", tmp_path / "local")
    assert len(client.nthreads()) == 1  # and the client is still open


def test_workers_read_and_write_s3(cluster, network, s3, tmp_path, cli):
    s3.put(str(tmp_path / "archive"), "river/cluster/archive", recursive=True)
    network.write_text(
        'stations = "stations.toml"\noutput = "s3://river/cluster/out"\n[archive]\npath = "s3://river/cluster/archive"'
    )
    done = cli("run", network, "--scheduler", cluster[0].scheduler.address, "--json")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["computed_records"] > 1_000_000
    assert_same_results("s3://river/cluster/out", tmp_path / "local")


def test_lakes_on_s3(cluster, network, s3, tmp_path):
    """Plain files, of which the last comes later, and the same rows as a Delta table."""
    rows = pl.concat(
        [
            pl.read_parquet(file).with_columns(station=pl.lit(file.parent.name[8:]))
            for file in tmp_path.glob("archive/*/*")
        ],
        how="diagonal",
    ).with_columns(year=pl.col("time").dt.year())
    plain, delta = (tmp_path / f"{name}.toml" for name in ("plain", "delta"))
    for file in (plain, delta):
        file.write_text(
            f'stations = "stations.toml"\noutput = "s3://river/{file.stem}/out"\n'
            f'[archive]\npath = "s3://river/{file.stem}/lake"'
        )
    for years in ((2022, 2023), (2024,)):
        for year in years:
            rows.filter(year=year).drop("year").write_parquet(tmp_path / "part")
            s3.put(str(tmp_path / "part"), f"river/plain/lake/year={year}/part-0.parquet")
        summary = sf.run(plain, client=cluster[0])
    assert summary.failed == [] and 0 < summary.computed_records < summary.records
    assert s3.find("river/plain/out/.stageflow/work") == []

    for table in (rows.head(9).with_columns(stage=7.0), rows):
        options = {"partition_by": ["year"], "storage_options": {"AWS_ALLOW_HTTP": "true"}}
        write_deltalake("s3://river/delta/lake", table.to_arrow(), mode="overwrite", **options)
    assert sf.run(delta, client=cluster[0]).failed == []
    for file in (plain, delta):
        assert_same_results(f"s3://river/{file.stem}/out", tmp_path / "local")


def test_a_worker_that_wakes_after_its_run_was_cancelled(client, worker, project, tmp_path):
    """The worker is held back after it has computed, just where it would check and commit."""
    asleep, awake = tmp_path / "asleep", tmp_path / "awake"

    def doze():
        from stageflow._storage.locks import WriteLock

        check = WriteLock.check

        def slow(hold):
            if list(hold.folder.path.glob(".stageflow/work/*/*")):
                asleep.touch()
                while not awake.exists():
                    time.sleep(0.05)
            check(hold)

        WriteLock.check = slow

    def interrupt_once_asleep(ended, client):
        while not asleep.exists():
            assert ended.empty()
            time.sleep(0.05)
        raise KeyboardInterrupt

    worker()
    client.wait_for_workers(1, timeout=60)
    client.run(doze)
    project.store(readings("2020-01-01", [0.5]))
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("stageflow._workers.cluster._next", interrupt_once_asleep)
        project.run(client=client)
    project.store(readings("2020-01-01", [0.7]))
    project.run()
    before = project.files()
    awake.touch()
    client.submit(int, pure=False).result()  # its one thread is free again
    assert project.files() == before and project.table()["stage"].to_list() == [0.7]
    assert project.run().computed_records == 0


def test_a_cluster_without_workers_or_stageflow(client, worker, project, monkeypatch, caplog):
    project.store(readings("2020-01-01", [0.5]))
    monkeypatch.setenv("STAGEFLOW_WORKER_WAIT", "0.6")
    monkeypatch.setattr("stageflow._workers.cluster._QUIET_SECONDS", 0.1)
    with pytest.raises(sf.ConfigError, match="has had no workers"):
        sf.run(project.pipeline, scheduler=client.scheduler.address)
    assert "waiting for one" in caplog.text and not project.output.exists()

    process = worker(has_stageflow=False)
    client.wait_for_workers(1, timeout=60)
    assert "a worker lacks this stageflow" in sf.run(project.pipeline, client=client).failed[0]["reason"]
    lost = sf.run(project.pipeline, client=client, progress=lambda done, total: process.kill())
    assert "has had no workers" in lost.failed[0]["reason"]


def test_a_night_on_s3(network, s3, tmp_path):
    s3.put(str(tmp_path / "archive"), "river/night/archive", recursive=True)
    s3.put(str(tmp_path / "stations.toml"), "river/night/stations.toml")
    s3.pipe("river/night/p.toml", network.read_bytes() + b'[inbox]\nfiles = "new/*.csv"')
    pipeline, output = "s3://river/night/p.toml", "s3://river/night/results"
    assert sf.run(pipeline).failed == []
    assert sf.run(pipeline).computed_records == 0

    night = b"station,time,stage (m)\n00000,2025-06-01T00:00Z,0.5\n"
    s3.pipe("river/night/new/a.csv", night)
    s3.rm("river/night/archive/station=00001/2022.parquet")
    summary = sf.run(pipeline)
    assert summary.failed == [] and 0 < summary.computed_records < summary.records / 10
    (tmp_path / "a.csv").write_bytes(night)
    sf.ingest(tmp_path / "a.csv", tmp_path / "archive")
    (tmp_path / "archive/station=00001/2022.parquet").unlink()
    sf.run(network)
    assert_same_results(output, tmp_path / "results")
    assert sf.provenance(f"{output}/daily/00000/daily.parquet")["run"] == summary.run

    s3.rm("river/night/archive", recursive=True)
    with pytest.raises(sf.ConfigError, match="Nothing was changed"):
        sf.run(pipeline)


def test_the_lock_on_s3(network, s3):
    with writing(Location("s3://river/locked")), pytest.raises(sf.ConfigError, match="another stageflow run"):
        sf.run(network, output="s3://river/locked", station="00000")
    die_holding_it = (
        "import os; from stageflow._storage.location import Location\n"
        "from stageflow._storage.locks import writing\n"
        "with writing(Location('s3://river/locked')): os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", die_holding_it], check=True)
    assert s3.exists("river/locked/.stageflow/lock")
    assert sf.run(network, output="s3://river/locked", station="00000").computed_records > 0


def test_no_scheduler_there(network, tmp_path, monkeypatch):
    monkeypatch.setattr("stageflow._workers.cluster._CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, and not listening
        with pytest.raises(sf.ConfigError, match="cannot reach a Dask scheduler"):
            sf.run(network, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert not (tmp_path / "results").exists()


def test_a_transfer_follows_its_donor_on_a_cluster(project, cluster):
    transfer = edit("transfer", "2020-01-02T00:00", "2020-01-03T00:00", 'donor = "d"')
    project.register(station("007", IDENTITY + transfer), station("d", IDENTITY))
    project.store(readings("2020-01-01", [2.0] * 100, 60))
    for peak in (3.0, 5.0):
        project.store(readings("2020-01-01", [1.0] * 30 + [peak] + [1.0] * 69, 60), "d.parquet")
        project.run(client=cluster[0], station="007")
        assert project.table()["discharge"][30] == pytest.approx(2 * peak)
