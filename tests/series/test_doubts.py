"""What `explain` and `check` say of edits, impossible levels and doubtful controls."""

import json

import pytest

import stageflow as sf
from tests.project import CRUMP, IDENTITY, readings, station

SQUARE = """[[station.control]]
method = "rating_power"
segments = [{ up_to = 4, coefficient = 10, offset = 0, exponent = 2 }]
"""
EDIT = """[[station.edit]]
action = "transfer"
from = 2020-01-01
until = 2020-02-01
donor = "012"
reason = "Logger [bold]flooded"
by = "Hydrometry team"
"""


def control(settings):
    return f"control = [{{ {settings} }}]"


def test_an_edit_is_named_with_who_and_why(project, cli):
    project.register(station("007", SQUARE + EDIT), station("012"))
    inside, outside = (
        sf.explain(project.stations, "007", 2, time=time) for time in ("2020-01-31", "2020-02-01")
    )
    assert (inside.discharge, inside.flags, inside.edit["by"]) == (None, ["ESTIMATED"], "Hydrometry team")
    assert "without the edit, this reading would give 40 m3/s" in inside.notes
    assert (outside.discharge, outside.edit) == (pytest.approx(40), None)
    text = cli(
        "explain", "--stations", project.stations, "--station=007", "--stage=2", "--time=2020-01-31"
    ).stdout
    assert "until 2020-02-01T00:00:00Z, by Hydrometry team: Logger [bold]flooded" in text
    assert "transferred from station '012'" in text


def test_notes_on_controls_shifts_and_corrections_are_shown_and_change_nothing(project):
    noted = 'name = "rating 14"\nreason = "Refitted"\nby = "Office"\n'
    shift = (
        '[[station.control.shift]]\nfrom = 2000-01-01\npoints = [[0, 0.5]]\nreason = "Weed"\nby = "Field"\n'
    )
    correction = '[[station.correction]]\noffset = 0.5\nreason = "Datum"\n'
    alternative = IDENTITY.replace("control", "alternative") + 'name = "old"\nreason = "Kept to compare"\n'
    project.register(station("007", SQUARE + noted + shift + correction + alternative))
    result = sf.explain(project.stations, "007", 1)
    assert result.discharge == pytest.approx(40)
    assert [result.control[key] for key in ("name", "reason", "by")] == ["rating 14", "Refitted", "Office"]
    assert (
        result.steps[0].formula.endswith("always (Datum)") and "(Weed; by Field)" in result.steps[1].formula
    )


def test_levels_that_cannot_be_real(project):
    project.register(station("007"), station("high", CRUMP + "zero = 999"))
    result = sf.explain(project.stations, "007", 150)
    assert (result.discharge, result.flags, result.steps) == (None, ["IMPLAUSIBLE"], [])
    assert "plausible from -50 to 100 m" in result.notes[0]
    assert sf.explain(project.stations, "007", -99.99).flags == ["MISSING"]
    assert sf.explain(project.stations, "high", 999.9).head == pytest.approx(0.9)  # an elevation, not a code
    result = sf.explain(project.stations, "007", 0.8, tailwater=500)
    assert result.discharge == pytest.approx(7.989958) and "taken as absent" in result.notes[0]


def test_an_upper_bound_has_no_budget_and_its_day_no_uncertainty(project):
    weir = 'method = "square_edge", width = 2, height = 0.5, length = 1, second_gauge = "tailwater"'
    project.register(station("007", control(weir)))
    result = sf.explain(project.stations, "007", 0.4, tailwater=0.39, monte_carlo=True)
    assert result.discharge and (result.uncertainty, result.budget, result.monte_carlo) == (None, [], None)
    project.store(readings("2020-01-01", [0.4] * 193, tailwater=[0.0] * 40 + [0.39] + [0.0] * 152))
    assert project.computed("daily")["uncertainty"].is_null().to_list()[:2] == [True, False]


def test_an_interval_never_reaches_under_zero(project, cli):
    project.register(station("007", SQUARE + "uncertainty = { rating = 3 }"))
    text = cli("explain", "--stations", project.stations, "--station=007", "--stage=0.003").stdout
    assert "(k = 2): 0 to " in text


def test_a_ratings_uncertainty_by_stage_reaches_every_result(project):
    """In feet. At a shifted stage of 2 ft the table gives 4 %, and the stage itself is exact."""
    stated = "uncertainty = { rating.table = [[1, 2], [3, 6]], zero = 0, sensor = 0 }\n"
    shift = "[[station.control.shift]]\nfrom = 2000-01-01\npoints = [[0, 0.5]]"
    project.register(station("007", SQUARE + stated + shift, 'units = "ft"'))
    result = sf.explain(project.stations, "007", 1.5, monte_carlo=True)
    assert (result.uncertainty, result.budget[0].contribution) == pytest.approx((8, 4))
    assert result.monte_carlo.uncertainty == pytest.approx(1.96 * 4, rel=0.02)
    table = sf.table(project.stations, "007", low=0.5, high=3.5, step=1)
    assert table["uncertainty"].to_list() == pytest.approx([4, 8, 12, 12])
    project.store(readings("2020-01-01", [1.5 * 0.3048] * 97))
    assert project.computed("daily")["uncertainty"][0] == pytest.approx(8, rel=1e-5)


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ("segments = [{ coefficient = 10, offset = 0, exponent = 2 }]", "no upper limit"),
        (
            "segments = [{ up_to = 2, coefficient = 10, offset = 0, exponent = 2 },"
            "{ up_to = 4, coefficient = 7, offset = 0, exponent = 2 }]",
            "falls as stage rises: it jumps by -30.0% after segment 1, at 2 m",
        ),
        ("points = [[100.2, 0.4], [101, 10], [102, 40]]", "the offset, 0 m, is far from the table"),
        ("points = [[2.2, 0.4], [3, 10], [4, 40]]", "the offset, 0 m, is far from the table"),
        ("points = [[100, 0], [100.2, 0.4], [101, 10], [102, 40]]", None),
        ("points = [[100.2, 0.4], [101, 10], [102, 40]], offsets = [100]", None),
        ("points = [[0.2, 0.4], [1, 10], [2, 40]]", None),
    ],
)
def test_doubtful_ratings_are_warned_of(project, settings, warning):
    method = "rating_power" if "segments" in settings else "rating_table"
    project.register(station("007", control(f'method = "{method}", {settings}')))
    project.store(readings("2020-01-01", [0.5]))
    for found in (sf.check(project.pipeline).warnings, sf.explain(project.stations, "007", 1).warnings):
        assert [warning in line for line in found] == ([True] if warning else [])


def test_check_names_what_is_unconfirmed(project, cli):
    notch = 'method = "v_notch", angle = 90, height = 1, approach_width = 2'
    project.register(
        station("modular"),
        station("drowns", CRUMP + 'second_gauge = "tailwater"'),
        station("notch", control(notch)),
        station("calibrated", control(notch + ", uncertainty.coefficient = 1")),
    )
    assert json.loads(cli("check", project.pipeline, "--json").stdout)["unconfirmed"] == [
        "station 'drowns', crump: the Crump weir's reduction for drowned flow",
        "station 'notch', v_notch: the uncertainty of the V-notch's coefficient",
    ]
