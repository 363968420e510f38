"""Timing whole processes, start-up included."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]

# A child's peak memory starts from its parent's, so a small process of its own launches it.
_LAUNCHER = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
printed = subprocess.run(sys.argv[1:], stdout=subprocess.PIPE, text=True, check=True).stdout
seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(json.dumps([seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6, printed]))
"""


class Measured(NamedTuple):
    seconds: float
    megabytes: float
    printed: str


def measure(module, *arguments, **environment):
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, "-m", module, *map(str, arguments)]
    done = subprocess.run(command, stdout=subprocess.PIPE, check=True, cwd=ROOT, env=os.environ | environment)
    return Measured(*json.loads(done.stdout))


def run(pipeline, workers=2):
    return measure("stageflow", "run", pipeline, "--workers", workers, "--json")


def clear(pipeline):
    """Remove the results, and let the disk settle."""
    for folder in ("results", "rival"):
        shutil.rmtree(pipeline.parent / folder, ignore_errors=True)
    os.sync()


def run_afresh(pipeline, workers=2):
    clear(pipeline)
    return run(pipeline, workers)


def rival(name, pipeline):
    return measure("benchmarks.rivals", name, pipeline.parent, POLARS_MAX_THREADS="2")


def copy_afresh(pipeline):
    clear(pipeline)
    return rival("copy", pipeline)


def best_of(rounds, *contenders):
    """Each contender's fastest time, taking turns so that a slow spell of the machine hits all alike."""
    return [min(times) for times in zip(*([one() for one in contenders] for _ in range(rounds)), strict=True)]
