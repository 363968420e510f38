"""Edits in the register. With the identity rating, discharge is the stage."""

import datetime as dt

import numpy as np
import polars as pl
import pytest

import stageflow as sf
from stageflow import Flag
from tests.project import CRUMP, IDENTITY, edit, readings, station, utc

RATED = IDENTITY + "uncertainty = { rating = 2, zero = 0, sensor = 0 }\n"
START, END = "2020-02-01T00:00", "2020-02-04T00:00"
GAP = slice(31 * 24, 34 * 24)
HOURS = np.arange(90 * 24)
RIVER = 2 + np.sin(HOURS / 40) + 0.3 * np.sin(HOURS / 7)


def hourly(stage, absent=None):
    frame = readings("2020-01-01", stage, 60)
    return pl.concat([frame[: absent.start], frame[absent.stop :]]) if absent else frame


def within(project, table="flow"):
    if table == "flow":
        return project.table(station="007").filter(pl.col("time").is_between(utc(START), utc(END), "left"))
    return project.table(table, "007").filter(
        pl.col("date").is_between(dt.date(2020, 2, 1), dt.date(2020, 2, 3))
    )


def test_excluded_readings_stay_as_rows_and_leave_the_means(project):
    short = edit("exclude", "2020-01-10T06:00", "2020-01-10T09:00")
    project.register(station("007", RATED + edit("exclude", START, END) + short))
    stage = np.ones(HOURS.size)
    stage[GAP] = stage[9 * 24 + 6 : 9 * 24 + 9] = 9.0
    project.store(hourly(stage))
    before = (project.archive / "station=007/a.parquet").read_bytes()
    assert project.run().flags == {"EXCLUDED": 75}
    assert within(project).select("stage", "discharge", "flags").unique().rows() == [(9, None, Flag.EXCLUDED)]
    assert within(project, "daily").select("mean", "max", "flags").unique().rows() == [
        (None, None, Flag.EXCLUDED)
    ]
    assert project.table("daily").select("mean", "flags", "estimated").row(9) == (1, Flag.EXCLUDED, 4 / 24)
    assert project.table("annual").select("max", "flags").row(0) == (1, Flag.EXCLUDED | Flag.MISSING)
    assert (project.archive / "station=007/a.parquet").read_bytes() == before


@pytest.mark.parametrize("absent", [GAP, None], ids=["no rows", "bad rows"])
def test_interpolation_draws_corrected_stage_between_the_good_readings(project, absent):
    correction = "[[station.correction]]\noffset = 0.5\n"
    project.register(station("007", RATED + correction + edit("interpolate", START, END)))
    stage = RIVER.copy()
    stage[GAP] = 9.0
    project.store(hourly(stage, absent))
    project.run()
    drawn = np.linspace(RIVER[GAP.start - 1], RIVER[GAP.stop], 74)[1:-1] + 0.5
    np.testing.assert_allclose(within(project)["discharge"], drawn)
    assert within(project)["flags"].unique().to_list() == [Flag.ESTIMATED]
    days = within(project, "daily")
    assert days["estimated"].to_list() == [1, 1, pytest.approx(23.5 / 24)] and days["coverage"].min() == 1
    assert project.table("monthly")["estimated"][1] == pytest.approx(71.5 / (29 * 24))
    assert project.table("annual")["flags"][0] & Flag.ESTIMATED


def test_an_estimate_s_uncertainty_is_that_of_the_method_on_known_spells(project):
    """A sine of period 2L drawn straight over L misses its middle by the sine there: 95 % are under 0.997."""
    project.register(station("007", RATED + edit("interpolate", START, END)))
    project.store(hourly(10 + np.sin(np.pi * HOURS / 73), GAP))
    project.run()
    flow = within(project)
    assert flow["uncertainty"][36] == pytest.approx(np.hypot(4, 9.97), rel=0.02)
    assert 4 < flow["uncertainty"][0] < 4.1
    # It does not average away: the day's is the mean of its records'.
    own = np.sqrt(flow["uncertainty"].to_numpy() ** 2 - 16)[24:49]
    expected = np.hypot(
        4, np.trapezoid(own * flow["discharge"][24:49]) / np.trapezoid(flow["discharge"][24:49])
    )
    assert within(project, "daily")["uncertainty"][1] == pytest.approx(expected, rel=1e-4)


def test_without_spells_to_try_an_estimate_has_no_uncertainty_and_the_summary_says_so(project):
    project.register(station("007", RATED + edit("interpolate", START, END)))
    project.store(hourly(RIVER[: GAP.stop + 5], GAP)[GAP.start - 5 :])
    assert "has no uncertainty" in project.run().warnings[0]
    assert (
        within(project)["uncertainty"].is_null().all()
        and within(project, "daily")["uncertainty"].is_null().all()
    )


@pytest.fixture
def neighbours(project):
    """007 has three times its donor's flow to the power 1.2, five hours later."""
    transfer = edit("transfer", START, END, 'donor = "d"\nlag = "5h"')
    project.register(station("007", RATED + transfer), station("d", RATED))
    project.store(hourly(3 * RIVER**1.2, GAP))
    project.store(readings("2019-12-31T19:00", RIVER, 60), "d/a.parquet")
    return project


def test_a_transfer_recovers_a_power_law_and_is_named_in_provenance(neighbours):
    neighbours.run()
    flow = within(neighbours)
    np.testing.assert_allclose(flow["discharge"], 3 * RIVER[GAP] ** 1.2, rtol=1e-9)
    np.testing.assert_allclose(flow["uncertainty"], 4, rtol=1e-4)  # the rating's, which no donor removes
    assert flow.select("stage", "flags").unique().rows() == [(None, Flag.ESTIMATED)]
    made = sf.provenance(neighbours.output / "flow/007/from-2020.parquet")
    assert [(one["action"], one["by"], one["reason"]) for one in made["edits"]] == [
        ("transfer", "Team", "Fault")
    ]
    assert [one["file"] for one in made["inputs"]] == ["station=007/a.parquet", "d/a.parquet"]


@pytest.mark.parametrize("options", [{}, {"station": "007"}, {"processes": 1}])
@pytest.mark.slow
def test_revised_donor_readings_recompute_a_transfer(neighbours, options):
    neighbours.run()
    neighbours.store(readings("2020-02-02T07:00", [5.0]), "d/b.parquet")
    revised = neighbours.run(**options).revised[0]
    assert within(neighbours)["discharge"][36] == pytest.approx(3 * 5**1.2)
    assert (revised["station"], revised["records"]) == ("007", 1) and "donor" in revised["reason"]


def test_only_a_donor_s_measured_flows_are_used(neighbours):
    own = edit("discharge", "2020-02-02T00:00", "2020-02-02T12:00", "points = [[2020-02-02T00:00:00Z, 50]]")
    neighbours.register(neighbours.stations.read_text() + own)
    neighbours.run()
    lost = within(neighbours).with_row_index().filter(pl.col("discharge").is_null())
    assert lost["index"].to_list() == [*range(29, 41)] and lost["flags"].unique().to_list() == [Flag.MISSING]


def test_a_flood_above_the_donor_s_rating_leaves_the_day_incomplete(neighbours):
    table = (
        '[[station.control]]\nmethod = "rating_table"\ninterpolation = "linear"\npoints = [[0, 0], [4, 4]]\n'
    )
    neighbours.register(
        station("007", RATED + edit("transfer", START, END, 'donor = "d"')), station("d", table)
    )
    neighbours.store(readings("2020-02-02T07:00", [5.0]), "d/b.parquet")
    neighbours.run()
    assert [bool(flags & Flag.INCOMPLETE) for flags in within(neighbours, "daily")["flags"]] == [
        False,
        True,
        False,
    ]


@pytest.mark.parametrize(
    ("values", "units", "factor", "uncertainty"),
    [
        ("points = [[2020-02-01T12:00:00Z, 1], [2020-02-03T12:00:00Z, 3]]\nuncertainty = 15", "m", 1, 30),
        ("points = [[2020-02-01T12:00:00Z, 1], [2020-02-03T12:00:00Z, 3]]", "ft", 0.3048**3, None),
        ('file = "ice.csv"\nuncertainty = { normal = 20 }', "ft", 0.001, 20),
    ],
)
def test_the_hydrologist_s_own_discharges(project, values, units, factor, uncertainty):
    (project.folder / "ice.csv").write_text(
        "Time;Flow (l/s)\n2020-02-03T13:00+01:00;3\n2020-02-01T12:00Z;1,0\n"
    )
    project.register(station("007", RATED + edit("discharge", START, END, values), f'units = "{units}"'))
    project.store(hourly(RIVER))
    project.run()
    flow, middle = within(project), within(project, "daily").row(1, named=True)
    np.testing.assert_allclose(flow["discharge"], factor * np.interp(np.arange(72), [12, 60], [1, 3]))
    assert flow["stage"].to_list() == RIVER[GAP].tolist()
    assert (middle["mean"], middle["uncertainty"]) == (pytest.approx(2 * factor), pytest.approx(uncertainty))


def test_edits_need_no_rows_and_no_control(project):
    def given(year):
        return edit(
            "discharge", f"{year}-03-01T00:00", f"{year}-03-04T00:00", f"points = [[{year}-03-01, 7]]"
        )

    project.register(
        station("007", RATED + "from = 2020-01-01\n" + given(2017) + given(2022)),
        station("b", RATED + given(2019)),
    )
    project.store(hourly(RIVER))
    assert project.run().without_data == []
    days = project.table("daily").filter(pl.col("mean") == 7)
    assert (
        days.select("station", pl.col("date").dt.year()).rows()
        == [("007", 2017)] * 3 + [("007", 2022)] * 3 + [("b", 2019)] * 3
    )


def test_a_gap_of_a_whole_file_is_filled(project):
    project.register(
        station(
            "007", RATED + edit("interpolate", "2019-01-01T00:00", "2020-01-01T00:00"), "year_start_month = 1"
        )
    )
    project.store(readings("2018-12-01", [1.0] * 124, 360))
    project.store(readings("2020-01-01", [1.0] * 124, 360), "007/b.parquet")
    assert project.computed("annual").select("mean", "coverage").row(1) == (1, 1)


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        (
            edit("exclude", START, END) + edit("interpolate", "2020-02-03T00:00", "2020-02-05T00:00"),
            "overlaps",
        ),
        (edit("transfer", START, END, 'donor = "nobody"'), "not in the register"),
        (edit("transfer", START, END, 'donor = "007"'), "its own donor"),
        (edit("transfer", START, END), "needs a donor"),
        (edit("exclude", START, END, 'donor = "d"'), "goes only with"),
        (edit("exclude", START, END).replace('reason = "Fault"', ""), "reason"),
        (edit("exclude", START, END).replace("Fault", " "), "reason"),
        (edit("discharge", START, END, "points = [[2019-02-01, 1]]"), "none of the points"),
        (edit("discharge", START, END, "points = [[2020-02-01, -1]]"), "points"),
        (edit("discharge", START, END, 'file = "absent.csv"'), "absent.csv"),
        (edit("discharge", START, END, 'file = "local.csv"'), "local.csv, row 2: has a time with no zone"),
    ],
)
def test_a_wrong_edit_is_refused_before_any_work(project, edits, message):
    (project.folder / "local.csv").write_text("time,discharge\n2020-02-01 09:00,1\n")
    project.register(station("007", RATED + edits))
    with pytest.raises(sf.ConfigError, match=f"(?s)stations.toml.*007.*{message}"):
        sf.run(project.pipeline)


@pytest.mark.parametrize(
    ("action", "start", "until", "message"),
    [
        ("interpolate", "2020-02-02T00:00", END, "The nearest is at 2020-01-31T23:00:00Z"),
        (
            "interpolate",
            "2020-03-20T00:00",
            "2020-04-20T00:00",
            "no good reading within max_gap after its end",
        ),
        (
            "transfer",
            "2019-12-20T00:00",
            "2020-01-02T00:00",
            "no good discharge within max_gap before its start",
        ),
        ("transfer", START, END, "the donor 'd' has no measured flow at 2020-02-04T00:00:00Z"),
    ],
)
def test_an_estimate_needs_both_its_ends(project, action, start, until, message):
    project.register(
        station("007", RATED + edit(action, start, until, 'donor = "d"' * (action == "transfer"))),
        station("d"),
    )
    project.store(hourly(RIVER, GAP))
    project.store(hourly(RIVER[: GAP.start + 9]), "d.parquet")
    (failure,) = sf.run(project.pipeline).failed
    assert (
        failure["station"] == "007" and message in failure["reason"] and "stations.toml" in failure["reason"]
    )


def test_one_file_gives_what_a_run_gives(neighbours):
    edits = edit("interpolate", START, END) + edit("exclude", "2020-03-01T00:00", "2020-03-02T00:00")
    neighbours.register(
        station("007", RATED + edits), station("t", RATED + edit("transfer", START, END, 'donor = "007"'))
    )
    neighbours.run()
    with pytest.warns(UserWarning, match="no upper limit"):
        assert sf.flow(hourly(3 * RIVER**1.2, GAP), neighbours.stations, "007", units="m").equals(
            neighbours.table()
        )
    with pytest.warns(UserWarning) as said:
        assert (
            sf.flow(hourly(RIVER), neighbours.stations, "t", units="m")["flags"][GAP.start] == Flag.EXCLUDED
        )
    assert any("`stageflow run` makes the estimate" in str(one.message) for one in said)


def test_stage_is_not_drawn_between_two_datums(project):
    reset = f"{CRUMP}{CRUMP}from = 2020-02-02\nzero = 1.0\n"
    project.register(station("007", reset + edit("interpolate", START, END)))
    project.store(hourly(RIVER, GAP))
    assert "spans a change of the gauge's zero" in sf.run(project.pipeline).failed[0]["reason"]


def test_a_transfer_is_not_tied_to_a_dry_river(neighbours):
    neighbours.store(readings("2020-01-31T18:00", [0.0]), "d/b.parquet")
    assert (
        "2020-01-31T23:00:00Z, when the station or its donor was dry"
        in sf.run(neighbours.pipeline).failed[0]["reason"]
    )


@pytest.mark.parametrize(("own", "donor"), [(12, 99), (99, 3.1)])
def test_a_transfer_beyond_either_rating_is_flagged(neighbours, own, donor):
    def limited(stage):
        return RATED.replace("exponent = 1", f"exponent = 1, up_to = {stage}")

    transfer = edit("transfer", START, END, 'donor = "d"\nlag = "5h"')
    neighbours.register(station("007", limited(own) + transfer), station("d", limited(donor)))
    neighbours.store(readings("2020-02-02T07:00", [5.0]), "d/b.parquet")
    neighbours.run()
    assert within(neighbours)["flags"][35:38].to_list() == [
        Flag.ESTIMATED | bit for bit in (0, Flag.ABOVE_LIMIT, 0)
    ]
