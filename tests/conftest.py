import itertools
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from tests.project import Project

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

REAL = Path(__file__).resolve().parents[2] / "shared" / "real"


@pytest.hookimpl(tryfirst=True)  # before `-m` chooses among them
def pytest_collection_modifyitems(items):
    """Mark as `slow` every test that uses the command, a browser, a cluster or an object store."""
    for item in items:
        if {"cli", "browser", "cluster", "s3"} & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def real():
    """The folder of agency files, which cannot be redistributed with the project."""
    if not REAL.is_dir():
        pytest.skip("the agency files are not beside this checkout")
    return REAL


@pytest.fixture(scope="session")
def cli():
    """Run `stageflow` as a user would. A traceback fails the test."""

    def call(*arguments, **options):
        command = [sys.executable, "-m", "stageflow", *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300, **options)
        assert "Traceback" not in done.stderr, done.stderr
        return done

    return call


@pytest.fixture
def project(tmp_path):
    """A pipeline with one Crump station, "007", and an empty archive."""
    return Project(tmp_path)


@pytest.fixture
def saved(tmp_path):
    """Save text or bytes as a new file, and give its path."""
    numbers = itertools.count()

    def save(content, name=None):
        path = tmp_path / (name or f"file{next(numbers)}.csv")
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
