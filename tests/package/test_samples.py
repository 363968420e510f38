"""The synthetic samples, and the pipelines that run on them."""

import shutil
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import stageflow as sf
from harness.synthetic.catchment import write_samples

ROOT = Path(__file__).parents[2]
SAMPLES = ROOT / "data-samples"


@pytest.mark.slow
def test_the_samples_are_small_and_come_from_their_seed(tmp_path):
    assert sum(path.stat().st_size for path in SAMPLES.rglob("*")) < 3_000_000
    shutil.copy(SAMPLES / "stations.toml", tmp_path)
    write_samples(tmp_path)
    for pattern, read in (("*.parquet", pl.read_parquet), ("*.csv", pl.read_csv)):
        names = {path.relative_to(SAMPLES) for path in SAMPLES.rglob(pattern)}
        assert names == {path.relative_to(tmp_path) for path in tmp_path.rglob(pattern)}
        for name in names:  # another processor may round a reading the other way
            assert_frame_equal(read(tmp_path / name), read(SAMPLES / name), abs_tol=0.0011)


@pytest.mark.parametrize("name", ["demo", "nightly", "reprocess", "compare"])
@pytest.mark.slow
def test_each_pipeline_runs(tmp_path, name):
    for folder in ("data-samples", "pipelines"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    summary = sf.run(tmp_path / f"pipelines/{name}.toml")
    assert (summary.stations, summary.failed, summary.losses, summary.warnings) == (9, [], [], [])
    assert [one["station"] for one in summary.silent] == ["009"]
    assert (
        name == "nightly"
        or {"MISSING", "NO_CONTROL", "DROWNED", "ADJUSTED", "SUSPECT", "EXCLUDED", "ESTIMATED"}
        <= summary.flags.keys()
    )
