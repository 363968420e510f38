"""A structure's site, held against the clause that each case names."""

import numpy as np
import pytest

import stageflow as sf
from stageflow import Flag
from tests.project import CRUMP, station

BROAD = {"width": 2.0, "height": 0.5, "length": 1.0, "max_head": 0.5}
SHAPES = {
    sf.Crump: {"width": 4.0, "height": 0.6, "approach_width": 5.0, "max_head": 0.5},
    sf.BroadCrested: BROAD,
    sf.SquareEdge: BROAD,
    sf.RoundNose: BROAD,
    sf.EndDepthRectangular: {"width": 1.0, "nappe": "confined", "max_end_depth": 0.5},
}


@pytest.mark.parametrize(
    ("kind", "key", "kept", "broken", "clause"),
    [
        (sf.Crump, "upstream_length", 0.5, 0.49, "ISO 4360 6.3.2"),
        (sf.Crump, "downstream_length", 1.0, 0.99, "ISO 4360 6.3.2"),
        (sf.Crump, "approach_length", 25, 24, "ISO 4360 6.3.3"),
        (sf.Crump, "baffle_distance", 5, 4.9, "ISO 4360 6.3.3"),
        (sf.Crump, "standing_wave_distance", 15, 14, "ISO 4360 6.3.3"),
        (sf.Crump, "gauge_distance", 1.0, 0.8, "ISO 4360 8.2.1"),
        (sf.Crump, "gauge_distance", 1.1, 1.2, "ISO 4360 8.2.1"),
        (sf.Crump, "tapping_wall_distance", 1.1, 0.9, "ISO 4360 8.2.2"),
        (sf.BroadCrested, "approach_length", 10, 9.9, "ISO 3846 5.3.2"),
        (sf.BroadCrested, "wall_length", 1.0, 0.9, "ISO 3846 5.3.4"),
        (sf.BroadCrested, "gauge_distance", 1.5, 1.4, "ISO 3846 8.2.1"),
        (sf.BroadCrested, "gauge_distance", 2.0, 2.1, "ISO 3846 8.2.1"),
        (sf.BroadCrested, "tailwater_distance", 5, 4, "ISO 3846 8.2.2"),
        (sf.SquareEdge, "wall_length", 1.0, 0.9, "ASTM D5614 7.2.1"),
        (sf.SquareEdge, "crest_slope", 0.01, 0.011, "ASTM D5614 7.2.2.3"),
        (sf.SquareEdge, "gauge_distance", 1.5, 1.4, "ASTM D5614 7.2.3"),
        (sf.SquareEdge, "approach_length", 20, 19, "ASTM D5614 7.4.1.1"),
        (sf.SquareEdge, "contraction_radius", 1.0, 0.9, "ASTM D5614 7.4.1.2"),
        (sf.SquareEdge, "contraction_distance", 0.5, 0.4, "ASTM D5614 7.4.1.2"),
        (sf.SquareEdge, "baffle_distance", 5.1, 4.9, "ASTM D5614 7.4.1.3"),
        (sf.SquareEdge, "standing_wave_distance", 15, 14, "ASTM D5614 7.4.1.4"),
        (sf.RoundNose, "crest_slope", 0.001, 0.002, "ASTM D5614 7.3.2.2"),
        (sf.RoundNose, "gauge_distance", 1.57, 1.55, "ASTM D5614 7.3.3"),  # by Table 1, H is 0.52 m
        (sf.RoundNose, "approach_length", 10, 9, "ASTM D5614 7.4.1.1"),
        (sf.EndDepthRectangular, "approach_length", 10, 9, "ISO 18481 6.2 a"),
        (sf.EndDepthRectangular, "baffle_distance", 10, 9, "ISO 18481 6.2 b"),
        (sf.EndDepthRectangular, "bed_slope", 0.0005, 0.0006, "ISO 18481 6.2 c"),
        (sf.EndDepthRectangular, "wall_length", 3, 2.9, "ISO 18481 6.2 f"),
    ],
)
def test_each_rule(kind, key, kept, broken, clause):
    good, bad = (kind(**SHAPES[kind], installation={key: value}) for value in (kept, broken))
    assert (good.flow(0.3).flags[0], bad.flow(0.3).flags[0]) == (0, Flag.NONSTANDARD)
    (finding,) = bad._nonstandard()
    assert key in finding and f"({clause})" in finding


def test_a_centred_tapping_and_an_unconfined_nappe():
    assert not sf.Crump(width=1.0, height=0.6, installation={"tapping_wall_distance": 0.5})._nonstandard()
    shape = SHAPES[sf.EndDepthRectangular] | {"nappe": "unconfined"}
    found = [
        sf.EndDepthRectangular(**shape, installation={"wall_length": x}).flow(0.3).flags[0] for x in (0, 3)
    ]
    assert found == [0, Flag.NONSTANDARD]


def test_a_head_over_the_one_it_was_built_for_is_flagged():
    assert sf.Crump(**SHAPES[sf.Crump]).flow([0.5, 0.51]).flags.tolist() == [0, Flag.ABOVE_LIMIT]


@pytest.mark.parametrize("settings", [{}, {"approach_width": 20.5, "coriolis": 1.1}, {"cd": 0.65}])
def test_the_froude_number_of_iso_4360_6_3_3(settings):
    """The clause sets its limit for a weir below a standing wave."""
    shape = {"width": 20.0, "height": 0.6, "max_head": 2.7} | settings
    head = np.linspace(1, 2.7, 2000)
    flow = sf.Crump(**shape, installation={"standing_wave_distance": 100}).flow(head)
    froude = flow.discharge / shape.get("approach_width", 20) / (9.81 * (head + 0.6) ** 3) ** 0.5
    assert froude.min() < 0.6 < np.nanmax(froude)
    np.testing.assert_array_equal(flow.flags & Flag.ABOVE_LIMIT > 0, ~(froude <= 0.6))
    assert not (sf.Crump(**shape).flow(head).flags & Flag.ABOVE_LIMIT).any()


@pytest.mark.parametrize("method", ["broad_crested", "round_nose"])
def test_broad_crests_within_their_limits_have_a_slow_approach(project, method):
    """ISO 3846 5.3.2 allows a Froude number of 0.6, and ASTM D5614 7.3.5 one of 0.5."""
    shapes = {str(length): f"width = 2, height = 0.3, length = {length}" for length in (0.3, 1.0)}
    project.register(
        *(station(name, f'control = [{{ method = "{method}", {shape} }}]') for name, shape in shapes.items())
    )
    for name in shapes:
        within = sf.table(project.stations, name, low=0, high=1).filter(flags=0)
        froude = within["discharge"] / 2 / (9.81 * (within["stage"] + 0.3) ** 3) ** 0.5
        assert 0 < froude.max() < 0.5
    if method == "broad_crested":
        steps = {
            step.name: step.value for step in sf.explain(project.stations, name, within["stage"][-1]).steps
        }
        assert steps["Froude number"] == pytest.approx(froude[-1])


def test_check_and_explain_in_feet(project):
    site = "max_head = 2\ninstallation = { gauge_distance = 4, approach_length = 20 }"
    project.register(station("007", CRUMP + site, 'units = "ft"'), station("steep", CRUMP))
    report = sf.check(project.pipeline)
    assert report.nonstandard == [
        "station '007', crump: approach_length >= 5 times the channel's width, so >= 7.62 m "
        "(ISO 4360 6.3.3), but it is 6.096"
    ]
    assert (
        "station 'steep', crump: the approach Froude number is over 0.6 above a head of 2.19 m"
        in report.notes[0]
    )
    steps = {step.name: step.value for step in sf.explain(project.stations, "steep", 0.8).steps}
    assert steps["Froude number"] == pytest.approx(7.989958 / 5 / (9.81 * 1.4**3) ** 0.5)


@pytest.mark.parametrize(
    ("kind", "settings", "message"),
    [
        (sf.Crump, {"installation": {"gauge_distance": 1}}, "give max_head"),
        (sf.Crump, {"installation": {"gage_distance": 1}}, "did you mean 'gauge_distance'"),
        (sf.ThinPlate, {"installation": {"gauge_distance": 1}}, "no standard to hold it against"),
    ],
)
def test_refusals(kind, settings, message):
    with pytest.raises(sf.ConfigError, match=message):
        kind(width=2, height=0.5, **settings)
