"""The search for faults. Each record is synthetic unless it says otherwise, and each fault is put in here."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from harness.synthetic.runoff import as_logged, rain, runoff
from stageflow._findings.search import Usable, search
from stageflow._register.load import load_register
from stageflow._series.readings import Readings
from tests.project import CRUMP, edit, station

STEP, DAY = 900_000_000, 96  # microseconds, and readings
RIVER = as_logged(np.random.default_rng(1), 0.3 * runoff(rain(np.random.default_rng(1), 120 * DAY)) ** 0.62)


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    """Each fault's kind, first row, the row after it, and size. The record starts with 1970."""

    def faults(stage, control=CRUMP):
        (file := tmp_path_factory.mktemp("register") / "a.toml").write_text(station("a", control))
        usable = Usable(load_register(file)["a"], Readings(STEP * np.arange(len(stage)), np.array(stage)))
        return [(one.kind, one.start // STEP, one.until // STEP, one.size) for one in search(usable)]

    return faults


def spoilt(*changes):
    stage = RIVER.copy()
    for start, stop, amount in changes:
        stage[start:stop] += amount
    return stage


def test_a_sound_record_has_no_fault(found):
    assert found(RIVER) == []


@given(st.integers(10, RIVER.size - 20), st.integers(1, 4), st.sampled_from([-0.15, 0.15, 2.0]))
def test_a_spike_is_found_with_its_exact_times(found, row, width, size):
    assert found(spoilt((row, row + width, size))) == [("spike", row, row + width, approx(size, abs=0.01))]


def test_spikes_that_are_close_together_do_not_hide_each_other(found):
    faults = found(spoilt((500, 501, 0.3), (502, 503, 0.4), (507, 508, -0.2)))
    assert [fault[:3] for fault in faults] == [("spike", 500, 501), ("spike", 502, 503), ("spike", 507, 508)]


@pytest.mark.parametrize("size", [-0.1, 0.1])
def test_a_step_is_measured(found, size):
    assert found(spoilt((3000, None, size))) == [("step", 3000, 3001, approx(size, abs=0.003))]


@pytest.mark.parametrize("tremble", [0, 0.001])
def test_the_jump_that_frees_a_stuck_float_is_part_of_the_flat_line(found, tremble):
    stage, first = RIVER.copy(), int(RIVER.argmax()) + 30
    stage[first : first + 3 * DAY] = stage[first] + tremble * np.random.default_rng(0).integers(0, 2, 3 * DAY)
    ((kind, start, until, _),) = found(stage)
    assert (kind, start, until) == ("flat", approx(first + 1, abs=3000 * tremble), first + 3 * DAY)


def test_a_flat_line_includes_its_first_reading_if_screening_has_flagged_that(found):
    stage, first = RIVER.copy(), int(RIVER.argmax()) + 30
    stage[first : first + 3 * DAY] = stage[first]
    assert found(stage, 'screening = { flat = "2d" }\n' + CRUMP)[0][:2] == ("flat", first)


def test_a_sensor_that_drops_to_zero_is_stuck_and_not_dry(found):
    stage = RIVER.copy()
    stage[3000:3100] = 0.0
    assert [fault[:3] for fault in found(stage)] == [("flat", 3000, 3100)]


def test_a_gap_is_what_a_mean_does_not_bridge_and_no_edit_covers(found):
    stage = spoilt((DAY, 3 * DAY, np.nan), (500, 510, np.nan))
    assert [fault[:3] for fault in found(stage)] == [("gap", DAY, 3 * DAY)]
    edited = CRUMP + edit("exclude", "1970-01-02T00:00", "1970-01-03T00:00")
    assert [fault[:3] for fault in found(stage, edited)] == [("gap", 2 * DAY, 3 * DAY)]


def test_the_register_s_own_steps_are_not_faults(found):
    corrected = CRUMP + "[[station.correction]]\nfrom = 1970-02-01\noffset = 0.2\n"
    assert found(RIVER, corrected) == found(spoilt((31 * DAY, None, -0.2)), corrected) == []
    assert found(spoilt((31 * DAY, None, 0.2)), f"{CRUMP}{CRUMP}from = 1970-02-01\nzero = 0.2\n") == []


@pytest.mark.parametrize("base", [0.0, 0.1])
@pytest.mark.parametrize("hours", [0.5, 6, 48])
def test_flash_floods_over_a_dry_or_steady_weir_are_not_faults(found, base, hours):
    stage = np.full(200 * DAY, base)
    for day, height in ((20, 0.8), (75, 0.2), (150, 1.5)):
        stage[day * DAY :] += height * np.exp(-np.arange((200 - day) * DAY) / 4 / hours)
    assert found(stage.round(3)) == []


@pytest.mark.parametrize("hours", [8, 72, 168])
@pytest.mark.parametrize("noise", [0, 0.001])
def test_a_regulated_river_does_not_flood_the_list(found, hours, noise):
    generator = np.random.default_rng(3)
    gates = np.repeat(generator.choice([0.3, 0.45, 0.7, 1.0], 365 * 24 // hours), 4 * hours)
    assert len(found((gates + generator.normal(0, noise, gates.size)).round(3))) <= 3


def test_spikes_that_are_too_many_to_list_are_marked_as_such(found):
    faults = found(spoilt(*((row, row + 1, 0.3) for row in range(1000, 4000, 30))))
    assert {fault[0] for fault in faults} == {"restless"}


@given(st.lists(st.sampled_from([np.nan, -1.0, 0.0, 0.2, 0.201, 5.0]), max_size=40))
def test_any_short_record_can_be_searched(found, stage):
    assert all(0 <= start < until <= len(stage) for _, start, until, _ in found(stage))


@pytest.mark.parametrize("name", ["F0605", "F1204"])
def test_the_agency_s_checked_records_and_their_great_floods_raise_no_alarm(real, name):
    frame = pl.read_parquet(real / f"archive/station={name}/*.parquet")
    readings = Readings(frame["time"].dt.epoch("us").to_numpy(), frame["stage"].to_numpy())
    assert {one.kind for one in search(Usable(load_register(real / "stations.toml")[name], readings))} <= {
        "gap"
    }
