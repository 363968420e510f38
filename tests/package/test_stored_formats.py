"""An archive and results as each format stored them, which every later version must open whole.

They are synthetic: a day of three-hourly stage, 1 m at station 007 and 1.5 m below it, with one reading lost.
In format 2 that reading is interpolated, another is revised, and station 007 is approved for the first day.
In format 3 station 007 comes through an inbox and has the same revision and approval. The station below it is
a pressure logger, with a gap that was interpolated by accepting a finding.
"""

import shutil
from pathlib import Path

import polars as pl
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


def test_a_folder_that_a_stopped_run_left_half_upgraded(tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    pipeline = tmp_path / "pipeline.toml"
    assert sf.run(pipeline, station="a/b").revised == []
    shutil.copy(STORED / "results/annual/a%2Fb/annual.parquet", tmp_path / "results/annual/a%2Fb")
    daily, annual = (sf.scan(tmp_path / "results", name).collect() for name in ("daily", "annual"))
    assert daily.select("mean", "estimated").rows()[::2] == [(2, None), (3, 0.25)]
    assert annual.select("max", "estimated").rows() == [(2, None), (3, None)]
    with pytest.warns(UserWarning, match="out of date"):
        assert sf.export(pipeline, "daily", output=tmp_path / "daily.csv") == 4
    assert sf.report(pipeline).failed == []
    assert sf.verify(pipeline, station="007").differing == []
    assert sf.run(pipeline).failed == []
    assert sf.scan(tmp_path / "results", "monthly").collect()["estimated"].to_list() == [0.25, 0.25]


def test_format_2_opens_and_its_approval_holds(tmp_path):
    shutil.copytree(STORED.with_name("format-2"), tmp_path, dirs_exist_ok=True)
    pipeline, register = tmp_path / "pipeline.toml", tmp_path / "stations.toml"

    def days():
        return (
            sf.scan(tmp_path / "results", "daily")
            .select("mean", "estimated", "approved")
            .collect()
            .rows()[::2]
        )

    assert days() == [(2, 0.125, True), (3, 0.25, False)]
    assert sf.scan(tmp_path / "results", "monthly").collect()["max"].to_list() == [2, 3]
    assert sf.history(pipeline, readings=True).select("stage", "new_stage").rows() == [(1.25, 1)]
    assert sf.run(pipeline).failed == []
    register.write_text(register.read_text().replace("coefficient = 2", "coefficient = 4"))
    assert [one["approved"] for one in sf.run(pipeline).failed] == [True]
    assert days() == [(2, 0.125, True), (6, 0.25, False)]
    register.write_text(register.read_text().replace("coefficient = 4", "coefficient = 2"))
    shutil.rmtree(tmp_path / "results")
    assert sf.run(pipeline).reproduced[0]["station"] == "007"


def test_format_3_opens_and_its_correction_decision_and_approval_hold(tmp_path):
    shutil.copytree(STORED.with_name("format-3"), tmp_path, dirs_exist_ok=True)
    pipeline, register = tmp_path / "pipeline.toml", tmp_path / "stations.toml"

    def days():
        daily = sf.scan(tmp_path / "results", "daily").collect()
        return daily.select(pl.col("mean").round(5), "estimated", "approved").rows()[::2]

    as_stored = [(2, 0, True), (3, 3 / 8, False)]  # three of the eight readings were lost
    assert days() == as_stored
    assert sf.history(pipeline, readings=True).select("stage", "new_stage").rows() == [(1.25, 1)]
    history = str(sf.history(pipeline).rows())
    assert "1000 kg/m3" in history and "A lost transmission" in history
    assert sf.run(pipeline).failed == []  # the inbox still holds the reading of 1.25 m
    assert days() == as_stored and sf.review(pipeline).is_empty()
    register.write_text(register.read_text().replace("area_km2 = 10", "area_km2 = 20"))
    shutil.rmtree(tmp_path / "results")
    assert sf.run(pipeline).reproduced[0]["other_values_differ"] == []
    assert days() == as_stored
