"""A user's own method in a run: from a package or a script, on workers, and after an edit to its code."""

import json
import os
import subprocess
import sys
import threading

import numpy as np
import pytest
from pytest import approx

import stageflow as sf
from stageflow._controls import methods
from tests.package.test_install import pip
from tests.project import readings, station

pytestmark = pytest.mark.slow

ORIFICE = '''
import numpy as np
import stageflow as sf
from {helpers} import jet

class Orifice(sf.Method):
    """A hole in a plate."""
    method = "orifice"
    area: float
    coefficient: float = 0.61

    def discharge(self, head):
        return self.coefficient * self.area * jet(self.gravity, head)
'''
HELPERS = "def jet(gravity, head):\n    return (2 * gravity * head) ** 0.5\n"
PROJECT = """
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"
[project]
name = "tiny-weirs"
version = "0.3"
[project.entry-points."stageflow.methods"]
orifice = "tiny_weirs:Orifice"
crump = "tiny_weirs.broken:Crump"
broken = "tiny_weirs.broken:Broken"
"""
EXPECTED = 0.61 * 0.2 * 9.81**0.5  # at a head of 0.5 m


@pytest.fixture(autouse=True)
def two_stations(project, monkeypatch):
    monkeypatch.setattr(methods, "_registered", {})
    project.register(station("007"), station("own", 'control = [{ method = "orifice", area = 0.2 }]'))
    for name in ("007", "own"):
        project.store(readings("2020-01-01", [0.5] * 200), f"station={name}/a.parquet")


def own_provenance(project):
    (file,) = (project.output / "flow/own").glob("*.parquet")
    return sf.provenance(file)["controls"][0]["code"]


def test_an_installed_package_on_worker_processes(project, cli, tmp_path_factory):
    source, site = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    (source / "tiny_weirs").mkdir()
    (source / "pyproject.toml").write_text(PROJECT)
    files = {"__init__": ORIFICE.format(helpers=".helpers"), "helpers": HELPERS, "broken": "1 / 0"}
    for name, text in files.items():
        (source / f"tiny_weirs/{name}.py").write_text(text)
    pip("install", source, "--target", site)
    paths = os.pathsep.join([str(site), os.environ.get("PYTHONPATH", "")])
    environment = os.environ | {"PYTHONPATH": paths}

    def computed(*options):
        summary = json.loads(cli("run", project.pipeline, "--json", *options, env=environment).stdout)
        assert summary["failed"] == []
        return summary["computed_records"]

    assert computed("--processes=2") == 400
    assert project.table(station="own")["discharge"][0] == approx(EXPECTED)
    assert own_provenance(project).items() >= {"package": "tiny-weirs", "version": "0.3"}.items()
    (site / "tiny_weirs/helpers.py").write_text(f'"""The jet."""\n# Torricelli\n{HELPERS}')
    assert computed() == 0
    (site / "tiny_weirs/helpers.py").write_text(HELPERS.replace("2 *", "8 *"))
    assert computed() == 200
    assert project.table(station="own")["discharge"][0] == approx(2 * EXPECTED)

    project.register(station("007", 'control = [{ method = "broken" }]'))
    said = cli("check", project.pipeline, env=environment).stderr
    assert "'broken' cannot be imported from tiny-weirs 0.3 (ZeroDivisionError" in " ".join(said.split())
    project.register(station("007"))
    (site / "tiny_weirs/__init__.py").write_text("raise SystemExit('it was imported')")
    assert cli("check", project.pipeline, env=environment).returncode == 0


def test_a_script_on_a_cluster_that_lacks_its_modules(project, tmp_path_factory):
    from distributed import LocalCluster

    folder = tmp_path_factory.mktemp("script")
    (folder / "my_helpers.py").write_text(HELPERS)
    run = "sf.register_method(Orifice)\nimport sys\nprint(sf.run(sys.argv[1], scheduler=sys.argv[2]).failed)"
    (folder / "script.py").write_text(ORIFICE.format(helpers="my_helpers") + run)
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        command = [sys.executable, folder / "script.py", project.pipeline, cluster.scheduler_address]
        assert subprocess.check_output(command, text=True, timeout=200).strip() == "[]"
    assert project.table(station="own")["discharge"][0] == approx(EXPECTED)
    assert own_provenance(project)["package"] is None


def orifice(function):
    class Orifice(sf.Method):
        method = "orifice"
        area: float

        def discharge(self, head):
            return function(head)

    return sf.register_method(Orifice)


def test_a_value_that_a_scripts_method_uses_is_part_of_its_code(project):
    table = np.array([0.0, 2.0])
    orifice(lambda head: np.interp(head, [0, 1], table))
    assert project.run(processes=1).computed_records == 400
    orifice(lambda head: np.interp(head, [0, 1], table))
    assert project.run().computed_records == 0
    table[1] = 4.0
    summary = project.run()
    assert summary.computed_records == 200
    assert len(summary.revised) == 1 and "the code changed" in str(summary.revised)
    assert project.table(station="own")["discharge"][0] == approx(2.0)
    assert sf.report(project.pipeline).failed == []


def test_a_faulty_method_fails_only_its_own_stations(project):
    orifice(lambda head: -head)
    (failure,) = sf.run(project.pipeline).failed
    assert failure["station"] == "own" and "the method 'orifice'" in str(failure)
    assert project.table(station="007").height == 200

    lock = threading.Lock()
    orifice(lambda head: head * (not lock.locked()))
    (failure,) = sf.run(project.pipeline, processes=1).failed
    assert failure["station"] == "own" and "'orifice' cannot be sent to a worker" in str(failure)
