"""Worker processes on this machine."""

import os
import subprocess
import sys
import time

import psutil
import pytest

import stageflow as sf
from stageflow._workers.executors import Failure, executor
from tests.project import assert_same_results, readings, station

pytestmark = pytest.mark.slow

WAITING = """
import os, sys, time
from stageflow._workers.executors import executor
try:
    with executor(processes=2) as pool:
        pool.each(lambda _: os.write(2, b"%d\\n" % os.getpid()) and time.sleep(60), range(4), print)
except KeyboardInterrupt:
    sys.exit(130)
"""


def results(pool, function, jobs):
    found = {}
    pool.each(function, jobs, found.__setitem__)
    return found


def test_a_script_needs_no_main_guard(project):
    project.register(station("007"), station("012"))
    for name in ("007", "012"):
        project.store(readings("2020-01-01", [0.5] * 200), f"{name}.parquet")
    project.run(output=project.folder / "threads")
    script = project.folder / "job.py"
    script.write_text("import stageflow as sf\nprint(sf.run('pipeline.toml', processes=2).computed_records)")
    done = subprocess.run([sys.executable, script], cwd=project.folder, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("400\n", "")
    assert_same_results(project.output, project.folder / "threads")


def test_the_job_of_a_process_that_dies_is_done_again(tmp_path):
    def work(job):
        print("noise from a library")
        if job == "always" or (job == "once" and not (tmp_path / "died").exists()):
            (tmp_path / "died").touch()
            os._exit(9)
        return os.getpid()

    with executor(processes=1) as pool:
        found = results(pool, work, ["once"]) | results(pool, work, ["always", "never"])
    assert isinstance(found["always"], Failure) and "died 2 times" in found["always"].reason
    assert not any(psutil.pid_exists(found[job]) for job in ("once", "never"))


@pytest.mark.skipif(os.name == "nt", reason="signals")
@pytest.mark.parametrize(("signal", "status"), [(2, 130), (9, -9)])
def test_no_process_outlives_its_run(signal, status):
    with subprocess.Popen([sys.executable, "-c", WAITING], stderr=subprocess.PIPE) as run:
        workers = [int(run.stderr.readline()) for _ in range(2)]
        started = time.monotonic()
        run.send_signal(signal)
        assert run.stderr.read() == b""  # which ends only when the workers have closed it too
        assert run.wait() == status
    assert len(set(workers)) == 2 and time.monotonic() - started < 30


@pytest.mark.parametrize("options", [{"processes": 0}, {"processes": 2, "workers": 2}])
def test_bad_choices(project, options):
    with pytest.raises(sf.ConfigError, match="processes"):
        project.run(**options)
