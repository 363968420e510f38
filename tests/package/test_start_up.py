import os
import subprocess
import sys

import pytest

from tests.project import readings

pytestmark = pytest.mark.slow

PROBE = """
import sys
from stageflow._cli.app import main
try:
    main()
except SystemExit as leaving:
    assert not leaving.code
heavy = {"dask", "numba", "numpy", "pandas", "polars", "pyarrow", "scipy"}
print("loaded:", *sorted(heavy & set(sys.modules)))
"""

COMPILES = """
import sys, stageflow as sf
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    assert sf.run(sys.argv[1], force=True).computed_records
print(len(compiled.buffer))
"""


def python(code, *arguments, **environment):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(
        command, stdout=subprocess.PIPE, text=True, check=True, env=os.environ | environment
    ).stdout


def loaded(*arguments):
    return python(PROBE, *arguments).rpartition("loaded:")[2].split()


@pytest.mark.parametrize("command", [[], ["run"], ["gauge"]])
def test_help_imports_nothing_heavy(command):
    assert loaded(*command, "--help") == []


def test_a_run_imports_only_what_it_needs(project):
    project.store(readings("2020-01-01", [0.5] * 200, quality=["G"] * 200))
    assert "pandas" not in loaded("run", project.pipeline)
    assert loaded("run", project.pipeline) == ["numpy"]


def test_a_second_run_compiles_nothing(project):
    project.store(readings("2020-01-01", [0.5] * 200))
    first, second = (
        int(python(COMPILES, project.pipeline, STAGEFLOW_CACHE_DIR=str(project.folder / "cache")))
        for _ in range(2)
    )
    assert first > 0 and second == 0


def test_a_report_and_a_comparison_start_without_scipy():
    code = "import sys, stageflow as sf; sf.report, sf.compare; print('scipy' in sys.modules)"
    assert python(code).strip() == "False"
