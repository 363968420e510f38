"""A real scheduler with two worker processes, and an S3 server, all started here on loopback."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import fsspec
import pytest
from distributed import Client
from moto.server import ThreadedMotoServer

import stageflow as sf
from benchmarks.synthetic.network import write_network
from stageflow._location import Location
from stageflow._store.lock import writing
from tests.project import assert_same_results


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@pytest.fixture(scope="module")
def s3():
    port = free_port()
    server = ThreadedMotoServer("127.0.0.1", port, verbose=False)
    server.start()
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        settings = {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "NO_PROXY": "127.0.0.1",
            "no_proxy": "127.0.0.1",
        }
        for name, value in settings.items():
            patch.setenv(name, value)
        store = fsspec.filesystem("s3", use_listings_cache=False)
        store.mkdir("river")
        yield store
    server.stop()


@pytest.fixture
def cluster(s3, tmp_path):
    """A client, and the workers' processes by name. They inherit the settings of the S3 server."""
    address = f"tcp://127.0.0.1:{free_port()}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with contextlib.ExitStack() as stack:

        def start(*arguments):
            command = [Path(sys.executable).with_name("dask"), *arguments, *local]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", address.rpartition(":")[2])
        workers = {
            name: start("worker", address, "--name", name, "--nthreads", "1", "--no-nanny") for name in "ab"
        }
        client = stack.enter_context(Client(address, timeout=60, set_as_default=False))
        client.wait_for_workers(2, timeout=60)
        yield client, workers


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
        "import os; from stageflow._location import Location; from stageflow._store.lock import writing\n"
        "with writing(Location('s3://river/locked')): os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", die_holding_it], check=True)
    assert s3.exists("river/locked/.stageflow/lock")
    assert sf.run(network, output="s3://river/locked", station="00000").computed_records > 0


def test_no_scheduler_there(network, tmp_path, monkeypatch):
    monkeypatch.setattr("stageflow._pipeline.cluster._CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, and not listening
        with pytest.raises(sf.ConfigError, match="cannot reach a Dask scheduler"):
            sf.run(network, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert not (tmp_path / "results").exists()
