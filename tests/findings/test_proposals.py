"""Each fault is put into a synthetic record, and its proposal must restore the truth."""

import tomllib

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import stageflow as sf
from harness.synthetic.runoff import as_logged, rain, runoff
from tests.findings.conftest import RATING
from tests.project import CRUMP, station, utc

VISITS = "station,time,stage,logger,logger_after"


def proposed(finding):
    return tomllib.loads(finding["proposal"])["station"]


def visit(river, day, staff=0.0, logger="", after=""):
    """At noon. The levels are given as differences from the true stage."""
    true = river.true[river.row(f"{day}T12:00")]
    return (
        "a",
        f"{day}T12:00Z",
        *(one if one == "" else round(true + one, 4) for one in (staff, logger, after)),
    )


def test_a_spike_and_a_step_are_mended(river):
    river.stage[river.rows("2020-11-03T10:00", "2020-11-03T10:30")] += 0.3
    river.stage[river.rows("2020-12-25T08:00", "2021-01-05T09:00")] -= 0.15
    river.save()
    spike, step = river.review()
    assert (spike["kind"], spike["from"], spike["until"]) == (
        "spike",
        utc("2020-11-03T10:00"),
        utc("2020-11-03T10:30"),
    )
    assert (step["kind"], step["until"], step["size"]) == (
        "step",
        utc("2021-01-05T09:00"),
        approx(-0.15, abs=0.002),
    )
    river.accept()
    assert_allclose(river.discharge(), river.true, atol=0.003)
    assert river.review() == []


@pytest.mark.parametrize("kind", ["gap", "flat"])
def test_a_long_spell_is_transferred_from_the_best_neighbour(river, kind):
    """Station c sees the same river two hours earlier, and b has other weather."""
    river.register(*(station(name, RATING) for name in "abc"))
    river.save("b", as_logged(river.generator, 0.5 * runoff(rain(river.generator, river.true.size)) ** 0.62))
    river.save("c", as_logged(river.generator, 2 * np.append(river.true[8:], river.true[-8:])))
    spell = river.rows("2020-12-29T00:00", "2021-01-04T00:00")
    river.stage[spell] = np.nan if kind == "gap" else river.stage[spell.start - 1]
    river.save()
    (finding,) = river.review(station="a")
    (edit,) = proposed(finding)["edit"]
    assert (finding["kind"], edit["until"]) == (kind, utc("2021-01-04T00:00"))
    assert (edit["action"], edit["donor"], edit["lag"]) == ("transfer", "c", "120min")
    assert "uncertain by about" in finding["message"]
    river.accept([finding])
    assert_allclose(river.discharge(), river.true, rtol=0.02)


def test_without_a_neighbour_a_short_gap_is_interpolated_and_a_long_flat_line_excluded(river):
    river.stage[river.rows("2020-11-01T00:00", "2020-11-01T09:00")] = np.nan
    stuck = river.rows("2020-12-20T00:00", "2021-02-20T00:00")
    river.stage[stuck] = river.stage[stuck.start]
    river.save()
    gap, flat = river.review()
    assert [proposed(one)["edit"][0]["action"] for one in (gap, flat)] == ["interpolate", "exclude"]
    assert flat["until"] == utc("2021-02-20T00:00")


@pytest.mark.parametrize("sheet", [(0.06, 0.0), ("", 0.0), ("", "")])
@pytest.mark.parametrize("logged_first", [0, 1])
@pytest.mark.slow
def test_drift_up_to_a_reset_is_corrected(river, sheet, logged_first):
    drift = river.rows("2020-11-01T12:00", "2021-01-10T12:00")
    count = drift.stop - drift.start
    river.stage[drift.start : drift.stop + logged_first] += 0.06 * np.arange(count + logged_first) / count
    river.save()
    days = (
        visit(river, "2020-11-01"),
        visit(river, "2021-01-10", 0, *sheet),
        visit(river, "2021-03-01", 0.002),
    )
    river.sheet("visits", VISITS, *days)
    (finding,) = river.review()
    assert (finding["kind"], finding["size"]) == ("visit", approx(-0.06, abs=0.002))
    river.accept()
    assert_allclose(river.discharge(), river.true, atol=0.002)
    assert river.review() == []


def test_a_logger_that_was_left_off_stays_corrected_until_it_is_reset(river):
    drift = river.rows("2020-11-01T12:00", "2020-12-01T12:00")
    river.stage[drift] -= np.linspace(0, 0.02, drift.stop - drift.start)
    river.stage[river.rows("2020-12-01T12:00", "2021-02-01T12:00")] -= 0.02
    river.save()
    early = visit(river, "2020-11-01"), visit(river, "2020-12-01")
    river.sheet("visits", VISITS, *early)
    river.accept()
    before_the_reset = river.rows("2020-10-01T00:00", "2021-02-01T12:00")
    assert_allclose(river.discharge()[before_the_reset], river.true[before_the_reset], atol=0.001)
    river.sheet("visits", VISITS, *early, visit(river, "2021-02-01", 0, -0.02, 0))
    river.accept()
    assert_allclose(river.discharge(), river.true, atol=0.001)


def test_a_step_that_a_visit_also_sees_is_corrected_once(river):
    river.stage[river.rows("2020-11-20T03:00", "2021-01-10T12:00")] -= 0.1
    river.save()
    river.sheet("visits", VISITS, visit(river, "2020-11-01"), visit(river, "2021-01-10", 0, -0.1, 0))
    assert [one["kind"] for one in river.review()] == ["step"]
    river.accept()
    assert_allclose(river.discharge(), river.true, atol=0.002)


def test_visits_that_scatter_propose_their_standard_deviation(river):
    errors = [0.012, -0.008, -0.011, 0.009, 0.01, -0.012, -0.009, 0.011]
    rows = [visit(river, f"2020-11-{day + 10}", error) for day, error in enumerate(errors)]
    river.sheet("visits", VISITS, *rows, keys="tolerance = 0.05")
    (finding,) = river.review()
    assert (finding["kind"], finding["size"]) == ("scatter", approx(np.std(errors, ddof=1)))
    before = river.computed()["uncertainty"]
    river.accept()
    assert (river.computed()["uncertainty"] > before).all()
    assert river.review() == []


@pytest.mark.parametrize(
    ("heading", "row", "words"),
    [
        (VISITS, "b,2020-11-01T12:00Z,1,,", "row 2: there is no station 'b'"),
        (VISITS, "a,2020-11-01 12:00,1,,", "timezone under [visits]"),
        (VISITS, "a,2020-11-01,1,,", "no time of day"),
        (VISITS, "a,2020-11-01T12:00Z,high,,", "not a measured number"),
        ("station,time,stage (cm),logger", "a,2020-11-01T12:00Z,31,30", "states no unit"),
        ("station,time,depth", "a,2020-11-01T12:00Z,1", "no row of headings"),
    ],
)
def test_a_visit_that_cannot_be_read_is_a_finding(river, heading, row, words):
    river.sheet("visits", heading, [row])
    (finding,) = river.review()
    assert finding["kind"] == "unread" and words in finding["message"]


@pytest.mark.parametrize("units", ["m", "ft"])
def test_an_off_gauging_is_shifted_onto_the_rating_between_those_that_agree(river, units):
    """The discharge equals the stage, so a gauging 25 % low implies a shift of a quarter of the stage."""
    coefficient = f"coefficient = {1 / 0.3048**2 if units == 'ft' else 1}"
    river.register(station("a", RATING.replace("coefficient = 1", coefficient), f'units = "{units}"'))
    river.gauge({"2020-11-01": 1.02, "2020-12-01": 0.75, "2021-02-01": 0.99})
    (finding,) = river.review()
    rows = [river.row(f"{day}T12:00") for day in ("2020-11-01", "2020-12-01", "2021-02-01")]
    stage, unit = river.true[rows[1]], 0.3048 if units == "ft" else 1
    low, high = (stage * (0.75 * share - 1) / unit for share in (0.95, 1.05))
    assert (
        finding["size"] == approx(-25)
        and f"({low:+.3f} {units} to {high:+.3f} {units})" in finding["message"]
    )
    river.accept()
    shift = np.interp(np.arange(river.true.size), rows, [0, -stage / 4, 0])
    assert_allclose(river.discharge(), river.true + shift, atol=1e-4)
    assert river.review() == []


@pytest.mark.parametrize("order", [[[0, 1]], [[0], [1]], [[1], [0]]])
def test_off_gaugings_in_a_row_can_be_accepted_in_any_order(river, order):
    ratios = {"2020-11-01": 1.0, "2020-12-01": 0.8, "2021-01-01": 1.3}
    river.gauge(ratios)
    findings = river.review()
    for batch in order:
        river.accept([findings[number] for number in batch])
    rows = [river.row(f"{day}T12:00") for day in ratios]
    shift = np.interp(np.arange(river.true.size), rows, river.true[rows] * (np.array([*ratios.values()]) - 1))
    assert_allclose(river.discharge(), river.true + shift, atol=1e-4)


def test_an_off_gauging_at_a_weir_is_named_but_not_shifted(river):
    river.register(station("a", CRUMP))
    river.gauge({"2020-11-01": 4.0})
    (finding,) = river.review()
    assert "implies a shift" in finding["message"] and finding["proposal"] is None
    with pytest.raises(sf.ConfigError, match="proposes nothing"):
        river.accept()


def test_no_proposal_changes_approved_values(river):
    river.stage[river.row("2020-11-03T10:00")] += 0.3
    river.stage[river.rows("2020-11-25T08:00", "2020-12-05T09:00")] -= 0.15
    river.save()
    river.register(
        station("a", RATING + "[[station.control.shift]]\nfrom = 2020-10-05\npoints = [[1, 0.002]]")
    )
    river.sheet("visits", VISITS, visit(river, "2020-11-01"), visit(river, "2021-01-10", 0.02, 0, 0.02))
    river.gauge({"2020-11-01": 1.0, "2021-01-20": 0.75})
    river.run()
    (approval,) = sf.approve(river.pipeline, until="2020-12-01", by="Team").recorded
    assert approval["open_findings"] == 3
    assert sorted(one["kind"] for one in river.review()) == ["gauging", "step", "visit"]
    river.accept()
    river.run()
    assert river.review() == []
