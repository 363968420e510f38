"""An archive and results as format 1 stored them, which every later version must open whole.

They are synthetic: a day of three-hourly stage, 1 m at station 007 and 1.5 m below it, with one reading lost.
"""

import shutil
from pathlib import Path

import pytest
from polars.testing import assert_frame_equal

import stageflow as sf

STORED = Path(__file__).parent / "format-1"


def test_the_results_open():
    flow, daily, annual, balance = (
        sf.scan(STORED / "results", name).collect() for name in ("flow", "daily", "annual", "balance")
    )
    assert flow["station"].to_list() == ["007"] * 9 + ["a/b"] * 9
    assert flow.drop("station", "time").rows()[:2] == [
        (1, 2, 4, 0, "G"),
        (None, None, None, sf.Flag.MISSING, "Ice"),
    ]
    assert daily["mean"].to_list() == [2, None, 3, None]
    assert annual.select("max", "coverage").rows() == [
        (2, pytest.approx(1 / 366)),
        (3, pytest.approx(1 / 366)),
    ]
    assert balance.select("gain", "gain_uncertainty").row(0) == (1, pytest.approx(0.04 * 13**0.5))
    assert sf.provenance(STORED / "results/flow/007/from-2020.parquet")["run_record"]


def test_the_archive_and_results_can_be_brought_up_to_date(tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    assert sf.run(tmp_path / "pipeline.toml").failed == []
    for table in ("flow", "daily", "annual", "balance"):
        old, new = (
            sf.scan(one / "results", table).drop("estimated", strict=False) for one in (STORED, tmp_path)
        )
        assert_frame_equal(new, old, rel_tol=1e-6, abs_tol=0)
    (tmp_path / "new.csv").write_text("time,stage (m)\n2020-01-01T03:00Z,1\n2020-01-02T03:00Z,1\n")
    merged = sf.ingest(tmp_path / "new.csv", tmp_path / "archive", station="007")
    assert (merged.added, merged.revised) == (1, 1)
    assert sf.run(tmp_path / "pipeline.toml").records == 19
