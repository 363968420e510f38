"""The balance of a reach, and stations that have stopped. Discharge is the stage, known to 4 %."""

import math

import pytest

from tests.project import IDENTITY, readings, station

RATING = IDENTITY + "uncertainty = { rating = 2, zero = 0, sensor = 0 }\n"


def river(project, outflow, settings=""):
    links = {"a": "c", "b": "c", "c": "d"}
    project.register(
        *(station(one, RATING, f'downstream = "{below}"') for one, below in links.items()),
        station("d", RATING, settings),
    )
    for name, flow in {"a": [3] * 100, "b": [4] * 99, "c": [12] * 100, "d": outflow}.items():
        project.store(
            readings("2020-01-01", [value for value in flow for _ in range(4)], 360), f"{name}.parquet"
        )
    return project.run()


def test_the_balance_of_the_stations_directly_upstream(project):
    assert river(project, [11.5] * 100).losses == []
    balance = project.table("balance").drop("date")
    assert balance.row(0) == ("c", 7, 12, 5, pytest.approx(0.04 * math.hypot(3, 4, 12)))
    assert balance.row(98) == ("c", None, 12, None, None)  # b has no mean that day
    assert balance.row(100) == ("d", 12, 11.5, -0.5, pytest.approx(0.04 * math.hypot(12, 11.5)))


@pytest.mark.parametrize(
    ("outflow", "first"), [([11] * 100, "2020-01-01"), ([14] * 60 + [11] * 40, "2020-03-10")]
)
def test_a_loss_beyond_its_uncertainty_is_listed(project, cli, outflow, first):
    expected = {
        "station": "d",
        "loss": 1,
        "uncertainty": pytest.approx(0.04 * math.hypot(12, 11)),
        "first": first,
    }
    assert river(project, outflow).losses == [expected | {"last": "2020-04-08"}]
    assert "Loss exceeds its uncertainty: d (1 +/- 0.65 m3/s" in cli("run", project.pipeline).stdout


def test_different_water_days_have_no_balance(project):
    (warning,) = river(project, [11] * 100, 'day_start = "09:00"').warnings
    assert "station 'd' has no balance" in warning
    assert project.table("balance")["station"].unique().to_list() == ["c"]


def test_stations_that_have_stopped_reporting(project):
    project.register(
        *map(station, ("live", "late", "stopped", "garbled")),
        station("closed", RATING + "until = 2020-01-03"),
    )
    for name, stage in {
        "live": [1] * 10,
        "late": [1] * 8,
        "stopped": [1] * 7,
        "garbled": [1, *[-9999] * 9],
        "closed": [1],
    }.items():
        project.store(readings("2020-01-01", stage, 1440), f"{name}.parquet")
    assert project.run().silent == [
        {"station": "stopped", "last_reading": "2020-01-07T00:00:00Z"},
        {"station": "garbled", "last_reading": "2020-01-01T00:00:00Z"},
    ]
