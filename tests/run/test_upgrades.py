"""An upgrade recomputes what it can change, and nothing else."""

import json
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import stageflow as sf
from stageflow._code_digest import WITHOUT_EFFECT, counted_modules, syntax_digest
from stageflow._run import compute
from tests.project import CRUMP, IDENTITY, edit, readings, station

PACKAGE = Path(sf.__file__).parent
FORMULA = """
def area(width: float, depth: float) -> float:
    if width < 0:
        raise ValueError("too narrow")
    return width * depth
"""


@pytest.mark.parametrize(
    ("old", "new", "counts"),
    [
        ("    if width", '    """The area."""\n    # A rectangle.\n\n    if width', False),
        ("width * depth", "(width\n        * depth)", False),
        ("too narrow", "give a positive width", False),
        ("-> float", "-> int", False),
        ("width * depth", "depth * width", True),
        ("< 0", "< 0.0", True),
        ("< 0", "<= 0", True),
        ("ValueError", "KeyError", True),
        ("    return", "        return", True),
    ],
)
def test_only_what_code_does_counts(old, new, counts):
    assert (syntax_digest(FORMULA.replace(old, new)) != syntax_digest(FORMULA)) == counts


@pytest.mark.slow
def test_an_upgraded_package(project, tmp_path_factory):
    """A copy of the package is edited step by step. The edited modules have no kernels to compile again."""
    project.register(station("weir"), station("rating", IDENTITY))
    for name in ("weir", "rating"):
        project.store(readings("2020-01-01", [0.5] * 97), f"{name}.parquet")
    project.run()
    home = tmp_path_factory.mktemp("upgraded")
    package = shutil.copytree(PACKAGE, home / "stageflow")

    def recomputed_after(text, *modules):
        for module in modules:
            (package / module).write_text((package / module).read_text() + text)
        command = [sys.executable, "-m", "stageflow", "run", project.pipeline, "--json"]
        summary = json.loads(subprocess.run(command, cwd=home, capture_output=True, check=True).stdout)
        return sorted({change["station"] for change in summary["changes"]})

    everything = [str(path.relative_to(package)) for path in package.rglob("*.py")]
    originals = {module: (package / module).read_text() for module in everything}
    assert recomputed_after("\n# A comment.\n", *everything) == []
    for module, text in originals.items():
        (package / module).write_text(text)
    without_effect = (
        "_workers/cluster.py",
        "_run/tally.py",
        "_cli/run.py",
        "_export/csv.py",
        "_archive/inbox.py",
    )
    assert recomputed_after("\nUNUSED = 1\n", *without_effect) == []
    assert recomputed_after("\nUNUSED = 1\n", "_controls/ratings/power.py") == ["rating"]
    assert recomputed_after("\nUNUSED = 1\n", "_series/means.py") == ["rating", "weir"]


def test_no_module_that_handles_readings_is_left_out(project):
    """Any function that is given or gives a NumPy array while a station is computed may affect a value."""
    edits = edit("transfer", "2020-01-03T00:00", "2020-01-03T06:00", 'donor = "b"')
    edits += edit("interpolate", "2020-01-04T00:00", "2020-01-04T03:00")
    correction = "[[station.correction]]\nfrom = 2020-01-02\noffset = 0.01\n"
    weir = CRUMP + 'second_gauge = "tailwater"\n' + correction + edits
    project.register(station("007", weir, "screening = { spike = 1 }"), station("b", IDENTITY))
    project.configure('timezone = "Europe/London"\nunits = "ft"')
    levels = np.linspace(1, 2, 200)
    frame = readings("2020-01-01", levels, 60, tailwater=levels * 0.9, quality=["G"] * 200)
    for name in ("007", "b"):
        project.store(frame.with_columns(frame["time"].dt.replace_time_zone(None)), f"{name}.parquet")
    project.run()
    sf.approve(project.pipeline, until="2020-01-02", by="Team")
    project.register(project.stations.read_text().replace("width = 5.0", "width = 6.0"))
    handlers, depth = set(), [0]

    def watch(frame, event, value):
        if frame.f_code is compute.compute_station.__code__ and event in ("call", "return"):
            depth[0] += 1 if event == "call" else -1
        module = frame.f_globals.get("__name__", "")
        if not (depth[0] and event == "return" and module.startswith("stageflow.")):
            return
        if any(isinstance(one, np.ndarray) for one in (value, *frame.f_locals.values())):
            handlers.add(module.removeprefix("stageflow."))

    threading.setprofile(watch)
    try:
        sf.run(project.pipeline, workers=1, force=True)
    finally:
        threading.setprofile(None)
    counted = counted_modules(["_run.compute", "_controls.weirs.crump", "_controls.ratings.power"])
    assert {"_series.days", "_clock", "_approval.overlay", "_archive.with_polars"} <= handlers
    assert handlers - counted == {"_run.past_changes", "_run.changed_rows"}  # they only report changes


def test_the_formulas_and_sums_are_never_declared_without_effect():
    for name in WITHOUT_EFFECT:
        place = PACKAGE.joinpath(*name.split("."))
        files = list(place.rglob("*.py")) if place.is_dir() else [place.with_suffix(".py")]
        assert not name.startswith("_series") and all(file.is_file() for file in files), name
        has_kernels = any(mark in file.read_text() for file in files for mark in ("@kernel", "@inline"))
        assert not has_kernels or name == "_tables", name
