"""Thinning for display. Expected values come from the unthinned record."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stageflow as sf
from harness.synthetic.network import write_network
from stageflow._report.station.outline import MOST_SPELLS, Outline, Spells, extremes
from tests.report.reading import drawn


@given(st.lists(st.floats(0, 1e4) | st.just(np.nan), min_size=1, max_size=80), st.integers(1, 12))
def test_each_run_keeps_its_highest_its_lowest_and_a_break(values, run):
    discharge = np.array(values)
    kept = extremes(discharge, run)
    for start in range(0, discharge.size, run):
        whole, shown = discharge[start : start + run], discharge[kept[(kept >= start) & (kept < start + run)]]
        assert np.isnan(whole).any() == np.isnan(shown).any()
        for extreme in (np.fmax, np.fmin):
            np.testing.assert_equal(extreme.reduce(shown), extreme.reduce(whole))


@given(st.integers(1, 8))
def test_spells_and_gaps_do_not_depend_on_where_the_files_are_cut(cut):
    drowned, missing = sf.Flag.DROWNED, sf.Flag.MISSING
    flags = np.array([0, drowned, drowned, drowned, drowned, missing, 0, drowned, 0], np.uint32)
    level = np.where(flags == missing, np.nan, 1.0)
    columns = {"time": np.array([0, 1, 2, 20, 21, 22, 23, 24, 25]), "flags": flags}
    columns |= dict.fromkeys(("stage", "discharge", "uncertainty"), level)
    outline = Outline(flags.size, max_gap=5)
    for rows in (slice(cut), slice(cut, None)):
        outline.add({name: values[rows] for name, values in columns.items()})
    assert outline.spells["DROWNED"].spans.tolist() == [[1, 2], [20, 21], [24, 24]]
    assert outline.spells["DROWNED"].records == 5
    assert outline.spells["GAP"].spans.tolist() == [[2, 20]]
    points = outline.points()  # the gap breaks the line, and the one missing reading does not
    assert points["time"][np.isnan(points["discharge"])].tolist() == [11]


def test_the_highest_stage_is_drawn_though_it_has_no_discharge():
    stage = np.full(200_000, 1.0)
    stage[70_001:70_006] = [2, 3, 4, 3, 2]
    discharge = np.where(stage > 1, np.nan, 5.0)
    flags = np.where(stage > 1, sf.Flag.ABOVE_LIMIT, 0).astype(np.uint32)
    outline = Outline(stage.size, max_gap=5)
    columns = {"time": np.arange(stage.size), "stage": stage, "discharge": discharge, "flags": flags}
    outline.add(columns | {"uncertainty": discharge})
    assert outline.run > 5 and outline.points()["stage"].max() == 4
    assert outline.unrated_peak == 70_003


def test_too_many_spells_are_joined_and_none_is_dropped():
    starts, spells = np.cumsum(np.random.default_rng(0).integers(2, 1000, 5000)), Spells()
    for part in np.split(starts, 5):
        spells.add(part, part + 1)
    assert spells.joined and len(spells.spans) == MOST_SPELLS
    assert (spells.spans[np.searchsorted(spells.spans[:, 0], starts, "right") - 1, 1] > starts).all()


@pytest.mark.slow
def test_forty_troubled_years_stay_under_3_mb_and_keep_every_annual_peak(tmp_path):
    pipeline = write_network(tmp_path, stations=1, years=40, mixed=True)
    file = tmp_path / "archive/station=00000/all.parquet"
    record = pl.read_parquet(file)
    drowned_out = pl.int_range(pl.len()) % 40 == 7  # no solution, and so a break, in every run of records
    record.with_columns(tailwater=pl.when(drowned_out).then("stage").otherwise("tailwater")).write_parquet(
        file
    )
    assert sf.run(pipeline).records > 40 * 365 * 96
    assert not sf.report(pipeline).failed
    page = tmp_path / "results/report/stations/00000.html"
    assert page.stat().st_size < 3_000_000
    shown = dict(zip(*drawn(page.read_text(encoding="utf-8"), "time", "discharge"), strict=True))
    annual = sf.scan(tmp_path / "results", "annual").collect()
    assert annual.height == 41
    for time, peak in annual.select(pl.col("max_time").dt.epoch("ms"), "max").rows():
        assert shown[time] == np.float32(peak)
