"""Daily and annual values. With the identity rating, discharge is the stage."""

import datetime as dt
import math

import numpy as np
import pytest

import stageflow as sf
from stageflow import Flag
from tests.project import CRUMP, IDENTITY, readings, station, utc


def rated(**uncertainty):
    stated = {"rating": 0, "zero": 0, "sensor": 0} | uncertainty
    return (
        IDENTITY + f"uncertainty = {{ {', '.join(f'{key} = {value}' for key, value in stated.items())} }}\n"
    )


@pytest.mark.parametrize("seed", range(5))
def test_against_integration_minute_by_minute(project, seed):
    generator = np.random.default_rng(seed)
    minutes = np.cumsum(
        generator.choice([1, 7, 15, 200, 360, 361, 3000], 600, p=[0.2, 0.3, 0.3, 0.1, 0.05, 0.04, 0.01])
    )
    stage = generator.uniform(0.1, 5, 600)
    present = generator.random(600) > 0.1
    project.register(
        station("007", IDENTITY, 'utc_offset = "+05:30"\nday_start = "09:00"\nmin_coverage = 0.5')
    )
    project.store(readings("2020-01-01T03:30", np.where(present, stage, np.nan), minutes))
    daily = project.computed("daily")

    days = minutes[-1] // 1440 + 1
    middles, known = np.arange(days * 1440) + 0.5, minutes[present]
    covered = np.array([False, *(np.diff(known) <= 360), False])[np.searchsorted(known, middles)].reshape(
        days, -1
    )
    volume = 60 * (np.interp(middles, known, stage[present]).reshape(days, -1) * covered).sum(axis=1)
    coverage, own = covered.mean(axis=1), slice(minutes[0] // 1440, None)
    volume[coverage < 0.5] = np.nan
    assert daily["date"].to_list() == [
        dt.date(2020, 1, 1) + dt.timedelta(int(n)) for n in np.arange(days)[own]
    ]
    np.testing.assert_allclose(daily["coverage"], coverage[own], atol=1e-12)
    np.testing.assert_allclose(daily["volume"], volume[own], rtol=1e-11)
    np.testing.assert_allclose(daily["mean"], (volume / np.maximum(coverage * 86400, 1))[own], rtol=1e-11)
    highest = [max(stage[present & (minutes // 1440 == day)], default=None) for day in range(days)]
    assert daily["max"].to_list() == highest[own]


def test_only_missing_readings_are_bridged(project):
    table = '[[station.control]]\nmethod = "rating_table"\npoints = [[1, 1], [5, 5]]'
    project.register(station("007", table))
    day = [2.0] * 24
    project.store(
        readings("2020-01-01", [*day[:10], None, *day[11:], *day[:10], 9.0, *day[11:], 2.0], minutes=60)
    )
    assert project.computed("daily").select("coverage", "mean", "volume", "flags").rows() == [
        (1.0, 2.0, 2.0 * 86400, Flag.MISSING),
        (pytest.approx(22 / 24), 2.0, 2.0 * 22 * 3600, Flag.ABOVE_LIMIT | Flag.INCOMPLETE),
        (0.0, None, None, 0),
    ]


def test_days_without_readings_and_dry_days(project):
    project.register(station("007", rated(rating=2)))
    project.store(readings("2020-01-01", [0] * 5 + [1], [0, 360, 720, 1080, 1440, 3 * 1440]))
    assert project.computed("daily").select("mean", "min", "uncertainty", "coverage", "flags").rows() == [
        (0, 0, None, 1, Flag.DRY),
        (None, 0, None, 0, Flag.DRY | Flag.MISSING),
        (None, None, None, 0, Flag.MISSING),
        (None, 1, None, 0, 0),
    ]


def test_the_water_year(project):
    project.register(
        station("007", rated(rating=2), 'area_km2 = 50\nday_start = "09:00"\nyear_start_month = 4')
    )
    stage = np.full(400 * 24, 3.0)
    stage[[2000, 9000, 9100]] = 5.0, 7.0, 7.0
    record = readings("2019-03-30T09:00", stage, minutes=60)
    project.store(record[:6000])
    project.store(record[6000:], "station=007/b.parquet")
    before, year, after = project.computed("annual").rows(named=True)
    volume = 3.0 * 366 * 86400 + 2.0 * 3600
    assert year == {
        "station": "007",
        "start": dt.date(2019, 4, 1),
        "mean": pytest.approx(volume / (366 * 86400)),
        "min": 3.0,
        "max": 5.0,
        "volume": pytest.approx(volume),
        "uncertainty": pytest.approx(4.0),
        "coverage": 1.0,
        "flags": 0,
        "max_time": utc("2019-03-30T09:00") + dt.timedelta(hours=2000),
        "runoff_mm": pytest.approx(volume / 50e6 * 1000),
        "estimated": 0.0,
    }
    assert (before["mean"], before["runoff_mm"], before["coverage"]) == (None, None, pytest.approx(2 / 365))
    assert (after["max"], after["max_time"]) == (7.0, record["time"][9000])


SAME = rated(rating=2)
OTHER = SAME.replace("coefficient = 1", "coefficient = 1.0000001")
NOON = "from = 2020-01-01T12:00:30Z\n"


@pytest.mark.parametrize(
    ("controls", "expected"),
    [
        (SAME, 4),
        (SAME + SAME + NOON, 4),
        (SAME + SAME + NOON + "min_stage = 0.1", 4),
        (SAME + OTHER + NOON, 4 / math.sqrt(2)),
        (rated(zero=0.02), 4),
        (rated(zero=0.02) * 2 + NOON, 4),
        (rated(sensor=0.02), 4 * math.sqrt(1439.5) / 1440),
    ],
)
def test_what_averages_away_and_what_does_not(project, controls, expected):
    project.register(station("007", controls))
    project.store(readings("2020-01-01", [1.0] * 1441, minutes=1))
    assert project.computed("daily")["uncertainty"][0] == pytest.approx(expected, rel=1e-5)


def test_a_rating_without_an_uncertainty_gives_none(project):
    project.register(station("007", IDENTITY))
    project.store(readings("2020-01-01", [1.0] * 97))
    assert project.computed("daily").select("mean", "uncertainty").row(0) == (1, None)


def test_the_uncertainty_against_a_monte_carlo_simulation(project):
    """A weir whose zero is reset in mid-year. Each draw misreads the whole record, and integrates it."""
    stated = "uncertainty = { width = 0.02, coefficient = 0.5, zero = 0.002, sensor = 0.006 }\n"
    weir = CRUMP.replace("0.6", "3.0") + stated  # so high that the standard's exponent, 1.5, is the true one
    project.register(
        station("007", f"{weir}{weir}from = 2021-07-01T13:00:00Z\nzero = 1e-6", "year_start_month = 1")
    )
    count = 365 * 4 + 1
    stage = 0.25 + 0.1 * np.sin(np.arange(count) / 9)
    project.store(readings("2021-01-01", stage, minutes=360))
    daily, annual = project.computed("daily"), project.table("annual")

    generator, draws, later = np.random.default_rng(6), 4000, np.arange(count) > 181 * 4 + 2
    zeros = generator.normal(0, 0.002, (draws, 2))[:, later.astype(int)]
    heads = stage + zeros + generator.normal(0, 0.006, (draws, count))
    factors = generator.normal(1, 0.005, (draws, 1)) * generator.normal(1, 0.02 / 5, (draws, 1))
    flows = factors * sf.Crump(width=5.0, height=3.0).flow(heads).discharge
    days = ((flows[:, 1:] + flows[:, :-1]) / 2).reshape(draws, 365, 4).sum(axis=2)
    for found, volumes in ((daily["uncertainty"][:365], days), (annual["uncertainty"][0], days.sum(axis=1))):
        np.testing.assert_allclose(found, 200 * volumes.std(axis=0) / volumes.mean(axis=0), rtol=0.05)
