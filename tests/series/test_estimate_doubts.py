"""An estimate keeps the doubts of the readings that it rests on. With the identity rating, stage is flow."""

import numpy as np
import polars as pl
import pytest

from stageflow import Flag
from tests.project import IDENTITY, edit, readings, station, utc

RATED = IDENTITY + "uncertainty = { rating = 2, zero = 0, sensor = 0 }\n"
HOURS = np.arange(60 * 24)
RIVER = 2 + np.sin(HOURS / 40) + 0.3 * np.sin(HOURS / 7)
GAP = slice(31 * 24, 34 * 24)
TRANSFER = edit("transfer", "2020-02-01T00:00", "2020-02-04T00:00", 'donor = "d"')


def hourly(stage):
    return readings("2020-01-01", stage, 60)


def transferred(project, donor, settings="", control=RATED):
    """The flows of 007, which has three times the flow of RIVER, in the span of the transfer."""
    project.register(station("007", RATED + TRANSFER), station("d", control, settings))
    project.store(hourly(3 * RIVER))
    project.store(donor, "d.parquet")
    project.run()
    return project.table(station="007")[GAP]


@pytest.mark.parametrize("fault", ["suspect", "no level", "absent", "estimated"])
def test_a_transfer_is_not_drawn_across_a_few_hours_that_its_donor_lacks(project, fault):
    stage, lost = RIVER.copy(), np.isin(HOURS, GAP.start + np.arange(30, 34))
    stage[lost] = {"suspect": 20, "no level": -6999}.get(fault, 2)
    donor = hourly(stage).with_columns(quality=np.where(lost & (fault == "estimated"), "e", "A"))
    settings = 'screening = { range = [0, 5] }\nquality = { estimated = "e" }'
    flow = transferred(project, donor.filter(~lost) if fault == "absent" else donor, settings)
    assert flow["flags"].to_list() == np.where(lost[GAP], Flag.MISSING, Flag.ESTIMATED).tolist()
    np.testing.assert_allclose(flow["discharge"], np.where(lost, np.nan, 3 * RIVER)[GAP])
    assert project.table("daily", "007")["flags"][32] == Flag.ESTIMATED | Flag.MISSING


def test_a_transfer_is_tied_where_both_stations_have_a_reading(project):
    flow = transferred(project, hourly(np.where(GAP.stop == HOURS, np.nan, RIVER)))
    np.testing.assert_allclose(flow["discharge"], 3 * RIVER[GAP])


def test_a_transfer_is_below_the_limit_where_its_donor_is(project):
    flow = transferred(project, hourly(RIVER), control=RATED + "min_stage = 2.5\n")
    below = flow["flags"].to_numpy() & Flag.BELOW_LIMIT.value != 0
    assert below.any() and below.tolist() == (RIVER[GAP] < 2.5).tolist()


@pytest.mark.parametrize(("spells", "stated"), [(3, False), (9, False), (11, True)])
def test_an_uncertainty_needs_ten_spells_that_do_not_overlap(project, spells, stated):
    """Each spell is 25 hours from good reading to good reading, and all come after the gap."""
    project.register(station("007", RATED + edit("interpolate", "2020-01-01T01:00", "2020-01-02T01:00")))
    project.store(hourly(RIVER[: 25 * (spells + 1) + 1]))
    warnings = project.run().warnings
    assert project.table()["uncertainty"][1:25].is_not_null().to_list() == [stated] * 24
    assert any("has no uncertainty" in text for text in warnings) != stated


def test_a_gap_of_months_is_tried_on_a_record_long_enough_for_ten_such_spells(project):
    project.register(station("007", RATED + edit("interpolate", "2020-01-01T00:00", "2020-04-01T00:00")))
    project.store(readings("2017-01-01", 2 + np.sin(np.arange(4 * 1200) / 99), 360))
    assert project.computed().filter(time=utc("2020-02-15T00:00"))["uncertainty"].item() > 4


@pytest.mark.parametrize(
    ("rule", "fault"),
    [('flat = "12h"', [1.5] * 20), ("spike = 0.5", [*RIVER[3:22], 9]), ("rate = 0.5", [*RIVER[3:22], 9])],
)
def test_an_edit_that_ends_one_reading_early_does_not_clear_that_reading(project, rule, fault):
    early = edit("interpolate", "2020-01-01T03:00", "2020-01-01T22:00")
    project.register(station("007", RATED + early, f"screening = {{ {rule} }}"))
    project.store(hourly([*RIVER[:3], *fault, *RIVER[23:48]]))
    flow = project.computed()
    assert flow["flags"][22] == Flag.SUSPECT
    good = 24 if "rate" in rule else 23  # the fall from the spike is too fast as well
    np.testing.assert_allclose(flow["stage"][3:22], np.interp(HOURS[3:22], [2, good], RIVER[[2, good]]))


def test_an_edit_that_starts_one_reading_late_does_not_clear_that_reading(project):
    late = edit("exclude", "2020-01-01T04:00", "2020-01-01T23:00")
    project.register(station("007", RATED + late, 'screening = { flat = "12h" }'))
    project.store(hourly([*RIVER[:3], *[1.5] * 20, *RIVER[23:48]]))
    assert project.computed()["flags"][2:5].to_list() == [0, Flag.SUSPECT, Flag.EXCLUDED]


@pytest.mark.parametrize("hours", [1, 12])
def test_an_edit_of_a_whole_fault_clears_the_good_reading_after_it(project, hours):
    whole = edit("exclude", "2020-01-01T03:00", f"2020-01-01T{3 + hours:02d}:00")
    project.register(station("007", RATED + whole, "screening = { rate = 0.5, spike = 0.5 }"))
    project.store(hourly([*RIVER[:3], *[9] * hours, *RIVER[3 + hours : 48]]))
    assert project.computed().filter(pl.col("flags") != 0)["flags"].to_list() == [Flag.EXCLUDED] * hours


def test_later_floods_do_not_change_what_counts_as_a_dry_donor(project):
    """The station has no reading in those floods, so they cannot move the exponent either."""
    donor, later = np.where(np.isin(HOURS, GAP.start + np.arange(30, 40)), 0, RIVER), GAP.stop + 24 < HOURS
    project.register(station("007", RATED + TRANSFER), station("d", RATED))
    project.store(hourly(np.where(later, np.nan, RIVER**0.3)))
    estimates = []
    for flood in (2, 50):
        project.store(hourly(np.where(later, flood, donor)), "d.parquet")
        estimates.append(project.computed().filter(station="007")["discharge"][GAP].to_list())
    assert estimates[0] == estimates[1] and min(estimates[0]) > 0
