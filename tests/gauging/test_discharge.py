"""The section methods, against sums worked by hand and a channel with a closed form."""

import math

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from pytest import approx
from scipy.special import beta

import stageflow as sf
from stageflow._gauging.fewer_verticals import thin
from stageflow._gauging.gauging_options import Options
from stageflow._gauging.gauging_results import compute
from stageflow._readers.gaugings.gauging_files import read_gaugings
from stageflow._register.reading import Reading
from tests.gauging.tables import edge, frame, random_river, result, row, uniform, warnings_of

SMALL = [edge(0), row(1, 1.0, 0.5), row(3, 2.0, 1.0), edge(6)]
FIGURES = ["discharge", "area", "width", "uncertainty_iso", "uncertainty_ive", "uncertainty_bed_slope"]


def test_mid_section_by_formula_14():
    found = result(frame(SMALL))
    assert [found[name] for name in ("discharge", "area", "width", "verticals")] == approx([5.75, 6.5, 6, 2])
    assert found["mean_velocity"] == approx(5.75 / 6.5)


def test_mean_section_by_formula_12_with_either_edge_rule():
    assert result(frame(SMALL), method="mean_section")["discharge"] == approx(0.125 + 2.25 + 1.5)
    power = result(frame(SMALL), method="mean_section", edges="power", exponent=4)
    assert power["discharge"] == approx(0.5 * 0.4 + 2.25 + 3 * 0.8)


def test_bathymetric_verticals_by_both_options():
    table = frame([edge(0), row(1, 1.0, 1.0), edge(2, 9.0), row(3, 4.0, 4.0), edge(4)])
    edges = 0.5 * 0.5 + 2 * 2
    assert result(table, method="mean_section")["discharge"] == approx(edges + (5 + 6.5) * 2.5)
    assert result(table)["discharge"] == approx((1 + 4.5) * 1 + (4 + 4.5) * 4)
    # Velocity over root depth is 1 and 2 on either side, so 1.5 x 3 between.
    assert result(table, bathymetry="velocity")["discharge"] == approx(1 + 9 * 4.5 + 16)
    assert result(table)["verticals"] == 2


def test_widths_do_not_cross_a_pier():
    left = frame([edge(0), row(1, 1.0, 1.0), edge(2, 1.0, edge_factor=0.5)], channel="left")
    right = frame([edge(5, 2.0), row(6, 2.0, -0.25), edge(7)], channel="right")
    found = result(pl.concat([right, left], how="diagonal"))
    assert (found["discharge"], found["width"], found["area"]) == approx((1 + 0.25 - 0.5, 4, 4.5))


def test_a_missing_edge_is_a_warning():
    assert "NO_EDGE" in warnings_of(result(frame(SMALL[:-1])))
    assert "NO_EDGE" not in warnings_of(result(frame(SMALL)))


def test_still_water_has_no_relative_uncertainty():
    found = result(uniform(12, velocity=0.0))
    assert [found[name] for name in FIGURES] == [0, 12, 13, None, None, None]


# A parabolic bed 20 m wide and 2 m deep, with a mean velocity of 0.9 depth^(2/3) on a 1/6 power profile.
EXACT = 0.9 * 2 ** (5 / 3) * 10 * beta(0.5, 8 / 3)


def _parabola(count, kind):
    rows = [edge(0), edge(20)]
    for at, distance in enumerate(np.linspace(0, 20, count + 2)[1:-1]):
        depth = 2 * (1 - (distance / 10 - 1) ** 2)
        mean = 0.9 * depth ** (2 / 3)
        if kind == "profiles":
            points = 1 - np.linspace(0, 1, count + 1)[1:] ** 2
            rows += [row(distance, depth, mean * 7 / 6 * (1 - point) ** (1 / 6), point) for point in points]
        elif kind == "floats":
            rows.append(edge(distance, depth, travel_distance=30.0, travel_time=30 * 0.85 / mean))
        else:
            rows.append(row(distance, depth, None if kind == "sounded" and at % 2 else mean, stage=2.0))
    return frame(rows)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("means", {}),
        ("profiles", {}),
        ("means", {"method": "mean_section"}),
        ("means", {"method": "mean_section", "edges": "power"}),
        ("means", {"method": "horizontal_planes"}),
        ("profiles", {"method": "horizontal_planes"}),
        ("means", {"method": "independent_verticals"}),
        ("sounded", {}),
        ("sounded", {"bathymetry": "velocity"}),
        ("sounded", {"method": "mean_section"}),
        ("floats", {}),
    ],
    ids=str,
)
def test_every_method_converges_on_an_analytic_channel(kind, options):
    coarse, fine = (abs(result(_parabola(n, kind), **options)["discharge"] / EXACT - 1) for n in (9, 121))
    assert fine < 5e-4
    assert fine < coarse / 10


def _rising(name, stages):
    """Beds at 1, 0 and 1 m, with a velocity of 0.5 depth^0.8, between walls."""
    rows = [
        row(at, h - bed, 0.5 * (h - bed) ** 0.8, stage=h)
        for at, bed, h in zip((1, 2, 3), (1, 0, 1), stages, strict=True)
    ]
    return frame([edge(0), *rows, edge(4)], gauging=name, station="007")


def _steady(stage):
    return 0.5 * (2 * (stage - 1) ** 1.8 + stage**1.8)


def test_independent_verticals_recover_the_steady_discharge_of_a_changing_stage():
    table = pl.concat([_rising("up", (2.0, 2.2, 3.0)), _rising("down", (3.4, 3.1, 2.2))])
    found = sf.gauge(table, method="independent_verticals")
    assert found["stage"].to_list() == approx([2.4, 2.9])
    assert found["discharge"].to_list() == approx([_steady(2.4), _steady(2.9)])
    assert found["uncertainty_iso"].to_list() == sf.gauge(table)["uncertainty_iso"].to_list()
    assert result(table, method="independent_verticals", gauging="down")["discharge"] == approx(_steady(2.9))


def test_independent_verticals_at_chosen_stages():
    table = pl.concat([_rising("up", (2.0, 2.2, 3.0)), _rising("down", (3.4, 3.1, 2.2))])
    within, above = sf.gauge(table, method="independent_verticals", at_stage=[2.5, 4.0]).to_dicts()
    assert [within["discharge"], above["discharge"]] == approx([_steady(2.5), _steady(4.0)])
    assert "STAGE_OUTSIDE_RANGE" in warnings_of(above) - warnings_of(within)
    assert within["uncertainty_iso"] is None


def test_floats_by_formula_b1():
    segments = [(1, 20.0, 4.0, 6.0), (1, 30.0, 4.0, 6.0), (2, 10.0, 8.0, 10.0)]
    rows = [
        dict(zip(("distance", "travel_time", "area", "area_downstream"), each, strict=True))
        for each in segments
    ]
    found = result(frame(rows, travel_distance=30.0, factor=0.9))
    assert (found["method"], found["discharge"]) == ("floats", approx(0.9 * (1.25 * 5 + 3 * 9)))
    assert {"SHORT_EXPOSURE", "FEW_VERTICALS"} <= warnings_of(found)
    for point, coefficient in ((0.5, 0.96), (0.6, 1.0)):  # B.3.3
        assert result(frame(rows, travel_distance=30.0, point=point))["discharge"] == approx(
            coefficient * 33.25
        )


@pytest.mark.parametrize(("width", "fewest"), [(0.4, 15), (3.0, 20), (9.0, 22)])
def test_too_few_verticals_for_the_width(width, fewest):
    for count in fewest - 1, fewest:
        found = result(uniform(count, spacing=width / (count + 1)))
        assert ("FEW_VERTICALS" in warnings_of(found)) == (count < fewest)


@pytest.mark.parametrize(("count", "expected"), [(20, []), (19, [5]), (10, [5]), (9, [10])])
def test_a_segment_with_too_much_of_the_flow(count, expected):
    found = {name for name in warnings_of(result(uniform(count))) if name.startswith("SEGMENT")}
    assert found == {f"SEGMENT_OVER_{limit}_PERCENT" for limit in expected}


@settings(max_examples=20)
@given(st.integers(0, 10_000), st.sampled_from(["mid_section", "mean_section", "horizontal_planes"]))
@pytest.mark.slow
def test_bank_row_order_and_direction_of_flow_do_not_matter(seed, method):
    table = random_river(seed)
    plain = result(table, method=method)
    for changed, sign in (
        (table.with_columns(distance=100 - pl.col("distance")), 1),
        (table.sample(fraction=1, shuffle=True, seed=seed), 1),
        (table.with_columns(velocity=-pl.col("velocity")), -1),
    ):
        found = result(changed, method=method)
        found["discharge"] *= sign
        assert [found[name] for name in FIGURES] == approx([plain[name] for name in FIGURES], rel=1e-9)


def test_a_gauging_gets_the_same_result_alone_and_among_many_blocks():
    rivers = [random_river(seed, count=10 + 7 * seed) for seed in range(5)]
    alone = pl.concat([sf.gauge(river) for river in rivers]).select(*FIGURES, "warnings")
    five = pl.concat([river.with_columns(copy=pl.lit(at)) for at, river in enumerate(rivers)])
    many = pl.concat([five.with_columns(gauging=pl.col("copy") + 5 * at) for at in range(400)], rechunk=False)
    assert many.height > 80_000
    assert_frame_equal(sf.gauge(many).select(alone.columns), pl.concat([alone] * 400), check_exact=True)
    mixed = sf.gauge(many.sample(fraction=1, shuffle=True, seed=1)).sort(pl.col("gauging").cast(int))
    assert_frame_equal(mixed.select(alone.columns), pl.concat([alone] * 400), check_exact=True)
    sums = sf.gauge_verticals(many).group_by("gauging", maintain_order=True).agg(pl.col("discharge").sum())
    assert sums["discharge"].to_list() == approx(alone["discharge"].to_list() * 400)


@pytest.mark.parametrize(
    ("count", "phase", "kept"),
    [(3, 0.5, [2, 5, 8]), (3, 0.0, [1, 4, 7]), (1, 0.5, [5]), (12, 0.5, range(1, 10))],
)
def test_thinning_keeps_the_edges_and_evenly_spread_verticals(count, phase, kept):
    gaugings, _ = read_gaugings(uniform(9, points=(0.2, 0.8)), Reading())
    verticals = compute(thin(gaugings, count, phase), Options(), keep_verticals=True).verticals
    assert verticals["distance"].to_list() == [0, *kept, 10]
    assert set(verticals["method"]) == {"edge", "two_point"}


def test_a_rectangle_by_horizontal_planes_has_formula_4_at_its_walls():
    table = frame([edge(0, 1.0), *(row(at, 1.0, 1.0) for at in range(1, 10)), edge(10, 1.0)])
    assert math.isclose(result(table, method="horizontal_planes")["discharge"], 8 + 2 * 6 / 7, rel_tol=5e-4)
