"""Two result folders. Each change is made on purpose, so its size is known."""

import json
import shutil

import numpy as np
import polars as pl
import pytest
from pytest import approx

import stageflow as sf

A, YEAR = '[[station]]\nid = "007"\n', 8760
STAGE = 1 + 0.5 * np.sin(np.arange(2 * YEAR) / 100)


@pytest.fixture
def old(site, power):
    site.register(A + power())
    site.record("007", STAGE)
    sf.run(site.pipeline, output=site.folder / "old")
    return site.folder / "old"


def changes(site, old):
    sf.run(site.pipeline)
    return sf.compare_results(old, site.results)


def test_a_new_rating_changes_only_its_own_year(site, old, power, cli):
    site.register(A + power() + power(coefficient=11, more="from = 2021-10-01T00:00:00Z"))
    found = changes(site, old).changes
    assert found["start"].cast(str).to_list() == ["2020-10-01", "2021-10-01"]
    assert found["changed"].to_list() == [0, YEAR]
    assert found["volume_change"].to_list() == approx([0, 10], abs=1e-3)
    assert found["peak_change"].to_list() == approx([0, 10])
    assert found["largest_change"].to_list() == approx([None, STAGE[YEAR:].max()])
    assert not (site.results / "compare").exists()

    done = cli("compare", site.pipeline, "--against", old, "--json")
    assert [year["changed"] for year in json.loads(done.stdout)["changes"]] == [0, YEAR]
    assert pl.read_parquet(site.results / "compare/changes.parquet").equals(found)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_edits_are_counted_however_the_files_are_split(site, old, seed):
    rows = np.random.default_rng(seed).permutation(2 * YEAR)
    removed, raised, lost = rows[:30], rows[30:50], rows[50:57]
    stage = STAGE.copy()
    stage[raised] += 0.01
    stage[lost] = np.nan
    site.record("007", [*stage, 1.0, 1.0])
    folder = site.folder / "archive/007"
    whole = pl.read_parquet(folder / "*.parquet").sort("time")
    shutil.rmtree(folder)
    whole.filter(~pl.int_range(pl.len()).is_in(removed.tolist())).write_parquet(
        folder / "all.parquet", mkdir=True
    )
    found = changes(site, old).changes

    def by_year(chosen):
        return [*np.bincount(chosen // YEAR, minlength=3)]

    assert found["removed"].to_list() == by_year(removed)
    assert found["changed"].to_list() == by_year(rows[30:57])
    assert found["flags_changed"].to_list() == by_year(lost)
    assert found["added"].to_list() == [0, 0, 2]


def test_a_new_uncertainty_is_a_change_too(site, old, power):
    site.register(A + power(rating=3))
    assert changes(site, old).changes.select("changed", "uncertainty_changed").rows() == [(0, YEAR)] * 2


def test_years_that_start_at_other_times_are_not_set_side_by_side(site, old, power):
    site.register(A + 'day_start = "09:00"\n' + power())
    found = changes(site, old)
    assert found.changes["records"].to_list() == [9, YEAR, YEAR - 9]
    assert found.changes["volume_change"].count() == 0
    assert "other times" in found.warnings[0]


def test_a_station_in_one_folder_is_added_or_removed(site, old, power):
    site.register('[[station]]\nid = "8"\n' + power())
    site.record("8", [1.0] * 3)
    found = changes(site, old).changes
    assert found.select("station", "added", "removed").rows() == [("007", 0, YEAR)] * 2 + [("8", 3, 0)]


def test_a_damaged_file_fails_its_station(site, old):
    (old / "flow/007/from-2021.parquet").write_bytes(b"cut short")
    assert "from-2021.parquet: is damaged" in changes(site, old).failed[0]["reason"]


def test_wrong_folders_are_refused(site, old):
    with pytest.raises(sf.ConfigError, match="holds no results"):
        sf.compare_results(old, site.results)
    with pytest.raises(sf.ConfigError, match="name two folders"):
        sf.compare_results(old, old)
    sf.run(site.pipeline)
    with pytest.raises(sf.ConfigError, match="has the station '7'"):
        sf.compare_results(old, site.results, station="7")
