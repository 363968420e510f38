"""Dry banks and islands. Each is held to the same river written down without them."""

import math

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import stageflow as sf
from stageflow._gauging.fewer_verticals import thin
from stageflow._gauging.gauging_options import Options
from stageflow._gauging.gauging_results import compute
from stageflow._readers.gaugings.gauging_files import read_gaugings
from stageflow._register.reading import Reading
from tests.gauging.tables import edge, frame, random_river, result, row, uniform

DRY_ROWS = [
    {"depth": 0.0, "velocity": 0.0},
    {"depth": 0.0, "velocity": 0.0, "point": 0.6},
    {"depth": 0.0, "point": 0.6},
    {"depth": 0.0},
    {"depth": 0.4, "ice": 0.4, "velocity": 0.0, "point": 0.2},
]
METHODS = [
    {},
    {"method": "mean_section", "edges": "power"},
    {"method": "horizontal_planes"},
    {"bathymetry": "velocity"},
    {"method": "independent_verticals"},
]


def _with(table, distances, dry_row):
    dry = frame([{"distance": float(at)} for at in distances], **dry_row)
    return pl.concat([table, dry], how="diagonal_relaxed")


def _like(outcome, tolerance=1e-9):
    return {
        key: approx(each, tolerance) if isinstance(each, float) else each for key, each in outcome.items()
    }


def test_five_verticals_and_a_bank_of_zeros():
    """Formula 19 by hand: Table D.6 at 5 verticals, one point at 0.5 m/s for 30 s."""
    found = result(_with(uniform(5, velocity=0.5), range(7, 24), DRY_ROWS[1]))
    expected = 2 * math.sqrt(7.5**2 + 1 + (0.5**2 + 0.5**2 + 7.5**2 + 0.5**2 + 4**2) / 5)
    assert (found["verticals"], found["width"], found["uncertainty_iso"]) == (5, 6, approx(expected))
    assert round(expected, 2) == 16.95
    assert found["uncertainty_ive"] is None and "FEW_VERTICALS" in found["warnings"]


@settings(max_examples=30)
@given(st.integers(0, 10_000), st.sampled_from(DRY_ROWS), st.sampled_from(METHODS))
@pytest.mark.slow
def test_dry_banks_change_nothing(seed, dry_row, options):
    river = random_river(seed, 14)
    banks = _with(river, [-9, -4, -1, 40, 41, 50], dry_row)
    plain, found = (result(table.with_columns(stage=2.0), **options) for table in (river, banks))
    assert found == _like(plain)


@settings(max_examples=30)
@given(st.integers(0, 10_000), st.sampled_from(DRY_ROWS), st.sampled_from(METHODS[:4]))
def test_an_island_is_the_same_as_two_named_channels(seed, dry_row, options):
    left, right = random_river(seed, 9), random_river(seed + 1, 8).with_columns(pl.col("distance") + 30)
    named = pl.concat([left.with_columns(channel=pl.lit("a")), right.with_columns(channel=pl.lit("b"))])
    # The layers of horizontal planes divide each channel's own greatest depth.
    tolerance = 1e-3 if options.get("method") == "horizontal_planes" else 1e-9
    found = result(_with(pl.concat([left, right]), [20, 25], dry_row), **options)
    assert found == _like(result(named, **options), tolerance)


def test_the_shore_of_a_dry_bank_may_have_an_edge_factor():
    shore = frame([edge(0, edge_factor=0.5), row(1, 1.0, 1.0), edge(2, edge_factor=0.5)])
    found = result(_with(shore, [-1, 3], DRY_ROWS[0]), method="mean_section")
    assert found["discharge"] == approx(2 * 0.5 * 0.75)  # formula 11


def test_dry_rows_need_no_reference_velocity_and_are_no_floats():
    metered = uniform(3, reference_velocity=0.7)
    floats = frame([edge(0), edge(1, 1.0, travel_distance=30.0, travel_time=30.0), edge(2)])
    for table in metered, floats:
        assert result(_with(table, [7, 8], DRY_ROWS[0])) == _like(result(table))


def test_dry_ground_is_not_taken_for_bed_at_a_higher_stage():
    river = uniform(5)
    plain, found = (
        result(table.with_columns(stage=2.0), method="independent_verticals", at_stage=2.5)
        for table in (river, _with(river, [20, 30], DRY_ROWS[0]))
    )
    assert found == _like(plain)


def test_thinning_counts_only_wet_verticals():
    gaugings, _ = read_gaugings(_with(uniform(9), range(11, 30), DRY_ROWS[1]), Reading())
    verticals = compute(thin(gaugings, 3), Options(), keep_verticals=True).verticals
    assert verticals.filter(method="one_point")["distance"].to_list() == [2, 5, 8]


def test_a_dry_river_is_refused():
    with pytest.warns(UserWarning, match="every depth is zero"):
        sf.gauge(uniform(3, depth=0.0, velocity=0.0))


def test_the_plot_puts_each_share_over_its_own_segment():
    island = pl.concat([uniform(1), uniform(1).with_columns(pl.col("distance") + 10)])
    bars = sf.plot_gauging(_with(island, [-5], DRY_ROWS[0])).axes[0].patches
    assert [bar.get_x() for bar in bars if bar.get_height()] == approx([0.5, 10.5])
