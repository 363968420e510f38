"""Control periods, corrections, feet and screening. With the identity rating, discharge is the stage."""

import numpy as np
import pytest

import stageflow as sf
from stageflow import Flag
from tests.project import CRUMP, IDENTITY, readings, station

FOOT = 0.3048


def at(minute):
    return f"2020-01-01T00:{minute:02d}:00Z"


def test_from_is_inclusive_and_until_is_final(project):
    double, triple = (IDENTITY.replace("coefficient = 1", f"coefficient = {n}") for n in (2, 3))
    controls = f"{triple}from = {at(5)}\n{IDENTITY}from = {at(1)}\n{double}from = {at(2)}\nuntil = {at(4)}\n"
    project.register(station("007", controls))
    project.store(readings("2020-01-01", [None, 1, 1, 1, 1, 1], minutes=1))
    flow = project.computed()
    assert flow["discharge"].to_list() == [None, 1, 2, 2, None, 3]
    assert flow["flags"].to_list() == [Flag.MISSING | Flag.NO_CONTROL, 0, 0, 0, Flag.NO_CONTROL, 0]


def test_corrections_drift_and_add_up(project):
    drift = f"[[station.correction]]\nfrom = {at(1)}\nuntil = {at(5)}\noffset = [0.0, 0.4]\n"
    offset = f"[[station.correction]]\nfrom = {at(4)}\noffset = -0.5\n"
    project.register(station("007", IDENTITY + drift + offset))
    project.store(readings("2020-01-01", [1, 1, 1, None, 1, 1], minutes=1))
    before = (project.archive / "station=007/a.parquet").read_bytes()
    flow = project.computed()
    assert (
        flow["stage"].to_list() == flow["discharge"].to_list() == pytest.approx([1, 1, 1.1, None, 0.8, 0.5])
    )
    assert flow["flags"].to_list() == [0, 1024, 1024, Flag.MISSING, 1024, 1024]
    assert (project.archive / "station=007/a.parquet").read_bytes() == before


def test_a_shift_changes_discharge_but_not_the_stored_stage(project):
    project.register(
        station("007", f"{IDENTITY}[[station.control.shift]]\nfrom = {at(1)}\npoints = [[0, 0.25]]")
    )
    project.store(readings("2020-01-01", [1, 1], minutes=1))
    assert project.computed().select("stage", "discharge", "flags").rows() == [
        (1, 1, 0),
        (1, 1.25, Flag.ADJUSTED),
    ]


def test_a_weir_in_feet_equals_the_same_in_metres(project):
    def weir(unit):
        def typed(metres):
            return metres / unit

        return (
            f'[[station.control]]\nmethod = "crump"\nwidth = {typed(5)}\nheight = {typed(0.6)}\n'
            f'zero = {typed(0.1)}\nsecond_gauge = "tailwater"\nsecond_zero = {typed(0.2)}\n'
            f"uncertainty = {{ width = {{ triangular = [{typed(4.9)}, {typed(5.1)}] }}, coefficient = 1, "
            f"sensor = {{ table = [[0, {typed(0.001)}], [{typed(1)}, {typed(0.01)}]] }} }}\n"
            f"[[station.correction]]\noffset = {typed(0.01)}\n"
        )

    project.register(station("ft", weir(FOOT), 'units = "ft"'), station("m", weir(1)))
    for name in ("ft", "m"):
        project.store(readings("2020-01-01", [0.3, 0.9], tailwater=[0.0, 0.93]), f"{name}.parquet")
    flow = project.computed().select("stage", "discharge", "uncertainty", "flags").to_numpy()
    np.testing.assert_allclose(flow[:2], flow[2:], rtol=1e-7)
    assert flow[1, 3] == Flag.DROWNED | Flag.ADJUSTED


def test_a_rating_in_feet(project):
    segment = "{ up_to = 4, coefficient = 10, offset = 1, exponent = 2 }"
    control = f'[[station.control]]\nmethod = "rating_power"\nsegments = [{segment}]'
    project.register(station("007", control, 'units = "ft"'))
    project.store(readings("2020-01-01", [3 * FOOT, 5 * FOOT]))
    flow = project.computed()
    assert (flow["discharge"] / FOOT**3).to_list() == pytest.approx([40, 160])
    assert flow["flags"].to_list() == [0, Flag.ABOVE_LIMIT]


@pytest.mark.parametrize(
    ("rules", "stage", "suspect"),
    [
        ("", [1, 9, 1, 1, 1, 1, 1, 1], []),
        ("range = [1, 2]", [0.9, 1, 2, 2.1, None, 1, 1, 1], [0, 3]),
        ("rate = 0.4", [1, 1.1, 1.21, None, 1.41, 1.2, 1.2, 5], [2, 5]),
        ("spike = 0.2", [1, 1.3, 1, 1.2, 1, 1.5, 2, 1], [1]),
        ('flat = "45min"', [1, 1, None, 1, 2, 2, 2, 2], [0, 1, 3]),
    ],
)
def test_screening_flags_and_alters_nothing(project, rules, stage, suspect):
    """The last reading comes after a gap, so it has no neighbour."""
    project.register(station("007", IDENTITY, f"screening = {{ {rules} }}"))
    project.store(readings("2020-01-01", stage, [0, 15, 30, 45, 60, 75, 90, 900]))
    flow = project.computed()
    assert np.flatnonzero(flow["flags"].to_numpy() & Flag.SUSPECT).tolist() == suspect
    assert flow["discharge"].to_list() == stage


def test_run_and_the_class_agree_and_defaults_are_named(project):
    stage = np.random.default_rng(0).uniform(-0.1, 3, 30_000)
    project.register(
        station("007"), station("stated", CRUMP + "uncertainty = { width = 0, zero = 0, sensor = 0 }")
    )
    project.store(readings("2020-01-01", stage))
    project.store(readings("2020-01-01", [1]), "stated.parquet")
    summary, expected = project.run(), sf.Crump(width=5.0, height=0.6).flow(stage)
    flow = project.table(station="007")
    np.testing.assert_array_equal(flow["discharge"], expected.discharge)
    np.testing.assert_array_equal(flow["uncertainty"], expected.uncertainty.astype(np.float32))
    assert summary.flags == {flag.name: n for flag in Flag if (n := np.count_nonzero(expected.flags & flag))}
    assert summary.default_uncertainties == ["007"]
