"""Installed copies, run outside the checkout on this environment's dependencies."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.project import readings

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]


def pip(*arguments):
    offline = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--disable-pip-version-check"]
    subprocess.run([sys.executable, "-m", "pip", *map(str, arguments), *offline], check=True)


def run_installed(site, project, **environment):
    project.store(readings("2020-01-01", [0.8] * 200))
    options = {
        "cwd": project.folder,
        "env": os.environ | {"PYTHONPATH": str(site)} | environment,
        "text": True,
    }
    where = subprocess.check_output(
        [sys.executable, "-c", "import stageflow; print(stageflow.__file__)"], **options
    )
    assert where.startswith(str(site))
    for command in ("run", "report"):
        subprocess.check_output([site / "bin/stageflow", command, "pipeline.toml"], **options)
    assert project.table()["discharge"][0] == pytest.approx(7.989958)
    assert (project.output / "report/index.html").exists()


def test_a_wheel_installed_where_nothing_can_be_written(project, tmp_path_factory):
    site = tmp_path_factory.mktemp("site")
    pip("wheel", ROOT, "--wheel-dir", site)
    pip("install", *site.glob("*.whl"), "--target", site)
    before = sorted(site.rglob("*"))
    for path in before:
        path.chmod(path.stat().st_mode & ~0o222)
    run_installed(site, project, STAGEFLOW_CACHE_DIR=str(project.pipeline / "not a folder"))
    for arguments in (["init", "demo", "--demo"], ["run", "demo/pipeline.toml", "--station=040"]):
        environment = os.environ | {"PYTHONPATH": str(site), "PYTHONDONTWRITEBYTECODE": "1"}
        subprocess.check_output([site / "bin/stageflow", *arguments], cwd=project.folder, env=environment)
    assert (project.folder / "demo/results/daily/040").is_dir()
    assert sorted(site.rglob("*")) == before  # which holds root to it as well


def test_an_install_from_git(project, tmp_path_factory):
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("this is not a git checkout")
    site = tmp_path_factory.mktemp("site")
    pip("install", f"git+{ROOT.as_uri()}", "--target", site)
    run_installed(site, project)
